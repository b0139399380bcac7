"""Unpacking a tar file, or a ZIP of many files, into scratch space.

A ZIP or gzip file of one product is not a bundle: it is read in place, as `pds3.source.Source`.
"""

import itertools
import os
import re
import shutil
import tarfile
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import IO

from bidr_geo import limits
from bidr_geo.errors import DOWNLOAD_AGAIN, InputError, os_cause
from bidr_geo.pds3.files import is_unfinished, plain_name
from bidr_geo.pds3.labelled_file import DATA_SUFFIXES, suffix_of
from bidr_geo.pds3.source import (
    PIECE_BYTES,
    CorruptError,
    FileBytes,
    check_expansion,
    is_clutter,
    is_zip,
    zip_members,
)
from bidr_geo.products.ids import ProductId
from bidr_geo.products.kinds import BURST_KINDS
from bidr_geo.unpacked_paths import folder_for

BUNDLE_SUFFIXES = (".ZIP", ".TAR", ".TGZ")
_DOCUMENT_SUFFIXES = (
    *(".CAT", ".FMT", ".HTM", ".HTML", ".PDF", ".DOC", ".XML", ".JSON", ".MD5"),
    *(".JPG", ".JPEG", ".PNG", ".TIF", ".TIFF", ".GPKG", ".QGZ", ".XLSX", ".DOCX", ".PPTX"),
)
_SCRATCH_PREFIX = ".bidr-geo-unpacked-"
_UNPACK_YOURSELF = "Unpack it yourself, and pass the folder"
_TAR_BLOCK = 512


def is_bundle(path: Path) -> bool:
    """Whether `path` must be unpacked before it is read. A damaged ZIP is left to its reader."""
    try:
        if is_unfinished(path.name) or not os.path.isfile(path):
            return False
        source = FileBytes.of_file(path)
        head = source.read(0, _TAR_BLOCK)
        if is_zip(head):
            return bool(source.member) or _zip_is_bundle(zip_members(path))
        return head[257:262] == b"ustar"
    except InputError:
        return False


def _zip_is_bundle(members: list[FileBytes]) -> bool:
    """Whether a ZIP's products are anything but one image or burst table, which is streamed."""
    wanted = [member for member in members if _may_be_product(member.member or "")]
    data = [member for member in wanted if suffix_of(member.name) not in (".LBL", ".FMT", ".CAT")]
    labels = [member for member in wanted if suffix_of(member.name) == ".LBL"]
    if len(data) != 1 or len(labels) > 1:
        return bool(wanted)
    name = (data[0].member or "").upper()
    product = ProductId.within(Path(name).name)
    is_burst_table = product and product.kind in BURST_KINDS and name.endswith((".TAB", ".DAT"))
    return not (is_burst_table or name.endswith(".IMG"))


def is_document(name: str) -> bool:
    """Whether a file's name rules out a product."""
    if suffix_of(name) == ".TXT":
        # A browser may have changed a table's suffix to .txt. Notes on it have longer names.
        return ProductId.parse(Path(plain_name(name)).stem).kind is None
    return suffix_of(name) in _DOCUMENT_SUFFIXES


def _may_be_product(name: str) -> bool:
    """Whether a member is worth unpacking: part of a product or volume, or another bundle."""
    wanted = (*DATA_SUFFIXES, *BUNDLE_SUFFIXES, ".LBL", ".FMT", ".CAT")
    has_id = ProductId.within(Path(name).name) is not None
    return suffix_of(name) in wanted or is_unfinished(name) or (has_id and not is_document(name))


@dataclass(frozen=True)
class Unpacked:
    """The folder that a bundle was unpacked into, and why it is incomplete if it is."""

    folder: Path
    fault: InputError | None = None


@dataclass
class _Allowance:
    """What has been unpacked of one download, the bundles inside it included."""

    download: Path
    bytes: int = 0
    files: int = 0

    def spend(self, size: int) -> None:
        self.bytes, self.files = self.bytes + size, self.files + 1
        check_expansion(self.download, self.download.stat().st_size, self.bytes)
        if self.files > limits.UNPACKED_FILES:
            cause = f"holds more than the limit of {limits.UNPACKED_FILES} files"
            raise InputError(self.download, cause, _UNPACK_YOURSELF)


