"""The one tile path: every raster we write, a plane, a stack or a mosaic, goes through here."""

from collections import deque
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, closing
from dataclasses import dataclass
from functools import partial
from itertools import islice
from typing import Any

import numpy as np

from bidr_geo.formats.cog.profile import CreationOptions
from bidr_geo.formats.provenance import Provenance
from bidr_geo.raster.bands import Values
from bidr_geo.raster.output_grid import OutputGrid
from bidr_geo.raster.pyramid import Pyramid, RasterSpec, TileSummary
from bidr_geo.raster.windows import TileWindow, region_mask

TileBands = Sequence[Values | None]
"""A tile's working values for each band of each file, in order. None is a band without data."""


@dataclass(frozen=True)
class Tile:
    """A tile of the output, and the function that computes it. None from that is an empty tile."""

    window: TileWindow
    render: Callable[[], TileBands | None]


def _ignore_overflow(work: Callable[[], Any]) -> Any:
    # Damaged pixels can be as large as a float allows; their sums may overflow to infinity.
    with np.errstate(over="ignore", invalid="ignore"):
        return work()


def _keep_freed_memory() -> None:
    """Have glibc reuse our tile-sized arrays instead of asking the system for each anew.

    It keeps freed blocks up to the largest it has seen, to 32 MiB. That saves a fifth of the time.
    """
    np.empty(30 << 20, np.uint8)


class _OrderedPool:
    """Runs work on threads, a few steps ahead of whoever collects the results in order."""

    def __init__(self, threads: int) -> None:
        self._pool = ThreadPoolExecutor(threads) if threads > 1 else None
        self._ahead = 4 * threads
        self._pending: deque[tuple[Future[Any], Callable[[Any], None] | None]] = deque()

    def start(self, work: Callable[[], Any]) -> Future[Any]:
        if self._pool:
            return self._pool.submit(_ignore_overflow, work)
        future: Future[Any] = Future()
        future.set_result(_ignore_overflow(work))
        return future

    def add(self, work: Callable[[], Any], then: Callable[[Any], None] | None = None) -> None:
        self._pending.append((self.start(work), then))

    def collect(self, *, everything: bool = False) -> None:
        while len(self._pending) > (self._ahead if self._pool and not everything else 0):
            future, then = self._pending.popleft()
            result = future.result()
            if then:
                _ignore_overflow(partial(then, result))

    def close(self) -> None:
        if self._pool:
            self._pool.shutdown(cancel_futures=True)


def write_rasters(
    specs: Sequence[RasterSpec],
    output_grid: OutputGrid,
    tiles: Sequence[Tile],
    *,
    co: Mapping[str, str | int],
    threads: int,
    advance: Callable[[float], None],
) -> list[Provenance | None]:
    """Write the files of `specs` in one pass over `tiles`, which several threads render at once.

    The tiles are in Z order, and of the size that `co` sets. A file that would hold no data is not
    written, and None stands for it.
    """
    layout = CreationOptions(co)
    _keep_freed_memory()
    with ExitStack() as stack:
        pyramids = [
            stack.enter_context(closing(Pyramid(spec, output_grid.grid, layout, len(tiles))))
            for spec in specs
        ]
        line = stack.enter_context(closing(_OrderedPool(threads)))
        outlines = {trace: line.start(trace) for trace in {spec.outline for spec in specs}}

        def write_tile(tile: Tile) -> list[TileSummary | None]:
            bands = iter(_rendered(output_grid, tile))
            return [
                p.write_tile(tile.window, list(islice(bands, len(p.spec.bands)))) for p in pyramids
            ]

        def add_summary(summaries: list[TileSummary | None]) -> None:
            for pyramid, summary in zip(pyramids, summaries, strict=True):
                if summary:
                    pyramid.add_summary(summary, line.add)

        for done, tile in enumerate(tiles):
            line.add(partial(write_tile, tile), add_summary)
            line.collect()
            advance(done / len(tiles))
        line.collect(everything=True)
        for pyramid in pyramids:
            _ignore_overflow(partial(pyramid.flush, line.add))
        line.collect(everything=True)
        return [
            _ignore_overflow(partial(p.finish, outlines[p.spec.outline].result())) for p in pyramids
        ]


def for_each_tile(
    use: Callable[[TileWindow, Sequence[Values]], None],
    output_grid: OutputGrid,
    tiles: Sequence[Tile],
    threads: int,
) -> None:
    """Pass `use` the values that `write_rasters` would write, tile by tile, from any thread."""

    def work(tile: Tile) -> None:
        if bands := _rendered(output_grid, tile):
            use(tile.window, bands)

    with closing(_OrderedPool(threads)) as pool:
        for tile in tiles:
            pool.add(partial(work, tile))
            pool.collect()
        pool.collect(everything=True)


def _rendered(output_grid: OutputGrid, tile: Tile) -> list[Values]:
    """The tile's bands, emptied outside the output's region; none if it has no data."""
    window, region = tile.window, output_grid.region
    keep = region_mask(output_grid.grid, window, region) if region else True
    arrays = (tile.render() if np.any(keep) else None) or []
    nothing = np.float32(np.nan)
    filled = [np.full(window.shape, nothing) if array is None else array for array in arrays]
    return filled if keep is True else [np.where(keep, array, nothing) for array in filled]
