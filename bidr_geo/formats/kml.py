"""Reading the placemarks of a KML file.

The GDAL in fiona's wheels has only the KML driver that drops a placemark's attributes.
"""

import itertools
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

import shapely
from shapely.errors import ShapelyError
from shapely.geometry.base import BaseGeometry

from bidr_geo.errors import InputError, warn
from bidr_geo.formats.vector_files import Row, VectorLayer
from bidr_geo.pds3.text import decode

_TYPES = {
    "Point": "Point",
    "LineString": "LineString",
    "LinearRing": "LineString",
    "Polygon": "Polygon",
    "MultiGeometry": "GeometryCollection",
}


def read_kml(content: bytes, name: str, path: Path) -> list[VectorLayer]:
    """A layer for each folder that has placemarks; `name` is that of one without a name.

    Messages name `path`.
    """
    # Without namespaces, since Google Earth writes prefixes that it has not declared.
    parser, tree = expat.ParserCreate("utf-8"), TreeBuilder()
    parser.StartElementHandler = lambda tag, keys: tree.start(tag.rpartition(":")[2], keys)
    parser.EndElementHandler = lambda tag: tree.end(tag.rpartition(":")[2])
    parser.CharacterDataHandler = tree.data
    layers: dict[str, VectorLayer] = {}
    try:
        parser.Parse(decode(content).lstrip(), True)
        root = tree.close()
        for folder, rows in _folders(root, name):
            # Numbered as GDAL and QGIS number them.
            titles = (f"{folder} (#{n})" if n > 1 else folder for n in itertools.count(1))
            title = next(title for title in titles if title not in layers)
            layers[title] = VectorLayer(title, "KML", None, False, {}, rows)
    except (expat.ExpatError, RecursionError) as error:
        raise InputError(path, f"is not sound XML ({error})", "Save it again") from error
    if root.find(".//NetworkLink") is not None:
        warn(f"{path}: its links to other files were not followed. Save their shapes into it.")
    return list(layers.values())


def _folders(container: Element, name: str) -> Iterator[tuple[str, list[Row]]]:
    name = container.findtext("name", "").strip() or name
    if placemarks := container.findall("Placemark"):
        yield name, [_row(placemark, at) for at, placemark in enumerate(placemarks, 1)]
    for child in (child for child in container if child.tag in ("Document", "Folder")):
        yield from _folders(child, name)


def _row(placemark: Element, number: int) -> Row:
    attributes: dict[str, Any] = {
        child.tag: child.text for child in placemark if child.tag in ("name", "description")
    }
    for field in placemark.iterfind("ExtendedData//*[@name]"):
        attributes[field.attrib["name"]] = field.findtext("value", field.text)
    geometry, shape = next((child for child in placemark if child.tag in _TYPES), None), None
    if geometry is None:
        return Row(str(number), "", None, attributes)
    with suppress(ShapelyError, ValueError, LookupError):
        shape = _shape(geometry)
    return Row(str(number), _TYPES[geometry.tag], shape, attributes)


def _shape(geometry: Element) -> BaseGeometry:
    if geometry.tag == "MultiGeometry":
        return shapely.GeometryCollection([_shape(c) for c in geometry if c.tag in _TYPES])
    if geometry.tag == "Polygon":
        shells = _runs(geometry, "outerBoundaryIs//coordinates")
        return shapely.Polygon(shells[0], _runs(geometry, "innerBoundaryIs//coordinates"))
    points = _runs(geometry, "coordinates")[0]
    return shapely.Point(points[0]) if geometry.tag == "Point" else shapely.LineString(points)


def _runs(geometry: Element, path: str) -> list[list[tuple[float, float]]]:
    """The longitudes and latitudes in each element at `path`, without the altitudes."""
    texts = (re.sub(r"\s*,\s*", ",", each.text or "") for each in geometry.iterfind(path))
    runs = ([point.split(",") for point in text.split()] for text in texts)
    return [[(float(point[0]), float(point[1])) for point in run] for run in runs]
