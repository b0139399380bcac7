"""Delimited text, as archived or as a spreadsheet saved it again."""

import csv
import math
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from itertools import chain, islice
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from bidr_geo.errors import InputError, warn
from bidr_geo.pds3.times import NOT_A_TIME, has_seconds, parse_times, readings
from bidr_geo.unpacked_paths import original_path

RESTORE_TABLE = "Correct that line, or restore the original file"
_BLANKS = ("", "N/A", "NA", "NAN", "NULL", "UNK", "#N/A", "-", "INF", "-INF")
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}(?:([,. '])\d{3})(?:\1\d{3})*")
_QUOTED = re.compile(r'(?<![^\t;|, ])"[^"]*"')
# A number, or an angle with its signs and hemisphere.
_FIGURE = re.compile(r"[-+\u2212NSEW ]*\d[-+\d\s.,:'\"°º\u2032\u2033eNSEW]*")
# Read after the last line, so that a quote that is still open shows.
_END_MARK = "\uffff"

Row = tuple[int, list[str]]


def name_key(name: str) -> str:
    """A column's title in lower case, with underscores for its spaces and punctuation."""
    return re.sub(r"[^a-z0-9]+", "_", name.lower()).strip("_")


def is_blank(cell: str) -> bool:
    """Whether a cell stands for no value. Fortran writes asterisks for one that does not fit."""
    return cell.upper() in _BLANKS or not cell.strip("*")


def split_rows(
    lines: Iterable[str], path: Path, delimiter: str | None = None
) -> tuple[str, Iterator[Row]]:
    """Find the delimiter unless it is given, and split each non-empty row into trimmed cells.

    A row comes with the number of its first line. A quote that is never closed, or that closes
    only after other rows, is an InputError.
    """
    remaining = iter(lines)
    head = list(islice(remaining, 50))
    delimiter = delimiter or _delimiter_of(head)
    return delimiter, _rows(chain(head, remaining), delimiter, path)


def _delimiter_of(head: Sequence[str]) -> str:
    """The delimiter that fits a header, else the one that leaves the most numbers.

    Counting the marks is not enough: commas may be decimal, and a note may hold any of them.
    """
    sample = [_QUOTED.sub(_unquoted, line).strip("\r\n") for line in head if line.strip()]
    frequent = [d for d in "\t;|" if sum(d in line for line in sample) * 2 > len(sample)]

    def fit(delimiter: str) -> tuple[bool, int]:
        rows = [line.split(delimiter) for line in sample]
        numbers = [sum(bool(_FIGURE.fullmatch(cell.strip())) for cell in row) for row in rows]
        widths = Counter(len(row) for row, count in zip(rows, numbers, strict=True) if count)
        titles = (row for row in rows if len(row) > 1 and not re.search(r"\b\d", " ".join(row)))
        return any(widths[len(row)] * 2 > widths.total() for row in titles), sum(numbers)

    return max([*frequent, ","], key=fit)


def _unquoted(cell: re.Match[str]) -> str:
    """A stand-in for a quoted cell that holds no delimiter."""
    return "0" if _FIGURE.fullmatch(cell[0][1:-1]) else "text"


def _rows(lines: Iterable[str], delimiter: str, path: Path) -> Iterator[Row]:
    # DOS ends a text file with Ctrl-Z.
    lines = (line.replace("\x1a", "") for line in lines)
    reader = csv.reader(chain(lines, [_END_MARK]), delimiter=delimiter, skipinitialspace=True)
    number, width = 1, 0
    try:
        for cells in reader:
            if cells == [_END_MARK]:
                return
            if reader.line_num > number and _swallows_rows(cells, delimiter, width):
                raise _open_quote(path, number)
            trimmed = list(map(str.strip, cells))
            # With more cells it is a row, whose first may be #N/A or a name such as #1.
            if any(trimmed[1:]) or (any(trimmed) and not trimmed[0].startswith(("#", "sep="))):
                yield number, trimmed
            number, width = reader.line_num + 1, max(width, len(cells))
    except csv.Error as error:
        if reader.line_num > number:
            raise _open_quote(path, number) from error
        cause = f"line {number} is not delimited text ({error})"
        raise InputError(path, cause, RESTORE_TABLE) from error


def _swallows_rows(cells: Sequence[str], delimiter: str, width: int) -> bool:
    """Whether a row of several lines comes from a stray quote, and not from a long note.

    `width` is the most cells that a row before it has.
    """
    if cells[-1].endswith(_END_MARK) or len(cells) > width > 1:
        return True
    inside = (line.split(delimiter) for cell in cells for line in cell.splitlines())
    return any(sum(bool(_FIGURE.fullmatch(p.strip())) for p in parts) > 1 for parts in inside)


def _open_quote(path: Path, number: int) -> InputError:
    return InputError(
        path,
        f"line {number} opens a quote that it does not close, which would hide the rows after it",
        "Close that quote or remove it",
    )


def is_number(cell: str) -> bool:
    """Whether a cell looks like a number, with any decimal mark and grouping of thousands."""
    return bool(re.fullmatch(r"[-+\u2212]?[\d.,' \xa0\u202f]*\d[.,]?(?:[eE][-+]?\d+)?", cell))


@dataclass(frozen=True)
class TextColumn:
    """One column's cells as text, with their line numbers for error messages."""

    path: Path
    name: str
    lines: Sequence[int]
    texts: Sequence[str]

    def fault(self, at: int, problem: str, remedy: str = RESTORE_TABLE) -> InputError:
        """The error for the cell at index `at`."""
        value = self.texts[at][:40]
        return InputError(
            self.path, f"line {self.lines[at]}: {self.name} is {value!r}, {problem}", remedy
        )

    def numbers(self, decimal: str) -> NDArray[np.float64]:
        """Parse the cells, with NaN for blanks. `decimal` is the file's decimal mark."""
        if decimal == ".":
            try:
                values = np.fromiter(map(float, self.texts), float)
                return np.where(np.isfinite(values), values, np.nan)
            except ValueError:
                pass
        return np.array([self._number(at, decimal) for at in range(len(self.texts))], dtype=float)

    def _number(self, at: int, decimal: str) -> float:
        text = self.texts[at].replace("\u2212", "-").replace("\xa0", " ").replace("\u202f", " ")
        if is_blank(text):
            return math.nan
        whole, mark, fraction = text.partition(decimal)
        if grouped := _GROUPED.fullmatch(whole):
            whole = whole.replace(grouped[1], "")
        elif decimal == "," and "." in whole:
            raise self.fault(at, "but other numbers in the file have decimal commas")
        try:
            number = float(f"{whole}.{fraction}" if mark else whole)
        except ValueError:
            raise self.fault(at, "which is not a number") from None
        return number if math.isfinite(number) else math.nan

    def times(self, near: datetime | None) -> NDArray[np.datetime64]:
        """Parse the cells as UTC. `near`, a time from the label, settles what 01/02 means."""
        times = parse_times(self.texts)
        for at in np.flatnonzero(np.isnat(times)).tolist():
            times[at] = self._time(at, near)
        known = [text for text in self.texts[:50] if not is_blank(text)]
        if known and not any(map(has_seconds, known)):
            warn(
                f"{original_path(self.path)}: {self.name} has lost its seconds, as in "
                f"{known[0]!r}. Use the archive's file if you need exact times."
            )
        return times

    def _time(self, at: int, near: datetime | None) -> np.datetime64:
        if is_blank(self.texts[at]):
            return NOT_A_TIME
        found = readings(self.texts[at])
        if not found:
            raise self.fault(at, "which is not a time", "Write times as 2005-02-15T06:58:00.000")
        close = [time for time in found if near and abs(time - near) < timedelta(days=10)]
        if len(close) != 1:
            raise self.fault(
                at, "which may be day or month first", "Write times as 2005-02-15T06:58:00.000"
            )
        return np.datetime64(close[0], "ms")


def decimal_mark(columns: Iterable[TextColumn], delimiter: str) -> str:
    """Find the decimal mark from the numbers that can be read only one way, or else raise."""
    votes: Counter[str] = Counter()
    doubtful: tuple[TextColumn, int] | None = None
    for cells in columns:
        # Degrees never reach the thousands, so their mark can only be decimal.
        is_small = bool(re.search("LAT|LON", cells.name.upper()))
        for at, text in enumerate(cells.texts[:500]):
            marks = [char for char in text if char in ".,"]
            if not marks or not is_number(text):
                continue
            if is_small or not _GROUPED.fullmatch(text):
                votes[marks[-1]] += 1
            elif len(marks) > 1:
                votes["." if marks[0] == "," else ","] += 1
            elif marks[0] == ",":
                doubtful = cells, at
    if votes:
        return votes.most_common(1)[0][0]
    if doubtful and delimiter != ";":
        raise doubtful[0].fault(
            doubtful[1], "whose comma may mark decimals or thousands", "Use decimal points"
        )
    return "," if doubtful else "."
