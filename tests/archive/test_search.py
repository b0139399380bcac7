import csv
import json
import math
import shutil

import numpy as np
import pytest
import shapely

import bidr_geo
from bidr_geo import BidrGeoWarning, InputError, OptionError, Selection
from bidr_geo.archive.matching import share_covered
from bidr_geo.synthetic.gazetteer import feature, write_gazetteer
from tests.support.mirror import images, write_segment
from tests.support.reading import Layer, layer_names, run
from tests.support.spec import SpecLabel

KM_A_DEGREE = 2575 * math.pi / 180


@pytest.fixture(autouse=True)
def shared_cache(cache, mirror, tmp_path_factory, monkeypatch):
    """These tests search one folder, whose outlines need be read only once."""
    monkeypatch.setenv("BIDR_GEO_CACHE", str(tmp_path_factory.getbasetemp() / "searches"))
    monkeypatch.setenv("BIDR_GEO_ARCHIVE", str(mirror))


def found(place=None, **how):
    return [(s.flyby, s.segment) for s in bidr_geo.search(place, **how).segments]


def tables(**how):
    return sorted({file.product_id for file in bidr_geo.search(**how).tables})


def test_only_the_newest_version_counts():
    result = bidr_geo.search(selection=Selection(flybys="T8"))
    assert [(s.segment, s.version, s.date, s.look_direction) for s in result.segments] == [
        (1, 3, "2005-10-28", "right"),
        (3, 3, "2005-10-28", "right"),
    ]
    # Only version 2 has kind U, and only versions 1 and 2 lie this far north.
    assert result.segments[0].kinds == ["F", "B", "SBDR", "STDR"]
    assert result.segments[0].ppd == [8, 32, 128]
    assert found(lat=-7.5, lon_west=251) == []
    assert tables(selection=Selection(flybys="T8", kinds="SBDR")) == ["SBDR_15_D065_V03"]


def test_a_place_in_the_rectangle_but_off_the_swath_gets_the_nearest():
    assert found(lat=49.9, lon_west=71) == found(lat=48.1, lon_east=289) == [("TA", 1)]
    result = bidr_geo.search(lat=46, lon_east=-71)
    assert result.segments == result.tables == []
    # Ta's edge is at 48 N. T3's outline is its label's, 4 degrees either side of 22 N.
    assert [s.flyby for s in result.nearest] == ["TA", "T3", "T8"]
    distances = [s.distance_km / KM_A_DEGREE for s in result.nearest[:2]]
    assert distances == pytest.approx([2, 20.1], abs=0.1)
    assert "from its edge: TA segment 1 at 90 km" in result.nothing_found


def test_the_share_is_that_of_a_strip_across_a_circle():
    (segment,) = bidr_geo.search(lat=49, lon_west=71, radius=2 * KM_A_DEGREE).segments
    assert segment.coverage == pytest.approx(1 / 3 + math.sqrt(3) / (2 * math.pi), abs=0.003)


def test_a_swath_ends_where_its_pixels_do_and_distances_are_on_its_own_moon():
    # E16 runs 10 degrees either way from 10 S, 251 W, and a degree of Enceladus is 4.4 km.
    enceladus = {"lat": -13, "lon_west": 251, "selection": Selection(flybys="E16")}
    assert bidr_geo.search(**enceladus).nearest[0].distance_km == pytest.approx(8.8, abs=0.1)
    assert found(radius=8.5, **enceladus) == [] and found(radius=9.1, **enceladus) == [("E16", 1)]
    (ta,) = bidr_geo.search(selection=Selection(flybys="TA")).segments
    west, _, east, _ = ta.outline.bounds
    assert (west + east) / 2 == pytest.approx(-71, abs=0.001)


def test_shares_are_of_true_area():
    # Half of a hemisphere lies below 30 degrees, and half of that on one side of a diagonal.
    quarter = shapely.box(0, 0, 90, 90)
    assert share_covered(quarter, shapely.box(-10, -10, 100, 30)) == pytest.approx(0.5)
    triangle = shapely.Polygon([(0, 0), (90, 0), (90, 90)])
    assert share_covered(quarter, triangle) == pytest.approx(2 / math.pi, abs=1e-5)


