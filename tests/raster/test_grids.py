import json
import shutil
import subprocess

import numpy as np
import pytest
import rasterio
from rasterio.transform import Affine

import bidr_geo
from bidr_geo import OptionError, Selection
from bidr_geo.projection.bodies import TITAN
from bidr_geo.projection.grid import GroundExtent
from bidr_geo.synthetic.gazetteer import feature, write_gazetteer
from tests.conftest import require
from tests.support import making, spec
from tests.support.making import grid
from tests.support.reading import converted, outputs, raster, run

pytestmark = pytest.mark.usefixtures("images_only")

DEGREE = np.radians(2_575_000)


def test_the_grid_has_the_sources_resolution_and_is_snapped_and_cropped(folder, out):
    values = np.full((160, 48), np.nan)
    values[60:90, 10:20] = 1
    image = converted(making.image(folder, values), out)
    t, valid = image.transform, np.isfinite(image.values)
    assert (t.a, t.e) == pytest.approx((DEGREE / 8, -DEGREE / 8))
    assert (t.c / t.a, t.f / t.a) == pytest.approx((round(t.c / t.a), round(t.f / t.a)))
    assert all(edge.any() for edge in (valid[:3], valid[-3:], valid[:, :3], valid[:, -3:]))


def test_the_planes_of_a_segment_share_one_grid(folder, out):
    narrow = np.full((160, 48), np.nan)
    narrow[40:60, 5:9] = 30
    making.image(folder, narrow, kind="E")
    making.image(folder, np.roll(narrow, 50, axis=0), kind="F")
    making.image(folder, 22, kind="T")
    images = [raster(path) for path in outputs(folder, out)]
    assert len(images) == 3
    assert len({(image.transform, image.values.shape) for image in images}) == 1


@pytest.mark.parametrize(
    ("options", "size"),
    [
        ({"res": 2000}, 2000),
        ({"res": "4ppd"}, DEGREE / 4),
        ({"res": "4ppd", "dst_crs": "IAU_2015:60600"}, 0.25),
    ],
)
def test_res(folder, out, options, size):
    assert converted(making.image(folder), out, **options).transform.a == pytest.approx(size)


@pytest.mark.parametrize("crs", ["IAU_2015:60630", "IAU_2015:60600", "native"])
def test_like_takes_the_whole_grid(folder, out, tmp_path, crs):
    model = converted(making.image(folder, take=902), tmp_path / "model", dst_crs=crs)
    image = converted(making.image(folder), out, like=model.path)
    assert image.transform == model.transform
    assert np.array_equal(image.values, model.values, equal_nan=True)


USGS_BASEMAP = (
    'PROJCS["SimpleCylindrical Titan",GEOGCS["GCS_Titan",DATUM["D_Titan",SPHEROID["Titan",2575000,'
    '0]],PRIMEM["Reference_Meridian",0],UNIT["degree",0.0174532925199433]],'
    'PROJECTION["Equirectangular"],PARAMETER["central_meridian",180],UNIT["metre",1]]'
)


@pytest.mark.parametrize(
    ("crs", "name", "corner", "size"),
    [
        (USGS_BASEMAP, "usgs.tif", (100 * DEGREE, 35 * DEGREE), DEGREE / 4),
        ("+proj=longlat +R=2575000", "plain.tif", (-80, 35), 0.25),
        ("IAU_2015:60630", "polar.png", (-4e6, -6e5), 15_000),
        # GeoTIFF's keys would give this one back with its axes swapped.
        ("+proj=longlat +R=2575000", "plain.png", (-80, 35), 0.25),
    ],
    ids=lambda value: value if str(value).endswith(("tif", "png")) else "",
)
def test_like_keeps_the_references_own_crs_so_that_the_two_stack(
    folder, out, crs, name, corner, size
):
    transform = Affine(size, 0, corner[0], 0, -size, corner[1])
    profile = {"width": 100, "height": 100, "count": 1, "dtype": "uint8", "transform": transform}
    with rasterio.open(folder / name, "w", crs=crs, **profile) as reference:
        reference.write(np.ones((1, 100, 100), np.uint8))
    like = bidr_geo.RasterOptions(like=folder / name)
    ours = bidr_geo.mosaic(making.image(folder, kind="B"), out / "m.tif", raster=like).output
    with rasterio.open(folder / name) as reference, rasterio.open(ours) as image:
        assert (image.crs, image.transform) == (reference.crs, reference.transform)
    is_older_gdal = rasterio.__gdal_version__.startswith("3.9.")  # Its GeoTIFFs hold less.
    needs_sidecar = name == "plain.png" or (name == "polar.png" and is_older_gdal)
    assert (out / "m.tif.aux.xml").exists() == needs_sidecar
    require(shutil.which("gdalbuildvrt"), "gdalbuildvrt")
    subprocess.run(["gdalbuildvrt", "-q", "-separate", out / "both.vrt", folder / name, ours])
    with rasterio.open(out / "both.vrt") as both:
        assert both.count == 2


