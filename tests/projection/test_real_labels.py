"""The numbers in the archive's own labels are the oracle."""

import shutil

import numpy as np
import pytest
import rasterio
from pyproj import CRS
from rasterio.windows import Window

import bidr_geo
from bidr_geo.synthetic.images import MISSING
from bidr_geo.synthetic.packing import write_zip
from tests.support import spec
from tests.support.reading import cog_validate, run

T3 = "BIFQI22N068_D045_T003S01_V02"
LABELS = [f"{T3}.LBL", "BIBQH03N123_D101_T020S03_V03_truncated.IMG", "PDS_WITH_ZIP_IMG.LBL"]
# The last label was cut down to one pixel by those who published it as a sample.
pytestmark = pytest.mark.filterwarnings("ignore:.*has 1 x 1 pixels")


def placed(image, rows, cols):
    t = image.transform
    x, y = t.a * cols + t.b * rows + t.c, t.d * cols + t.e * rows + t.f
    return spec.to_lonlat(image.crs).transform(x, y)


@pytest.mark.parametrize("name", LABELS)
def test_the_angles_reproduce_the_axis_vectors(archive, name):
    label, image = spec.SpecLabel(archive / name), bidr_geo.open(archive / name)
    quarter = np.pi / 2 * 2_575_000
    origins = spec.to_lonlat(image.crs).transform([0, quarter, 0], [0, 0, quarter])
    stated = np.array([label.vector(f"OBLIQUE_PROJ_{axis}_AXIS_VECTOR") for axis in "XYZ"])
    assert spec.arc(spec.xyz(*origins), stated).max() < 1e-5


@pytest.mark.parametrize("name", LABELS)
def test_pixel_centres_reproduce_the_four_bounds(archive, name):
    label, image = spec.SpecLabel(archive / name), bidr_geo.open(archive / name)
    down, across = (np.arange(size) + 0.5 for size in label.shape)
    rim = [np.meshgrid(down, across[[0, -1]]), np.meshgrid(down[[0, -1]], across)]
    lon, lat = placed(image, *np.hstack([np.reshape(edge, (2, -1)) for edge in rim]))
    from_east = (-lon - label.number("EASTERNMOST_LONGITUDE") + 1) % 360 - 1
    width = (label.number("WESTERNMOST_LONGITUDE") - label.number("EASTERNMOST_LONGITUDE")) % 360
    stated = label.number("MINIMUM_LATITUDE"), label.number("MAXIMUM_LATITUDE"), 0, width
    assert (lat.min(), lat.max(), from_east.min(), from_east.max()) == pytest.approx(
        stated, abs=1e-5
    )


@pytest.mark.parametrize("notation", ["proj", "wkt2", "projjson"])
def test_every_notation_that_proj_prints_puts_the_centre_at_68_west(archive, notation):
    result = run("proj", archive / LABELS[0], "--format", notation)
    assert result.exit_code == 0
    left, _, step, top, _, _ = bidr_geo.proj(archive / LABELS[0]).geotransform
    centre = left + step * 33536 / 2, top + step * 5376 / 2
    lon, lat = spec.to_lonlat(CRS.from_user_input(result.stdout)).transform(*centre)
    assert (round(lon), round(lat)) == (-68, 22)


def test_the_real_label_with_a_full_size_zip_lands_at_22_north_68_west(archive, folder, out):
    label = spec.SpecLabel(shutil.copy(archive / LABELS[0], folder))

    def lines():
        yield bytes(21504)
        line = np.full(5376, MISSING)
        for number in range(1, 33537):
            line[2680:2696] = number
            yield line.tobytes()

    write_zip(folder / f"{T3}.ZIP", f"{T3}.IMG", lines())
    result = run("convert", folder / LABELS[0], "-o", out, "-q")
    assert (result.exit_code, result.stderr) == (0, "")
    assert cog_validate(out / f"{T3}.tif", strict=True, quiet=True)[0]
    lon, lat = label.lonlat(16768, 2688)
    assert (round(lon), round(lat)) == (-68, 22)
    with rasterio.open(out / f"{T3}.tif") as cog:
        row, col = cog.index(*spec.to_lonlat(cog.crs).transform(lon, lat, direction="INVERSE"))
        assert cog.read(1, window=Window(col, row, 1, 1))[0, 0] == pytest.approx(16768, abs=1)
        assert cog.tags()["LOOK_DIRECTION"] == "RIGHT"


def test_info_needs_only_the_label(archive):
    image, table = bidr_geo.info([archive / LABELS[1], archive / "LBDR_14_D265_P1_V02.LBL"])
    facts = image.details
    assert (image.kind, facts["flyby"], facts["lines"], facts["ppd"]) == ("B", "T20", 10752, 128)
    assert (round(facts["centre_lat"]), round(facts["centre_lon_west"])) == (3, 123)
    assert (table.kind, table.details["rows"]) == ("LBDR", 15111)


def test_the_real_truncated_image_says_how_much_is_missing(archive, out):
    result = run("convert", archive / LABELS[1], "-o", out)
    missing = 10753 * 7552 - (archive / LABELS[1]).stat().st_size
    assert result.exit_code == 1
    assert f"{missing} bytes are missing" in result.stderr
