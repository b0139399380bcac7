"""The parts of an image that overlap others, averaged down and held in memory."""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from bidr_geo.array_types import Bools, Floats
from bidr_geo.geometry.sphere import lonlat, vectors, wrap
from bidr_geo.products.bidr.reader import BidrReader
from bidr_geo.projection.oblique import ObliqueGrid
from bidr_geo.raster.bands import power_of

# A byte holds a pixel, with 0 for missing. Darker ground is noise, and the archive's bytes clip it.
_FLOOR_DB, _STEP_DB = -20.1, 0.125
_DECIBELS = np.append(np.nan, _FLOOR_DB + _STEP_DB * np.arange(255)).astype(np.float32)
STRIP_LINES = 256


class Frame:
    """Takes unit vectors to an image's rows and columns and back, much quicker than PROJ."""

    def __init__(self, grid: ObliqueGrid) -> None:
        self.grid, self._axes = grid, grid.axes()

    def points(self, rows: Floats, cols: Floats) -> Floats:
        return vectors(*self.grid.oblique(rows, cols)) @ self._axes

    def pixels(self, points: Floats) -> tuple[Floats, Floats]:
        grid, (along, across) = self.grid, lonlat(points @ self._axes.T)
        rows = (wrap(along, grid.middle_lon) - grid.first_lon) * grid.ppd
        return rows, (across - grid.first_lat) * grid.ppd


def _block_means(power: NDArray[np.float32], side: int) -> NDArray[np.uint8]:
    """Squares of `side` pixels as bytes. One that is mostly missing is missing."""
    rows, cols = (size // side for size in power.shape)
    power = power[: rows * side, : cols * side]
    valid = ~np.isnan(power)
    sums = []
    for values in (np.where(valid, power, np.float32(0)), valid.astype(np.float32)):
        lines = values.reshape(rows, side, cols * side).sum(axis=1)
        sums.append(sum(lines[:, at::side] for at in range(side)))
    with np.errstate(all="ignore"):
        decibels = 10 * np.log10(np.maximum(sums[0] / sums[1], 1e-9))
        levels = np.clip(np.rint((decibels - _FLOOR_DB) / _STEP_DB) + 1, 1, 255)
    return np.where(sums[1] > side**2 / 2, levels, 0).astype(np.uint8)


class CoarseImage(Frame):
    """Backscatter in squares of several of the archive's pixels."""

    def __init__(self, fine: ObliqueGrid, side: int, levels: NDArray[np.uint8]) -> None:
        rows, cols = levels.shape
        super().__init__(replace(fine, ppd=fine.ppd / side, rows=rows, cols=cols))
        self._levels = levels
        self._coarser = {1: self}

    @classmethod
    def read(cls, image: BidrReader, ppd: float, wanted: Bools) -> "CoarseImage":
        """Read the strips of `STRIP_LINES` that are `wanted`, at about `ppd` or as archived."""
        side = min(_side_for(image.grid.ppd, ppd), STRIP_LINES)
        # Memory that is never written to is never taken.
        levels = np.zeros((image.shape[0] // side, image.shape[1] // side), np.uint8)
        ends = np.flatnonzero(np.diff(wanted, prepend=False, append=False)) * STRIP_LINES
        # A packed file can only be read from its start, so it is read once.
        for top, bottom in (ends[[0, -1]] if image.data.source.member else ends).reshape(-1, 2):
            rows = range(top, min(bottom, image.shape[0]))
            strips = image.image.strips(image.data, rows, STRIP_LINES)
            for first, stored in zip(rows[::STRIP_LINES], strips, strict=True):
                columns = np.flatnonzero(image.image.valid_columns(stored))
                if wanted[first // STRIP_LINES] and len(columns):
                    left, right = columns[0] // side * side, columns[-1] + side
                    values = image.image.physical(stored[:, left:right])
                    part = _block_means(power_of(values) if image.units == "dB" else values, side)
                    levels[first // side :, left // side :][: len(part), : part.shape[1]] = part
        return cls(image.grid, side, levels)

    def at(self, ppd: float) -> "CoarseImage":
        """The same image at about `ppd`, if that is coarser."""
        side = _side_for(self.grid.ppd, ppd)
        if side not in self._coarser:
            levels = _block_means(power_of(_DECIBELS)[self._levels], side)
            self._coarser[side] = CoarseImage(self.grid, side, levels)
        return self._coarser[side]

    def nearest(self, rows: Floats, cols: Floats) -> Floats:
        """The dB of the pixels at those positions, with NaN where there are none."""
        rows, cols = np.broadcast_arrays(rows, cols)
        inside, found = self.grid.contains(rows, cols), np.full(rows.shape, np.nan)
        found[inside] = _DECIBELS[self._levels[rows[inside].astype(int), cols[inside].astype(int)]]
        return found

    def interpolated(self, points: Floats) -> Floats:
        """The dB at unit vectors, from the four pixels round each; NaN unless all have data."""
        rows, cols = (pixels - 0.5 for pixels in self.pixels(points))
        down, across = rows % 1, cols % 1
        above, below = (
            self.nearest(row, cols) * (1 - across) + self.nearest(row, cols + 1) * across
            for row in (rows, rows + 1)
        )
        return above * (1 - down) + below * down


def _side_for(own_ppd: float, ppd: float) -> int:
    return int(2 ** max(round(math.log2(own_ppd / ppd)), 0))