@pytest.mark.parametrize("take", [901, 902, 903])
def test_an_outline_holds_the_valid_pixels_and_no_others(demo, take):
    folder = demo / "simulated_archive"
    (segment,) = bidr_geo.search(selection=Selection(flybys=take), archive=folder).segments
    (label,) = folder.glob(f"*/DATA/BIDR/BIBQD*_D{take}_*.LBL")
    inside = shapely.contains_xy(segment.outline, *SpecLabel(label).centres())
    valid = ~bidr_geo.open(label).read().mask
    assert segment.outline.is_valid and segment.outline_from == "image" and valid.mean() < 0.6
    assert np.count_nonzero(inside != valid) < 0.01 * valid.sum()


def test_the_demos_names_work_without_naming_its_gazetteer(demo, monkeypatch):
    monkeypatch.delenv("BIDR_GEO_GAZETTEER")
    archive = demo / "simulated_archive"
    assert found("simulated crater", archive=archive) == [("T905", 2), ("T904", 1), ("T901", 1)]
    assert found("Simulated Terra", archive=archive) == [("T902", 1)]
    assert found("Simulated Regio", archive=archive) == [("T903", 1)]
    assert found("Simulated Planitia", archive=archive) == []


def test_bounds_and_clips_cross_180_and_stay_on_titan(tmp_path):
    assert found(selection=Selection(bounds=(179, -6, -179, -4))) == [("T8", 3)]
    clip = tmp_path / "clip.geojson"
    clip.write_text(shapely.to_geojson(shapely.box(108, -11, 110, -9)))
    with pytest.warns(BidrGeoWarning, match="names no CRS"):
        assert found(selection=Selection(clip=clip)) == [("T8", 1)]
    assert found(lat=-10, lon_west=251, selection=Selection(flybys="E16")) == [("E16", 1)]


def test_times_segments_kinds_and_resolutions_limit_the_rows():
    assert found(start="2004-300T15:45", stop="2004-12-31") == [("TA", 1)]
    assert found(start="2004-300T15:47", stop="2005-02-14") == []
    assert found(start="2005-10-28", selection=Selection(segments=3)) == [("T8", 3)]
    assert found(selection=Selection(kinds="F", ppd=128)) == [("TA", 1), ("T8", 1)]
    with pytest.warns(BidrGeoWarning, match="has no kind E for T8 segment 1"):
        assert found(lat=-10, lon_west=251, selection=Selection(kinds="E")) == []
    with pytest.warns(BidrGeoWarning, match="named after flyby T999"):
        assert found(selection=Selection(flybys="T999")) == []


def test_tables_are_found_by_data_take_or_by_flyby():
    assert tables(lat=49, lon_west=71) == [
        "LBDR_14_D035_P1_V03",
        "LBDR_14_D035_P2_V03",
        "SBDR_15_D035_V03",
    ]
    assert tables(lat=-5, lon_west=184) == ["SBDR_15_D065_V03"]
    assert tables(lat=-10, lon_west=251) == ["SARTOPO_T008S01_B24_V01_121130", "SBDR_15_D065_V03"]
    assert tables(selection=Selection(flybys="T8", segments=3)) == ["SBDR_15_D065_V03"]
    assert tables(selection=Selection(flybys="T4")) == ["SBDR_15_D048_V03"]
    assert tables(lat=0, lon_west=0, selection=Selection(flybys="TA")) == []


