import os
from contextlib import closing

import pytest

from tests.conftest import require, system_python_with
from tests.support.qgis import ROOT_VARIABLE, Qgis


@pytest.fixture(scope="session")
def qgis():
    """The system's QGIS, which is 3.22 on Debian 12."""
    with closing(Qgis(system_python_with("qgis.core"))) as running:
        yield running


@pytest.fixture(scope="session")
def qgis_3_40():
    root = os.environ.get(ROOT_VARIABLE)
    require(root, f"${ROOT_VARIABLE}, which scripts/install_qgis_root fills,")
    with closing(Qgis(root=root)) as running:
        assert running()["version"].startswith("3.40")
        yield running


@pytest.fixture(scope="session", params=["qgis", "qgis_3_40"])
def each_qgis(request):
    return request.getfixturevalue(request.param)
