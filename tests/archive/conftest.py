import shutil
import tempfile
from pathlib import Path

import pytest

from bidr_geo.archive import connection
from tests.support import faulty_server
from tests.support.mirror import write_jpl_mirror


@pytest.fixture(scope="session")
def one_name(tmp_path_factory):
    path = tmp_path_factory.mktemp("names") / "names.csv"
    path.write_text("name,center_lon,center_lat\nSimulated Site,0,0\n")
    return path


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch, one_name):
    """An empty cache for each test, no way to the default hosts, and no waits to speak of."""
    monkeypatch.setenv("BIDR_GEO_CACHE", str(tmp_path / "cache"))
    monkeypatch.setenv("BIDR_GEO_ARCHIVE", str(tmp_path / "no archive"))
    monkeypatch.setenv("BIDR_GEO_GAZETTEER", str(one_name))
    monkeypatch.setattr(connection, "BACK_OFF_SECONDS", (0.001,) * 4)
    return tmp_path / "cache"


@pytest.fixture(scope="session")
def readable_folder():
    """A folder that Apache's unprivileged user can read, as pytest's own are not."""
    with tempfile.TemporaryDirectory(prefix="mirror-") as folder:
        Path(folder).chmod(0o755)
        yield Path(folder)


@pytest.fixture(scope="session")
def mirror(readable_folder):
    """Tests must not change it."""
    return write_jpl_mirror(readable_folder)


@pytest.fixture
def own_mirror(mirror, tmp_path):
    """Ta's volume alone, for this test to change."""
    shutil.copytree(mirror / "CORADR_0035", tmp_path / "mirror" / "CORADR_0035")
    return tmp_path / "mirror"


@pytest.fixture
def server(own_mirror):
    with faulty_server.serving(own_mirror) as running:
        yield running
