"""A named feature, and the ground that it covers."""

import math
from dataclasses import dataclass

import numpy as np
import shapely
from numpy.typing import ArrayLike
from shapely.geometry.base import BaseGeometry

from bidr_geo.array_types import Floats, Ints
from bidr_geo.errors import OptionError
from bidr_geo.geometry.antimeridian import bounds_area, polygon_from_ring, polygons_of
from bidr_geo.geometry.bounds import Bounds
from bidr_geo.geometry.sphere import angle, east_and_north, east_of, lonlat, vectors, wrap

WHOLE_BODY: Bounds = (-180, -90, 180, 90)
_VERTICES = 360
_SPREAD_POINTS = 500


def _points_about(centre: Floats, distances: Floats, turns: Floats) -> Floats:
    """Unit vectors at those distances from `centre` and turns from east, all in radians."""
    east, north = east_and_north(centre)
    outwards = east * np.cos(turns)[:, None] + north * np.sin(turns)[:, None]
    return np.asarray(centre * np.cos(distances)[:, None] + outwards * np.sin(distances)[:, None])


def circle(lon_east: float, lat: float, radius: float) -> BaseGeometry:
    """The ground within `radius` radians of a point, in east-positive degrees."""
    world = shapely.box(*WHOLE_BODY)
    if radius >= math.pi:
        return polygons_of(world)
    # A ring can only enclose less than a hemisphere.
    if radius > math.pi / 2:
        return polygons_of(world - circle(lon_east + 180, -lat, math.pi - radius))
    centre, radius = vectors(lon_east, lat), min(radius, math.pi / 2 - 1e-6)
    turns = np.linspace(0, 2 * math.pi, _VERTICES, endpoint=False)
    return polygon_from_ring(*lonlat(_points_about(centre, np.full(_VERTICES, radius), turns)))


def position(
    lat: float | None, lon_east: float | None, lon_west: float | None
) -> tuple[float, float] | None:
    """The east longitude and the latitude that these arguments give; None if none is given."""
    lons = [lon for lon in (lon_east, lon_west) if lon is not None]
    if lat is None and not lons:
        return None
    if lat is None or len(lons) != 1:
        raise OptionError("A position needs `lat` and one of `lon_east` and `lon_west`.")
    if not (abs(lat) <= 90 and abs(lons[0]) <= 360):
        raise OptionError("`lat` runs from -90 to 90, and a longitude from -360 to 360.")
    return float(wrap(lons[0]) if lon_west is None else east_of(lons[0])), float(lat)


def bounds_about(lon: ArrayLike, lat: ArrayLike, radius: ArrayLike) -> Floats:
    """West, south, east and north of circles of `radius` radians, along the last axis.

    They may run past 180 on either side. A circle that holds a pole has every longitude.
    """
    south, north = np.subtract(lat, np.degrees(radius)), np.add(lat, np.degrees(radius))
    half = np.degrees(np.arcsin(np.minimum(np.sin(radius) / np.cos(np.radians(lat)), 1)))
    has_pole = (south <= -90) | (north >= 90)
    west, east = np.where(has_pole, -180, lon - half), np.where(has_pole, 180, lon + half)
    return np.stack([west, np.maximum(south, -90), east, np.minimum(north, 90)], axis=-1)


def boxes_about(lon: Floats, lat: Floats, radius: ArrayLike) -> tuple[Floats, Ints]:
    """`bounds_about`, with a box on each side where one crosses 180, and each box's circle."""
    boxes = bounds_about(lon, lat, radius)
    past = np.flatnonzero((boxes[:, 0] < -180) | (boxes[:, 2] > 180))
    turned = boxes[past] - np.outer(np.sign(boxes[past, 0]), [360, 0, 360, 0])
    return np.vstack([boxes, turned]).clip(-180, 180), np.append(np.arange(len(boxes)), past)


@dataclass(frozen=True)
class Place:
    """A feature: a circle about its centre, or its `box` where it has one."""

    name: str
    lon_east: float
    lat: float
    radius_km: float
    box: Bounds | None = None
    # The gazetteer's word for it, such as "Lacus".
    feature_type: str = ""

    @property
    def is_whole_body(self) -> bool:
        """Whether it is all of the ground, as the name "Titan" is."""
        return self.box == WHOLE_BODY

    def area(self, body_radius_km: float) -> BaseGeometry:
        """Its ground, in east-positive degrees from -180 to 180."""
        if self.box is not None:
            return bounds_area(self.box)
        return circle(self.lon_east, self.lat, self.radius_km / body_radius_km)

    def points_from_centre(self, body_radius_km: float) -> tuple[Floats, Floats]:
        """Longitudes and latitudes spread evenly over its ground, nearest to the centre first."""
        area, centre = self.area(body_radius_km), vectors(self.lon_east, self.lat)
        reach = self.radius_km / body_radius_km
        if self.box is not None:
            outline = shapely.get_coordinates(shapely.segmentize(area, 1))
            reach = float(angle(vectors(*outline.T), centre).max())
        # A sunflower's spiral: each point has the same area to itself.
        steps = np.arange(_SPREAD_POINTS)
        distances = min(reach, math.pi) * np.sqrt(steps / _SPREAD_POINTS)
        lon, lat = lonlat(_points_about(centre, distances, steps * math.pi * (3 - math.sqrt(5))))
        inside = shapely.intersects_xy(area, lon, lat) | (steps == 0)
        return lon[inside], lat[inside]
