"""The Processing algorithms. Each turns its parameters into the flags of one command."""

from __future__ import annotations

import hashlib
import re
import shlex
from pathlib import Path
from typing import Any

from qgis import core
from qgis.PyQt.QtCore import QCoreApplication, QThread

from . import command, layers

COMMAND_SETTING = "BIDR_GEO_COMMAND"
_ALIGNMENTS = ("", "tiepoints", "images")
_TYPED_EXTENT = re.compile(r" *([-+\d.]+) *, *([-+\d.]+) *,")
_SOURCES = core.QgsProcessing.SourceType
# The parameters that are passed on as they are, with their flags.
_TEXTS = {"KINDS": "kind", "FLYBYS": "flyby", "ARCHIVE": "archive", "GAZETTEER": "gazetteer"}
_NUMBERS = {"RADIUS": "radius", "WIDTH": "width"}
_SWITCHES = {"OVERWRITE": "overwrite", "YES": "yes"}
_FILES = {"OUTPUT": "output", "PLOT": "plot"}


def _text(name: str, description: str) -> Any:
    return core.QgsProcessingParameterString(name, description, optional=True)


def _kilometres(name: str, description: str, default: float | None = None) -> Any:
    kind = core.QgsProcessingParameterNumber.Type.Double
    return core.QgsProcessingParameterNumber(name, description, kind, default, default is None, 0)


def _advanced(parameter: Any) -> Any:
    parameter.setFlags(parameter.flags() | core.QgsProcessingParameterDefinition.Flag.FlagAdvanced)
    return parameter


def _parameters() -> dict[str, Any]:
    """Every parameter but OUTPUT, of which each algorithm takes some."""
    source, switch = core.QgsProcessingParameterFeatureSource, core.QgsProcessingParameterBoolean
    folder = core.QgsProcessingParameterFile.Behavior.Folder
    every = [
        core.QgsProcessingParameterFile("INPUT", "Folder of downloads", folder),
        _text("PLACE", "Name of a place, such as Selk"),
        _kilometres("RADIUS", "Its radius in km, if not the feature's own"),
        core.QgsProcessingParameterExtent("EXTENT", "Or an extent", optional=True),
        source("POLYGONS", "Or polygons", [_SOURCES.TypeVectorPolygon], optional=True),
        source("LINES", "Lines", [_SOURCES.TypeVectorLine]),
        _kilometres("WIDTH", "Full width of the corridor, in km", 20),
        _text("KINDS", "Kinds of product, such as B,STDR"),
        _text("FLYBYS", "Flybys, such as T8,T23"),
        core.QgsProcessingParameterEnum(
            "ALIGN", "Line the flybys up", ["No", "By tie points", "By matching images"], False, 0
        ),
        switch("YES", "Allow a download of more than 2 GB (--yes)", False),
        switch("OVERWRITE", "Replace outputs that exist (--overwrite)", False),
        switch("LOAD", "Add the result to the open project", True),
        _advanced(_text("ARCHIVE", "Archive: usgs, jpl, an address or a folder")),
        _advanced(_text("GAZETTEER", "Gazetteer: an address or a file")),
        _advanced(_text("EXTRA", "More flags of the command, such as --despeckle lee")),
        core.QgsProcessingParameterFileDestination(
            "PLOT", "Figure", "PNG (*.png);;PDF (*.pdf);;SVG (*.svg)", optional=True
        ),
    ]
    return {parameter.name(): parameter for parameter in every}


def _saved(name: str, features: list[Any], fields: Any, crs: Any, context: Any) -> str:
    """Write features to a GeoPackage, and return its path.

    Its name tells its content, since an output records the name of the file that clipped it.
    """
    rows = [(feature.geometry().asWkt(), feature.attributes()) for feature in features]
    digest = hashlib.sha256(repr((crs.toProj(), rows)).encode()).hexdigest()[:12]
    stem = re.sub(r"\W+", "_", name)[:40]
    path = Path(core.QgsProcessingUtils.tempFolder(), f"{stem}_{digest}.gpkg")
    if path.exists():
        return str(path)
    options = core.QgsVectorFileWriter.SaveVectorOptions()
    options.driverName, options.layerName = "GPKG", "drawn"
    # The layer's own field "fid" may hold any values.
    options.layerOptions = ["FID=bidr_geo_fid"]
    unknown, transforms = core.QgsWkbTypes.Type.Unknown, context.transformContext()
    unfinished = core.QgsProcessingUtils.generateTempFilename("drawn.gpkg")
    writer = core.QgsVectorFileWriter.create(unfinished, fields, unknown, crs, transforms, options)
    for feature in features:
        geometry = feature.geometry()
        geometry.convertToStraightSegment()
        feature.setGeometry(geometry)
        if not writer.addFeature(feature):
            raise core.QgsProcessingException(f"{unfinished}: {writer.errorMessage()}")
    del writer  # This closes the file.
    return str(Path(unfinished).replace(path))


