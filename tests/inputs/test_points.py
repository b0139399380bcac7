"""Files of places, as people really write them."""

import csv
import io
import json
import math
import warnings
from datetime import time, timedelta

import openpyxl
import pytest
import shapely

import bidr_geo
from bidr_geo.formats.place_tables.table import parse_angle
from bidr_geo.inputs.points import read_places
from bidr_geo.projection.bodies import TITAN
from tests.support import making
from tests.support.reading import Layer, run

A_AND_B = [("A", -66, 20.8), ("B", -80.5, 19.25)]


def places(path, text=None):
    if text is not None:
        path.write_text(text, "utf-8")
    found = read_places(path, TITAN)
    return list(zip(found.names, found.lon.round(9), found.lat.round(9), strict=True))


@pytest.fixture
def table(tmp_path):
    return tmp_path / "places.csv"


@pytest.mark.parametrize(
    ("text", "degrees", "hemisphere"),
    [
        ("20.8", 20.8, ""),
        ("\u221220,8", -20.8, ""),
        (".5", 0.5, ""),
        ("6.6E1", 66, ""),
        ("1e-05", 0.00001, ""),
        ("66E", 66, "E"),
        ("66 w", 66, "W"),
        ("W 66", 66, "W"),
        ("S20.5°", 20.5, "S"),
        ("19.25\xbaN", 19.25, "N"),
        ("20.8 deg South", 20.8, "S"),
        ("20°48\u2032N", 20.8, "N"),
        ("20° 48.5' S", 20 + 48.5 / 60, "S"),
        ("20°48'36\"N", 20.81, "N"),
        ("20°48'36''S", 20.81, "S"),
        ("20 48 36 S", 20.81, "S"),
        ("20:48:36", 20.81, ""),
        ("20d48m36s", 20.81, ""),
        ("20d48m36sS", 20.81, "S"),
        ("-0°30'", -0.5, ""),
    ],
)
def test_angles(text, degrees, hemisphere):
    assert parse_angle(text) == (pytest.approx(degrees), hemisphere)


@pytest.mark.parametrize(
    "text", ["", "N", "-20 S", "N20S", "20°60'", "20.5°30'", "2.0.8", "20x", "20°48'36s"]
)
def test_what_is_no_angle_or_contradicts_itself(text):
    assert parse_angle(text) is None


@pytest.mark.parametrize(
    "text",
    [
        "name,lat,lon\nA,20.8 N,66W\nB,19.25°N,279.5°E\n",
        "name,lat,lon_west\nA,20°48'N,66°00'00\"W\nB,19°15'N,80°30'W\n",
        "name,lat,lon_east\nA,20.8,66 W\nB,19.25,-80.5\n",
        "crater,Planetocentric latitude,Longitude W (0-360)\nA,20.8,66\nB,19.25,80.5\n",
        "Crater,Crater lat.,Crater long. [°W],lat_err\nA,20.8,66,1\nB,19.25,80.5,1\n",
        "Feature,Latitude (°S),Longitude (west negative)\nA,-20.8,-66\nB,-19.25,-80.5\n",
        "site,centerLat,WLon360\nA,20.8,66\nB,19.25,80.5\n",
        "name,lat_deg,lat_min,lon_west_deg,lon_west_min\nA,20,48,66,0\nB,19,15,80,30\n",
        "name,Lat deg,min,Lon W deg,Lon W min,sec\nA,20,48,66,0,0\nB,19,15,80,30,0\n",
        "name,lat,Longitude (-W)\nA,20.8,-66\nB,19.25,-80.5\n",
        "name,lat (+N/-S),lon (+E/-W)\nA,20.8,-66\nB,19.25,-80.5\n",
        "name,lat,lon-west\nA,20.8,66\nB,19.25,80.5\n",
        "quality,name,lat,lon_west\naverage,A,20.8,66\ngood,B,19.25,80.5\n",
        "name,lat,N/S,lon,E/W\nA,20.8,N,66,W\nB,19.25,N,80.5,W\n",
        "name,lat_deg,lat_min,lon_west_deg,lon_min\nA,20,48,66,0\nB,19,15,80,30\n",
        "Longitudes\n\nname,lat,lon_west,seen\nA,20.8,66,T3; T7; T8; T9\nB,19.25,80.5,a|b;c\n",
        "name;lat;lon_west;note, short\nA;20,8;66;a, b, c, d\nB;19,25;80,5;e, f, g, h\n",
    ],
)
def test_ways_to_write_the_same_two_places(table, text):
    assert places(table, text) == A_AND_B


def test_a_longitude_without_a_direction_is_refused_even_among_others_that_have_one(table):
    with pytest.raises(bidr_geo.InputError, match=r"line 3: .* east or west"):
        places(table, "name,lat,lon\nA,20.8,66W\nB,19.25,80.5\n")


@pytest.mark.parametrize("row", ["B,66W,20N", "B,91,66", "B,2o.8,66", "B,-20 S,66"])
def test_a_wrong_coordinate_names_its_line(table, row):
    with pytest.raises(bidr_geo.InputError, match=r"line 3: l\w+ is .* in degrees from"):
        places(table, f"name,lat,lon_west\nA,20.8,66\n{row}\n")


