"""Where to take the many samples whose mean is a pixel of a coarser output."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from bidr_geo.array_types import Bools, Floats
from bidr_geo.projection.grid import Grid
from bidr_geo.projection.valid_extent import RowSpans
from bidr_geo.raster.bands import Values
from bidr_geo.raster.resample.lattices import PerPixel, cells_with_data, interpolation_error
from bidr_geo.raster.resample.source_coordinates import SourceCoordinates, window_span
from bidr_geo.raster.tiles.windows import TileWindow

# In source pixels. An average's samples are further apart than this by an order of magnitude.
_TOLERANCE = 0.05


def samples_per_pixel(nodes: Floats, pixels: tuple[float, float], ratio: int) -> PerPixel:
    """The fewest samples down and across a pixel that miss no source pixel.

    `nodes` holds source rows, then columns, on lattices that are `pixels` apart in the output.
    """
    counts = []
    for axis, apart in zip((-2, -1), pixels, strict=True):
        with np.errstate(invalid="ignore"):
            crossed = np.abs(np.diff(nodes, axis=axis)).sum(axis=0).max() / apart
        # Beside a seam or off the map, the steps mean nothing.
        counts.append(max(math.ceil(np.fmin(crossed - 1e-3, 2 * ratio)), 2))
    return counts[0], counts[1]


@dataclass(frozen=True)
class SupersampleCells:
    """A window cut into squares of `side` pixels, of which only those `near` data are sampled."""

    window: TileWindow
    side: int
    near: Bools
    # Source row and column, for each near cell, of its 2 x 2 corners.
    corners: Floats

    @classmethod
    def of(cls, grid: Grid, window: TileWindow, spans: RowSpans) -> "SupersampleCells | None":
        """The window's cells; None if they would be too small to pay, or too curved."""
        source = spans.grid
        side = 2 ** math.floor(math.log2(3 * grid.ppd / math.sqrt(source.ppd)))
        if side < 4 or min(window.shape) < 2 * side:
            return None
        rows, cols = (np.arange(0.0, size + side, side) for size in window.shape)
        nodes = np.array(source.to_pixel(*grid.to_lonlat(window.top + rows, window.left + cols)))
        if not interpolation_error(nodes) <= _TOLERANCE:
            return None
        corners = sliding_window_view(nodes, (2, 2), axis=(1, 2))
        near = cells_with_data(nodes, spans)
        return cls(window, side, near, corners[:, near])

    def source_coordinates(self, spans: RowSpans, per_pixel: PerPixel) -> SourceCoordinates:
        """The samples of the near cells, stacked one cell above the other."""
        source, counts = spans.grid, [self.side * count for count in per_pixel]
        shares = ((np.arange(count, dtype=np.float32) + 0.5) / count for count in counts)
        down, across = (np.stack([1 - share, share]) for share in shares)
        windows, positions = [], []
        for corners, limit in zip(self.corners, (source.rows, source.cols), strict=True):
            low, high = float(corners.min()), float(corners.max())
            first, size = window_span(min(max(low, 0), limit), min(max(high, 0), limit), limit)
            # Cell by cell: for one large product, BLAS would start threads that fight with ours.
            filled = down.T @ ((corners - first).astype(np.float32) @ across)
            if low < first + 1 or high > first + size - 1:
                np.clip(filled, 0, size - 1, out=filled)
            windows.append((first, size))
            positions.append(filled.reshape(-1, counts[1]))
        (top, height), (left, width) = windows
        return SourceCoordinates(source, top, left, height, width, positions[0], positions[1])

    def placed(self, stacked: Values) -> Values:
        """From one value for each pixel of the near cells to the whole window."""
        (down, across), side = self.near.shape, self.side
        whole = np.full((down, side, across, side), np.nan, np.float32)
        whole.swapaxes(1, 2)[self.near] = stacked.reshape(-1, side, side)
        return whole.reshape(down * side, -1)[: self.window.height, : self.window.width]
