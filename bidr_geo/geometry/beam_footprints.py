"""Smooth outlines on the sphere through the four ends of a footprint's axes.

Each quarter is an arc of an ellipse about the crossing of the two axes, in the azimuthal
equidistant plane of the boresight. Neighbouring quarters share a tangent, so the outline is
convex and has no corners however lopsided the four points are.
"""

from typing import Any

import numpy as np
import shapely
from numpy.typing import NDArray

from bidr_geo.array_types import Floats
from bidr_geo.errors import WARNING_FILTERS
from bidr_geo.geometry.antimeridian import polygon_from_ring
from bidr_geo.geometry.sphere import angle, dot, east_and_north, lonlat, unit, wrap

Complex = NDArray[np.complex128]

# Vertices to a quarter. Ten leave the polygon 0.4% smaller than the curve.
_PLAIN, _FINE = 10, 40
_STRAIGHT_ENOUGH_DEGREES = 3.0


def _cross(a: Complex, b: Complex) -> Floats:
    return (a.conj() * b).imag


def _surround(ends: Complex) -> NDArray[np.bool_]:
    """Whether the four points go once round the origin, each less than a half turn on."""
    turns = _cross(ends, np.roll(ends, -1, axis=1))
    return np.asarray((turns > 0).all(axis=1) | (turns < 0).all(axis=1))


def _arc_centre(ends: Complex) -> tuple[Complex, NDArray[np.bool_]]:
    """The point that the quarters are drawn about, and whether there is a usable one."""
    first, second = ends[:, 2] - ends[:, 0], ends[:, 3] - ends[:, 1]
    with np.errstate(divide="ignore", invalid="ignore"):
        share = _cross(ends[:, 1] - ends[:, 0], second) / _cross(first, second)
        crossing = ends[:, 0] + first * share
        spokes = ends - crossing[:, None]
        # The boresight in each quarter's own coordinates, where the arc is the unit circle.
        following, boresight = np.roll(spokes, -1, axis=1), -crossing[:, None]
        along = _cross(boresight, following) / _cross(spokes, following)
        across = _cross(spokes, boresight) / _cross(spokes, following)
        holds = ((along > -1e-9) & (across > -1e-9) & (np.hypot(along, across) < 0.98)).any(axis=1)
        smooth = _surround(spokes) & holds
    # Otherwise draw about the boresight: corners, but still a simple ring that holds it.
    return np.where(smooth, crossing, 0), smooth | _surround(ends)


def _rings(centres: Floats, ends: Complex, hub: Complex, steps: int) -> tuple[Floats, Floats]:
    turn = np.arange(steps) * (np.pi / 2 / steps)
    spokes = (ends - hub[:, None])[:, :, None]
    plane = spokes * np.cos(turn) + np.roll(spokes, -1, axis=1) * np.sin(turn)
    plane = plane.reshape(len(ends), 4 * steps) + hub[:, None]
    reach = np.abs(plane)
    plane *= np.sinc(reach / np.pi)
    frame = np.stack([*east_and_north(centres), centres], axis=1)
    return lonlat(np.stack([plane.real, plane.imag, np.cos(reach)], axis=-1) @ frame)


def outlines(centres: Floats, points: Floats) -> NDArray[Any]:
    """A MultiPolygon for each boresight and its points 1 to 4; None where they enclose nothing."""
    points = points[:, [0, 2, 1, 3]]
    east, north = east_and_north(centres)
    about = centres[:, None]
    heading = unit(points - about * dot(points, about)[..., None])
    bearing = dot(heading, east[:, None]) + 1j * dot(heading, north[:, None])
    ends = np.asarray(angle(points, about) * bearing, np.complex128)
    # Exterior rings run counter-clockwise.
    clockwise = _cross(ends[:, 2] - ends[:, 0], ends[:, 3] - ends[:, 1]) < 0
    ends[clockwise] = ends[clockwise, ::-1]
    hub, usable = _arc_centre(ends)
    result = np.full(len(centres), None, dtype=object)
    todo = np.flatnonzero(usable)
    for steps in (_PLAIN, _FINE):
        lon, lat = _rings(centres[todo], ends[todo], hub[todo], steps)
        strides = np.abs(lon - np.roll(lon, 1, axis=1))
        plain = np.flatnonzero(strides.max(axis=1, initial=0) < _STRAIGHT_ENOUGH_DEGREES)
        polygons = np.asarray(shapely.polygons(np.stack([lon[plain], lat[plain]], axis=-1)))
        with WARNING_FILTERS:
            valid = shapely.is_valid(polygons)
        done = np.zeros(len(todo), bool)
        done[plain[valid]] = True
        result[todo[done]] = shapely.multipolygons(polygons[valid][:, None])
        # Rings that merely cross 180 need cutting, not more vertices.
        to_cut = ~done
        if steps == _PLAIN:
            to_cut &= np.abs(wrap(strides)).max(axis=1, initial=0) < _STRAIGHT_ENOUGH_DEGREES
        for at in np.flatnonzero(to_cut):
            area = polygon_from_ring(lon[at], lat[at])
            result[todo[at]] = None if area.is_empty else shapely.orient_polygons(area)
        todo = todo[~done & ~to_cut]
    return result
