"""What a folder tells of the finest images that the archive has. Imports nothing heavy.

A segment without a published resolution is judged by its finest image, which is often not the one
that was downloaded. So `fetch` and `convert` note that image's id in a file beside their own.
"""

import json
from collections.abc import Iterable
from pathlib import Path

from bidr_geo import atomic
from bidr_geo.errors import OutputError, warn
from bidr_geo.pds3.files import listing
from bidr_geo.products.ids import ProductId
from bidr_geo.products.sharpness import sharpness_of

RECORD = ".bidr-geo-finest.json"
_FORMAT = 1


def _recorded(folder: Path) -> set[str] | None:
    """The ids in the folder's record; None if it is there but cannot be read."""
    try:
        stored = json.loads((folder / RECORD).read_bytes())
        return set(map(str.upper, stored["finest"])) if stored["format"] == _FORMAT else None
    except (FileNotFoundError, NotADirectoryError):
        return set()
    except (OSError, ValueError, KeyError, TypeError, RecursionError):
        return None


def images_known_beside(files: Iterable[Path]) -> list[ProductId]:
    """The images that are named in the folders of `files`: by a file there, or by the record."""
    names: set[str] = set()
    for folder in {file.parent for file in files}:
        if (recorded := _recorded(folder)) is None:
            warn(
                f"{folder / RECORD}: cannot be read, so a sharp swath may be taken for a blurred "
                "one. Delete it, and run the command that made this folder again."
            )
        names.update(listing(folder), recorded or ())
    return [id for id in set(map(ProductId.within, names)) if id and id.centre]


def record_finest(folder: Path, pairs: Iterable[tuple[ProductId, ProductId]]) -> None:
    """Note what is worth knowing of `pairs`: an image in `folder`, and its segment's finest."""
    telling = {
        finest.text
        for image, finest in pairs
        if sharpness_of(image, finest.ppd or 1) != sharpness_of(image, image.ppd or 1)
    }
    if not telling or telling <= (recorded := _recorded(folder) or set()):
        return
    content = {"format": _FORMAT, "finest": sorted(recorded | telling)}
    try:
        atomic.write_bytes(folder / RECORD, json.dumps(content, indent=1).encode())
    except OutputError as error:
        warn(f"{error} Until then, a sharp swath there may be taken for a blurred one.")
