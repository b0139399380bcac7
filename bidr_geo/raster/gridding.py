"""The weighted mean, count and spread of scattered measurements, one output tile at a time.

A measurement always counts in the cell that holds its position. A burst also counts in every
other cell whose centre is inside its footprint. Its weight is the beam's gain there, divided by
the footprint's area. All of this is worked out with unit vectors, so neither the poles nor
longitude 180 is a special case.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from bidr_geo.array_types import Bools, Floats, Ints
from bidr_geo.geometry.beam_patterns import gains
from bidr_geo.geometry.caps import Cap
from bidr_geo.geometry.sphere import length, lonlat, vectors
from bidr_geo.projection.crs import map_projection
from bidr_geo.projection.grid import Grid
from bidr_geo.raster.bands import Values
from bidr_geo.raster.gridding_store import MeasurementStore, Rows
from bidr_geo.raster.windows import TileWindow

# Pairs of a footprint and a cell that are worked on at once: their arrays then stay in the cache.
_PAIRS = 1 << 15
# Smaller blocks than this would save fewer pairs than they cost to sort footprints into.
_SMALLEST_BLOCK = 16
# In pixels. A position on an edge goes to the right or below, whichever way it was rounded.
_EDGE = 1e-7


@dataclass(frozen=True)
class AngleRange:
    """The values of an angle: from `lowest`, for `period` degrees, after which they repeat."""

    lowest: float
    period: float


class CellSums:
    """For each cell of a tile: its count, its total weight, and two weighted sums.

    The sums are of the value and its square, or for an angle of its cosine and sine.
    """

    def __init__(self, shape: tuple[int, int], angle: AngleRange | None) -> None:
        self._angle = angle
        self.counts, self.sums = np.zeros(shape), np.zeros((3, *shape))

    def terms(self, rows: Rows) -> Floats:
        """What each row adds to a cell's weight and its two sums, where the gain is 1."""
        weight, value = rows["weight"], rows["value"]
        if self._angle is None:
            return np.stack([weight, weight * value, weight * value**2])
        turn = value * (2 * np.pi / self._angle.period)
        return np.stack([weight, weight * np.cos(turn), weight * np.sin(turn)])

    def bands(self) -> list[Values]:
        """The weighted mean, the count and the weighted standard deviation; NaN in empty cells."""
        count = np.where(self.counts > 0, self.counts, np.nan)
        first, second = self.sums[1:] / np.where(self.counts > 0, self.sums[0], np.nan)
        if self._angle is None:
            mean, spread = first, np.sqrt(np.maximum(second - first**2, 0))
        else:
            lowest, period = self._angle.lowest, self._angle.period
            scale = period / (2 * np.pi)
            mean = lowest + (np.round(np.arctan2(second, first) * scale, 9) - lowest) % period
            resultant = np.clip(np.hypot(first, second), 1e-300, 1)
            spread = np.sqrt(np.abs(2 * np.log(resultant))) * scale
        spread[self.counts == 1] = 0
        return [band.astype(np.float32) for band in (mean, count, spread)]


def _cells_of(grid: Grid, positions: Floats) -> tuple[Ints, Ints]:
    """The row and column of the cell that holds each unit vector; -1 for those off the grid."""
    projection, inverse = map_projection(grid.crs), ~grid.transform
    x, y = projection.to_map(*lonlat(positions))
    if projection.period is not None:
        left = min(grid.transform.c, grid.transform.c + grid.transform.a * grid.width)
        left -= _EDGE * abs(grid.transform.a)
        x = left + (x - left) % projection.period
    with np.errstate(invalid="ignore"):
        cols, rows = inverse * (x, y)
    shape = np.array([[grid.height], [grid.width]])
    pixels = np.stack([rows, cols])
    is_on = ((pixels >= -_EDGE) & (pixels <= shape + _EDGE)).all(axis=0)
    row, col = np.where(is_on, np.minimum(np.floor(pixels + _EDGE), shape - 1), -1).astype(np.intp)
    return row, col


