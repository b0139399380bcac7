"""The plugin: its Processing provider, and two adjustments of QGIS's window for Titan."""

from __future__ import annotations

import re
from contextlib import suppress
from typing import Any

from qgis import core
from qgis.PyQt.QtCore import QEvent, QObject, QTimer

from .algorithms import ALGORITHMS, COMMAND_SETTING

_NEW_LAYER_DIALOGS = re.compile("QgsNew(Memory|GeoPackage|Vector|Spatialite)LayerDialog")


class Provider(core.QgsProcessingProvider):
    def id(self) -> str:
        return "bidr_geo"

    def name(self) -> str:
        return "bidr-geo"

    def longName(self) -> str:
        return "bidr-geo: Cassini RADAR maps of Titan"

    def load(self) -> bool:
        # A script may run algorithms without the Processing plugin, which has the options page.
        with suppress(ImportError):
            from processing.core.ProcessingConfig import ProcessingConfig, Setting

            title = "Path of the bidr-geo command, if it has moved"
            ProcessingConfig.settingIcons[self.name()] = self.icon()
            ProcessingConfig.addSetting(
                Setting(self.name(), COMMAND_SETTING, title, "", valuetype=Setting.FILE)
            )
            ProcessingConfig.readSettings()
        self.refreshAlgorithms()
        return True

    def unload(self) -> None:
        with suppress(ImportError, KeyError):
            from processing.core.ProcessingConfig import ProcessingConfig

            ProcessingConfig.removeSetting(COMMAND_SETTING)

    def loadAlgorithms(self) -> None:
        for algorithm in ALGORITHMS:
            self.addAlgorithm(algorithm())


def _is_off_earth(crs: Any) -> bool:
    return bool(crs.isValid() and crs.celestialBodyName() not in ("", "Earth"))


class Plugin(QObject):
    """QGIS calls `initGui` in a window, and `initProcessing` alone in qgis_process."""

    def __init__(self, iface: Any) -> None:
        super().__init__()
        self._iface = iface
        self._provider: Provider | None = None

    def initProcessing(self) -> None:
        if self._provider is None:
            self._provider = Provider()
            core.QgsApplication.processingRegistry().addProvider(self._provider)

    def initGui(self) -> None:
        self.initProcessing()
        if self._iface:
            self._iface.mainWindow().installEventFilter(self)
            self._iface.messageBar().widgetAdded.connect(self._hide_later)

    def unload(self) -> None:
        core.QgsApplication.processingRegistry().removeProvider("bidr_geo")
        self._provider = None
        if self._iface:
            self._iface.mainWindow().removeEventFilter(self)
            with suppress(TypeError):
                self._iface.messageBar().widgetAdded.disconnect(self._hide_later)

    def eventFilter(self, window: Any, event: Any) -> bool:
        """Offer the project's CRS in the dialogs for a new layer, if it is not the Earth's."""
        if event.type() == QEvent.Type.ChildPolished:
            dialog, crs = event.child(), core.QgsProject.instance().crs()
            if _NEW_LAYER_DIALOGS.fullmatch(dialog.metaObject().className()) and _is_off_earth(crs):
                from qgis.gui import QgsProjectionSelectionWidget

                for widget in dialog.findChildren(QgsProjectionSelectionWidget):
                    widget.setCrs(crs)
        return False

    def _hide_later(self, item: Any) -> None:
        # A project that is being opened does not have its CRS and layers yet.
        QTimer.singleShot(0, self._hide_bars_about_the_earth)

    def _hide_bars_about_the_earth(self) -> None:
        """Remove QGIS's complaints of no transform to EPSG:4326, unless a layer needs one."""
        project, bar = core.QgsProject.instance(), self._iface.messageBar()
        others = (layer.crs() for layer in project.mapLayers().values() if layer.crs().isValid())
        if _is_off_earth(project.crs()) and all(map(_is_off_earth, others)):
            for item in bar.items():
                if "EPSG:4326" in item.text():
                    bar.popWidget(item)
