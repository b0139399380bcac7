"""Reading a file of named features in the layout of the USGS's nomenclature shapefile."""

import math
import re
import tempfile
import zipfile
from collections.abc import Iterator, Mapping
from pathlib import Path, PurePosixPath
from typing import Any
from urllib.parse import urlsplit

from bidr_geo.errors import InputError
from bidr_geo.formats.gdal_paths import gdal_path
from bidr_geo.formats.vector_files import UnreadableError, read_layer
from bidr_geo.geometry.bounds import Bounds
from bidr_geo.geometry.places import Place
from bidr_geo.geometry.sphere import wrap
from bidr_geo.projection.bodies import TITAN

_REMEDY = "Give `gazetteer` the USGS's TITAN_nomenclature_center_pts.zip, or a file like it"
# Published positions, by which a file that counts longitude westwards is recognised.
_EAST_LONGITUDES = {"Selk": 161.0, "Ontario Lacus": 177.0, "Kraken Mare": 50.0, "Xanadu": -100.0}
_WITHDRAWN = re.compile("dropped|never|disallowed", re.IGNORECASE)


def read_downloaded(content: bytes, url: str) -> list[Place]:
    """The features of a file that came from `url`."""
    suffix = PurePosixPath(urlsplit(url).path).suffix.lower()
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, f"names{suffix if suffix in ('.gpkg', '.geojson', '.csv') else ''}")
        path.write_bytes(content)
        try:
            return read_features(path)
        except InputError as error:
            raise InputError(url, error.cause, error.remedy) from error


def read_features(path: Path) -> list[Place]:
    """The features of a shapefile, zipped or not, or of a GeoPackage, GeoJSON or CSV file.

    It needs the fields `name`, `center_lon` (east-positive) and `center_lat`. A feature with
    neither a `diameter` nor a box gets a `radius_km` of 0.
    """
    try:
        with gdal_path(path) as readable:
            rows = list(_rows(readable))
    except (UnreadableError, zipfile.BadZipFile, UnicodeError, OSError) as error:
        raise InputError(path, "is not a gazetteer that can be read", _REMEDY) from error
    places = [
        _place(row, path)
        for row in rows
        if row.get("name") and not _WITHDRAWN.search(str(row.get("approval")))
    ]
    if not places:
        raise InputError(path, "has no feature with a name", _REMEDY)
    for place in places:
        _refuse_west_longitude(place, path)
    # The USGS's files list some features twice.
    return list({(p.name, p.lon_east, p.lat): p for p in places}.values())


def _rows(path: Path) -> Iterator[dict[str, Any]]:
    source: Path | str = path
    if zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as packed:
            members = [m for m in packed.namelist() if re.search(r"(^|/)[^./][^/]*\.shp$", m, re.I)]
        source = f"/vsizip/{{{path}}}/{min(members, key=len, default='')}"
    for row in read_layer(source, self_contained=True).rows:
        yield {field.lower(): value for field, value in row.attributes.items()}


def _number(row: Mapping[str, Any], field: str) -> float:
    """NaN where the field is absent or empty."""
    try:
        return float(row[field])
    except (KeyError, TypeError, ValueError):
        return math.nan


def _text(value: object) -> str:
    """A field's text. GDAL reads UTF-8 as Latin-1 when a shapefile does not name its encoding."""
    text = str(value or "").strip()
    try:
        return text.encode("latin-1").decode()
    except UnicodeError:
        return text


def _place(row: Mapping[str, Any], path: Path) -> Place:
    """The feature as a circle of its diameter, or as its box if that covers more ground."""
    name, lon, lat = _text(row["name"]), _number(row, "center_lon"), _number(row, "center_lat")
    if not (abs(lon) <= 360 and abs(lat) <= 90):
        raise InputError(path, f"gives {name} no center_lon and center_lat in degrees", _REMEDY)
    diameter = _number(row, "diameter")
    radius = diameter / 2 if 0 < diameter < math.inf else 0.0
    box = _box(row, lon)
    box_radius = _equal_area_radius_km(box) if box else 0.0
    return Place(
        name,
        round(float(wrap(lon)), 6),
        lat,
        max(radius, round(box_radius, 3)),
        box if box_radius > radius else None,
        _text(row.get("type")).partition(",")[0],
    )


def _box(row: Mapping[str, Any], centre_lon: float) -> Bounds | None:
    first, second = _number(row, "min_lon"), _number(row, "max_lon")
    south, north = sorted([_number(row, "min_lat"), _number(row, "max_lat")])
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


def _refuse_west_longitude(place: Place, path: Path) -> None:
    east = _EAST_LONGITUDES.get(place.name)
    if east is not None and abs(wrap(place.lon_east + east)) < abs(wrap(place.lon_east - east)):
        raise InputError(
            path,
            f"puts {place.name} at {place.lon_east % 360:g} E instead of {east % 360:g} E, so its "
            "longitudes seem to count west",
            "Use a gazetteer with east longitudes, as the USGS's shapefile has",
        )
