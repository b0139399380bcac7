"""Computing and writing the tiles of every raster that we write, on several threads."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass
from functools import lru_cache, partial
from itertools import islice

import numpy as np

from bidr_geo import atomic
from bidr_geo.array_types import Bools
from bidr_geo.formats.cog.profile import CreationOptions
from bidr_geo.formats.provenance import Provenance
from bidr_geo.raster.bands import Pixels, missing_like
from bidr_geo.raster.output_grid import OutputGrid
from bidr_geo.raster.tiles.threads import TileThreads, tile_arithmetic
from bidr_geo.raster.tiles.windows import TileWindow, region_mask
from bidr_geo.raster.tiles.writer import RasterSpec, RasterWriter
from bidr_geo.results import Advance

TileBands = Sequence[Pixels | None]
"""A tile's values for each band of each file, in order. None is a band without data."""


@dataclass(frozen=True)
class Tile:
    """A tile of the output, and the function that computes it. It gives None for no data."""

    window: TileWindow
    render: Callable[[], TileBands | None]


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
    # Files that belong together must not be replaced only in part.
    for spec in specs:
        atomic.refuse_in_use(spec.path)
    creation, windows = CreationOptions(co), [tile.window for tile in tiles]
    grid, pool = output_grid.grid, TileThreads(threads)
    with ExitStack() as stack:
        writers = [
            stack.enter_context(closing(RasterWriter(spec, grid, creation, windows, pool.defer)))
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
        pool.run(steps, advance)
        with tile_arithmetic():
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

    TileThreads(threads).run([partial(render, tile) for tile in tiles])


@lru_cache(maxsize=16)
def kept_pixels(output_grid: OutputGrid, window: TileWindow) -> Bools | bool:
    """Which pixels of a tile are in the output's region. A mosaic asks again, for its shares."""
    region = output_grid.region
    return region_mask(output_grid.grid, window, region) if region else True


def _rendered(output_grid: OutputGrid, tile: Tile) -> list[Pixels]:
    """The tile's bands, emptied outside the output's region; none if it has no data."""
    window, keep = tile.window, kept_pixels(output_grid, tile.window)
    arrays = (tile.render() if np.any(keep) else None) or []
    bands = [np.full(window.shape, np.nan, np.float32) if a is None else a for a in arrays]
    return bands if keep is True else [np.where(keep, band, missing_like(band)) for band in bands]
