"""Naming a file that was unpacked into scratch space by the download that it came from.

The download's name is kept on disk, beside the folder that it was unpacked into, so that a worker
process on any machine can find it.
"""

import os
from contextlib import suppress
from pathlib import Path

_SUFFIX = ".bidr-geo-unpacked"


def folder_for(download: Path, scratch: Path, name: str) -> Path:
    """Make an empty folder in `scratch`, whose files will be named as if inside `download`."""
    folder = scratch / f"{name}{_SUFFIX}"
    folder.mkdir()
    folder.with_suffix(".origin").write_bytes(os.fsencode(original_path(download)))
    return folder


def download_of(path: Path) -> Path:
    """The file on disk for a name such as volume.tar/DATA/X.LBL; any other path as it is."""
    return next((parent for parent in path.parents if os.path.isfile(parent)), path)


def original_path(path: Path) -> Path:
    """`path` as its user knows it: itself, or a name such as volume.tar/DATA/X.LBL."""
    if _SUFFIX in str(path):
        for folder in (each for each in (path, *path.parents) if each.suffix == _SUFFIX):
            with suppress(OSError):
                download = os.fsdecode(folder.with_suffix(".origin").read_bytes())
                return Path(download) / path.relative_to(folder)
    return path
