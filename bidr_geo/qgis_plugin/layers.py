"""Bringing results into the open project, as the command's own projects have them."""

from __future__ import annotations

import uuid
import zipfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from qgis import core, utils
from qgis.PyQt.QtGui import QColor
from qgis.PyQt.QtXml import QDomDocument

# Marks a group of ours, with the folder that it shows.
_FOLDER = "bidr_geo/folder"


def same_crs(first: Any, second: Any) -> bool:
    """QGIS's own comparison also counts their names and codes."""
    return bool(first.isValid() and first.toProj() == second.toProj())


def is_empty(project: Any) -> bool:
    return not project.count()


def _let_qgis_set_up() -> None:
    """QGIS takes a CRS and a view from a project's first layers. Make that precede our choice."""
    if utils.iface:
        utils.iface.layerTreeCanvasBridge().setCanvasLayers()


def _children(element: Any) -> Iterator[Any]:
    child = element.firstChildElement()
    while not child.isNull():
        yield child
        child = child.nextSiblingElement()


class WrittenProject:
    """One of the projects that the command wrote."""

    def __init__(self, path: Path) -> None:
        self._path, self._document = path, QDomDocument()
        with zipfile.ZipFile(path) as archive:
            name = next(name for name in archive.namelist() if name.endswith(".qgs"))
            self._document.setContent(archive.read(name).decode("utf-8"))
        self.crs = core.QgsCoordinateReferenceSystem()
        self.crs.readXml(self._element("projectCrs"))
        self._layers: dict[str, Any] = {}

    @classmethod
    def suiting(cls, best: Path, crs: Any) -> WrittenProject:
        """The project beside `best` that is in `crs`; `best` itself if there is no such."""
        first = cls(best)
        # Where the user has saved a project, the current one is the .new.qgz beside it.
        paths = sorted(best.parent.glob("bidr-geo*.qgz"), key=lambda p: ".new" not in p.suffixes)
        for each in () if crs is None or same_crs(crs, first.crs) else map(cls, paths):
            if same_crs(crs, each.crs):
                return each
        return first

    def _element(self, *tags: str) -> Any:
        element = self._document.documentElement()
        for tag in tags:
            element = element.firstChildElement(tag)
        return element

    def open_layers(self) -> None:
        """Open every layer with its style. That takes time, so any thread may do it."""
        context = core.QgsReadWriteContext()
        context.setPathResolver(core.QgsPathResolver(str(self._path)))
        for element in _children(self._element("projectlayers")):
            is_raster = element.attribute("type") == "raster"
            layer = core.QgsRasterLayer() if is_raster else core.QgsVectorLayer()
            # Another run's layers may be in the project already, under the same ids.
            identity = element.firstChildElement("id").firstChild()
            self._layers[identity.nodeValue()] = layer
            identity.setNodeValue(f"bidr_geo_{uuid.uuid4().hex}")
            layer.readLayerXml(element, context, core.QgsMapLayer.ReadFlag.FlagTrustLayerMetadata)
            layer.moveToThread(core.QgsApplication.instance().thread())

    def add_to(self, project: Any, zooms: bool) -> None:
        """Add the layers as one group, above other images but below the user's own vectors."""
        root, folder = project.layerTreeRoot(), str(self._path.parent.absolute())
        was_empty = is_empty(project)
        for earlier in root.findGroups():
            # It stays, since its styles may have been changed.
            if earlier.customProperty(_FOLDER) == folder:
                earlier.setItemVisibilityChecked(False)
        nodes = root.children()
        at = next((at for at, node in enumerate(nodes) if _has_images(node)), len(nodes))
        group = root.insertGroup(at, self._path.parent.name)
        group.setCustomProperty(_FOLDER, folder)
        self._fill(group, self._element("layer-tree-group"), project)
        _let_qgis_set_up()
        if was_empty:
            self._set_up(project)
        if utils.iface and (was_empty or zooms):
            utils.iface.mapCanvas().setReferencedExtent(self._opening_view())
            utils.iface.mapCanvas().refresh()

    def _set_up(self, project: Any) -> None:
        """Give a project this one's CRS, way of measuring and background."""
        project.setCrs(self.crs)
        project.setEllipsoid(self._element("properties", "Measure", "Ellipsoid").text())
        parts = (f"CanvasColor{part}Part" for part in ("Red", "Green", "Blue"))
        levels = (int(self._element("properties", "Gui", part).text()) for part in parts)
        project.setBackgroundColor(QColor(*levels))

    def _fill(self, group: Any, written: Any, project: Any) -> None:
        for element in _children(written):
            if element.tagName() == "layer-tree-group":
                node = group.addGroup(element.attribute("name"))
                self._fill(node, element, project)
            elif element.tagName() == "layer-tree-layer":
                layer = self._layers.pop(element.attribute("id"))
                # An invalid layer is added too, so that QGIS shows what is missing.
                project.addMapLayer(layer, False)
                node = group.addLayer(layer)
            else:
                continue
            node.setItemVisibilityChecked(element.attribute("checked") == "Qt::Checked")
            node.setExpanded(False)

    def _opening_view(self) -> Any:
        """The ground that it opens on, as a QgsReferencedRectangle."""
        extent = self._element("ProjectViewSettings", "DefaultViewExtent")
        sides = (float(extent.attribute(side)) for side in ("xmin", "ymin", "xmax", "ymax"))
        return core.QgsReferencedRectangle(core.QgsRectangle(*sides), self.crs)


def _has_images(node: Any) -> bool:
    nodes = node.findLayers() if core.QgsLayerTree.isGroup(node) else [node]
    return any(isinstance(each.layer(), core.QgsRasterLayer) for each in nodes)


def add_tables(paths: Sequence[str], project: Any) -> None:
    """Add CSV files and GeoPackages on top. The latter bring their own styles."""
    for path in paths:
        layer, was_empty = core.QgsVectorLayer(path, Path(path).stem, "ogr"), is_empty(project)
        project.addMapLayer(layer, False)
        project.layerTreeRoot().insertLayer(0, layer)
        if was_empty and layer.crs().isValid():
            _let_qgis_set_up()
            project.setCrs(layer.crs())
            # QGIS measures NaN on a sphere that is given by its code.
            sphere = core.QgsEllipsoidUtils.ellipsoidParameters(layer.crs().ellipsoidAcronym())
            project.setEllipsoid(f"PARAMETER:{sphere.semiMajor}:{sphere.semiMinor}")
