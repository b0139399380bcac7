import numpy as np
import pytest

from bidr_geo import RasterOptions, Selection
from bidr_geo.inputs.ancillaries import AncillaryFinder
from bidr_geo.pds3.image import Image
from bidr_geo.products.identify import identify
from bidr_geo.projection.bodies import TITAN
from bidr_geo.raster.in_memory import resample_planes, valid_extent
from bidr_geo.raster.output_grid import GridRequest
from tests.support import making
from tests.support.reading import converted, snapshot

pytestmark = pytest.mark.usefixtures("images_only")

LONG = making.grid(heading=60, ppd=32, rows=2400, cols=120)


def around(bounds, options):
    return GridRequest(TITAN, options, bounds).around_area(32)


@pytest.mark.parametrize(
    ("kind", "packing", "options"),
    [
        ("F", "attached", {}),
        ("B", "zipped", {}),
        ("B", "attached", {"res": "9ppd"}),
        ("F", "zipped", {"resampling": "bilinear", "units": "db"}),
    ],
)
def test_arrays_hold_what_convert_writes_and_leave_no_file(
    folder, out, tmp_path, kind, packing, options
):
    ref = identify(making.image(folder, None, LONG, kind=kind, packing=packing))
    before, asked = snapshot(tmp_path), RasterOptions(**options)
    output_grid = around((-72, 18, -62, 26), asked)
    (array,) = resample_planes([ref], AncillaryFinder([ref]), output_grid, asked, threads=2)
    assert snapshot(tmp_path) == before
    selection = Selection(bounds=(-72, 18, -62, 26))
    written = converted(ref.path, out, selection=selection, **options)
    assert np.isfinite(array.values).sum() > 1000
    assert np.array_equal(array.values, written.values.astype("f4"), equal_nan=True)
    assert (array.band.name,) == written.names


def test_only_the_lines_under_the_grid_are_read(folder, monkeypatch):
    ref, lines, strips = identify(making.image(folder, None, LONG)), [], Image.strips

    def counted(image, data, rows, height):
        lines.append(len(rows))
        return strips(image, data, rows, height)

    monkeypatch.setattr(Image, "strips", counted)
    for bounds, is_on_swath in (((-69, 21, -67, 23), True), ((100, -50, 102, -48), False)):
        lines.clear()
        grid = around(bounds, RasterOptions())
        (array,) = resample_planes([ref], AncillaryFinder([ref]), grid, RasterOptions())
        assert np.isfinite(array.values).any() == is_on_swath
        assert sum(lines) < LONG.rows / 4


def test_the_valid_extent_gives_converts_own_grid(folder, out):
    path = making.image(folder)
    grid = GridRequest(TITAN, RasterOptions()).output_grid(valid_extent([identify(path)])).grid
    written = converted(path, out)
    assert (grid.transform, (grid.height, grid.width)) == (written.transform, written.values.shape)
