"""`bidr-geo fetch`, and the flags and messages that `map` shares with it."""

from collections import Counter
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import bidr_geo
from bidr_geo.cli import flags
from bidr_geo.cli.search import place_line, place_or_position, query_arguments, query_flags
from bidr_geo.cli.terminal import Terminal, size, terminal
from bidr_geo.errors import printable
from bidr_geo.results import counted

if TYPE_CHECKING:
    from bidr_geo.archive.results import FetchResult

download_flags = flags.group(
    click.option("--dry-run", is_flag=True, help="List the files and their total; download none."),
    click.option("-y", "--yes", is_flag=True, help="Go ahead with more than 2 GB."),
)


@click.command()
@place_or_position
@flags.out_dir
@query_flags
@download_flags
@flags.overwrite
@flags.reporting
def fetch(place: str | None, out_dir: Path, **given: Any) -> None:
    """Download what the archive has of a place, ready for convert.

    The default is kind B at 128 px/deg, or the finest below that which a segment has.
    """
    with terminal(given) as screen:
        result = bidr_geo.fetch(
            place,
            out_dir,
            progress=screen.progress,
            on_plan=announce(screen),
            **{name: given[name] for name in ("dry_run", "yes", "overwrite")},
            **query_arguments(given),
        )
        screen.finish(result, _lines(result, out_dir, screen.verbose), result.errors)


def announce(screen: Terminal) -> Callable[["FetchResult"], None]:
    """An `on_plan` that states the place and the total before the download starts."""

    def state_total(plan: "FetchResult") -> None:
        if screen.quiet:
            return
        lines = list(place_line(plan.search))
        if count := sum(file.status == "planned" for file in plan.files):
            total = f"{counted(count, 'file')}, {size(plan.download_bytes)}"
            lines.append(f"To download from {plan.search.archive}: {total}.")
        screen.end_progress()
        for line in lines:
            click.echo(printable(line), err=screen.as_json)

    return state_total


def _lines(result: "FetchResult", out_dir: Path, verbose: bool) -> Iterator[str]:
    for file in result.files:
        how_large = "" if file.size_bytes is None else f" ({size(file.size_bytes)})"
        if file.status == "planned":
            yield f"would download {file.path}{how_large}"
        elif file.status == "downloaded":
            yield f"downloaded {file.path}{how_large}"
        elif file.status == "up_to_date" and verbose:
            yield f"up to date: {file.path}"
    counts = Counter(file.status.replace("_", " ") for file in result.files)
    if counts:
        yield ", ".join(f"{count} {status}" for status, count in counts.items()) + "."
    if counts["downloaded"] and result.ok:
        yield f"Next, give {out_dir} to bidr-geo convert."
