import json
import pkgutil
import subprocess
import sys
from datetime import date, datetime

import pytest
from click.testing import CliRunner

import bidr_geo
from bidr_geo.cli.main import cli
from tests.support import making
from tests.support.reading import COMMAND, run


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--res 0", "positive"),
        ("--res fine", "positive"),
        ("--bounds 0 50 10 40", "S below N"),
        ("--dst-crs nonsense", "not a CRS"),
        ("--dst-crs native --res 8ppd", "Leave out --res"),
        ("--kind Q", "--kind"),
        ("--beam 6", "--beam"),
        ("--mode lidar", "altimeter"),
        ("--start soon", "2005-02-15T06:58:00"),
        ("--start 2006-01-01 --stop 2005-01-01", "Swap"),
        ("--derive colour", "azimuth_res"),
        ("--co ZSTD", "NAME=VALUE"),
        ("-j 0", "at least 1"),
    ],
)
def test_wrong_usage_is_exit_2_and_writes_nothing(folder, out, flags, words):
    result = run("convert", making.image(folder), "-o", out, *flags.split())
    assert (result.exit_code, words in result.stderr, out.exists()) == (2, True, False)


def test_locate_needs_a_direction_for_its_longitude(folder):
    result = run("locate", making.image(folder), "--lat", 22)
    assert (result.exit_code, "--lon-east or --lon-west" in result.stderr) == (2, True)


@pytest.mark.parametrize("command", ["info", "validate", "proj"])
def test_a_missing_file_is_exit_1(folder, command):
    result = run(command, folder / "absent.LBL")
    assert (result.exit_code, "absent.LBL: does not exist" in result.stderr) == (1, True)


def test_json_is_the_result_and_quiet_is_silent(folder, out):
    path = making.image(folder)
    assert run("convert", path, "-o", out, "-q").output == ""
    report = json.loads(run("convert", path, "-o", out, "--json").stdout)
    assert report["project"] == str(out / "bidr-geo.qgz")
    assert [(job["product_id"], job["status"]) for job in report["jobs"]] == [
        (path.stem, "up_to_date")
    ]


def test_help_loads_no_heavy_library():
    command = [sys.executable, "-X", "importtime", *COMMAND[1:], "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    loaded = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "click" in loaded and "geometry-index" in done.stdout
    assert not loaded & {
        "numpy",
        "rasterio",
        "pyproj",
        "fiona",
        "pyogrio",
        "shapely",
        "pvl",
        "rich",
    }


def test_every_public_name_resolves_and_is_documented(root):
    manual = (root / "docs" / "library.md").read_text()
    for name in set(bidr_geo.__all__) - {"__version__"}:
        assert getattr(bidr_geo, name).__doc__
        assert f"`{name}" in manual


@pytest.mark.parametrize("day", ["2005-02-15", "2005-046", date(2005, 2, 15)], ids=repr)
def test_a_date_alone_is_the_whole_day(day):
    options = bidr_geo.VectorOptions(start=day, stop=day)
    assert options.start == datetime(2005, 2, 15)
    assert options.stop == datetime(2005, 2, 15, 23, 59, 59, 999_000)


def test_bounds_that_go_the_long_way_round_get_a_warning():
    with pytest.warns(bidr_geo.BidrGeoWarning, match="340 degrees"):
        bidr_geo.Selection(bounds=(-60, 10, -80, 30))


def test_habits_from_other_tools_get_our_own_answers(folder, out):
    path = making.image(folder)
    with pytest.raises(bidr_geo.OptionError, match="one band"):
        bidr_geo.open(path).read(1)
    with pytest.raises(bidr_geo.OptionError, match="`points`"):
        bidr_geo.locate(path, lat=[22, 23], lon_west=[68, 69])
    assert run("convert", path, "-o", out, "--units", "dB").exit_code == 0
    result = run("mosaic", out / f"{path.stem}.tif", "-o", out / "m.tif")
    assert "Pass the archive's product" in result.stderr


@pytest.mark.parametrize("flag", ["--json", "--quiet"])
def test_long_work_logs_its_progress_apart_from_its_result(folder, out, monkeypatch, flag):
    monkeypatch.setattr("bidr_geo.cli.terminal._LOG_SECONDS", 0)
    path = making.image(folder)
    result = CliRunner().invoke(cli, ["convert", str(path), "-o", str(out), flag])
    assert result.exit_code == 0
    if flag == "--quiet":
        assert result.output == ""
    else:
        assert f" 15% {path.stem}" in result.stderr.splitlines()
        assert json.loads(result.stdout)["errors"] == []


def test_no_submodule_hides_a_public_name():
    submodules = {module.name for module in pkgutil.iter_modules(bidr_geo.__path__)}
    assert "commands" in submodules
    assert submodules & set(bidr_geo.__all__) == set()
