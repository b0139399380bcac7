"""The `grid` command."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import click

import bidr_geo
from bidr_geo.cli import flags
from bidr_geo.cli.terminal import Terminal, terminal
from bidr_geo.options import RasterOptions, Selection, VectorOptions
from bidr_geo.results import counted


def _summary(result: "bidr_geo.GridResult", screen: Terminal) -> Iterator[str]:
    yield from screen.passed_over(result.passed_over)
    yield from (f"source: {name}" for name in result.sources if screen.verbose)
    yield from (f"left out {count:,}: {reason}" for reason, count in result.left_out.items())
    if result.measurements is None:
        yield f"up to date: {result.output}"
    else:
        yield (
            f"wrote {result.output} ({result.bands[0]}: {result.measurements:,} measurements "
            f"read from {counted(len(result.sources), 'table')}, "
            f"{result.width} x {result.height} pixels)"
        )
    if result.project:
        yield f"it is in {result.project}"


@click.command()
@flags.inputs
@click.option(
    "--field",
    required=True,
    metavar="NAME",
    help="What to map: antenna_temp_corrected_k, sigma0_db, height_m, or another numeric field.",
)
@flags.output("The .tif to write.")
@click.option(
    "--incidence",
    nargs=2,
    type=float,
    metavar="MIN MAX",
    help="Only this range of incidence or emission angle, in degrees.",
)
@flags.bursts
@flags.sartopo
@flags.products
@flags.area
@flags.place
@flags.image_options("grid")
@flags.overwrite
@flags.jobs
@flags.reporting
def grid(inputs: tuple[Path, ...], output: Path, **given: Any) -> None:
    """Make a map of radiometry, scatterometry or heights from tables."""
    with terminal(given) as screen:
        result = bidr_geo.grid(
            inputs,
            output,
            raster=flags.gather(RasterOptions, given),
            vector=flags.gather(VectorOptions, given),
            selection=flags.gather(Selection, given),
            progress=screen.progress,
            **{name: given[name] for name in ("field", "incidence", "overwrite", "jobs")},
        )
        screen.finish(result, _summary(result, screen), result.errors)