@pytest.mark.parametrize(("word", "lat", "code"), [("north", 40, 60630), ("SOUTH", -40, 60635)])
def test_north_and_south_name_the_polar_maps(folder, out, word, lat, code):
    options = bidr_geo.RasterOptions(dst_crs=word)
    result = bidr_geo.mosaic(making.image(folder, 1, grid(10, lat)), out / "m.tif", raster=options)
    assert result.crs == f"IAU_2015:{code}"


@pytest.mark.parametrize(
    ("south", "north", "code"),
    [(50, 64, 60610), (50, 66, 60630), (-66, -50, 60635), (-29, 66, 60630), (-31, 66, 60610)],
)
def test_auto_is_polar_from_65_degrees_unless_the_ground_reaches_far_beyond_the_equator(
    south, north, code
):
    assert GroundExtent.of_bounds((10, south, 20, north)).best_crs(TITAN) == f"IAU_2015:{code}"


@pytest.mark.parametrize(
    ("lon", "lat", "code"), [(-68, 22, 60610), (180, -30, 60615), (-20, 88, 60630)]
)
def test_a_place_gets_a_grid_around_all_of_it_in_a_map_that_suits_it(folder, out, lon, lat, code):
    names = write_gazetteer(folder / "names.shp", [feature("Test Crater", lon, lat, 600)])
    path = making.image(folder, 1, grid(lon, lat, cols=16))
    flags = "--place", "test crater", "--gazetteer", names, "--json"
    result = run("mosaic", path, "-o", out / "m.tif", *flags)
    assert json.loads(result.stdout)["crs"] == f"IAU_2015:{code}"
    image = raster(out / "m.tif")
    distance = spec.arc(spec.xyz(*spec.pixel_centres(image)), spec.xyz(lon, lat))
    radius = 300_000 / DEGREE
    assert distance[np.isfinite(image.values)].max() == pytest.approx(radius, abs=0.1)
    for edge in (distance[0], distance[-1], distance[:, 0], distance[:, -1]):
        assert edge.min() == pytest.approx(radius, abs=0.1)


@pytest.mark.parametrize("crs", ["EPSG:4326", "EPSG:3857", "IAU_2015:49900"])
def test_another_bodys_crs_is_refused_with_a_titan_code(folder, out, crs):
    result = run("convert", making.image(folder), "-o", out, "--dst-crs", crs)
    assert result.exit_code == 2
    assert "IAU_2015:60610" in result.stderr
    assert not out.exists()


def test_an_output_too_large_is_refused_from_the_label_alone(folder, out):
    result = run("convert", making.image(folder), "-o", out, "--res", "0.001")
    assert result.exit_code in (1, 2)
    assert "beyond the limit" in result.stderr


def test_metres_given_for_a_crs_in_degrees_are_refused(folder, out):
    with pytest.raises(OptionError, match="units of the CRS"):
        converted(making.image(folder), out, dst_crs="IAU_2015:60600", res=500)


@pytest.mark.parametrize(("lines", "bounds"), [(0, None), (20, (-69, 21, -67, 23))])
def test_an_image_with_nothing_to_show_is_reported_and_not_written(folder, out, lines, bounds):
    values = np.full((160, 48), np.nan)
    values[:lines] = 1
    path = making.image(folder, values, grid())
    report = bidr_geo.convert(path, out, selection=Selection(bounds=bounds))
    assert [job.status for job in report.jobs] == ["empty"]
    assert "no valid pixel" in report.jobs[0].message
    assert not list(out.glob("*.tif"))
