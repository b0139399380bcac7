"""Resampling one swath's bands onto a window of the output: nearest, average or bilinear."""

import math
from collections.abc import Sequence

import numpy as np

from bidr_geo.projection.grid import Grid
from bidr_geo.projection.valid_extent import RowSpans
from bidr_geo.raster.bands import Pixels, Values, missing_like
from bidr_geo.raster.resample.lattices import Lattices
from bidr_geo.raster.resample.source_coordinates import SourceCoordinates, source_coordinates
from bidr_geo.raster.resample.supersampling import SupersampleCells, samples_per_pixel
from bidr_geo.raster.resample.weighted_sums import WeightedSum
from bidr_geo.raster.sources.band_values import BandSource
from bidr_geo.raster.tiles.windows import TileWindow, inside, windows_near

# Bounds on what one step holds: samples along a side, and source pixels.
_SAMPLES_A_SIDE = 512
_WINDOW_PIXELS = 1 << 22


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
