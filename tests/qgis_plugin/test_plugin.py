"""The plugin, in a real QGIS without a window. Its archive is the demo's folder, or on loopback."""

import csv
import json
import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

import bidr_geo
from tests.conftest import SYSTEM_PYTHON, require, system_python_with
from tests.support import making
from tests.support.faulty_server import serving
from tests.support.reading import Layer, raster, run

PROBE = Path(__file__).parents[1] / "support" / "plugin_probe.py"
DEGREES = "PROJ:+proj=longlat +R=2575000 +no_defs"
NORTH = "PROJ:+proj=stere +lat_0=90 +R=2575000 +no_defs"
FLOOR = "POLYGON((-67 20, -66 20, -66 21, -67 21, -67 20))"


@pytest.fixture
def plugins(tmp_path):
    return bidr_geo.install_qgis_plugin(tmp_path / "plug ins é").folder.parent


@pytest.fixture
def out(tmp_path):
    return tmp_path / "my cartes é & co"


@pytest.fixture
def archive(demo):
    return demo / "simulated_archive"


@pytest.fixture
def in_qgis(plugins, tmp_path):
    python = system_python_with("qgis.core")
    home = {"HOME": str(tmp_path), "XDG_CONFIG_HOME": "", "XDG_DATA_HOME": "", "LC_ALL": "C.UTF-8"}

    def ask(*runs, **more):
        request = json.dumps({"plugins": plugins, "runs": runs} | more, default=str)
        done = subprocess.run(
            [python, "-c", PROBE.read_text(), request],
            capture_output=True,
            text=True,
            env=os.environ | home,
            timeout=240,
        )
        assert done.returncode == 0 and "Traceback" not in done.stderr, done.stderr
        return json.loads(done.stdout.splitlines()[-1])

    return ask


def step(name, scratch=(), **values):
    more = {key: values.pop(key) for key in ("render", "cancel_at", "in_model") if key in values}
    return {"algorithm": f"bidr_geo:{name}", "values": values, "scratch": dict(scratch), **more}


def shown(answer):
    return [layer["name"] for layer in answer["layers"] if layer["shown"]]


def test_it_is_installed_into_the_profile_that_qgis_opens(tmp_path, monkeypatch):
    monkeypatch.setenv("QGIS_CUSTOM_CONFIG_PATH", str(tmp_path))
    (tmp_path / "profiles" / "Titan é").mkdir(parents=True)
    (tmp_path / "profiles" / "profiles.ini").write_text("[core]\ndefaultProfile=Titan é\n", "utf-8")
    for _ in range(2):
        assert "tick bidr-geo" in run("qgis-plugin").stdout
    folder = tmp_path / "profiles" / "Titan é" / "python" / "plugins" / "bidr_geo_qgis"
    assert "hasProcessingProvider=yes" in (folder / "metadata.txt").read_text()


def test_the_plugin_records_where_libraries_are_and_no_password(tmp_path, monkeypatch):
    monkeypatch.setenv("GDAL_HTTP_USERPWD", "me:secret")
    monkeypatch.setenv("GDAL_DRIVER_PATH", "drivers")
    recorded = (
        bidr_geo.install_qgis_plugin(tmp_path).folder / "installed_command.json"
    ).read_text()
    assert "secret" not in recorded and '"GDAL_DRIVER_PATH": "drivers"' in recorded


def test_another_folder_of_that_name_is_left_alone(tmp_path):
    (tmp_path / "bidr_geo_qgis").mkdir()
    (tmp_path / "bidr_geo_qgis" / "plugin.py").write_text("mine")
    assert "is not our plugin" in run("qgis-plugin", "-o", tmp_path).stderr
    assert (tmp_path / "bidr_geo_qgis" / "plugin.py").read_text() == "mine"


