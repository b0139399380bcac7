import csv
import json
import math
import os
import subprocess
import sys
import zipfile

import openpyxl
import pytest
import shapely

from bidr_geo import BidrGeoWarning, InputError, OptionError
from bidr_geo.archive.gazetteer import find_place, gazetteer_state, known_places
from bidr_geo.errors import warnings_to
from bidr_geo.synthetic.gazetteer import feature, write_gazetteer
from tests.support.faulty_server import serving, spoil


def boxed(name, lon, lat, diameter, *box):
    names = ("min_lon", "max_lon", "min_lat", "max_lat")
    return feature(name, lon, lat, diameter) | dict(zip(names, box, strict=True))


FEATURES = [
    feature("Selk", 161, 7, 80) | {"type": "Crater, craters"},
    feature("Ontario Lacus", 177, -72, 235),
    feature("Müggel Lacus", 156.5, 84.4, 170),
    feature("Shangri-La", 195, -10, None),
    feature("Hotei Arcus", 281, -28, 600),
    feature("Hotei Regio", 282, -26, 500),
    feature("Gone Macula", 10, 10, 10) | {"approval": "Dropped"},
    boxed("Kraken Mare", 50, 68, 1170, 25, 86, 55, 81),
    boxed("Long Flumen", 100, 0, 400, 96, 104, -0.2, 0.2),
    boxed("Punga Mare", 20.3, 85.1, 0, 288, 73, 82.2, 89),
    boxed("Sorted Mare", 20.3, 85.1, 0, 73, 288, 82.2, 89),
    boxed("Okahu Sinus", 78, 73.7, 0, 72.2, 74.1, 74.5, 72.7),
]


def zipped(path, features, without=""):
    shapefile = write_gazetteer(path.parent / "parts" / "TITAN_names.shp", features)
    with zipfile.ZipFile(path, "w") as packed:
        for part in (p for p in shapefile.parent.iterdir() if p.suffix != without):
            packed.write(part, part.name)
    return path


@pytest.fixture(scope="module")
def names(tmp_path_factory):
    return zipped(tmp_path_factory.mktemp("names") / "names.zip", FEATURES)


def test_a_name_is_matched_without_case_accents_or_its_second_word(names):
    for typed, name in {
        "SELK ": "Selk",
        "kraken": "Kraken Mare",
        "muggel  lacus": "Müggel Lacus",
        "Mu\u0308ggel": "Müggel Lacus",
        "hotei_regio": "Hotei Regio",
        "shangri la": "Shangri-La",
        "shangrila": "Shangri-La",
        "huygens": "Huygens Landing Site",
    }.items():
        assert find_place(typed, radius_km=5, gazetteer=names).name == name


def test_a_wrong_name_lists_the_candidates(names):
    for typed, message in {
        "hotei": "could be Hotei Arcus or Hotei Regio",
        "Ontaryo Lake": r"Did you mean Ontario Lacus\?",
        "crakken": r"Did you mean Kraken Mare\?",
        "lacus": "Ontario Lacus or Müggel Lacus",
        "Gone Macula": "named 'Gone Macula'",
        "": "anything like it",
    }.items():
        with pytest.raises(OptionError, match=message):
            find_place(typed, gazetteer=names)


def test_a_feature_is_its_circle_or_its_box_whichever_is_larger(names):
    def ground(name, **how):
        place = find_place(name, gazetteer=names, **how)
        return place.box or (place.lon_east, place.lat, place.radius_km)

    assert ground("selk") == (161, 7, 40)
    assert find_place("selk", gazetteer=names).feature_type == "Crater"
    assert ground("hotei regio") == (-78, -26, 250)
    assert ground("long") == (100, 0, 200)
    # Kraken's box has 1.19 million square km, and its circle 1.07.
    assert ground("kraken") == (25, 55, 86, 81)
    kraken = find_place("kraken", gazetteer=names)
    assert math.pi * kraken.radius_km**2 == pytest.approx(1.19e6, rel=0.01)
    assert ground("kraken", radius_km=30) == (50, 68, 30)
    assert ground("punga") == ground("sorted") == (-72, 82.2, 73, 89)
    # As in the real gazetteer, this one's centre is outside its box, and its latitudes reversed.
    assert ground("okahu") == (72.2, 72.7, 74.1, 74.5)
    with pytest.warns(BidrGeoWarning, match="no size for Shangri-La, so a radius of 50 km"):
        assert ground("shangri-la") == (-165, -10, 50)
    with pytest.warns(BidrGeoWarning, match="50 km"):
        assert ground("huygens") == (pytest.approx(360 - 192.4), -10.6, 50)


