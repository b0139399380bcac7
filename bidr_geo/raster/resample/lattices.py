"""Coarse lattices over windows of the output, whose nodes PROJ places in a source image.

A lattice is refined until its own curvature shows that straight lines between its nodes are good
enough, so seams and poles need no special case.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from bidr_geo.array_types import Bools, Floats
from bidr_geo.projection.grid import Grid
from bidr_geo.projection.valid_extent import RowSpans
from bidr_geo.raster.tiles.windows import TileWindow

PerPixel = tuple[int, int]
"""The number of samples down and across each pixel."""

# In source pixels, along each axis: under 0.02 in all, with room for the estimate's own error.
_TOLERANCE = 0.01
_FIRST_NODES = 13
_TILES_AT_ONCE = 24
# A finer lattice takes too much memory to be kept for later.
_MOST_NODES_AHEAD = 40


@dataclass(frozen=True, eq=False)
class Lattice:
    """Evenly spaced nodes, from a window's first sample to its last."""

    # Source rows, then source columns.
    nodes: Floats
    # The least and the greatest of each.
    limits: Sequence[Sequence[float]]
    # The cells, down and across, of the rectangle that holds all data. Both are empty without any.
    near: tuple[range, range]


def interpolation_error(nodes: Floats) -> Floats:
    """The most by which straight lines between nodes miss, by each lattice's curvature.

    `nodes` are source rows, then source columns. The error is not finite where a node is not.
    """
    with np.errstate(invalid="ignore"):
        down, across = (np.abs(np.diff(nodes, 2, axis)).max(axis=(-2, -1)) for axis in (-2, -1))
    return np.asarray((down + across).max(axis=0) / 8)


def cells_with_data(nodes: Floats, spans: RowSpans) -> Bools:
    """Which cells of each lattice may hold data. `nodes` are source rows, then source columns."""
    ends = np.s_[:-1], np.s_[1:]
    corners = np.array([nodes[..., down, across] for down in ends for across in ends])
    return spans.may_touch(corners.min(axis=0), corners.max(axis=0))


def _marked(cells: Bools, axis: int) -> list[range]:
    """For each lattice, the range from the first to the last line along `axis` with a true cell."""
    lines = np.asarray(cells.any(axis=axis))
    stops = np.where(lines.any(axis=1), lines.shape[1] - lines[:, ::-1].argmax(axis=1), 0)
    return list(map(range, lines.argmax(axis=1).tolist(), stops.tolist()))


def _lattices(nodes: Floats, spans: RowSpans) -> Iterator[Lattice]:
    """From an array whose axes are coordinate, window, row and column."""
    near, by_window = cells_with_data(nodes, spans), nodes.swapaxes(0, 1)
    limits = np.stack([by_window.min(axis=(2, 3)), by_window.max(axis=(2, 3))], axis=-1).tolist()
    return map(Lattice, by_window, limits, zip(_marked(near, 2), _marked(near, 1), strict=True))


class Lattices:
    """Fits lattices to windows of `grid`, in the image whose data are `spans`. Threads share it.

    `tiles` are the windows that are likely to be asked for, in order. Those are fitted several at
    a time, since for one alone the calls to numpy cost more than its arithmetic.
    """

    def __init__(self, grid: Grid, spans: RowSpans, tiles: Sequence[TileWindow]) -> None:
        self.grid, self.spans, self._tiles = grid, spans, tiles
        self._order = {tile: at for at, tile in enumerate(tiles)}
        self._ahead: dict[TileWindow, Lattice] = {}
        self._next = 0

    def over(self, window: TileWindow, per_pixel: PerPixel) -> Lattice | None:
        """The window's lattice; None if it is too small to need one, or too curved."""
        # Without a lock: at worst, two threads fit the same lattice.
        if per_pixel == (1, 1):
            if (at := self._order.get(window, -1)) >= self._next:
                self._next = at + _TILES_AT_ONCE
                tiles = self._tiles[at : at + _TILES_AT_ONCE]
                self._ahead = self._fitted(tiles, per_pixel, _MOST_NODES_AHEAD)
            if lattice := self._ahead.pop(window, None):
                return lattice
        return self._fitted([window], per_pixel, math.inf).get(window)

    def _nodes(self, windows: Sequence[TileWindow], per_pixel: PerPixel, count: int) -> Floats:
        """Lattices of `count` nodes a side. The axes are coordinate, window, row and column."""
        corners = np.array([(w.top, w.left) for w in windows])
        samples = np.array([w.shape for w in windows]) * per_pixel
        first, last = (corners + (nth + 0.5) / np.array(per_pixel) for nth in (0, samples - 1))
        rows, cols = np.linspace(first, last, count).T
        return np.array(self.spans.grid.to_pixel(*self.grid.to_lonlat(rows, cols)))

    def _fitted(
        self, windows: Sequence[TileWindow], per_pixel: PerPixel, most_nodes: float
    ) -> dict[TileWindow, Lattice]:
        """The lattices of those windows that need no more than `most_nodes` a side."""
        fitted: dict[TileWindow, Lattice] = {}
        waiting = defaultdict(list, {_FIRST_NODES: list(windows)})
        while waiting and (count := min(waiting)) <= most_nodes:
            group = [
                w
                for w in waiting.pop(count)
                if 2 * count <= min(w.height * per_pixel[0], w.width * per_pixel[1])
            ]
            if not group:
                continue
            nodes, good = self._nodes(group, per_pixel, count), []
            for at, error in enumerate(interpolation_error(nodes).tolist()):
                if error <= _TOLERANCE:
                    good.append(at)
                elif math.isfinite(error):
                    finer = math.ceil(count * math.sqrt(error / _TOLERANCE) * 1.1)
                    waiting[finer].append(group[at])
            if good:
                lattices = _lattices(nodes[:, good], self.spans)
                fitted.update(zip([group[at] for at in good], lattices, strict=True))
        return fitted
