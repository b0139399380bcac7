"""Opening the SQLite database that a GeoPackage is, without disturbing it."""

import os
import sqlite3
from contextlib import closing
from pathlib import Path, PurePath
from urllib.parse import quote

# SQLite keeps changes in these files beside a database until it has merged them.
LOG_SUFFIXES = ("-wal", "-shm", "-journal")

_MAGIC = b"SQLite format 3\0"
_HEADER_BYTES = 100
_WAL_MODE = b"\2\2"


def quoted(name: str) -> str:
    """A table's or column's name as an SQL identifier."""
    return '"' + name.replace('"', '""') + '"'


def file_uri(path: PurePath) -> str:
    r"""An absolute path as SQLite's URI, which must have no host even for \\server\share."""
    text = quote(os.fsencode(path.as_posix()), safe="/:")
    return f"file://{text}" if text.startswith("/") else f"file:///{text}"


def _header(path: Path) -> bytes:
    with open(path, "rb") as stream:
        return stream.read(_HEADER_BYTES)


def _has_log(path: Path) -> bool:
    return any(os.path.exists(f"{path}{suffix}") for suffix in ("-wal", "-journal"))


def read_only(path: Path) -> closing[sqlite3.Connection]:
    """A connection for a `with` block, which also sees the changes in a pending log."""
    # A reader would otherwise leave an empty log beside a file that QGIS has put in WAL mode.
    is_at_rest = _header(path)[18:20] == _WAL_MODE and not _has_log(path)
    mode = "immutable=1" if is_at_rest else "mode=ro"
    return closing(sqlite3.connect(f"{file_uri(path.absolute())}?{mode}", timeout=1, uri=True))


def is_cut_short(path: Path) -> bool:
    """Whether the file is the beginning of a database, with fewer pages than its header states."""
    header = _header(path)
    if len(header) < _HEADER_BYTES or not header.startswith(_MAGIC):
        return _MAGIC.startswith(header[: len(_MAGIC)])
    page_bytes, pages = int.from_bytes(header[16:18]), int.from_bytes(header[28:32])
    size = path.stat().st_size
    # The missing pages may be waiting in a log, if a program was stopped while it merged them.
    is_merging = _has_log(path) and size % 512 == 0 and _is_readable(path)
    return size < pages * (65536 if page_bytes == 1 else page_bytes) and not is_merging


def _is_readable(path: Path) -> bool:
    try:
        with read_only(path) as database:
            database.execute("SELECT count(*) FROM sqlite_master")
    except (sqlite3.Error, UnicodeDecodeError):
        return False
    return True


def is_unreadable(path: Path) -> bool:
    """Whether the file is a database whose list of tables cannot be read."""
    return _header(path).startswith(_MAGIC) and not _is_readable(path)


def is_locked(path: Path) -> bool:
    """Whether the file cannot be read because a program is, or died while, changing it."""
    return _has_log(path) and is_unreadable(path)


def is_in_use(path: Path) -> bool:
    """Whether another program has the file open with a log, and so may yet save changes to it."""
    if not _has_log(path):
        return False
    try:
        with closing(sqlite3.connect(path, timeout=0)) as database:
            database.executescript("PRAGMA locking_mode = EXCLUSIVE; BEGIN EXCLUSIVE; ROLLBACK")
    except sqlite3.Error:
        return True
    return False
