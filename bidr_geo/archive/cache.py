"""What is kept between runs about archives and gazetteers. Imports nothing heavy."""

import hashlib
import json
import os
from pathlib import Path
from typing import Any

from bidr_geo import atomic
from bidr_geo.errors import OutputError, warn

FORMAT = 1
"""Stored in every file. One with another number is ignored, and built again."""


def cache_path(topic: str, source: str) -> Path:
    """Where the cache keeps one `topic`, such as "gazetteers", of a URL or a path."""
    folder = os.environ.get("BIDR_GEO_CACHE")
    if not folder:
        from platformdirs import user_cache_dir

        folder = user_cache_dir("bidr-geo", appauthor=False)
    return Path(folder).expanduser() / topic / hashlib.sha256(os.fsencode(source)).hexdigest()[:20]


def _digest(content: Any) -> str:
    return hashlib.sha256(json.dumps(content).encode()).hexdigest()


def read_cached(path: Path) -> Any:
    """What `write_cached` stored; None if that is absent, damaged or in another format."""
    try:
        stored = json.loads(path.read_bytes())
        is_sound = stored["format"] == FORMAT and stored["sha256"] == _digest(stored["content"])
    except (OSError, ValueError, KeyError, TypeError, RecursionError):
        return None
    return stored["content"] if is_sound else None


def write_cached(path: Path, content: Any) -> None:
    """Store `content` as JSON. A cache that cannot be written costs time, so it only warns."""
    stored = {"format": FORMAT, "sha256": _digest(content), "content": content}
    try:
        atomic.write_bytes(path, json.dumps(stored).encode())
    except OutputError as error:
        warn(
            f"The cache {error.cause}, so the next run must read everything again. Set "
            "BIDR_GEO_CACHE to a folder that you can write to."
        )
