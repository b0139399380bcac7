"""The `locate` command."""

from collections.abc import Iterator, Sequence
from itertools import groupby
from operator import attrgetter
from pathlib import Path
from typing import Any

import click

import bidr_geo
from bidr_geo.cli import flags
from bidr_geo.cli.terminal import alignment_lines, terminal
from bidr_geo.options import Selection
from bidr_geo.results import Location

_PASSED_ON = ("lat", "lon_east", "lon_west", "line", "sample", "points", "output", "overwrite")


@click.command()
@flags.inputs
@click.option("--lat", type=float, metavar="D", help="Latitude in degrees.")
@click.option("--lon-east", type=float, metavar="D", help="Longitude, east-positive.")
@click.option(
    "--lon-west", type=float, metavar="D", help="Longitude, west-positive as in the archive."
)
@click.option("--line", type=float, metavar="N", help="Line of the first image, from 1.")
@click.option("--sample", type=float, metavar="N", help="Sample of the first image, from 1.")
@click.option(
    "--points",
    type=flags.PATH,
    metavar="FILE",
    help="Many places: a CSV, an .xlsx or a vector file.",
)
@flags.output("Write the table as .csv or .gpkg.", required=False)
@flags.place
@flags.products
@flags.image_options("locate")
@flags.overwrite
@flags.reporting
def locate(inputs: tuple[Path, ...], **given: Any) -> None:
    """Find the products that cover a place, and their values there."""
    with terminal(given) as screen:
        selection = flags.gather(Selection, given)
        result = bidr_geo.locate(
            inputs, selection=selection, **{name: given[name] for name in (*_PASSED_ON, "align")}
        )
        moves = alignment_lines(result.alignments)
        if result.output:
            lines = [*moves, f"wrote {result.output} ({len(result.locations)} rows)"]
        elif given["points"]:
            from bidr_geo.vector.result_tables import locations_as_csv

            lines = locations_as_csv(result.locations).splitlines()
        elif result.locations:
            lines = [*_place_lines(result.locations, screen.verbose), *moves]
        else:
            lines = ["No product has data at that place."]
        screen.finish(result.locations, lines, result.errors, is_answer=not result.output)


def _place_lines(locations: Sequence[Location], verbose: bool) -> Iterator[str]:
    for (lat, east, west), here in groupby(locations, attrgetter("lat", "lon_east", "lon_west")):
        yield f"lat {lat:.5f}, lon {east:.5f} east = {west:.5f} west"
        yield from (line for location in here for line in _lines(location, verbose))


def _lines(location: Location, verbose: bool) -> Iterator[str]:
    if location.line is None:
        yield f"{location.product_id}"
    else:
        value = (
            "no data"
            if location.value is None
            else f"{location.quantity} = {location.value:.7g} ({location.units})"
        )
        pixel = f"line {location.line:.2f}  sample {location.sample:.2f}"
        yield f"{location.product_id}  {pixel}  {value}"
    if burst := location.burst:
        yield (
            f"  nearest burst {burst.get('burst_id')}: {burst.get('time_utc')}, "
            f"{burst.get('mode')}, beam {burst.get('beam')}, {burst['distance_km']} km away"
        )
        yield from (
            f"    {name}: {value}" for name, value in burst.items() if verbose and value is not None
        )
