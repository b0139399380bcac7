"""TIFF directories: just enough to lift GDAL's tags and tiles into a file of our own layout."""

import html
import re
import struct
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

from bidr_geo.formats.provenance import Provenance

SUBFILE_TYPE, WIDTH, HEIGHT, TILE_OFFSETS, TILE_SIZES = 254, 256, 257, 324, 325
GDAL_METADATA, GDAL_NODATA = 42112, 42113
FIRST_GEO_TAG = 33550
GEO_KEY_TAGS = 34735, 34736, 34737
RECORD_DOMAIN, RECORD_KEY = "BIDR_GEO", "RECORD"

SHORT, LONG, LONG8 = 3, 4, 16
_CODES = {SHORT: "H", LONG: "I", LONG8: "Q"}
_SIZES = {1: 1, 2: 1, SHORT: 2, LONG: 4, 5: 8, 7: 1, 11: 4, 12: 8, LONG8: 8}
_LARGEST_TAG = 1 << 26


@dataclass(frozen=True)
class Tag:
    """One entry of a TIFF directory: its TIFF type, and its values as bytes."""

    type: int
    content: bytes

    @classmethod
    def of(cls, type: int, numbers: Sequence[int]) -> "Tag":
        return cls(type, struct.pack(f"<{len(numbers)}{_CODES[type]}", *numbers))

    @property
    def count(self) -> int:
        return len(self.content) // _SIZES[self.type]

    def numbers(self) -> tuple[int, ...]:
        return struct.unpack(f"<{self.count}{_CODES[self.type]}", self.content)


Directory = dict[int, Tag]


def first_directory(read: Callable[[int, int], bytes]) -> Directory:
    """The tags of a little-endian TIFF's first image. `read(offset, count)` gives its bytes."""
    header = read(0, 16)
    if header[:4] not in (b"II*\0", b"II+\0"):
        raise ValueError("not a little-endian TIFF")
    big = header[2:3] == b"+"
    word, counter = ("Q", "<Q") if big else ("I", "<H")
    entry = struct.Struct(f"<HH{word}{struct.calcsize(word)}s")
    (offset,) = struct.unpack_from(f"<{word}", header, 8 if big else 4)
    (count,) = struct.unpack(counter, read(offset, struct.calcsize(counter)))
    entries = read(offset + struct.calcsize(counter), min(count, 1000) * entry.size)
    tags = {}
    for code, type, items, value in entry.iter_unpack(entries):
        size = min(items * _SIZES.get(type, 0), _LARGEST_TAG)
        inline = size <= len(value)
        content = value[:size] if inline else read(int.from_bytes(value, "little"), size)
        tags[code] = Tag(type, content)
    return tags


def first_directory_in(content: bytes) -> Directory:
    """The tags of the first image of a TIFF in memory."""
    return first_directory(lambda offset, count: content[offset : offset + count])


def first_directory_of(path: Path) -> Directory:
    """The tags of the first image of a TIFF file."""
    with open(path, "rb") as stream:

        def read(offset: int, count: int) -> bytes:
            stream.seek(offset)
            return stream.read(count)

        return first_directory(read)


def metadata_text(stored: str) -> str:
    """The value of an item in GDAL's metadata tag, which escapes it and then the XML around it."""
    return html.unescape(html.unescape(stored))


def header(first_offset: int, big: bool) -> bytes:
    """The first bytes of a TIFF, or of a BigTIFF if `big`."""
    if big:
        return struct.pack("<2sHHHQ", b"II", 43, 8, 0, first_offset)
    return struct.pack("<2sHI", b"II", 42, first_offset)


def directories(chain: Sequence[Directory], start: int, big: bool) -> bytes:
    """The linked directories, to be written at `start`; their long values follow the last."""
    word, counter = ("Q", "<Q") if big else ("I", "<H")
    width = struct.calcsize(word)
    sizes = [struct.calcsize(counter) + len(tags) * (4 + 2 * width) + width for tags in chain]
    entries, values = bytearray(), bytearray()
    for tags in chain:
        entries += struct.pack(counter, len(tags))
        for code, tag in sorted(tags.items()):
            entries += struct.pack(f"<HH{word}", code, tag.type, tag.count)
            if len(tag.content) <= width:
                entries += tag.content.ljust(width, b"\0")
            else:
                entries += struct.pack(f"<{word}", start + sum(sizes) + len(values))
                values += tag.content + b"\0" * (len(tag.content) % 2)
        following = 0 if tags is chain[-1] else start + len(entries) + width
        entries += struct.pack(f"<{word}", following)
    return bytes(entries + values)


def provenance_in_cog(path: Path) -> tuple[Provenance | None, bool]:
    """The provenance in a GeoTIFF if it is ours, and whether the file holds all its tiles.

    GDAL would take 50 times longer to open it.
    """
    try:
        tags = first_directory_of(path)
        pattern = rf'<Item name="{RECORD_KEY}" domain="{RECORD_DOMAIN}">([^<]*)<'
        item = re.search(pattern, tags[GDAL_METADATA].content.decode("utf-8", "replace"))
        ends = map(sum, zip(tags[TILE_OFFSETS].numbers(), tags[TILE_SIZES].numbers(), strict=True))
        provenance = Provenance.from_json(metadata_text(item[1])) if item else None
        return provenance, max(ends) <= path.stat().st_size
    except (OSError, ValueError, KeyError, OverflowError, struct.error):
        return None, False
