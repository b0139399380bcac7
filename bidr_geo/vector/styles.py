"""How QGIS draws each kind of table layer: stored in the GeoPackage, and repeated in projects."""

import math
from collections.abc import Mapping
from itertools import pairwise
from xml.etree.ElementTree import Element, SubElement, tostring

import numpy as np

from bidr_geo import colours
from bidr_geo.colours import Colour
from bidr_geo.formats.provenance import LayerInfo

QGIS_VERSION = "3.22.0"
FOOTPRINT_LAYERS = ("active_footprints", "passive_footprints")

_BY_MODE = (*FOOTPRINT_LAYERS, "limb_points", "ground_track")
_MOST_HEIGHT_CLASSES = 12
# Beyond any height, in metres. The first and last classes reach this far.
_NO_LIMIT = 1e7
_PLAIN: Colour = (0, 150, 200)
_SYMBOL_TYPES = {"SimpleFill": "fill", "SimpleLine": "line", "SimpleMarker": "marker"}
# Points grow with the zoom from 0.8 to 2.4 mm, so that from afar they do not bury the swath.
MARKER_DEGREES = 0.12
_MARKER_SIZE = {
    "size": MARKER_DEGREES,
    "size_unit": "MapUnit",
    "size_map_unit_scale": "3x:0,0,1,0.8,1,2.4",
}
# SARTopo's least reliable heights are drawn as crosses among the others' dots.
_CATEGORY_3_CROSSES = {
    "name": "if(\"category\" = 3, 'cross2', 'circle')",
    "outlineStyle": "if(\"category\" = 3, 'solid', 'no')",
}


def rgba(colour: Colour, alpha: int = 255) -> str:
    """A colour as QGIS's styles write it."""
    return ",".join(map(str, (*colour, alpha)))


def add_options(parent: Element, options: Mapping[str, object], **attributes: str) -> None:
    """Add a map of settings, which may be nested, as QGIS's Option elements."""
    element = SubElement(parent, "Option", attributes, type="Map")
    for name, value in options.items():
        if isinstance(value, Mapping):
            add_options(element, value, name=name)
        else:
            SubElement(element, "Option", name=name, type="QString", value=str(value))


def symbol(
    name: str,
    symbol_class: str,
    settings: Mapping[str, object],
    expressions: Mapping[str, str] | None = None,
) -> Element:
    """A symbol of one SimpleFill, SimpleLine or SimpleMarker. `expressions` override settings."""
    root = Element("symbol", name=name, type=_SYMBOL_TYPES[symbol_class], clip_to_extent="1")
    layer = SubElement(root, "layer", {"class": symbol_class, "enabled": "1"})
    add_options(layer, settings)
    if expressions:
        properties = {
            key: {"active": "true", "type": 3, "expression": expression}
            for key, expression in expressions.items()
        }
        add_options(SubElement(layer, "data_defined_properties"), {"properties": properties})
    return root


def _coloured(name: str, layer: str, geometry: str, colour: Colour) -> Element:
    """A symbol of that colour, for the layer's type of geometry."""
    solid = rgba(colour)
    if "Polygon" in geometry:
        # Unfilled: thousands overlap, and the image beneath must show.
        width = 0.2 if layer in FOOTPRINT_LAYERS else 0.3
        settings = {"style": "no", "outline_color": solid, "outline_width": width, "color": solid}
        return symbol(name, "SimpleFill", settings)
    if "Line" in geometry:
        return symbol(name, "SimpleLine", {"line_color": solid, "line_width": 0.3})
    marker = {"name": "circle", "color": solid, **_MARKER_SIZE}
    marker |= {"outline_style": "no", "outline_color": solid, "outline_width": 0.3}
    crosses = _CATEGORY_3_CROSSES if layer == "sartopo_points" else None
    return symbol(name, "SimpleMarker", marker, crosses)


def _by_mode(layer: str, geometry: str) -> Element:
    root = Element("renderer-v2", type="categorizedSymbol", attr="mode")
    symbols, categories = SubElement(root, "symbols"), SubElement(root, "categories")
    # QGIS draws every other value with the category whose value is empty.
    for index, (mode, colour) in enumerate([*colours.MODES.items(), ("", (0, 0, 0))]):
        entry = {"value": mode, "label": mode or "other", "render": "true"}
        SubElement(categories, "category", entry, symbol=str(index))
        symbols.append(_coloured(str(index), layer, geometry, colour))
    return root


def height_class_edges(low: float, high: float) -> list[int]:
    """Round heights in metres, evenly spaced, that span a range in three classes or more."""
    steps = (size * 10**power for power in range(8) for size in (1, 2, 5))
    step = next(step for step in steps if (high - low) / step <= _MOST_HEIGHT_CLASSES - 1)
    first = math.floor(low / step)
    return [step * n for n in range(first, max(math.ceil(high / step), first + 3) + 1)]


def _by_height(layer: str, geometry: str, heights: list[float]) -> Element:
    """Classes of height. The first and the last are open-ended, so that every point is drawn."""
    root = Element(
        "renderer-v2", type="graduatedSymbol", attr="height_m", graduatedMethod="GraduatedColor"
    )
    symbols, ranges = SubElement(root, "symbols"), SubElement(root, "ranges")
    edges = height_class_edges(*heights)
    middles = np.add(edges[:-1], edges[1:]) / 2
    shades = colours.shaded(middles, edges[0], edges[-1], colours.SEA_TO_SAND)[:, :3].tolist()
    inner = edges[1:-1]
    between = (f"{low} to {high} m" for low, high in pairwise(inner))
    labels = [f"below {inner[0]} m", *between, f"above {inner[-1]} m"]
    for index, (low, high) in enumerate(pairwise([-_NO_LIMIT, *inner, _NO_LIMIT])):
        entry = {"lower": str(low), "upper": str(high), "label": labels[index], "render": "true"}
        SubElement(ranges, "range", entry, symbol=str(index))
        symbols.append(_coloured(str(index), layer, geometry, tuple(shades[index])))
    return root


def _renderer(layer: str, info: LayerInfo) -> Element:
    geometry = info["geometry"] or ""
    if layer in _BY_MODE:
        return _by_mode(layer, geometry)
    if "heights" in info and "Point" in geometry:
        return _by_height(layer, geometry, info["heights"])
    root = Element("renderer-v2", type="singleSymbol")
    colour = colours.MODES["altimeter"] if "heights" in info else _PLAIN
    SubElement(root, "symbols").append(_coloured("0", layer, geometry, colour))
    return root


def elements(layer: str, info: LayerInfo) -> list[Element]:
    """The renderer and opacity of the layer with that name. `info["heights"]` sets its scale."""
    opacity = Element("layerOpacity")
    # Dense footprints merge into a solid band, which must still let the image through.
    opacity.text = "0.7" if layer in FOOTPRINT_LAYERS else "1"
    return [_renderer(layer, info), opacity]


def qml(layer: str, info: LayerInfo) -> str:
    """The layer's style as a QML document, which QGIS applies to a file opened on its own."""
    root = Element("qgis", version=QGIS_VERSION, styleCategories="Symbology|Rendering")
    root.extend(elements(layer, info))
    return tostring(root, "unicode")
