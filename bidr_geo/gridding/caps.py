"""Circles on the sphere, for ruling out what is far away, at the poles and across 180 too."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from bidr_geo.array_types import Bools, Floats
from bidr_geo.geometry.sphere import lonlat, unit

# Radians: more than is lost by taking an angle from its cosine.
_ROUNDING = 1e-7


@dataclass(frozen=True)
class Cap:
    """The ground within `radius` radians of the unit vector `centre`."""

    centre: Floats
    radius: float

    @classmethod
    def everything(cls) -> "Cap":
        """The cap that is the whole sphere."""
        return cls(np.array([0.0, 0.0, 1.0]), math.pi)

    @classmethod
    def around(cls, points: Floats, reach: ArrayLike = 0.0) -> "Cap":
        """A cap that holds unit vectors, and the ground within `reach` radians of each."""
        centre = unit(points.sum(axis=0))
        if not centre.any():
            return cls.everything()
        distances = np.arccos(np.clip(points @ centre, -1, 1))
        return cls(centre, float(np.max(distances + np.asarray(reach))) + _ROUNDING)

    def is_reached(self, points: Floats, reach: Floats) -> Bools:
        """Which unit vectors are within their `reach`, in radians, of the cap."""
        limit = self.radius + reach
        return np.asarray((limit >= math.pi) | (points @ self.centre >= np.cos(limit)))

    def overlaps(self, other: "Cap") -> bool:
        limit = self.radius + other.radius
        return limit >= math.pi or float(self.centre @ other.centre) >= math.cos(limit)


def boxes_around(points: Floats, reach: Floats) -> Floats:
    """West, south, east and north of the ground within `reach` radians of each unit vector.

    Ground across 180 gets a box on each side, so there may be more boxes than points.
    """
    lon, lat = lonlat(points)
    south, north = lat - np.degrees(reach), lat + np.degrees(reach)
    half_width = np.degrees(np.arcsin(np.minimum(np.sin(reach) / np.cos(np.radians(lat)), 1)))
    half_width[(south <= -90) | (north >= 90)] = 180
    boxes = np.column_stack([lon - half_width, south, lon + half_width, north])
    turn = np.array([360, 0, 360, 0])
    boxes = np.vstack([boxes, boxes[boxes[:, 0] < -180] + turn, boxes[boxes[:, 2] > 180] - turn])
    return np.asarray(np.clip(boxes, [-180, -90, -180, -90], [180, 90, 180, 90]))