def test_a_name_gives_a_styled_map_in_an_empty_project(in_qgis, archive, out):
    # Any of these would stop the command, or break its CRSs.
    of_qgis = {"PYTHONHOME": "/nowhere", "PROJ_LIB": "/nowhere", "PROJ_DATA": "/nowhere"}
    values = {"PLACE": "Simulated Crater", "ARCHIVE": archive, "OUTPUT": out}
    answer = in_qgis(step("map", **values), step("map", **values), environment=of_qgis)
    assert answer["algorithms"] == ["convert", "map", "profile", "search", "stats"]
    first, _ = answer["runs"]
    assert first["ok"] and Path(first["results"]["MOSAIC"]) == out / "Simulated_Crater.tif"
    assert any(line.startswith("To download from") for line in first["log"])
    assert first["turns"] > 50 and 0 < max(first["percents"]) <= 100
    assert answer["proj"].startswith("+proj=longlat +R=2575000")
    assert all(layer["valid"] for layer in answer["layers"])
    # The second run's layers stand in for the first's, which are only unticked.
    images = [x for x in answer["layers"] if x["shown"] and x["name"].startswith("sigma0")]
    assert [x["name"][-11:-7] for x in images if "BIB" in x["name"]] == ["T901", "T904", "T905"]
    assert {(x["renderer"], x["groups"][0]) for x in images} == {("singlebandgray", out.name)}


@pytest.mark.parametrize(
    ("lon", "lat", "extent"),
    [(0, 90, [-2e5, -2e5, 2e5, 2e5]), (180, 0, [-2e5, -2e5, 2e5, 2e5])],
    ids=["pole", "180"],
)
def test_an_image_is_drawn_whole_at_the_pole_and_across_180(in_qgis, folder, out, lon, lat, extent):
    making.image(folder, on=making.grid(lon, lat, rows=160, cols=160))
    png = out.with_name("map.png")
    assert in_qgis(step("convert", INPUT=folder, OUTPUT=out, render=[png, extent]))["runs"][0]["ok"]
    pixels = np.asarray(Image.open(png).convert("RGB")).astype(int)
    assert (np.ptp(pixels, axis=2) < 20).mean() > 0.9 and pixels.std() > 20


def test_an_open_project_keeps_its_crs_and_gets_the_layers_that_suit_it(
    in_qgis, archive, folder, out, tmp_path
):
    making.image(folder)
    own = bidr_geo.convert(folder, tmp_path / "own").project
    png = tmp_path / "map.png"
    values = {"PLACE": "Simulated Terra", "ARCHIVE": archive, "OUTPUT": out}
    answer = in_qgis(step("map", **values, render=[png, [-180, 88, 180, 90]]), project=own)
    assert answer["proj"].startswith("+proj=longlat") and "another CRS" not in str(answer["runs"])
    assert any("T902" in name for name in shown(answer)) and any("T901" in n for n in shown(answer))


def test_an_extent_or_selected_scratch_polygons_are_the_ground(in_qgis, archive, out):
    far = "POLYGON((179 -31, 181 -31, 181 -30, 179 -30, 179 -31))"
    polygons = {"POLYGONS": ["Polygon", DEGREES, {"floor": FLOOR, "far": far}, "far"]}
    polar = "POLYGON((-1e5 -1e5, 1e5 -1e5, 1e5 1e5, -1e5 1e5, -1e5 -1e5))"
    runs = [
        step("search", polygons, ARCHIVE=archive, OUTPUT=out / "far.gpkg"),
        step(
            "search",
            {"POLYGONS": ["Polygon", NORTH, {"cap": polar}]},
            ARCHIVE=archive,
            OUTPUT=out / "cap.gpkg",
        ),
        step("search", EXTENT="-67,-66,20,21", ARCHIVE=archive, OUTPUT=out / "box.gpkg"),
        step("search", EXTENT="-300,300,-200,200", ARCHIVE=archive, OUTPUT=out / "all.gpkg"),
    ]
    out.mkdir()
    answer = (
        in_qgis(*runs[:2]),
        in_qgis(
            step("search", PLACE="Simulated Mare", ARCHIVE=archive, OUTPUT=out / "a.gpkg"),
            *runs[2:],
        ),
    )
    found = {
        name: sorted(Layer(out / f"{name}.gpkg", "segments")["flyby"])
        for name in ("far", "cap", "box", "all")
    }
    assert (found["far"], found["cap"]) == (["T903"], ["T902"])
    assert found["box"] == ["T901", "T904", "T905"] and len(found["all"]) == 7
    assert answer[1]["proj"].startswith("+proj=longlat +R=2575000") and "box" in shown(answer[1])
    assert answer[1]["one_degree"] == pytest.approx(np.radians(2_575_000))


