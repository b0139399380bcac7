"""Rectangles of an output grid, and which of them can hold data."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from bidr_geo.array_types import Floats
from bidr_geo.geometry.region import Region
from bidr_geo.geometry.sphere import dot, length, vectors
from bidr_geo.projection.grid import Grid
from bidr_geo.projection.oblique import ObliqueGrid
from bidr_geo.projection.valid_extent import RowSpans

# Shares of a window's side. They stay just inside its edges, which may be the very rim of the map.
_NODES = np.linspace(1e-6, 1 - 1e-6, 9)
_WINDOWS_AT_ONCE = 256
# Source pixels beyond a grid's edge that filters and supersampling may look at.
_READ_MARGIN = 48
# In squares of this side on a region's edge, each pixel is tested.
_CELL = 8


@dataclass(frozen=True)
class TileWindow:
    """A rectangle of pixels: a tile, a part of one, or several together."""

    top: int
    left: int
    height: int
    width: int

    @property
    def shape(self) -> tuple[int, int]:
        return self.height, self.width

    @property
    def slices(self) -> tuple[slice, slice]:
        return slice(self.top, self.bottom), slice(self.left, self.right)

    @property
    def bottom(self) -> int:
        return self.top + self.height

    @property
    def right(self) -> int:
        return self.left + self.width

    def intersection(self, other: "TileWindow") -> "TileWindow | None":
        top, left = max(self.top, other.top), max(self.left, other.left)
        height, width = min(self.bottom, other.bottom) - top, min(self.right, other.right) - left
        return TileWindow(top, left, height, width) if height > 0 and width > 0 else None

    def around(self, parts: Sequence["TileWindow"], step: int) -> "TileWindow":
        """The least of this window that holds `parts`, and is cut only at multiples of `step`."""
        top = min(part.top for part in parts) // step * step
        left = min(part.left for part in parts) // step * step
        bottom = min(-(-max(part.bottom for part in parts) // step) * step, self.bottom)
        right = min(-(-max(part.right for part in parts) // step) * step, self.right)
        return TileWindow(top, left, bottom - top, right - left)

    def split(self, side: int) -> Iterator["TileWindow"]:
        """Cut into squares of `side` from the top left corner, row by row."""
        for down in range(0, self.height, side):
            for across in range(0, self.width, side):
                height, width = min(side, self.height - down), min(side, self.width - across)
                yield TileWindow(self.top + down, self.left + across, height, width)

    def samples(self, down: int = 1, across: int = 1) -> tuple[Floats, Floats]:
        """The rows and columns of that many evenly spaced samples in each pixel."""
        return (
            self.top + (np.arange(self.height * down) + 0.5) / down,
            self.left + (np.arange(self.width * across) + 0.5) / across,
        )

    def lattice(self, grid: Grid) -> tuple[Floats, Floats]:
        """Longitudes and latitudes of evenly spaced points over the whole window."""
        lon, lat = _lattices(grid, [self])
        return lon[0], lat[0]


def _lattices(grid: Grid, windows: Sequence[TileWindow]) -> tuple[Floats, Floats]:
    """`TileWindow.lattice` for many windows at once."""
    top, left, height, width = np.array([(w.top, w.left, *w.shape) for w in windows]).T[..., None]
    return grid.to_lonlat(top + _NODES * height, left + _NODES * width)


def _longest_diagonal(nodes: Floats) -> Floats:
    """For lattices of unit vectors, a bound on the size of a cell. NaN if any is off the map."""
    down, across = (length(np.diff(nodes, axis=axis)).max(axis=(-2, -1)) for axis in (-3, -2))
    return np.asarray(down + across)


@dataclass(frozen=True, eq=False)
class _Patch:
    """The ground under a window, as unit vectors that are less than `spacing` apart."""

    points: Floats
    spacing: float
    middle: Floats
    # The angle from the middle to the farthest point.
    radius: float

    @classmethod
    def under(cls, grid: Grid, windows: Sequence[TileWindow]) -> Iterator["_Patch"]:
        for first in range(0, len(windows), _WINDOWS_AT_ONCE):
            nodes = vectors(*_lattices(grid, windows[first : first + _WINDOWS_AT_ONCE]))
            points = nodes.reshape(len(nodes), -1, 3)
            middles = points[:, points.shape[1] // 2]
            radii = np.arccos(np.clip(dot(points, middles[:, None]).min(axis=1), -1, 1))
            yield from map(cls, points, _longest_diagonal(nodes).tolist(), middles, radii.tolist())

    def may_touch(self, swath: RowSpans) -> bool:
        """False only if the swath surely has no data here."""
        if not self.spacing < 1:
            return True
        centres, radius = swath.bounding_circles
        reach = radius + 0.6 * self.spacing
        to_middle, least = centres @ self.middle, math.cos(min(reach, math.pi))
        if to_middle.max(initial=-2) >= least:
            return True
        near = centres.compress(to_middle >= math.cos(min(self.radius + reach, math.pi)), axis=0)
        return bool(len(near) and (self.points @ near.T).max() >= least)


def windows_near(grid: Grid, windows: Sequence[TileWindow], swath: RowSpans) -> list[TileWindow]:
    """Those of `windows` in which the swath may have data."""
    patches = _Patch.under(grid, windows)
    return [
        window for window, patch in zip(windows, patches, strict=True) if patch.may_touch(swath)
    ]


def _tree_sides(grid: Grid, side: int) -> list[int]:
    """The sides of ever smaller squares: from one that holds the whole grid, down to a tile."""
    sides = [side]
    while sides[0] < max(grid.height, grid.width):
        sides.insert(0, 2 * sides[0])
    return sides


def tiles_near(
    grid: Grid, side: int, swaths: Sequence[RowSpans]
) -> list[tuple[TileWindow, list[int]]]:
    """The tiles that any swath may reach, in Z order, each with the indices of those swaths."""
    found = [(TileWindow(0, 0, grid.height, grid.width), list(range(len(swaths))))]
    for size in _tree_sides(grid, side):
        parts = [(part, near) for window, near in found for part in window.split(size)]
        patches = _Patch.under(grid, [part for part, _ in parts])
        found = [
            (part, reaching)
            for (part, near), patch in zip(parts, patches, strict=True)
            if (reaching := [at for at in near if patch.may_touch(swaths[at])])
        ]
    return found


def tiles_where(grid: Grid, side: int, has_data: Callable[[TileWindow], bool]) -> list[TileWindow]:
    """The tiles that pass `has_data`, in Z order. It is asked of larger windows first."""
    found = [TileWindow(0, 0, grid.height, grid.width)]
    for size in _tree_sides(grid, side):
        found = [part for window in found for part in window.split(size) if has_data(part)]
    return found


def rows_under(grid: Grid, source: ObliqueGrid) -> range:
    """The rows of an image that resampling onto `grid` may read; empty if it misses the image."""
    lon, lat = grid.to_lonlat(np.linspace(0, grid.height, 129), np.linspace(0, grid.width, 129))
    cell = float(_longest_diagonal(vectors(lon, lat)))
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
    """Which pixel centres are in the region; one answer where it holds for the whole window."""
    side = _CELL
    while side < max(window.shape):
        side *= 4
    mask = np.zeros([-(-size // _CELL) * _CELL for size in window.shape], bool)
    cells = mask.reshape(-1, _CELL, mask.shape[1] // _CELL, _CELL).swapaxes(1, 2)
    origin, last = np.array([[window.top], [window.left]]), np.array(window.shape)[:, None] - 1
    # The rows and columns at which the squares start that an edge of the region may cross.
    corners = np.zeros((2, 1), np.intp)
    while True:
        ends = np.minimum(corners + side - 1, last)
        nodes = origin[..., None] + 0.5 + np.linspace(corners, ends, 3, axis=-1)
        is_inside, is_outside = region.classify_patches(*grid.to_lonlat(*nodes))
        if side >= max(window.shape) and (is_inside[0] or is_outside[0]):
            return bool(is_inside[0])
        for top, left in corners[:, is_inside].T.tolist():
            mask[top : top + side, left : left + side] = True
        corners = corners[:, ~(is_inside | is_outside)]
        if side == _CELL or not corners.size:
            break
        side //= 4
        corners = (corners[:, :, None] + side * np.indices((4, 4)).reshape(2, 1, 16)).reshape(2, -1)
        corners = corners[:, (corners <= last).all(axis=0)]
    if corners.size:
        centres = (origin + corners)[..., None] + np.arange(_CELL) + 0.5
        cells[*(corners // _CELL)] = region.contains(*grid.to_lonlat(*centres))
    return mask[: window.height, : window.width]


def inside(window: TileWindow, part: TileWindow) -> tuple[slice, slice]:
    """Where `part` lies in an array of `window`."""
    top, left = part.top - window.top, part.left - window.left
    return slice(top, top + part.height), slice(left, left + part.width)
