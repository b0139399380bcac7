"""Rings and paths on the sphere as valid geometries in degrees, from -180 to 180.

A GIS draws straight lines in longitude and latitude, so edges are subdivided until those
follow the great circles, cut at 180, and closed over a pole that they surround.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
import shapely
from numpy.typing import NDArray
from shapely.geometry.base import BaseGeometry

from bidr_geo.array_types import Floats, Ints
from bidr_geo.geometry.bounds import Bounds
from bidr_geo.geometry.sphere import lonlat, unit, vectors, wrap

MAX_STEP_DEGREES = 2.0
# Enough halvings to come within a millionth of an edge's length of a pole.
_HALVINGS = 20


def densify(coords: Floats, part: Ints) -> tuple[Floats, Ints]:
    """Halve long edges within each part. Columns after longitude and latitude are averaged."""
    for _ in range(_HALVINGS):
        steps = np.maximum(np.abs(wrap(np.diff(coords[:, 0]))), np.abs(np.diff(coords[:, 1])))
        long = np.flatnonzero((steps > MAX_STEP_DEGREES) & (np.diff(part) == 0))
        if not len(long):
            break
        first, second = coords[long], coords[long + 1]
        middle = (first + second) / 2
        halfway = unit(vectors(first[:, 0], first[:, 1]) + vectors(second[:, 0], second[:, 1]))
        middle[:, 0], middle[:, 1] = lonlat(halfway)
        coords, part = np.insert(coords, long + 1, middle, 0), np.insert(part, long + 1, part[long])
    return coords, part


def polygons_of(geometry: BaseGeometry) -> BaseGeometry:
    """A MultiPolygon of just the areas, without the lines that repairs and cuts leave."""
    parts = shapely.get_parts(shapely.get_parts(geometry))
    areas = parts[(shapely.get_type_id(parts) == 3) & ~shapely.is_empty(parts)]
    return shapely.multipolygons(areas) if len(areas) else shapely.MultiPolygon()


def split_at_180(area: BaseGeometry) -> BaseGeometry:
    """Cut an area whose longitudes run past 180, and move the pieces to -180 to 180."""
    area = polygons_of(shapely.make_valid(area, method="structure"))
    if area.is_empty:
        return area
    west, _, east, _ = area.bounds
    if west >= -180 and east <= 180:
        return area
    pieces = []
    for turn in range(int((west + 180) // 360), int((east + 180) // 360) + 1):
        piece = area & shapely.box(turn * 360 - 180, -90, turn * 360 + 180, 90)
        shift = np.array([turn * 360.0, 0.0])
        moved = shapely.transform(polygons_of(piece), partial(np.add, -shift))
        pieces.append(shapely.make_valid(moved))
    return polygons_of(shapely.union_all(pieces))


def union_of(areas: Sequence[BaseGeometry]) -> BaseGeometry:
    """The union of valid areas as a MultiPolygon. Only the polygons that meet others take time."""
    parts = shapely.get_parts(np.array(areas, object))
    first, second = shapely.STRtree(parts).query(parts, "intersects")
    group = np.arange(len(parts))
    while (group[first] != group[second]).any():
        np.minimum.at(group, first, group[second])
        group = group[group]
    order = np.argsort(group, kind="stable")
    groups = np.split(parts[order], np.flatnonzero(np.diff(group[order])) + 1)
    merged = [each[0] if len(each) == 1 else shapely.union_all(each) for each in groups]
    return polygons_of(shapely.GeometryCollection(merged))


def _on_binary_grid(lon: Floats) -> Floats:
    """Longitudes to which whole turns add exactly, so that both sides of a cut meet."""
    return np.round(lon * 2.0**36) / 2.0**36


def polygon_from_ring(lon: Floats, lat: Floats) -> BaseGeometry:
    """The area inside a ring that encloses less than a hemisphere, wound either way."""
    ring = np.column_stack([lon, lat])
    ring, _ = densify(np.vstack([ring, ring[:1]]), np.zeros(len(ring) + 1, np.intp))
    ring[:, 0] = _on_binary_grid(ring[:, 0])
    turns = np.concatenate([[0], np.cumsum(-np.round(np.diff(ring[:, 0]) / 360))])
    ring[:, 0] += 360 * turns
    return area_inside(ring)


def area_inside(ring: Floats) -> BaseGeometry:
    """The area inside a ring whose longitudes do not jump, and whose edges are straight in degrees.

    A ring that circles a pole ends a whole turn from where it began.
    """
    if turns := round((ring[-1, 0] - ring[0, 0]) / 360):
        ring = np.column_stack([_on_binary_grid(ring[:, 0]), ring[:, 1]])
        # The pole inside is the one that leaves the smaller area.
        above = np.sum(np.diff(ring[:, 0]) * np.sin(np.radians(ring[1:, 1]))) * turns
        pole = 90.0 if above > 0 else -90.0
        # Start at the vertex nearest the pole: from there no edge is in the way.
        start = int(np.argmax(ring[:-1, 1] * pole))
        ring = np.vstack([ring[start:-1], ring[: start + 1] + np.array([360 * turns, 0])])
        ring = np.vstack([ring, [ring[-1, 0], pole], [ring[0, 0], pole]])
    return split_at_180(shapely.Polygon(ring)) if len(ring) > 3 else shapely.MultiPolygon()


def mapped_area(
    area: BaseGeometry, to_lonlat: Callable[[Floats, Floats], tuple[Floats, Floats]]
) -> BaseGeometry:
    """Transform polygons from a plane to degrees. Their edges must be short already."""
    pieces = []
    for polygon in shapely.get_parts(polygons_of(area)):
        shell, *holes = (
            polygon_from_ring(*to_lonlat(*shapely.get_coordinates(ring)[:-1].T))
            for ring in shapely.get_rings(polygon)
        )
        pieces.append(shell - shapely.union_all(holes) if holes else shell)
    return polygons_of(shapely.union_all(pieces))


def bounds_area(bounds: Bounds) -> BaseGeometry:
    """The ground within bounds, in two parts if they cross 180."""
    return split_at_180(shapely.box(*bounds))


def split_lines(coords: Floats, part: Ints) -> NDArray[Any]:
    """One MultiLineString for each value of `part`, which counts up from 0 without gaps.

    Each part needs two points or more. A third column of `coords` becomes Z.
    """
    coords, part = densify(coords, part)
    coords = coords.copy()
    coords[:, 0] = np.where(np.abs(coords[:, 0]) > 180, wrap(coords[:, 0]), coords[:, 0])
    same_part = np.diff(part) == 0
    jumps = np.flatnonzero((np.abs(np.diff(coords[:, 0])) > 180) & same_part)
    before, after = coords[jumps], coords[jumps + 1]
    edge = np.copysign(180.0, before[:, 0])
    step = after[:, 0] + 2 * edge - before[:, 0]
    share = np.divide(edge - before[:, 0], step, out=np.zeros(len(jumps)), where=step != 0)
    leaving = before + (after - before) * share[:, None]
    entering = leaving.copy()
    leaving[:, 0], entering[:, 0] = edge, -edge
    at = np.repeat(jumps + 1, 2)
    cuts = np.stack([leaving, entering], axis=1).reshape(-1, coords.shape[1])
    starts = np.insert(np.concatenate([[True], ~same_part]), at, np.tile([False, True], len(jumps)))
    coords, part = np.insert(coords, at, cuts, 0), np.insert(part, at, part[at])
    lines = np.asarray(shapely.linestrings(coords, indices=np.cumsum(starts) - 1))
    owner = part[starts]
    # A vertex exactly on 180 leaves a piece of no length, which is not valid.
    real = shapely.length(lines) > 0
    result = np.full(part[-1] + 1, None, dtype=object)
    if real.any():
        shapely.multilinestrings(lines[real], indices=owner[real], out=result)
    return result


def hex_wkb(geometry: BaseGeometry) -> str | None:
    """A geometry as a provenance stores it; None if it is empty."""
    return None if geometry.is_empty else str(shapely.to_wkb(geometry, hex=True))
