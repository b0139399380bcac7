"""Results to standard output; progress, warnings and errors to standard error."""

import json
import os
import re
import sys
import time
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import asdict, is_dataclass
from typing import TYPE_CHECKING, Any, NoReturn

import click

from bidr_geo.errors import BidrGeoError, OptionError, printable, warnings_to
from bidr_geo.results import Alignment, SkippedFile

if TYPE_CHECKING:
    from rich.progress import Progress

_QUIET_SECONDS, _LOG_SECONDS = 0.5, 5
_LISTED = 10
ESTIMATE_NOTE = "~ An estimate, from the finest image that the archive has of the segment."

_MESSAGE_KEYS = ("error", "errors", "hints", "message", "reason", "warnings")


def _plain(value: Any) -> Any:
    """What JSON prints for a result, a path or a time."""
    return (
        asdict(value, dict_factory=json_object)
        if is_dataclass(value) and not isinstance(value, type)
        else str(value)
    )


def size(count: float) -> str:
    """A number of bytes for people, such as "1.2 MB"."""
    for unit in ("bytes", "kB", "MB", "GB"):
        if count < 999.5 or unit == "GB":
            break
        count /= 1000
    return f"{count:.3g} {unit}" if count < 999.5 else f"{count:.0f} {unit}"


def table(rows: Sequence[Mapping[str, str]]) -> Iterator[str]:
    """Aligned columns under their names, without those that are empty."""
    names = [name for name in rows[0] if any(row[name] for row in rows)]
    lines = [names, *([row[name] for name in names] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for cells in lines:
        yield "  ".join(map(str.ljust, cells, widths)).rstrip()


def alignment_lines(alignments: Sequence[Alignment]) -> Iterator[str]:
    """A table of how far each segment was moved; nothing without `align`."""

    def row(each: Alignment) -> dict[str, str]:
        is_moved = each.status == "moved"
        return {
            "flyby": each.flyby or "",
            "segment": str(each.segment),
            "alignment": each.status,
            "shift km": f"{each.shift_km:.2f} +/- {each.error_km:.2f}" if is_moved else "",
            "east": f"{each.east_km:+.2f}" * is_moved,
            "north": f"{each.north_km:+.2f}" * is_moved,
            "at lat, lon east": f"{each.lat:.1f}, {each.lon_east:.1f}" if is_moved else "",
            "tie points" if each.method == "tiepoints" else "matches": str(each.matches or ""),
        }

    if alignments:
        yield from table([*map(row, alignments)])


class Terminal:
    """One command's output, as its --json, --quiet and --verbose flags ask."""

    def __init__(self, flags: Mapping[str, Any]) -> None:
        self.as_json, self.quiet, self.verbose = flags["as_json"], flags["quiet"], flags["verbose"]
        self._bar: Progress | None = None
        # A program that can stop the command also shows its progress, as a bar of its own.
        self._log_seconds = _QUIET_SECONDS if "BIDR_GEO_STOP_FILE" in os.environ else _LOG_SECONDS
        self._next_progress = time.monotonic() + (
            _QUIET_SECONDS if sys.stderr.isatty() else self._log_seconds / 2
        )
        self._warned: set[str] = set()

    def progress(self, what: str, share: float) -> None:
        """Show a bar on a terminal, and a line now and then in a log; nothing for short work."""
        if self.quiet or time.monotonic() < self._next_progress:
            return
        if not sys.stderr.isatty():
            click.echo(f"{share:4.0%} {printable(what)}", err=True)
            self._next_progress = time.monotonic() + self._log_seconds
            return
        if self._bar is None:
            from rich import progress
            from rich.console import Console

            name = progress.TextColumn("{task.description}", markup=False)
            columns = (
                progress.BarColumn(),
                progress.TaskProgressColumn(),
                progress.TimeElapsedColumn(),
                name,
            )
            self._bar = progress.Progress(
                *columns, console=Console(stderr=True), transient=True, redirect_stdout=False
            )
            self._bar.add_task("", total=1)
            self._bar.start()
        self._bar.update(self._bar.task_ids[0], description=printable(what), completed=share)

    def end_progress(self) -> None:
        if self._bar is not None:
            self._bar.stop()
            self._bar = None

    def complain(self, kind: str, message: str) -> None:
        """Print a warning or an error, once."""
        if message not in self._warned:
            self._warned.add(message)
            self.end_progress()
            click.echo(f"{kind}: {printable(with_flags(message))}", err=True)

    def finish(
        self,
        result: object,
        lines: Iterable[str],
        errors: Sequence[str] = (),
        *,
        is_answer: bool = False,
    ) -> NoReturn:
        """Print the result and its errors, and exit with 0 or 1.

        `is_answer` marks lines that were asked for, which --quiet does not silence.
        """
        self.end_progress()
        if self.as_json:
            click.echo(json.dumps(result, default=_plain, indent=2))
        elif is_answer or not self.quiet:
            for line in lines:
                click.echo(printable(line))
        for error in errors:
            self.complain("error", error)
        raise click.exceptions.Exit(1 if errors else 0)

    def passed_over(self, files: Sequence[SkippedFile]) -> Iterator[str]:
        """Lines that name each file, or count them where one reason has many."""
        by_reason = defaultdict(list)
        for file in files:
            by_reason[with_flags(file.reason)].append(file.path)
        for reason, paths in by_reason.items():
            if len(paths) > _LISTED and not self.verbose:
                yield f"passed over {len(paths)} files (-v lists them): each {reason}"
            else:
                yield from (f"passed over {path}: {reason}" for path in paths)


@contextmanager
def terminal(flags: Mapping[str, Any]) -> Iterator[Terminal]:
    """Run a command. Our errors become one line and an exit status: 2 for wrong usage, else 1."""
    screen = Terminal(flags)
    try:
        with warnings_to(lambda message: screen.complain("warning", message)):
            yield screen
    except BidrGeoError as error:
        screen.complain("error", str(error))
        raise click.exceptions.Exit(2 if isinstance(error, OptionError) else 1) from None
    except KeyboardInterrupt:
        screen.complain("interrupted", "Finished outputs are kept. Run the command again to go on.")
        raise click.exceptions.Exit(130) from None
    finally:
        screen.end_progress()


def _flags() -> dict[str, str]:
    """By argument name. The running command's own flags win over those of the others."""
    context = click.get_current_context()
    group = context.find_root().command
    others = group.commands.values() if isinstance(group, click.Group) else ()
    return {
        option.name: "-o" if "-o" in option.opts else option.opts[-1]
        for command in (*others, context.command)
        for option in command.params
        if isinstance(option, click.Option) and option.name
    }


def with_flags(message: str) -> str:
    """The message with --dst-crs in place of `dst_crs`, and so on."""
    if "`" not in message:
        return message
    flags = _flags()
    return re.sub(r"`(\w+)`", lambda name: flags.get(name[1], name[0]), message)


def json_object(items: list[tuple[str, Any]]) -> dict[str, Any]:
    """A result's fields as a dictionary, with flags in those that hold messages."""

    def reworded(value: Any) -> Any:
        if isinstance(value, list):
            return [reworded(each) for each in value]
        return with_flags(value) if isinstance(value, str) else value

    return {key: reworded(value) if key in _MESSAGE_KEYS else value for key, value in items}
