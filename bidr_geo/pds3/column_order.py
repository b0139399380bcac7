"""Which cell of a delimited row is which column, after a spreadsheet or pandas saved the table.

A header that names or numbers every column settles it. Without one the columns keep the archive's
order, and any that were added are found by what each column can hold.
"""

import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice
from pathlib import Path

from bidr_geo.errors import InputError, warn
from bidr_geo.pds3.columns import Column
from bidr_geo.pds3.delimited import RESTORE_TABLE, Row, is_blank, is_number, name_key
from bidr_geo.pds3.times import readings
from bidr_geo.unpacked_paths import original_path

_SAMPLE_ROWS = 50
_OPPOSITES = (({"lat", "latitude"}, {"lon", "long", "longitude"}), ({"east"}, {"west"}))
# The titles that pandas, R, QGIS and Excel give to columns without a name.
_NUMBERED = re.compile(r"(?:v|x|field_?|column_?)?(\d{1,3})")
_NAME_THEM = "Keep the archive's columns in their order, or name every one as the label does"

Order = list[int]
"""For each of a table's columns, the index of its cell in a row."""


def data_rows(rows: Iterable[Row], columns: Sequence[Column], path: Path) -> Iterator[Row]:
    """Drop titles, headers and added columns, and order each row's cells as `columns`."""
    rows = iter(rows)
    titles, first = _split_titles(rows)
    if first is None:
        return
    sample = [first, *islice(rows, _SAMPLE_ROWS)]
    named = [order for _, cells in titles if (order := header_order(cells, columns))]
    order, width = (named[-1], None) if named else _unnamed_order(sample, columns, path)
    for title in () if named else titles:
        _check_partial_header(title, order, columns, path)
    for number, cells in chain(sample, rows):
        # Files that were joined end to end repeat their header.
        is_header = not any(map(is_number, cells)) or _is_numbering(cells)
        if is_header and (again := header_order(cells, columns)):
            order, width = again, None
            continue
        if len(cells) <= max(order) or (width and any(cells[width:])):
            raise _wrong_width(number, cells, len(columns), path)
        chosen = list(map(cells.__getitem__, order))
        yield number, _unmangled(chosen, columns) if number == first[0] else chosen


def header_order(cells: Sequence[str], columns: Sequence[Column]) -> Order | None:
    """The order that a row gives, if it names or numbers every one of `columns`."""
    titles = [name_key(cell) for cell in cells]
    spellings = [_spellings(column).intersection(titles) for column in columns]
    if all(spellings):
        return [min(map(titles.index, own)) for own in spellings]
    numbers = {int(m[1]): at for at, t in enumerate(titles) if (m := _NUMBERED.fullmatch(t))}
    if sorted(numbers) in (list(range(len(columns))), list(range(1, len(columns) + 1))):
        return [numbers[number] for number in sorted(numbers)]
    return None


def _spellings(column: Column) -> set[str]:
    return {name_key(column.name), name_key(column.alias or column.name)}


def _is_numbering(cells: Sequence[str]) -> bool:
    """Whether a row counts its columns, even if a few were renamed or added."""
    if "7" not in cells and "3" not in cells:
        return False
    numbers = {int(cell) for cell in cells if cell.isdecimal() and len(cell) < 4}
    return sum(number + 1 in numbers for number in numbers) >= 0.6 * len(cells)


def _split_titles(rows: Iterator[Row]) -> tuple[list[Row], Row | None]:
    """Read up to the first row of data. Returns the last few rows before it, and that row."""
    titles: list[Row] = []
    for number, cells in rows:
        filled = [cell for cell in cells if cell]
        if len(filled) > 2 and any(map(is_number, filled)) and not _is_numbering(cells):
            return titles, (number, cells)
        titles = [*titles[-_SAMPLE_ROWS:], (number, cells)]
    return titles, None


