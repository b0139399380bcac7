"""A box of longitude and latitude. Imports nothing heavy."""

from collections.abc import Sequence

from bidr_geo.errors import OptionError, warn

Bounds = tuple[float, float, float, float]
"""West, south, east and north, in east-positive degrees."""


def normalised_bounds(bounds: Sequence[float]) -> Bounds:
    """Check bounds, and normalise them to -180 <= west < 180 and west < east <= west + 360."""
    if len(bounds) != 4:
        raise OptionError("`bounds` needs four numbers: W S E N.")
    west, south, east, north = map(float, bounds)
    longitudes_fit = -180 <= west <= 360 and -180 <= east <= 540 and 0 < abs(east - west) <= 360
    if not (longitudes_fit and -90 <= south < north <= 90) or east - west == -360:
        raise OptionError(
            f"`bounds` {west:g} {south:g} {east:g} {north:g} is not an area. Give W S E N in "
            "degrees, east-positive, with S below N; W above E crosses 180."
        )
    if west - 180 < east < west:
        warn(
            f"`bounds` {west:g} {south:g} {east:g} {north:g} runs east from {west:g} for "
            f"{east + 360 - west:g} degrees. For the ground between the two, swap W and E."
        )
    if east < west:
        east += 360
    shift = 360 if west >= 180 else 0
    return west - shift, south, east - shift, north
