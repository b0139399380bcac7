"""Rectangles of an output grid, and which of them can hold data."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from bidr_geo.array_types import Floats
from bidr_geo.geometry.region import Region
from bidr_geo.geometry.sphere import length, vectors
from bidr_geo.projection.grid import Grid
from bidr_geo.projection.valid_extent import RowSpans

_NODES = 9


@dataclass(frozen=True)
class TileWindow:
    top: int
    left: int
    height: int
    width: int

    @property
    def shape(self) -> tuple[int, int]:
        return self.height, self.width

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


def tiles_with_data(
    grid: Grid, side: int, swaths: Sequence[RowSpans]
) -> Iterator[tuple[TileWindow, list[int]]]:
    """Tiles in Z order, which completes each overview tile in turn, with the swaths near each."""

    def descend(
        window: TileWindow, size: int, near: list[int]
    ) -> Iterator[tuple[TileWindow, list[int]]]:
        reached = may_intersect(grid, window, [swaths[at] for at in near])
        near = [at for at, is_near in zip(near, reached, strict=True) if is_near]
        if near and size == side:
            yield window, near
        elif near:
            for quarter in window.quarters(size // 2):
                yield from descend(quarter, size // 2, near)

    size = side
    while size < max(grid.height, grid.width):
        size *= 2
    return descend(TileWindow(0, 0, grid.height, grid.width), size, list(range(len(swaths))))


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
