"""Which columns of a user's table hold the latitude, the longitude and the name."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

from bidr_geo.pds3.delimited import name_key

_AXES = {"lat": {"lat", "latitude"}, "lon": {"lon", "long", "lng", "longitude"}}
_HEMISPHERES = {"lat": {"N": "north", "S": "south"}, "lon": {"E": "east", "W": "west"}}
_JOINED = re.compile(r"(east|west|[ew])?(longitude|long?|lng)(east|west|[ew])?")
# A minus sign before a hemisphere, as in "(-W)" or "(+E, -W)", but not the hyphen of "lon-west".
_NEGATIVE = re.compile(
    r"(?:^|[\s(\[,/;])[-\u2212](?:ve\s*)?([nsew])(?:orth|outh|a?st|est)?\b", re.I
)
# Words that say nothing about which position a column holds.
_NEUTRAL_WORDS = """deg degs degree degrees decimal dd dms in to of positive negative pos center
    centre central planetocentric planetographic titan"""
# Words that make a column something other than the position itself, in degrees.
_OTHER_WORDS = """min max minimum maximum minutes sec seconds err error sigma std uncertainty
    range extent span width delta rad radians km axis dir direction hemisphere ref northern southern
    northernmost southernmost easternmost westernmost"""
_LIMIT = re.compile(r"m(?:in|ax)(?:imum)?|(?:north|south|east|west)ern[ _-]?most", re.IGNORECASE)
_NAME_TITLES = ("name", "id", "point", "label", "site", "place", "feature")


@dataclass(frozen=True)
class CoordinateColumn:
    """A column whose title names a coordinate."""

    index: int
    # "lat" or "lon".
    axis: str
    # The hemisphere that the title counts as positive, or "" if it names none.
    positive: str
    # Whether the title has words of its own too, as "Crater latitude" does.
    is_qualified: bool
    # Whether it is a side of a box, which may run past 360.
    is_limit: bool = False


def _words(title: str) -> set[str]:
    words: set[str] = set()
    for word in re.split(r"[_\d]+", name_key(re.sub(r"(?<=[a-z])(?=[A-Z])", "_", title))):
        joined = _JOINED.fullmatch(word)
        words |= set(joined.groups("")) if joined else {word}
    return words - {""}


def _coordinate_column(index: int, title: str) -> CoordinateColumn | None:
    words = _words(title)
    if words == {"x"}:
        return CoordinateColumn(index, "lon", "", is_qualified=True)
    axes = [axis for axis, spellings in _AXES.items() if words & spellings]
    if len(axes) != 1 or words & set(_OTHER_WORDS.split()):
        return None
    spellings = {letter: {name, name[0]} for letter, name in _HEMISPHERES[axes[0]].items()}
    said = [letter for letter in spellings if words & spellings[letter]]
    negative = _NEGATIVE.search(title)
    if negative and negative[1].upper() in said:
        said = [letter for letter in spellings if letter != negative[1].upper()]
    elif "negative" in words and len(said) == 1:
        said = [letter for letter in spellings if letter not in said]
    own = words.difference(_AXES[axes[0]], _NEUTRAL_WORDS.split(), *spellings.values())
    return CoordinateColumn(index, axes[0], said[0] if len(said) == 1 else "", bool(own))


def coordinate_columns(titles: Sequence[str], axis: str) -> list[CoordinateColumn]:
    """The columns that may hold `axis`, "lat" or "lon". Plain titles rule out qualified ones."""
    found = (_coordinate_column(index, title) for index, title in enumerate(titles))
    columns = [column for column in found if column and column.axis == axis]
    return [column for column in columns if not column.is_qualified] or columns


def limit_columns(titles: Sequence[str], axis: str) -> list[CoordinateColumn]:
    """The two columns that bound `axis`, such as min_lon and max_lon; none unless there are two."""
    columns = []
    for index, title in enumerate(titles):
        centred, count = _LIMIT.subn(" ", title)
        column = _coordinate_column(index, centred) if count else None
        if column and column.axis == axis and not column.is_qualified:
            columns.append(replace(column, is_limit=True))
    return columns if len(columns) == 2 else []


def name_column(titles: Sequence[str]) -> int | None:
    """The column whose title says that it names each row."""
    keys = [name_key(title) for title in titles]
    exact = (keys.index(key) for key in _NAME_TITLES if key in keys)
    return next(exact, next((at for at, key in enumerate(keys) if key.endswith("name")), None))
