"""The ground that an image's valid pixels cover."""

import numpy as np
import shapely
from numpy.typing import NDArray
from rasterio.features import shapes, sieve
from rasterio.transform import Affine
from shapely.geometry.base import BaseGeometry

from bidr_geo.array_types import Floats
from bidr_geo.errors import WARNING_FILTERS
from bidr_geo.geometry.antimeridian import mapped_area
from bidr_geo.products.bidr.scan import ImageScan
from bidr_geo.raster.output_grid import OutputGrid

_BAND_ROWS = 256
_SMALLEST_PATCH = 16


def _traced(coarse_mask: NDArray[np.bool_], scan: ImageScan) -> BaseGeometry:
    # Dropped pixels and stray ones are not coverage, and would swamp the outline.
    is_large = np.count_nonzero(coarse_mask) > 1000
    patches = []
    # In bands cropped to the data, since GDAL's time goes by the rectangle.
    for top in range(0, len(coarse_mask), _BAND_ROWS):
        above = min(top, _SMALLEST_PATCH)
        band = coarse_mask[top - above : top + _BAND_ROWS + _SMALLEST_PATCH]
        if len(columns := np.flatnonzero(band.any(axis=0))):
            left = max(columns[0] - _SMALLEST_PATCH, 0)
            cells = band[:, left : columns[-1] + 1 + _SMALLEST_PATCH].astype(np.uint8)
            # Half a cell over, or rasterio would take the first band's transform for none.
            transform = Affine(1, 0, left + 0.5, 0, 1, top)
            with WARNING_FILTERS:
                if is_large and cells.size > _SMALLEST_PATCH:
                    cells = sieve(cells, _SMALLEST_PATCH)
                cells = cells[above : above + _BAND_ROWS]
                found = list(shapes(cells, cells > 0, transform=transform))
            patches += [shapely.geometry.shape(shape) for shape, _ in found]
    source, cell = scan.spans.grid, scan.cell
    area = shapely.simplify(shapely.union_all(patches), 0.75)
    area = shapely.segmentize(area, source.ppd / 4 / cell)
    return mapped_area(area, lambda cols, rows: source.to_lonlat(rows * cell, (cols - 0.5) * cell))


def _on_grid(output_grid: OutputGrid, lon: Floats, lat: Floats) -> NDArray[np.bool_]:
    return output_grid.grid.shows(lon, lat) | (output_grid.grid.native is not None)


def outline(scan: ImageScan, output_grid: OutputGrid) -> BaseGeometry:
    """The valid pixels in degrees, to a cell of the survey's sketch, as far as `frame` shows."""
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
