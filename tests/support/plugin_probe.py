"""Run by the Python that has QGIS, with a JSON request as its argument. Prints a JSON answer.

It loads the plugin from the folder "plugins", opens "project" if there is one, and runs each of
"runs" as the toolbox does, in a background task. A run has "algorithm" and "values", and may have
"scratch" (layers to make first, by parameter), "cancel_at" (a text in its log), "in_model" and
"render".
"""

import json
import os
import sys
import time

os.environ["QT_QPA_PLATFORM"] = "offscreen"

from qgis import analysis, core
from qgis.PyQt.QtCore import QSize
from qgis.PyQt.QtGui import QColor


class Feedback(core.QgsProcessingFeedback):
    def __init__(self):
        super().__init__(False)
        self.log, self.percents = [], []
        self.progressChanged.connect(self.percents.append)

    def pushInfo(self, text):
        self.log.append(text)

    pushWarning = pushCommandInfo = pushInfo

    def reportError(self, text, fatal=False):
        self.log.append(text)


def scratch_layer(project, kind, crs, named_shapes, selected=None):
    layer = core.QgsVectorLayer(f"{kind}?field=name:string&field=fid:integer", "mine", "memory")
    layer.setCrs(core.QgsCoordinateReferenceSystem(crs))
    for name, wkt in named_shapes.items():
        feature = core.QgsFeature(layer.fields())
        feature.setAttributes([name, 1])
        feature.setGeometry(core.QgsGeometry.fromWkt(wkt))
        layer.dataProvider().addFeatures([feature])
    project.addMapLayer(layer)
    layer.selectByExpression(f"name = '{selected}'")
    return core.QgsProcessingFeatureSourceDefinition(layer.id(), selected is not None)


def render(project, png, extent):
    tree, settings = project.layerTreeRoot(), core.QgsMapSettings()
    settings.setLayers([x for x in tree.layerOrder() if tree.findLayer(x).isVisible()])
    settings.setDestinationCrs(project.crs())
    settings.setOutputSize(QSize(300, 300))
    settings.setBackgroundColor(QColor(255, 0, 255))
    settings.setExtent(core.QgsRectangle(*extent))
    job = core.QgsMapRendererParallelJob(settings)
    job.start()
    job.waitForFinished()
    job.renderedImage().save(png)


def model_of(name, values):
    """A model that gives the algorithm's mosaic to one of QGIS's own."""
    source, model = core.QgsProcessingModelChildParameterSource, core.QgsProcessingModelAlgorithm()
    steps = {
        name: {key: source.fromStaticValue(value) for key, value in values.items()},
        "native:rasterlayerstatistics": {"INPUT": source.fromChildOutput(name, "MOSAIC")},
    }
    for each, sources in steps.items():
        child = core.QgsProcessingModelChildAlgorithm(each)
        child.setChildId(each)
        for key, value in sources.items():
            child.addParameterSources(key, [value])
        model.addChildAlgorithm(child)
    return model


def run(project, request):
    values = request["values"]
    values.update({k: scratch_layer(project, *v) for k, v in request.get("scratch", {}).items()})
    algorithm = core.QgsApplication.processingRegistry().algorithmById(request["algorithm"])
    if request.get("in_model"):
        algorithm, values = model_of(request["algorithm"], values), {}
    context, feedback, ended = core.QgsProcessingContext(), Feedback(), []
    context.setProject(project)
    is_acceptable, why_not = algorithm.checkParameterValues(values, context)
    assert is_acceptable, why_not
    task = core.QgsProcessingAlgRunnerTask(algorithm, values, context, feedback)
    task.executed.connect(lambda *outcome: ended.append(outcome))
    core.QgsApplication.taskManager().addTask(task)
    turns = 0
    while not ended:
        core.QgsApplication.processEvents()
        time.sleep(0.01)
        turns += 1
        if "cancel_at" in request and any(request["cancel_at"] in x for x in feedback.log):
            feedback.cancel()
    if "render" in request:
        render(project, *request["render"])
    ok, results = ended[0]
    return {"ok": ok, "results": results, "turns": turns, **vars(feedback)}


def describe(node):
    layer, groups, parent = node.layer(), [], node.parent()
    while parent.parent():
        groups, parent = [parent.name(), *groups], parent.parent()
    facts = {"name": layer.name(), "groups": groups, "shown": node.isVisible()}
    facts["renderer"] = layer.renderer() and layer.renderer().type()
    return {**facts, "valid": layer.isValid()}


def answer(request):
    sys.path.insert(0, request["plugins"])
    import bidr_geo_qgis

    plugin = bidr_geo_qgis.classFactory(None)
    plugin.initProcessing()
    core.QgsApplication.processingRegistry().addProvider(NATIVE)
    project = core.QgsProject.instance()
    if "project" in request:
        project.read(request["project"])
    for name, value in request.get("settings", {}).items():
        core.QgsSettings().setValue(name, value)
    os.environ.update(request.get("environment", {}))
    runs = [run(project, each) for each in request["runs"]]
    provider = core.QgsApplication.processingRegistry().providerById("bidr_geo")
    ruler = core.QgsDistanceArea()
    ruler.setSourceCrs(project.crs(), project.transformContext())
    ruler.setEllipsoid(project.ellipsoid())
    return {
        "algorithms": sorted(each.name() for each in provider.algorithms()),
        "runs": runs,
        "proj": project.crs().toProj(),
        "one_degree": ruler.measureLine(core.QgsPointXY(0, 0), core.QgsPointXY(1, 0)),
        "layers": [describe(node) for node in project.layerTreeRoot().findLayers()],
    }


if __name__ == "__main__":
    application = core.QgsApplication([], False)
    application.initQgis()
    NATIVE = analysis.QgsNativeAlgorithms()
    print(json.dumps(answer(json.loads(sys.argv[1])), default=str), flush=True)
    os._exit(0)  # QGIS can crash while it tidies up.
