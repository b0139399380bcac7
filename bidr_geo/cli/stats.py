"""The `stats` command."""

from pathlib import Path
from typing import Any

import click

import bidr_geo
from bidr_geo.cli import flags
from bidr_geo.cli.terminal import alignment_lines, terminal
from bidr_geo.options import Selection
from bidr_geo.results import counted


@click.command()
@flags.inputs
@click.option(
    "--regions", type=flags.PATH, metavar="FILE", help="A vector file; each polygon is a region."
)
@flags.output("The .csv to write.")
@click.option(
    "--bin",
    type=float,
    default=1.0,
    show_default=True,
    metavar="DEGREES",
    help="The width of a bin of incidence.",
)
@click.option(
    "--plot", type=flags.PATH, metavar="FILE", help="Draw the curves, as .png, .pdf or .svg."
)
@flags.place
@flags.area
@flags.products
@flags.image_options("stats")
@flags.overwrite
@flags.reporting
def stats(inputs: tuple[Path, ...], output: Path, **given: Any) -> None:
    """Measure backscatter against incidence, for regions or a named place.

    Each segment needs an image of kind S, F or B, and its E plane.
    """
    with terminal(given) as screen:
        result = bidr_geo.stats(
            inputs,
            output,
            selection=flags.gather(Selection, given),
            progress=screen.progress,
            **{name: given[name] for name in ("regions", "bin", "plot", "align", "overwrite")},
        )
        lines = list(screen.passed_over(result.passed_over)) if screen.verbose else []
        lines += alignment_lines(result.alignments)
        if result.output:
            rows = counted(len(result.rows), "row")
            regions = counted(len({row.region for row in result.rows}), "region")
            segments = counted(len({row.product_id for row in result.rows}), "segment")
            lines.append(f"wrote {result.output} ({rows} for {regions} in {segments})")
        lines += [f"wrote {result.plot}"] if result.plot else []
        screen.finish(result, lines, result.errors)
