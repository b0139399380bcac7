"""The checksum by which an output shows that nobody has changed it.

It is stored in the provenance, inside the content that it covers. So it is computed while `BLANK`
stands in its place, and a check puts `BLANK` back first.
"""

from collections.abc import Iterable
from itertools import chain
from pathlib import Path

try:
    from isal.isal_zlib import crc32
except ImportError:
    from zlib import crc32

_PREFIX = "bidr-geo-crc32-"
BLANK = f"{_PREFIX}00000000"
# An image's provenance is in its first TIFF directory, which is far shorter than this.
_HEAD_BYTES = 1 << 27
_CHUNK_BYTES = 1 << 20


def of_chunks(chunks: Iterable[bytes | memoryview]) -> str:
    """The checksum of the chunks joined together."""
    value = 0
    for chunk in chunks:
        value = crc32(chunk, value)
    return f"{_PREFIX}{value:08x}"


def write(path: Path, head: bytes, rest: Iterable[bytes | memoryview]) -> None:
    """Write `head` and then `rest` to `path`, with their checksum in place of `BLANK` in `head`."""
    with open(path, "wb") as stream:

        def written() -> Iterable[bytes | memoryview]:
            for chunk in chain([head], rest):
                stream.write(chunk)
                yield chunk

        checksum = of_chunks(written())
        if (offset := head.find(BLANK.encode())) >= 0:
            stream.seek(offset)
            stream.write(checksum.encode())


def matches(path: Path, checksum: str) -> bool:
    """Whether the file is byte for byte what `write` left, given the checksum that it holds."""
    with open(path, "rb") as stream:
        head, stored = b"", checksum.encode()
        while (
            stored not in head and len(head) < _HEAD_BYTES and (more := stream.read(_CHUNK_BYTES))
        ):
            head += more
        rest = iter(lambda: stream.read(_CHUNK_BYTES), b"")
        return of_chunks(chain([head.replace(stored, BLANK.encode(), 1)], rest)) == checksum
