"""The releases, taken from git history, to write the files that users already have."""

import functools
import io
import os
import shutil
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

import pytest

from tests.support import making

FIRST, SECOND = "4f06096", "8e9b321"


@functools.cache
def _source(commit):
    """A temporary folder with the release's package in it, which lasts as long as the process."""
    command = ["git", "-C", Path(__file__).parents[2], "archive", commit, "bidr_geo"]
    done = shutil.which("git") and subprocess.run(command, capture_output=True)
    if not done or done.returncode:
        pytest.skip(f"commit {commit} is not in this checkout's history")
    source = tempfile.TemporaryDirectory(prefix="bidr-geo-released-")
    with tarfile.open(fileobj=io.BytesIO(done.stdout)) as archive:
        archive.extractall(source.name, filter="data")
    return source


def run(*arguments, commit=FIRST):
    """Run a release's command, which must succeed."""
    pytest.importorskip("fiona", reason="the releases need fiona")
    command = [sys.executable, "-P", "-m", "bidr_geo", *map(str, arguments)]
    environment = os.environ | {"PYTHONPATH": _source(commit).name}
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done


def folder(tmp_path_factory):
    """The first release's outputs of an SBDR, a small image (901) and one with overviews (902).

    The inputs are in its subfolder `inputs`. It is made once; copy it before changing it.
    """
    return _converted(tmp_path_factory.getbasetemp() / "released")


@functools.cache
def _converted(out):
    making.bursts(out / "inputs")
    making.image(out / "inputs")
    making.image(out / "inputs", on=making.grid(ppd=32, rows=700, cols=60), take=902)
    run("convert", out / "inputs", "-o", out, "-j", 1)
    return out
