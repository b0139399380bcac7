import csv
import io
import json

import numpy as np
import pytest
import shapely

import bidr_geo
from tests.support import making, spec
from tests.support.reading import Layer, run


@pytest.fixture
def numbered(folder):
    on = making.grid()
    return making.image(folder, making.numbered(on), on, packing="zipped")


@pytest.mark.parametrize("centre", [(-68, 22), (180, 0), (0, 89.9)], ids=str)
def test_a_place_gives_the_specifications_line_and_sample(folder, centre):
    on = making.grid(*centre)
    path = making.image(folder, making.numbered(on), on)
    lon, lat = spec.SpecLabel(path).lonlat(100.25, 7.75)
    for flag, value in (("--lon-east", lon), ("--lon-west", -lon % 360)):
        (found,) = json.loads(run("locate", path, "--lat", lat, flag, value, "--json").stdout)
        assert (found["line"], found["sample"]) == pytest.approx((100.25, 7.75), abs=1e-4)
        assert (found["product_id"], found["value"], found["units"]) == (
            path.stem,
            99 * 48 + 8,
            "linear",
        )


def test_a_line_and_sample_give_the_place_and_the_other_products_there(numbered, folder):
    other = making.image(folder, 0.1, making.grid(heading=10), kind="B", take=902)
    first, second = bidr_geo.locate([numbered, other], line=80, sample=24).locations
    assert (first.lon_east, first.lat) == pytest.approx(spec.SpecLabel(numbered).lonlat(80, 24))
    assert (first.line, first.sample, first.value) == (80, 24, 79 * 48 + 24)
    assert (second.product_id, second.value, second.units) == (other.stem, -10, "dB")


def test_a_place_that_nothing_covers(numbered):
    result = run("locate", numbered, "--lat", 22, "--lon-east", 68, "--json")
    assert (result.exit_code, json.loads(result.stdout)) == (0, [])


def test_the_nearest_burst_is_of_the_pixels_own_beam(pristine_volume):
    table = bidr_geo.open(next(pristine_volume.rglob("SBDR*.TAB"))).read()
    burst = table[(table["RADAR_MODE"] == 3) & (table["BEAM_NUMBER"] == 2)][50]
    place = {"lat": float(burst["ACT_CENTROID_LAT"]), "lon_west": float(burst["ACT_CENTROID_LON"])}
    found = bidr_geo.locate(pristine_volume, **place).locations
    assert len(found) == 11
    assert {(each.burst["burst_id"], each.burst["distance_km"]) for each in found} == {
        (burst["BURST_ID"], 0)
    }
    (alone,) = bidr_geo.locate(pristine_volume / "DATA" / "SBDR", **place).locations
    assert (alone.burst["burst_id"], alone.line) == (burst["BURST_ID"], None)


@pytest.mark.parametrize(
    "content",
    [
        b"name,lat,lon_east\nMenrva,22.5,-68.25\nfar,0,0\n",
        b"Name,West Longitude,Latitude\r\nMenrva,68.25,22.5\r\n\r\nfar,0,0\r\n",
        b"My places\n\nname;lat;lon_west\nMenrva;22,5;68,25\nfar;0;0\n",
        "name\tlat (deg)\tlon E\nMenrva\t22.5\t291.75\nfar\t0\t0\n".encode("utf-16"),
    ],
)
def test_points_from_a_csv(numbered, tmp_path, content):
    (tmp_path / "places.csv").write_bytes(content)
    result = run("locate", numbered, "--points", tmp_path / "places.csv")
    hit, miss = csv.DictReader(io.StringIO(result.stdout))
    assert (hit["point"], miss["point"], miss["product_id"]) == ("Menrva", "far", "")
    assert (float(hit["line"]), float(hit["sample"])) == pytest.approx(
        spec.SpecLabel(numbered).pixel(-68.25, 22.5)
    )


@pytest.mark.parametrize("title", ["lon", "Longitude", "x"])
def test_a_longitude_that_is_neither_east_nor_west_is_refused(numbered, tmp_path, title):
    (tmp_path / "places.csv").write_text(f"lat,{title}\n22,68\n")
    result = run("locate", numbered, "--points", tmp_path / "places.csv")
    assert result.exit_code == 1
    assert "places.csv" in result.stderr and "lon_east or lon_west" in result.stderr


def test_names_keep_a_hash_and_a_guessed_encoding_is_said(numbered, tmp_path):
    text = "# my sites\nname,lat,lon_west\n#1,22,68\nAfékan,22,69\n"
    (tmp_path / "places.csv").write_bytes(text.encode("cp1252"))
    with pytest.warns(bidr_geo.BidrGeoWarning, match="not UTF-8"):
        found = bidr_geo.locate(numbered, points=tmp_path / "places.csv").locations
    assert [location.point for location in found] == ["#1", "Afékan"]


