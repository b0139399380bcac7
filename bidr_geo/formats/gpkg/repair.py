"""Repairing, in place, the spatial indexes that the first release wrote for small layers.

Their root node has a single child. SQLite can search such a tree, but answers an update or a
deletion with "database disk image is malformed".
"""

import sqlite3
from contextlib import closing
from pathlib import Path

from bidr_geo.errors import warn
from bidr_geo.formats.gpkg import metadata
from bidr_geo.formats.gpkg.database import quoted, read_only


def _faulty_indexes(database: sqlite3.Connection) -> dict[str, str]:
    """The SQL that defines each faulty index, by the index's name."""
    query = "SELECT name, sql FROM sqlite_master WHERE sql LIKE 'CREATE VIRTUAL TABLE%USING rtree%'"
    faulty = {}
    for name, definition in database.execute(query).fetchall():
        root = f"SELECT data FROM {quoted(name + '_node')} WHERE nodeno = 1"
        for (node,) in database.execute(root).fetchall():
            depth, children = int.from_bytes(node[:2]), int.from_bytes(node[2:4])
            if depth > 0 and children == 1:
                faulty[name] = definition
    return faulty


def _needs_repair(path: Path) -> bool:
    try:
        with read_only(path) as database:
            is_faulty = bool(_faulty_indexes(database))
    except (sqlite3.Error, OSError):
        return False
    return is_faulty and metadata.provenance_in_geopackage(path)[0] is not None


def repair_indexes(path: Path) -> None:
    """Rebuild the faulty indexes of a GeoPackage of ours, and change nothing else in it."""
    if not _needs_repair(path):
        return
    try:
        with closing(sqlite3.connect(path)) as database, database:
            database.execute("BEGIN IMMEDIATE")
            for name, definition in _faulty_indexes(database).items():
                boxes = database.execute(f"SELECT * FROM {quoted(name)}").fetchall()
                database.execute(f"DROP TABLE {quoted(name)}")
                database.execute(definition)
                database.executemany(f"INSERT INTO {quoted(name)} VALUES (?, ?, ?, ?, ?)", boxes)
    except sqlite3.Error as error:
        warn(
            f"{path}: its spatial index prevents editing, and could not be repaired ({error}). "
            "Close the file in other programs, check that you may write to it, and run again."
        )
