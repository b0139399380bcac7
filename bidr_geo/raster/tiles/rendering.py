"""Computing and writing the tiles of every raster that we write, on several threads."""

from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from dataclasses import dataclass
from functools import partial
from itertools import islice

import numpy as np

from bidr_geo.formats.cog.profile import CreationOptions
from bidr_geo.formats.provenance import Provenance
from bidr_geo.raster.bands import Pixels, missing_like
from bidr_geo.raster.output_grid import OutputGrid
from bidr_geo.raster.tiles.windows import TileWindow, region_mask
from bidr_geo.raster.tiles.writer import RasterSpec, RasterWriter
from bidr_geo.results import Advance

# A queued step takes memory, and small tiles can number millions.
_STEPS_QUEUED = 4096

TileBands = Sequence[Pixels | None]
"""A tile's values for each band of each file, in order. None is a band without data."""


@dataclass(frozen=True)
class Tile:
    """A tile of the output, and the function that computes it. It gives None for no data."""

    window: TileWindow
    render: Callable[[], TileBands | None]


def _ignoring_overflow() -> np.errstate:
    # Damaged pixels can be as large as a float allows; their sums may overflow to infinity.
    return np.errstate(over="ignore", invalid="ignore")


def _keep_freed_memory() -> None:
    """Have glibc reuse our tile-sized arrays instead of asking the system for each anew.

    It keeps freed blocks up to the largest it has seen, to 32 MiB. That saves a fifth of the time.
    """
    np.empty(30 << 20, np.uint8)


def _run_all(steps: Sequence[Callable[[], None]], threads: int, advance: Advance) -> None:
    """Start the steps in order on `threads` threads, and stop at the first that fails."""

    def run(step: Callable[[], None]) -> None:
        with _ignoring_overflow():
            # With a buffer shorter than a tile's rows, numpy does not copy what it broadcasts.
            np.setbufsize(256)
            step()

    _keep_freed_memory()
    pool = ThreadPoolExecutor(threads)
    try:
        for first in range(0, len(steps), _STEPS_QUEUED):
            queued = (pool.map if threads > 1 else map)(run, steps[first : first + _STEPS_QUEUED])
            for done, _ in enumerate(queued, first + 1):
                advance(done / len(steps))
    finally:
        pool.shutdown(cancel_futures=True)


def write_rasters(
    specs: Sequence[RasterSpec],
    output_grid: OutputGrid,
    tiles: Sequence[Tile],
    *,
    co: Mapping[str, str | int],
    threads: int,
    advance: Advance,
) -> list[Provenance | None]:
    """Write the files of `specs` in one pass over `tiles`, which several threads render at once.

    The tiles are in Z order, and of the size that `co` sets. A file that would hold no data is not
    written, and None stands for it.
    """
    creation, windows = CreationOptions(co), [tile.window for tile in tiles]
    with ExitStack() as stack:
        writers = [
            stack.enter_context(closing(RasterWriter(spec, output_grid.grid, creation, windows)))
            for spec in specs
        ]
        outlines: dict[Callable[[], str | None], str | None] = {s.outline: None for s in specs}

        def trace(outline: Callable[[], str | None]) -> None:
            outlines[outline] = outline()

        def write_tile(tile: Tile) -> None:
            bands = iter(_rendered(output_grid, tile))
            for writer in writers:
                writer.add_tile(tile.window, list(islice(bands, len(writer.spec.bands))))

        steps = [partial(trace, o) for o in outlines] + [partial(write_tile, t) for t in tiles]
        _run_all(steps, threads, advance)
        with _ignoring_overflow():
            return [writer.finish(outlines[writer.spec.outline]) for writer in writers]


def for_each_tile(
    use: Callable[[TileWindow, Sequence[Pixels]], None],
    output_grid: OutputGrid,
    tiles: Sequence[Tile],
    threads: int,
) -> None:
    """Pass `use` the values that `write_rasters` would write, tile by tile, from any thread."""

    def render(tile: Tile) -> None:
        if bands := _rendered(output_grid, tile):
            use(tile.window, bands)

    _run_all([partial(render, tile) for tile in tiles], threads, lambda share: None)


def _rendered(output_grid: OutputGrid, tile: Tile) -> list[Pixels]:
    """The tile's bands, emptied outside the output's region; none if it has no data."""
    window, region = tile.window, output_grid.region
    keep = region_mask(output_grid.grid, window, region) if region else True
    arrays = (tile.render() if np.any(keep) else None) or []
    bands = [np.full(window.shape, np.nan, np.float32) if a is None else a for a in arrays]
    return bands if keep is True else [np.where(keep, band, missing_like(band)) for band in bands]
