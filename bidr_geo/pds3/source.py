"""A run of bytes to read: a file, the content of a gzip file, or one member of a ZIP."""

import gzip
import io
import os
import stat
import struct
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path, PurePosixPath
from typing import IO, Any, cast

from bidr_geo import limits
from bidr_geo.errors import DOWNLOAD_AGAIN, InputError, os_cause
from bidr_geo.pds3.files import plain_name

_GzipFile: Any
_inflate_error: Any
try:
    from isal import igzip, isal_zlib

    _GzipFile, _inflate_error = igzip.IGzipFile, isal_zlib.error
except ImportError:
    _GzipFile, _inflate_error = gzip.GzipFile, zlib.error

GZIP_MAGIC = b"\x1f\x8b\x08"
# What reading damaged data raises. Data that end early raise EOFError.
INFLATE_ERRORS: tuple[type[Exception], ...] = (gzip.BadGzipFile, _inflate_error)
# zipfile signals encryption with RuntimeError and an unknown method with its subclass.
_ZIP_ERRORS: tuple[type[Exception], ...] = (zipfile.BadZipFile, EOFError, RuntimeError, ValueError)
_ZIP_ERRORS += INFLATE_ERRORS
PIECE_BYTES = 1 << 22


class CorruptError(InputError):
    """A file with one check for all its content fails it, so that no part can be trusted."""


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Report the system's refusal to read as the failure of `path`."""
    try:
        yield
    except FileNotFoundError:
        raise InputError(path, "does not exist", "Check the name") from None
    except OSError as error:
        raise InputError(
            path, f"cannot be read ({os_cause(error)})", "Check the file and its permissions"
        ) from error


@contextmanager
def _unzipping(path: Path) -> Iterator[None]:
    with reading(path):
        try:
            yield
        except _ZIP_ERRORS as error:
            raise InputError(path, _zip_fault(path, error), DOWNLOAD_AGAIN) from error


@contextmanager
def _gunzipping(path: Path) -> Iterator[None]:
    with reading(path):
        try:
            yield
        except EOFError as error:
            raise InputError(path, "the gzip file is truncated", DOWNLOAD_AGAIN) from error
        except INFLATE_ERRORS as error:
            cause = f"the gzip file is corrupt ({error})"
            raise CorruptError(path, cause, DOWNLOAD_AGAIN) from error


def _zip_fault(path: Path, error: Exception) -> str:
    """Say what is wrong with a ZIP. One that is cut off still has its first member's size."""
    with open(path, "rb") as stream:
        header = stream.read(30)
    if len(header) == 30 and not zipfile.is_zipfile(path):
        packed, _, name_bytes, extra_bytes = struct.unpack("<IIHH", header[18:])
        missing = 30 + name_bytes + extra_bytes + packed - path.stat().st_size
        if missing > 0 and packed != 0xFFFFFFFF:
            return f"the ZIP is truncated: at least {missing} bytes are missing"
        return "the ZIP is truncated or corrupt: its directory is missing"
    return f"the ZIP is corrupt ({error})"


@dataclass(frozen=True)
class FileBytes:
    """Bytes that can be opened again and again, in any process."""

    path: Path
    # None for a gzip file, which does not reliably state it.
    stated_size: int | None
    # The name of the packed file inside `path`; None if the bytes are those of `path` itself.
    member: str | None = None

    @classmethod
    def of_file(cls, path: Path) -> "FileBytes":
        """The content of `path`, which is inflated on the way if it is a gzip file."""
        with reading(path):
            facts = path.stat()
            if stat.S_ISREG(facts.st_mode):
                with open(path, "rb") as stream:
                    if stream.read(3) == GZIP_MAGIC:
                        return cls(path, None, plain_name(path.name))
        return cls(path, facts.st_size)

    @property
    def size(self) -> int:
        """The number of bytes. A gzip file is read through once to count them."""
        if self.stated_size is not None:
            return self.stated_size
        with reading(self.path):
            facts = self.path.stat()
        return _counted_size(self, facts.st_size, facts.st_mtime_ns)

    @property
    def name(self) -> str:
        """The file's name as a label would give it."""
        return plain_name(PurePosixPath(self.member).name if self.member else self.path.name)

    @contextmanager
    def open(self) -> Iterator[IO[bytes]]:
        """Open the bytes as a stream. Wrap each read of it in `guard`."""
        with ExitStack() as stack:
            with self.guard():
                stream: IO[bytes] = stack.enter_context(open(self.path, "rb"))
                if self.stated_size is None:
                    stream = stack.enter_context(gunzipped(stream))
                elif self.member:
                    stream = stack.enter_context(_open_member(stream, self.member))
            yield stream

    def read(self, offset: int, count: int) -> bytes:
        """Up to `count` bytes. In a packed file this costs as much as unpacking all before them."""
        with self.open() as stream, self.guard():
            stream.seek(offset)
            return stream.read(count)

    @contextmanager
    def guard(self) -> Iterator[None]:
        """Wrap reads of an open stream, and nothing else, to have their errors explained."""
        explain = (
            _gunzipping if self.stated_size is None else _unzipping if self.member else reading
        )
        with explain(self.path):
            yield

    def pieces(self, offset: int, total: int, piece: int, *, verify: bool) -> Iterator[bytes]:
        """Read `total` bytes, `piece` at a time. `verify` reads on to check a packed file's CRC."""
        with self.open() as stream:
            with self.guard():
                stream.seek(offset)
            while total:
                wanted = min(piece, total)
                with self.guard():
                    content = stream.read(wanted)
                if len(content) < wanted:
                    raise self.truncated(total - len(content))
                total -= wanted
                yield content
            with self.guard():
                while verify and self.member and stream.read(PIECE_BYTES):
                    continue

    def truncated(self, missing: int) -> InputError:
        """The error for a file that is `missing` bytes too short."""
        return InputError(self.path, f"is truncated: {missing} bytes are missing", DOWNLOAD_AGAIN)