@pytest.mark.parametrize(
    "wrong", [feature("Selk", 199, 7, 80), feature("Ontario Lacus", 183, -72, 0)]
)
def test_a_file_that_counts_west_is_refused(tmp_path, wrong):
    with pytest.raises(InputError, match="seem to count west"):
        find_place("x", gazetteer=write_gazetteer(tmp_path / "west.shp", [wrong]))


def test_accents_survive_a_shapefile_that_does_not_name_its_encoding(tmp_path):
    path = zipped(tmp_path / "bare.zip", FEATURES, without=".cpg")
    assert find_place("muggel", gazetteer=path).name == "Müggel Lacus"


def test_a_csv_of_ones_own_sites_serves_and_a_change_to_it_is_seen(tmp_path):
    path = tmp_path / "sites.csv"
    path.write_text("Name,center_lon,center_lat,diameter\nCamp,10,20,30\n")
    state = gazetteer_state(path)
    assert [(p.name, p.radius_km) for p in known_places(path)] == [("Camp", 15)]
    path.write_text("Name,center_lon,center_lat,diameter\nCamp,10,20,300\n")
    assert find_place("camp", gazetteer=path).radius_km == 150
    assert gazetteer_state(path) != state
    # An edit that keeps the file's size.
    path.write_text("Name,center_lon,center_lat,diameter\nCamp,10,20,500\n")
    os.utime(path, (0, path.stat().st_mtime + 10))
    assert find_place("camp", gazetteer=path).radius_km == 250
    path.write_text("Name,lon,lat\nCamp,10,20\n")
    with pytest.raises(InputError, match="does not say whether longitude is east or west"):
        known_places(path)


def test_a_url_is_read_once_and_only_when_asked(names, cache, monkeypatch):
    with serving(names.parent) as server:
        monkeypatch.setenv("BIDR_GEO_GAZETTEER", server.url + names.name)
        assert known_places() == [] and server.requests == []
        server.faults[".zip"] = [spoil(body=b"<html>Sign in</html>"), spoil(cut_at=100)]
        with pytest.raises(InputError, match=r"names\.zip: is not a gazetteer"):
            find_place("selk")
        assert find_place("selk") == find_place("Selk") and len(known_places()) == 12
        assert len(server.requests) == 3
        (stored,) = cache.glob("gazetteers/*.json")
        stored.write_text(json.dumps(json.loads(stored.read_text()) | {"format": 2}))
        assert find_place("selk").lat == 7 and len(server.requests) == 4


