"""Which source pixel lies under each sample of a block of the output.

PROJ places a coarse lattice of samples, and the rest are interpolated. The lattice is refined
until its own curvature shows the error to be small, so seams and poles need no special case.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from bidr_geo.array_types import Floats
from bidr_geo.projection.grid import Grid
from bidr_geo.projection.oblique import ObliqueGrid
from bidr_geo.projection.valid_extent import RowSpans
from bidr_geo.raster.bands import Values
from bidr_geo.raster.reader import PixelReader
from bidr_geo.raster.windows import TileWindow

# In source pixels, along each axis: under 0.02 in all, with room for the estimate's own error.
_TOLERANCE = 0.01
_FIRST_NODES = 13
# A window's edge reads as missing, and bilinear samples reach one pixel further.
_MARGIN = 3


@dataclass(frozen=True, eq=False)
class SourceCoordinates:
    """Positions in a window of `grid`, whole at pixel edges. Any off the image are on its edge."""

    grid: ObliqueGrid
    top: int
    left: int
    height: int
    width: int
    rows: Values
    cols: Values
    _windows: dict[PixelReader, NDArray[Any]] = field(default_factory=dict)
    _memo: dict[object, Any] = field(default_factory=dict)

    @classmethod
    def at(cls, grid: ObliqueGrid, rows: Floats, cols: Floats) -> "SourceCoordinates | None":
        inside = grid.contains(rows, cols)
        if not inside.any():
            return None
        top, height = window_span(rows[inside], grid.rows)
        left, width = window_span(cols[inside], grid.cols)
        down, across = np.where(inside, rows - top, 0), np.where(inside, cols - left, 0)
        return cls(grid, top, left, height, width, down.astype("f4"), across.astype("f4"))

    def shifted(self, down: float, across: float) -> "SourceCoordinates":
        rows = np.clip(self.rows + np.float32(down), 0, self.height - 1)
        cols = np.clip(self.cols + np.float32(across), 0, self.width - 1)
        return replace(self, rows=rows, cols=cols, _memo={})

    def cached(self, key: object, make: Callable[[], Any]) -> Any:
        if key not in self._memo:
            self._memo[key] = make()
        return self._memo[key]

    @cached_property
    def _index(self) -> NDArray[np.intp]:
        index = self.rows.astype(np.int32)
        index *= self.width
        index += self.cols.astype(np.int32)
        return index.astype(np.intp)

    def absolute(self, where: Any = ...) -> tuple[Floats, Floats]:
        return self.rows[where].astype(float) + self.top, self.cols[where].astype(float) + self.left

    def values(self, pixels: PixelReader) -> Values:
        """The working value of the pixel under each position."""
        values: Values = self.cached(pixels, lambda: self._values(pixels))
        return values

    def _values(self, pixels: PixelReader) -> Values:
        if pixels.grid == self.grid:
            return pixels.to_linear(self.stored(pixels))
        # A backplane of another resolution.
        places = self.grid.to_lonlat(*self.absolute())
        other = SourceCoordinates.at(pixels.grid, *pixels.grid.to_pixel(*places))
        return other.values(pixels) if other else np.full(self.rows.shape, np.nan, np.float32)

    def stored(self, pixels: PixelReader) -> NDArray[Any]:
        """The stored value of the pixel under each position, for an image on this grid."""
        if pixels not in self._windows:
            self._windows[pixels] = pixels.read_padded(self.top, self.left, self.height, self.width)
        # No index is out of range, and this mode is the quickest.
        return self._windows[pixels].take(self._index, mode="wrap")


def window_span(positions: Floats, size: int) -> tuple[int, int]:
    first = max(math.floor(positions.min()) - _MARGIN, -1)
    return first, min(math.floor(positions.max()) + _MARGIN, size) + 1 - first


def interpolation_error(nodes: Floats) -> float:
    return float(sum(np.abs(np.diff(nodes, 2, axis=axis)).max() for axis in (0, 1)) / 8)


def _stretch(nodes: Values, count: int) -> Values:
    """Interpolate along the first axis, from end node to end node."""
    position = np.linspace(0, len(nodes) - 1, count)
    cell = np.minimum(position.astype(np.intp), len(nodes) - 2)
    result: Values = np.diff(nodes, axis=0)[cell]
    result *= (position - cell).astype(np.float32)[:, None]
    result += nodes[cell]
    return result


def _filled_in(nodes: Floats, size: int, shape: tuple[int, int]) -> Values:
    across = np.ascontiguousarray(_stretch(nodes.astype(np.float32).T, shape[1]).T)
    positions = _stretch(across, shape[0])
    if nodes.min() < 1 or nodes.max() > size - 1:
        np.clip(positions, 0, size - 1, out=positions)
    return positions


def source_coordinates(
    grid: Grid, rows: Floats, cols: Floats, spans: RowSpans
) -> SourceCoordinates | None:
    """For evenly spaced `rows` and `cols` of `grid`. None if they miss the swath's data."""
    source = spans.grid
    if grid.native == source:
        return SourceCoordinates.at(source, *np.meshgrid(rows, cols, indexing="ij"))
    count = _FIRST_NODES
    while count * 2 <= min(len(rows), len(cols)):
        lattice = np.linspace(rows[0], rows[-1], count), np.linspace(cols[0], cols[-1], count)
        down, across = source.to_pixel(*grid.to_lonlat(*lattice))
        with np.errstate(invalid="ignore"):
            error = interpolation_error(down), interpolation_error(across)
        if not math.isfinite(sum(error)):
            break
        if max(error) > _TOLERANCE:
            count = math.ceil(count * math.sqrt(max(error) / _TOLERANCE) * 1.1)
            continue
        (top, height), (left, width) = (
            window_span(down, source.rows),
            window_span(across, source.cols),
        )
        if min(height, width) < 3 or not spans.touches(top, top + height, left, left + width):
            return None
        shape = len(rows), len(cols)
        filled = _filled_in(down - top, height, shape), _filled_in(across - left, width, shape)
        return SourceCoordinates(source, top, left, height, width, *filled)
    return SourceCoordinates.at(source, *source.to_pixel(*grid.to_lonlat(rows, cols)))


