"""A folder's lock, and a cache of what its outputs cannot record. Deleting it loses only time."""

import hashlib
import json
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from bidr_geo import atomic
from bidr_geo.batch.jobs import Job
from bidr_geo.errors import warn
from bidr_geo.formats.provenance import REVISION
from bidr_geo.inputs.converted import layer_files
from bidr_geo.results import JobResult, Progress
from bidr_geo.version import __version__

STATE_FOLDER = ".bidr-geo"


@contextmanager
def locked(folder: Path, progress: Progress) -> Iterator[None]:
    """Wait until no other run is writing to `folder`, and keep others out during the block.

    The system releases the lock however its holder ends.
    """
    from filelock import FileLock, Timeout  # Too slow to import for --help.

    path = folder / STATE_FOLDER / "lock"
    with atomic.writing(folder):
        path.parent.mkdir(parents=True, exist_ok=True)
        path.touch()
    # A soft lock, which is only a file, would outlive a run that is killed.
    lock = FileLock(path, fallback_to_soft=False)
    while not lock.is_locked:
        try:
            lock.acquire(timeout=0.1)
        except Timeout:
            progress(f"waiting for another run into {folder}", 0)
        except (OSError, NotImplementedError):
            warn(f"{folder}: its file system has no locks. Run one conversion into it at a time.")
            break
    try:
        yield
    finally:
        lock.release()


def _key(job: Job) -> list[Any]:
    return [job.digest, job.options, REVISION]


class FolderCache:
    """Which jobs had nothing to write, and which outputs the catalog was last built from."""

    def __init__(self, folder: Path) -> None:
        self._folder, self._path = folder, folder / STATE_FOLDER / "state.json"
        self._saved = ""
        self._empty: dict[str, Any] = {}
        self._catalog: dict[str, Any] = {}
        with suppress(OSError, ValueError, KeyError, TypeError):
            self._saved = self._path.read_text()
            stored = json.loads(self._saved)
            self._empty, self._catalog = dict(stored["empty"]), dict(stored["catalog"])

    def known_empty(self, job: Job) -> JobResult | None:
        """The job's result if it had nothing to write last time, which spares reading its input."""
        known = self._empty.get(job.name)
        if isinstance(known, list) and len(known) == 3 and known[0] == _key(job):
            return job.result("empty", known[1], left_out=known[2])
        return None

    def remember(self, job: Job, result: JobResult) -> None:
        """Note the job if it had nothing to write."""
        if result.status == "empty":
            self._empty[job.name] = [_key(job), result.message, result.left_out]

    def _outputs_digest(self) -> str:
        facts = [
            (path.name, path.stat().st_size, path.stat().st_mtime_ns)
            for path in layer_files(self._folder)
            if path.exists()
        ]
        return hashlib.sha256(json.dumps([__version__, REVISION, facts]).encode()).hexdigest()

    def current_catalog(self) -> list[Path] | None:
        """The catalog's files, if they are all there and no output has changed since."""
        files = [self._folder / str(name) for name in self._catalog.get("files", [])]
        unchanged = self._catalog.get("digest") == self._outputs_digest()
        return files if unchanged and all(path.exists() for path in files) else None

    def remember_catalog(self, files: list[Path]) -> None:
        names = [path.relative_to(self._folder).as_posix() for path in files]
        self._catalog = {"digest": self._outputs_digest(), "files": names}

    def save(self) -> None:
        """Write the cache, if it has changed."""
        text = json.dumps({"empty": self._empty, "catalog": self._catalog})
        if text != self._saved:
            atomic.write_bytes(self._path, text.encode())