def _in_window(window: TileWindow, row: Ints, col: Ints) -> tuple[Bools, Ints]:
    """Which cells of the grid are in a window, and the flat index there of those that are."""
    row, col = row - window.top, col - window.left
    is_in = (row >= 0) & (row < window.height) & (col >= 0) & (col < window.width)
    return is_in, row[is_in] * window.width + col[is_in]


def window_cap(grid: Grid, window: TileWindow) -> Cap:
    """A cap that holds all the ground of a window."""
    nodes = vectors(*window.lattice(grid))
    step = length(np.diff(nodes, axis=0)).max() + length(np.diff(nodes, axis=1)).max()
    # The step is NaN where the window runs off the map.
    return Cap.around(nodes.reshape(-1, 3), step) if step < 1 else Cap.everything()


class _FootprintSpreader:
    """Adds footprints to the cells of one tile, which it splits into blocks to find those near."""

    def __init__(self, grid: Grid, tile: TileWindow, sums: CellSums) -> None:
        self._grid, self._tile, self._sums = grid, tile, sums
        self._centres = vectors(*grid.to_lonlat(*tile.samples()))

    def _slices(self, block: TileWindow) -> tuple[slice, slice]:
        top, left = block.top - self._tile.top, block.left - self._tile.left
        return slice(top, top + block.height), slice(left, left + block.width)

    def _blocks(
        self, block: TileWindow, positions: Floats, reach: Floats, near: Ints
    ) -> Iterator[tuple[TileWindow, Ints]]:
        """Small blocks, each with those of the footprints `near` that may cover a cell of it."""
        centres = self._centres[self._slices(block)].reshape(-1, 3)
        centres = centres[~np.isnan(centres[:, 0])]
        if not len(centres):
            return
        near = near[Cap.around(centres).is_reached(positions.take(near, axis=0), reach[near])]
        if not len(near):
            return
        if max(block.shape) <= _SMALLEST_BLOCK or len(near) * len(centres) <= _PAIRS:
            yield block, near
            return
        for quarter in block.quarters(-(-max(block.shape) // 2)):
            yield from self._blocks(quarter, positions, reach, near)

    def add(self, rows: Rows) -> None:
        """Spread footprints over the tile, but for the cells that hold their boresights."""
        positions, reach = rows["position"].copy(), rows["reach"].copy()
        patterns, terms = rows["pattern"].copy(), self._sums.terms(rows)
        home_row, home_col = _cells_of(self._grid, positions)
        for block, near in self._blocks(self._tile, positions, reach, np.arange(len(rows))):
            down, across = self._slices(block)
            centres = self._centres[down, across].reshape(-1, 3).T.astype(np.float32, order="C")
            at_once = max(_PAIRS // centres.shape[1], 1)
            for start in range(0, len(near), at_once):
                some = near[start : start + at_once]
                gain = gains(patterns.take(some), centres)
                is_home, home = _in_window(block, home_row[some], home_col[some])
                gain[is_home, home] = 0
                sums = terms[:, some] @ gain.astype(float)
                self._sums.sums[:, down, across] += sums.reshape(3, *block.shape)
                counts = np.ones(len(some), np.float32) @ np.ceil(gain)
                self._sums.counts[down, across] += counts.reshape(block.shape)


def render_tile(
    store: MeasurementStore, grid: Grid, tile: TileWindow, angle: AngleRange | None
) -> list[Values] | None:
    """The mean, count and spread in each cell of a tile; None if no measurement reaches it."""
    cap, sums, spreader = window_cap(grid, tile), CellSums(tile.shape, angle), None
    for rows in store.points.near(cap):
        is_in, cells = _in_window(tile, *_cells_of(grid, rows["position"]))
        np.add.at(sums.counts.reshape(-1), cells, 1.0)
        for total, terms in zip(sums.sums, sums.terms(rows), strict=True):
            np.add.at(total.reshape(-1), cells, terms[is_in])
    for rows in store.footprints.near(cap):
        spreader = spreader or _FootprintSpreader(grid, tile, sums)
        spreader.add(rows)
    return sums.bands() if sums.counts.any() else None
