"""Resampling one swath's bands onto a window of the output: nearest, average or bilinear."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from bidr_geo.array_types import Bools, Floats
from bidr_geo.projection.grid import Grid
from bidr_geo.projection.valid_extent import RowSpans
from bidr_geo.raster.bands import Pixels, Values, missing_like
from bidr_geo.raster.resample.lattices import (
    Lattices,
    PerPixel,
    cells_with_data,
    interpolation_error,
)
from bidr_geo.raster.resample.source_coordinates import (
    SourceCoordinates,
    source_coordinates,
    window_span,
)
from bidr_geo.raster.resample.weighted_sums import WeightedSum
from bidr_geo.raster.sources.band_values import BandSource
from bidr_geo.raster.tiles.windows import TileWindow, inside, windows_near

# Bounds on what one step holds: samples along a side, and source pixels.
_SAMPLES_A_SIDE = 512
_WINDOW_PIXELS = 1 << 22

# In source pixels. An average's samples are further apart than this by an order of magnitude.
_TOLERANCE = 0.05


def resolve_method(asked: str, grid: Grid, source_ppd: float) -> str:
    """The resampling method that `asked` means for an image of that resolution."""
    if grid.native is not None:
        return "nearest"
    if asked != "auto":
        return asked
    return "average" if source_ppd > grid.ppd * 1.001 else "nearest"


class Sampler:
    """Resamples `sources`, whose data lie within `spans`, onto any window of `grid`.

    It is quickest on the windows in `tiles`, if they are asked for in that order.
    """

    def __init__(
        self,
        grid: Grid,
        spans: RowSpans,
        sources: Sequence[BandSource],
        method: str,
        tiles: Sequence[TileWindow],
    ) -> None:
        self.grid, self.spans, self.sources, self.method = grid, spans, sources, method
        self._lattices = Lattices(grid, spans, tiles)

    @property
    def _ratio(self) -> int:
        """Source pixels across an output pixel, where the map is true to scale."""
        return min(math.ceil(self.spans.grid.ppd / self.grid.ppd - 1e-6), _SAMPLES_A_SIDE)

    def sample(self, window: TileWindow) -> list[Pixels] | None:
        """One array for each source, or None if the window surely has no data."""
        if self.method == "average":
            return self._averaged(window)
        side = max(window.shape)
        if side > _SAMPLES_A_SIDE:
            return self._in_parts(window, _SAMPLES_A_SIDE)
        coordinates = source_coordinates(self._lattices, window)
        if coordinates is None:
            return None
        if coordinates.height * coordinates.width > _WINDOW_PIXELS and side > 1:
            return self._in_parts(window, -(-side // 2))
        if self.method == "bilinear":
            return [coordinates.placed(each) for each in _bilinear(coordinates, self.sources)]
        return [coordinates.placed(source.values(coordinates)) for source in self.sources]

    def _averaged(self, window: TileWindow) -> list[Values] | None:
        """The mean of enough samples in each pixel to meet every source pixel under it."""
        side, ratio = max(window.shape), self._ratio
        longest = _SAMPLES_A_SIDE // max(ratio, 2)
        cells = SupersampleCells.of(self.grid, window, self.spans) if side <= 2 * longest else None
        if side > longest and not cells:
            return self._in_parts(window, -(-side // 2))
        coordinates: SourceCoordinates | None
        if cells:
            if not cells.near.any():
                return None
            per_pixel = samples_per_pixel(cells.corners, (cells.side, cells.side), ratio)
            coordinates = cells.source_coordinates(self.spans, per_pixel)
        else:
            nodes = np.array(self.spans.grid.to_pixel(*window.lattice(self.grid)))
            steps = nodes.shape[1] - 1
            per_pixel = samples_per_pixel(
                nodes, (window.height / steps, window.width / steps), ratio
            )
            coordinates = source_coordinates(self._lattices, window, per_pixel)
        if coordinates is None:
            return None
        if coordinates.height * coordinates.width > _WINDOW_PIXELS and side > 1:
            return self._in_parts(window, -(-side // 2))
        sums = (
            WeightedSum.of(coordinates.placed(source.values(coordinates)), source.blend)
            for source in self.sources
        )
        means = [weighted.downsample(*per_pixel).values() for weighted in sums]
        return [cells.placed(mean) for mean in means] if cells else means

    def _in_parts(self, window: TileWindow, side: int) -> list[Pixels] | None:
        """Sample the window in squares of `side`, to bound the memory that one step needs."""
        arrays = None
        for part in windows_near(self.grid, list(window.split(side)), self.spans):
            if (sampled := self.sample(part)) is not None:
                arrays = arrays or [np.full(window.shape, missing_like(each)) for each in sampled]
                for array, values in zip(arrays, sampled, strict=True):
                    array[inside(window, part)] = values
        return arrays


def _bilinear(coordinates: SourceCoordinates, sources: Sequence[BandSource]) -> list[Values]:
    """Interpolate among the valid ones of four neighbours.

    The result is valid just where the nearest pixel is, so the swath neither grows nor shrinks.
    """
    first = coordinates.shifted(-0.5, -0.5)
    down, across = first.rows % 1, first.cols % 1
    sums: dict[int, WeightedSum] = {}
    for row, col in np.ndindex(2, 2):
        corner = first.shifted(row, col)
        share = (down if row else 1 - down) * (across if col else 1 - across)
        for at, source in enumerate(sources):
            if source.blend != "nearest":
                weighted = WeightedSum.of(source.values(corner), source.blend).scaled(share)
                if sums.setdefault(at, weighted) is not weighted:
                    sums[at].add(weighted)
    nearest = [source.values(coordinates) for source in sources]
    return [
        np.where(np.isnan(values), values, sums[at].values()) if at in sums else values
        for at, values in enumerate(nearest)
    ]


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
