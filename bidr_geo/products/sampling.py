"""What images and burst tables hold at given places."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bidr_geo.array_types import Floats, Ints
from bidr_geo.geometry.sphere import angle, vectors, west_of
from bidr_geo.products.bidr.reader import BidrReader, values_at
from bidr_geo.products.bursts.fields import FIELDS, attributes
from bidr_geo.products.bursts.nearest_burst import BurstLocator
from bidr_geo.products.bursts.records import Bursts
from bidr_geo.products.kinds import PLANES
from bidr_geo.results import Location

Hit = tuple[int, Location]
"""The index of a query point, and what one product holds there."""


@dataclass(frozen=True)
class QueryPoints:
    """Places to look up, in east-positive degrees."""

    names: Sequence[str | None]
    lon: Floats
    lat: Floats
    # For each place, the user's own columns; empty if the places came from no table.
    attributes: Sequence[Mapping[str, Any]] = ()

    def __len__(self) -> int:
        return len(self.names)

    @property
    def vectors(self) -> Floats:
        return vectors(self.lon, self.lat)

    def hit(self, at: int, product_id: str | None, **found: Any) -> Hit:
        """The result for one place in one product. `found` are further fields of `Location`."""
        lon, lat = round(float(self.lon[at]), 9), round(float(self.lat[at]), 9)
        return at, Location(
            point=self.names[at],
            product_id=product_id,
            lat=lat,
            lon_east=lon,
            lon_west=round(float(west_of(lon)), 9),
            attributes=dict(self.attributes[at]) if self.attributes else {},
            **found,
        )


def plain_value(value: Any) -> Any:
    """A numpy scalar as a value for JSON: a time as text, and None for any kind of missing."""
    if isinstance(value, np.datetime64):
        return None if np.isnat(value) else str(np.datetime_as_string(value, "ms", "UTC"))
    if isinstance(value, np.floating):
        # By way of text, or 0.1 in single precision would print with 17 digits.
        return float(str(value)) if math.isfinite(value) else None
    return None if value is np.ma.masked else value.item()


def pixel_fields(row: float, col: float, value: float) -> dict[str, Any]:
    """A `Location`'s line, sample and value, from a 0-based position that is whole at edges."""
    return {
        "line": round(float(row) + 0.5, 6),
        "sample": round(float(col) + 0.5, 6),
        "value": plain_value(np.float32(value)),
    }


def sample(image: BidrReader, lon: Floats, lat: Floats) -> tuple[Floats, Floats, Floats]:
    """Rows, columns and values; the value is NaN where the image has none."""
    rows, cols = image.grid.to_pixel(lon, lat)
    # A place on a pixel's edge must not fall either side by the rounding of its degrees.
    rows, cols = np.round(rows, 6), np.round(cols, 6)
    inside = image.grid.contains(rows, cols)
    values = np.full(len(rows), np.nan)
    values[inside] = values_at(image, rows[inside].astype(np.intp), cols[inside].astype(np.intp))
    return rows, cols, values


def describe_bursts(
    columns: Mapping[str, NDArray[Any]], distances_km: Floats
) -> list[dict[str, Any]]:
    """Each burst's attributes as plain values, with its distance from a place."""
    columns = {**columns, "distance_km": np.round(distances_km, 3)}
    return [
        {name: plain_value(values[at]) for name, values in columns.items()}
        for at in range(len(distances_km))
    ]


def _described(bursts: Bursts, points: Floats) -> list[dict[str, Any]]:
    distances = angle(points, bursts.centroid("ACT")) * bursts.body.radius_km
    return describe_bursts(attributes(bursts, "ACT", list(FIELDS)), distances)


def in_image(
    image: BidrReader,
    points: QueryPoints,
    locator: BurstLocator | None,
    beams: BidrReader | None,
    *,
    even_if_missing: bool,
) -> Iterator[Hit]:
    """The image's value at each place that it covers, with the burst that made the pixel."""
    rows, cols, values = sample(image, points.lon, points.lat)
    covered = np.flatnonzero(~np.isnan(values) | even_if_missing)
    bursts: dict[int, dict[str, Any]] = {}
    if locator and len(covered):
        masks = sample(beams, points.lon, points.lat)[2][covered] if beams else None
        labelled = image.as_labelled(points.vectors)
        nearest = locator.nearest(labelled[covered], masks)
        served = covered[nearest >= 0]
        described = _described(locator.bursts[nearest[nearest >= 0]], labelled[served])
        bursts = dict(zip(served.tolist(), described, strict=True))
    plane = PLANES.get(image.kind)
    for at in covered.tolist():
        yield points.hit(
            at,
            image.product_id,
            **pixel_fields(rows[at], cols[at], values[at]),
            quantity=plane and plane.name,
            units=image.units,
            burst=bursts.get(at),
            alignment=image.ref.alignment,
        )


def nearest_in_reach(points: Floats, centres: Floats, reaches: Floats) -> Ints:
    """For each point, the nearest centre that is within its own reach in radians, or -1."""
    least_cosines = np.cos(np.minimum(reaches, np.pi))
    found = np.full(len(points), -1)
    for at, point in enumerate(points):
        cosines = centres @ point
        if len(candidates := np.flatnonzero(cosines >= least_cosines)):
            found[at] = candidates[cosines[candidates].argmax()]
    return found


def in_bursts(product_id: str, bursts: Bursts, points: QueryPoints) -> Iterator[Hit]:
    """For each place, the nearest burst that is within its own footprint's length of it."""
    # Major and minor are the antenna's axes, so either may be the longer on the ground.
    lengths_km = np.fmax(bursts.measured("ACT_MAJOR_WIDTH"), bursts.measured("ACT_MINOR_WIDTH"))
    reaches = np.fmax(lengths_km, 0.001) / bursts.body.radius_km
    nearest = nearest_in_reach(points.vectors, bursts.centroid("ACT"), reaches)
    served = np.flatnonzero(nearest >= 0)
    if len(served):
        described = _described(bursts[nearest[served]], points.vectors[served])
        for at, burst in zip(served.tolist(), described, strict=True):
            yield points.hit(at, product_id, burst=burst)
