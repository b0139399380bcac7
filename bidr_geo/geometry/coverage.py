"""A coarse outline that covers any number of features, for catalogs."""

from typing import Any

import numpy as np
import shapely
from numpy.typing import NDArray
from shapely.geometry.base import BaseGeometry

from bidr_geo.array_types import Floats
from bidr_geo.geometry.antimeridian import polygons_of

_CELL_DEGREES = 0.5
_ROWS, _COLUMNS = round(180 / _CELL_DEGREES), round(360 / _CELL_DEGREES)
_MOST_VERTICES = 200


class Coverage:
    """Marks the cells of a global grid that features reach, so its size is fixed."""

    def __init__(self) -> None:
        # Each box adds +1 and -1 at its corners; summing along both axes fills it in.
        self._corners = np.zeros((_ROWS + 1, _COLUMNS + 1), np.int32)

    def add(self, shapes: NDArray[Any]) -> None:
        """Take in geometries of one type, in degrees from -180 to 180. None is passed over."""
        boxes = _boxes(shapes[~shapely.is_missing(shapes)])
        boxes = boxes[~np.isnan(boxes[:, 0])]
        cells = np.floor(np.add(boxes, [180, 90, 180, 90]) / _CELL_DEGREES)
        west, south, east, north = np.clip(cells, 0, [_COLUMNS - 1, _ROWS - 1] * 2).astype(int).T
        for row, column, sign in (
            (south, west, 1),
            (south, east + 1, -1),
            (north + 1, west, -1),
            (north + 1, east + 1, 1),
        ):
            np.add.at(self._corners, (row, column), np.int32(sign))

    def outline(self) -> BaseGeometry:
        """A MultiPolygon of few vertices that covers all that was added. It is cut at 180."""
        marked = self._corners.cumsum(axis=0).cumsum(axis=1) > 0
        rows, edges = np.nonzero(np.diff(marked, axis=1, prepend=False))
        lon, lat = edges * _CELL_DEGREES - 180, rows[::2] * _CELL_DEGREES - 90
        cells = shapely.union_all(shapely.box(lon[::2], lat, lon[1::2], lat + _CELL_DEGREES))
        outline = cells = shapely.simplify(cells, 0)
        tolerance = _CELL_DEGREES
        while shapely.count_coordinates(outline) > _MOST_VERTICES:
            # Widened by more than simplifying can take away.
            wider = cells.buffer(1.1 * tolerance, join_style="mitre").simplify(tolerance)
            if wider.covers(cells):
                outline = wider & shapely.box(-180, -90, 180, 90)
            tolerance *= 1.5
        return polygons_of(outline)


def _boxes(shapes: NDArray[Any]) -> Floats:
    """West, south, east and north of boxes that together hold the shapes closely."""
    if len(shapes) and shapely.get_dimensions(shapes[0]) == 1:
        lines = shapely.get_parts(shapely.segmentize(shapes, _CELL_DEGREES))
        coords, line = shapely.get_coordinates(lines, return_index=True)
        steps = np.stack([coords[:-1], coords[1:]])[:, np.diff(line) == 0]
        return np.hstack([steps.min(axis=0), steps.max(axis=0)])
    boxes = shapely.bounds(shapes)
    cut_at_180 = boxes[:, 2] - boxes[:, 0] > 180
    return np.vstack([boxes[~cut_at_180], shapely.bounds(shapely.get_parts(shapes[cut_at_180]))])
