"""Run by the Python that has QGIS: do to files what users do to them.

Standard input is a JSON list of [name of a function here, path, name of a layer].
"""

import json
import os
import sys

os.environ["QT_QPA_PLATFORM"] = "offscreen"

from osgeo import gdal, ogr
from qgis import core
from qgis.PyQt.QtCore import QSize, QVariant


def _vector(path, name):
    layer = core.QgsVectorLayer(f"{path}|layername={name}", name, "ogr")
    assert layer.isValid()
    return layer


def _draw(layer):
    settings = core.QgsMapSettings()
    settings.setLayers([layer])
    settings.setOutputSize(QSize(64, 64))
    settings.setExtent(layer.extent())
    job = core.QgsMapRendererSequentialJob(settings)
    job.start()
    job.waitForFinished()


def look_at_layer(path, name):
    layer = _vector(path, name)
    _draw(layer)
    assert layer.startEditing() and list(layer.getFeatures()) and layer.commitChanges()


def look_at_image(path, _):
    layer = core.QgsRasterLayer(path, "image")
    _draw(layer)
    assert layer.dataProvider().histogram(1, 50).valid
    del layer
    dataset = gdal.Open(path)
    dataset.GetRasterBand(1).ComputeStatistics(False)


def add_field(path, name):
    layer = _vector(path, name)
    with core.edit(layer):
        assert layer.addAttribute(core.QgsField("my_note", QVariant.String))


def add_field_with_ogr(path, name):
    dataset = ogr.Open(path, 1)
    dataset.GetLayerByName(name).CreateField(ogr.FieldDefn("my_note", ogr.OFTString))


def save_style(path, name):
    layer = _vector(path, name)
    layer.setOpacity(0.3)
    assert not layer.saveStyleToDatabase("mine", "", False, "")


def save_project(path, _):
    assert core.QgsProject().write(f"geopackage:{path}?projectName=mine")


def move_copy_and_delete(path, name):
    """Move the first feature 3 degrees north, add a copy of it, and delete the first."""
    layer = _vector(path, name)
    with core.edit(layer):
        assert layer.translateFeature(1, 0, 3) == 0
    copy = layer.getFeature(1)
    copy["fid"] = None
    with core.edit(layer):
        assert layer.addFeature(copy)
    with core.edit(layer):
        assert layer.deleteFeature(1)


def paint_pixels(path, _):
    dataset = gdal.OpenEx(path, gdal.OF_UPDATE, open_options=["IGNORE_COG_LAYOUT_BREAK=YES"])
    dataset.GetRasterBand(1).WriteRaster(20, 20, 1, 1, b"\x07", buf_type=gdal.GDT_Byte)


def annotate_image(path, _):
    gdal.Open(path).SetMetadataItem("MY_NOTE", "dunes")


def move_image(path, _):
    gdal.Open(path).SetGeoTransform([0, 100, 0, 0, 0, -100])


def build_overviews(path, _):
    gdal.Open(path).BuildOverviews("NEAREST", [2])


if __name__ == "__main__":
    application = core.QgsApplication([], False)
    application.initQgis()
    gdal.UseExceptions()
    for action, path, layer_name in json.load(sys.stdin):
        globals()[action](path, layer_name)
    application.exitQgis()
