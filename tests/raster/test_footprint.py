"""The outline in an image's record follows its valid pixels."""

import numpy as np
import pytest
import shapely

from bidr_geo import RasterOptions
from bidr_geo.products.bidr.reader import BidrReader
from bidr_geo.products.bidr.scan import scan_image
from bidr_geo.products.identify import identify
from bidr_geo.raster.footprint import outline
from bidr_geo.raster.output_grid import GridRequest
from tests.support import making

# Rows run east from longitude 10, and columns north from latitude -2.
ON = making.upright(10, -2, 1100, 96, ppd=32)
ROWS, COLS = np.indices((ON.rows, ON.cols))
RIBBON = (np.abs(COLS - 20 - ROWS / 20) < 12) & (ROWS >= 30) & (ROWS < 1050)
HOLE = (np.abs(ROWS - 600) < 40) & (np.abs(COLS - 50) < 4)


def traced(folder, valid):
    scan = scan_image(BidrReader(identify(making.image(folder, np.where(valid, 1, np.nan), ON))))
    return outline(scan, GridRequest(ON.body, RasterOptions()).output_grid([scan.spans]))


@pytest.mark.parametrize(
    ("valid", "parts", "holes"),
    [(RIBBON, 1, 0), (RIBBON & ~HOLE, 1, 1), (RIBBON & (np.abs(ROWS - 400) > 9), 2, 0)],
    ids=["plain", "hole", "gap"],
)
def test_the_outline_holds_the_valid_pixels_and_no_others(folder, valid, parts, holes):
    area = traced(folder, valid)
    polygons = shapely.get_parts(area)
    assert (len(polygons), shapely.get_num_interior_rings(polygons).sum()) == (parts, holes)
    lon, lat = 10 + (ROWS + 0.5) / 32, -2 + (COLS + 0.5) / 32
    wrong = shapely.contains_xy(area, lon, lat) != valid
    assert (shapely.distance(area.boundary, shapely.points(lon[wrong], lat[wrong])) < 1 / 32).all()
    assert area.centroid.coords[0] == pytest.approx((lon[valid].mean(), lat[valid].mean()), abs=0.1)
    assert area.area * 32**2 == pytest.approx(valid.sum(), rel=0.02)


def test_dropped_and_stray_pixels_are_not_outlined(folder):
    flipped = np.random.default_rng(0).random(RIBBON.shape) < 0.01
    (polygon,) = shapely.get_parts(traced(folder, RIBBON ^ flipped))
    assert not polygon.interiors
