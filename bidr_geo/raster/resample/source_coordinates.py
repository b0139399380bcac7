"""Which source pixel lies under each sample of a window of the output.

PROJ places the nodes of a lattice, and the samples between them are interpolated.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bidr_geo.array_types import Floats, Ints
from bidr_geo.projection.oblique import ObliqueGrid
from bidr_geo.raster.bands import Pixels, Values, missing_like
from bidr_geo.raster.resample.lattices import Lattice, Lattices, PerPixel
from bidr_geo.raster.sources.pixel_windows import PixelReader
from bidr_geo.raster.tiles.windows import TileWindow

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
        (top, height), (left, width) = (
            window_span(positions.min(), positions.max(), size)
            for positions, size in ((rows[inside], grid.rows), (cols[inside], grid.cols))
        )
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


def window_span(low: float, high: float, size: int) -> tuple[int, int]:
    """The start and length of the window to read for those positions, along an axis of `size`."""
    first = max(math.floor(low) - _MARGIN, -1)
    return first, min(math.floor(high) + _MARGIN, size) + 1 - first


@lru_cache(maxsize=256)
def _between_nodes(nodes: int, samples: int) -> tuple[Ints, Values]:
    """For each sample from end node to end node: the node before it, and its way to the next."""
    position = np.linspace(0, nodes - 1, samples)
    cell = np.minimum(position.astype(np.intp), nodes - 2)
    return cell, (position - cell).astype(np.float32)[:, None]


def _interpolated(nodes: Values, samples: int, part: slice) -> Values:
    """Interpolate that many samples down each of two lattices, but compute only a `part`."""
    cell, share = _between_nodes(nodes.shape[1], samples)
    result: Values = (nodes[:, 1:] - nodes[:, :-1]).take(cell[part], axis=1)
    result *= share[part]
    result += nodes.take(cell[part], axis=1)
    return result


def _samples_in(cells: range, nodes: int, samples: int) -> slice:
    """Which of that many samples lie in those cells of a lattice."""
    return slice(*_between_nodes(nodes, samples)[0].searchsorted((cells.start, cells.stop)))


def _from_lattice(
    lattice: Lattice, shape: tuple[int, int], source: ObliqueGrid
) -> SourceCoordinates | None:
    """Interpolate samples between the nodes, but only in the rectangle of cells that hold data."""
    (top, height), (left, width) = spans = [
        window_span(low, high, size)
        for (low, high), size in zip(lattice.limits, (source.rows, source.cols), strict=True)
    ]
    if min(height, width) < 3 or not all(lattice.near):
        return None
    nodes = (lattice.nodes - [[[top]], [[left]]]).astype(np.float32)
    down, across = map(_samples_in, lattice.near, nodes.shape[1:], shape)
    columns = _interpolated(nodes.swapaxes(1, 2), shape[1], across)
    rows, cols = _interpolated(np.ascontiguousarray(columns.swapaxes(1, 2)), shape[0], down)
    for values, (low, high), (first, size) in zip((rows, cols), lattice.limits, spans, strict=True):
        if low - first < 1 or high - first > size - 1:
            values.clip(0, size - 1, out=values)
    crop = _Crop(shape, (down, across))
    return SourceCoordinates(source, top, left, height, width, rows, cols, crop)


def source_coordinates(
    lattices: Lattices, window: TileWindow, per_pixel: PerPixel = (1, 1)
) -> SourceCoordinates | None:
    """The positions under evenly spaced samples of `window`; None if they miss the data."""
    grid, source = lattices.grid, lattices.spans.grid
    if grid.native == source:
        return SourceCoordinates.at(
            source, *np.meshgrid(*window.samples(*per_pixel), indexing="ij")
        )
    if lattice := lattices.over(window, per_pixel):
        shape = window.height * per_pixel[0], window.width * per_pixel[1]
        return _from_lattice(lattice, shape, source)
    places = grid.to_lonlat(*window.samples(*per_pixel))
    return SourceCoordinates.at(source, *source.to_pixel(*places))
