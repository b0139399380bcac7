"""The rows of a table of places, from delimited text or an Excel workbook."""

import warnings
from contextlib import closing
from datetime import timedelta
from pathlib import Path

from bidr_geo import limits
from bidr_geo.errors import WARNING_FILTERS, InputError, warn
from bidr_geo.formats.place_tables.table import header_index
from bidr_geo.pds3.delimited import Row, split_rows
from bidr_geo.pds3.labelled_file import refuse_non_data
from bidr_geo.pds3.source import FileBytes, zip_members
from bidr_geo.pds3.text_table import text_lines

_TEXT_SUFFIXES = (".csv", ".tsv", ".txt", ".tab", ".dat", "")
_WORKBOOK_SUFFIXES, _OTHER_WORKBOOKS = (".xlsx", ".xlsm"), (".xls", ".ods", ".numbers")
_DELIMITERS = "\t;|,"


def is_table(path: Path) -> bool:
    """Whether the name is that of a text file or a workbook."""
    return path.suffix.lower() in (*_TEXT_SUFFIXES, *_WORKBOOK_SUFFIXES, *_OTHER_WORKBOOKS)


def read_rows(path: Path) -> list[Row]:
    """Each row that is not empty, with its number."""
    suffix = path.suffix.lower()
    if suffix in _OTHER_WORKBOOKS:
        raise InputError(
            path, "is a workbook of a kind that is not read", "Save it as .xlsx or CSV"
        )
    source = FileBytes.of_file(path)
    refuse_non_data(path, source.read(0, 2048))
    if source.size > limits.TEXT_TABLE_BYTES:
        limit = f"{limits.TEXT_TABLE_BYTES >> 20} MiB"
        raise InputError(path, f"is larger than the limit of {limit}", "Split it")
    return _sheet(path) if suffix in _WORKBOOK_SUFFIXES else _text_rows(source)


def _text_rows(source: FileBytes) -> list[Row]:
    """Split at the delimiter that the header has. Notes in other rows may hold any of them."""
    lines = list(text_lines(source))
    delimiters = (
        delimiter
        for line in lines[:100]
        for delimiter in sorted(_DELIMITERS, key=line.count, reverse=True)
        if header_index([(1, line.split(delimiter))]) is not None
    )
    return list(split_rows(lines, source.path, next(delimiters, None))[1])


def _sheet(path: Path) -> list[Row]:
    """The rows of a workbook's first sheet of places."""
    sheets = {
        name: rows for name, rows in _read_sheets(path).items() if header_index(rows) is not None
    }
    first, *others = list(sheets) or [""]
    if others:
        warn(
            f"{path}: only its sheet {first!r} was read. Save the places in "
            f"{', '.join(map(repr, others))} as files of their own."
        )
    return sheets.get(first, [])


def _text(value: object) -> str:
    if isinstance(value, timedelta):
        # Excel takes degrees and minutes typed as 66:30 for hours and minutes.
        return repr(value / timedelta(hours=1))
    text = "" if value is None else str(value).strip()
    # So that nothing can take the point in 1.125 for a mark of thousands.
    return (
        f"{text}0" if isinstance(value, float) and text[-4:-3] == "." and "e" not in text else text
    )


def _read_sheets(path: Path) -> dict[str, list[Row]]:
    """By sheet name, each row that is not empty with its number. Formulas give their values."""
    import openpyxl

    if sum(member.size for member in zip_members(path)) > limits.TEXT_TABLE_BYTES:
        limit = f"{limits.TEXT_TABLE_BYTES >> 20} MiB"
        raise InputError(path, f"unpacks to more than the limit of {limit}", "Split it")
    sheets = {}
    try:
        with WARNING_FILTERS, warnings.catch_warnings():
            warnings.simplefilter("ignore")  # About styles and extensions, which we do not read.
            with closing(openpyxl.load_workbook(path, read_only=True, data_only=True)) as book:
                for sheet in book.worksheets:
                    # Some programs record a sheet's size wrongly, which would hide rows.
                    sheet.reset_dimensions()
                    rows = enumerate(sheet.iter_rows(values_only=True), 1)
                    texts = ((number, list(map(_text, cells))) for number, cells in rows)
                    sheets[sheet.title] = [row for row in texts if any(row[1])]
    except Exception as error:  # openpyxl passes on whatever its ZIP and XML readers raise.
        raise InputError(path, "is not a workbook that can be read", "Save it as CSV") from error
    return sheets