def _open_member(stream: IO[bytes], name: str) -> IO[bytes]:
    archive = zipfile.ZipFile(stream)
    # This checks the member's header, and that it is not encrypted.
    member, entry = archive.open(name), archive.getinfo(name)
    return unzipped(stream, entry) if entry.compress_type == zipfile.ZIP_DEFLATED else member


@lru_cache(maxsize=256)
def _counted_size(source: FileBytes, *file_state: int) -> int:
    """Count a gzip file's bytes. `file_state` only keeps the cache from outliving a change."""
    size = 0
    with source.open() as stream, source.guard():
        while size <= limits.UNPACKED_BYTES and (piece := stream.read(PIECE_BYTES)):
            size += len(piece)
    check_expansion(source.path, source.path.stat().st_size, size)
    return size


def check_expansion(path: Path, packed: int, unpacked: int) -> None:
    """Refuse to unpack `packed` bytes of `path` into more than the limits allow."""
    packed = max(packed, 1024)
    if unpacked > min(limits.UNPACKED_BYTES, packed * limits.UNPACKED_RATIO):
        raise InputError(
            path,
            f"would expand {packed} bytes to {unpacked}, beyond the limit of "
            f"{limits.UNPACKED_BYTES >> 30} GiB or {limits.UNPACKED_RATIO} to 1",
            "No archive product does; download it again, or unpack it yourself",
        )


def is_zip(head: bytes) -> bool:
    """Whether a file's first bytes are those of a ZIP."""
    return head.startswith((b"PK\x03\x04", b"PK\x05\x06"))


def is_clutter(name: str) -> bool:
    """Whether it is hidden, or one of the files that macOS and Windows add to folders."""
    parts = name.replace("\\", "/").split("/")
    return "__MACOSX" in parts or parts[-1].startswith(".") or parts[-1].lower() == "thumbs.db"


def zip_members(path: Path) -> list[FileBytes]:
    """The files in a ZIP, without its folders and clutter."""
    with _unzipping(path), zipfile.ZipFile(path) as archive:
        entries = [e for e in archive.infolist() if e.filename and not e.is_dir()]
    size = os.path.getsize(path)
    for entry in entries:
        check_expansion(path, min(entry.compress_size, size), entry.file_size)
        if entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise InputError(
                path, "the ZIP uses a method other than DEFLATE", "Unzip it and pass the result"
            )
    return [FileBytes(path, e.file_size, e.filename) for e in entries if not is_clutter(e.filename)]


def gunzipped(packed: IO[bytes]) -> IO[bytes]:
    """The content of a gzip stream. Its CRC is checked when a read passes its end."""
    return cast(IO[bytes], _GzipFile(fileobj=packed, mode="rb"))


def unzipped(archive: IO[bytes], entry: zipfile.ZipInfo) -> IO[bytes]:
    """The content of a deflated ZIP member. zipfile's own reader can use only zlib."""
    return gunzipped(cast(IO[bytes], _MemberAsGzip(archive, entry)))


class _MemberAsGzip(io.RawIOBase):
    """A ZIP member between a gzip header and trailer: both formats hold the same data and CRC."""

    _HEADER = GZIP_MAGIC + bytes(7)

    def __init__(self, archive: IO[bytes], entry: zipfile.ZipInfo) -> None:
        archive.seek(entry.header_offset + 26)
        name_bytes, extra_bytes = struct.unpack("<HH", archive.read(4))
        self._archive = cast(io.BufferedReader, archive)
        self._start = entry.header_offset + 30 + name_bytes + extra_bytes
        self._packed_bytes = entry.compress_size
        self._trailer = struct.pack("<II", entry.CRC, entry.file_size % 2**32)
        self._position = 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._position = offset + (self._position if whence == io.SEEK_CUR else 0)
        return self._position

    def readinto(self, buffer: Any) -> int:
        at = self._position - len(self._HEADER)
        if 0 <= at < self._packed_bytes:
            self._archive.seek(self._start + at)
            count = self._archive.readinto(memoryview(buffer)[: self._packed_bytes - at])
        else:
            rest = self._HEADER[at:] if at < 0 else self._trailer[at - self._packed_bytes :]
            count = min(len(rest), len(buffer))
            buffer[:count] = rest[:count]
        self._position += count
        return count
