"""The `mosaic` command."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import click

import bidr_geo
from bidr_geo.cli import flags
from bidr_geo.cli.terminal import ESTIMATE_NOTE, alignment_lines, table, terminal, with_flags
from bidr_geo.options import MOSAIC_METHODS, RasterOptions, Selection
from bidr_geo.results import MosaicSwath, kilometres, percentage


@click.command()
@flags.inputs
@flags.output("The .tif to write.")
@click.option(
    "--method",
    type=click.Choice(MOSAIC_METHODS),
    default="first",
    show_default=True,
    help="What wins where swaths overlap. sharpest is what map uses.",
)
@flags.products
@flags.area
@flags.place
@flags.image_options("mosaic")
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
            *swath_lines(result.swaths),
            *alignment_lines(result.alignments),
            f"wrote {result.output} ({len(result.sources)} swaths, {result.width} x "
            f"{result.height} pixels)",
            f"wrote {result.companion}",
            *(f"hint: {with_flags(hint)}" for hint in result.hints),
        ]
        screen.finish(result, lines, result.errors)


def swath_lines(swaths: Sequence[MosaicSwath]) -> Iterator[str]:
    """A table of a mosaic's swaths, by their numbers in its companion."""
    rows = [
        {
            "source": str(number),
            "flyby": swath.flyby or "",
            "segment": str(swath.segment),
            "share": percentage(swath.share),
            "resolves": kilometres(swath.resolution_km, swath.resolution_is_estimate),
        }
        for number, swath in enumerate(swaths, 1)
    ]
    if rows:
        yield from table(rows)
    if any(swath.resolution_is_estimate for swath in swaths):
        yield ESTIMATE_NOTE
