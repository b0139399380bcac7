"""ASCII tables, streamed: fixed-width as archived, or delimited once a spreadsheet saved them."""

import io
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from itertools import chain, islice
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bidr_geo import limits
from bidr_geo.errors import DOWNLOAD_AGAIN, InputError, warn
from bidr_geo.pds3.column_order import data_rows
from bidr_geo.pds3.columns import Column
from bidr_geo.pds3.delimited import RESTORE_TABLE, TextColumn, decimal_mark, split_rows
from bidr_geo.pds3.label import as_number
from bidr_geo.pds3.source import FileBytes
from bidr_geo.pds3.text import decode, encoding_of
from bidr_geo.unpacked_paths import original_path

_CHUNK_ROWS = 10_000
_IN_PLAIN_NUMBERS = b"0123456789+-.eE, \r\n"
_UNDECODED = re.compile("[\udc80-\udcff]")

Chunk = dict[str, NDArray[Any]]


def text_lines(source: FileBytes, offset: int = 0) -> Iterator[str]:
    """Read lines of text in any usual encoding, and warn if that has to be guessed."""
    encoding, is_guessing = encoding_of(source.read(offset, 8)), False
    with source.open() as stream:
        with source.guard():
            stream.seek(offset)
        wrapper = io.TextIOWrapper(stream, encoding, errors="surrogateescape", newline=None)
        while True:
            with source.guard():
                try:
                    lines = [wrapper.readline(limits.ROW_BYTES) for _ in range(16)]
                except UnicodeError:
                    raise InputError(source.path, "is not intact text", DOWNLOAD_AGAIN) from None
            for line in lines:
                if not line:
                    return
                if not line.isascii() and _UNDECODED.search(line):
                    line = decode(line.encode("utf-8", "surrogateescape"))
                    if not is_guessing:
                        warn(
                            f"{original_path(source.path)}: is not UTF-8, so its letters were read "
                            "as Western European. If names look wrong, save it as UTF-8."
                        )
                    is_guessing = True
                yield line


