"""An image's overviews, built from each tile while it is in hand.

Readers stretch an overview over the whole image. Where a side is odd, the pixels of the next level
are therefore a little less than two wide, and each takes a share of the pixels that it overlaps.
A tile then also reaches one pixel into the overview tiles to its right and below.
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import product
from threading import Lock
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bidr_geo.raster.bands import Values
from bidr_geo.raster.resample.weighted_sums import WeightedSum
from bidr_geo.raster.tiles.windows import TileWindow, inside

# A level, where 0 is the image, and a row and column of tiles.
TileKey = tuple[int, int, int]

# No tile is smaller.
ALIGNMENT = 16


@lru_cache(maxsize=64)
def _shares(size: int) -> tuple[Values, Values]:
    """For an odd `size`, the share of each odd row in its own overview row, and in the next."""
    half = size // 2 + 1
    overlap = np.arange(1, half)[:, None] / half
    return (1 - overlap).astype(np.float32), overlap.astype(np.float32)


def _halved_rows(sums: NDArray[Any], first: int, size: int) -> NDArray[Any]:
    """Add up rows in pairs. They start at row `first` of a level that has `size`."""
    even, odd = sums[::2], sums[1::2]
    if size % 2 == 0:
        return np.asarray(even + odd)
    if odd.strides[0] < odd.strides[1]:
        # These rows are a tile's columns, and one copy costs less than two passes with gaps.
        odd = odd.copy("F")
    own, passed_on = (share[first // 2 :][: len(odd)] for share in _shares(size))
    halved = np.empty_like(sums, shape=(len(odd) + 1, sums.shape[1]))
    np.multiply(odd, own, out=halved[:-1])
    halved[-1] = 0
    halved[: len(even)] += even
    halved[1:] += odd * passed_on
    return halved


@lru_cache(maxsize=1024)
def _full_weights(count: int, first: int, size: int) -> Values:
    """The weights, as a column, that halving gives to `count` rows without a missing pixel."""
    return _halved_rows(np.ones((count, 1), np.float32), first, size)


def _picked_rows(values: Values, first: int, size: int) -> Values:
    """Keep one row of each pair, and fill its gaps from the other."""
    kept, other = values[::2].copy(), values[1::2].copy()
    if size % 2 == 0:
        # Both are equally near the middle. Taking them in turns shifts nothing on the whole.
        kept[::2], other[::2] = values[1::4], values[::4]
    paired = kept[: len(other)]
    np.copyto(paired, other, where=np.isnan(paired))
    if size % 2 and len(kept) == len(other):
        # Sums reach one row further here, and all bands must have one shape.
        return np.vstack([kept, np.full_like(kept[:1], np.nan)])
    return kept


def _halved(sums: WeightedSum, window: TileWindow, shape: tuple[int, int]) -> WeightedSum:
    """The share of the next level that comes from `window` of a level of that `shape`."""

    def both_ways(halve_rows: Callable[[Any, int, int], Any], array: NDArray[Any]) -> Any:
        return halve_rows(halve_rows(array, window.top, shape[0]).T, window.left, shape[1]).T

    if sums.blend == "nearest":
        return replace(sums, total=both_ways(_picked_rows, sums.total))
    if sums.weight.dtype == bool and sums.weight.all():
        down = _full_weights(window.height, window.top, shape[0])
        weight = down * _full_weights(window.width, window.left, shape[1]).T
    else:
        weight = both_ways(_halved_rows, sums.weight.astype(np.float32, copy=False))
    return WeightedSum(sums.blend, both_ways(_halved_rows, sums.total), weight)


@dataclass(frozen=True)
class WindowSums:
    """The sums of each band in one window of the image or of an overview.

    To be halved, the window's edges must be at multiples of `ALIGNMENT`, or at the level's own.
    """

    window: TileWindow
    bands: Sequence[WeightedSum]

    def halved(self, shape: tuple[int, int]) -> "WindowSums":
        """Its share of the next level. `shape` is that of its own level."""
        bands = [_halved(sums, self.window, shape) for sums in self.bands]
        corner = self.window.top // 2, self.window.left // 2
        return WindowSums(TileWindow(*corner, *bands[0].total.shape), bands)

    def within(self, tile: TileWindow) -> "WindowSums | None":
        """Its part in `tile`; None if it has none."""
        if (common := self.window.intersection(tile)) is None:
            return None
        # A single row or column may wait long, and must not keep the whole block in memory.
        where, is_edge = inside(self.window, common), min(common.shape) == 1
        return WindowSums(common, [sums.part(where, copy=is_edge) for sums in self.bands])

    @classmethod
    def joined(cls, parts: Sequence["WindowSums"], tile: TileWindow) -> "WindowSums":
        """The sum of `parts`, in an aligned window of `tile` that holds them all."""
        window = tile.around([part.window for part in parts], ALIGNMENT)
        bands = [WeightedSum.empty(sums.blend, window.shape) for sums in parts[0].bands]
        for part in parts:
            for whole, sums in zip(bands, part.bands, strict=True):
                whole.add_at(inside(window, part.window), sums)
        return cls(window, bands)


class Overviews:
    """Collects an image's tiles from any thread, and passes on each overview tile once complete.

    `shapes` are those of the image and its overviews, and `tiles` are all that will be added.
    Taking them in Z order keeps few overview tiles waiting. `store` is given a level, and the
    window and values of the part of a tile that holds data.
    """

    def __init__(
        self,
        shapes: Sequence[tuple[int, int]],
        side: int,
        tiles: Iterable[TileKey],
        store: Callable[[int, TileWindow, list[Values]], object],
    ) -> None:
        self._shapes, self._side, self._store = shapes, side, store
        self._lock = Lock()
        self._parts: dict[TileKey, dict[TileKey, WindowSums]] = defaultdict(dict)
        self._awaited: Counter[TileKey] = Counter()
        keys = set(tiles)
        while keys:
            parents = [parent for key in keys for parent in self._parents(key)]
            self._awaited.update(parents)
            keys = set(parents)

    def _parents(self, key: TileKey) -> list[TileKey]:
        """The tiles of the next level that a tile contributes to."""
        level, *position = key
        if level + 1 == len(self._shapes):
            return []
        rows, cols = (
            {at // 2, (at + 1) // 2} if size % 2 and (at + 1) * self._side < size else {at // 2}
            for at, size in zip(position, self._shapes[level], strict=True)
        )
        return list(product([level + 1], rows, cols))

    def _window(self, key: TileKey) -> TileWindow:
        (height, width), side = self._shapes[key[0]], self._side
        top, left = key[1] * side, key[2] * side
        return TileWindow(top, left, min(height - top, side), min(width - left, side))

    def add(self, key: TileKey, block: WindowSums | None) -> None:
        """Take a tile's data, or None if it has none, and store the tiles that this completes."""
        parents = self._parents(key)
        halved = block.halved(self._shapes[key[0]]) if block and parents else None
        for parent in parents:
            part = halved and halved.within(self._window(parent))
            with self._lock:
                if part:
                    self._parts[parent][key] = part
                self._awaited[parent] -= 1
                is_complete = not self._awaited[parent]
            if is_complete:
                self.add(parent, self._completed(parent))

    def _completed(self, key: TileKey) -> WindowSums | None:
        """Sum up and store an overview tile that has all its parts."""
        # Sorted, so that the rounding does not depend on which thread came first.
        parts = [part for _, part in sorted(self._parts.pop(key, {}).items())]
        if not parts:
            return None
        block = WindowSums.joined(parts, self._window(key))
        self._store(key[0], block.window, [sums.values() for sums in block.bands])
        return block
