"""The coverage layer and the previews."""

import zipfile

import numpy as np
import pystac
import pystac.validation
import pytest
import rasterio
import shapely

import bidr_geo
from tests.support import making, spec
from tests.support.editing import sql
from tests.support.reading import Layer, converted, outputs, raster

pytestmark = pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")


@pytest.mark.parametrize("bounds", [False, True])
@pytest.mark.parametrize("centre", [(-68, 22), (180, 0), (0, 89), (30, -88)], ids=str)
def test_coverage_outlines_the_valid_pixels(folder, out, centre, bounds):
    on = making.grid(*centre, ppd=32, rows=700, cols=200)
    values = np.ones((700, 200))
    values[:300, :80] = values[500:560, 60:140] = values[400:420] = np.nan
    lon, lat = centre
    box = (lon - 4, max(lat - 5, -90), lon + 60, min(lat + 5, 90)) if bounds else None
    image = converted(
        making.image(folder, values, on), out, selection=bidr_geo.Selection(bounds=box)
    )
    (area,) = Layer(out / "coverage.gpkg", "coverage").shapes
    inside, valid = (
        shapely.intersects_xy(area, *spec.pixel_centres(image)),
        np.isfinite(image.values),
    )
    assert area.is_valid
    assert (inside & valid).sum() > 0.97 * (inside | valid).sum()


def test_coverage_says_what_each_swath_is(demo):
    rows = Layer(demo / "coverage.gpkg", "coverage").rows
    row = next(row for row in rows if row["flyby"] == "T902" and row["kind"] == "F")
    assert (row["look_direction"], row["ppd"], round(row["pixel_m"])) == ("LEFT", 32, 1404)
    assert row["start_utc"].startswith("2007-02-22T02:52:30")
    assert (demo / row["file"]).exists()


def test_the_catalog_covers_earlier_runs_and_forgets_deleted_outputs(folder, out):
    first, _, _ = (outputs(making.image(folder, take=take), out)[0] for take in (901, 902, 903))
    assert Layer(out / "coverage.gpkg", "coverage")["flyby"] == ["T901", "T902", "T903"]
    first.unlink()
    outputs(next(folder.glob("*D903*")), out)
    assert Layer(out / "coverage.gpkg", "coverage")["flyby"] == ["T902", "T903"]
    assert len(list(pystac.Catalog.from_file(out / "stac" / "catalog.json").get_items())) == 2


def test_nothing_written_holds_an_absolute_path(demo):
    place = str(demo.parent).encode()
    files = [path for path in demo.rglob("*") if path.is_file()]
    assert len(files) > 80
    assert [path for path in files if place in path.read_bytes()] == []


def test_an_edited_coverage_is_kept_and_stays_in_the_project(folder, out):
    outputs(making.image(folder), out)
    with sql(out / "coverage.gpkg") as database:
        database.execute("UPDATE coverage SET look_direction = 'mine'")
    with pytest.warns(bidr_geo.BidrGeoWarning, match="coverage.gpkg: was edited"):
        outputs(making.image(folder, take=902), out)
    assert Layer(out / "coverage.gpkg", "coverage")["look_direction"] == ["mine"]
    with zipfile.ZipFile(out / "bidr-geo.qgz") as project:
        assert b"coverage.gpkg|layername=coverage" in project.read("bidr-geo.qgs")


def test_previews_show_the_swaths(demo):
    for image in demo.glob("BIF*.tif"):
        with rasterio.open(demo / "previews" / f"{image.stem}.png") as png:
            grey, alpha = png.read(1), png.read(4)
        assert (alpha > 0).mean() == pytest.approx(
            np.isfinite(raster(image).values).mean(), abs=0.03
        )
        assert grey[alpha > 0].std() > 25
