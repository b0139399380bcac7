"""The ground that an image's valid pixels cover."""

import numpy as np
import shapely
from rasterio.features import shapes, sieve
from rasterio.transform import Affine

from bidr_geo.products.survey import Survey
from bidr_geo.projection.shapes import Geometry, mapped_area
from bidr_geo.raster.framing import Frame


def outline(survey: Survey, frame: Frame | None = None) -> Geometry:
    """The valid pixels in degrees, to a cell of the survey's sketch, as far as `frame` shows."""
    source, cell, sketch = survey.spans.grid, survey.cell, survey.sketch()
    if frame and frame.is_partial:
        rows, cols = np.nonzero(sketch)
        lon, lat = source.to_lonlat((rows + 0.5) * cell, (cols + 0.5) * cell)
        shown = frame.grid.shows(lon, lat) | (frame.grid.native is not None)
        sketch = np.zeros_like(sketch)
        sketch[rows, cols] = shown & frame.region.holds(lon, lat) if frame.region else shown
    if sketch.sum() > 1000:
        # Dropped pixels and stray ones are not coverage, and would swamp the outline.
        sieved = sieve(sketch.view(np.uint8), 16).view(bool)
        sketch = sieved if sieved.any() else sketch
    scale = Affine(cell, 0, 0, 0, cell, 0)
    traced = shapes(sketch.view(np.uint8), sketch, transform=scale) if sketch.any() else []
    area = shapely.MultiPolygon([shapely.geometry.shape(shape) for shape, _ in traced])
    area = shapely.segmentize(shapely.simplify(area, 0.75 * cell), source.ppd / 4)
    return mapped_area(area, lambda cols, rows: source.to_lonlat(rows, cols))
