"""The XML of a QGIS project: its CRS, opening view, layer tree, map themes and bookmarks."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from xml.etree.ElementTree import Element, SubElement, tostring

import shapely

from bidr_geo import colours
from bidr_geo.catalog.qgis.views import View
from bidr_geo.catalog.qgis.xml import add_extent, add_texts, crs_element
from bidr_geo.errors import printable
from bidr_geo.geometry.bounds import Bounds
from bidr_geo.vector.styles import QGIS_VERSION


@dataclass(frozen=True)
class ProjectLayer:
    """A `maplayer` element, the groups that hold it from the outermost in, and its tick."""

    element: Element
    groups: tuple[str, ...] = ()
    ticked: bool = True

    def is_shown(self, themes: set[str]) -> bool:
        """Whether it is drawn when just those outermost groups are ticked."""
        return self.ticked and (not self.groups or self.groups[0] in themes)


@dataclass(frozen=True, kw_only=True)
class Project:
    """All that a project holds."""

    title: str
    view: View
    opening_extent: Bounds
    # From the top of the map down.
    layers: Sequence[ProjectLayer]
    # By name, the outermost groups that each map theme shows. The project opens on the first.
    map_themes: Mapping[str, set[str]]
    bookmarks: Mapping[str, Bounds]

    def document(self) -> bytes:
        """The project as a .qgs file."""
        root = Element("qgis", projectname=printable(self.title), version=QGIS_VERSION)
        add_texts(root, title=self.title)
        # Trusting the layers' stored extents, as QGIS 3.22 and later versions each spell it.
        SubElement(root, "trust", active="1")
        SubElement(root, "projectFlags", set="TrustStoredLayerStatistics")
        SubElement(root, "projectCrs").append(crs_element(self.view.crs))
        root.extend([self._tree(), self._canvas()])
        SubElement(root, "projectlayers").extend(layer.element for layer in self.layers)
        root.extend([self._properties(), self._map_themes(), self._bookmarks()])
        opening = SubElement(SubElement(root, "ProjectViewSettings"), "DefaultViewExtent")
        sides = zip(("xmin", "ymin", "xmax", "ymax"), self.opening_extent, strict=True)
        opening.attrib.update({side: str(value) for side, value in sides})
        opening.append(crs_element(self.view.crs))
        return b"<!DOCTYPE qgis>\n" + tostring(root, "unicode").encode()

    def _tree(self) -> Element:
        shown = next(iter(self.map_themes.values()), set())
        groups: dict[tuple[str, ...], Element] = {(): Element("layer-tree-group")}
        for layer in self.layers:
            for depth, name in enumerate(layer.groups):
                if (path := layer.groups[: depth + 1]) not in groups:
                    state = _node_state(name, depth > 0 or name in shown)
                    groups[path] = SubElement(groups[path[:-1]], "layer-tree-group", state)
            name, provider = (layer.element.findtext(tag, "") for tag in ("layername", "provider"))
            state = _node_state(name, layer.ticked) | {"providerKey": provider}
            SubElement(groups[layer.groups], "layer-tree-layer", state, id=_id_of(layer))
        return groups[()]

    def _canvas(self) -> Element:
        canvas = Element("mapcanvas", name="theMapCanvas")
        add_texts(canvas, units="degrees" if self.view.in_degrees else "meters", rotation=0)
        add_extent(canvas, "extent", self.opening_extent)
        SubElement(canvas, "destinationsrs").append(crs_element(self.view.crs))
        return canvas

    def _properties(self) -> Element:
        # QGIS measures NaN on a sphere that is given by its code, and on any sphere from a
        # projected CRS. So the sphere is two radii, and projected views measure on the map.
        radius = self.view.body.radius_m
        ellipsoid = f"PARAMETER:{radius}:{radius}" if self.view.in_degrees else "NONE"
        background = zip(("Red", "Green", "Blue"), colours.BACKGROUND, strict=True)
        sections: dict[str, dict[str, object]] = {
            "Measure": {"Ellipsoid": ellipsoid},
            "Measurement": {"DistanceUnits": "km", "AreaUnits": "km2"},
            "Paths": {"Absolute": False},
            "SpatialRefSys": {"ProjectionsEnabled": 1},
            "Gui": {f"CanvasColor{part}Part": level for part, level in background},
            "PAL": {"ShowingPartialsLabels": False, "PlacementEngineVersion": 1},
        }
        root = Element("properties")
        for section, settings in sections.items():
            parent = SubElement(root, section)
            for key, value in settings.items():
                kind = {str: "QString", bool: "bool", int: "int"}[type(value)]
                SubElement(parent, key, type=kind).text = (
                    str(value).lower() if kind == "bool" else str(value)
                )
        return root

    def _map_themes(self) -> Element:
        """Each theme ticks outermost groups only, so that one tick still shows any other."""
        root = Element("visibility-presets")
        inner = dict.fromkeys("/".join(x.groups) for x in self.layers if len(x.groups) > 1)
        for name, shown in self.map_themes.items():
            attributes = {"name": printable(name), "has-checked-group-info": "1"}
            theme = SubElement(root, "visibility-preset", attributes)
            for layer in self.layers:
                if layer.ticked:
                    visible = str(int(layer.is_shown(shown)))
                    SubElement(theme, "layer", id=_id_of(layer), style="default", visible=visible)
            ticked = SubElement(theme, "checked-group-nodes")
            for path in (*sorted(shown), *inner):
                SubElement(ticked, "checked-group-node", id=printable(path))
        return root

    def _bookmarks(self) -> Element:
        root = Element("Bookmarks")
        for number, (name, extent) in enumerate(self.bookmarks.items()):
            attributes = {"id": f"bookmark_{number}", "name": printable(name), "group": ""}
            bookmark = SubElement(root, "Bookmark", attributes, extent=_wkt(extent))
            bookmark.append(crs_element(self.view.crs))
        return root


def _wkt(extent: Bounds) -> str:
    """A rectangle in the one form of WKT that QGIS 3.22 reads as an extent."""
    corners = shapely.get_coordinates(shapely.box(*extent)).tolist()
    return f"POLYGON(({', '.join(f'{x} {y}' for x, y in corners)}))"


def _id_of(layer: ProjectLayer) -> str:
    return layer.element.findtext("id", "")


def _node_state(name: str, ticked: bool) -> dict[str, str]:
    checked = "Qt::Checked" if ticked else "Qt::Unchecked"
    return {"name": printable(name), "checked": checked, "expanded": "0"}