def test_points_from_a_projected_layer_to_a_geopackage(numbered, tmp_path, gpkg_faults):
    point = shapely.Point(np.radians([-68, 22]) * 2_575_000)
    making.vector_file(tmp_path / "p.gpkg", [point], "IAU_2015:60610", {"name": ["site"]})
    bidr_geo.locate(numbered, points=tmp_path / "p.gpkg", output=tmp_path / "found.gpkg")
    (row,) = Layer(tmp_path / "found.gpkg", "locations").rows
    assert (row["point"], row["lon_west"], row["line"]) == (
        "site",
        pytest.approx(68),
        pytest.approx(80.5),
    )
    assert gpkg_faults(tmp_path / "found.gpkg") == ""


def test_a_name_cannot_become_a_formula_and_the_points_are_never_replaced(numbered, tmp_path):
    places = tmp_path / "places.csv"
    places.write_text("name,lat,lon_west\n=1+1,22,68\n")
    bidr_geo.locate(numbered, points=places, output=tmp_path / "found.csv")
    assert (tmp_path / "found.csv").read_text().splitlines()[1].startswith("'=1+1,")
    with pytest.raises(bidr_geo.OutputError, match="one of the inputs"):
        bidr_geo.locate(numbered, points=places, output=places, overwrite=True)


@pytest.mark.parametrize(
    ("titles", "cells", "is_one_place"),
    [
        ("lon_west,lon_east", "68,292", True),
        ("lon,lon_west", "-68,68", True),
        ("lon_west,lon_east", "68,-60", False),
        ("lon,east_lon,west_lon", "68,66,70", False),
    ],
)
def test_several_longitude_columns_must_agree(numbered, tmp_path, titles, cells, is_one_place):
    (tmp_path / "places.csv").write_text(f"Feature_Name,lat,{titles}\nMenrva,22,{cells}\n")
    result = run("locate", numbered, "--points", tmp_path / "places.csv", "--json")
    if is_one_place:
        (found,) = json.loads(result.stdout)
        assert (found["point"], found["lon_west"]) == ("Menrva", 68)
    else:
        assert (result.exit_code, "Keep one longitude column" in result.stderr) == (1, True)


def test_a_footprint_reaches_as_far_as_its_longer_width_even_past_a_nearer_small_one(folder):
    records = making.records()
    wide, small = np.flatnonzero(records["RADAR_MODE"] == 3)[:2]
    records = records[[wide, small]]
    records["ACT_CENTROID_LAT"], records["ACT_CENTROID_LON"] = 0, [70, 71.5]
    records["ACT_MAJOR_WIDTH"], records["ACT_MINOR_WIDTH"] = 10, [100, 10]
    table = making.bursts(folder, records)
    (found,) = bidr_geo.locate(table, lat=0, lon_west=71).locations
    assert found.burst["burst_id"] == records["BURST_ID"][0]
    assert found.burst["distance_km"] == pytest.approx(np.radians(1) * 2575, abs=0.001)
    assert bidr_geo.locate(table, lat=0, lon_west=67.5).locations == []


def test_our_own_outputs_give_what_their_sources_give(pristine_volume, out):
    selection = bidr_geo.Selection(kinds=["B", "SBDR"])
    raster = bidr_geo.RasterOptions(dst_crs="native")
    assert bidr_geo.convert(pristine_volume, out, selection=selection, raster=raster, jobs=1).ok
    place = {"lat": 20.8, "lon_west": 66}
    (image,) = bidr_geo.locate(pristine_volume, selection=selection, **place).locations
    (table,) = bidr_geo.locate(pristine_volume / "DATA" / "SBDR", **place).locations
    cog, layer = bidr_geo.locate(out, **place).locations
    assert (cog.product_id, cog.value, cog.units) == (image.product_id, image.value, "dB")
    assert (cog.line, cog.sample) == pytest.approx((image.line, image.sample))
    assert layer.burst["burst_id"] == table.burst["burst_id"]
    assert layer.burst["distance_km"] == pytest.approx(table.burst["distance_km"], abs=0.002)

    (back,) = bidr_geo.locate(
        next(out.glob("BIB*.tif")), line=cog.line, sample=cog.sample
    ).locations
    assert (back.lat, back.lon_west, back.value) == pytest.approx((20.8, 66, image.value))
    only_images = bidr_geo.Selection(kinds=["B"])
    assert bidr_geo.locate(out, selection=only_images, **place).locations == [cog]
    with pytest.raises(bidr_geo.InputError, match="no footprints"):
        bidr_geo.locate(out / "coverage.gpkg", **place)
