"""Measuring a segment's outline against the ground that was searched for."""

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry

from bidr_geo.array_types import Floats
from bidr_geo.geometry.antimeridian import polygons_of
from bidr_geo.geometry.sphere import vectors

_AREA_STEP_DEGREES = 0.1
_POINTS_AT_ONCE = 512


def share_covered(ground: BaseGeometry, outline: BaseGeometry) -> float:
    """The share of `ground`, an area or a point, that `outline` covers, as on the sphere."""
    if not ground.intersects(outline):
        return 0
    if isinstance(ground, shapely.Point):
        return 1
    return min(_true_area(polygons_of(ground & outline)) / _true_area(ground), 1)


def _true_area(area: BaseGeometry) -> float:
    """The area in a projection that keeps areas: longitude against the sine of latitude."""
    return shapely.transform(
        shapely.segmentize(area, _AREA_STEP_DEGREES),
        lambda lonlat: np.column_stack([lonlat[:, 0], np.sin(np.radians(lonlat[:, 1]))]),
    ).area


def gap_radians(first: BaseGeometry, second: BaseGeometry, step_degrees: float) -> float:
    """The shortest arc between two shapes that do not meet, to about `step_degrees`."""
    points, others = _edge_points(first, step_degrees), _edge_points(second, step_degrees)
    starts = range(0, len(points), _POINTS_AT_ONCE)
    cosine = max((points[at : at + _POINTS_AT_ONCE] @ others.T).max() for at in starts)
    return float(np.arccos(np.clip(cosine, -1, 1)))


def _edge_points(shape: BaseGeometry, step_degrees: float) -> Floats:
    return vectors(*shapely.get_coordinates(shapely.segmentize(shape, step_degrees)).T)
