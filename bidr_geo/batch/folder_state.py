"""A folder's locks, and notes of what its outputs cannot record. Deleting those loses only time."""

import hashlib
import json
import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

from bidr_geo import atomic
from bidr_geo.batch.jobs import Job
from bidr_geo.errors import warn
from bidr_geo.formats import replacing
from bidr_geo.formats.provenance import REVISION
from bidr_geo.inputs.outputs.folder import layer_files
from bidr_geo.products.finest_images import RECORD
from bidr_geo.results import JobResult, Progress
from bidr_geo.version import __version__

STATE_FOLDER = ".bidr-geo"

_FORMAT = 1


@contextmanager
def locked(folder: Path, progress: Progress) -> Iterator[None]:
    """Wait until no other run is writing to `folder`, and keep others out during the block.

    The system releases the lock however its holder ends.
    """
    with _holding(folder / STATE_FOLDER / "lock", folder, "run", progress):
        yield


@contextmanager
def locked_for_downloads(folder: Path, progress: Progress) -> Iterator[None]:
    """Like `locked`, among downloads. It leaves no file behind, nor a folder that stays empty."""
    path = folder / f"{STATE_FOLDER}-download.lock"
    made = [each for each in (folder, *folder.parents) if not each.exists()]
    try:
        with _holding(path, folder, "download", progress):
            try:
                yield
            finally:
                # While it is held, so that filelock can tell a waiting run to open it again.
                with suppress(OSError):
                    path.unlink()
    finally:
        with suppress(OSError):
            if os.name == "nt":  # Where only a file that nobody holds can be deleted.
                path.unlink(missing_ok=True)
            for each in made:
                each.rmdir()


@contextmanager
def _holding(path: Path, folder: Path, rival: str, progress: Progress) -> Iterator[None]:
    from filelock import FileLock, Timeout  # Too slow to import for --help.

    with atomic.writing(folder):
        path.parent.mkdir(parents=True, exist_ok=True)
        path.touch()
    # A soft lock, which is only a file, would outlive a run that is killed.
    lock = FileLock(path, fallback_to_soft=False)
    while not lock.is_locked:
        try:
            lock.acquire(timeout=0.1)
        except Timeout:
            progress(f"waiting for another {rival} into {folder}", 0)
        except (OSError, NotImplementedError):
            warn(f"{folder}: its file system has no locks. Have one {rival} into it at a time.")
            break
    try:
        yield
    finally:
        lock.release()


class Projects(NamedTuple):
    """A folder's main QGIS project, the one that suits its data best, and any file in use."""

    main: Path
    best: Path
    errors: Sequence[str] = ()


def _key(job: Job) -> list[Any]:
    """All that decides whether a job has anything to write."""
    return [job.digest, job.options, REVISION]


class FolderState:
    """Which jobs had nothing to write, and which outputs the catalog was last built from."""

    def __init__(self, folder: Path) -> None:
        self._folder, self._path = folder, folder / STATE_FOLDER / "state.json"
        self._saved = ""
        self._empty: dict[str, Any] = {}
        self._catalog: dict[str, Any] = {}
        with suppress(OSError, ValueError, KeyError, TypeError, RecursionError):
            self._saved = self._path.read_text()
            stored = json.loads(self._saved)
            self._empty, self._catalog = dict(stored["empty"]), dict(stored["catalog"])

    def known_empty(self, job: Job) -> JobResult | None:
        """The job's result if it had nothing to write last time, which spares reading its input."""
        # A note that is damaged in any way is ignored.
        with suppress(TypeError, ValueError, AttributeError, OverflowError):
            key, why, counts = self._empty.get(job.name, ())
            left_out = {a: {b: int(n) for b, n in each.items()} for a, each in counts.items()}
            if key == _key(job) and isinstance(why, str) and why.startswith("has "):
                return job.result("empty", why, left_out=left_out)
        return None

    def remember(self, job: Job, result: JobResult) -> None:
        """Note the job if it had nothing to write."""
        if result.status == "empty":
            self._empty[job.name] = [_key(job), result.message, result.left_out]

    def _catalog_digest(self, gazetteer_state: str) -> str:
        """A digest of all that the catalog is made from."""
        files = [*layer_files(self._folder), self._folder / RECORD]
        stats = ((path.name, path.stat()) for path in files if path.exists())
        outputs = [(name, stat.st_size, stat.st_mtime_ns) for name, stat in stats]
        sources = [__version__, REVISION, gazetteer_state, outputs]
        return hashlib.sha256(json.dumps(sources).encode()).hexdigest()

    def current_projects(self, gazetteer_state: str) -> Projects | None:
        """The catalog's projects, if all its files are there and nothing has outdated them."""
        if self._catalog.get("digest") != self._catalog_digest(gazetteer_state):
            return None
        with suppress(KeyError, TypeError, ValueError):
            if all((self._folder / name).exists() for name in self._catalog["files"]):
                main, best = self._catalog["projects"]
                return Projects(self._folder / main, self._folder / best)
        return None

    def remember_catalog(self, projects: Projects, files: list[Path], gazetteer_state: str) -> None:
        """Note the catalog that has just been built."""
        self._catalog = {
            # Without a digest, the next run tries the files that were in use again.
            "digest": None if projects.errors else self._catalog_digest(gazetteer_state),
            "files": [path.relative_to(self._folder).as_posix() for path in files],
            "projects": [projects.main.name, projects.best.name],
        }

    def save(self) -> None:
        """Write the cache, if it has changed."""
        text = json.dumps({"empty": self._empty, "catalog": self._catalog})
        if text != self._saved:
            atomic.write_bytes(self._path, text.encode())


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
