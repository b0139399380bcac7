"""Recognising a table by its rows, when it has neither a label nor a telling name."""

import re
from pathlib import Path

from bidr_geo.errors import InputError
from bidr_geo.pds3.column_order import header_order
from bidr_geo.pds3.delimited import is_number, split_rows
from bidr_geo.pds3.label_text import HEAD_BYTES
from bidr_geo.pds3.source import FileBytes
from bidr_geo.pds3.text import decode
from bidr_geo.products.height_fields import FIELDS

_TRANSITION = re.compile(r"\d\d:\d\d.*\b(Scan|RadOnly|Scat|Alt|LoResSAR|HiResSAR)(Start|End)\b")
_TIME = re.compile(r"\d[-/.:]\w+[-/.:]\d")


def kind_by_rows(path: Path) -> str | None:
    """Which of "CRT", "ASUM" and "STDR" the start of the file looks like, if any."""
    head = decode(FileBytes.of_file(path).read(0, HEAD_BYTES))
    if "\0" in head:
        return None
    if _TRANSITION.search(head):
        return "CRT"
    try:
        rows = [cells for _, cells in split_rows(head.split("\n")[:-1] or [head], path)[1]]
    except InputError:
        return None
    kinds = (*map(_kind_of_header, rows[:5]), *map(_kind_of_row, rows[-3:]))
    return next(filter(None, kinds), None)


def _kind_of_header(cells: list[str]) -> str | None:
    columns = {kind: [field.column for field in fields] for kind, fields in FIELDS.items()}
    return next((kind for kind in columns if header_order(cells, columns[kind])), None)


def _kind_of_row(cells: list[str]) -> str | None:
    filled = [cell for cell in cells if cell]
    numbers = sum(map(is_number, filled))
    if len(filled) == numbers == len(FIELDS["STDR"]):
        return "STDR"
    if len(filled) == len(FIELDS["ASUM"]) <= numbers + 1 and _TIME.search(filled[1]):
        return "ASUM"
    return None