def _unnamed_order(
    sample: Sequence[Row], columns: Sequence[Column], path: Path
) -> tuple[Order, int]:
    """The order in a table that has no full header, and the number of cells in its rows."""
    count, rows = len(columns), [cells for _, cells in sample]
    width = max(at + 1 for cells in rows for at, cell in enumerate(cells) if cell)
    if width <= count or any(len(cells) < width for cells in rows):
        return list(range(count)), count
    # The first row may be a header that pandas made of the first row of data.
    judged = rows[1:] or rows
    fits = [[_fits(column, [r[at] for r in judged]) for at in range(width)] for column in columns]
    index = [cells[0] for cells in judged]
    has_index = all(map(str.isdecimal, index)) and len(set(index)) == len(index)
    for start in (1, 0) if has_index else (0,):
        usual, *others = _orders(count, start, width)
        orders = [o for o in (usual, *others) if all(fits[n][at] for n, at in enumerate(o))]
        if len(orders) > 1 and orders[0] == usual:
            warn(
                f"{original_path(path)}: has {width} columns instead of {count}, and no header "
                f"to name them. Those after column {start + count} were taken to be the added ones."
            )
        if len(orders) == 1 or usual in orders:
            return orders[0], width
    cause = f"line {sample[0][0]} has {width} fields instead of {count}, and no header names them"
    raise InputError(path, cause, _NAME_THEM)


def _orders(count: int, start: int, width: int) -> list[Order]:
    """Each way to have added columns at one place after `start`: at the end, then elsewhere."""
    added = width - start - count
    places = (count, *range(count)) if added else (count,)
    return [[start + n + added * (n >= place) for n in range(count)] for place in places]


def _fits(column: Column, cells: Sequence[str]) -> bool:
    """Whether nearly all of `cells` are of the column's type and within its range."""
    filled = [cell for cell in cells if not is_blank(cell)]
    return sum(_can_hold(column, cell) for cell in filled) >= 0.9 * len(filled)


def _can_hold(column: Column, cell: str) -> bool:
    if column.is_time:
        return bool(readings(cell))
    if not column.is_numeric or not is_number(cell):
        return not column.is_numeric
    try:
        number = float(cell.replace(",", "."))
    except ValueError:
        return True  # Its thousands are grouped, so its value depends on the decimal mark.
    low, high = column.possible
    return low <= number <= high and (number.is_integer() or "INTEGER" not in column.data_type)


def _unmangled(cells: list[str], columns: Sequence[Column]) -> list[str]:
    """Undo what pandas does to a first row that it took for a header: a second 50 becomes 50.1."""
    restored = []
    for cell, column in zip(cells, columns, strict=True):
        value, _, repeat = cell.rpartition(".")
        is_impossible = "." in value or "INTEGER" in column.data_type
        is_repeat = value in cells and re.fullmatch(r"[1-9]\d?", repeat)
        restored.append(value if column.is_numeric and is_impossible and is_repeat else cell)
    return restored


def _wrong_width(number: int, cells: Sequence[str], count: int, path: Path) -> InputError:
    cause = f"line {number} has {len(cells)} fields instead of {count}"
    return InputError(path, f"{cause}, so the file is truncated or was edited", RESTORE_TABLE)


def _check_partial_header(row: Row, order: Order, columns: Sequence[Column], path: Path) -> None:
    """Raise if a title contradicts the column that is read at its position."""
    number, cells = row
    if sum(map(bool, cells)) < 2:
        return
    known = set().union(*map(_spellings, columns))
    for at, own in zip(order, map(_spellings, columns), strict=True):
        title = name_key(cells[at]) if at < len(cells) else ""
        if title in known - own or _contradicts(title, own):
            raise InputError(
                path,
                f"line {number} names only some of its columns, and has {title[:40]!r} where "
                f"{min(own, key=len)} belongs",
                _NAME_THEM,
            )
    numbers = [int(cells[at]) for at in order if at < len(cells) and cells[at].isdecimal()]
    if _is_numbering(cells) and numbers != sorted(numbers):
        raise InputError(path, f"line {number} numbers its columns out of order", _NAME_THEM)


def _contradicts(title: str, spellings: set[str]) -> bool:
    """Whether a column's title names the other coordinate, or the other direction."""
    said, meant = title.split("_"), "_".join(spellings).split("_")
    return any(
        any(word in one for word in said)
        and not any(word in other for word in said)
        and any(word in other for word in meant)
        for pair in _OPPOSITES
        for one, other in (pair, pair[::-1])
    )
