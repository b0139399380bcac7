"""The ground that an image's valid pixels cover."""

import numpy as np
import shapely
from numpy.typing import NDArray
from rasterio.features import shapes, sieve
from rasterio.transform import Affine

from bidr_geo.errors import WARNING_FILTERS
from bidr_geo.geometry.antimeridian import Geometry, mapped_area
from bidr_geo.geometry.sphere import Floats
from bidr_geo.products.bidr.scan import Survey
from bidr_geo.raster.output_grid import Frame

_BAND_ROWS = 256
_SMALLEST_PATCH = 16


def _traced(sketch: NDArray[np.bool_], survey: Survey) -> Geometry:
    # Dropped pixels and stray ones are not coverage, and would swamp the outline.
    is_large = np.count_nonzero(sketch) > 1000
    patches = []
    # In bands cropped to the data, since GDAL's time goes by the rectangle.
    for top in range(0, len(sketch), _BAND_ROWS):
        above = min(top, _SMALLEST_PATCH)
        band = sketch[top - above : top + _BAND_ROWS + _SMALLEST_PATCH]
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
    source, cell = survey.spans.grid, survey.cell
    area = shapely.simplify(shapely.union_all(patches), 0.75)
    area = shapely.segmentize(area, source.ppd / 4 / cell)
    return mapped_area(area, lambda cols, rows: source.to_lonlat(rows * cell, (cols - 0.5) * cell))


def _on_grid(frame: Frame, lon: Floats, lat: Floats) -> NDArray[np.bool_]:
    return frame.grid.shows(lon, lat) | (frame.grid.native is not None)


def outline(survey: Survey, frame: Frame) -> Geometry:
    """The valid pixels in degrees, to a cell of the survey's sketch, as far as `frame` shows."""
    sketch, region = survey.sketch(), frame.region
    area = _traced(sketch, survey)
    if not frame.is_partial or (
        _on_grid(frame, *shapely.get_coordinates(area).T).all()
        and (region is None or region.covers(area))
    ):
        return area
    rows, cols = np.nonzero(sketch)
    lon, lat = survey.spans.grid.to_lonlat((rows + 0.5) * survey.cell, (cols + 0.5) * survey.cell)
    sketch[rows, cols] = _on_grid(frame, lon, lat) & (region is None or region.holds(lon, lat))
    return _traced(sketch, survey)
