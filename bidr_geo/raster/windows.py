"""Rectangles of an output grid, and which of them can hold data."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from bidr_geo.geometry.region import Region
from bidr_geo.geometry.sphere import Floats, length, vectors
from bidr_geo.projection.grid import Grid
from bidr_geo.projection.valid_extent import Spans

_NODES = 9


@dataclass(frozen=True)
class Block:
    top: int
    left: int
    height: int
    width: int

    @property
    def shape(self) -> tuple[int, int]:
        return self.height, self.width

    def quarters(self, side: int) -> Iterator["Block"]:
        """Cut `side` pixels from the top left corner, in Z order."""
        for down in range(0, self.height, side):
            for across in range(0, self.width, side):
                height, width = min(side, self.height - down), min(side, self.width - across)
                yield Block(self.top + down, self.left + across, height, width)

    def samples(self, down: int = 1, across: int = 1) -> tuple[Floats, Floats]:
        return (
            self.top + (np.arange(self.height * down) + 0.5) / down,
            self.left + (np.arange(self.width * across) + 0.5) / across,
        )

    def lattice(self, grid: Grid) -> tuple[Floats, Floats]:
        # Just inside the edges, which may be the very rim of the map.
        inset = np.linspace(1e-6, 1 - 1e-6, _NODES)
        return grid.to_lonlat(self.top + inset * self.height, self.left + inset * self.width)


def within_reach(grid: Grid, block: Block, swaths: Sequence[Spans]) -> list[bool]:
    """For each swath, False only if it surely has no data in the block."""
    nodes = vectors(*block.lattice(grid))
    cell = length(np.diff(nodes, axis=0)).max() + length(np.diff(nodes, axis=1)).max()
    if not cell < 1:
        return [True] * len(swaths)
    points = nodes.reshape(-1, 3)
    middle = points[len(points) // 2]
    spread = math.acos(min(float((points @ middle).min()), 1))
    reached = []
    for swath in swaths:
        centres, radius = swath.caps
        reach = radius + 0.6 * float(cell)
        near = centres[centres @ middle >= math.cos(min(spread + reach, math.pi))]
        reached.append(bool(len(near)) and (points @ near.T).max() >= math.cos(min(reach, math.pi)))
    return reached


def tiles_with_data(
    grid: Grid, side: int, swaths: Sequence[Spans]
) -> Iterator[tuple[Block, list[int]]]:
    """Tiles in Z order, which completes each overview tile in turn, with the swaths near each."""

    def descend(block: Block, size: int, near: list[int]) -> Iterator[tuple[Block, list[int]]]:
        reached = within_reach(grid, block, [swaths[at] for at in near])
        near = [at for at, is_near in zip(near, reached, strict=True) if is_near]
        if near and size == side:
            yield block, near
        elif near:
            for quarter in block.quarters(size // 2):
                yield from descend(quarter, size // 2, near)

    size = side
    while size < max(grid.height, grid.width):
        size *= 2
    return descend(Block(0, 0, grid.height, grid.width), size, list(range(len(swaths))))


def region_mask(grid: Grid, block: Block, region: Region) -> NDArray[np.bool_] | bool:
    """Which pixel centres are in the region; one answer where it holds for the whole block."""
    verdict = region.verdict(*block.lattice(grid))
    if verdict is not None:
        return verdict
    if max(block.shape) <= 64:
        return region.holds(*grid.to_lonlat(*block.samples()))
    mask = np.empty(block.shape, bool)
    for part in block.quarters(-(-max(block.shape) // 2)):
        mask[inside(block, part)] = region_mask(grid, part, region)
    return mask


def inside(block: Block, part: Block) -> tuple[slice, slice]:
    top, left = part.top - block.top, part.left - block.left
    return slice(top, top + part.height), slice(left, left + part.width)
