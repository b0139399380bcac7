"""A line on the sphere, and how far along it and beside it other points lie."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bidr_geo.array_types import Bools, Floats
from bidr_geo.geometry.sphere import angle, dot, nearest, unit

# Enough that the vertex nearest to a point is an end of the arc nearest to it.
_FINE_STEPS = 8192
_ROUGH_STEPS = 64
# Positions are rounded, so one that is meant to lie on an end may be a few mm past it.
_ROUNDING = 1e-9


@dataclass(frozen=True, eq=False)
class Transect:
    """Great-circle arcs from each of `vertices`, distinct unit vectors, to the next.

    All its distances are in radians.
    """

    name: str
    vertices: Floats

    @cached_property
    def _distances(self) -> Floats:
        return np.append(0, np.cumsum(angle(self.vertices[:-1], self.vertices[1:])))

    @cached_property
    def _normals(self) -> Floats:
        """For each arc, the unit vector to its left."""
        return unit(np.cross(self.vertices[:-1], self.vertices[1:]))

    @property
    def length(self) -> float:
        return float(self._distances[-1])

    def _arc_at(self, distances: Floats) -> np.typing.NDArray[np.intp]:
        arcs = np.searchsorted(self._distances, distances, "right") - 1
        return np.asarray(arcs.clip(0, len(self._normals) - 1))

    def at(self, distances: Floats, left: Floats | float = 0) -> Floats:
        """The unit vectors that far along the line, and then that far to its left."""
        arc = self._arc_at(distances)
        start, normal = self.vertices[arc], self._normals[arc]
        ahead, aside = (distances - self._distances[arc])[..., None], np.expand_dims(left, -1)
        on_line = start * np.cos(ahead) + np.cross(normal, start) * np.sin(ahead)
        return np.asarray(on_line * np.cos(aside) + normal * np.sin(aside))

    def spaced(self, steps: int) -> Floats:
        """The distances of every vertex, and of that many equal steps."""
        return np.union1d(np.linspace(0, self.length, steps + 1), self._distances)

    def may_be_within(self, points: Floats, reach: float | None) -> Bools:
        """True for the points within `reach` of the line, or else the nearest, and few others."""
        sites = self.at(np.linspace(0, self.length, _ROUGH_STEPS + 1))
        apart = angle(points, sites[nearest(points, sites)])
        limit = apart.min(initial=np.pi) if reach is None else reach
        return apart <= limit + self.length / _ROUGH_STEPS

    def measure(self, points: Floats) -> tuple[Floats, Floats, Bools]:
        """Each point's distance along the line and to its left, and whether it is past an end.

        Both are of the nearest place on the line. To the right, the second is negative.
        """
        marks = self.spaced(_FINE_STEPS)
        mark = marks[nearest(points, self.at(marks))]
        options = []
        for arc in (self._arc_at(np.nextafter(mark, -1)), self._arc_at(mark)):
            start, normal, before = self.vertices[arc], self._normals[arc], self._distances[arc]
            ahead = before + np.arctan2(dot(points, np.cross(normal, start)), dot(points, start))
            ahead += 2 * np.pi * (ahead < mark - np.pi)
            along = ahead.clip(before, self._distances[arc + 1])
            left = np.copysign(angle(points, self.at(along)), dot(points, normal))
            is_past = np.where(along > 0, ahead - self.length, -ahead) > _ROUNDING
            options.append((along, left, is_past & ((along == 0) | (along == self.length))))
        first, second = options
        is_first = np.abs(first[1]) <= np.abs(second[1])
        along, left = (np.where(is_first, first[at], second[at]) for at in (0, 1))
        is_past = np.where(is_first, first[2], second[2])
        return along, left, is_past
