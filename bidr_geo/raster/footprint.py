"""The ground that an image's valid pixels cover."""

import numpy as np
import shapely
from rasterio.features import shapes, sieve
from rasterio.transform import Affine
from shapely.geometry.base import BaseGeometry

from bidr_geo.array_types import Bools, Floats
from bidr_geo.errors import WARNING_FILTERS
from bidr_geo.geometry.antimeridian import mapped_area
from bidr_geo.products.bidr.scan import ImageScan
from bidr_geo.raster.output_grid import OutputGrid

# Both are in cells of the scan's coarse mask.
_STRIP_ROWS = 256
_SMALLEST_PATCH = 16


def _plain_ribbon(strip: Bools, top: int) -> BaseGeometry | None:
    """The polygon of a strip in which each row has one run of cells, which overlaps the next.

    Most strips of a swath are like that, and GDAL takes ten times longer. None for any other.
    """
    start, length = strip.argmax(axis=1), np.count_nonzero(strip, axis=1)
    stop = strip.shape[1] - strip[:, ::-1].argmax(axis=1)
    overlap = np.minimum(stop[1:], stop[:-1]) - np.maximum(start[1:], start[:-1])
    if (length != stop - start).any() or (overlap <= 0).any() or length.sum() < _SMALLEST_PATCH:
        return None
    edges = top + (np.arange(2 * len(strip)) + 1) // 2
    left, right = (np.column_stack([np.repeat(side, 2), edges]) for side in (start, stop))
    ribbon = shapely.Polygon(np.concatenate([left, right[::-1]]))
    return shapely.simplify(ribbon, 0, preserve_topology=False)


def _patches(mask: Bools, top: int, drop_specks: bool) -> list[BaseGeometry]:
    """The polygons, in columns and rows, of the strip of `mask` that starts at row `top`."""
    above = min(top, _SMALLEST_PATCH)
    strip = mask[top - above : top + _STRIP_ROWS + _SMALLEST_PATCH]
    if not len(columns := np.flatnonzero(strip.any(axis=0))):
        return []
    # Cropped to the data, since GDAL's time goes by the rectangle.
    left = max(columns[0] - _SMALLEST_PATCH, 0)
    cells = strip[:, left : columns[-1] + 1 + _SMALLEST_PATCH].astype(np.uint8)
    # Never the identity, which rasterio treats as not georeferenced.
    transform = Affine(2, 0, 2 * left, 0, 2, 2 * top)
    with WARNING_FILTERS:
        if drop_specks and cells.size > _SMALLEST_PATCH:
            cells = sieve(cells, _SMALLEST_PATCH)
        cells = cells[above : above + _STRIP_ROWS]
        found = list(shapes(cells, cells > 0, transform=transform))
    return [
        shapely.transform(shapely.geometry.shape(shape), lambda xy: xy / 2) for shape, _ in found
    ]


def _traced(mask: Bools, scan: ImageScan) -> BaseGeometry:
    """The area of a coarse mask, in degrees."""
    # Dropped pixels and stray ones are not coverage, and would swamp the outline.
    drop_specks = int(np.count_nonzero(mask)) > 1000
    filled = np.flatnonzero(mask.any(axis=1))
    mask, patches = mask[: filled.max(initial=-1) + 1], []
    for top in range(filled.min(initial=len(mask)), len(mask), _STRIP_ROWS):
        ribbon = _plain_ribbon(mask[top : top + _STRIP_ROWS], top)
        patches += [ribbon] if ribbon else _patches(mask, top, drop_specks)
    source, cell = scan.spans.grid, scan.cell
    area = shapely.simplify(shapely.union_all(patches), 0.75)
    area = shapely.segmentize(area, source.ppd / 4 / cell)
    return mapped_area(area, lambda cols, rows: source.to_lonlat(rows * cell, cols * cell))


def _on_grid(output_grid: OutputGrid, lon: Floats, lat: Floats) -> Bools:
    return output_grid.grid.shows(lon, lat) | (output_grid.grid.native is not None)


def outline(scan: ImageScan, output_grid: OutputGrid) -> BaseGeometry:
    """The area of an image's valid pixels that the output shows, in degrees, to a coarse cell."""
    coarse_mask, region = scan.coarse_mask(), output_grid.region
    area = _traced(coarse_mask, scan)
    if not output_grid.is_partial or (
        _on_grid(output_grid, *shapely.get_coordinates(area).T).all()
        and (region is None or region.covers(area))
    ):
        return area
    rows, cols = np.nonzero(coarse_mask)
    lon, lat = scan.spans.grid.to_lonlat((rows + 0.5) * scan.cell, (cols + 0.5) * scan.cell)
    coarse_mask[rows, cols] = _on_grid(output_grid, lon, lat) & (
        region is None or region.contains(lon, lat)
    )
    return _traced(coarse_mask, scan)
