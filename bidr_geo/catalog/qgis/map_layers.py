"""Each layer of a project as QGIS's `maplayer` element: its source, CRS and style."""

import hashlib
from xml.etree.ElementTree import Element, SubElement

from bidr_geo.catalog.qgis.views import WHOLE_BODY, View
from bidr_geo.catalog.qgis.xml import add_extent, add_texts, crs_element
from bidr_geo.formats.provenance import LayerInfo
from bidr_geo.vector import styles

_GENERATED_TYPES = {"line": "Line", "fill": "Fill"}


def _map_layer(name: str, source: str, provider: str, crs: str | None) -> Element:
    layer = Element("maplayer", type="raster" if provider == "gdal" else "vector")
    identity = f"layer_{hashlib.sha256(source.encode(errors='replace')).hexdigest()[:24]}"
    add_texts(layer, id=identity, datasource=f"./{source}", layername=name, provider=provider)
    if crs:
        SubElement(layer, "srs").append(crs_element(crs))
        # Without this, QGIS tries to transform the layer's extent to the Earth, and logs an error.
        add_extent(layer, "wgs84extent", WHOLE_BODY.bounds)
    return layer


def image_layer(name: str, source: str, view: View, renderer: Element) -> Element:
    """An image, or its virtual raster, in the view's CRS. `source` is relative to the project."""
    layer = _map_layer(name, source, "gdal", view.crs)
    SubElement(layer, "pipe").append(renderer)
    SubElement(SubElement(layer, "noData"), "noDataList", bandNo="1", useSrcNoData="1")
    return layer


def helper_layer(name: str, source: str, view: View, style: list[Element]) -> Element:
    """A layer from a helper file. It is read-only, since each run writes the file again."""
    layer = _map_layer(name, source, "ogr", view.crs)
    layer.attrib.update(readOnly="1", simplifyDrawingHints="0")
    layer.set("labelsEnabled", str(int(any(element.tag == "labeling" for element in style))))
    add_texts(SubElement(layer, "flags"), Identifiable=0, Removable=1, Searchable=1)
    layer.extend(style)
    return layer


def table_layer(name: str, file: str, table: str, view: View, info: LayerInfo) -> Element:
    """One layer of a GeoPackage, which QGIS reprojects from degrees as it draws."""
    crs = view.body.code() if info["geometry"] else None
    layer = _map_layer(name, f"{file}|layername={table}", "ogr", crs)
    if crs:
        layer.extend(table_style(table, view, info))
        if cut := _cut_to_view(view, info):
            for symbol in layer.findall("renderer-v2/symbols/symbol"):
                _draw_instead(symbol, cut)
    return layer


def table_style(table: str, view: View, info: LayerInfo) -> list[Element]:
    """The style that the GeoPackage holds, with the size of points in the view's units."""
    elements = styles.elements(table, info)
    for size in elements[0].iterfind(".//Option[@name='size']"):
        size.set("value", str(styles.MARKER_DEGREES * view.units_per_degree))
    return elements


def limit_scales(layer: Element, *, widest: int = 0, narrowest: int = 0) -> None:
    """Draw a layer only between two scale denominators. 0 is no limit."""
    layer.set("hasScaleBasedVisibilityFlag", "1")
    layer.attrib.update(minScale=str(widest), maxScale=str(narrowest))


def _cut_to_view(view: View, info: LayerInfo) -> str | None:
    """An expression for a feature's parts within the view's domain, if the layer needs cutting.

    A line across the meridian where the map ends would otherwise streak from edge to edge.
    """
    west, south, east, north = info.get("bounds", WHOLE_BODY.bounds)
    boxes = view.domain()
    if "Point" in (info["geometry"] or "") or any(
        w <= west and s <= south and east <= e and north <= n for w, s, e, n in boxes
    ):
        return None
    inside = " OR ".join(
        f"(x_min($geometry) >= {w} AND x_max($geometry) <= {e} AND "
        f"y_min($geometry) >= {s} AND y_max($geometry) <= {n})"
        for w, s, e, n in boxes
    )
    rings = ",".join(f"(({w} {s},{e} {s},{e} {n},{w} {n},{w} {s}))" for w, s, e, n in boxes)
    domain = f"geom_from_wkt('MULTIPOLYGON({rings})')"
    return f"CASE WHEN {inside} THEN $geometry ELSE intersection($geometry, {domain}) END"


def _draw_instead(symbol: Element, expression: str) -> None:
    """Make a line or fill symbol draw the expression's geometry in place of the feature's."""
    inner = Element("symbol", symbol.attrib, name=f"@{symbol.get('name')}@0")
    inner.extend(symbol)
    del symbol[:]
    generator = SubElement(symbol, "layer", {"class": "GeometryGenerator", "enabled": "1"})
    kind = _GENERATED_TYPES[symbol.attrib["type"]]
    styles.add_options(generator, {"SymbolType": kind, "geometryModifier": expression})
    generator.append(inner)