def test_an_extent_typed_into_an_empty_project_is_in_east_degrees(in_qgis, archive, tmp_path):
    typed = step(
        "search", EXTENT="-67,-66,20,21 [EPSG:4326]", ARCHIVE=archive, OUTPUT=tmp_path / "a.gpkg"
    )
    again = typed | {"values": typed["values"] | {"OUTPUT": tmp_path / "b.gpkg"}}
    first, second = in_qgis(typed, again)["runs"]
    assert sorted(Layer(tmp_path / "a.gpkg", "segments")["flyby"]) == ["T901", "T904", "T905"]
    assert first["ok"] and not any(line.startswith("warning") for line in first["log"])
    # Once the project has layers, that CRS is somebody's choice.
    assert not second["ok"] and "is an Earth CRS" in second["log"][-1]


def test_an_extent_from_175_to_minus_175_crosses_180(in_qgis, archive, tmp_path):
    paths = tmp_path / "in an empty project.gpkg", tmp_path / "in one of Titan.gpkg"
    in_qgis(*(step("search", EXTENT="175,-175,-35,25", ARCHIVE=archive, OUTPUT=p) for p in paths))
    assert [list(Layer(path, "segments")["flyby"]) for path in paths] == [["T903"]] * 2


def test_heights_are_added_where_no_swath_covers(in_qgis, archive, out):
    values = {"EXTENT": "-124,-115,22,27", "KINDS": "ASUM", "ARCHIVE": archive}
    answer = in_qgis(
        step("map", **values, OUTPUT=out), step("search", **values, OUTPUT=out / "s.gpkg")
    )
    mapped, searched = answer["runs"]
    assert mapped["results"]["ERRORS"] == 1 and "No swath covers" in str(mapped["log"])
    assert any(layer["shown"] and "Heights" in layer["groups"] for layer in answer["layers"])
    assert "lists only swaths, and not the altimetry of T901" in str(searched["log"])


def test_a_model_passes_the_mosaic_on(in_qgis, archive, out):
    values = {"PLACE": "Simulated Crater", "ARCHIVE": archive, "OUTPUT": out}
    (ran,) = in_qgis(step("map", **values, in_model=True))["runs"]
    assert ran["ok"], ran["log"]
    measured = ran["results"]["CHILD_RESULTS"]["native:rasterlayerstatistics"]
    assert measured["MAX"] == pytest.approx(
        np.nanmax(raster(out / "Simulated_Crater.tif").values), abs=0.1
    )


def test_a_map_of_other_ground_does_not_replace_the_one_in_its_folder(in_qgis, archive, out):
    def mapping(wkt):
        return step(
            "map", {"POLYGONS": ["Polygon", DEGREES, {"a": wkt}]}, ARCHIVE=archive, OUTPUT=out
        )

    first, same, other = in_qgis(
        mapping(FLOOR), mapping(FLOOR), mapping(FLOOR.replace("21", "22"))
    )["runs"]
    assert (first["ok"], same["ok"], other["ok"]) == (True, True, False)
    assert "was made with other options (clip)" in other["log"][-1]
    assert raster(first["results"]["MOSAIC"]).values.shape == (32, 32)


def test_drawn_units_get_stats_and_a_drawn_line_a_profile(in_qgis, archive, out):
    out.mkdir()
    units = {"POLYGONS": ["Polygon", DEGREES, {"crater floor é": FLOOR}]}
    line = {"LINES": ["LineString", DEGREES, {"across": "LINESTRING(-69 21, -63 20.2)"}]}
    answer = in_qgis(
        step("stats", units, INPUT=archive, OUTPUT=out / "curves.csv", EXTRA="--bin 90"),
        step("profile", line, INPUT=archive, WIDTH=40, OUTPUT=out / "p.csv", PLOT=out / "p.png"),
    )
    curves, heights = (
        [*csv.DictReader((out / n).read_text("utf-8").splitlines())]
        for n in ("curves.csv", "p.csv")
    )
    assert [row["region"] for row in curves] == ["crater floor é"] * 3
    assert len(heights) == 9 and {row["line"] for row in heights} == {"across"}
    assert Path(answer["runs"][1]["results"]["PLOT"]).stat().st_size > 10_000
    assert shown(answer)[:2] == ["p", "p_backscatter"] and "curves" in shown(answer)


