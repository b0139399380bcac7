"""Reading a gazetteer: the USGS's shapefile or CSV export, or a user's own table of names."""

import math
import re
import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path, PurePosixPath
from urllib.parse import urlsplit

from bidr_geo import atomic
from bidr_geo.errors import InputError, warn, warnings_to
from bidr_geo.formats.place_tables.files import is_table, read_rows
from bidr_geo.formats.place_tables.headers import limit_columns, name_column
from bidr_geo.formats.place_tables.table import Header, cell_at, header_index, places_in
from bidr_geo.formats.user_layers import read_user_layers
from bidr_geo.formats.vector_sources import split_layer
from bidr_geo.geometry.bounds import Bounds
from bidr_geo.geometry.places import Place
from bidr_geo.geometry.sphere import wrap
from bidr_geo.pds3.delimited import Row, TextColumn, decimal_mark, name_key
from bidr_geo.pds3.source import FileBytes, is_zip
from bidr_geo.projection.bodies import TITAN, body_named

_REMEDY = (
    "Give `gazetteer` the USGS's TITAN_nomenclature_center_pts.zip, or a table with the columns "
    "name, lat, and lon_east or lon_west"
)
# Latitudes and west longitudes from the USGS's gazetteer, which show the way that a file counts.
_PUBLISHED = {
    "adiri": (-10, 210),
    "afekan": (25.8, 200.3),
    "belet": (-5, 255),
    "doom_mons": (-14.65, 40.42),
    "hotei_regio": (-26, 78),
    "jingpo_lacus": (73, 336),
    "kraken_mare": (68, 310),
    "ksa": (14, 65.4),
    "ligeia_mare": (79.7, 247.9),
    "menrva": (20.1, 87.2),
    "ontario_lacus": (-72, 183),
    "punga_mare": (85.1, 339.7),
    "selk": (7, 199),
    "shangri_la": (-10, 165),
    "sinlap": (11.3, 16),
    "tui_regio": (-24.5, 124.9),
    "vid_flumina": (72.9, 242.25),
    "xanadu": (-15, 100),
}
_NEAR_DEGREES = 10
_WITHDRAWN = re.compile("dropped|never|disallowed", re.IGNORECASE)
_DIAMETER = re.compile(r"(?:feature_)?diam(?:eter)?(?:_?(?:in_)?(?:km|kilomet(?:er|re)s))?")


def read_downloaded(content: bytes, url: str) -> list[Place]:
    """The features of a file that came from `url`."""
    suffix = PurePosixPath(urlsplit(url).path).suffix.lower()
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, f"names{suffix if suffix in ('.gpkg', '.geojson', '.xlsx') else ''}")
        atomic.write_bytes(path, content)
        said: list[str] = []
        try:
            with warnings_to(said.append):
                places = read_features(path)
        except InputError as error:
            raise InputError(url, error.cause, error.remedy) from error
    for message in said:
        warn(message.replace(str(path), url))
    return places


def read_features(path: Path) -> list[Place]:
    """The features of a table, or of a vector file whose attributes give their centres.

    A feature with neither a diameter nor a box gets a `radius_km` of 0.
    """
    try:
        tables = [rows for rows in _tables(path) if header_index(rows) is not None]
        if not tables:
            raise InputError(path, "has no columns for latitude and longitude", _REMEDY)
    except InputError as error:
        cause = f"is not a gazetteer that can be read ({error.cause})"
        raise InputError(path, cause, _REMEDY) from error
    places = [place for rows in tables for place in _places(*places_in(path, rows))]
    if not places:
        raise InputError(path, "has no feature of Titan with a name", _REMEDY)
    # The USGS's files list some features twice.
    return list({(p.name, p.lon_east, p.lat): p for p in places}.values())


def _tables(path: Path) -> Iterator[list[Row]]:
    """The rows of a text file or workbook, or the attributes of each layer of a vector file."""
    file, _ = split_layer(path)
    head = FileBytes.of_file(file).read(0, 64)
    # A download may have no suffix to tell a table from a vector file.
    is_layer = is_zip(head) or head.lstrip().startswith((b"SQLite format 3", b"{"))
    if is_table(file) and (file.suffix or not is_layer):
        yield read_rows(file)
        return
    for layer in read_user_layers(path, self_contained=True):
        titles = list(dict.fromkeys(name for row in layer.rows for name in row.attributes))
        cells = ([_text(row.attributes.get(name)) for name in titles] for row in layer.rows)
        yield list(enumerate([titles, *cells]))


def _text(value: object) -> str:
    """A field's text. GDAL reads UTF-8 as Latin-1 when a shapefile does not name its encoding."""
    text = "" if value is None else str(value).strip()
    try:
        return text.encode("latin-1").decode()
    except UnicodeError:
        return text


def _column(header: Header, rows: Sequence[Row], *keys: str) -> list[str]:
    """The cells under the first of those titles that the table has; else empty ones."""
    titles = list(map(name_key, header.titles))
    at = next((titles.index(key) for key in keys if key in titles), None)
    return ["" if at is None else cell_at(cells, at) for _, cells in rows]


def _names(header: Header, rows: Sequence[Row]) -> list[str]:
    at = name_column(header.titles)
    other = "name" if at is None else name_key(header.titles[at])
    return _column(header, rows, "name", "feature_name", other)