class Unpacker:
    """Unpacks bundles into a scratch folder, which is made when needed and removed by `close`."""

    def __init__(self, parent: Path | None = None) -> None:
        """`parent` is where the scratch folder goes; by default, the system's temporary folder."""
        self._parent, self._cleanup = parent, ExitStack()
        self._scratch: Path | None = None
        self._numbers = itertools.count()
        # For each folder made: the download's allowance, and how many bundles deep it lies.
        self._folders: dict[Path, tuple[_Allowance, int]] = {}

    @property
    def folders(self) -> list[Path]:
        """The folders that bundles were unpacked into."""
        return list(self._folders)

    def close(self) -> None:
        self._cleanup.close()

    def unpack(self, bundle: Path, *, named: bool) -> Unpacked:
        """Unpack the files of `bundle` that may be products. One that is cut short gives some.

        A bundle that the user has not `named` may be anything, so its CSVs need a product's name.
        """
        outer = (self._folders[each] for each in bundle.parents if each in self._folders)
        allowance, depth = next(outer, (_Allowance(bundle), 0))
        if depth >= limits.ARCHIVE_NESTING:
            cause = f"is packed past the limit of {limits.ARCHIVE_NESTING} levels"
            raise InputError(bundle, cause, _UNPACK_YOURSELF)
        try:
            folder = folder_for(bundle, self._scratch_folder(), str(next(self._numbers)))
            self._folders[folder] = allowance, depth + 1
            return Unpacked(folder, _write_members(bundle, folder, allowance, named))
        except OSError as error:
            where = self._parent or tempfile.gettempdir()
            cause = f"cannot be unpacked into {where} ({os_cause(error)})"
            raise InputError(
                bundle, cause, "Free some space there, or unpack it yourself"
            ) from error

    def _scratch_folder(self) -> Path:
        from filelock import FileLock

        if self._scratch is None:
            parent = (self._parent or Path(tempfile.gettempdir())).absolute()
            parent.mkdir(parents=True, exist_ok=True)
            _remove_abandoned(parent)
            self._scratch = Path(tempfile.mkdtemp(prefix=_SCRATCH_PREFIX, dir=parent))
            self._cleanup.callback(shutil.rmtree, self._scratch, ignore_errors=True)
            self._cleanup.enter_context(FileLock(self._scratch / "lock", thread_local=False))
        return self._scratch


def _remove_abandoned(parent: Path) -> None:
    """Remove the scratch folders of runs that were killed, whose locks nobody holds."""
    from filelock import FileLock

    for folder in parent.glob(f"{_SCRATCH_PREFIX}*"):
        with suppress(OSError):
            # A folder that nothing was unpacked into may be so new that it is not locked yet.
            if not folder.is_symlink() and any(folder.glob("*.origin")):
                FileLock(folder / "lock").acquire(timeout=0).lock.release()
                shutil.rmtree(folder)


def _write_members(
    bundle: Path, folder: Path, allowance: _Allowance, named: bool
) -> InputError | None:
    """Write a bundle's files. Returns the fault that stopped it; the files before are whole."""
    modified, target = allowance.download.stat().st_mtime_ns, None
    try:
        for name, size, pieces in _members(FileBytes.of_file(bundle)):
            is_own_table = suffix_of(name) in (".CSV", ".DAT") and not ProductId.within(name)
            if is_clutter(name) or not _may_be_product(name) or (is_own_table and not named):
                continue
            allowance.spend(size)
            target = folder.joinpath(*_safe_parts(name))
            target.parent.mkdir(parents=True, exist_ok=True)
            with open(target, "wb") as stream:
                stream.writelines(pieces)
            # The download's time, so that a rerun finds its inputs unchanged.
            os.utime(target, ns=(modified, modified))
            target = None
    except InputError as fault:
        if target:
            target.unlink()
        if isinstance(fault, CorruptError):
            raise
        return fault
    return None


def _safe_parts(name: str) -> list[str]:
    """A member's folders and name, such that on no system do they lead out of a folder."""
    parts = (re.sub(r"[^\w .,()+-]", "_", part).strip(". ") for part in re.split(r"[/\\]", name))
    reserved = r"(?i)^(?=(CON|PRN|AUX|NUL|COM\d|LPT\d)(\.|$))"
    return [re.sub(reserved, "_", part[-120:]) for part in parts if part][-16:]


Member = tuple[str, int, Iterator[bytes]]
"""A packed file's name, size and content."""


def _members(source: FileBytes) -> Iterator[Member]:
    if not is_zip(source.read(0, 4)):
        yield from _tar_members(source)
    elif source.member:
        yield f"{Path(source.name).stem}.ZIP", source.size, _content(source)
    else:
        for member in zip_members(source.path):
            yield member.member or "", member.size, _content(member)


def _content(source: FileBytes) -> Iterator[bytes]:
    return source.pieces(0, source.size, PIECE_BYTES, verify=True)


def _tar_members(source: FileBytes) -> Iterator[Member]:
    """The regular files of a tar file. Links and devices are never made."""
    truncated = InputError(source.path, "the tar file is truncated", DOWNLOAD_AGAIN)

    def content(member: IO[bytes]) -> Iterator[bytes]:
        try:
            with source.guard():
                while piece := member.read(PIECE_BYTES):
                    yield piece
        except tarfile.TarError as error:
            raise truncated from error

    with source.open() as stream, source.guard():
        try:
            with tarfile.open(fileobj=stream, mode="r:") as archive:
                for entry in archive:
                    if entry.isfile() and (member := archive.extractfile(entry)):
                        yield entry.name, entry.size, content(member)
        except tarfile.TarError as error:
            raise truncated from error
        # tarfile takes a missing or damaged header for the end, which is really marked by zeros.
        if stream.tell() < archive.offset + _TAR_BLOCK:
            raise truncated
        while piece := stream.read(PIECE_BYTES):
            if piece.strip(b"\0"):
                raise CorruptError(source.path, "the tar file is corrupt", DOWNLOAD_AGAIN)
