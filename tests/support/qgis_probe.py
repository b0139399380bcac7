"""Run by the Python that has QGIS: a JSON request on standard input, the answer on the last line.

A request has "project" or "layers" (GDAL sources) to describe, and may have "renders", each
with "png", "size", and optionally "crs" (WKT), "extent" and "only" (parts of layer names).
"""

import json
import os
import sys

os.environ["QT_QPA_PLATFORM"] = "offscreen"

from qgis import core
from qgis.PyQt.QtCore import QSize
from qgis.PyQt.QtGui import QColor


def describe(layer, project):
    node = project.layerTreeRoot().findLayer(layer)
    facts = {
        "name": layer.name(),
        "valid": layer.isValid(),
        "proj": layer.crs().toProj(),
        "provider_proj": layer.dataProvider().crs().toProj(),
        "shown": node.isVisible(),
        "group": node.parent().name(),
        "renderer": layer.renderer() and layer.renderer().type(),
    }
    if isinstance(layer, core.QgsVectorLayer):
        facts["spatial"] = layer.isSpatial()
        facts["features"] = sum(1 for _ in layer.getFeatures())
        facts["indexed"] = layer.hasSpatialIndex() == core.QgsFeatureSource.SpatialIndexPresent
        facts["fields"] = {field.name(): field.typeName() for field in layer.fields()}
    return facts


def render(project, request):
    tree = project.layerTreeRoot()
    layers = [layer for layer in tree.layerOrder() if tree.findLayer(layer).isVisible()]
    if "only" in request:
        layers = [x for x in tree.layerOrder() if any(part in x.name() for part in request["only"])]
    settings = core.QgsMapSettings()
    settings.setLayers(layers)
    crs = core.QgsCoordinateReferenceSystem.fromWkt(request["crs"]) if "crs" in request else None
    settings.setDestinationCrs(crs or project.crs())
    settings.setOutputSize(QSize(*request["size"]))
    settings.setBackgroundColor(QColor(*request.get("background", (0, 0, 0, 0))))
    extent = request.get("extent")
    settings.setExtent(core.QgsRectangle(*extent) if extent else settings.fullExtent())
    job = core.QgsMapRendererParallelJob(settings)
    job.start()
    job.waitForFinished()
    job.renderedImage().save(request["png"])
    return [error.message for error in job.errors()]


def answer(request):
    project = core.QgsProject.instance()
    opened = project.read(request["project"]) if "project" in request else True
    for source in request.get("layers", []):
        kind = core.QgsVectorLayer if ".gpkg" in source else core.QgsRasterLayer
        project.addMapLayer(kind(source, os.path.basename(source)))
    ruler = core.QgsDistanceArea()
    ruler.setSourceCrs(project.crs(), project.transformContext())
    ruler.setEllipsoid(project.ellipsoid())
    result = {
        "opened": opened,
        "proj": project.crs().toProj(),
        "layers": [
            describe(node.layer(), project) for node in project.layerTreeRoot().findLayers()
        ],
        "render_errors": [e for each in request.get("renders", []) for e in render(project, each)],
        "metres": [
            ruler.measureLine(core.QgsPointXY(*start), core.QgsPointXY(*stop))
            for start, stop in request.get("measure", [])
        ],
    }
    if "save_as" in request:
        project.setTitle("Edited by its user")
        project.write(request["save_as"])
    return result


if __name__ == "__main__":
    application = core.QgsApplication([], False)
    application.initQgis()
    print(json.dumps(answer(json.load(sys.stdin))), flush=True)
    os._exit(0)  # QGIS can crash while it tidies up.
