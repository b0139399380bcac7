"""The places of `locate `points``: a CSV, or any vector file."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import shapely

from bidr_geo import limits
from bidr_geo.array_types import Floats
from bidr_geo.errors import InputError
from bidr_geo.geometry.sphere import east_of, wrap
from bidr_geo.inputs.vectors import read_features
from bidr_geo.pds3.delimited import Row, TextColumn, decimal_mark, name_key, split_rows
from bidr_geo.pds3.labelled_file import refuse_non_data
from bidr_geo.pds3.source import Source
from bidr_geo.pds3.text_table import text_lines
from bidr_geo.products.sampling import QueryPoints
from bidr_geo.projection.bodies import Body
from bidr_geo.projection.crs import map_projection

_TEXT_SUFFIXES = (".csv", ".tsv", ".txt", ".tab", ".dat", "")
_NAMES = ("name", "id", "point", "label", "site", "place")
_FILLER = {"deg", "degree", "degrees", "positive", "dd", "center", "centre"}
_LONGITUDE, _LATITUDE = {"lon", "long", "lng", "longitude"}, {"lat", "latitude"}
_SIGNS = {"east": (1,), "west": (-1,), "bare": (1, -1)}
_SAME_DEGREES = 0.011
_HEADER = "Name the columns lat and either lon_east or lon_west"


def is_text_table(path: Path) -> bool:
    return path.suffix.lower() in _TEXT_SUFFIXES


def read_layer(path: Path, body: Body) -> QueryPoints:
    if path.suffix.lower() in (".xlsx", ".xls", ".ods"):
        raise InputError(path, "is a workbook", "Save its sheet as CSV")
    names: list[str | None] = []
    places = []
    for shape, crs, properties in read_features(path, body, "Point"):
        named = {str(key): value for key, value in properties.items() if value is not None}
        at_name = _name_column(list(named))
        for x, y in shapely.get_coordinates(shape)[:, :, None]:
            places.append(map_projection(crs).to_lonlat(x, y) if crs else (x, y))
            names.append(str(len(places) if at_name is None else list(named.values())[at_name]))
    lon, lat = np.reshape(places, (-1, 2)).T
    if not np.isfinite(lon + lat).all():
        raise InputError(path, "has points that are off the map", "Remove them")
    return QueryPoints(names, wrap(lon), lat)


def _role(title: str) -> str | None:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", "_", title)
    words = set(name_key(spaced).split("_")) - _FILLER
    if words & _LATITUDE and words <= _LATITUDE | {"n", "north"}:
        return "lat"
    for direction in ("east", "west"):
        marks = {direction, direction[0]}
        joined = {form for m in marks for word in _LONGITUDE for form in (m + word, word + m)}
        if (words & _LONGITUDE and words & marks and words <= _LONGITUDE | marks) or (
            words and words <= joined
        ):
            return direction
    return "bare" if words and words <= _LONGITUDE | {"x"} else None


def _header(rows: list[Row], path: Path) -> int:
    for at, (_, cells) in enumerate(rows[:20]):
        roles = [_role(cell) for cell in cells]
        if "lat" in roles and ("east" in roles or "west" in roles):
            if any(roles.count(role) > 1 for role in ("lat", "east", "west")):
                raise InputError(path, "has two columns for one coordinate", "Remove one of them")
            return at
        if "bare" in roles:
            raise InputError(
                path,
                f"its column {cells[roles.index('bare')]!r} does not say whether longitude is "
                "east or west",
                "Rename it lon_east or lon_west (the archive and Titan's gazetteer count west)",
            )
    raise InputError(path, "has no header row with a latitude and a longitude", _HEADER)


def read_table(path: Path) -> QueryPoints:
    source = Source.of_file(path)
    refuse_non_data(path, source.read(0, 2048))
    if source.size > limits.TEXT_TABLE_BYTES:
        limit = f"{limits.TEXT_TABLE_BYTES >> 20} MiB"
        raise InputError(path, f"is larger than the limit of {limit}", "Split it")
    delimiter, numbered = split_rows(text_lines(source), path)
    rows = list(numbered)
    at = _header(rows, path)
    titles = rows[at][1]
    rows = [(number, cells) for number, cells in rows[at + 1 :] if cells != titles]
    if not rows:
        raise InputError(path, "has no places under its header", "Add a row for each place")
    for number, cells in rows:
        if any(cells[len(titles) :]):
            cause = f"line {number} has {len(cells)} fields instead of {len(titles)}"
            raise InputError(path, cause, "Use decimal points, and quote names that have commas")

    def column(at: int) -> TextColumn:
        texts = [cells[at] if at < len(cells) else "" for _, cells in rows]
        return TextColumn(path, titles[at], [number for number, _ in rows], texts)

    roles = [_role(title) for title in titles]
    direction = "east" if "east" in roles else "west"
    lon, lat = column(roles.index(direction)), column(roles.index("lat"))
    decimal = decimal_mark([lon, lat], delimiter)
    lon_degrees, lat_degrees = _degrees(lon, decimal, 360), _degrees(lat, decimal, 90)
    east = wrap(lon_degrees) if direction == "east" else east_of(lon_degrees)
    for at, role in enumerate(roles):
        if role in _SIGNS and role != direction and name_key(titles[at]) != "x":
            _check_same_longitude(column(at), _SIGNS[role], decimal, east, lon.name)
    at_name = _name_column(titles)
    named = [""] * len(rows) if at_name is None else column(at_name).texts
    return QueryPoints([name or str(n) for n, name in enumerate(named, 1)], east, lat_degrees)


def _name_column(titles: Sequence[str]) -> int | None:
    keys = [name_key(title) for title in titles]
    exact = (keys.index(key) for key in _NAMES if key in keys)
    return next(exact, next((at for at, key in enumerate(keys) if key.endswith("name")), None))


def _check_same_longitude(
    cells: TextColumn, signs: tuple[int, ...], decimal: str, east: Floats, chosen: str
) -> None:
    """A table of features may hold a centre and the two sides of a box."""
    numbers = cells.numbers(decimal)
    apart = np.min([np.abs(wrap(sign * numbers - east)) for sign in signs], axis=0)
    if len(wrong := np.flatnonzero(apart > _SAME_DEGREES)):
        raise cells.fault(
            int(wrong[0]),
            f"which is not the longitude in {chosen[:40]}",
            "Keep one longitude column, named lon_east or lon_west",
        )


def _degrees(cells: TextColumn, decimal: str, limit: int) -> Floats:
    numbers = cells.numbers(decimal)
    wrong = np.flatnonzero(~(np.abs(numbers) <= limit))
    if len(wrong):
        raise cells.fault(
            int(wrong[0]), f"not degrees from -{limit} to {limit}", "Correct that line"
        )
    return numbers
