"""A named place selects ground in `convert`, `mosaic` and `locate`."""

import json

import numpy as np
import pytest
import shapely

import bidr_geo
from bidr_geo import Selection
from bidr_geo.geometry.places import circle
from bidr_geo.synthetic.gazetteer import feature, write_gazetteer
from tests.support import making, spec
from tests.support.reading import Layer, raster, run

KM_PER_DEGREE = np.radians(2575)


@pytest.fixture(scope="module")
def gazetteer(tmp_path_factory):
    path = tmp_path_factory.mktemp("names") / "names.shp"
    places = [("Here", -68, 22), ("Seam", 180, 0), ("Pole", 0, 89.9), ("Beside", -68, 26)]
    write_gazetteer(path, [feature(*place, 180) for place in places])
    return path


@pytest.mark.parametrize("centre", [(10, 20), (180, -5), (30, 88), (0, -90)], ids=str)
@pytest.mark.parametrize("degrees", [3, 80, 120])
def test_a_circle_holds_just_the_ground_within_its_radius(centre, degrees):
    random = np.random.default_rng(0)
    lon, lat = random.uniform(-180, 180, 20_000), random.uniform(-90, 90, 20_000)
    distance = spec.arc(spec.xyz(lon, lat), spec.xyz(*centre))
    inside = shapely.intersects_xy(circle(*centre, np.radians(degrees)), lon, lat)
    clear = np.abs(distance - degrees) > 0.05
    assert np.array_equal(inside[clear], distance[clear] < degrees)


@pytest.mark.parametrize(
    ("name", "centre"), [("here", (-68, 22)), ("SEAM", (180, 0)), ("Pole", (0, 89.9))]
)
def test_a_mosaic_holds_the_features_circle(folder, out, gazetteer, name, centre):
    image = making.image(folder, on=making.grid(*centre, ppd=16, rows=120, cols=120))
    selection = Selection(place=name, gazetteer=gazetteer)
    made = raster(bidr_geo.mosaic(image, out / "m.tif", selection=selection).output)
    pixel_km2 = (made.transform.a / 1000) ** 2 * (np.cos(np.radians(22)) if name == "here" else 1)
    assert np.isfinite(made.values).sum() * pixel_km2 == pytest.approx(np.pi * 90**2, rel=0.02)


def test_convert_cuts_images_and_tables_to_the_radius(pristine_volume, out, gazetteer):
    flags = ["--place", "Here", "--gazetteer", gazetteer, "--kind", "F,SBDR", "-j", 1, "-o", out]
    assert run("convert", pristine_volume, *flags, "--radius", 150).exit_code == 0
    assert raster(next(out.glob("BIF*.tif"))).values.shape[0] <= 2 * 150 / KM_PER_DEGREE * 8 + 2
    bursts = Layer(next(out.glob("SBDR*.gpkg")), "active_footprints")
    sar = np.array(bursts["mode"]) == "sar"
    places = spec.xyz(np.array(bursts["lon_east"])[sar], np.array(bursts["lat"])[sar])
    assert 140 < spec.arc(places, spec.xyz(-68, 22)).max() * KM_PER_DEGREE < 185
    other = run("convert", pristine_volume, *flags, "--radius", 100)
    assert (other.exit_code, "other options (place)" in other.stderr) == (1, True)


def test_locate_takes_the_centre_or_else_the_nearest_covered_part(folder, gazetteer):
    image = making.image(folder, on=making.grid(heading=90))

    def found(name):
        result = run("locate", image, "--place", name, "--gazetteer", gazetteer, "--json")
        assert result.exit_code == 0
        return [
            (each["point"], each["lat"], each["lon_west"]) for each in json.loads(result.stdout)
        ]

    assert found("here") == [("Here", 22, 68)]
    # The image reaches 3 degrees north of 22 N.
    ((_, lat, lon_west),) = found("Beside")
    assert 24.8 < lat < 25 and abs(lon_west - 68) < 0.7
    assert found("Seam") == []


def test_locate_leaves_out_points_that_are_not_on_the_place(folder, tmp_path, gazetteer):
    (tmp_path / "points.csv").write_text("name,lat,lon_west\nin,22,69\nout,22,72\n")
    selection = Selection(place="Here", gazetteer=gazetteer)
    with pytest.warns(bidr_geo.BidrGeoWarning, match="1 of the places are not on Here"):
        result = bidr_geo.locate(
            making.image(folder), points=tmp_path / "points.csv", selection=selection
        )
    assert [location.point for location in result.locations] == ["in"]
