"""A pytest plugin that fails any test which tries to reach beyond this machine's loopback.

The attempt is stopped before anything is sent, and the test fails even if the error is caught.
Python processes that a test starts are guarded too, through `sitecustomize.py` in this folder.
"""

import os
import tempfile
from pathlib import Path

import pytest

from tests.support.loopback import loopback_guard


def pytest_configure(config):
    folder, patch = tempfile.TemporaryDirectory(prefix="loopback-"), pytest.MonkeyPatch()
    config.add_cleanup(folder.cleanup)
    config.add_cleanup(patch.undo)
    patch.setenv(loopback_guard.LOG_VARIABLE, str(Path(folder.name, "attempts")))
    patch.setenv("PYTHONPATH", str(Path(__file__).parent), prepend=os.pathsep)
    # A proxy on loopback would carry a request out.
    for name in [name for name in os.environ if name.lower().endswith("_proxy")]:
        patch.delenv(name)
    loopback_guard.install()


def take_attempts():
    """The attempts that were stopped since the last call."""
    log = Path(os.environ[loopback_guard.LOG_VARIABLE])
    attempts = log.read_text().splitlines() if log.exists() else []
    log.unlink(missing_ok=True)
    return attempts


@pytest.fixture(autouse=True)
def only_loopback():
    yield
    if attempts := take_attempts():
        pytest.fail(f"Only loopback may be reached, but there was: {'; '.join(attempts)}")
