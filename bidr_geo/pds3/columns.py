"""A table's columns, from its label and the format files that it includes."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from bidr_geo import limits
from bidr_geo.errors import InputError
from bidr_geo.pds3.files import find_format, split_pointer
from bidr_geo.pds3.label import Label, as_text
from bidr_geo.pds3.label_text import too_long
from bidr_geo.pds3.labelled_file import refuse_non_data
from bidr_geo.pds3.source import FileBytes
from bidr_geo.pds3.text import decode

_ABSENT_KEYS = (
    "NOT_APPLICABLE_CONSTANT",
    "NON_APPLICABLE_CONSTANT",
    "MISSING_CONSTANT",
    "NULL_CONSTANT",
    "UNKNOWN_CONSTANT",
    "INVALID_CONSTANT",
)

_CODES = {
    "PC_REAL": "<f",
    "IEEE_REAL": ">f",
    "PC_INTEGER": "<i",
    "LSB_INTEGER": "<i",
    "MSB_INTEGER": ">i",
    "PC_UNSIGNED_INTEGER": "<u",
    "LSB_UNSIGNED_INTEGER": "<u",
    "MSB_UNSIGNED_INTEGER": ">u",
    # PDS3 makes these two synonyms of the MSB types.
    "INTEGER": ">i",
    "UNSIGNED_INTEGER": ">u",
    "CHARACTER": "S",
    "TIME": "S",
    "DATE": "S",
}


def binary_dtype(name: str, size: int) -> np.dtype[Any] | None:
    """The dtype of a DATA_TYPE or SAMPLE_TYPE of `size` bytes; None if there is no such type."""
    code = _CODES.get(name.upper().replace(" ", "_"))
    if code is None or (code != "S" and size not in ((4, 8) if "f" in code else (1, 2, 4, 8))):
        return None
    return np.dtype(f"{code}{size}")


@dataclass(frozen=True)
class Column:
    """A column of a table. `start` counts bytes from 0, and `size` is that of one item."""

    name: str
    data_type: str
    start: int = 0
    size: int = 0
    items: int = 1
    # The values that stand for none.
    absent: tuple[str, ...] = ()
    # Another name that a header row may give it.
    alias: str = ""
    # The lowest and highest number that it can hold.
    possible: tuple[float, float] = (-math.inf, math.inf)

    @classmethod
    def of(cls, block: Label) -> "Column":
        items = block.integer("ITEMS", 1, limits.ROW_BYTES, default=1)
        if items > 1 and block.get("ITEM_BYTES") is not None:
            size = block.integer("ITEM_BYTES", 1, limits.ROW_BYTES)
        else:
            size = block.integer("BYTES", 1, limits.ROW_BYTES) // items
        return cls(
            name=block.text("NAME").upper(),
            data_type=block.text("DATA_TYPE").upper(),
            start=block.integer("START_BYTE", 1, limits.ROW_BYTES) - 1,
            size=size,
            items=items,
            absent=tuple(as_text(value) for key, value in block.entries if key in _ABSENT_KEYS),
        )

    @property
    def is_numeric(self) -> bool:
        return "REAL" in self.data_type or "INTEGER" in self.data_type

    @property
    def is_time(self) -> bool:
        return self.data_type in ("TIME", "DATE")

    @property
    def stop(self) -> int:
        return self.start + self.size * self.items


def read_columns(table: Label, built_in: Mapping[str, Sequence[Column]]) -> list[Column]:
    """Read a table's columns. `built_in` stands in for format files that are not on disk."""
    included: list[Path] = []

    def expand(block: Label) -> Iterator[Column]:
        for key, value in block.entries:
            if key == "COLUMN" and isinstance(value, Label):
                yield Column.of(value)
            elif key.startswith("^") and key.endswith("STRUCTURE"):
                name = split_pointer(block.path, as_text(value))[1]
                path = find_format(block.path, as_text(value))
                if path is not None:
                    yield from expand(_include(path, included))
                elif name.upper() in built_in:
                    yield from built_in[name.upper()]
                else:
                    raise InputError(
                        block.path, f"needs the format file {name}", "Put it beside the label"
                    )

    return list(expand(table))


def _include(path: Path, included: list[Path]) -> Label:
    if path in included or len(included) >= limits.FORMAT_INCLUDES:
        raise InputError(
            path,
            f"format files include each other in a loop or past the limit of "
            f"{limits.FORMAT_INCLUDES}",
            "Restore the .FMT files from the archive",
        )
    included.append(path)
    source = FileBytes.of_file(path)
    if sum(each.stat().st_size for each in included) > limits.LABEL_BYTES:
        raise too_long(source)
    content = source.read(0, source.size)
    refuse_non_data(path, content)
    return Label.parse(decode(content), path)


def record_dtype(table: Label, columns: Sequence[Column], row_bytes: int) -> np.dtype[Any]:
    """The dtype of a binary row, whose columns must be distinct, inside it, and not overlap."""
    formats: list[Any] = []
    reached = 0
    for column in sorted(columns, key=lambda column: column.start):
        if column.start < reached or column.stop > row_bytes:
            raise table.fault(f"column {column.name} overlaps another or the end of the row")
        reached = column.stop
    for column in columns:
        dtype = binary_dtype(column.data_type, column.size)
        if dtype is None:
            raise table.fault(f"column {column.name} has the unknown type {column.data_type}")
        formats.append(dtype if column.items == 1 else (dtype, (column.items,)))
    names = [column.name for column in columns]
    if len(set(names)) < len(names) or not all(names):
        raise table.fault("its columns do not all have names of their own")
    offsets = [column.start for column in columns]
    return np.dtype({"names": names, "formats": formats, "offsets": offsets, "itemsize": row_bytes})
