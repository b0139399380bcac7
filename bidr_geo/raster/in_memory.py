"""A segment's planes resampled into arrays, with the values that `convert` would write."""

from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass

import numpy as np

from bidr_geo.inputs.ancillaries import AncillaryFinder
from bidr_geo.options import RasterOptions
from bidr_geo.products.bidr.reader import BidrReader
from bidr_geo.products.bidr.scan import scan_image
from bidr_geo.products.identify import ProductRef
from bidr_geo.projection.valid_extent import RowSpans
from bidr_geo.raster.bands import Band, Pixels, Values
from bidr_geo.raster.convert import compose_segment, plane_bands, swath_of
from bidr_geo.raster.output_grid import OutputGrid
from bidr_geo.raster.sources.image_cache import InputCache, ancillaries_for
from bidr_geo.raster.tiles.rendering import for_each_tile
from bidr_geo.raster.tiles.windows import TileWindow


@dataclass(frozen=True)
class BandArray:
    """One resampled plane, in `band.units`, with NaN where there are no data."""

    band: Band
    values: Values


def valid_extent(planes: Sequence[ProductRef], threads: int = 1) -> list[RowSpans]:
    """Read a segment's planes through to find their data, from which a grid can be chosen.

    The list is empty if they have no valid pixel.
    """
    scans = [(ref.kind, scan_image(BidrReader(ref), threads=threads).spans) for ref in planes]
    return swath_of(scans)


def resample_planes(
    planes: Sequence[ProductRef],
    finder: AncillaryFinder,
    output_grid: OutputGrid,
    options: RasterOptions,
    *,
    out: Sequence[Values] | None = None,
    threads: int = 1,
) -> list[BandArray]:
    """Resample `planes` of one segment onto a grid, without writing any file.

    Of an unpacked image, only the lines under the grid are read. `finder` supplies the backplanes
    that `options` need. `out` may give an array of the grid's shape to fill for each plane.
    """
    grid = output_grid.grid
    if out is None:
        out = [np.empty((grid.height, grid.width), np.float32) for _ in planes]
    for array in out:
        array.fill(np.nan)
    with closing(InputCache(None, threads, under=grid)) as cache:
        inputs = plane_bands(planes, ancillaries_for(planes, finder, options), cache, options)

        def store(window: TileWindow, tile: Sequence[Pixels]) -> None:
            for array, each, values in zip(out, inputs, tile, strict=True):
                array[window.slices] = each.band.decode(each.band.encode(values))

        for_each_tile(store, output_grid, compose_segment(inputs).tiles(grid, options), threads)
    return [BandArray(each.band, array) for each, array in zip(inputs, out, strict=True)]
