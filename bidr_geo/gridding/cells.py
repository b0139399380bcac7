"""The weighted mean, count and spread of scattered measurements, one output tile at a time.

A measurement always counts in the cell that holds its position. A burst also counts in every
other cell whose centre is inside its footprint. Its weight is the beam's gain there, divided by
the footprint's area. All of this is worked out with unit vectors, so neither the poles nor
longitude 180 is a special case.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from bidr_geo.array_types import Bools, Floats, Ints
from bidr_geo.geometry.sphere import length, lonlat, vectors
from bidr_geo.gridding.beam_patterns import NOWHERE, Singles, gains, may_cover
from bidr_geo.gridding.scratch_store import Cap, MeasurementStore, Rows
from bidr_geo.projection.grid import Grid
from bidr_geo.raster.bands import Values
from bidr_geo.raster.tiles.windows import TileWindow

# Pairs of a footprint and a cell that are worked on at once: their arrays then stay in the cache.
_PAIRS = 1 << 15
# A tile is cut into ever smaller blocks, until that would save fewer pairs than it costs.
_BLOCK_SIDES, _FEW_PAIRS, _MOSTLY_COVERED = (128, 32, 8), 1 << 16, 0.7
# More than single precision loses in a unit vector.
_ROUNDING = 1e-6
# In degrees. A position on a cell's edge goes east or south, whichever way it was rounded.
_NUDGE = 1e-9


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


def _cells_of(grid: Grid, tile: TileWindow, positions: Floats) -> tuple[Ints, Ints]:
    """The row and column that hold each unit vector, from a tile's corner; negative if none."""
    lon, lat = lonlat(positions)
    pixels = np.stack(grid.to_pixel(lon + _NUDGE, np.maximum(lat - _NUDGE, _NUDGE - 90)))
    is_on = ((pixels >= 0) & (pixels < [[grid.height], [grid.width]])).all(axis=0)
    row, col = np.where(is_on, pixels, -1).astype(np.intp)
    return row - tile.top, col - tile.left


def _in_window(window: TileWindow, row: Ints, col: Ints) -> tuple[Bools, Ints]:
    """Which cells are in a window, and the flat index there of those that are."""
    row, col = row - window.top, col - window.left
    is_in = (row >= 0) & (row < window.height) & (col >= 0) & (col < window.width)
    return is_in, row[is_in] * window.width + col[is_in]


def window_cap(grid: Grid, window: TileWindow) -> Cap:
    """A cap that holds all the ground of a window."""
    nodes = vectors(*window.lattice(grid))
    step = length(np.diff(nodes, axis=0)).max() + length(np.diff(nodes, axis=1)).max()
    # The step is NaN where the window runs off the map.
    return Cap.around(nodes.reshape(-1, 3), step) if step < 1 else Cap.everything()


def _balls(centres: Singles, side: int) -> Singles:
    """For each block of that side, a ball that holds its cells: x, y, z, 1 and the radius."""
    rows, cols = (np.arange(0, size, side) for size in centres.shape[1:])

    def of_blocks(extreme: np.ufunc, values: Singles) -> Singles:
        return np.asarray(extreme.reduceat(extreme.reduceat(values, rows, -2), cols, -1))

    middles = (of_blocks(np.fmin, centres) + of_blocks(np.fmax, centres)) / 2
    _, height, width = centres.shape
    offsets = centres - middles.repeat(side, 1).repeat(side, 2)[:, :height, :width]
    radii = np.sqrt(of_blocks(np.fmax, np.square(offsets).sum(axis=0))) + _ROUNDING
    return np.concatenate([middles, radii[None]])


class _FootprintSpreader:
    """Adds footprints to the cells of one tile, which it splits into blocks to find those near."""

    def __init__(self, grid: Grid, tile: TileWindow, sums: CellSums) -> None:
        self._grid, self._tile, self._sums = grid, tile, sums
        # The cells' centres as x, y, z and 1. They are NaN off the map.
        centres = np.ones((4, *tile.shape), np.float32)
        centres[:3] = np.moveaxis(vectors(*grid.to_lonlat(*tile.samples())), -1, 0)
        self._balls = {side: _balls(centres, side) for side in _BLOCK_SIDES}
        self._centres = np.where(np.isnan(centres[0]), NOWHERE[:, None, None], centres)

    def _blocks(
        self, block: TileWindow, sides: Sequence[int], patterns: Singles, near: Ints
    ) -> Iterator[tuple[TileWindow, Ints]]:
        """Cut a block into parts, each with those of the patterns `near` that may cover it."""
        if not sides or len(near) * block.height * block.width <= _FEW_PAIRS:
            yield block, near
            return
        side = sides[0]
        down, across = (slice(s.start // side, -(-s.stop // side)) for s in block.slices)
        covers = may_cover(
            patterns.take(near, axis=1), self._balls[side][:, down, across].reshape(5, -1)
        )
        if covers.mean() > _MOSTLY_COVERED and block.height * block.width <= _PAIRS:
            yield block, near
            return
        for part, is_near in zip(block.split(side), covers.T, strict=True):
            if is_near.any():
                yield from self._blocks(part, sides[1:], patterns, near[is_near])

    def add(self, rows: Rows) -> None:
        """Spread footprints over the tile, but for the cells that hold their boresights."""
        patterns, terms = rows["pattern"].swapaxes(0, 1).copy(), self._sums.terms(rows)
        home_row, home_col = _cells_of(self._grid, self._tile, rows["position"])
        whole = TileWindow(0, 0, *self._tile.shape)
        for block, near in self._blocks(whole, _BLOCK_SIDES, patterns, np.arange(len(rows))):
            centres = self._centres[:, *block.slices].reshape(4, -1)
            at_once = max(_PAIRS // centres.shape[1], 1)
            for start in range(0, len(near), at_once):
                some = near[start : start + at_once]
                gain = gains(patterns.take(some, axis=1), centres)
                is_home, home = _in_window(block, home_row[some], home_col[some])
                gain[is_home, home] = 0
                sums = terms.take(some, axis=1) @ gain.astype(float)
                self._sums.sums[:, *block.slices] += sums.reshape(3, *block.shape)
                counts = np.ones(len(some), np.float32) @ (gain > 0).astype(np.float32)
                self._sums.counts[block.slices] += counts.reshape(block.shape)


def render_tile(
    store: MeasurementStore, grid: Grid, tile: TileWindow, angle: AngleRange | None
) -> list[Values] | None:
    """The mean, count and spread in each cell of a tile; None if no measurement reaches it."""
    cap, sums, spreader = window_cap(grid, tile), CellSums(tile.shape, angle), None
    whole = TileWindow(0, 0, *tile.shape)
    for rows in store.points.near(cap):
        is_in, cells = _in_window(whole, *_cells_of(grid, tile, rows["position"]))
        np.add.at(sums.counts.reshape(-1), cells, 1.0)
        for total, terms in zip(sums.sums, sums.terms(rows), strict=True):
            np.add.at(total.reshape(-1), cells, terms[is_in])
    for rows in store.footprints.near(cap):
        spreader = spreader or _FootprintSpreader(grid, tile, sums)
        spreader.add(rows)
    return sums.bands() if sums.counts.any() else None
