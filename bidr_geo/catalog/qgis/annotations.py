"""The layers that make a project a map: a graticule, labels, names, and a sample of heights.

Each is a small GeoJSON file in the view's own coordinates. Every feature has a `label`, and a
`zoom`: the greatest width of the window, in degrees, at which it is drawn.
"""

import json
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any
from xml.etree.ElementTree import Element, SubElement

import numpy as np
import shapely
from numpy.typing import ArrayLike
from shapely.geometry.base import BaseGeometry

from bidr_geo.catalog.qgis.colour_scales import Range
from bidr_geo.catalog.qgis.height_sample import HeightSample
from bidr_geo.catalog.qgis.map_layers import table_style
from bidr_geo.catalog.qgis.views import View
from bidr_geo.catalog.qgis.xml import proj_string
from bidr_geo.colours import Colour
from bidr_geo.figures.page import latitude_label, longitude_label
from bidr_geo.formats.provenance import LayerInfo
from bidr_geo.geometry.antimeridian import polygons_of
from bidr_geo.geometry.places import Place
from bidr_geo.inputs.outputs.folder import Output
from bidr_geo.vector.styles import add_options, height_class_edges, rgba, symbol

Feature = dict[str, Any]

_ALWAYS = 0
# The `zoom` of graticule lines by their spacing in degrees.
_LINES = {30: _ALWAYS, 10: 150, 5: 45, 1: 12}
_WIDE_PARALLELS = {10: _ALWAYS, 5: 45}
_POLAR_PARALLELS = _WIDE_PARALLELS | {1: 12}
_POLAR_MERIDIANS = {30: _ALWAYS, 10: 45, 5: 12}
# The latitude at which those meridians end, before they crowd together.
_MERIDIAN_ENDS = {_ALWAYS: 90, 45: 80, 12: 80}
# The `zoom` of names by the least diameter of their feature, in degrees.
_NAMES = {6: _ALWAYS, 3: 240, 1: 120, 0: 40}

_INK: Colour = (40, 52, 70)
_WHITE: Colour = (255, 255, 255)
_FLYBY_INK: Colour = (255, 214, 110)
# QGIS's numbers for label placements.
_AROUND_POINT, _OVER_POINT, _HORIZONTAL = "0", "1", "4"


@dataclass(frozen=True)
class Annotation:
    """A layer: its name in the tree, its features, and its style's elements."""

    name: str
    features: list[Feature]
    style: list[Element]

    @property
    def file_name(self) -> str:
        return f"{self.name.lower().replace(' ', '_')}.geojson"

    def geojson(self, view: View, mark: str) -> bytes:
        """The file's content, with `mark` near its start."""
        crs = {"type": "name", "properties": {"name": proj_string(view.crs)}}
        collection = {"type": "FeatureCollection", "generator": mark, "crs": crs}
        return json.dumps(collection | {"features": self.features}, separators=(",", ":")).encode()


def annotations(view: View, swaths: Sequence[Output], places: Sequence[Place]) -> list[Annotation]:
    """The names, the flyby labels and the graticule, without any that has nothing to show."""
    layers = _feature_names(view, places), _flyby_labels(view, swaths), _graticule(view)
    return [layer for layer in layers if layer.features]


def _feature(kind: str, coordinates: object, label: str, zoom: int, **others: object) -> Feature:
    return {
        "type": "Feature",
        "properties": {"label": label, "zoom": zoom, **others},
        "geometry": {"type": kind, "coordinates": coordinates},
    }


def _zooms(first: int, last: int, by_spacing: Mapping[int, int]) -> dict[int, int]:
    """The `zoom` of each line from one whole degree to another. The widest spacing decides."""
    return {
        degrees: by_spacing[spacing]
        for spacing in sorted(by_spacing)
        for degrees in range(first, last + 1)
        if degrees % spacing == 0
    }


def _meridian(line: object, east: int, zoom: int) -> Feature:
    return _feature("LineString", line, longitude_label(east), zoom)


def _parallel(line: object, lat: int, zoom: int) -> Feature:
    return _feature("LineString", line, latitude_label(lat), zoom)