def _current_on_titan(header: Header, rows: Sequence[Row]) -> list[Row]:
    """The rows with a name that is in use. An export may hold other bodies' features too."""
    targets = map(body_named, _column(header, rows, "target"))
    states = _column(header, rows, "approval", "approval_status")
    return [
        row
        for row, name, body, state in zip(rows, _names(header, rows), targets, states, strict=True)
        if name and body in (TITAN, None) and not _WITHDRAWN.search(state)
    ]


def _places(header: Header, rows: Sequence[Row]) -> Iterator[Place]:
    """Each feature as a circle of its diameter, or as its box if that covers more ground."""
    rows = _current_on_titan(header, rows)
    names, types = _names(header, rows), _column(header, rows, "type", "feature_type")
    header = _with_direction(header, rows, names)
    for row, name, type, diameter in zip(rows, names, types, _diameters(header, rows), strict=True):
        lon, lat = header.place(row)
        radius, box = diameter / 2 if diameter > 0 else 0.0, _box_of(header, row, lon)
        box_radius = _equal_area_radius_km(box) if box else 0.0
        yield Place(
            " ".join(name.split()),
            round(float(wrap(lon)), 6),
            lat,
            max(radius, round(box_radius, 3)),
            box if box_radius > radius else None,
            type.partition(",")[0],
        )


def _with_direction(header: Header, rows: Sequence[Row], names: Sequence[str]) -> Header:
    """The header, with the direction that known features show. It must not contradict them."""
    # This is the USGS shapefile's name for an east longitude.
    if header.titles[header.lons[0].index].lower() == "center_lon":
        header = replace(header, assumed="E")
    for row, name in zip(rows, names, strict=True):
        lat, west = _PUBLISHED.get(name_key(name), (math.inf, 0))
        if abs(header.latitude(row, header.lat) - lat) > _NEAR_DEGREES:
            continue
        lon, *or_else = header.easts(row, header.lons[0])
        right, mirrored = abs(wrap(lon + west)), abs(wrap(lon - west))
        if min(right, mirrored) > _NEAR_DEGREES or right == mirrored:
            continue
        if or_else:
            header = replace(header, assumed="E" if right < mirrored else "W")
        elif mirrored < right:
            says = header.easts(row, replace(header.lons[0], positive="E"))[0] == lon
            raise InputError(
                header.path,
                f"puts {name} at {lon % 360:g} E instead of {-west % 360:g} E, so its longitudes "
                f"seem to count {'west' if says else 'east'}",
                f"If they all do, name their column lon_{'west' if says else 'east'}",
            )
    return header


def _diameters(header: Header, rows: Sequence[Row]) -> list[float]:
    """In km, with NaN where there is none."""

    def column(at: int, name: str) -> TextColumn:
        texts = [re.sub(r"\s*km$", "", cell_at(cells, at)) for _, cells in rows]
        return TextColumn(header.path, name, [number for number, _ in rows], texts)

    keys = list(map(name_key, header.titles))
    at = next((at for at, key in enumerate(keys) if _DIAMETER.fullmatch(key)), None)
    if at is None:
        if other := next((key for key in keys if key.startswith(("diam", "radius"))), None):
            warn(f"{header.path}: its column {other} was not used. Give sizes as diameter_km.")
        return [math.nan] * len(rows)
    diameters = column(at, header.titles[at])
    angles = column(header.lat.index, "LAT"), column(header.lons[0].index, "LON")
    return list(diameters.numbers(decimal_mark([diameters, *angles], ",")).tolist())


def _box_of(header: Header, row: Row, centre_lon: float) -> Bounds | None:
    """The box between a row's limits, if it has all four."""
    lons, lats = limit_columns(header.titles, "lon"), limit_columns(header.titles, "lat")
    # Limits count as the centre does, unless they say otherwise.
    counted = replace(header, assumed=header.assumed or header.lons[0].positive)
    try:
        south, north = sorted(header.latitude(row, column) for column in lats)
        first, second = (counted.easts(row, column)[0] for column in lons)
    except (InputError, ValueError):
        return None
    box, mirrored = (_box(s * first, s * second, south, north, centre_lon) for s in (1, -1))

    def misfit(box: Bounds) -> float:
        return float(abs(wrap((box[0] + box[2]) / 2 - centre_lon))) + box[2] - box[0]

    # Someone may have turned and renamed the centres' column, and left the limits as they were.
    if box and mirrored and header.lons[0].positive and misfit(mirrored) + 1 < misfit(box):
        return mirrored
    return box


def _box(
    first: float, second: float, south: float, north: float, centre_lon: float
) -> Bounds | None:
    if not (-90 <= south < north <= 90 and 0 < abs(second - first) <= 360):
        return None
    if abs(second - first) == 360:
        return -180, south, 180, north
    # The limits come in either order, and may lie either side of longitude 0. Of the two arcs
    # between them, the feature's is the one whose middle is nearer to its centre.
    west, width = first, (second - first) % 360
    if abs(wrap(west + width / 2 - centre_lon)) > 90:
        west, width = second, 360 - width
    west = float(wrap(west))
    return round(west, 6), south, round(west + width, 6), north


def _equal_area_radius_km(box: Bounds) -> float:
    """The radius of the circle that covers as much of Titan as `box`."""
    west, south, east, north = map(math.radians, box)
    steradians = (east - west) * (math.sin(north) - math.sin(south))
    return TITAN.radius_km * math.acos(max(1 - steradians / (2 * math.pi), -1))
