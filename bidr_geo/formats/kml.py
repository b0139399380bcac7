"""Reading the placemarks of a KML file.

The GDAL in fiona's wheels has only the KML driver that drops a placemark's attributes.
"""

import re
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import shapely
from shapely.errors import ShapelyError
from shapely.geometry.base import BaseGeometry

from bidr_geo.formats.vector_files import Row, UnreadableError, VectorLayer
from bidr_geo.pds3.text import decode

_TYPES = {
    "Point": "Point",
    "LineString": "LineString",
    "LinearRing": "LineString",
    "Polygon": "Polygon",
    "MultiGeometry": "GeometryCollection",
}


def read_kml(content: bytes, name: str) -> list[VectorLayer]:
    """A layer for each folder that has placemarks; `name` is that of one without a name.

    Links to other files are not followed.
    """
    rows: dict[str, list[Row]] = defaultdict(list)
    try:
        root = ElementTree.fromstring(decode(content).lstrip())
        for element in root.iter():
            element.tag = element.tag.rpartition("}")[2]
        for folder, placemark in _placemarks(root, name):
            rows[folder].append(_row(placemark, len(rows[folder]) + 1))
    except (ElementTree.ParseError, RecursionError) as error:
        raise UnreadableError(str(error)) from error
    return [VectorLayer(folder, "KML", None, False, {}, each) for folder, each in rows.items()]


def _placemarks(container: Element, name: str) -> Iterator[tuple[str, Element]]:
    name = container.findtext("name", "").strip() or name
    for child in container:
        if child.tag == "Placemark":
            yield name, child
        elif child.tag in ("Document", "Folder"):
            yield from _placemarks(child, name)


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