@dataclass(frozen=True)
class TextTable:
    """A table in text. Numbers come as floats with NaN, times with NaT, and the rest as text.

    `rows` and `row_bytes` are as its label states them, and `near` is a time within its span.
    """

    source: FileBytes
    columns: Sequence[Column]
    offset: int = 0
    rows: int | None = None
    row_bytes: int | None = None
    near: datetime | None = None

    def chunks(self) -> Iterator[Chunk]:
        """Read the table some rows at a time, and check their number at the end."""
        lines = text_lines(self.source, self.offset)
        head = list(islice(lines, 3))
        reader = self._fixed if self._is_fixed(head) else self._delimited
        count = 0
        plain = self._plain_numbers() if reader == self._delimited else None
        for chunk in [plain] if plain else reader(chain(head, lines)):
            count += len(next(iter(chunk.values())))
            yield chunk
        if self.rows and count < self.rows:
            lost = self.rows - count
            per_row = self.row_bytes or self.source.size // max(count, 1)
            raise InputError(
                self.source.path,
                f"is truncated: {lost} of its label's {self.rows} rows (about {lost * per_row} "
                "bytes) are missing",
                f"{DOWNLOAD_AGAIN}, or set ROWS = {count} in the label if you removed them",
            )
        if self.rows and count > self.rows:
            warn(
                f"{original_path(self.source.path)}: has {count} rows but its label says "
                f"{self.rows}; all were read. Check that the label belongs to this file.",
                mismatch=True,
            )

    def read(self) -> Chunk:
        """Read the whole table, by column name."""
        if self.source.size > limits.TEXT_TABLE_BYTES:
            raise InputError(
                self.source.path,
                f"is larger than the limit of {limits.TEXT_TABLE_BYTES >> 20} MiB for this table",
                "No archive product is; check the file",
            )
        chunks = list(self.chunks())
        if not chunks:
            raise InputError(self.source.path, "has no rows of data", DOWNLOAD_AGAIN)
        return {name: np.concatenate([chunk[name] for chunk in chunks]) for name in chunks[0]}

    def _plain_numbers(self) -> Chunk | None:
        """The whole table, ten times quicker, if it is only numbers and commas as archived."""
        size = self.source.size - self.offset
        if not (all(c.is_numeric for c in self.columns) and 0 < size <= limits.TEXT_TABLE_BYTES):
            return None
        content = self.source.read(self.offset, size)
        if content.translate(None, _IN_PLAIN_NUMBERS) or not content.strip():
            return None
        try:
            values = np.loadtxt(io.BytesIO(content), delimiter=",", ndmin=2)
        except ValueError:
            return None
        is_numbering = (np.diff(values.clip(-1e9, 1e9)) == 1).sum(axis=1) > len(self.columns) / 2
        if values.shape[1] != len(self.columns) or is_numbering.any() or np.isinf(values).any():
            return None
        pairs = zip(self.columns, values.T, strict=True)
        table = {column.name: _without_absent(column, cells.copy()) for column, cells in pairs}
        # The first row may be a header, or data that pandas took for one.
        careful = next(self._delimited(islice(text_lines(self.source, self.offset), 100)), {})
        starts = ((table[name][: len(cells)], cells) for name, cells in careful.items())
        return (
            table if careful and all(np.array_equal(*s, equal_nan=True) for s in starts) else None
        )

    def _is_fixed(self, head: list[str]) -> bool:
        """Whether the first rows still have the label's layout, with nothing between columns."""
        if not self.row_bytes or not head:
            return False
        rows = [line.rstrip("\n") for line in head if line.strip()] or [""]
        width = len(rows[0])
        if width < max(column.stop for column in self.columns) or width > self.row_bytes:
            return False
        between = np.ones(width, bool)
        for column in self.columns:
            between[column.start : column.stop] = False
        gaps = np.flatnonzero(between).tolist()
        return all(len(row) == width and all(row[at] in '", ' for at in gaps) for row in rows)

    def _fixed(self, lines: Iterator[str]) -> Iterator[Chunk]:
        numbered = (
            (n, text.rstrip("\n")) for n, text in enumerate(lines, 1) if text.strip("\x1a\n ,")
        )
        width = 0
        while batch := list(islice(numbered, _CHUNK_ROWS)):
            width = width or len(batch[0][1])
            for number, text in batch:
                if len(text) != width:
                    short = (self.rows or 0) * (self.row_bytes or 0) - self.source.size
                    if short > 0 and (number, text) == batch[-1]:
                        raise self.source.truncated(short)
                    raise InputError(
                        self.source.path,
                        f"line {number} has {len(text)} characters instead of {width}",
                        RESTORE_TABLE,
                    )
            content = "".join(text for _, text in batch).encode("latin-1", "replace")
            matrix = np.frombuffer(content, np.uint8).reshape(-1, width)
            numbers = [number for number, _ in batch]
            yield {c.name: self._fixed_column(c, matrix, numbers) for c in self.columns}

    def _fixed_column(self, column: Column, matrix: NDArray[Any], lines: list[int]) -> NDArray[Any]:
        cut = np.ascontiguousarray(matrix[:, column.start : column.stop])
        if column.is_numeric:
            try:
                numbers = cut.view(f"S{cut.shape[1]}")[:, 0].astype(float)
                return _without_absent(column, np.where(np.isfinite(numbers), numbers, np.nan))
            except ValueError:
                pass  # Blanks or damage: the slow way names the line.
        texts = np.strings.strip(cut.astype("<u4").view(f"<U{cut.shape[1]}")[:, 0], ' "')
        if column.is_numeric:
            texts = np.strings.replace(texts, ",", ".")  # Fixed widths never group thousands.
        return self._typed(
            column, TextColumn(self.source.path, column.name, lines, texts.tolist()), "."
        )

    def _delimited(self, lines: Iterator[str]) -> Iterator[Chunk]:
        path = self.source.path
        delimiter, rows = split_rows(lines, path)
        data = data_rows(rows, self.columns, path)
        decimal = ""
        while batch := list(islice(data, _CHUNK_ROWS)):
            numbers = [number for number, _ in batch]
            texts = zip(*(cells for _, cells in batch), strict=True)
            table = [
                (column, TextColumn(path, column.name, numbers, cells))
                for column, cells in zip(self.columns, texts, strict=True)
            ]
            numeric = (cells for column, cells in table if column.is_numeric)
            decimal = decimal or decimal_mark(numeric, delimiter)
            yield {column.name: self._typed(column, cells, decimal) for column, cells in table}

    def _typed(self, column: Column, cells: TextColumn, decimal: str) -> NDArray[Any]:
        if column.is_numeric:
            return _without_absent(column, cells.numbers(decimal))
        if column.is_time:
            return cells.times(self.near)
        texts = np.array(cells.texts, dtype=str)
        return np.where(np.isin(texts, column.absent), "", texts) if column.absent else texts


def _without_absent(column: Column, numbers: NDArray[np.float64]) -> NDArray[np.float64]:
    for absent in column.absent:
        numbers[numbers == as_number(absent)] = np.nan
    return numbers
