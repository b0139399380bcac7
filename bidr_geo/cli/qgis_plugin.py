"""The `qgis-plugin` command."""

from pathlib import Path
from typing import Any

import click

import bidr_geo
from bidr_geo.cli import flags
from bidr_geo.cli.terminal import terminal


@click.command("qgis-plugin")
@click.option(
    "-o",
    "--output",
    "out_dir",
    type=flags.PATH,
    metavar="DIR",
    help="The folder to write bidr_geo_qgis in. [default: your QGIS profile's plugins]",
)
@flags.reporting
def qgis_plugin(out_dir: Path | None, **given: Any) -> None:
    """Install the plugin that runs search, map, convert, stats and profile from inside QGIS."""
    with terminal(given) as screen:
        result = bidr_geo.install_qgis_plugin(out_dir)
        lines = [f"wrote {result.folder}"]
        if out_dir:
            lines.append("Copy it into python/plugins in your QGIS profile, unless it is there.")
        lines += [
            "Start QGIS, open Plugins > Manage and Install Plugins > Installed, and tick bidr-geo.",
            "Its algorithms are then under bidr-geo in Processing > Toolbox.",
        ]
        screen.finish(result, lines)
