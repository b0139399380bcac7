"""An image's overviews, built from each tile while it is in hand.

Readers stretch an overview over the whole image. Where a side is odd, the pixels of the next level
are therefore a little less than two wide, and each takes a share of the pixels that it overlaps.
A tile then also reaches one pixel into the overview tiles to its right and below.
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import product
from threading import Lock
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bidr_geo.raster.aggregate import WeightedSum
from bidr_geo.raster.bands import Values

# A level, where 0 is the image, and a row and column of tiles.
TileKey = tuple[int, int, int]
# The top and left of some pixels within a tile, and their sums for each band.
_Part = tuple[int, int, list[WeightedSum]]


def _halved_rows(sums: NDArray[Any], first: int, size: int) -> NDArray[Any]:
    """Add up rows in pairs. They start at row `first` of a level that has `size`."""
    even, odd = sums[::2], sums[1::2]
    if size % 2 == 0:
        return np.asarray(even + odd)
    half = size // 2 + 1
    overlap = np.arange(first // 2 + 1, first // 2 + 1 + len(odd))[:, None]
    halved = np.empty_like(sums, shape=(len(odd) + 1, sums.shape[1]))
    halved[0] = 0
    np.multiply(odd, (overlap / half).astype(np.float32), out=halved[1:])
    halved[:-1] += odd * (1 - overlap / half).astype(np.float32)
    halved[: len(even)] += even
    return halved


def _picked_rows(values: Values, first: int, size: int) -> Values:
    """Keep one row of each pair, and fill its gaps from the other."""
    kept, other = values[::2].copy(), values[1::2].copy()
    if size % 2 == 0:
        # Both are equally near the middle. Taking them in turns shifts nothing on the whole.
        kept[::2], other[::2] = values[1::4], values[::4]
    paired = kept[: len(other)]
    np.copyto(paired, other, where=np.isnan(paired))
    return kept


def _halved(sums: WeightedSum, top: int, left: int, shape: tuple[int, int]) -> WeightedSum:
    """A tile's contribution to the next level. `shape` is that of the tile's own level."""
    rows = _picked_rows if sums.blend == "nearest" else _halved_rows

    def both_ways(array: NDArray[Any]) -> NDArray[Any]:
        return rows(rows(array, top, shape[0]).T, left, shape[1]).T

    if sums.blend == "nearest":
        return WeightedSum(sums.blend, both_ways(sums.total), sums.weight)
    weight = sums.weight.astype(np.float32, copy=False)
    return WeightedSum(sums.blend, both_ways(sums.total), both_ways(weight))


class Overviews:
    """Collects an image's tiles from any thread, and passes on each overview tile once complete.

    `shapes` are those of the image and its overviews, and `tiles` are the rows and columns of all
    the tiles that will be added. Taking them in Z order keeps few overview tiles waiting.
    """

    def __init__(
        self,
        shapes: Sequence[tuple[int, int]],
        side: int,
        tiles: Iterable[tuple[int, int]],
        store: Callable[[TileKey, list[Values]], object],
    ) -> None:
        self._shapes, self._side, self._store = shapes, side, store
        self._lock = Lock()
        self._parts: dict[TileKey, dict[TileKey, _Part]] = defaultdict(dict)
        self._awaited: Counter[TileKey] = Counter()
        keys = {(0, row, col) for row, col in tiles}
        while keys:
            parents = [parent for key in keys for parent in self._parents(key)]
            self._awaited.update(parents)
            keys = set(parents)

    def _parents(self, key: TileKey) -> Iterator[TileKey]:
        """The tiles of the next level that a tile contributes to."""
        level, *position = key
        if level + 1 < len(self._shapes):
            rows, cols = (
                {at // 2, (at + 1) // 2} if size % 2 and (at + 1) * self._side < size else {at // 2}
                for at, size in zip(position, self._shapes[level], strict=True)
            )
            yield from product([level + 1], rows, cols)

    def add(self, key: TileKey, bands: Sequence[WeightedSum]) -> None:
        """Take a tile, which has no `bands` if it is empty, and store what it completes."""
        level, top, left = key[0], key[1] * self._side, key[2] * self._side
        parents = list(self._parents(key))
        halved = [_halved(sums, top, left, self._shapes[level]) for sums in bands if parents]
        for parent in parents:
            down, across = top // 2 - parent[1] * self._side, left // 2 - parent[2] * self._side
            within = np.s_[max(-down, 0) : self._side - down, max(-across, 0) : self._side - across]
            # An edge may wait long, and must not keep the whole tile in memory.
            part = [sums.part(within, copy=min(down, across) < 0) for sums in halved]
            with self._lock:
                if part:
                    self._parts[parent][key] = max(down, 0), max(across, 0), part
                self._awaited[parent] -= 1
                is_complete = not self._awaited[parent]
            if is_complete:
                self._complete(parent)

    def _complete(self, key: TileKey) -> None:
        level, row, col = key
        height, width = self._shapes[level]
        shape = (
            min(height - row * self._side, self._side),
            min(width - col * self._side, self._side),
        )
        bands: list[WeightedSum] = []
        # Sorted, so that the rounding does not depend on which thread came first.
        for _, (top, left, part) in sorted(self._parts.pop(key, {}).items()):
            bands = bands or [WeightedSum.empty(sums.blend, shape) for sums in part]
            for whole, sums in zip(bands, part, strict=True):
                whole.add_at(top, left, sums)
        if bands:
            self._store(key, [sums.values() for sums in bands])
        self.add(key, bands)
