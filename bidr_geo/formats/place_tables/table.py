"""Which rows of a user's table are places, and the position that each gives."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from bidr_geo.errors import InputError, listed, warn
from bidr_geo.formats.place_tables.headers import CoordinateColumn, coordinate_columns, name_column
from bidr_geo.geometry.sphere import wrap
from bidr_geo.pds3.delimited import Row, name_key

_ROWS_BEFORE_HEADER = 50
_LINES_NAMED = 20
_SIGNS = {"lat": {"N": 1, "S": -1, "": 1}, "lon": {"E": 1, "W": -1}}
_LIMITS = {"lat": 90, "lon": 360}
# Two columns that are each rounded to 0.01 degree may differ by this.
_SAME_DEGREES = 0.011
_SUMMARY = re.compile(
    r"(?:(?:grand|sub)_?)?(?:totals?|sum|summe|gesamt|mean|average|avg|median|count|min|max"
    r"|minimum|maximum|std_?dev)(?:_(?:of_\w+|all\w*|n_\d+|\d+_[a-z]+))?"
)

_PART = r"\d+(?:[.,]\d*)?"
_HEMISPHERE = r"north|south|east|west|[nsew]"
_DEGREE_MARK = r"(?:[°\xba\u02da\u2218:]|deg(?:rees?)?\.?|d)"
_MINUTE_MARK = r"(?:['\u2032\u2019\xb4:]|min|m)"
# A bare s marks seconds only after an m for the minutes; otherwise it is south.
_SECOND_MARK = r"""(?:["\u2033\u201d]|['\u2032\u2019]{2}|sec|(?(letters)(?-i:s)|(?!)))"""
_ANGLE = re.compile(
    rf"(?:(?P<before>{_HEMISPHERE})\s*)?(?P<sign>[-+\u2212\u2013])?\s*"
    rf"(?P<degrees>(?:{_PART}|[.,]\d+)(?:e[-+]?\d+(?=$))?)\s*{_DEGREE_MARK}?\s*"
    rf"(?:(?<![\d.,])(?P<minutes>{_PART})\s*(?P<letters>(?=m))?{_MINUTE_MARK}?\s*"
    rf"(?:(?<![\d.,])(?P<seconds>{_PART})\s*{_SECOND_MARK}?\s*)?)?"
    rf"(?:(?P<after>{_HEMISPHERE})\.?)?",
    re.IGNORECASE,
)


class Angle(NamedTuple):
    """A number of degrees, with the hemisphere's letter in capitals, or "" if none was written."""

    degrees: float
    hemisphere: str


def parse_angle(text: str) -> Angle | None:
    """Read an angle. None for other text, and for a contradiction such as "-20 S"."""
    match = _ANGLE.fullmatch(text.strip()[:80])
    if match is None or (match["before"] and match["after"]):
        return None
    written = [match[name] for name in ("degrees", "minutes", "seconds") if match[name]]
    parts = [float(part.replace(",", ".")) for part in written]
    hemisphere = (match["before"] or match["after"] or "")[:1].upper()
    is_negative = match["sign"] not in (None, "+")
    if (
        any(part >= 60 for part in parts[1:])
        or any(not part.is_integer() for part in parts[:-1])
        # After seconds without a mark, a small s may be either their mark or south.
        or (len(parts) == 3 and match["after"] == "s" and text.strip()[-2].isdigit())
        or (is_negative and hemisphere in ("S", "W"))
    ):
        return None
    degrees = sum(part / 60**place for place, part in enumerate(parts))
    return Angle(-degrees if is_negative else degrees, hemisphere)


def header_index(rows: Sequence[Row]) -> int | None:
    """Which row has the titles of a latitude and a longitude, if one of the first does."""
    for at, (_, cells) in enumerate(rows[:_ROWS_BEFORE_HEADER]):
        if coordinate_columns(cells, "lat") and coordinate_columns(cells, "lon"):
            return at
    return None


def _is_part_of(title: str, axis: str) -> bool:
    """Whether a title such as lon_west_min is that of the minutes or seconds of `axis`."""
    return bool(
        re.fullmatch(
            rf"(?:(?:[a-z]+_)*[ew]?{axis}[a-z_]*)?(?:min(?:ute)?|sec(?:ond)?)s?(?:_[a-z]+)?", title
        )
    )


def cell_at(cells: Sequence[str], index: int) -> str:
    """A cell, which a short row has as empty."""
    return cells[index] if index < len(cells) else ""


@dataclass(frozen=True)
class Header:
    """A table's titles, by which it reads the coordinates of each row."""

    path: Path
    titles: Sequence[str]
    lat: CoordinateColumn
    # The first is used, and the others must agree with it.
    lons: Sequence[CoordinateColumn]
    # The column in which the USGS's gazetteer says which way longitudes count.
    system: int | None
    # The direction, "E" or "W", of longitudes of which nothing else says it.
    assumed: str = ""

    @classmethod
    def of(cls, path: Path, titles: Sequence[str]) -> "Header":
        lats, lons = coordinate_columns(titles, "lat"), coordinate_columns(titles, "lon")
        if len(lats) > 1 or len({column.positive for column in lons}) < len(lons):
            twins = " and ".join(repr(titles[c.index][:40]) for c in (lats, lons)[len(lats) == 1])
            cause = f"has several columns for one coordinate, {twins}"
            raise InputError(path, cause, "Remove or rename all but one of them")
        keys = list(map(name_key, titles))
        system = keys.index("coordinate_system") if "coordinate_system" in keys else None
        lons.sort(key=lambda column: not column.positive)
        return cls(path, titles, lats[0], lons, system)

    def text(self, cells: Sequence[str], column: CoordinateColumn) -> str:
        """A coordinate's cell, with any minutes, seconds and hemisphere in the next columns."""
        parts = [cell_at(cells, column.index)]
        in_parts = "deg" in self.titles[column.index].lower()
        for index in range(column.index + 1, min(len(self.titles), len(cells))):
            title = name_key(self.titles[index])
            if in_parts and _is_part_of(title, column.axis):
                parts.append(cells[index])
                continue
            if re.search(r"^(?:n_?s|e_?w|w_?e|)$|hemi|(?:^|_)(?:dir|direction|ref)$", title):
                parts += [cells[index]] * (cells[index][:1].upper() in _SIGNS[column.axis])
            break
        return " ".join(parts).strip()

    def lacks_coordinates(self, cells: Sequence[str]) -> bool:
        """Whether a coordinate is blank or is words, as in a footnote."""
        texts = [self.text(cells, column) for column in (self.lat, self.lons[0])]
        return any(
            parse_angle(text) is None and re.search(r"^\D*$|[^\W\d]{3}", text) for text in texts
        )

    def _fault(
        self, row: Row, column: CoordinateColumn, problem: str, remedy: str = "Correct that line"
    ) -> InputError:
        title, text = self.titles[column.index][:40], self.text(row[1], column)[:40]
        return InputError(self.path, f"line {row[0]}: {title} is {text!r}, {problem}", remedy)

    def _angle(self, row: Row, column: CoordinateColumn) -> Angle:
        """The cell's own hemisphere wins over the title's, and that over the row's system."""
        angle, limit = parse_angle(self.text(row[1], column)), _LIMITS[column.axis]
        limit += 180 * (column.is_limit and column.axis == "lon")
        if (
            angle is None
            or abs(angle.degrees) > limit
            or angle.hemisphere not in ("", *_SIGNS[column.axis])
        ):
            quantity = "latitude" if column.axis == "lat" else "longitude"
            raise self._fault(row, column, f"not a {quantity} in degrees from -{limit} to {limit}")
        otherwise = self._direction(row[1]) if column.axis == "lon" else ""
        return Angle(angle.degrees, angle.hemisphere or column.positive or otherwise)

    def _direction(self, cells: Sequence[str]) -> str:
        """The way that a row's longitudes count, by a cell such as "Planetographic, +West"."""
        system = "" if self.system is None else cell_at(cells, self.system)
        stated = {word[0].upper() for word in re.findall(r"(?i)(?<![-\w])(?:east|west)\b", system)}
        return stated.pop() if len(stated) == 1 else self.assumed

    def latitude(self, row: Row, column: CoordinateColumn) -> float:
        """The latitude in a cell."""
        degrees, hemisphere = self._angle(row, column)
        return degrees * _SIGNS["lat"][hemisphere]

    def easts(self, row: Row, column: CoordinateColumn) -> list[float]:
        """The east longitudes that a cell can mean: two if nothing says which way it counts."""
        degrees, hemisphere = self._angle(row, column)
        letters = hemisphere or ("E" if degrees % 180 == 0 else "EW")
        return [degrees * _SIGNS["lon"][letter] for letter in letters]

    def place(self, row: Row) -> tuple[float, float]:
        """A row's east longitude and latitude."""
        east, *ambiguous = self.easts(row, self.lons[0])
        if ambiguous:
            raise self._fault(
                row,
                self.lons[0],
                "which does not say whether longitude is east or west",
                "Rename the column lon_east or lon_west (the archive and Titan's gazetteer count "
                "west), or write E or W after each number",
            )
        # A table of features may hold a centre and the two sides of a box.
        for other in (column for column in self.lons[1:] if self.text(row[1], column)):
            if np.abs(wrap(np.subtract(self.easts(row, other), east))).min() > _SAME_DEGREES:
                raise self._fault(
                    row,
                    other,
                    f"which is not the longitude in {self.titles[self.lons[0].index][:40]}",
                    "Keep one longitude column, named lon_east or lon_west",
                )
        return east, self.latitude(row, self.lat)


def _is_summary(header: Header, cells: Sequence[str]) -> bool:
    """Whether a row's name, or without one its first cell, is a word such as Total or Mean."""
    naming = name_column(header.titles)
    name = "" if naming is None else cell_at(cells, naming)
    return bool(_SUMMARY.fullmatch(name_key(name or next(filter(None, cells), ""))))


def _has_text(row: Row) -> bool:
    return any(cell and parse_angle(cell) is None for cell in row[1])


def _is_unnamed_total(header: Header, row: Row, above: Sequence[Row]) -> bool:
    """Whether a row has only numbers under one with text, and sums the coordinates above it."""
    if len(above) < 2 or _has_text(row) or not _has_text(above[-1]):
        return False
    for column in (header.lat, header.lons[0]):
        angles = [parse_angle(header.text(cells, column)) for _, cells in (row, *above)]
        total, *parts = (angle.degrees if angle else np.nan for angle in angles)
        if not abs(total - sum(parts)) < 1e-6:
            return False
    return True


def _place_rows(header: Header, rows: Sequence[Row]) -> list[Row]:
    """The rows that are places. Totals and rows without coordinates get a warning."""
    kept: list[Row] = []
    width = len(header.titles)
    skipped: dict[str, list[int]] = {"a total or an average": [], "no coordinates": []}
    for number, cells in rows:
        if _is_summary(header, cells) or _is_unnamed_total(header, (number, cells), kept):
            skipped["a total or an average"].append(number)
        elif header.lacks_coordinates(cells):
            skipped["no coordinates"].append(number)
        elif any(cells[width:]):
            cause = f"line {number} has {len(cells)} fields instead of {width}"
            remedy = "Use decimal points, and quote names that have commas"
            raise InputError(header.path, cause, remedy)
        else:
            kept.append((number, cells))
    for reason, numbers in skipped.items():
        if numbers:
            named = listed((f"line {number}" for number in numbers), _LINES_NAMED)
            warn(f"{header.path}: skipped {named}, with {reason}.")
    return kept


def places_in(path: Path, rows: Sequence[Row]) -> tuple[Header, list[Row]]:
    """The header and the places of a table that may have a title, and notes among its rows."""
    at = header_index(rows)
    if at is None:
        raise InputError(
            path,
            "has no header row with a latitude and a longitude",
            "Name the columns lat and either lon_east or lon_west",
        )
    header = Header.of(path, rows[at][1])
    places = _place_rows(header, [row for row in rows[at + 1 :] if row[1] != header.titles])
    if not places:
        raise InputError(path, "has no places under its header", "Add a row for each place")
    return header, places
