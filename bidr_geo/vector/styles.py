"""How QGIS draws each kind of layer: stored in the GeoPackage, and repeated in the project."""

from itertools import pairwise
from xml.etree.ElementTree import Element, SubElement, tostring

import numpy as np

from bidr_geo import colours
from bidr_geo.colours import Colour
from bidr_geo.formats.provenance import LayerInfo

QGIS_VERSION = "3.22.0"
_BY_MODE = ("active_footprints", "passive_footprints", "limb_points", "ground_track")
_HEIGHT_CLASSES = 8
_PLAIN: Colour = (0, 150, 200)


def _symbol(parent: Element, name: str, geometry: str, colour: Colour) -> None:
    solid = ",".join(map(str, (*colour, 255)))
    if "Polygon" in geometry:
        kind, layer = "fill", "SimpleFill"
        # Unfilled: thousands overlap, and the image beneath must show.
        settings = {"style": "no", "outline_color": solid, "outline_width": "0.15", "color": solid}
    elif "Line" in geometry:
        kind, layer, settings = "line", "SimpleLine", {"line_color": solid, "line_width": "0.4"}
    else:
        kind, layer = "marker", "SimpleMarker"
        settings = {"name": "circle", "color": solid, "size": "1.6", "outline_style": "no"}
    symbol = SubElement(parent, "symbol", name=name, type=kind, alpha="1", clip_to_extent="1")
    options = SubElement(
        SubElement(symbol, "layer", {"class": layer, "enabled": "1"}), "Option", type="Map"
    )
    for key, value in settings.items():
        SubElement(options, "Option", name=key, type="QString", value=value)


def _renderer(layer: str, facts: LayerInfo) -> Element:
    geometry, heights = facts["geometry"] or "", facts.get("heights")
    root = Element("renderer-v2", type="singleSymbol")
    symbols = SubElement(root, "symbols")
    if layer in _BY_MODE:
        root.attrib.update(type="categorizedSymbol", attr="mode")
        categories = SubElement(root, "categories")
        # QGIS draws every other value with the category whose value is empty.
        for at, (mode, colour) in enumerate([*colours.MODES.items(), ("", (0, 0, 0))]):
            SubElement(
                categories,
                "category",
                value=mode,
                label=mode or "other",
                symbol=str(at),
                render="true",
            )
            _symbol(symbols, str(at), geometry, colour)
    elif heights and "Point" in geometry:
        root.attrib.update(
            type="graduatedSymbol", attr="height_m", graduatedMethod="GraduatedColor"
        )
        ranges = SubElement(root, "ranges")
        edges = np.linspace(np.floor(heights[0]) - 1, np.ceil(heights[1]) + 1, _HEIGHT_CLASSES + 1)
        shades = colours.shaded(
            np.arange(_HEIGHT_CLASSES), 0, _HEIGHT_CLASSES - 1, colours.SEA_TO_SAND
        )
        for at, (low, high) in enumerate(pairwise(edges.tolist())):
            label = f"{low:.0f} to {high:.0f} m"
            SubElement(
                ranges,
                "range",
                lower=str(low),
                upper=str(high),
                label=label,
                symbol=str(at),
                render="true",
            )
            _symbol(symbols, str(at), geometry, tuple(shades[at, :3].tolist()))
    else:
        _symbol(symbols, "0", geometry, colours.MODES["altimeter"] if heights else _PLAIN)
    return root


def elements(layer: str, facts: LayerInfo) -> list[Element]:
    """`facts` is the layer's entry in its file's record."""
    opacity = Element("layerOpacity")
    # Dense footprints merge into a solid band, which must still let the image through.
    opacity.text = "0.45" if layer in _BY_MODE[:2] else "1"
    return [_renderer(layer, facts), opacity]


def qml(layer: str, facts: LayerInfo) -> str:
    root = Element("qgis", version=QGIS_VERSION, styleCategories="Symbology|Rendering")
    root.extend(elements(layer, facts))
    return tostring(root, "unicode")