# In source pixels. An average's samples are further apart than this by an order of magnitude.
_CELL_TOLERANCE = 0.05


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
class SupersampleCells:
    """Squares of `side` pixels. Their samples are stacked one above the other."""

    window: TileWindow
    side: int
    near: NDArray[np.bool_]
    # Source row and column, for each near cell, of its 2 x 2 corners.
    corners: Floats

    @classmethod
    def of(cls, grid: Grid, window: TileWindow, spans: RowSpans) -> "SupersampleCells | None":
        """None where cells would be too small to pay, or too curved to interpolate across."""
        source = spans.grid
        side = 2 ** math.floor(math.log2(3 * grid.ppd / math.sqrt(source.ppd)))
        if side < 4 or min(window.shape) < 2 * side:
            return None
        rows, cols = (np.arange(0.0, size + side, side) for size in window.shape)
        nodes = np.array(source.to_pixel(*grid.to_lonlat(window.top + rows, window.left + cols)))
        if not np.isfinite(nodes).all() or max(map(interpolation_error, nodes)) > _CELL_TOLERANCE:
            return None
        corners = sliding_window_view(nodes, (2, 2), axis=(1, 2))
        near = spans.may_touch(*corners.reshape(*corners.shape[:3], 4))
        return cls(window, side, near, corners[:, near])

    def source_coordinates(self, spans: RowSpans, per_pixel: tuple[int, int]) -> SourceCoordinates:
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
        return SourceCoordinates(source, top, left, height, width, positions[0], positions[1])

    def placed(self, stacked: Values) -> Values:
        """From one value for each pixel of the near cells to the whole block."""
        (down, across), side = self.near.shape, self.side
        whole = np.full((down, side, across, side), np.nan, np.float32)
        whole.swapaxes(1, 2)[self.near] = stacked.reshape(-1, side, side)
        return whole.reshape(down * side, -1)[: self.window.height, : self.window.width]
