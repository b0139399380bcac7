"""Running the `bidr-geo` command in a process of its own, and reading what it says."""

from __future__ import annotations

import json
import os
import re
import subprocess
import tempfile
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

INSTALLED = "installed_command.json"
"""Beside this file: the command that installed the plugin, and its own `RUNTIME_VARIABLES`."""

RUNTIME_VARIABLES = re.compile(
    r"PYTHON(HOME|PATH|STARTUP|USERBASE|EXECUTABLE)|__PYVENV_LAUNCHER__|MPL.*|(DY)?LD_.*"
    r"|(GDAL|OGR|CPL|VSI|PROJ|GEOS|GEOTIFF|QGIS|QT|OSGEO4W)_.*"
)
"""The settings that QGIS makes for its own Python and libraries, which would mislead ours."""

_PROGRESS = re.compile(r" *(\d+)% (.*)")
_POLL_SECONDS, _GRACE_SECONDS = 0.1, 30


class CommandError(Exception):
    """The command could not be started, or gave no result."""


def _command_and_environment(chosen: str) -> tuple[list[str], dict[str, str]]:
    environment = {k: v for k, v in os.environ.items() if not RUNTIME_VARIABLES.fullmatch(k)}
    if chosen:
        return [chosen], environment
    try:
        installed = json.loads(Path(__file__).with_name(INSTALLED).read_text("utf-8"))
    except (OSError, ValueError):
        return ["bidr-geo"], environment
    return installed["command"], environment | installed["environment"]


def _not_found(program: str, why: str) -> CommandError:
    return CommandError(
        f"bidr-geo cannot be started from {program} ({why}). It may have been moved or removed. "
        "Run `bidr-geo qgis-plugin` again, or give its path in Settings, Options, Processing, "
        "Providers, bidr-geo."
    )


def _pass_on(line: str, feedback: Any) -> None:
    if progress := _PROGRESS.fullmatch(line):
        feedback.setProgress(int(progress[1]))
    elif line.startswith("warning: "):
        feedback.pushWarning(line)
    elif not line.startswith("error: "):
        feedback.pushInfo(line)


def run(
    arguments: Sequence[str], feedback: Any, chosen: str, idle: Callable[[], None]
) -> dict[str, Any] | None:
    """Run the command, and return its result; None if it was cancelled.

    Args:
        arguments: Its arguments, among which is --json.
        feedback: A QgsProcessingFeedback, for its progress and messages.
        chosen: The path of the `bidr-geo` to run; empty for the one that installed the plugin.
        idle: Called while it waits, since a batch or a script may wait in the window's thread.
    """
    command, environment = _command_and_environment(chosen)
    feedback.pushCommandInfo(subprocess.list2cmdline(["bidr-geo", *arguments]))
    with tempfile.TemporaryDirectory() as folder:
        result, messages, stop = (Path(folder, name) for name in ("result", "messages", "stop"))
        environment |= {"BIDR_GEO_STOP_FILE": str(stop), "PYTHONIOENCODING": "utf-8"}
        with open(result, "wb") as output, open(messages, "wb") as errors:
            try:
                process = subprocess.Popen(
                    [*command, *arguments],
                    stdin=subprocess.DEVNULL,
                    stdout=output,
                    stderr=errors,
                    env=environment,
                    creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
                )
            except OSError as error:
                raise _not_found(command[0], error.strerror or str(error)) from None
        said = _follow(process, messages, stop, feedback, idle)
        printed = result.read_bytes()
    if feedback.isCanceled():
        return None
    # Errors are reported here or raised below, but not both, which QGIS would log twice.
    failures = [line for line in said if line.startswith("error: ")]
    with suppress(ValueError):
        outcome = dict(json.loads(printed))
        for line in failures:
            feedback.reportError(line)
        return outcome
    if said and said[-1].endswith("No module named bidr_geo"):
        raise _not_found(command[0], "it is no longer installed there")
    raise CommandError(
        " ".join(failures or said[-1:]) or f"bidr-geo ended with status {process.returncode}."
    )


def _follow(
    process: subprocess.Popen[bytes],
    messages: Path,
    stop: Path,
    feedback: Any,
    idle: Callable[[], None],
) -> list[str]:
    """Pass on each line that the command writes until it ends, and return them all."""
    said: list[str] = []
    unfinished, deadline = b"", None
    with open(messages, "rb") as stream:
        while True:
            has_ended = process.poll() is not None
            *lines, unfinished = (unfinished + stream.read() + b"\n" * has_ended).split(b"\n")
            for line in filter(None, (each.decode("utf-8", "replace").rstrip() for each in lines)):
                _pass_on(line, feedback)
                said.append(line)
            if has_ended:
                return said
            if feedback.isCanceled() and deadline is None:
                # A file, since on Windows no signal reaches a program that has no console.
                stop.touch()
                deadline = time.monotonic() + _GRACE_SECONDS
            elif deadline is not None and time.monotonic() > deadline:
                process.kill()
            idle()
            time.sleep(_POLL_SECONDS)
