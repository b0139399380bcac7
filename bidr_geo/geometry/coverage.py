"""A coarse outline that covers any number of features, for catalogs."""

from typing import Any

import numpy as np
import shapely
from numpy.typing import NDArray
from shapely.geometry.base import BaseGeometry

from bidr_geo.array_types import Bools, Floats
from bidr_geo.geometry.antimeridian import polygons_of

_WORLD = shapely.box(-180, -90, 180, 90)
_MOST_VERTICES, _MOST_RUNS = 200, 1000
# Bounds the memory that a batch of long lines takes when it is cut into steps.
_MOST_STEPS = 200_000


class Coverage:
    """Marks the cells of a global grid that features reach, so its size is fixed."""

    def __init__(self, cell_degrees: float = 0.5) -> None:
        self._size = cell_degrees
        # Each box adds +1 and -1 at its corners; summing along both axes fills it in.
        self._corners = np.zeros([round(span / cell_degrees) + 1 for span in (180, 360)], np.int32)

    def add(self, shapes: NDArray[Any]) -> None:
        """Take in geometries of one type, in degrees from -180 to 180. None is passed over."""
        boxes = _boxes(shapes[~shapely.is_missing(shapes)], self._size)
        self.add_boxes(boxes.compress(~np.isnan(boxes[:, 0]), axis=0))

    def add_boxes(self, boxes: Floats) -> None:
        """Take in rows of west, south, east and north, none of which crosses 180."""
        last_row, last_column = np.subtract(self._corners.shape, 2)
        cells = np.floor(np.add(boxes, [180, 90, 180, 90]) / self._size)
        west, south, east, north = np.clip(cells, 0, [last_column, last_row] * 2).astype(int).T
        for row, column, sign in (
            (south, west, 1),
            (south, east + 1, -1),
            (north + 1, west, -1),
            (north + 1, east + 1, 1),
        ):
            # numpy adds at flat indices several times quicker than at pairs.
            at = row * self._corners.shape[1] + column
            np.add.at(self._corners.reshape(-1), at, np.int32(sign))

    def cells(self) -> Bools:
        """Which cells are reached. Rows run north from 90 S, and columns east from 180 W."""
        return np.asarray(self._corners.cumsum(axis=0).cumsum(axis=1)[:-1, :-1] > 0)

    def outline(self) -> BaseGeometry:
        """A MultiPolygon of few vertices that covers all that was added. It is cut at 180."""
        outline = cells = _polygons_of_cells(self.cells(), self._size)
        tolerance = self._size
        while shapely.count_coordinates(outline) > _MOST_VERTICES:
            # Widened by more than simplifying can take away.
            wider = cells.buffer(1.1 * tolerance, join_style="mitre").simplify(tolerance)
            if wider.covers(cells):
                outline = wider & _WORLD
            tolerance *= 1.5
        return polygons_of(outline)


def _polygons_of_cells(cells: Bools, size: float) -> BaseGeometry:
    """The ground of the true cells. Scattered ones are merged first, as they are slow to join."""
    while True:
        rows, edges = np.nonzero(np.diff(cells, axis=1, prepend=False, append=False))
        if len(rows) <= 2 * _MOST_RUNS:
            break
        for axis in (0, 1):
            cells = np.logical_or.reduceat(cells, np.arange(0, cells.shape[axis], 2), axis)
        size *= 2
    lon, lat = edges * size - 180, rows[::2] * size - 90
    runs = shapely.box(lon[::2], lat, np.minimum(lon[1::2], 180), np.minimum(lat + size, 90))
    return shapely.simplify(shapely.union_all(runs), 0)


def _boxes(shapes: NDArray[Any], cell_degrees: float) -> Floats:
    """West, south, east and north of boxes that together hold the shapes closely."""
    if len(shapes) and shapely.get_dimensions(shapes[0]) == 1:
        step = max(cell_degrees, float(shapely.length(shapes).sum()) / _MOST_STEPS)
        lines = shapely.get_parts(shapely.segmentize(shapes, step))
        coords, line = shapely.get_coordinates(lines, return_index=True)
        starts, ends = coords[:-1], coords[1:]
        steps = np.hstack([np.minimum(starts, ends), np.maximum(starts, ends)])
        return steps.compress(np.diff(line) == 0, axis=0)
    boxes = shapely.bounds(shapes)
    cut_at_180 = boxes[:, 2] - boxes[:, 0] > 180
    return np.vstack([boxes[~cut_at_180], shapely.bounds(shapely.get_parts(shapes[cut_at_180]))])
