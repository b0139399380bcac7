"""Smooth outlines on the sphere through the four ends of a footprint's axes.

Each quarter is an arc of an ellipse about the crossing of the two axes, in the azimuthal
equidistant plane of the boresight. Neighbouring quarters share a tangent, so the outline is
convex and has no corners however lopsided the four points are. Points of that plane are complex
numbers: radians east, plus i times radians north.
"""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np
import shapely
from numpy.typing import NDArray

from bidr_geo.array_types import Bools, Floats
from bidr_geo.errors import WARNING_FILTERS
from bidr_geo.geometry.antimeridian import polygon_from_ring
from bidr_geo.geometry.sphere import angle, dot, east_and_north, lonlat, unit, wrap

Complex = NDArray[np.complex128]

# Vertices to a quarter. Ten leave the polygon 0.4% smaller than the curve.
_PLAIN, _FINE = 10, 40
_STRAIGHT_ENOUGH_DEGREES = 3.0


@dataclass(frozen=True)
class QuarterArcs:
    """Footprints as four arcs each, in the planes of their boresights.

    Attributes:
        centre: The point that a footprint's arcs are drawn about.
        semi_axes: From `centre` to the four points, in order round the outline. Each arc joins
            two neighbours.
        is_smooth: Whether opposite semi-axes are in line. If not, the outline has corners.
        encloses_ground: Whether the points surround the boresight. If not, there is no outline.
    """

    centre: Complex
    semi_axes: Complex
    is_smooth: Bools
    encloses_ground: Bools

    def __getitem__(self, rows: Bools) -> "QuarterArcs":
        return QuarterArcs(*(getattr(self, field.name)[rows] for field in fields(self)))


def cross(a: Complex, b: Complex) -> Floats:
    """The cross product of vectors in a plane."""
    return (a.conj() * b).imag


def _surround_origin(ends: Complex) -> Bools:
    """Whether the four points go once round the origin, each less than a half turn on."""
    turns = cross(ends, np.roll(ends, -1, axis=1))
    return np.asarray((turns > 0).all(axis=1) | (turns < 0).all(axis=1))


def _axes_crossing(ends: Complex) -> tuple[Complex, Bools]:
    """Where the two axes cross, and whether arcs about that point enclose the boresight."""
    first, second = ends[:, 2] - ends[:, 0], ends[:, 3] - ends[:, 1]
    with np.errstate(divide="ignore", invalid="ignore"):
        share = cross(ends[:, 1] - ends[:, 0], second) / cross(first, second)
        crossing = ends[:, 0] + first * share
        semi_axes = ends - crossing[:, None]
        # The boresight in each quarter's own coordinates, where the arc is the unit circle.
        following, boresight = np.roll(semi_axes, -1, axis=1), -crossing[:, None]
        along = cross(boresight, following) / cross(semi_axes, following)
        across = cross(semi_axes, boresight) / cross(semi_axes, following)
        holds = ((along > -1e-9) & (across > -1e-9) & (np.hypot(along, across) < 0.98)).any(axis=1)
        return crossing, _surround_origin(semi_axes) & holds


def quarter_arcs(boresights: Floats, points: Floats) -> QuarterArcs:
    """The arcs through each burst's points 1 to 4. All positions are unit vectors."""
    points = points[:, [0, 2, 1, 3]]
    east, north = east_and_north(boresights)
    about = boresights[:, None]
    heading = unit(points - about * dot(points, about)[..., None])
    bearing = dot(heading, east[:, None]) + 1j * dot(heading, north[:, None])
    ends = np.asarray(angle(points, about) * bearing, np.complex128)
    # Exterior rings run counter-clockwise.
    clockwise = cross(ends[:, 2] - ends[:, 0], ends[:, 3] - ends[:, 1]) < 0
    ends[clockwise] = ends[clockwise, ::-1]
    crossing, is_smooth = _axes_crossing(ends)
    # Otherwise draw about the boresight: corners, but still a simple ring that holds it.
    centre = np.where(is_smooth, crossing, 0)
    encloses_ground = is_smooth | _surround_origin(ends)
    return QuarterArcs(centre, ends - centre[:, None], is_smooth, encloses_ground)


def _rings(
    boresights: Floats, centre: Complex, semi_axes: Complex, steps: int
) -> tuple[Floats, Floats]:
    """The longitudes and latitudes of `steps` vertices along each arc."""
    turn = np.arange(steps) * (np.pi / 2 / steps)
    starts = semi_axes[:, :, None]
    plane = starts * np.cos(turn) + np.roll(starts, -1, axis=1) * np.sin(turn)
    plane = plane.reshape(len(centre), 4 * steps) + centre[:, None]
    reach = np.abs(plane)
    plane *= np.sinc(reach / np.pi)
    frame = np.stack([*east_and_north(boresights), boresights], axis=1)
    return lonlat(np.stack([plane.real, plane.imag, np.cos(reach)], axis=-1) @ frame)


def outlines(boresights: Floats, points: Floats) -> NDArray[Any]:
    """A MultiPolygon for each boresight and its points 1 to 4; None where they enclose nothing."""
    arcs = quarter_arcs(boresights, points)
    result = np.full(len(boresights), None, dtype=object)
    todo = np.flatnonzero(arcs.encloses_ground)
    for steps in (_PLAIN, _FINE):
        lon, lat = _rings(boresights[todo], arcs.centre[todo], arcs.semi_axes[todo], steps)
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
