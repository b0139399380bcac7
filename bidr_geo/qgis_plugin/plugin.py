"""The plugin: its Processing provider, and two adjustments of QGIS's window for Titan."""

from __future__ import annotations

import html
import re
from contextlib import suppress
from typing import Any

from qgis import core
from qgis.PyQt import sip
from qgis.PyQt.QtCore import QCoreApplication, QEvent, QObject, QTimer

from .algorithms import ALGORITHMS, COMMAND_SETTING

_NEW_LAYER_DIALOGS = re.compile("QgsNew(Memory|GeoPackage|Vector)LayerDialog")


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


def _can_be_placed(layer: Any, project: Any) -> bool:
    crs = layer.crs()
    return not crs.isValid() or core.QgsCoordinateTransform(crs, project.crs(), project).isValid()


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
            core.QgsProject.instance().layersAdded.connect(self._warn_of_other_bodies)

    def unload(self) -> None:
        core.QgsApplication.processingRegistry().removeProvider("bidr_geo")
        self._provider = None
        if self._iface:
            self._iface.mainWindow().removeEventFilter(self)
            with suppress(TypeError):
                self._iface.messageBar().widgetAdded.disconnect(self._hide_later)
                core.QgsProject.instance().layersAdded.disconnect(self._warn_of_other_bodies)

    def eventFilter(self, window: Any, event: Any) -> bool:
        """Offer the project's CRS in the dialogs for a new layer, if it is not the Earth's."""
        if event.type() == QEvent.Type.ChildPolished:
            dialog, crs = event.child(), core.QgsProject.instance().crs()
            if _NEW_LAYER_DIALOGS.fullmatch(dialog.metaObject().className()) and _is_off_earth(crs):
                from qgis.gui import QgsProjectionSelectionWidget

                # Python sees the widgets that QGIS made itself as plain QWidgets.
                for child in dialog.findChildren(QObject):
                    if child.inherits("QgsProjectionSelectionWidget"):
                        sip.cast(child, QgsProjectionSelectionWidget).setCrs(crs)
        return False

    def _hide_later(self, item: Any) -> None:
        # A project that is being opened does not have its CRS and layers yet.
        QTimer.singleShot(0, self._hide_needless_bars)

    def _hide_needless_bars(self) -> None:
        """Remove QGIS's complaints of no transform to the Earth, if no layer needs one."""
        project, bar = core.QgsProject.instance(), self._iface.messageBar()
        complaint = QCoreApplication.translate(
            "QgsAppMissingGridHandler", "No transform available between %1 and %2"
        )
        pattern = ".*".join(map(re.escape, re.split("%[12]", complaint)))
        items = [item for item in bar.items() if re.fullmatch(pattern, item.text())]
        placed = (_can_be_placed(layer, project) for layer in project.mapLayers().values())
        if items and _is_off_earth(project.crs()) and all(placed):
            for item in items:
                bar.popWidget(item)

    def _warn_of_other_bodies(self, layers: list[Any]) -> None:
        """QGIS complains of each pair of CRSs only once, and that bar may have been removed."""
        project = core.QgsProject.instance()
        for layer in layers if _is_off_earth(project.crs()) else ():
            if not _can_be_placed(layer, project):
                self._iface.messageBar().pushWarning(
                    "bidr-geo",
                    f"{html.escape(layer.name())} is on another body than the project, so QGIS "
                    "cannot place it. If its CRS is wrong, use Layer CRS, Set Layer CRS.",
                )
