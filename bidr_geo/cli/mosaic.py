"""The `mosaic` command."""

from pathlib import Path
from typing import Any

import click

import bidr_geo
from bidr_geo.cli import flags
from bidr_geo.cli.terminal import terminal
from bidr_geo.options import MOSAIC_METHODS, RasterOptions, Selection


@click.command()
@flags.inputs
@click.option(
    "-o", "--output", required=True, type=flags.PATH, metavar="FILE", help="The .tif to write."
)
@click.option(
    "--method",
    type=click.Choice(MOSAIC_METHODS),
    default="first",
    show_default=True,
    help="What wins where swaths overlap.",
)
@flags.products
@flags.area
@flags.place
@flags.raster
@flags.despeckle
@flags.overwrite
@flags.jobs
@flags.reporting
def mosaic(inputs: tuple[Path, ...], output: Path, **given: Any) -> None:
    """Put many swaths of one kind on one grid."""
    with terminal(given) as screen:
        result = bidr_geo.mosaic(
            inputs,
            output,
            raster=flags.gather(RasterOptions, given),
            selection=flags.gather(Selection, given),
            progress=screen.progress,
            **{name: given[name] for name in ("method", "overwrite", "jobs")},
        )
        lines = [
            *screen.passed_over(result.passed_over),
            *(f"source {n}: {name}" for n, name in enumerate(result.sources, 1) if screen.verbose),
            f"wrote {result.output} ({len(result.sources)} swaths, {result.width} x "
            f"{result.height} pixels)",
            f"wrote {result.companion}",
        ]
        screen.finish(result, lines, result.errors)
