"""Editing outputs as users do, and converting again."""

import json
import os
import sqlite3
import struct
import subprocess
from contextlib import closing, contextmanager
from pathlib import Path

from bidr_geo.batch.run import Batch
from bidr_geo.commands.convert import convert_layers
from bidr_geo.errors import warnings_to
from tests.conftest import system_python_with


def in_qgis(edits):
    """Do each (function of qgis_edits.py, path, layer) in one start of QGIS."""
    # -I keeps the modules beside the script from hiding QGIS's own.
    command = [system_python_with("qgis.core"), "-I", Path(__file__).with_name("qgis_edits.py")]
    text = json.dumps(edits, default=str)
    done = subprocess.run(command, input=text, capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stderr


@contextmanager
def sql(path):
    """A connection that commits at the end, with the functions that the index's triggers call."""
    with closing(sqlite3.connect(path)) as database, database:
        database.create_function("ST_IsEmpty", 1, lambda blob: 0)
        for at, name in enumerate(("ST_MinX", "ST_MaxX", "ST_MinY", "ST_MaxY")):
            database.create_function(
                name, 1, lambda blob, at=at: struct.unpack_from("<4d", blob, 8)[at]
            )
        yield database


def touch_all(folder):
    """Make the inputs in `folder` look newer than any output made from them."""
    for path in folder.iterdir():
        os.utime(path, ns=(0, path.stat().st_mtime_ns + 10**9))


def convert_quickly(inputs, out, *, overwrite=False, **options):
    """The jobs of a conversion without the catalog. Their warnings are in them, not raised."""
    with warnings_to(lambda message: None):
        return convert_layers(inputs, Batch(out, overwrite=overwrite), **options).jobs
