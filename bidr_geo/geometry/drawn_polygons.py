"""The ground inside polygons that were drawn on a map whose x is longitude.

Such a map has a seam and no poles, so a ring that crosses the seam or circles a pole has an edge
that jumps across the map. An edge is taken the short way between its vertices, unless its ring was
plainly drawn across the whole map.
"""

from collections.abc import Callable
from enum import Enum
from typing import Any

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry

from bidr_geo.array_types import Bools, Floats, Geometries
from bidr_geo.errors import WARNING_FILTERS
from bidr_geo.geometry.antimeridian import area_inside, polygons_of, split_at_180

ToDegrees = Callable[[Geometries], Geometries]
"""Turns the y of shapes into latitude, adding the vertices that this needs. Their x is kept."""

# People draw the whole width to 179.99 so as to stay off the seam.
_NEARLY_A_TURN = 360 - 0.025
_ROUNDING = 1e-6


class Reading(Enum):
    """How a ring with an edge of over 180 degrees was read, where it could be read otherwise."""

    SHORT_WAY = "across the map's edge, by the short way between vertices"
    NORTH_CAP = "as circling the north pole"
    SOUTH_CAP = "as circling the south pole"
    AS_DRAWN = "the long way, as a GIS draws them"


def ground_of(
    shapes: Geometries, to_degrees: ToDegrees, *, knows_holes: bool
) -> tuple[Geometries, dict[Reading, list[int]]]:
    """Valid MultiPolygons from -180 to 180, and the indices of the shapes read in each way.

    `shapes` are MultiPolygons whose x is east longitude, which may run past 180. Unless
    `knows_holes`, a ring that lies within another is a hole in it, whatever the shape says.
    """
    areas, readings = np.empty(len(shapes), object), dict[Reading, list[int]]()
    jumps = has_long_edge(shapes, lambda xy: xy[:, 0]) | _has_far_hole(shapes)
    areas[~jumps] = _split_each_at_180(to_degrees(shapes[~jumps]))
    for at in np.flatnonzero(jumps).tolist():
        areas[at], taken = _ground_with_jumps(shapes[at], to_degrees, knows_holes)
        for reading in taken:
            readings.setdefault(reading, []).append(at)
    return areas, readings


def has_long_edge(shapes: Geometries, longitudes: Callable[[Floats], Floats]) -> Bools:
    """Which MultiPolygons have an edge whose ends are over 180 degrees apart in `longitudes`."""
    parts, shape_of = shapely.get_parts(shapes, return_index=True)
    rings, part_of = shapely.get_rings(parts, return_index=True)
    coords, ring_of = shapely.get_coordinates(rings, return_index=True)
    is_long = (np.abs(np.diff(longitudes(coords))) > 180 + _ROUNDING) & (np.diff(ring_of) == 0)
    return np.isin(np.arange(len(shapes)), shape_of[part_of[ring_of[1:][is_long]]])


