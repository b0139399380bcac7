"""The `validate` command."""

from pathlib import Path
from typing import Any

import click

import bidr_geo
from bidr_geo.cli import flags
from bidr_geo.cli.terminal import terminal


@click.command()
@flags.inputs
@flags.reporting
def validate(inputs: tuple[Path, ...], **given: Any) -> None:
    """Check that downloads are whole and agree with themselves."""
    with terminal(given) as screen:
        results = bidr_geo.validate(inputs, progress=screen.progress)
        for message in (message for result in results for message in result.warnings):
            screen.complain("warning", message)
        sound = [result for result in results if not result.errors]
        lines = [f"ok {result.path}: {', '.join(result.passed)}" for result in sound]
        lines.append(f"{len(sound)} sound, {len(results) - len(sound)} with errors.")
        screen.finish(results, lines, [error for result in results for error in result.errors])
