from collections.abc import Iterator
from pathlib import Path
from typing import Any

import click

import bidr_geo
from bidr_geo.cli import flags
from bidr_geo.cli.terminal import terminal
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
    "--points", type=flags.PATH, metavar="FILE", help="Many places: a CSV or a vector file."
)
@click.option(
    "-o", "--output", type=flags.PATH, metavar="FILE", help="Write the table as .csv or .gpkg."
)
@flags.products
@flags.overwrite
@flags.reporting
def locate(inputs: tuple[Path, ...], **given: Any) -> None:
    """Find the products that cover a place, and their values there."""
    with terminal(given) as screen:
        selection = flags.gather(Selection, given)
        result = bidr_geo.locate(
            inputs, selection=selection, **{name: given[name] for name in _PASSED_ON}
        )
        if result.output:
            lines = [f"wrote {result.output} ({len(result.locations)} rows)"]
        elif given["points"]:
            from bidr_geo.vector.location_tables import csv_text

            lines = csv_text(result.locations).splitlines()
        elif result.locations:
            first = result.locations[0]
            lines = [
                f"lat {first.lat:.5f}, lon {first.lon_east:.5f} east = {first.lon_west:.5f} west"
            ]
            lines += [
                line for location in result.locations for line in _lines(location, screen.verbose)
            ]
        else:
            lines = ["No product has data at that place."]
        screen.finish(result.locations, lines, result.errors, is_answer=not result.output)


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
            f"  nearest burst {burst['burst_id']}: {burst['time_utc']}, {burst['mode']}, "
            f"beam {burst['beam']}, {burst['distance_km']} km away"
        )
        yield from (
            f"    {name}: {value}" for name, value in burst.items() if verbose and value is not None
        )
