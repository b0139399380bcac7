"""The one tile path: every raster we write, a plane, a stack or a mosaic, goes through here."""

from collections import deque
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, closing
from functools import partial
from itertools import islice
from typing import Any

import numpy as np

from bidr_geo import limits
from bidr_geo.errors import OptionError
from bidr_geo.formats.cog.profile import Layout
from bidr_geo.formats.provenance import Record
from bidr_geo.projection.valid_extent import Spans
from bidr_geo.raster.bands import Values
from bidr_geo.raster.output_grid import Frame
from bidr_geo.raster.pyramid import Digest, Pyramid, Target
from bidr_geo.raster.windows import Block, region_mask, tiles_with_data

Paint = Callable[[Block, list[int]], Sequence[Values | None] | None]
"""Given a tile and the indices of the swaths near it: the bands of all targets, in order."""


def _quietly(work: Callable[[], Any]) -> Any:
    # Damaged pixels can be as large as a float allows; their sums may overflow to infinity.
    with np.errstate(over="ignore", invalid="ignore"):
        return work()


def _keep_freed_memory() -> None:
    """Have glibc reuse our tile-sized arrays instead of asking the system for each anew.

    It keeps freed blocks up to the largest it has seen, to 32 MiB. That saves a fifth of the time.
    """
    np.empty(30 << 20, np.uint8)


class _Line:
    """Runs work on threads, a few steps ahead of whoever collects the results in order."""

    def __init__(self, threads: int) -> None:
        self._pool = ThreadPoolExecutor(threads) if threads > 1 else None
        self._ahead = 4 * threads
        self._pending: deque[tuple[Future[Any], Callable[[Any], None] | None]] = deque()

    def start(self, work: Callable[[], Any]) -> Future[Any]:
        if self._pool:
            return self._pool.submit(_quietly, work)
        future: Future[Any] = Future()
        future.set_result(_quietly(work))
        return future

    def add(self, work: Callable[[], Any], then: Callable[[Any], None] | None = None) -> None:
        self._pending.append((self.start(work), then))

    def collect(self, *, everything: bool = False) -> None:
        while len(self._pending) > (self._ahead if self._pool and not everything else 0):
            future, then = self._pending.popleft()
            result = future.result()
            if then:
                _quietly(partial(then, result))

    def close(self) -> None:
        if self._pool:
            self._pool.shutdown(cancel_futures=True)


def write_rasters(
    targets: Sequence[Target],
    frame: Frame,
    swaths: Sequence[Spans],
    paint: Paint,
    *,
    co: Mapping[str, str | int],
    threads: int,
    advance: Callable[[float], None],
) -> list[Record | None]:
    """Write all targets in one pass. One that would hold no data is not written: None."""
    layout = Layout(co)
    if frame.grid.height * frame.grid.width > limits.OUTPUT_TILES * layout.side**2:
        raise OptionError("The output would have too many tiles. Use a larger --co BLOCKSIZE.")
    _keep_freed_memory()
    tiles = list(tiles_with_data(frame.grid, layout.side, swaths))
    with ExitStack() as stack:
        pyramids = [
            stack.enter_context(closing(Pyramid(target, frame.grid, layout, len(tiles))))
            for target in targets
        ]
        line = stack.enter_context(closing(_Line(threads)))
        outlines = {trace: line.start(trace) for trace in {target.outline for target in targets}}

        def write_tile(block: Block, near: list[int]) -> list[Digest | None]:
            bands = iter(_painted(frame, block, near, paint))
            return [p.write_tile(block, list(islice(bands, len(p.target.bands)))) for p in pyramids]

        def absorb(digests: list[Digest | None]) -> None:
            for pyramid, digest in zip(pyramids, digests, strict=True):
                if digest:
                    pyramid.absorb(digest, line.add)

        for done, (block, near) in enumerate(tiles):
            line.add(partial(write_tile, block, near), absorb)
            line.collect()
            advance(done / len(tiles))
        line.collect(everything=True)
        for pyramid in pyramids:
            _quietly(partial(pyramid.flush, line.add))
        line.collect(everything=True)
        return [_quietly(partial(p.finish, outlines[p.target.outline].result())) for p in pyramids]


def _painted(frame: Frame, block: Block, near: list[int], paint: Paint) -> list[Values]:
    keep = region_mask(frame.grid, block, frame.region) if frame.region else True
    arrays = (paint(block, near) if np.any(keep) else None) or []
    nothing = np.float32(np.nan)
    filled = [np.full(block.shape, nothing) if array is None else array for array in arrays]
    return filled if keep is True else [np.where(keep, array, nothing) for array in filled]
