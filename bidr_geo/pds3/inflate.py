"""Inflating DEFLATE with python-isal, or with the standard library where that has no wheel."""

import gzip
import io
import struct
import zipfile
import zlib
from typing import IO, Any, cast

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
