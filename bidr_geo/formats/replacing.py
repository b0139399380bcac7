"""Replacing or removing an output without losing anything that a user put into it.

An old file is deleted only if its checksum proves it unchanged. Any other file of ours is moved,
with its sidecars, to the folder `KEPT_FOLDER` beside it, and a warning says where. If the old file
cannot be replaced, it and its sidecars are left as they were.
"""

import itertools
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from enum import Enum
from pathlib import Path
from xml.etree.ElementTree import Element

from bidr_geo import atomic
from bidr_geo.errors import warn
from bidr_geo.formats import checksum, sidecars
from bidr_geo.formats.cog import ifd
from bidr_geo.formats.gpkg import database, edits, metadata
from bidr_geo.formats.provenance import Provenance
from bidr_geo.pds3.files import is_geotiff

KEPT_FOLDER = "bidr-geo-kept"

# GDAL and SQLite would apply these to whatever file next has the name. A .qml is left in place.
_SIDECAR_SUFFIXES = (".aux.xml", ".ovr", ".ovr.aux.xml", ".msk", ".msk.ovr", *database.LOG_SUFFIXES)
_TIFF_START = b"II*\0"
_COG_MARK, _EDITED_COG_MARK = b"GDAL_STRUCTURAL_METADATA", b"KNOWN_INCOMPATIBLE_EDITION=YES"


class Condition(Enum):
    """What has become of an output. The value completes a sentence about the file."""

    MISSING = "does not exist"
    FOREIGN = "is not an output of this bidr-geo"
    CUT_SHORT = "was cut short"
    LOCKED = "is being changed by another program, or was when that stopped"
    UNCHANGED = "is as bidr-geo wrote it"
    EDITED = "has been edited"
    UNVERIFIED = "has no checksum to show whether it was edited"


def read_provenance(path: Path) -> tuple[Provenance | None, bool]:
    """The provenance in a COG or GeoPackage, if it is ours, and whether the file is whole."""
    return (
        ifd.provenance_in_cog(path) if is_geotiff(path) else metadata.provenance_in_geopackage(path)
    )


def _is_cut_short(path: Path) -> bool:
    """Whether a file whose provenance cannot be read is the beginning of a COG or GeoPackage."""
    if not is_geotiff(path):
        return database.is_cut_short(path)
    size = path.stat().st_size
    with open(path, "rb") as stream:
        start = stream.read(64)
    if size < len(_COG_MARK) + 8:
        return _TIFF_START.startswith(start[:4])
    return _COG_MARK in start and not _holds_first_directory(path, size)


def _holds_first_directory(path: Path, size: int) -> bool:
    with open(path, "rb") as stream:

        def read(offset: int, count: int) -> bytes:
            if offset + count > size:
                raise EOFError
            stream.seek(offset)
            return stream.read(count)

        try:
            ifd.first_directory(read)
        except EOFError:
            return False
        except ValueError:
            pass
    return True


def _is_edited(path: Path, provenance: Provenance) -> bool:
    if not is_geotiff(path):
        return edits.is_edited(path, provenance)
    additions = sidecars.users_additions(path, provenance.raster)
    if sidecars.gives_a_position(additions) or os.path.exists(f"{path}.msk"):
        return True
    if provenance.checksum:
        return not checksum.matches(path, provenance.checksum)
    return atomic.is_marked(path, _EDITED_COG_MARK)


def condition_of(path: Path) -> Condition:
    """Examine a COG or GeoPackage, which means reading all of it."""
    try:
        provenance, is_whole = read_provenance(path)
        if provenance is None and database.is_locked(path):
            return Condition.LOCKED
        if provenance is None:
            return Condition.CUT_SHORT if _is_cut_short(path) else Condition.FOREIGN
        if not is_whole:
            return Condition.CUT_SHORT
        if _is_edited(path, provenance):
            return Condition.EDITED
    except FileNotFoundError:
        return Condition.MISSING
    except OSError:
        return Condition.FOREIGN
    return Condition.UNCHANGED if provenance.checksum else Condition.UNVERIFIED


def may_replace(path: Path) -> bool:
    """Whether a run may put a new file at `path` without being told to overwrite."""
    return condition_of(path) not in (Condition.EDITED, Condition.FOREIGN, Condition.LOCKED)


