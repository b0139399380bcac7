"""A run of bytes: a file, or one member of a ZIP."""

import lzma
import os
import struct
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import IO

from bidr_geo import limits
from bidr_geo.errors import DOWNLOAD_AGAIN, InputError, os_cause

# zipfile signals encryption with RuntimeError and an unknown method with its subclass.
_ZIP_ERRORS = (zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError, RuntimeError, ValueError)
_PIECE = 1 << 22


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
    try:
        with reading(path):
            yield
    except _ZIP_ERRORS as error:
        raise InputError(path, _zip_fault(path, error), DOWNLOAD_AGAIN) from error


def _zip_fault(path: Path, error: Exception) -> str:
    """A cut-off ZIP loses its directory, but its first header still gives the packed size."""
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
class Source:
    path: Path
    size: int
    member: str | None = None

    @classmethod
    def of_file(cls, path: Path) -> "Source":
        with reading(path):
            return cls(path, path.stat().st_size)

    @property
    def name(self) -> str:
        return PurePosixPath(self.member).name if self.member else self.path.name

    @contextmanager
    def open(self) -> Iterator[IO[bytes]]:
        if self.member is None:
            with reading(self.path), open(self.path, "rb") as stream:
                yield stream
        else:
            with _unzipping(self.path):
                archive = zipfile.ZipFile(self.path)
            with archive:
                with _unzipping(self.path):
                    member = archive.open(self.member)
                with member:
                    yield member

    def read(self, offset: int, count: int) -> bytes:
        """Up to `count` bytes. In a ZIP this costs as much as unpacking all before them."""
        with self.open() as stream, self.guard():
            stream.seek(offset)
            return stream.read(count)

    @contextmanager
    def guard(self) -> Iterator[None]:
        """Wrap reads of an open stream, and nothing else, to have their errors explained."""
        with _unzipping(self.path) if self.member else reading(self.path):
            yield

    def pieces(self, offset: int, total: int, piece: int, *, verify: bool) -> Iterator[bytes]:
        """`total` bytes, `piece` at a time. `verify` reads a ZIP member out, to check its CRC."""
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
                while verify and self.member and stream.read(_PIECE):
                    continue

    def truncated(self, missing: int) -> InputError:
        return InputError(self.path, f"is truncated: {missing} bytes are missing", DOWNLOAD_AGAIN)


def is_zip(head: bytes) -> bool:
    return head.startswith((b"PK\x03\x04", b"PK\x05\x06"))


def is_clutter(name: str) -> bool:
    """Files that macOS and Windows add to folders and ZIPs."""
    parts = name.replace("\\", "/").split("/")
    return "__MACOSX" in parts or parts[-1].startswith(".") or parts[-1].lower() == "thumbs.db"


def zip_members(path: Path) -> list[Source]:
    """The ZIP's real files. They are only ever streamed, so their names reach no file system."""
    with _unzipping(path), zipfile.ZipFile(path) as archive:
        entries = [e for e in archive.infolist() if e.filename and not e.is_dir()]
    size = os.path.getsize(path)
    for entry in entries:
        packed = max(min(entry.compress_size, size), 1024)
        if entry.file_size > min(limits.ZIP_MEMBER_BYTES, packed * limits.ZIP_RATIO):
            raise InputError(
                path,
                f"the ZIP would expand {packed} bytes to {entry.file_size}, beyond the limit of "
                f"{limits.ZIP_MEMBER_BYTES >> 30} GiB or {limits.ZIP_RATIO} to 1",
                "No archive product does; download it again, or unzip it yourself",
            )
        if entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise InputError(
                path, "the ZIP uses a method other than DEFLATE", "Unzip it and pass the result"
            )
    return [Source(path, e.file_size, e.filename) for e in entries if not is_clutter(e.filename)]
