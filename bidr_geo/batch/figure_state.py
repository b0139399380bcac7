"""Drawing a folder's figure again only when it is out of date, without losing edits to it."""

import hashlib
import json
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from bidr_geo import atomic
from bidr_geo.batch.folder_state import STATE_FOLDER
from bidr_geo.formats import replacing

_FORMAT = 1


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def update_figure(path: Path, recipe: str, draw: Callable[[Path], object], overwrite: bool) -> bool:
    """Have `draw` make the figure, unless it was last made to this `recipe`. True if it did.

    A file in its place that is not the one last drawn is first moved to the folder of kept files.
    """
    note, wanted = path.parent / STATE_FOLDER / f"{path.name}.json", _digest(recipe.encode())
    known: dict[str, object] = {}
    with suppress(OSError, ValueError, KeyError, TypeError):
        stored = json.loads(note.read_text())
        known = stored if stored["format"] == _FORMAT else {}
    if path.is_file() and known.get("recipe") == wanted and not overwrite:
        return False
    new = note.with_name(path.name)
    draw(new)
    with atomic.writing(path):
        content = _digest(new.read_bytes())
        if path.is_file() and _digest(path.read_bytes()) not in (known.get("content"), content):
            replacing.keep_aside(path, "may have been edited")
        atomic.replace(new, path)
    state = {"format": _FORMAT, "recipe": wanted, "content": content}
    atomic.write_bytes(note, json.dumps(state).encode())
    return True
