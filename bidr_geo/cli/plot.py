"""The `plot` command."""

from pathlib import Path
from typing import Any

import click

import bidr_geo
from bidr_geo.cli import flags
from bidr_geo.cli.terminal import alignment_lines, terminal
from bidr_geo.options import RasterOptions, Selection, VectorOptions
from bidr_geo.results import counted

_PASSED_ON = ("footprints", "heights", "names", "band", "stretch", "cmap", "overlay", "title")


@click.command()
@flags.inputs
@flags.output("The .png, .pdf or .svg to write.")
@click.option("--footprints", is_flag=True, help="Outline the bursts of the tables.")
@click.option("--heights", is_flag=True, help="Draw altimetry and SARTopo on the map.")
@click.option("--names/--no-names", default=True, help="Label features, if a gazetteer is at hand.")
@click.option("--band", metavar="NAME", help="The band to draw. [default: backscatter]")
@click.option(
    "--stretch",
    nargs=2,
    type=float,
    metavar="LOW HIGH",
    help="The ends of the colour bar, in dB for backscatter. [default: from the data]",
)
@click.option("--cmap", metavar="NAME", help="A colour map of matplotlib, such as RdBu_r.")
@click.option(
    "--overlay",
    multiple=True,
    type=flags.PATH,
    metavar="FILE",
    help="Draw your own shapes, with their names. Repeatable.",
)
@click.option("--title", metavar="TEXT", help="The heading. [default: the place and flybys]")
@flags.image_options("plot")
@flags.products
@flags.area
@flags.place
@flags.bursts
@flags.sartopo
@flags.overwrite
@flags.jobs
@flags.reporting
def plot(inputs: tuple[Path, ...], output: Path, **given: Any) -> None:
    """Draw a map, or a profile of heights, as a figure for a paper.

    INPUT is an archive product, a COG or GeoPackage of bidr-geo, a folder of either, or any GeoTIFF
    in a CRS of the body.
    """
    with terminal(given) as screen:
        result = bidr_geo.plot(
            inputs,
            output,
            selection=flags.gather(Selection, given),
            raster=flags.gather(RasterOptions, given),
            vector=flags.gather(VectorOptions, given),
            progress=screen.progress,
            **{name: given[name] for name in (*_PASSED_ON, "overwrite", "jobs")},
        )
        # Most of a folder is never drawn, so its files are only counted.
        listed = [
            file
            for file in result.passed_over
            if screen.verbose or not any(path in file.path.parents for path in inputs)
        ]
        rest = len(result.passed_over) - len(listed)
        lines = [
            *screen.passed_over(listed),
            *([f"passed over {counted(rest, 'file')} in folders (-v says why)"] if rest else []),
            *(f"drew {source}" for source in result.sources if screen.verbose),
            *alignment_lines(result.alignments),
            f"wrote {result.output} ({result.figure} of {counted(len(result.sources), 'file')})",
        ]
        screen.finish(result, lines, result.errors)