def test_the_command_prints_a_row_for_each_segment(tmp_path):
    names = write_gazetteer(tmp_path / "names.shp", [feature("Wide Regio", -70, 36, 1400)])
    lines = run("search", "wide", "regio", "--gazetteer", names).stdout.splitlines()
    assert lines[0] == "Wide Regio: 36.0 N, 70.0 W, radius 700 km"
    assert [line.split()[:7] for line in lines[1:4]] == [
        ["flyby", "segment", "date", "covers", "look", "kinds", "px/deg"],
        ["T3", "1*", "2005-02-15", "11%", "right", "F,B", "32"],
        ["TA", "1", "2004-10-26", "5%", "right", "F,B,E", "8,32,128,256"],
    ]
    assert lines[1].split()[7:9] == ["resolves", "incidence"]
    assert lines[3].split()[7:11] == ["0.49", "km", "24", "deg"]
    assert "rectangle in a label" in lines[5] and "found by segment or flyby" in lines[6]


def test_json_has_every_files_id_and_url(mirror):
    (row,) = json.loads(run("search", "--flyby", "T3", "--kind", "B", "--json").stdout)["segments"]
    stem = mirror / "CORADR_0045/DATA/BIDR/BIBQF22N068_D045_T003S01_V03"
    paths = [stem.with_suffix(".ZIP"), stem.with_suffix(".LBL")]
    assert [(f["product_id"], f["url"]) for f in row["files"]] == [
        (stem.name, path.as_uri()) for path in paths
    ]
    assert row["size_bytes"] == sum(path.stat().st_size for path in paths)
    assert row["outline_from"] == "label"
    assert shapely.from_wkt(row["outline"]).contains(shapely.Point(-68, 25.5))


def test_the_rows_are_written_as_csv_or_geopackage(tmp_path):
    bidr_geo.search(output=tmp_path / "all.gpkg")
    assert {"segments", "segments_enceladus"} <= set(layer_names(tmp_path / "all.gpkg"))
    layer = Layer(tmp_path / "all.gpkg", "segments")
    assert layer["flyby"] == ["TA", "T3", "T8", "T8"]
    assert layer.shapes[0].contains(shapely.Point(-71, 49))
    bidr_geo.search(lat=49, lon_west=71, output=tmp_path / "one.csv")
    (row,) = csv.DictReader((tmp_path / "one.csv").read_text().splitlines())
    assert (row["flyby"], float(row["coverage"]), row["kinds"]) == ("TA", 1, "F B E SBDR LBDR")
    bidr_geo.search(lat=0, lon_west=0, output=tmp_path / "none.gpkg")
    assert len(Layer(tmp_path / "none.gpkg", "segments")) == 0
    assert "already exists" in run("search", "-o", tmp_path / "one.csv").stderr


def test_a_folder_is_listed_afresh_and_may_be_in_lower_case(own_mirror):
    assert found(archive=own_mirror) == [("TA", 1)]
    write_segment(own_mirror / "new", images("22N068_D045_T003S01_V03", "BD"))
    (own_mirror / "coradr_0045/data/bidr").mkdir(parents=True)
    for path in (own_mirror / "new").rglob("BIB*"):
        shutil.move(path, own_mirror / "coradr_0045/data/bidr" / path.name.lower())
    assert found(archive=own_mirror, lat=22, lon_west=68) == [("T3", 1)]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"lat": 1}, "needs `lat` and one of"),
        ({"lat": 1, "lon_east": 1, "lon_west": 1}, "needs `lat` and one of"),
        ({"lat": math.nan, "lon_east": 1}, "runs from -90 to 90"),
        ({"place": "Selk", "lat": 1, "lon_east": 1}, "alone"),
        ({"radius": 10}, "needs a centre"),
        ({"lat": 1, "lon_east": 1, "radius": -1}, "radius"),
        ({"start": "2010-01-01", "stop": "2005-01-01"}, "before"),
        ({"output": "rows.shp"}, ".csv or .gpkg"),
        ({"archive": "ftp://127.0.0.1/"}, "Use usgs, jpl"),
    ],
)
def test_wrong_arguments_are_refused(arguments, message):
    with pytest.raises(OptionError, match=message):
        bidr_geo.search(**arguments)


def test_a_folder_without_volumes_is_refused(mirror):
    with pytest.raises(InputError, match="holds no CORADR volume"):
        bidr_geo.search(archive=mirror / "CORADR_0035")
