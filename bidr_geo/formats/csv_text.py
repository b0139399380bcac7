"""CSV in which text stays text, whatever program opens it."""

import csv
import io
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

from bidr_geo.errors import OptionError, printable

_NUMBER = re.compile(r"[-+]?\d*\.?\d+(?:[eE][-+]?\d+)?")


def _cell(value: object) -> object:
    if not isinstance(value, str):
        return value
    text = "\n".join(map(printable, value.replace("\r\n", "\n").split("\n")))
    # A spreadsheet would run a cell that starts like a formula.
    is_formula = text.lstrip().startswith(("=", "+", "-", "@")) and not _NUMBER.fullmatch(text)
    return f"'{text}" if is_formula else text


def csv_text(header: Sequence[str], rows: Iterable[Iterable[object]]) -> str:
    """A table as CSV. None becomes an empty cell, and control characters are spelled out."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(_cell, header))
    writer.writerows(map(_cell, row) for row in rows)
    return text.getvalue()


def check_table_name(path: Path | None) -> None:
    """Raise an OptionError if there is a `path`, and it cannot be the name of a CSV file."""
    if path is not None and (path.suffix.lower() != ".csv" or path.is_dir()):
        raise OptionError(f"{path} cannot be the table's name. End `output` in .csv.")


def distinct_names(names: Iterable[str], taken: Iterable[str], prefix: str) -> list[str]:
    """Names for a user's columns beside ours: `prefix` goes before one that is `taken`.

    Letter case does not count, as it does not in a GeoPackage.
    """
    used, chosen = {name.lower() for name in taken}, []
    for name in names:
        while name.lower() in used:
            name = prefix + name
        used.add(name.lower())
        chosen.append(name)
    return chosen