def test_having_no_gazetteer_costs_no_heavy_import(monkeypatch):
    monkeypatch.delenv("BIDR_GEO_GAZETTEER")
    script = (
        "import sys; from bidr_geo.archive.gazetteer import known_places; "
        "print(known_places(), {'numpy', 'requests', 'fiona', 'pyogrio'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "[] set()\n"


def test_every_real_name_is_found_about_its_own_centre(archive, tmp_path):
    with open(archive / "feature_name_details.csv", encoding="utf-8") as stream:
        rows = [row for row in list(csv.reader(stream))[1:] if "Huygens" not in row[0]]
    features = []
    for name, *numbers in (row[:7] for row in rows):
        north, south, eastmost, westmost, lat, lon = map(float, numbers)
        limits = sorted([-eastmost % 360, -westmost % 360])
        features.append(boxed(name, -lon, lat, 0, *limits, south, north))
    path = zipped(tmp_path / "real.zip", features)
    places = known_places(path)
    assert len(places) == len(rows) + 1 > 300
    for place in places[:-1]:
        centre = shapely.Point(place.lon_east, place.lat)
        assert place.box is None or place.area(2575).distance(centre) < 4, place
    assert max(p.box[2] - p.box[0] for p in places if p.box) == 145  # Punga Mare, across 0.
    for name in ("Selk", "Vänern Lacus", "Ching-tu", "Doom Mons", "Mývatn Lacus"):
        assert find_place(name.split()[0].upper(), radius_km=1, gazetteer=path).name == name


def saved(tmp_path, text, encoding="utf-8", name="names.csv"):
    (tmp_path / name).write_bytes(text.encode(encoding))
    return tmp_path / name


def only(path):
    with warnings_to(lambda message: None):
        place = find_place("cratere", gazetteer=path)
    return place.name, place.lon_east, place.lat, place.radius_km


@pytest.mark.parametrize("encoding", ["utf-8-sig", "cp1252", "utf-16"])
@pytest.mark.parametrize(
    "text",
    [
        "My names\r\n\r\nName;Center Lat;Center Lon East;Diameter\r\nCratère;20,8;294,0;1.450,0",
        "name\tlat\tlon_west\tDiameter (km)\nCratère\t20.8\t66\t1,450\nTotal\t\t\t1,450",
        "ID,Feature Name,Latitude,Longitude,diameter_km\n7,Cratère,20°48'N,66°W,1450 km",
        'Name,Lat,Lon,Coordinate System,Diameter\nCratère,20.8,66,"Planetographic, +West",1450',
        'name,center_lat,center_lon,Coordinate System,diameter\nCratère,20.8,66,"+West, 0",1450',
        'Name,Lat,Lon,Coordinate System,Diameter\nCratère,20.8,-66,"+East, -180 - 180",1450',
        "Name,Lat,Lon,Diameter\nCratère,20.8,66,1450\nMenrva,20.1,87.2,392",
        "Name,Lat,Lon,Diameter\nCratère,20.8,294,1450\nSELK,7,161,80",
        "Name,Target,Lat,Lon West,Diameter\nCratère,Rhea,1,2,3\nCratère,Titan,20.8,66,1450",
    ],
)
def test_a_table_is_read_as_people_save_it(tmp_path, text, encoding):
    assert only(saved(tmp_path, text, encoding)) == ("Cratère", -66, 20.8, 725)


def test_a_workbook_and_a_download_without_a_suffix(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Name", "Lat", "Lon (W)", "Diameter"])
    book.active.append(["Cratère", 20.8, 66, 450.5])
    book.save(tmp_path / "names.xlsx")
    saved(tmp_path, "Name;Lat;Lon (W);Diameter\nCratère;20,8;66;450,5", name="export")
    with serving(tmp_path) as server:
        for source in (tmp_path / "names.xlsx", server.url + "names.xlsx", server.url + "export"):
            assert only(source) == ("Cratère", -66, 20.8, 225.25)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Name,Center Lat,Center Lon\nCratère,20.8,66", "Rename the column lon_east or lon_west"),
        ("Name,Lat,Lon\nCratère,20.8,66\nSelk,7,20", "Rename the column lon_east or lon_west"),
        ("Name,Lat,Lon West\nCratère,20.8,66\nSelk,7,161", "seem to count east"),
        ("Name,Lat,Lon\nSelk,7,199\nMenrva,20.1,272.8", "puts Menrva at 87.2 E"),
        ("Name,Lat,Lon West,Diameter\nCratère,20.8,66,wide", "line 2: Diameter is 'wide'"),
    ],
)
def test_a_direction_or_a_size_is_never_guessed(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        only(saved(tmp_path, text))


@pytest.mark.parametrize("centre", ["Lon West,310", "Lon East,50"])
def test_limits_in_west_longitude_give_the_box_about_the_centre(tmp_path, centre):
    title, lon = centre.split(",")
    limits = "Northernmost Lat,Southernmost Lat,Easternmost Longitude,Westernmost Longitude"
    path = saved(tmp_path, f"Name,Lat,{title},{limits}\nSea,68,{lon},81,55,274,335")
    assert find_place("sea", gazetteer=path).box == (25, 55, 86, 81)


def test_both_exports_of_the_usgs_page_agree_with_each_other_and_the_papers(real):
    short, full = (
        {place.name: place for place in known_places(real / f"gazetteer_export{name}.csv")}
        for name in ("", "_all_columns")
    )
    assert len(short.keys() & full.keys()) > 280
    for places in (short, full):
        selk = places["Selk"]
        assert (selk.lat, -selk.lon_east % 360, selk.radius_km) == (7, 199, 40)
        assert places["Belet"].feature_type == "Albedo Feature"
    shared = short.keys() & full.keys()
    assert max(abs(short[name].lon_east - full[name].lon_east) for name in shared) < 1
    assert full["Kraken Mare"].box == (25, 55, 86, 81)
    assert full["Punga Mare"].box in (None, (-72, 82.2, 73, 89))


def test_a_number_in_a_workbook_is_not_multiplied_by_decimal_commas_in_text(tmp_path):
    book = openpyxl.Workbook()
    for row in (["Name", "Lat", "Lon W", "Diameter"], ["Cratère", "20,8", "66,0", 1.125]):
        book.active.append(row)
    book.save(tmp_path / "names.xlsx")
    with pytest.raises(InputError, match="other numbers in the file have decimal commas"):
        only(tmp_path / "names.xlsx")


def test_vowel_signs_and_exact_spelling_tell_names_apart(tmp_path):
    names = ["काल", "कुल", "Sel", "Sél", "Twin", "Twin"]
    rows = "".join(f"{name},{lat},1,9\n" for lat, name in enumerate(names))
    path = saved(tmp_path, f"name,lat,lon_west,diameter\n{rows}")
    assert [find_place(name, gazetteer=path).lat for name in names[:4]] == [0, 1, 2, 3]
    with pytest.raises(OptionError, match="has Twin at several places"):
        find_place("twin", gazetteer=path)
