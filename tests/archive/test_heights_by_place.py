"""Altimetry is found by its own tracks, and SARTopo by its own segment."""

import json
import shutil

import numpy as np
import pytest

import bidr_geo
from bidr_geo import BidrGeoWarning, Selection
from bidr_geo.figures import page
from bidr_geo.synthetic import tables
from tests.support import making, released
from tests.support.faulty_server import spoil
from tests.support.mirror import write_tables
from tests.support.reading import run

ASUM = Selection(kinds="ASUM")
LAKE = {"lat": 49, "lon_west": 71, "radius": 100}
OVER_THE_LAKE = "ABDR_SUMMARY_04_D048_V03"


def summary(top, take, lon_east, lat, seconds=None):
    lon_east, lat = np.broadcast_arrays(lon_east, lat)
    columns = {"lon_west": -lon_east % 360, "lat": lat, "corrected_first_moment_radius_m": 2575000}
    columns["time_from_closest_approach_s"] = np.arange(len(lat)) if seconds is None else seconds
    columns["time_utc"] = f"2005-0{take % 9 + 1}-15T07:00:00.000"
    identity = tables.identity_of(f"ABDR_SUMMARY_04_D{take:03d}_V03", "ASUM", making.records())
    tables.write_spreadsheet(top / f"CORADR_{take:04d}" / "DATA" / "ASUM", identity, columns)


@pytest.fixture
def tracks(server):
    """Ta's image covers the lake, but not its altimetry. T4 has no image, and crosses it."""
    summary(server.folder, 35, np.linspace(170, 190, 81), 0)
    summary(server.folder, 48, -71, np.linspace(40, 60, 81))
    write_tables(server.folder / "CORADR_0048", "ABDR_04_D048_V03")
    return server


def crossing(server, selection=ASUM, **ground):
    found = bidr_geo.search(archive=server.url, selection=selection, **ground)
    return {file.product_id: (file.flyby, file.length_km) for file in found.tables}


def test_the_pass_over_the_lake_is_found_with_its_length_and_the_far_one_is_not(tracks, out):
    assert crossing(tracks, **LAKE) == {OVER_THE_LAKE: ("T4", 200)}
    assert crossing(tracks, Selection(kinds="ABDR"), **LAKE) == {"ABDR_04_D048_V03": ("T4", 200)}
    assert crossing(tracks, lat=49, lon_west=71.1)[OVER_THE_LAKE][1] == pytest.approx(49.7, abs=0.2)
    fetched = bidr_geo.fetch(None, out, archive=tracks.url, selection=ASUM, **LAKE)
    assert fetched.ok and {file.product_id for file in fetched.files} == {OVER_THE_LAKE}
    flags = ["--lat", 49, "--lon-west", 71, "--radius", 100, "--archive", tracks.url]
    assert f"T4     {OVER_THE_LAKE}  200 km" in run("search", *flags, "--kind", "ASUM").stdout
    assert "--kind ASUM finds the tracks" in run("search", *flags).stdout


def test_tracks_are_read_only_when_asked_for_and_only_once(tracks):
    bidr_geo.search(archive=tracks.url, **LAKE), bidr_geo.search(archive=tracks.url, selection=ASUM)
    assert not tracks.requests_for(".CSV")
    crossing(tracks, **LAKE)
    assert len(tracks.requests_for(".CSV")) == 2
    tracks.requests.clear()
    assert list(crossing(tracks, **LAKE)) == [OVER_THE_LAKE] and tracks.requests == []


def test_a_track_crosses_180_and_a_pole_but_not_the_gap_between_two_passes(tracks):
    lat = np.append(np.linspace(80, 90, 41), np.linspace(89.75, 80, 40))
    summary(tracks.folder, 45, np.repeat([20, -160], [41, 40]), lat)
    two_passes = np.append(np.linspace(0, 5, 21), np.linspace(15, 20, 21))
    summary(tracks.folder, 59, two_passes, -30, np.append(np.arange(21), 900 + np.arange(21)))
    for ground in ({"lat": 0, "lon_east": 180}, {"lat": 90, "lon_east": 0}):
        ((_, km),) = crossing(tracks, radius=100, **ground).values()
        assert km == pytest.approx(200, abs=0.5)
    with pytest.warns(BidrGeoWarning, match="No altimeter track crosses.* of T7, is 9[45] km from"):
        assert crossing(tracks, lat=-30, lon_east=10, radius=100) == {}


def test_flybys_and_times_limit_the_tracks(tracks):
    for limit in ({"selection": Selection(kinds="ASUM", flybys="TA")}, {"stop": "2005-03-01"}):
        with pytest.warns(BidrGeoWarning, match="No altimeter track crosses"):
            assert crossing(tracks, **LAKE, **limit) == {}
    assert list(crossing(tracks, start="2005-03-01", **LAKE)) == [OVER_THE_LAKE]


def test_a_summary_that_is_refused_is_an_error_until_it_is_given(tracks):
    tracks.faults[f"{OVER_THE_LAKE}.CSV"] = [spoil(status=403)]
    with pytest.warns(BidrGeoWarning, match="No altimeter track"):
        (error,) = bidr_geo.search(archive=tracks.url, selection=ASUM, **LAKE).errors
    assert "403" in error and "so its track was not searched" in error
    assert list(crossing(tracks, **LAKE)) == [OVER_THE_LAKE]


def test_the_cache_of_the_last_release_serves(tracks):
    released.run("search", "--archive", tracks.url, commit=released.SECOND)
    tracks.requests.clear()
    assert list(crossing(tracks, **LAKE)) == [OVER_THE_LAKE]
    assert not tracks.requests_for(".ZIP") and not tracks.requests_for("ASUM/")


def test_a_map_takes_the_sartopo_of_its_own_segments_and_says_if_there_is_none(
    server, mirror, out, monkeypatch
):
    monkeypatch.setattr(page, "DPI", 40)
    shutil.copytree(mirror / "CORADR_0065_V03", server.folder / "CORADR_0065_V03")
    flags = ["--archive", server.url, "--kind", "B,STDR", "--dry-run", "--json", "-o", out]
    for ground, has_it in (
        (["--lat", -10, "--lon-west", 251], True),
        (["--lat", -5, "--lon-west", 184], False),
    ):
        said = run("map", *ground, *flags)
        files = json.loads(said.stdout)["fetch"]["files"]
        assert any("SARTOPO_T008S01" in file["path"] for file in files) == has_it
        assert ("no STDR" in said.stderr) != has_it
    assert "no STDR for T8 segment 3" in said.stderr
