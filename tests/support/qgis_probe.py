"""Run by the Python that has QGIS. Each line of input is a JSON request, and gets a JSON answer.

A request has "project" or "layers" (GDAL sources) to describe. It may have "measure" (pairs of
points on the map), "theme" (to apply), "save_as", and "renders". A render has "png" and "size",
and optionally "extent" (else the opening view), "only" (parts of layer names) and "opaque".
"""

import json
import os
import sys
import time
import traceback

os.environ["QT_QPA_PLATFORM"] = "offscreen"

from qgis import core
from qgis.PyQt.QtCore import QSize
from qgis.PyQt.QtGui import QColor


def corners(rectangle):
    return [rectangle.xMinimum(), rectangle.yMinimum(), rectangle.xMaximum(), rectangle.yMaximum()]


def describe(node):
    layer, groups, parent = node.layer(), [], node.parent()
    while parent.parent():
        groups, parent = [parent.name(), *groups], parent.parent()
    renderer = layer.renderer()
    facts = {
        "name": layer.name(),
        "valid": layer.isValid(),
        "proj": layer.crs().toProj(),
        "ticked": node.itemVisibilityChecked(),
        "shown": node.isVisible(),
        "groups": groups,
        "renderer": renderer and renderer.type(),
    }
    if facts["renderer"] == "paletted":
        facts["key"] = [[c.value, c.label, c.color.name()] for c in renderer.classes()]
    if isinstance(layer, core.QgsVectorLayer):
        facts["spatial"] = layer.isSpatial()
        facts["features"] = layer.featureCount()
        facts["indexed"] = layer.hasSpatialIndex() == core.QgsFeatureSource.SpatialIndexPresent
        facts["fields"] = {field.name(): field.typeName() for field in layer.fields()}
        if facts["renderer"] == "graduatedSymbol":
            facts["classes"] = [[r.label(), r.symbol().color().name()] for r in renderer.ranges()]
    return facts


def render(project, request):
    """Draw the map as the canvas would, and return the seconds that it took and any errors."""
    tree = project.layerTreeRoot()
    layers = [layer for layer in tree.layerOrder() if tree.findLayer(layer).isVisible()]
    if "only" in request:
        layers = [x for x in tree.layerOrder() if any(part in x.name() for part in request["only"])]
    settings = core.QgsMapSettings()
    settings.setLayers(layers)
    settings.setDestinationCrs(project.crs())
    settings.setTransformContext(project.transformContext())
    settings.setLabelingEngineSettings(project.labelingEngineSettings())
    settings.setFlag(core.QgsMapSettings.UseRenderingOptimization)
    settings.setOutputSize(QSize(*request["size"]))
    settings.setOutputDpi(96)
    clear = QColor(0, 0, 0, 0)
    settings.setBackgroundColor(project.backgroundColor() if request.get("opaque") else clear)
    extent = request.get("extent") or corners(project.viewSettings().defaultViewExtent())
    settings.setExtent(core.QgsRectangle(*extent))
    variables = core.QgsExpressionContext()
    variables.appendScope(core.QgsExpressionContextUtils.mapSettingsScope(settings))
    settings.setExpressionContext(variables)
    start, cpu_start = time.perf_counter(), time.process_time()
    job = core.QgsMapRendererParallelJob(settings)
    job.start()
    job.waitForFinished()
    cost = {"seconds": time.perf_counter() - start, "cpu_seconds": time.process_time() - cpu_start}
    job.renderedImage().save(request["png"], None, 90)
    errors = [error.message for error in job.errors()]
    return cost | {"errors": errors, "extent": corners(settings.visibleExtent())}


def measure(project, pairs):
    ruler = core.QgsDistanceArea()
    ruler.setSourceCrs(project.crs(), project.transformContext())
    ruler.setEllipsoid(project.ellipsoid())
    return [ruler.measureLine(*(core.QgsPointXY(*end) for end in pair)) for pair in pairs]


def answer(request, critical):
    project = core.QgsProject.instance()
    start = time.perf_counter()
    opened = project.read(request["project"]) if "project" in request else True
    seconds = time.perf_counter() - start
    core.QgsApplication.processEvents()
    on_opening = list(critical)
    for source in request.get("layers", []):
        kind = core.QgsVectorLayer if ".gpkg" in source else core.QgsRasterLayer
        project.addMapLayer(kind(source, os.path.basename(source)))
    tree, themes = project.layerTreeRoot(), project.mapThemeCollection()
    if "theme" in request:
        themes.applyTheme(request["theme"], tree, core.QgsLayerTreeModel(tree))
    result = {
        "version": core.Qgis.version(),
        "opened": opened,
        "seconds": seconds,
        "critical": on_opening,
        "title": project.title(),
        "proj": project.crs().toProj(),
        "background": project.backgroundColor().getRgb()[:3],
        "extent": corners(project.viewSettings().defaultViewExtent()),
        "themes": {
            name: [layer.name() for layer in themes.mapThemeVisibleLayers(name)]
            for name in themes.mapThemes()
        },
        "bookmarks": {b.name(): corners(b.extent()) for b in project.bookmarkManager().bookmarks()},
        "layers": [describe(node) for node in tree.findLayers()],
        "renders": [render(project, each) for each in request.get("renders", [])],
    }
    if "measure" in request:
        result["metres"] = measure(project, request["measure"])
    if "save_as" in request:
        project.setTitle("Edited by its user")
        project.write(request["save_as"])
    return result


def serve():
    critical = []

    def log(message, tag, level):
        if level == core.Qgis.Critical:
            critical.append(message)

    core.QgsApplication.messageLog().messageReceived.connect(log)
    for line in sys.stdin:
        critical.clear()
        try:
            result = answer(json.loads(line), critical)
        except Exception:
            result = {"traceback": traceback.format_exc()}
        core.QgsProject.instance().clear()
        print(json.dumps(result), flush=True)


if __name__ == "__main__":
    application = core.QgsApplication([], False)
    application.initQgis()
    serve()
    os._exit(0)  # QGIS can crash while it tidies up.
