"""Writing projects and their helper files, and removing stale ones, without losing an edit."""

import hashlib
import io
import re
import zipfile
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path

from bidr_geo import atomic
from bidr_geo.errors import warn
from bidr_geo.pds3.files import listing

# Holds a folder for each view, with its virtual rasters, graticule and labels.
HELPER_FOLDER = "qgis"
# Near the start of each helper file, to tell it from a file of the user's.
HELPER_MARK = "bidr-geo project helper, format 1"

_SPARE_SUFFIX = re.compile(r"(\.new\d*)?\.qgz$")


def _seal(document: bytes) -> bytes:
    return b"bidr-geo " + hashlib.sha256(document).hexdigest().encode()


def _untouched_member(path: Path) -> str | None:
    """The name of the .qgs in a project, if the ZIP's comment is still the hash that we gave it."""
    with suppress(OSError, zipfile.BadZipFile, RuntimeError), zipfile.ZipFile(path) as archive:
        names = archive.namelist()
        if len(names) == 1 and archive.comment == _seal(archive.read(names[0])):
            return names[0]
    return None


def write_project(path: Path, document: bytes) -> Path:
    """Write a .qgz and return its path, which is another if the user has saved over `path`."""
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        archive.writestr(zipfile.ZipInfo(f"{path.stem}.qgs"), document, zipfile.ZIP_DEFLATED)
        archive.comment = _seal(document)
    free, attempt = path, 0
    while free.exists() and not _untouched_member(free):
        attempt += 1
        free = path.with_suffix(f".new{attempt if attempt > 1 else ''}.qgz")
    atomic.write_bytes(free, content.getvalue())
    if free != path:
        warn(f"{path}: has been edited, so it was kept. The up-to-date project is {free.name}.")
    return free


def _projects_in(folder: Path) -> list[Path]:
    return [folder / name for name in listing(folder) if name.endswith((".qgz", ".qgs"))]


def _is_ours(project: Path) -> bool:
    """Whether we wrote the project, and the user has not edited, copied or renamed it."""
    return _untouched_member(project) == _SPARE_SUFFIX.sub(".qgs", project.name)


def has_users_project(folder: Path) -> bool:
    """Whether the folder holds a project that the user made, saved or copied."""
    return not all(map(_is_ours, _projects_in(folder)))


def remove_stale_projects(folder: Path, current: Collection[Path]) -> None:
    """Remove our projects other than `current`."""
    for project in _projects_in(folder):
        if project not in current and _is_ours(project):
            atomic.remove(project)


def write_helper(path: Path, content: bytes) -> None:
    """Write a helper file, unless it is as it should be or is not ours."""
    with suppress(OSError):
        if path.read_bytes() == content:
            return
    atomic.write_if_ours(path, content, _is_helper)


def remove_stale_helpers(folder: Path, current: Collection[Path]) -> None:
    """Remove our other helper files, and the folders that this leaves empty."""
    helpers = folder / HELPER_FOLDER
    for view in (helpers / name for name in listing(helpers)):
        atomic.remove_partials(view)
        for path in (view / name for name in listing(view)):
            if path not in current and _is_helper(path):
                atomic.remove(path)
        with suppress(OSError):
            view.rmdir()
    with suppress(OSError):
        helpers.rmdir()


def _is_helper(path: Path) -> bool:
    """Whether it is one of the virtual rasters and label files that each run renews."""
    return atomic.is_marked(path, HELPER_MARK.encode())
