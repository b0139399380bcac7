"""A user's file of places: a CSV, an Excel workbook, or any vector file of points."""

from pathlib import Path

import shapely

from bidr_geo import limits
from bidr_geo.errors import InputError, warn
from bidr_geo.inputs.points.headers import name_column
from bidr_geo.inputs.points.tables import header_index, points_from_rows
from bidr_geo.inputs.points.workbooks import read_sheets
from bidr_geo.inputs.vectors import read_points
from bidr_geo.pds3.delimited import Row, split_rows
from bidr_geo.pds3.labelled_file import refuse_non_data
from bidr_geo.pds3.source import FileBytes
from bidr_geo.pds3.text_table import text_lines
from bidr_geo.products.sampling import QueryPoints
from bidr_geo.projection.bodies import Body

_TEXT_SUFFIXES = (".csv", ".tsv", ".txt", ".tab", ".dat", "")
_DELIMITERS = "\t;|,"


def read_places(path: Path, body: Body) -> QueryPoints:
    """The places in a file, each with its name and its other attributes."""
    suffix = path.suffix.lower()
    if suffix in (".xls", ".ods", ".numbers"):
        raise InputError(
            path, "is a workbook of a kind that is not read", "Save it as .xlsx or CSV"
        )
    if suffix not in (".xlsx", ".xlsm", *_TEXT_SUFFIXES):
        return _from_layer(path, body)
    source = FileBytes.of_file(path)
    refuse_non_data(path, source.read(0, 2048))
    if source.size > limits.TEXT_TABLE_BYTES:
        limit = f"{limits.TEXT_TABLE_BYTES >> 20} MiB"
        raise InputError(path, f"is larger than the limit of {limit}", "Split it")
    return points_from_rows(path, _text_rows(source) if suffix in _TEXT_SUFFIXES else _sheet(path))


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
        name: rows for name, rows in read_sheets(path).items() if header_index(rows) is not None
    }
    first, *others = list(sheets) or [""]
    if others:
        warn(
            f"{path}: only its sheet {first!r} was read. Save the places in "
            f"{', '.join(map(repr, others))} as files of their own."
        )
    return sheets.get(first, [])


def _from_layer(path: Path, body: Body) -> QueryPoints:
    features = read_points(path, body)
    names: list[str | None] = []
    for number, feature in enumerate(features, 1):
        filled = {key: value for key, value in feature.attributes.items() if value is not None}
        at = name_column(list(filled))
        names.append(str(number if at is None else list(filled.values())[at]))
    lon, lat = shapely.get_coordinates([feature.shape for feature in features]).T
    return QueryPoints(names, lon, lat, [feature.attributes for feature in features])
