"""The sheets of an Excel workbook, as rows of text."""

import warnings
from contextlib import closing
from datetime import timedelta
from pathlib import Path

from bidr_geo import limits
from bidr_geo.errors import WARNING_FILTERS, InputError
from bidr_geo.pds3.delimited import Row
from bidr_geo.pds3.source import zip_members


def _text(value: object) -> str:
    if isinstance(value, timedelta):
        # Excel takes degrees and minutes typed as 66:30 for hours and minutes.
        return repr(value / timedelta(hours=1))
    return "" if value is None else str(value).strip()


def read_sheets(path: Path) -> dict[str, list[Row]]:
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
