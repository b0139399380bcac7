"""Finding the files that a label names, in any letter case and never outside its volume.

Names from a label are only compared with directory listings, never joined to a path, so
`..`, slashes and drive letters match nothing.
"""

import os
import re
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from bidr_geo.errors import InputError

_TOP_FOLDERS = ("DATA", "INDEX", "LABEL", "EXTRAS")
_VOLUME_DEPTH = 4
_ADDED_SUFFIX = re.compile(r"(?:(\.(?:LBL|IMG|TAB|CSV|DAT|FMT|CAT))\.TXT(?:\.GZ)?|\.GZ)$", re.I)


def plain_name(name: str) -> str:
    """A file's name in the archive: without .gz, or the .txt that a browser adds to X.TAB."""
    return _ADDED_SUFFIX.sub(r"\1", name)


def is_unfinished(name: str) -> bool:
    """Whether a browser or download manager gives such a name to a file that is not whole yet."""
    return name.upper().endswith((".PART", ".CRDOWNLOAD", ".PARTIAL", ".DOWNLOAD", ".FILEPART"))


def is_geotiff(path: Path) -> bool:
    """Whether the name is that of a GeoTIFF."""
    return path.suffix.lower() in (".tif", ".tiff")


def listing(folder: Path) -> list[str]:
    """The names in `folder`, sorted; none if it cannot be listed."""
    try:
        return sorted(os.listdir(folder))
    except OSError:
        return []


def find_entry(folder: Path | None, *names: str) -> Path | None:
    """Follow `names` down from `folder`, preferring the exact spelling at each step."""
    for name in names:
        if folder is None:
            break
        alike = (entry for entry in listing(folder) if entry.upper().startswith(name.upper()))
        matches = [
            entry for entry in alike if name.upper() in (entry.upper(), plain_name(entry).upper())
        ]
        folder = folder / (name if name in matches else matches[0]) if matches else None
    return folder


def volume_root(folder: Path) -> Path | None:
    """The nearest folder with a VOLDESC.CAT, else the one above DATA, INDEX, LABEL or EXTRAS."""
    folder = Path(os.path.abspath(folder))
    chain = [folder, *folder.parents][:_VOLUME_DEPTH]
    for candidate in chain:
        if find_entry(candidate, "VOLDESC.CAT"):
            return candidate
    for candidate in chain[:2]:
        if candidate.name.upper() in _TOP_FOLDERS:
            return candidate.parent
    return None


def split_pointer(label_path: Path, target: str) -> tuple[list[str], str]:
    """Split `[DATA.BIDR]NAME.IMG` into its folders and its file name."""
    match = re.fullmatch(r"(?:\[([\w-]+(?:\.[\w-]+)*)\])?([^/\\:\x00]+)", target.strip())
    if not match or not match[2].strip(".") or match[2].startswith("[."):
        raise InputError(
            label_path,
            f"its label points to {target[:80]!r}, which is not a file name inside its volume",
            "Restore the label from the archive, and keep the data beside it",
        )
    return match[1].split(".") if match[1] else [], match[2]


def pointer_folders(label_path: Path, folders: list[str]) -> list[Path]:
    """Where a pointer's file may be: where it says, then beside the label."""
    here = label_path.parent
    roots = (volume_root(here), here) if folders else ()
    found = (find_entry(root, *folders) for root in roots)
    return [*(folder for folder in found if folder), here]


def find_format(label_path: Path, target: str) -> Path | None:
    """A format file beside the label, or anywhere else in its volume."""
    folders, name = split_pointer(label_path, target)
    for folder in pointer_folders(label_path, folders):
        if found := find_entry(folder, name):
            return found
    root = volume_root(label_path.parent)
    level: Iterable[Path] = [root] if root else []
    for _ in range(3):
        below = []
        for folder in level:
            if found := find_entry(folder, name):
                return found
            with suppress(OSError), os.scandir(folder) as entries:
                below += [Path(e.path) for e in entries if e.is_dir(follow_symlinks=False)]
        level = sorted(below)
    return None