def test_errors_and_warnings_are_in_the_log_in_their_own_words(in_qgis, archive, volume, out):
    making.rewrite(next(volume.glob("DATA/BIDR/BIF*.ZIP")), lambda content: content[:500])
    earth = {"POLYGONS": ["Polygon", "EPSG:4326", {"a": FLOOR}]}
    unknown, nowhere, on_earth, partly = in_qgis(
        step("map", PLACE="-Nowhere", ARCHIVE=archive, OUTPUT=out),
        step("map", PLACE="Simulated Planitia", ARCHIVE=archive, OUTPUT=out),
        step("convert", earth, INPUT=volume, OUTPUT=out),
        step("convert", INPUT=volume, KINDS="F,B", ALIGN=1, OUTPUT=out),
    )["runs"]
    assert not unknown["ok"] and "'-Nowhere'" in unknown["log"][-1]
    assert not nowhere["ok"] and "No swath covers Simulated Planitia" in nowhere["log"][-1]
    assert not on_earth["ok"] and "is an Earth CRS" in on_earth["log"][-1]
    assert partly["ok"] and partly["results"]["ERRORS"] == 1
    assert any(line.startswith("error: ") and "BIF" in line for line in partly["log"])
    assert any(
        line.startswith("warning: T901 segment 1 has no tie points") for line in partly["log"]
    )


def test_cancel_stops_a_download_and_leaves_no_output_half_written(in_qgis, archive, out):
    with serving(archive) as server:
        server.always = lambda reply: "BIBQF" in reply.path and time.sleep(20)
        values = {"PLACE": "Simulated Crater", "GAZETTEER": archive / "gazetteer.shp"}
        answer = in_qgis(
            step("map", **values, ARCHIVE=server.url, OUTPUT=out, cancel_at="To download")
        )
    (cancelled,) = answer["runs"]
    assert not cancelled["ok"] and cancelled["log"][-1].startswith("interrupted: ")
    assert answer["layers"] == [] and not [*out.glob("*.tif"), *out.rglob("*.ZIP")]


def test_a_command_that_has_moved_is_named_and_can_be_set(in_qgis, plugins, archive, out):
    installed = plugins / "bidr_geo_qgis" / "installed_command.json"
    installed.write_text(json.dumps({"command": ["/gone/python"], "environment": {}}))
    search = step("search", ARCHIVE=archive, OUTPUT=out.with_name("all.gpkg"))
    (lost,) = in_qgis(search)["runs"]
    assert not lost["ok"] and "cannot be started from /gone/python" in lost["log"][-1]
    chosen = {
        "Processing/Configuration/BIDR_GEO_COMMAND": Path(sys.executable).with_name("bidr-geo")
    }
    assert in_qgis(search, settings=chosen)["runs"][0]["ok"]


def test_qgis_process_runs_it(archive, out, tmp_path, monkeypatch):
    # Debian's qgis_process is a script that adds an argument which the program does not know.
    beside = (Path(SYSTEM_PYTHON).with_name(name) for name in ("qgis_process.bin", "qgis_process"))
    program = next(filter(Path.exists, beside), None)
    require(program, "qgis_process")
    for name, value in {
        "HOME": tmp_path,
        "XDG_DATA_HOME": tmp_path / "data",
        "QT_QPA_PLATFORM": "offscreen",
        "LC_ALL": "C.UTF-8",
    }.items():
        monkeypatch.setenv(name, str(value))
    bidr_geo.install_qgis_plugin()
    monkeypatch.setenv("PATH", "/usr/bin:/bin")
    subprocess.run([program, "plugins", "enable", "bidr_geo_qgis"], check=True, capture_output=True)
    values = [f"--INPUT={archive / 'CORADR_9903'}", f"--OUTPUT={out}", "--KINDS=B"]
    done = subprocess.run(
        [program, "run", "bidr_geo:convert", *values], capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout + done.stderr
    assert len([*out.glob("BIB*.tif")]) == 2
