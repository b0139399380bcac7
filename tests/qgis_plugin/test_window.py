"""The plugin in QGIS's real window, under xvfb. `scripts/test_matrix window` runs these."""

import json
import os
import shlex
import subprocess
from pathlib import Path

import pytest

import bidr_geo

PROBE = Path(__file__).parents[1] / "support" / "window_probe.py"
QGIS = os.environ.get("QGIS_WINDOW")
pytestmark = pytest.mark.skipif(not QGIS, reason="$QGIS_WINDOW names no QGIS")
# Its news, its checks for versions and plugins, and its download of fonts are all off.
SETTINGS = r"""
[core]
NewsFeed\httpsfeedqgisorg\disabled=true
httpsfeedqgisorg\disabled=true
[qgis]
checkVersion=false
allowVersionCheck=false
[app]
plugin_installer\checkOnStart=false
[plugin-manager]
automatically-check-for-updates=false
[fonts]
downloadMissingFonts=false
[PythonPlugins]
processing=true
MetaSearch=false
bidr_geo_qgis={plugin}
"""


@pytest.fixture
def in_window(tmp_path):
    def ask(plugin=True, **request):
        profile = tmp_path / "profiles" / "default"
        bidr_geo.install_qgis_plugin(profile / "python" / "plugins")
        (profile / "QGIS").mkdir(exist_ok=True)
        (profile / "QGIS" / "QGIS3.ini").write_text(SETTINGS.format(plugin=str(plugin).lower()))
        request |= {"answer": tmp_path / "answer.json", "screenshot": tmp_path / "window.png"}
        environment = {"REQUEST": json.dumps(request, default=str), "HOME": str(tmp_path)}
        environment |= {"PATH": "/usr/bin:/bin:/usr/sbin", "LC_ALL": "C.UTF-8"}
        # A network namespace of its own, in which no server can be reached.
        command = shlex.split("timeout 200 unshare --net --map-root-user")
        command += ["xvfb-run", "-a", "-s", "-screen 0 1400x860x24", QGIS, "--nologo"]
        command += ["--noversioncheck", "--profiles-path", tmp_path, "--code", PROBE]
        done = subprocess.run(command, env=environment, capture_output=True, text=True)
        assert request["answer"].exists(), done.stderr
        answer = json.loads(request["answer"].read_text())
        assert "traceback" not in answer, answer["traceback"]
        return answer

    return ask


def test_a_map_from_the_dialog_has_no_red_bar_and_new_layers_are_on_titan(
    in_window, demo, tmp_path
):
    archive, out = demo / "simulated_archive", tmp_path / "crater"
    answer = in_window(values={"PLACE": "Simulated Crater", "ARCHIVE": archive, "OUTPUT": out})
    assert answer["bars"] == [] and answer["longest_pause"] < 2
    assert answer["offered"] == [answer["proj"]] * 3 and "+R=2575000" in answer["proj"]
    assert answer["centre"] == pytest.approx([-66, 20.8], abs=0.5)


@pytest.mark.parametrize("plugin", [True, False])
def test_our_project_has_red_bars_only_without_the_plugin(in_window, demo, plugin):
    answer = in_window(plugin, project=demo / "bidr-geo-north.qgz")
    assert bool(answer["bars"]) != plugin
    assert all(("+R=2575000" in offered) == plugin for offered in answer["offered"])


def test_a_polar_map_keeps_its_crs_and_a_layer_of_the_earth_is_named(in_window, demo, tmp_path):
    values = {
        "PLACE": "Simulated Mare",
        "ARCHIVE": demo / "simulated_archive",
        "OUTPUT": tmp_path / "m",
    }
    answer = in_window(values=values, layer=["Point?crs=EPSG:4326", "cities", "memory"])
    assert answer["proj"].startswith("+proj=stere +lat_0=90")
    assert any(bar.startswith("cities is on another body") for bar in answer["bars"])


def test_a_project_of_the_earth_is_left_as_it_is(in_window):
    assert all("WGS84" in offered for offered in in_window()["offered"])
