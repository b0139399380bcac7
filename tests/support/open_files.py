"""Holding files open as QGIS does on Windows, where they then cannot be renamed or deleted."""

import errno
import os
import sys
from contextlib import ExitStack, contextmanager
from pathlib import Path

import pytest


@contextmanager
def held_open(*paths):
    """On Windows the files are really opened. Elsewhere this process's calls are refused."""
    with ExitStack() as stack:
        if sys.platform == "win32":
            for path in paths:
                stack.enter_context(open(path, "rb"))
        else:
            patch = stack.enter_context(pytest.MonkeyPatch.context())
            for name in ("replace", "rename", "unlink"):
                patch.setattr(os, name, _refusing(getattr(os, name), set(paths)))
        yield


def _refusing(call, held):
    def refuse(*paths, **how):
        if held.intersection(map(Path, paths)):
            raise PermissionError(errno.EACCES, "Access is denied", str(paths[0]))
        return call(*paths, **how)

    return refuse
