"""What products hold at given places."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from bidr_geo.array_types import Floats
from bidr_geo.geometry.sphere import angle, vectors, west_of
from bidr_geo.products.bidr.reader import BidrReader, values_at
from bidr_geo.products.bursts.fields import FIELDS, attributes
from bidr_geo.products.bursts.nearest_burst import BurstLocator
from bidr_geo.products.kinds import PLANES
from bidr_geo.results import Location


@dataclass(frozen=True)
class QueryPoints:
    names: list[str | None]
    lon: Floats
    lat: Floats

    def location(self, at: int, product_id: str | None, **found: Any) -> Location:
        lon, lat = round(float(self.lon[at]), 9), round(float(self.lat[at]), 9)
        west = round(float(west_of(lon)), 9)
        return Location(
            point=self.names[at],
            product_id=product_id,
            lat=lat,
            lon_east=lon,
            lon_west=west,
            **found,
        )


def sample(image: BidrReader, places: QueryPoints) -> tuple[Floats, Floats, Floats]:
    """Rows, columns and values; the value is NaN where the image has none."""
    rows, cols = image.grid.to_pixel(places.lon, places.lat)
    # A place on a pixel's edge must not fall either side by the rounding of its degrees.
    rows, cols = np.round(rows, 6), np.round(cols, 6)
    inside = image.grid.contains(rows, cols)
    values = np.full(len(rows), np.nan)
    values[inside] = values_at(image, rows[inside].astype(np.intp), cols[inside].astype(np.intp))
    return rows, cols, values


def _plain(value: Any) -> Any:
    if isinstance(value, np.datetime64):
        return None if np.isnat(value) else str(np.datetime_as_string(value, "ms", "UTC"))
    if isinstance(value, np.floating):
        # By way of text, or 0.1 in single precision would print with 17 digits.
        return float(str(value)) if math.isfinite(value) else None
    return None if value is np.ma.masked else value.item()


def nearest_bursts(
    locator: BurstLocator, points: Floats, beam_masks: Floats | None
) -> list[dict[str, Any] | None]:
    found = locator.nearest(points, beam_masks)
    bursts = locator.bursts[found]
    columns = attributes(bursts, "ACT", list(FIELDS))
    columns["distance_km"] = np.round(
        angle(points, locator.centres[found]) * bursts.body.radius_km, 3
    )
    return [
        {name: _plain(values[at]) for name, values in columns.items()} if found[at] >= 0 else None
        for at in range(len(found))
    ]


def in_image(
    image: BidrReader,
    places: QueryPoints,
    locator: BurstLocator | None,
    beams: BidrReader | None,
    *,
    even_if_missing: bool,
) -> Iterator[tuple[int, Location]]:
    rows, cols, values = sample(image, places)
    covered = np.flatnonzero(~np.isnan(values) | even_if_missing)
    bursts: list[dict[str, Any] | None] = [None] * len(covered)
    if locator and len(covered):
        masks = sample(beams, places)[2][covered] if beams else None
        bursts = nearest_bursts(locator, vectors(places.lon, places.lat)[covered], masks)
    plane = PLANES.get(image.kind)
    for at, burst in zip(covered.tolist(), bursts, strict=True):
        yield (
            at,
            places.location(
                at,
                image.product_id,
                line=round(float(rows[at]) + 0.5, 6),
                sample=round(float(cols[at]) + 0.5, 6),
                quantity=plane and plane.name,
                value=_plain(np.float32(values[at])),
                units=image.units,
                burst=burst,
            ),
        )


def in_bursts(
    product_id: str, locator: BurstLocator, places: QueryPoints
) -> Iterator[tuple[int, Location]]:
    """Where there is no image: the nearest burst, if it is within its own footprint's length."""
    for at, burst in enumerate(nearest_bursts(locator, vectors(places.lon, places.lat), None)):
        if burst and burst["distance_km"] <= (burst["major_width_km"] or 0):
            yield at, places.location(at, product_id, burst=burst)
