"""Drawing a folder's figure again only when it is out of date, without losing edits to it."""

import hashlib
import json
import os
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from bidr_geo import atomic
from bidr_geo.batch.folder_state import STATE_FOLDER
from bidr_geo.errors import warn
from bidr_geo.formats import replacing

_FORMAT = 1


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def update_figure(
    path: Path,
    recipe: str,
    surroundings: Callable[[], str],
    draw: Callable[[Path], bool],
    overwrite: bool,
) -> bool:
    """Have `draw` make the figure, unless it is up to date. True if it did.

    Args:
        path: The figure. One that is not as last drawn is first moved to the folder of kept files.
        recipe: Text that changes with the figure's subject.
        surroundings: Gives text that changes with the rest of what it shows. That alone does not
            displace an edited figure.
        draw: Writes the figure to a path, and returns whether all its inputs could be drawn.
        overwrite: Whether it is drawn in any case.
    """
    note, wanted = path.parent / STATE_FOLDER / f"{path.name}.json", _digest(recipe.encode())
    known: dict[str, object] = {}
    with suppress(OSError, ValueError, KeyError, TypeError, RecursionError):
        stored = json.loads(note.read_text())
        known = stored if stored["format"] == _FORMAT else {}

    def is_other_than(*contents: object) -> bool:
        with atomic.writing(path):
            return path.is_file() and _digest(path.read_bytes()) not in contents

    if path.is_file() and known.get("recipe") == wanted and not overwrite:
        if known.get("surroundings") == _digest(os.fsencode(surroundings())):
            return False
        if is_other_than(known.get("content")):
            warn(
                f"{path}: has been edited, so it was kept, although the names or swaths around the "
                "place may have changed. Remove it to have it drawn again."
            )
            return False
    new = note.with_name(path.name)
    is_complete = draw(new)
    with atomic.writing(path):
        content = _digest(new.read_bytes())
        if is_other_than(known.get("content"), content):
            replacing.keep_aside(path, "may have been edited")
        atomic.replace(new, path)
    shown = _digest(os.fsencode(surroundings())) if is_complete else None
    state = {"format": _FORMAT, "recipe": wanted, "surroundings": shown, "content": content}
    atomic.write_bytes(note, json.dumps(state).encode())
    return True
