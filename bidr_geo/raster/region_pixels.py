"""Which of an image's own pixels lie in which regions, found block by block.

Only blocks near a region are read, and only those on its edge are tested pixel by pixel. So the
work follows the regions' area, and the memory does not grow with it.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import shapely
from numpy.typing import NDArray
from shapely.geometry.base import BaseGeometry

from bidr_geo.array_types import Bools, Floats, Ints
from bidr_geo.geometry.places import boxes_about
from bidr_geo.geometry.sphere import lonlat, vectors
from bidr_geo.products.bidr.reader import STRIP_LINES, BidrReader
from bidr_geo.projection.oblique import ObliqueGrid


@dataclass(frozen=True)
class Block:
    """A square of an image's pixels.

    Attributes:
        regions: By the index of each region that the block may touch, whether it is wholly inside.
    """

    rows: slice
    cols: slice
    regions: dict[int, bool]


class RegionIndex:
    """Areas in east-positive degrees from -180 to 180, which may overlap."""

    def __init__(self, areas: Sequence[BaseGeometry]) -> None:
        self._areas = np.array(areas, object)
        shapely.prepare(self._areas)
        parts, self._owners = shapely.get_parts(self._areas, return_index=True)
        # Of parts, since the box round an area that is split at 180 would circle the moon.
        self._tree = shapely.STRtree(parts)

    def blocks(self, grid: ObliqueGrid) -> list[Block]:
        """The blocks of an image that may have pixels in a region, in the order of their lines."""
        side = int(np.clip(grid.ppd // 2, 16, 128))
        tops, lefts = (each.ravel() for each in np.mgrid[: grid.rows : side, : grid.cols : side])
        centres = grid.to_lonlat(tops + side / 2, lefts + side / 2)
        bounds, block_of = boxes_about(*centres, math.radians(0.71 * side / grid.ppd))
        boxes = np.asarray(shapely.box(*bounds.T))
        near, parts = self._tree.query(boxes)
        areas = self._areas[self._owners[parts]]
        touching = shapely.intersects(areas, boxes[near])
        near, parts, areas = near[touching], parts[touching], areas[touching]
        inside = shapely.covers(areas, boxes[near])
        found: dict[int, dict[int, bool]] = defaultdict(dict)
        for block, region, whole in zip(block_of[near], self._owners[parts], inside, strict=True):
            found[block][int(region)] = bool(whole)
        return [
            Block(
                slice(int(tops[at]), min(int(tops[at]) + side, grid.rows)),
                slice(int(lefts[at]), min(int(lefts[at]) + side, grid.cols)),
                found[at],
            )
            for at in sorted(found)
        ]

    def members(self, block: Block, points: "PixelCentres") -> Iterator[tuple[int, Bools]]:
        """Each region that holds some of a block's pixels, and which of `points` those are."""
        for region, is_whole in block.regions.items():
            if is_whole:
                yield region, np.ones(len(points.rows), bool)
            elif (inside := shapely.intersects_xy(self._areas[region], *points.lonlat)).any():
                yield region, inside


@dataclass(frozen=True)
class PixelCentres:
    """Some pixels of an image, by 0-based row and column. `axes` is `grid.axes()`."""

    grid: ObliqueGrid
    axes: Floats
    rows: Ints
    cols: Ints

    @cached_property
    def lonlat(self) -> tuple[Floats, Floats]:
        """Their centres in east-positive degrees."""
        return lonlat(vectors(*self.grid.oblique(self.rows + 0.5, self.cols + 0.5)) @ self.axes)

    def areas_km2(self) -> Floats:
        """Their true areas, which shrink with the cosine of the oblique latitude."""
        grid = self.grid
        edges = np.sin(np.radians(grid.oblique(0, np.arange(grid.cols + 1))[1]))
        by_column = (grid.radius_m / 1000) ** 2 * math.radians(1 / grid.ppd) * np.diff(edges)
        return np.asarray(by_column[self.cols])


class LineReader:
    """Reads lines of an image from first to last, in one pass, which is all that a ZIP allows."""

    def __init__(self, image: BidrReader) -> None:
        self._image = image
        self._strips: Iterator[NDArray[Any]] | None = None
        # The first line that is held, and the stored values from there on.
        self._top, self._held = 0, np.empty((0, image.shape[1]), image.image.dtype)

    def read(self, top: int, bottom: int) -> NDArray[Any]:
        """The stored values of these lines. In a plain file, skipped lines cost nothing."""
        image, end = self._image, self._top + len(self._held)
        skips = top > end and not image.data.source.member
        if self._strips is None or top < self._top or skips:
            self._strips = image.image.strips(image.data, range(top, image.shape[0]), STRIP_LINES)
            self._top, self._held, end = top, self._held[:0], top
        if bottom > end:
            parts = [self._held[top - self._top :]]
            while end < bottom:
                strip = next(self._strips)
                if end + len(strip) > top:
                    parts.append(strip[max(top - end, 0) :])
                end += len(strip)
            self._top, self._held = top, np.concatenate(parts)
        return self._held[top - self._top : bottom - self._top]

    def finish(self) -> None:
        """Read a ZIP to its end, where its CRC shows whether the lines that were used are sound."""
        if self._strips is not None and self._image.data.source.member:
            for _ in self._strips:
                pass
        self._strips = None
