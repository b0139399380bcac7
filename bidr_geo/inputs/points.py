"""A user's file of places: a CSV, an Excel workbook, or any vector file of points."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from bidr_geo.formats.csv_text import distinct_names
from bidr_geo.formats.place_tables.files import is_table, read_rows
from bidr_geo.formats.place_tables.headers import name_column
from bidr_geo.formats.place_tables.table import cell_at, places_in
from bidr_geo.formats.vector_sources import VectorSource, split_layer
from bidr_geo.geometry.sphere import wrap
from bidr_geo.inputs.vectors import read_points
from bidr_geo.products.sampling import QueryPoints
from bidr_geo.projection.bodies import Body

_INTEGER = re.compile(r"-?(?:0|[1-9]\d{0,14})")
_DECIMAL = re.compile(r"-?(?:0|[1-9]\d{0,14})\.\d+(?:[eE][-+]\d\d?)?")


def read_places(source: VectorSource, body: Body) -> QueryPoints:
    """The places in a file or among shapes, each with its name and its other attributes."""
    file = split_layer(source)[0] if isinstance(source, Path) else None
    return _from_table(file) if file and is_table(file) else _from_layer(source, body)


def _typed(texts: Sequence[str]) -> list[Any]:
    """A column as numbers if all its cells are plain ones, else as text; None for empty cells."""
    if all(_INTEGER.fullmatch(text) or _DECIMAL.fullmatch(text) for text in texts if text):
        return [(float if "." in text else int)(text) if text else None for text in texts]
    return [text or None for text in texts]


def _from_table(path: Path) -> QueryPoints:
    header, rows = places_in(path, read_rows(path))
    lon, lat = np.array([header.place(row) for row in rows]).T
    coordinates = {column.index for column in (header.lat, *header.lons)}
    columns = {
        index: _typed([cell_at(cells, index) for _, cells in rows])
        for index in range(len(header.titles))
        if index not in coordinates
    }
    own = [index for index in columns if header.titles[index] or any(columns[index])]
    titles = distinct_names((header.titles[i] or f"column_{i + 1}" for i in own), (), "other_")
    attributes = [
        {title: columns[index][row] for title, index in zip(titles, own, strict=True)}
        for row in range(len(rows))
    ]
    # Without a telling title, a column of text before the coordinates names the places.
    leading = (i for i in own if i < min(coordinates) and str in map(type, columns[i]))
    naming = name_column(header.titles)
    naming = next(leading, None) if naming is None else naming
    names = ("" if naming is None else cell_at(cells, naming) for _, cells in rows)
    return QueryPoints([n or str(at) for at, n in enumerate(names, 1)], wrap(lon), lat, attributes)


def _from_layer(path: VectorSource, body: Body) -> QueryPoints:
    features = read_points(path, body)
    names: list[str | None] = []
    for number, feature in enumerate(features, 1):
        filled = {key: value for key, value in feature.attributes.items() if value is not None}
        at = name_column(list(filled))
        names.append(str(number if at is None else list(filled.values())[at]))
    lon, lat = shapely.get_coordinates([feature.shape for feature in features]).T
    return QueryPoints(names, lon, lat, [feature.attributes for feature in features])