class _Algorithm(core.QgsProcessingAlgorithm):
    """Runs the command that has its name."""

    # `takes` names its parameters, beyond those that all have.
    title = summary = takes = ""
    # The filter of its OUTPUT; empty if that is a folder, with a project in it.
    file_type = ""
    # By name, its further outputs, each with the key of the command's result that gives it.
    reports: tuple[tuple[str, Any, str], ...] = ()
    place_is_argument, polygons_flag = False, "clip"

    def name(self) -> str:
        return type(self).__name__.lower()

    def displayName(self) -> str:
        return self.title

    def shortHelpString(self) -> str:
        return f"{self.summary}\nIt runs the command bidr-geo {self.name()}."

    def createInstance(self) -> _Algorithm:
        return type(self)()

    def initAlgorithm(self, config: Any = None) -> None:
        every = _parameters()
        every["OUTPUT"] = (
            core.QgsProcessingParameterFileDestination("OUTPUT", "Table", self.file_type)
            if self.file_type
            else core.QgsProcessingParameterFolderDestination("OUTPUT", "Folder")
        )
        for name in f"{self.takes} GAZETTEER OVERWRITE LOAD EXTRA OUTPUT".split():
            self.addParameter(every[name])
        for name, kind, _ in self.reports:
            self.addOutput(kind(name, name.capitalize()))
        self.addOutput(core.QgsProcessingOutputNumber("ERRORS", "Number of inputs that failed"))

    def _arguments(self, values: dict[str, Any], context: Any) -> list[str]:
        def text(name: str) -> str:
            is_taken = self.parameterDefinition(name) is not None
            return str(self.parameterAsString(values, name, context)).strip() if is_taken else ""

        flags = {flag: text(name) for name, flag in (_TEXTS | _NUMBERS).items()}
        flags["align"] = _ALIGNMENTS[self.parameterAsEnum(values, "ALIGN", context)]
        for name, flag in _FILES.items():
            if self.parameterDefinition(name) and (name == "OUTPUT" or values.get(name)):
                flags[flag] = self.parameterAsFileOutput(values, name, context)
        drawn = self._drawn(values, context)
        arguments = [text("PLACE") if self.place_is_argument else text("INPUT")]
        flags["place"] = "" if self.place_is_argument else text("PLACE")
        # A backslash is part of a path on Windows.
        extra = shlex.shlex(text("EXTRA"), posix=True)
        extra.whitespace_split, extra.escape, extra.commenters = True, "", ""
        return [
            *(self.name(), "--json"),
            *(f"--{flag}={value}" for flag, value in flags.items() if value),
            *(f"--{f}" for n, f in _SWITCHES.items() if self.parameterAsBool(values, n, context)),
            *drawn,
            *extra,
            "--",
            *filter(None, arguments),
        ]

    def _drawn(self, values: dict[str, Any], context: Any) -> list[str]:
        """The arguments for the extent, and for the polygons and lines, which become files."""
        flags = []
        for name, flag in (("POLYGONS", self.polygons_flag), ("LINES", "along")):
            if values.get(name):
                source = self.parameterAsSource(values, name, context)
                if source is None:
                    raise core.QgsProcessingException(self.invalidSourceError(values, name))
                unchecked = core.QgsProcessingFeatureSource.Flag.FlagSkipGeometryValidityChecks
                features = list(source.getFeatures(core.QgsFeatureRequest(), unchecked))
                if not features:
                    raise core.QgsProcessingException(
                        f"{name} has no feature. Draw or select some."
                    )
                path = _saved(
                    source.sourceName(), features, source.fields(), source.sourceCrs(), context
                )
                flags.append(f"--{flag}={path}")
        if not values.get("EXTENT"):
            return flags
        if values.get("POLYGONS") and self.polygons_flag == "clip":
            raise core.QgsProcessingException("Give an extent or polygons, not both.")
        return flags + self._extent(values, context)

    def _extent(self, values: dict[str, Any], context: Any) -> list[str]:
        box = self.parameterAsExtent(values, "EXTENT", context)
        crs = self.parameterAsExtentCrs(values, "EXTENT", context)
        # In an empty project, EPSG:4326 is only QGIS's default.
        has_no_crs = not crs.isValid() or (crs.authid() == "EPSG:4326" and self._is_empty)
        west, south, east, north = box.xMinimum(), box.yMinimum(), box.xMaximum(), box.yMaximum()
        typed = _TYPED_EXTENT.match(str(values["EXTENT"]))
        if typed and float(typed[1]) > float(typed[2]) and (has_no_crs or crs.isGeographic()):
            # It crosses 180, and QGIS has sorted its sides.
            west, east = east, west + 360
        if has_no_crs:
            return ["--bounds", *map(str, (west, south, east, north))]
        box = core.QgsRectangle(west, south, east, north)
        if crs.isGeographic():
            # A view of the whole moon reaches past its edges.
            west = -180 if box.width() >= 360 else west
            box = box.intersect(core.QgsRectangle(west, -90, west + 360, 90))
        feature = core.QgsFeature()
        feature.setGeometry(core.QgsGeometry.fromRect(box).densifyByCount(7))
        return [f"--clip={_saved('extent', [feature], core.QgsFields(), crs, context)}"]

    def prepareAlgorithm(self, values: dict[str, Any], context: Any, feedback: Any) -> bool:
        """Note what is needed of the project, which only the window's thread may touch."""
        project = context.project()
        is_safe = QThread.currentThread() == core.QgsApplication.instance().thread()
        self._loads = bool(project and is_safe and self.parameterAsBool(values, "LOAD", context))
        self._is_empty = not project or layers.is_empty(project)
        self._crs = project.crs() if self._loads and not self._is_empty else None
        self._program = (
            core.QgsSettings().value(f"Processing/Configuration/{COMMAND_SETTING}") or ""
        )
        self._project: layers.WrittenProject | None = None
        self._tables: list[str] = []
        return True

    def processAlgorithm(self, values: dict[str, Any], context: Any, feedback: Any) -> Any:
        try:
            arguments = self._arguments(values, context)
            result = command.run(arguments, feedback, self._program, QCoreApplication.processEvents)
        except (command.CommandError, ValueError) as error:
            raise core.QgsProcessingException(str(error)) from None
        if result is None:
            return {}
        written = result.get("best_project") or result.get("project") or ""
        if not (written or result.get("output")):
            raise core.QgsProcessingException(" ".join(result["errors"]) or "Nothing was written.")
        if self._loads and written:
            self._project = layers.WrittenProject.suiting(Path(written), self._crs)
            self._project.open_layers()
            if self._crs and not layers.same_crs(self._crs, self._project.crs):
                feedback.pushWarning(
                    "This project is in another CRS than the layers, so QGIS may not draw them, "
                    f"or not whole. Start an empty project, or open {written}."
                )
        elif self._loads:
            self._tables = [
                result[key] for key in ("backscatter_output", "output") if result.get(key)
            ]
        outputs = {name: result[key] for name, _, key in self.reports}
        outputs["OUTPUT"] = result.get("output") or str(Path(written).parent)
        outputs["ERRORS"] = len(result["errors"])
        if result.get("plot"):
            outputs["PLOT"] = result["plot"]
        return outputs

    def postProcessAlgorithm(self, context: Any, feedback: Any) -> Any:
        project = context.project()
        if self._project:
            self._project.add_to(project, zooms=self.place_is_argument)
        layers.add_tables(self._tables, project)
        # An empty result leaves QGIS with that of `processAlgorithm`.
        return {}


