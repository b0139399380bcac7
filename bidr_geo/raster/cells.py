"""Looking up only the cells of a block that are near data.

An average takes dozens of samples a pixel, and most of a block that a swath crosses is empty.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from bidr_geo.projection.grid import Grid
from bidr_geo.projection.spans import Spans
from bidr_geo.projection.sphere import Floats
from bidr_geo.raster.bands import Values
from bidr_geo.raster.blocks import Block
from bidr_geo.raster.lookup import Lookup, interpolation_error, window_span

# In source pixels. An average's samples are further apart than this by an order of magnitude.
_TOLERANCE = 0.05


def samples_per_pixel(nodes: Floats, pixels: tuple[float, float], ratio: int) -> tuple[int, int]:
    """Down and across: the fewest that miss no source pixel.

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
class Cells:
    """Squares of `side` pixels. Their samples are stacked one above the other."""

    block: Block
    side: int
    near: NDArray[np.bool_]
    # Source row and column, for each near cell, of its 2 x 2 corners.
    corners: Floats

    @classmethod
    def of(cls, grid: Grid, block: Block, spans: Spans) -> "Cells | None":
        """None where cells would be too small to pay, or too curved to interpolate across."""
        source = spans.grid
        side = 2 ** math.floor(math.log2(3 * grid.ppd / math.sqrt(source.ppd)))
        if side < 4 or min(block.shape) < 2 * side:
            return None
        rows, cols = (np.arange(0.0, size + side, side) for size in block.shape)
        nodes = np.array(source.to_pixel(*grid.to_lonlat(block.top + rows, block.left + cols)))
        if not np.isfinite(nodes).all() or max(map(interpolation_error, nodes)) > _TOLERANCE:
            return None
        corners = sliding_window_view(nodes, (2, 2), axis=(1, 2))
        near = spans.may_touch(*corners.reshape(*corners.shape[:3], 4))
        return cls(block, side, near, corners[:, near])

    def look_up(self, spans: Spans, per_pixel: tuple[int, int]) -> Lookup:
        source, counts = spans.grid, [self.side * count for count in per_pixel]
        shares = ((np.arange(count, dtype=np.float32) + 0.5) / count for count in counts)
        down, across = (np.stack([1 - share, share]) for share in shares)
        windows, positions = [], []
        for corners, limit in zip(self.corners, (source.rows, source.cols), strict=True):
            first, size = window_span(np.clip(corners, 0, limit), limit)
            # Cell by cell: for one large product, BLAS would start threads that fight with ours.
            filled = down.T @ ((corners - first).astype(np.float32) @ across)
            if corners.min() < first + 1 or corners.max() > first + size - 1:
                np.clip(filled, 0, size - 1, out=filled)
            windows.append((first, size))
            positions.append(filled.reshape(-1, counts[1]))
        (top, height), (left, width) = windows
        return Lookup(source, top, left, height, width, positions[0], positions[1])

    def placed(self, stacked: Values) -> Values:
        """From one value for each pixel of the near cells to the whole block."""
        (down, across), side = self.near.shape, self.side
        whole = np.full((down, side, across, side), np.nan, np.float32)
        whole.swapaxes(1, 2)[self.near] = stacked.reshape(-1, side, side)
        return whole.reshape(down * side, -1)[: self.block.height, : self.block.width]
