"""Which source pixel lies under each sample of a window of the output.

PROJ places a coarse lattice of samples, and the rest are interpolated. The lattice is refined
until its own curvature shows the error to be small, so seams and poles need no special case.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from bidr_geo.array_types import Bools, Floats, Ints
from bidr_geo.projection.grid import Grid
from bidr_geo.projection.oblique import ObliqueGrid
from bidr_geo.projection.valid_extent import RowSpans
from bidr_geo.raster.bands import Pixels, Values, missing_like
from bidr_geo.raster.sources.pixel_windows import PixelReader
from bidr_geo.raster.tiles.windows import TileWindow

# In source pixels, along each axis: under 0.02 in all, with room for the estimate's own error.
_TOLERANCE = 0.01
# For an average, whose samples are further apart than this by an order of magnitude.
_CELL_TOLERANCE = 0.05
_FIRST_NODES = 13
# A window's edge reads as missing, and bilinear samples reach one pixel further.
_MARGIN = 3


@dataclass(frozen=True)
class _Crop:
    """The part of an array of `shape` that may hold data."""

    shape: tuple[int, int]
    where: tuple[slice, slice]


@dataclass(frozen=True, eq=False)
class SourceCoordinates:
    """The positions of an array of samples in a window of an image's `grid`.

    `rows` and `cols` count from the window's corner, and are whole at pixel edges. Positions off
    the image lie on the window's edge. With a `crop`, only that part of the samples is held.
    """

    grid: ObliqueGrid
    top: int
    left: int
    height: int
    width: int
    rows: Values
    cols: Values
    crop: _Crop | None = None
    _windows: dict[PixelReader, NDArray[Any]] = field(default_factory=dict)
    _memo: dict[object, Any] = field(default_factory=dict)

    @classmethod
    def at(cls, grid: ObliqueGrid, rows: Floats, cols: Floats) -> "SourceCoordinates | None":
        """From rows and columns of the whole image; None if all are off it."""
        inside = grid.contains(rows, cols)
        if not inside.any():
            return None
        top, height = _window_span(rows[inside], grid.rows)
        left, width = _window_span(cols[inside], grid.cols)
        down, across = np.where(inside, rows - top, 0), np.where(inside, cols - left, 0)
        return cls(grid, top, left, height, width, down.astype("f4"), across.astype("f4"))

    def shifted(self, down: float, across: float) -> "SourceCoordinates":
        """Every position moved by that many source pixels."""
        rows = np.clip(self.rows + np.float32(down), 0, self.height - 1)
        cols = np.clip(self.cols + np.float32(across), 0, self.width - 1)
        return replace(self, rows=rows, cols=cols, _memo={})

    def cached(self, key: object, make: Callable[[], Any]) -> Any:
        """The result of `make`, which bands that share these positions compute only once."""
        if key not in self._memo:
            self._memo[key] = make()
        return self._memo[key]

    def _flat_index(self) -> Ints:
        index = self.rows.astype(np.int32)
        index *= self.width
        index += self.cols.astype(np.int32)
        return index.astype(np.intp)

    def absolute(self, where: Any = ...) -> tuple[Floats, Floats]:
        """Rows and columns in the whole image."""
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
        index: Ints = self.cached("index", self._flat_index)
        # No index is out of range, and this mode is the quickest.
        return self._windows[pixels].take(index, mode="wrap")

    def placed(self, values: Pixels) -> Pixels:
        """From the values at these positions to all the samples, with no data outside the crop."""
        if self.crop is None or values.shape == self.crop.shape:
            return values
        whole = np.full(self.crop.shape, missing_like(values))
        whole[self.crop.where] = values
        return whole


def _window_span(positions: Floats, size: int) -> tuple[int, int]:
    """The start and length of the window to read for `positions`, along an axis of `size`."""
    first = max(math.floor(positions.min()) - _MARGIN, -1)
    return first, min(math.floor(positions.max()) + _MARGIN, size) + 1 - first


def _interpolation_error(nodes: Floats) -> float:
    """The most by which straight lines between the nodes of a lattice miss, by its curvature."""
    down, across = nodes[1:] - nodes[:-1], nodes[:, 1:] - nodes[:, :-1]
    bends = down[1:] - down[:-1], across[:, 1:] - across[:, :-1]
    return float(sum(np.abs(bend).max() for bend in bends) / 8)


def _cells_with_data(nodes: Floats, spans: RowSpans) -> Bools:
    """Which cells of a lattice may hold data. `nodes` are its source rows, then its columns."""
    ends = np.s_[:-1], np.s_[1:]
    corners = np.array([nodes[:, down, across] for down in ends for across in ends])
    return spans.may_touch(corners.min(axis=0), corners.max(axis=0))


@lru_cache(maxsize=256)
def _between_nodes(nodes: int, samples: int) -> tuple[Ints, Values]:
    """For each sample from end node to end node: the node before it, and its way to the next."""
    position = np.linspace(0, nodes - 1, samples)
    cell = np.minimum(position.astype(np.intp), nodes - 2)
    return cell, (position - cell).astype(np.float32)[:, None]


def _interpolated(nodes: Values, samples: int, part: slice) -> Values:
    """Interpolate that many samples along the first axis, but compute only a `part` of them."""
    cell, share = _between_nodes(len(nodes), samples)
    result: Values = (nodes[1:] - nodes[:-1]).take(cell[part], axis=0)
    result *= share[part]
    result += nodes.take(cell[part], axis=0)
    return result


def _positions(nodes: Floats, size: int, crop: _Crop) -> Values:
    """One coordinate of each sample, within a window of `size` along that axis."""
    across = _interpolated(nodes.astype(np.float32).T, crop.shape[1], crop.where[1])
    positions = _interpolated(np.ascontiguousarray(across.T), crop.shape[0], crop.where[0])
    if nodes.min() < 1 or nodes.max() > size - 1:
        positions.clip(0, size - 1, out=positions)
    return positions


def _samples_in(cells: Bools, samples: int) -> slice:
    """The samples along the first axis, from the first of the marked cells to the last."""
    marked, (cell, _) = np.flatnonzero(cells.any(axis=1)), _between_nodes(len(cells) + 1, samples)
    return slice(*cell.searchsorted([marked[0], marked[-1] + 1]))


def _from_lattice(
    nodes: Floats, shape: tuple[int, int], spans: RowSpans
) -> SourceCoordinates | None:
    """Interpolate samples between `nodes`, but only in the rectangle of cells that hold data."""
    source, near = spans.grid, _cells_with_data(nodes, spans)
    top, height = _window_span(nodes[0], source.rows)
    left, width = _window_span(nodes[1], source.cols)
    if min(height, width) < 3 or not near.any():
        return None
    crop = _Crop(shape, (_samples_in(near, shape[0]), _samples_in(near.T, shape[1])))
    rows, cols = _positions(nodes[0] - top, height, crop), _positions(nodes[1] - left, width, crop)
    return SourceCoordinates(source, top, left, height, width, rows, cols, crop)


def source_coordinates(
    grid: Grid, rows: Floats, cols: Floats, spans: RowSpans
) -> SourceCoordinates | None:
    """The positions under evenly spaced `rows` and `cols` of `grid`; None if they miss the data."""
    source = spans.grid
    if grid.native == source:
        return SourceCoordinates.at(source, *np.meshgrid(rows, cols, indexing="ij"))
    count = _FIRST_NODES
    while count * 2 <= min(len(rows), len(cols)):
        lattice = np.linspace((rows[0], cols[0]), (rows[-1], cols[-1]), count).T
        nodes = np.array(source.to_pixel(*grid.to_lonlat(*lattice)))
        if not np.isfinite(nodes).all():
            break
        if (error := max(map(_interpolation_error, nodes))) <= _TOLERANCE:
            return _from_lattice(nodes, (len(rows), len(cols)), spans)
        count = math.ceil(count * math.sqrt(error / _TOLERANCE) * 1.1)
    return SourceCoordinates.at(source, *source.to_pixel(*grid.to_lonlat(rows, cols)))


def samples_per_pixel(nodes: Floats, pixels: tuple[float, float], ratio: int) -> tuple[int, int]:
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
    near: NDArray[np.bool_]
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
        if not np.isfinite(nodes).all() or max(map(_interpolation_error, nodes)) > _CELL_TOLERANCE:
            return None
        corners = sliding_window_view(nodes, (2, 2), axis=(1, 2))
        near = _cells_with_data(nodes, spans)
        return cls(window, side, near, corners[:, near])

    def source_coordinates(self, spans: RowSpans, per_pixel: tuple[int, int]) -> SourceCoordinates:
        """The samples of the near cells, stacked one cell above the other."""
        source, counts = spans.grid, [self.side * count for count in per_pixel]
        shares = ((np.arange(count, dtype=np.float32) + 0.5) / count for count in counts)
        down, across = (np.stack([1 - share, share]) for share in shares)
        windows, positions = [], []
        for corners, limit in zip(self.corners, (source.rows, source.cols), strict=True):
            first, size = _window_span(np.clip(corners, 0, limit), limit)
            # Cell by cell: for one large product, BLAS would start threads that fight with ours.
            filled = down.T @ ((corners - first).astype(np.float32) @ across)
            if corners.min() < first + 1 or corners.max() > first + size - 1:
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