class _Moves:
    """Files moved out of the way. They are put back if the `with` block fails."""

    def __init__(self) -> None:
        self._done: list[tuple[Path, Path]] = []
        self._discarded: list[Path] = []

    def __enter__(self) -> "_Moves":
        return self

    def __exit__(self, failure: type[BaseException] | None, *_: object) -> None:
        # Ctrl-C can come after the new file has its name, and then the old ones must stay away.
        is_undone = failure and issubclass(failure, Exception)
        for path, moved in reversed(self._done) if is_undone else ():
            with suppress(OSError):
                os.replace(moved, path)
                if moved.parent != path.parent:
                    moved.parent.rmdir()
        for hidden in () if is_undone else self._discarded:
            with suppress(OSError):
                hidden.unlink()

    def _move(self, path: Path, target: Path) -> None:
        if os.path.exists(path):
            atomic.move(path, target)
            self._done.append((path, target))

    def keep(self, path: Path, suffixes: tuple[str, ...]) -> Path:
        """Move the files `path` + suffix to a free name in the kept folder; return that name."""
        folder = path.parent / KEPT_FOLDER
        folder.mkdir(exist_ok=True)
        numbered = (f"{path.stem}.{number}{path.suffix}" for number in itertools.count(2))
        kept = next(
            folder / name
            for name in itertools.chain([path.name], numbered)
            if not any(os.path.lexists(f"{folder / name}{s}") for s in ("", *_SIDECAR_SUFFIXES))
        )
        for suffix in suffixes:
            self._move(Path(f"{path}{suffix}"), Path(f"{kept}{suffix}"))
        return kept

    def discard(self, path: Path, suffixes: tuple[str, ...]) -> None:
        """Hide the files `path` + suffix, and delete them once the block has succeeded."""
        for suffix in suffixes:
            self._discarded.append(atomic.hidden_beside(path))
            self._move(Path(f"{path}{suffix}"), self._discarded[-1])


def _keep(path: Path, reason: str, moves: _Moves) -> str:
    """Move a file and its sidecars to the kept folder, and return the warning that says so."""
    kept = moves.keep(path, ("", *_SIDECAR_SUFFIXES))
    return f"{path}: the earlier file {reason}, so it was kept as {kept}."


def keep_aside(path: Path, reason: str) -> None:
    """Move any file to the kept folder, with a warning. `reason` is such as "has been edited"."""
    atomic.refuse_in_use(path)
    with atomic.writing(path), _Moves() as moves:
        warning = _keep(path, reason, moves)
    warn(warning)


def _reason_to_keep(path: Path) -> str | None:
    """Why the file at `path` may not simply be deleted; None if it may."""
    condition = condition_of(path)
    if condition is Condition.UNCHANGED:
        is_open = not is_geotiff(path) and database.is_in_use(path)
        return "is open in another program" if is_open else None
    # A foreign file is replaced only when the user has asked for just that.
    if condition in (Condition.MISSING, Condition.FOREIGN) or not path.stat().st_size:
        return None
    return str(condition.value)


def _make_way(
    path: Path, successor: Provenance | None, moves: _Moves
) -> tuple[Element | None, str | None]:
    """Clear away the sidecars of `path`, and the file too if it must be kept.

    Returns those of the user's additions to its .aux.xml that suit the `successor` too, and a
    warning that says where anything was moved.
    """
    old, reason, warning = read_provenance(path)[0], _reason_to_keep(path), None
    known = old or successor
    additions = sidecars.users_additions(path, known.raster if known else {})
    is_alike = old is not None and successor is not None and old.options == successor.options
    inherited = additions if is_alike and not sidecars.gives_a_position(additions) else None
    if reason:
        warning = _keep(path, reason, moves)
    elif additions is not inherited or os.path.exists(f"{path}.msk"):
        kept = moves.keep(path, (".aux.xml", ".msk"))
        warning = f"{path}: the sidecars of the earlier file were kept in {kept.parent}."
    # An inherited .aux.xml stays in place until the new one replaces it.
    moves.discard(path, _SIDECAR_SUFFIXES if inherited is None else _SIDECAR_SUFFIXES[1:])
    return inherited, warning


@contextmanager
def staged_output(path: Path, own_sidecar: bytes | None = None) -> Iterator[Path]:
    """Yield a hidden name at which to write a COG or GeoPackage, which then replaces `path`.

    `own_sidecar` is the .aux.xml that the new file needs, if it needs one.
    """
    with _Moves() as moves, atomic.staged(path) as partial:
        yield partial
        atomic.refuse_in_use(path)
        inherited, warning = _make_way(path, read_provenance(partial)[0], moves)
        sidecar = sidecars.merged(own_sidecar, inherited)
        # A sidecar overrides an image's CRS, so the old image must never meet the new one's.
        if sidecar and not path.exists():
            atomic.write_bytes(sidecars.sidecar_of(path), sidecar)
            sidecar = None
    if sidecar:
        atomic.write_bytes(sidecars.sidecar_of(path), sidecar)
    if warning:
        warn(warning)


def remove(path: Path) -> None:
    """Take an output that is no longer wanted out of its folder, with its sidecars."""
    atomic.refuse_in_use(path)
    with atomic.writing(path), _Moves() as moves:
        _, warning = _make_way(path, None, moves)
        moves.discard(path, ("",))
    if warning:
        warn(warning)