_GROUND = "PLACE RADIUS EXTENT POLYGONS"
_CSV = "CSV (*.csv)"
_PROJECT = ("PROJECT", core.QgsProcessingOutputFile, "project")


class Search(_Algorithm):
    title = "Search the archive"
    summary = "Outlines the swaths that cover some ground of Titan, with their dates and sharpness."
    takes = f"{_GROUND} KINDS FLYBYS ARCHIVE"
    file_type, place_is_argument = "GeoPackage (*.gpkg)", True


class Map(_Algorithm):
    title = "Map a place"
    summary = (
        "Downloads the swaths that cover some ground of Titan, and adds their mosaic. Give a name, "
        "an extent or polygons. Choose a folder to keep the downloads in."
    )
    takes = f"{_GROUND} KINDS FLYBYS ALIGN YES ARCHIVE"
    reports = (
        _PROJECT,
        ("MOSAIC", core.QgsProcessingOutputRasterLayer, "mosaic"),
        ("FIGURE", core.QgsProcessingOutputFile, "figure"),
    )
    place_is_argument = True


class Convert(_Algorithm):
    title = "Convert downloads"
    summary = "Turns files of the Cassini RADAR archive into layers, whole or cut to some ground."
    takes = f"INPUT {_GROUND} KINDS FLYBYS ALIGN"
    reports = (_PROJECT,)


class Stats(_Algorithm):
    title = "Backscatter against incidence"
    summary = (
        "Measures each polygon, under its name, in each flyby that saw it. The downloads need "
        "images of kind S, F or B, and their E planes."
    )
    takes = f"INPUT {_GROUND} FLYBYS ALIGN PLOT"
    file_type, polygons_flag = _CSV, "regions"


class Profile(_Algorithm):
    title = "Heights along a line"
    summary = (
        "Lists the altimeter and SARTopo heights near each line, with the backscatter along it. "
        "The downloads need tables of kind ASUM or STDR."
    )
    takes = "INPUT LINES WIDTH FLYBYS ALIGN PLOT"
    file_type = _CSV


ALGORITHMS = (Search, Map, Convert, Stats, Profile)