def _split_each_at_180(shapes: Geometries) -> Geometries:
    """`split_at_180` for many MultiPolygons, of which few need it."""
    coords, owners = shapely.get_coordinates(shapes, return_index=True)
    coords[:, 0] -= 360 * ((shapely.bounds(shapes)[owners, 0] + 180) // 360)
    areas = np.asarray(shapely.set_coordinates(shapes.copy(), coords))
    for at in np.flatnonzero((shapely.bounds(areas)[:, 2] > 180) | ~_is_valid(areas)):
        areas[at] = split_at_180(shapes[at])
    return areas


def _is_valid(shapes: Any) -> Bools:
    with WARNING_FILTERS:
        return np.asarray(shapely.is_valid(shapes))


def _has_far_hole(shapes: Geometries) -> Bools:
    """Which have a hole whose longitudes are written a turn away from those of its shell."""
    parts, shape_of = shapely.get_parts(shapes, return_index=True)
    rings, part_of = shapely.get_rings(parts, return_index=True)
    ring, shell = shapely.bounds(rings), shapely.bounds(parts)[part_of]
    is_far = (ring[:, 0] > shell[:, 2]) | (ring[:, 2] < shell[:, 0])
    return np.isin(np.arange(len(shapes)), shape_of[part_of[is_far]])


def _ground_with_jumps(
    shape: BaseGeometry, to_degrees: ToDegrees, knows_holes: bool
) -> tuple[BaseGeometry, set[Reading]]:
    rings, part_of = shapely.get_rings(shapely.get_parts(shape), return_index=True)
    read = [_ground_inside(shapely.get_coordinates(ring), to_degrees) for ring in rings]
    insides = np.array([inside for inside, _ in read], object)
    ground: BaseGeometry = shapely.MultiPolygon()
    for part in np.unique(part_of) if knows_holes else ():
        shell, *holes = insides[part_of == part]
        ground = polygons_of(ground | (shell - shapely.union_all(holes)))
    for inside in () if knows_holes else sorted(insides, key=lambda inside: -inside.area):
        is_hole = (ground & inside).area > 0.99 * inside.area
        ground = polygons_of(ground - inside if is_hole else ground | inside)
    return ground, {reading for _, reading in read if reading}


def _ground_inside(ring: Floats, to_degrees: ToDegrees) -> tuple[BaseGeometry, Reading | None]:
    """The ground inside one ring, and how it was read if that was a choice."""

    def in_degrees(coords: Floats) -> Floats:
        return shapely.get_coordinates(to_degrees(np.array([shapely.LineString(coords)])))

    def as_drawn() -> BaseGeometry:
        return area_inside(in_degrees(ring))

    ring = ring[np.concatenate([[True], np.diff(ring, axis=0).any(axis=1)])]
    if len(ring) < 4:
        return shapely.MultiPolygon(), None
    across = np.diff(ring[:, 0])
    lat = shapely.get_coordinates(to_degrees(np.asarray(shapely.points(ring))))[:, 1]
    on_pole = (np.abs(lat[1:] + lat[:-1]) > 180 - _ROUNDING) & (across != 0)
    turns = np.where((np.abs(across) > 180 + _ROUNDING) & ~on_pole, -np.round(across / 360), 0)
    if not turns.any():
        return as_drawn(), None
    is_whole = np.abs(across[turns != 0]).min() > 360 - _ROUNDING
    if _has_whole_width_side(ring, ~on_pole):
        return as_drawn(), None if is_whole else Reading.AS_DRAWN
    # An edge along a pole has no length, so it takes up any turn that is left over.
    if on_pole.any():
        turns[np.argmax(on_pole)] -= turns.sum()
    unrolled = ring + np.outer(np.concatenate([[0], np.cumsum(turns)]), [360, 0])
    ground = area_inside(in_degrees(unrolled))
    # Across the equator, such a ring would circle neither pole rather than the other.
    is_belt = turns.sum() and lat.min() < 0 < lat.max() and _is_valid(shapely.Polygon(ring))
    if ground.is_empty or is_belt:
        return as_drawn(), None if is_whole and not is_belt else Reading.AS_DRAWN
    if turns.sum():
        return ground, Reading.NORTH_CAP if ground.bounds[3] == 90 else Reading.SOUTH_CAP
    return ground, Reading.SHORT_WAY


def _has_whole_width_side(ring: Floats, may_be_side: Bools) -> bool:
    """Whether an edge spans the map, between two that run along its left and right sides.

    The short way, the ring would go down the seam and straight back up it.
    """
    across, up = np.diff(ring, axis=0).T
    is_upright = np.abs(across) < 360 - _NEARLY_A_TURN
    turns_back = np.roll(up, 1) * np.roll(up, -1) < 0
    between_sides = np.roll(is_upright, 1) & np.roll(is_upright, -1) & turns_back
    return bool((may_be_side & (np.abs(across) > _NEARLY_A_TURN) & between_sides).any())
