"""A named feature, and the ground that it covers."""

import math
from dataclasses import dataclass

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry

from bidr_geo.geometry.antimeridian import bounds_area, polygon_from_ring, polygons_of
from bidr_geo.geometry.bounds import Bounds
from bidr_geo.geometry.sphere import east_and_north, lonlat, vectors

_VERTICES = 360


def circle(lon_east: float, lat: float, radius: float) -> BaseGeometry:
    """The ground within `radius` radians of a point, in east-positive degrees."""
    world = shapely.box(-180, -90, 180, 90)
    if radius >= math.pi:
        return polygons_of(world)
    # A ring can only enclose less than a hemisphere.
    if radius > math.pi / 2:
        return polygons_of(world - circle(lon_east + 180, -lat, math.pi - radius))
    centre, radius = vectors(lon_east, lat), min(radius, math.pi / 2 - 1e-6)
    east, north = east_and_north(centre)
    turn = np.linspace(0, 2 * math.pi, _VERTICES, endpoint=False)[:, None]
    outwards = east * np.cos(turn) + north * np.sin(turn)
    return polygon_from_ring(*lonlat(centre * math.cos(radius) + outwards * math.sin(radius)))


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

    def area(self, body_radius_km: float) -> BaseGeometry:
        """Its ground, in east-positive degrees from -180 to 180."""
        if self.box is not None:
            return bounds_area(self.box)
        return circle(self.lon_east, self.lat, self.radius_km / body_radius_km)