def _straight_lines(view: View) -> Iterator[Feature]:
    """A cylindrical view's graticule. Each line starts at the end where its label goes."""

    def point(x: int, y: int) -> tuple[float, float]:
        return round(x * view.units_per_degree, 1), round(y * view.units_per_degree, 1)

    for x, zoom in _zooms(-180, 180, _LINES).items():
        yield _meridian([point(x, -90), point(x, 90)], x + view.central_meridian, zoom)
    for lat, zoom in _zooms(-90, 90, _LINES).items():
        yield _parallel([point(-180, lat), point(180, lat)], lat, zoom)


def _polar_lines(view: View) -> Iterator[Feature]:
    """A polar view's graticule, as far as the equator."""
    meridians = _zooms(-180, 179, _POLAR_MERIDIANS)
    ends = [[(east, 0), (east, _MERIDIAN_ENDS[zoom])] for east, zoom in meridians.items()]
    for (east, zoom), line in zip(meridians.items(), _on_polar_map(view, ends), strict=True):
        yield _meridian(line, east, zoom)
    parallels = _zooms(0, 45, _WIDE_PARALLELS) | _zooms(50, 89, _POLAR_PARALLELS)
    # From between two meridians, so that the labels stand clear of them.
    rings = np.stack(np.meshgrid(np.arange(15, 376, 2), list(parallels)), axis=-1)
    for (lat, zoom), ring in zip(parallels.items(), _on_polar_map(view, rings), strict=True):
        yield _parallel(ring, lat * view.pole, zoom)


def _on_polar_map(view: View, lines: ArrayLike) -> list[Any]:
    """Lines of equally many points, with latitudes counted toward the pole, in whole metres."""
    lonlat = np.multiply(lines, (1.0, view.pole))
    points = view.to_map(lonlat.reshape(-1, 2)).reshape(lonlat.shape)
    return list(points.round().astype(int).tolist())


def _graticule(view: View) -> Annotation:
    features = list(_polar_lines(view) if view.pole else _straight_lines(view))
    # A tinted mid-tone, which shows on lakes, on bright ground and on the background.
    line = {"line_color": rgba((90, 124, 168), 200), "line_width": 0.15}
    at_visible_start = {
        "lineAnchorPercent": "0.035",
        # Strict, where there may be hundreds of lines: each label then tries only one position.
        "lineAnchorType": "0" if view.pole else "1",
        "lineAnchorClipping": "0",
    }
    labels = _labels(
        8, _INK, _WHITE, {"placement": _HORIZONTAL, "priority": "8"} | at_visible_start
    )
    return Annotation("Graticule", features, [_by_zoom(view, features, "SimpleLine", line), labels])


def _flyby_labels(view: View, swaths: Sequence[Output]) -> Annotation:
    """Invisible outlines, so that a label stays on whatever part of its swath is in the window.

    `swaths` are in order from the top down. An image's outline leaves out what others hide of it.
    """
    features: list[Feature] = []
    above: list[BaseGeometry] = []
    for swath in (swath for swath in swaths if swath.flyby):
        outline = view.outline(swath)
        if swath.is_image:
            outline = whole = shapely.make_valid(outline, method="structure", keep_collapsed=False)
            for other in above:
                outline = outline - other if other.intersects(outline) else outline
            shapely.prepare(whole)
            above.append(whole)
        if not outline.is_empty:
            polygons = [
                [
                    shapely.get_coordinates(ring).round(2).tolist()
                    for ring in shapely.get_rings(part)
                ]
                for part in shapely.get_parts(polygons_of(outline))
            ]
            features.append(_feature("MultiPolygon", polygons, swath.flyby or "", _ALWAYS))
    placement = {"placement": _OVER_POINT, "centroidInside": "1", "centroidWhole": "0"}
    labels = _labels(9, _FLYBY_INK, _INK, placement | {"quadOffset": "4", "priority": "4"})
    labels.findall("settings/text-style")[0].set("fontWeight", "75")
    return Annotation("Flyby labels", features, [Element("renderer-v2", type="nullSymbol"), labels])


