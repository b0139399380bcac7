"""Where a swath's data lie: for each row, the span from its first valid pixel to its last."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from bidr_geo.array_types import Floats, Ints
from bidr_geo.geometry.sphere import vectors
from bidr_geo.projection.oblique import ObliqueGrid


@dataclass(frozen=True, eq=False)
class RowSpans:
    """For each row of `grid`, the first column with data and the one after the last."""

    grid: ObliqueGrid
    # Rows without data have start == grid.cols and stop == 0.
    start: Ints
    stop: Ints

    @classmethod
    def whole(cls, grid: ObliqueGrid) -> "RowSpans":
        """The spans of an image with no missing pixel."""
        return cls(grid, np.zeros(grid.rows, np.intp), np.full(grid.rows, grid.cols))

    @classmethod
    def union(cls, same_grid: Sequence["RowSpans"]) -> "RowSpans":
        """The spans that hold all of several planes' data."""
        if len(same_grid) == 1:
            return same_grid[0]
        start = np.min([spans.start for spans in same_grid], axis=0)
        return cls(same_grid[0].grid, start, np.max([spans.stop for spans in same_grid], axis=0))

    @property
    def is_empty(self) -> bool:
        return not self.stop.any()

    @property
    def _step(self) -> int:
        """Pixels between samples of an edge; over so short an arc a map's curvature is nil."""
        return max(1, int(self.grid.ppd / 32))

    @property
    def spacing_degrees(self) -> float:
        """The greatest distance between neighbouring points of `edge`."""
        return self._step / self.grid.ppd

    def contains(self, lon: Floats, lat: Floats) -> NDArray[np.bool_]:
        """Whether each place lies within its row's span."""
        rows, cols = self.grid.to_pixel(lon, lat)
        inside = self.grid.contains(rows, cols)
        row = np.where(inside, rows, 0).astype(np.intp)
        return inside & (cols >= self.start[row]) & (cols < self.stop[row])

    def may_touch(self, low: Floats, high: Floats) -> NDArray[np.bool_]:
        """Whether boxes may hold data. `low` and `high` are their rows, then their columns."""
        top, bottom = low[0] - 1, high[0] + 1
        cuts = np.stack([top, bottom], axis=-1).clip(0, self.grid.rows - 1).astype(np.intp)
        # Cut to the rows in question, since reduceat runs on to the end of an array.
        starts, stops = (edge[: cuts.max() + 1] for edge in (self.start, self.stop))
        start, stop = (
            extreme(
                extreme.reduceat(edge, cuts.ravel())[::2].reshape(top.shape), edge[cuts[..., 1]]
            )
            for extreme, edge in ((np.minimum, starts), (np.maximum, stops))
        )
        beside = (high[1] + 1 > start) & (low[1] - 1 < stop)
        return np.asarray(beside & (bottom > 0) & (top < self.grid.rows))

    @cached_property
    def edge(self) -> tuple[Floats, Floats]:
        """Longitudes and latitudes of pixel corners all along the boundary, in no order."""
        start = np.concatenate([[self.grid.cols], self.start, [self.grid.cols]])
        stop = np.concatenate([[0], self.stop, [0]])
        rows, cols = [], []
        for here, there in ((slice(1, None), slice(None, -1)), (slice(None, -1), slice(1, None))):
            # Along each row edge, the parts of one side's span that the other side lacks.
            for low, high in (
                (start[here], np.minimum(stop[here], start[there])),
                (np.maximum(start[here], stop[there]), stop[here]),
            ):
                at = np.flatnonzero(high > low)
                counts = -((low[at] - high[at]) // self._step) + 1
                owner = np.repeat(at, counts)
                nth = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
                rows.append(owner)
                cols.append(np.minimum(low[owner] + nth * self._step, high[owner]))
        sides = np.flatnonzero(self.stop)[:: self._step]
        rows += [sides, sides]
        cols += [self.start[sides], self.stop[sides]]
        return self.grid.to_lonlat(np.concatenate(rows), np.concatenate(cols))

    @cached_property
    def bounding_circles(self) -> tuple[Floats, float]:
        """Centres of circles that together cover the data, and their radius in radians."""
        size = max(4, int(self.grid.ppd / 2))
        tops = np.arange(0, self.grid.rows, size)
        first = np.minimum.reduceat(self.start, tops)[:, None]
        stop = np.maximum.reduceat(self.stop, tops)[:, None]
        lefts = np.arange(0, self.grid.cols, size)
        down, across = np.nonzero((lefts + size > first) & (lefts < stop))
        centres = self.grid.to_lonlat(tops[down] + size / 2, lefts[across] + size / 2)
        return vectors(*centres), math.radians(0.71 * size / self.grid.ppd)
