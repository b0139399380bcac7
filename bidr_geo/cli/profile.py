"""The `profile` command."""

from pathlib import Path
from typing import Any

import click

import bidr_geo
from bidr_geo.cli import flags
from bidr_geo.cli.terminal import alignment_lines, terminal
from bidr_geo.options import Selection, VectorOptions
from bidr_geo.results import counted

_PASSED_ON = ("between", "along", "width", "plot", "align", "overwrite")


@click.command()
@flags.inputs
@click.option(
    "--between",
    nargs=4,
    type=float,
    metavar="LON LAT LON LAT",
    help="The ends of a great circle, in east-positive degrees.",
)
@click.option("--along", type=flags.PATH, metavar="FILE", help="Or the lines of a vector file.")
@click.option("--width", type=float, required=True, metavar="KM", help="The corridor's full width.")
@flags.output("The .csv to write.")
@click.option("--plot", type=flags.PATH, metavar="FILE", help="Draw it, as .png, .pdf or .svg.")
@flags.products
@flags.sartopo
@flags.gazetteer
@flags.image_options("profile")
@flags.overwrite
@flags.reporting
def profile(inputs: tuple[Path, ...], output: Path, **given: Any) -> None:
    """List the altimeter and SARTopo heights along a line, and the backscatter of any images.

    INPUT is an archive product, a COG or GeoPackage of bidr-geo, or a folder of either.
    """
    with terminal(given) as screen:
        result = bidr_geo.profile(
            inputs,
            output,
            selection=flags.gather(Selection, given),
            vector=flags.gather(VectorOptions, given),
            progress=screen.progress,
            **{name: given[name] for name in _PASSED_ON},
        )
        lines = list(screen.passed_over(result.passed_over)) if screen.verbose else []
        lines += alignment_lines(result.alignments)
        tables = counted(len({row.product_id for row in result.rows}), "table")
        lines.append(f"wrote {result.output} ({counted(len(result.rows), 'height')} from {tables})")
        lines += [f"wrote {path}" for path in (result.backscatter_output, result.plot) if path]
        screen.finish(result, lines, result.errors)
