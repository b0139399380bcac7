"""Run inside QGIS's own window by `qgis --code`. $REQUEST is JSON, and names the "answer" to write.

With "values" it maps a place in the plugin's dialog. Then it opens each dialog for a new layer.
"""

import json
import os
import time
import traceback

from qgis import core, gui, utils
from qgis.PyQt import sip
from qgis.PyQt.QtCore import QObject, QTimer
from qgis.PyQt.QtWidgets import QAction, QApplication

REQUEST = json.loads(os.environ["REQUEST"])
ALARMS = (core.Qgis.Warning, core.Qgis.Critical)


def wait(seconds, until=lambda: False):
    """Keep the window alive, and return the longest that it took to answer."""
    end, longest = time.monotonic() + seconds, 0
    while (start := time.monotonic()) < end and not until():
        QApplication.processEvents()
        longest = max(longest, time.monotonic() - start)
        time.sleep(0.02)
    return longest


def map_in_dialog(values):
    import processing

    dialog = processing.createAlgorithmDialog("bidr_geo:map", values)
    dialog.show()
    dialog.setGeometry(840, 110, 550, 720)
    wait(1)
    dialog.runButton().click()
    longest = wait(120, core.QgsProject.instance().count)
    return dialog, longest


def offered_crs(action):
    found = []

    def look():
        dialog = QApplication.activeModalWidget()
        for child in dialog.findChildren(QObject):
            if child.inherits("QgsProjectionSelectionWidget"):
                found.append(sip.cast(child, gui.QgsProjectionSelectionWidget).crs().toProj())
        dialog.reject()

    QTimer.singleShot(1500, look)
    action.trigger()
    return found[0]


def answer():
    iface, window, found = utils.iface, utils.iface.mainWindow(), {}
    window.setGeometry(0, 0, 1400, 860)
    if "project" in REQUEST:
        iface.addProject(REQUEST["project"])
    if "values" in REQUEST:
        dialog, found["longest_pause"] = map_in_dialog(REQUEST["values"])
        dialog.showParameters()
    wait(8)
    if "layer" in REQUEST:
        core.QgsProject.instance().addMapLayer(core.QgsVectorLayer(*REQUEST["layer"]))
        wait(1)
    alarms = (item for item in iface.messageBar().items() if item.level() in ALARMS)
    found["bars"] = [item.text() for item in alarms]
    QApplication.primaryScreen().grabWindow(0).save(REQUEST["screenshot"])
    names = (f"mActionNew{kind}Layer" for kind in ("Memory", "GeoPackage", "Vector"))
    actions = [window.findChild(QAction, name) for name in names]
    extent = iface.mapCanvas().extent()
    return found | {
        "offered": [offered_crs(action) for action in actions],
        "proj": core.QgsProject.instance().crs().toProj(),
        "centre": [extent.center().x(), extent.center().y()],
    }


def main():
    try:
        found = answer()
    except Exception:
        found = {"traceback": traceback.format_exc()}
    with open(REQUEST["answer"], "w") as stream:
        json.dump(found, stream)
    os._exit(0)


QTimer.singleShot(3000, main)