def _feature_names(view: View, places: Sequence[Place]) -> Annotation:
    features = []
    for place in places:
        if place.lat * view.pole >= 0:
            degrees = math.degrees(2 * place.radius_km / view.body.radius_km)
            zoom = next(zoom for least, zoom in _NAMES.items() if degrees >= least)
            (point,) = view.to_map(np.array([(place.lon_east, place.lat)])).tolist()
            details = {"type": place.feature_type, "diameter_km": 2 * place.radius_km}
            features.append(_feature("Point", point, place.name, zoom, **details))
    dot = {"name": "circle", "size": 1.2, "color": rgba(_WHITE), "outline_color": rgba(_INK)}
    labels = _labels(9, _WHITE, _INK, {"placement": _AROUND_POINT, "dist": "1", "priority": "6"})
    labels.findall("settings/text-style")[0].set("fontItalic", "1")
    style = [_by_zoom(view, features, "SimpleMarker", dot), labels]
    return Annotation("Feature names", features, style)


def sampled_heights(view: View, heights: HeightSample, limits: Range) -> Annotation:
    """The sample in the heights' own style. Points that look alike are one feature, to be quick."""
    edges = np.array(height_class_edges(*limits))
    classes = np.searchsorted(edges[1:-1], heights.height_m)
    in_view = heights.lonlat[:, 1] * view.pole >= 0
    points = view.to_map(heights.lonlat[in_view]).round(3 if view.in_degrees else 0)
    features = []
    for category, (index, middle) in product((3, None), enumerate((edges[:-1] + edges[1:]) / 2)):
        alike = ((classes == index) & (heights.is_category_3 == (category == 3)))[in_view]
        if alike.any():
            fields = {"height_m": middle, "category": category}
            features.append(_feature("MultiPoint", points[alike].tolist(), "", _ALWAYS, **fields))
    info: LayerInfo = {"geometry": "Point", "features": len(features), "heights": list(limits)}
    return Annotation("Heights from afar", features, table_style("sartopo_points", view, info))


def _zoom_rule(view: View, zoom: int) -> dict[str, str]:
    """The attributes of the rule that selects the features of one `zoom`."""
    selection = f'"zoom" = {zoom}'
    if zoom == _ALWAYS:
        return {"label": "always", "filter": selection}
    if view.in_degrees:
        # QGIS's scale in degrees grows without bound as the window's centre nears a pole.
        selection += f" AND coalesce(@map_extent_width, 0) < {2 * zoom}"
    scale = str(view.scale_denominator(zoom))
    return {"label": f"in a view of under {zoom}°", "filter": selection, "scalemaxdenom": scale}


def _by_zoom(
    view: View, features: Sequence[Feature], symbol_class: str, settings: Mapping[str, object]
) -> Element:
    """A renderer that draws each feature only from its `zoom` inwards."""
    root = Element("renderer-v2", type="RuleRenderer")
    rules, symbols = SubElement(root, "rules", key="all"), SubElement(root, "symbols")
    for zoom in sorted({feature["properties"]["zoom"] for feature in features}):
        name = str(zoom)
        SubElement(rules, "rule", _zoom_rule(view, zoom), key=name, symbol=name)
        symbols.append(symbol(name, symbol_class, settings))
    return root


def _labels(points: int, ink: Colour, halo: Colour, placement: dict[str, str]) -> Element:
    """Labels from the field `label`, of that size, in `ink` with a `halo` around it."""
    root = Element("labeling", type="simple")
    settings = SubElement(root, "settings")
    font = {"fontSize": str(points), "fontSizeUnit": "Point", "fontWeight": "50"}
    text = SubElement(settings, "text-style", font, fieldName="label", textColor=rgba(ink))
    text.set("textOpacity", "1")
    buffer = {"bufferDraw": "1", "bufferSize": "0.7", "bufferSizeUnits": "MM"}
    SubElement(text, "text-buffer", buffer, bufferColor=rgba(halo), bufferOpacity="0.9")
    SubElement(settings, "text-format")
    SubElement(settings, "placement", placement, distUnits="MM")
    SubElement(settings, "rendering", drawLabels="1", obstacle="0", upsidedownLabels="0")
    add_options(SubElement(settings, "dd_properties"), {"type": "collection"})
    return root
