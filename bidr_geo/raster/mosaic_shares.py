"""How much of a mosaic's ground each swath gives, measured as its tiles are computed."""

import numpy as np
from numpy.typing import NDArray

from bidr_geo.array_types import Floats
from bidr_geo.geometry.sphere import length, vectors
from bidr_geo.projection.grid import Grid
from bidr_geo.raster.output_grid import OutputGrid
from bidr_geo.raster.tiles.rendering import kept_pixels
from bidr_geo.raster.tiles.windows import TileWindow

# A pixel's true area is taken as the same throughout one of this many cells down and across.
_CELLS = 128


def _pixel_areas(grid: Grid) -> Floats:
    """The true area of a pixel at the middle of each cell, to a common factor."""
    rows, cols = ((np.arange(_CELLS) + 0.5) * size / _CELLS for size in (grid.height, grid.width))
    here, below, beside = (
        vectors(*grid.to_lonlat(rows + down, cols + across))
        for down, across in ((0, 0), (0.01, 0), (0, 0.01))
    )
    areas = np.nan_to_num(length(np.cross(below - here, beside - here)))
    # A cell whose middle is off the map may still have data at its edge.
    return np.asarray(np.maximum(areas, 1e-6 * areas.max()) if areas.any() else areas + 1)


class AreaTally:
    """Adds up the ground that is given to each of the numbers 1 to `count`, from any thread."""

    def __init__(self, output_grid: OutputGrid, count: int) -> None:
        self._output_grid, self._count = output_grid, count
        self._pixel_areas = _pixel_areas(output_grid.grid)
        self._parts: list[tuple[int, int, Floats]] = []

    def add(self, window: TileWindow, numbers: NDArray[np.uint16]) -> None:
        """Count a tile's pixels, but for those numbered 0 and those outside the output's region."""
        grid = self._output_grid.grid
        numbers = numbers * kept_pixels(self._output_grid, window)
        down = (window.top + np.arange(window.height)) * _CELLS // grid.height
        across = (window.left + np.arange(window.width)) * _CELLS // grid.width
        # Runs of equal pixels within a cell are counted at once, which is ten times quicker.
        is_start = np.ones(numbers.shape, bool)
        is_start[:, 1:] = (numbers[:, 1:] != numbers[:, :-1]) | (across[1:] != across[:-1])
        starts = np.flatnonzero(is_start)
        rows, cols = np.divmod(starts, window.width)
        areas = np.diff(starts, append=numbers.size) * self._pixel_areas[down[rows], across[cols]]
        sums = np.bincount(numbers[rows, cols], areas, self._count + 1)[1:]
        self._parts.append((window.top, window.left, sums.astype(float)))

    @property
    def areas(self) -> Floats:
        """Each number's ground, in units that only serve for ratios."""
        # In one order whatever the threads did, so that the same mosaic is the same bytes.
        parts = sorted(self._parts, key=lambda part: part[:2])
        return np.asarray(sum((sums for _, _, sums in parts), np.zeros(self._count)))
