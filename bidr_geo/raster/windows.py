"""Rectangles of an output grid, and which of them can hold data."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from bidr_geo.array_types import Floats
from bidr_geo.geometry.region import Region
from bidr_geo.geometry.sphere import length, vectors
from bidr_geo.projection.grid import Grid
from bidr_geo.projection.oblique import ObliqueGrid
from bidr_geo.projection.valid_extent import RowSpans

_NODES = 9
# Source pixels beyond a grid's edge that filters and supersampling may look at.
_READ_MARGIN = 48


@dataclass(frozen=True)
class TileWindow:
    top: int
    left: int
    height: int
    width: int

    @property
    def shape(self) -> tuple[int, int]:
        return self.height, self.width

    @property
    def slices(self) -> tuple[slice, slice]:
        return slice(self.top, self.top + self.height), slice(self.left, self.left + self.width)

    def quarters(self, side: int) -> Iterator["TileWindow"]:
        """Cut `side` pixels from the top left corner, in Z order."""
        for down in range(0, self.height, side):
            for across in range(0, self.width, side):
                height, width = min(side, self.height - down), min(side, self.width - across)
                yield TileWindow(self.top + down, self.left + across, height, width)

    def samples(self, down: int = 1, across: int = 1) -> tuple[Floats, Floats]:
        return (
            self.top + (np.arange(self.height * down) + 0.5) / down,
            self.left + (np.arange(self.width * across) + 0.5) / across,
        )

    def lattice(self, grid: Grid) -> tuple[Floats, Floats]:
        # Just inside the edges, which may be the very rim of the map.
        inset = np.linspace(1e-6, 1 - 1e-6, _NODES)
        return grid.to_lonlat(self.top + inset * self.height, self.left + inset * self.width)


def may_intersect(grid: Grid, window: TileWindow, swaths: Sequence[RowSpans]) -> list[bool]:
    """For each swath, False only if it surely has no data in the block."""
    nodes = vectors(*window.lattice(grid))
    cell = length(np.diff(nodes, axis=0)).max() + length(np.diff(nodes, axis=1)).max()
    if not cell < 1:
        return [True] * len(swaths)
    points = nodes.reshape(-1, 3)
    middle = points[len(points) // 2]
    spread = math.acos(min(float((points @ middle).min()), 1))
    reached = []
    for swath in swaths:
        centres, radius = swath.bounding_circles
        reach = radius + 0.6 * float(cell)
        near = centres[centres @ middle >= math.cos(min(spread + reach, math.pi))]
        reached.append(bool(len(near)) and (points @ near.T).max() >= math.cos(min(reach, math.pi)))
    return reached


def _in_z_order(
    grid: Grid, side: int, count: int, narrow: Callable[[TileWindow, list[int]], list[int]]
) -> Iterator[tuple[TileWindow, list[int]]]:
    """The tiles for which `narrow` keeps any of `count` items, with the indices that it keeps.

    It is asked of ever smaller windows. Z order completes each overview tile in turn.
    """

    def descend(
        window: TileWindow, size: int, near: list[int]
    ) -> Iterator[tuple[TileWindow, list[int]]]:
        near = narrow(window, near)
        if near and size == side:
            yield window, near
        elif near:
            for quarter in window.quarters(size // 2):
                yield from descend(quarter, size // 2, near)

    size = side
    while size < max(grid.height, grid.width):
        size *= 2
    return descend(TileWindow(0, 0, grid.height, grid.width), size, list(range(count)))


def tiles_near(
    grid: Grid, side: int, swaths: Sequence[RowSpans]
) -> Iterator[tuple[TileWindow, list[int]]]:
    """The tiles that any swath may reach, in Z order, each with the indices of those swaths."""

    def narrow(window: TileWindow, near: list[int]) -> list[int]:
        reached = may_intersect(grid, window, [swaths[at] for at in near])
        return [at for at, is_near in zip(near, reached, strict=True) if is_near]

    return _in_z_order(grid, side, len(swaths), narrow)


def tiles_where(grid: Grid, side: int, has_data: Callable[[TileWindow], bool]) -> list[TileWindow]:
    """The tiles that pass `has_data`, in Z order. It is asked of larger windows first."""
    found = _in_z_order(grid, side, 1, lambda window, near: near if has_data(window) else [])
    return [window for window, _ in found]


def rows_under(grid: Grid, source: ObliqueGrid) -> range:
    """The rows of an image that resampling onto `grid` may read; empty if it misses the image."""
    lon, lat = grid.to_lonlat(np.linspace(0, grid.height, 129), np.linspace(0, grid.width, 129))
    nodes = vectors(lon, lat)
    cell = length(np.diff(nodes, axis=0)).max() + length(np.diff(nodes, axis=1)).max()
    if not cell < 0.5:
        return range(source.rows)
    rows, cols = source.to_pixel(lon, lat)
    margin = math.degrees(cell) * source.ppd + _READ_MARGIN + 5 * math.sqrt(source.ppd)
    # Rows are closer together on the ground away from the oblique equator.
    farthest = np.abs(source.oblique(0, [-margin, source.cols + margin])[1]).max()
    row_margin = margin / max(math.cos(math.radians(min(farthest, 90))), 1e-6)
    near = (cols > -margin) & (cols < source.cols + margin)
    near &= (rows > -row_margin) & (rows < source.rows + row_margin)
    if not near.any():
        return range(0)
    first, last = rows[near].min() - row_margin, rows[near].max() + row_margin
    return range(max(math.floor(first), 0), min(math.ceil(last), source.rows))


def region_mask(grid: Grid, window: TileWindow, region: Region) -> NDArray[np.bool_] | bool:
    """Which pixel centres are in the region; one answer where it holds for the whole block."""
    classify_patch = region.classify_patch(*window.lattice(grid))
    if classify_patch is not None:
        return classify_patch
    if max(window.shape) <= 64:
        return region.contains(*grid.to_lonlat(*window.samples()))
    mask = np.empty(window.shape, bool)
    for part in window.quarters(-(-max(window.shape) // 2)):
        mask[inside(window, part)] = region_mask(grid, part, region)
    return mask


def inside(window: TileWindow, part: TileWindow) -> tuple[slice, slice]:
    top, left = part.top - window.top, part.left - window.left
    return slice(top, top + part.height), slice(left, left + part.width)
