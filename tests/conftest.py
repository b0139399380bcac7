import gc
import os
import shutil
import subprocess
from pathlib import Path

import pytest

import bidr_geo
from bidr_geo.synthetic.volumes import write_volume
from tests.support.making import FLYBY

ROOT = Path(__file__).parents[1]
# Debian's QGIS and GDAL bindings belong to the system's Python.
SYSTEM_PYTHON = os.environ.get("QGIS_PYTHON", "/usr/bin/python3")


def pytest_collection_finish():
    # The libraries' objects live to the end, so searching them for garbage only takes time.
    gc.freeze()
    gc.set_threshold(50_000)


def require(present, what):
    if not present:
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(f"{what} is missing")


def system_python_with(module):
    found = shutil.which(SYSTEM_PYTHON)
    check = [SYSTEM_PYTHON, "-c", f"import {module}"]
    require(found and subprocess.run(check, capture_output=True).returncode == 0, module)
    return SYSTEM_PYTHON


@pytest.fixture(scope="session")
def root():
    return ROOT


@pytest.fixture(scope="session")
def archive():
    """Real labels and format files, which are not ours to commit."""
    folder = ROOT.parent / "shared" / "archive"
    if not folder.is_dir():
        pytest.skip("../shared/archive is missing")
    return folder


@pytest.fixture(scope="session")
def real():
    """Real pixels, tie points and users' files, which are not ours to commit either."""
    folder = ROOT.parent / "shared" / "real"
    if not folder.is_dir():
        pytest.skip("../shared/real is missing")
    return folder


@pytest.fixture(scope="session")
def gpkg_faults():
    """What GDAL's own validator says is wrong with a GeoPackage."""
    module = "osgeo_utils.samples.validate_gpkg"
    command = [system_python_with(module), "-m", module, "--extra", "--warning-as-error"]

    def check(path):
        done = subprocess.run([*command, str(path)], capture_output=True, text=True)
        return (done.stdout + done.stderr or "failed") if done.returncode else ""

    return check


@pytest.fixture(scope="session")
def demo(tmp_path_factory):
    """The demo's folder, moved after it was written. Tests must not change it."""
    parent = tmp_path_factory.mktemp("demo")
    assert bidr_geo.demo(parent / "first").ok
    return (parent / "first").rename(parent / "moved [é] & away")


@pytest.fixture(scope="session")
def pristine_volume(tmp_path_factory):
    return write_volume(tmp_path_factory.mktemp("archive"), FLYBY, "FBSUDXEMLTN", ppd=8)


@pytest.fixture
def volume(pristine_volume, tmp_path):
    """A whole small volume of this test's own."""
    return Path(shutil.copytree(pristine_volume, tmp_path / pristine_volume.name))


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out"


@pytest.fixture
def folder(tmp_path):
    """An empty folder for inputs."""
    (tmp_path / "in").mkdir()
    return tmp_path / "in"


@pytest.fixture(scope="session", autouse=True)
def private_cache(tmp_path_factory):
    """No test reads or writes the user's own cache, archive or gazetteer."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("BIDR_GEO_CACHE", str(tmp_path_factory.mktemp("cache")))
        for name in (
            "BIDR_GEO_ARCHIVE",
            "BIDR_GEO_GAZETTEER",
            "AWS_ENDPOINT_URL",
            "AWS_ENDPOINT_URL_S3",
        ):
            patch.delenv(name, raising=False)
        yield