def test_totals_footnotes_and_gaps_are_skipped_by_line(table):
    text = (
        "name,lat,lon_west\nA,20.8,66\nNot measured yet,,\nB,19.25,80.5\nC,TBD,70\n"
        "TOTAL:,40.05,146.5\nMean (n=2),20,73\nSource: Smith et al., 2019, table 2, p. 4\n"
    )
    with pytest.warns(bidr_geo.BidrGeoWarning) as heard:
        assert places(table, text) == A_AND_B
    totals, gaps = (str(warning.message) for warning in heard)
    assert "line 6, line 7, with a total" in totals
    assert "line 3, line 5, line 8, with no coordinates" in gaps


def test_a_total_without_a_name_is_known_by_its_sums(table):
    with pytest.warns(bidr_geo.BidrGeoWarning, match="line 4, with a total"):
        assert (
            places(table, "name,lat,lon_west\nA,20.8,66\nB,19.25,80.5\n,40.05,146.5\n") == A_AND_B
        )


def test_a_name_that_only_starts_like_a_total_is_a_place(table):
    assert places(table, "name,lat,lon_west\nMean Lake,20.8,66\n") == [("Mean Lake", -66, 20.8)]


def test_an_unclosed_quote_loses_no_row_in_silence(table):
    with pytest.raises(bidr_geo.InputError, match="line 2"):
        places(table, 'name,lat,lon_west,note\nA,20.8,66,"big\nB,19.25,80.5,small\n')


def test_a_workbook(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Read me first"])
    for title in ("sites", "more"):
        sheet = book.create_sheet(title)
        for row in (
            ["My craters"],
            [],
            ["name", "Latitude", "Longitude (W)"],
            ["A", time(20, 48), 66],
            ["B", "19,25 N", timedelta(hours=80.5)],
        ):
            sheet.append(row)
    book.save(tmp_path / "places.xlsx")
    with pytest.warns(bidr_geo.BidrGeoWarning, match="only its sheet 'sites' .* 'more'"):
        assert places(tmp_path / "places.xlsx") == A_AND_B
    with pytest.raises(bidr_geo.InputError, match=r"places\.xlsx"):
        places(tmp_path / "places.xlsx", "name,lat,lon_west\n")


def test_the_users_own_columns_reach_every_form_of_the_result(folder, table, gpkg_faults):
    image = making.image(folder)
    table.write_text(
        "name,lat,lon_west,km,code,Value,=x,note\n"
        'A\xa0one,22,68,80,007,-1.5,@a,"two\nlines"\nfar,0,0,,008,2,b,T3; T8\n',
        "utf-8",
    )
    own = {"name": "A\xa0one", "km": 80, "code": "007", "Value": -1.5, "=x": "@a"}
    hit, miss = json.loads(run("locate", image, "--points", table, "--json").stdout)
    assert hit["attributes"] == own | {"note": "two\nlines"}
    assert (miss["product_id"], miss["attributes"]["km"]) == (None, None)

    hit, miss = csv.DictReader(io.StringIO(run("locate", image, "--points", table).stdout))
    assert (hit["point"], hit["km"], hit["point_Value"]) == ("A\xa0one", "80", "-1.5")
    assert (hit["'=x"], hit["note"], miss["note"]) == ("'@a", "two\nlines", "T3; T8")

    bidr_geo.locate(image, points=table, output=folder / "found.gpkg")
    layer = Layer(folder / "found.gpkg", "locations")
    assert (layer["km"], layer["code"]) == ([80, None], ["007", "008"])
    assert layer["point_Value"] == [-1.5, 2]
    assert gpkg_faults(folder / "found.gpkg") == ""


def clip_in_shift_jis(folder, form):
    """A box about 22 N, 68 W, with a field whose name and value are Japanese."""
    area = shapely.geometry.mapping(shapely.box(-69, 21, -67, 23))
    feature = {"type": "Feature", "geometry": area, "properties": {"地名": "砂丘表"}}
    if form == "GeoJSON":
        text = json.dumps({"type": "FeatureCollection", "features": [feature]}, ensure_ascii=False)
        (folder / "clip.geojson").write_bytes(text.encode("shift_jis"))
        return folder / "clip.geojson"
    shapes = [shapely.geometry.shape(area)]
    making.vector_file(folder / "clip.shp", shapes, None, {"地名": ["砂丘表"]}, encoding="cp932")
    (folder / "clip.cpg").write_text(
        {"declared": "SHIFT_JIS", "misdeclared": "UTF-8"}.get(form, "")
    )
    if form == "named CRS":
        wkt = 'GEOGCS["表",DATUM["表",SPHEROID["表",2575000,0]],PRIMEM["R",0],UNIT["Degree",%r]]'
        (folder / "clip.prj").write_bytes((wkt % math.radians(1)).encode("shift_jis"))
    return folder / "clip.shp"


@pytest.mark.parametrize("form", ["GeoJSON", "declared", "undeclared", "misdeclared", "named CRS"])
def test_a_clip_file_in_shift_jis_clips(folder, tmp_path, out, form, capfd):
    selection = bidr_geo.Selection(clip=clip_in_shift_jis(tmp_path, form))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bidr_geo.BidrGeoWarning)
        result = bidr_geo.mosaic(making.image(folder), out / "m.tif", selection=selection)
    assert (result.width, result.height) == (16, 16)
    assert capfd.readouterr().err == ""
