import json

import numpy as np
import pystac
import pystac.validation
import pytest
import rasterio
import shapely
from pystac.extensions.projection import ProjectionExtension
from pystac.extensions.sar import SarExtension

import bidr_geo
from tests.support import making, spec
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


def test_stac_items_resolve_after_the_move_and_carry_the_extensions(demo):
    items = {i.id: i for i in pystac.Catalog.from_file(demo / "stac" / "catalog.json").get_items()}
    assert len(items) == 24
    for item in items.values():
        assert all(
            (demo / "stac" / "items" / asset.href).exists() for asset in item.assets.values()
        )
    image = raster(next(demo.glob("BIB*D903*.tif")))
    item = items[image.path.stem]
    projection = ProjectionExtension.ext(item)
    assert (projection.code, projection.shape) == ("IAU_2015:60615", list(image.values.shape))
    assert projection.transform == list(image.transform)[:6]
    assert SarExtension.ext(item).observation_direction == "right"
    assert item.properties["ssys:targets"] == ["Titan"]
    assert item.bbox[0] > 130 and item.bbox[2] < -130


def test_nothing_written_holds_an_absolute_path(demo):
    place = str(demo.parent).encode()
    files = [path for path in demo.rglob("*") if path.is_file()]
    assert len(files) > 80
    assert [path for path in files if place in path.read_bytes()] == []


def test_stac_items_are_valid_by_the_core_schema(demo):
    # pystac carries the core schemas; those of the extensions would need the network.
    for path in (demo / "stac" / "items").iterdir():
        document = json.loads(path.read_text()) | {"stac_extensions": []}
        assert pystac.validation.validate_dict(document)


def test_previews_and_the_overview_show_the_swaths(demo):
    for image in demo.glob("BIF*.tif"):
        with rasterio.open(demo / "previews" / f"{image.stem}.png") as png:
            grey, alpha = png.read(1), png.read(4)
        assert (alpha > 0).mean() == pytest.approx(
            np.isfinite(raster(image).values).mean(), abs=0.03
        )
        assert grey[alpha > 0].std() > 25
    with rasterio.open(demo / "overview.png") as png:
        red, _, blue, _ = png.read().astype(int)

    def is_swath(lon, lat):
        return (red - blue)[46 + (90 - lat) * 4, 70 + (lon + 180) * 4] > 60

    assert is_swath(-75, 23) and not is_swath(75, 23)
