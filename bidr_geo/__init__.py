"""Turn the Cassini RADAR archive of Titan into layers that open correctly in QGIS.

The names in `__all__` are the whole public surface. Each is imported on first use, so that the
command can answer `--help`, or find nothing to do, without loading GDAL.

The examples in the functions' docstrings run after `bidr-geo demo out`.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from bidr_geo.version import __version__

if TYPE_CHECKING:
    from bidr_geo.archive.results import (
        ArchiveFile,
        FetchedFile,
        FetchResult,
        SearchResult,
        Segment,
    )
    from bidr_geo.commands.convert import convert
    from bidr_geo.commands.demo import demo
    from bidr_geo.commands.fetch import fetch
    from bidr_geo.commands.geometry_index import geometry_index
    from bidr_geo.commands.grid import grid
    from bidr_geo.commands.info import info, proj
    from bidr_geo.commands.load import load
    from bidr_geo.commands.locate import locate
    from bidr_geo.commands.make_map import make_map
    from bidr_geo.commands.map_steps import MapResult
    from bidr_geo.commands.mosaic import mosaic
    from bidr_geo.commands.plot import plot
    from bidr_geo.commands.profile import profile
    from bidr_geo.commands.qgis_plugin import install_qgis_plugin
    from bidr_geo.commands.search import search
    from bidr_geo.commands.stats import stats
    from bidr_geo.commands.validate import validate
    from bidr_geo.errors import BidrGeoError, BidrGeoWarning, InputError, OptionError, OutputError
    from bidr_geo.library.converted import ConvertedImage, ConvertedTable
    from bidr_geo.library.products import (
        Bidr,
        BurstTable,
        GeometryIndex,
        HeightTable,
        Transitions,
        open,
    )
    from bidr_geo.options import RasterOptions, Selection, VectorOptions
    from bidr_geo.products.bidr.incidence import incidence_factor
    from bidr_geo.results import (
        Alignment,
        BackscatterSample,
        ConvertResult,
        CurvePoint,
        GridResult,
        IndexFile,
        IndexResult,
        JobResult,
        LocateResult,
        Location,
        MosaicResult,
        MosaicSwath,
        PlotResult,
        PluginResult,
        ProductInfo,
        ProfilePoint,
        ProfileResult,
        ProjectionInfo,
        SkippedFile,
        StatsResult,
        ValidationResult,
    )

__all__ = [
    "Alignment",
    "ArchiveFile",
    "BackscatterSample",
    "Bidr",
    "BidrGeoError",
    "BidrGeoWarning",
    "BurstTable",
    "ConvertResult",
    "ConvertedImage",
    "ConvertedTable",
    "CurvePoint",
    "FetchResult",
    "FetchedFile",
    "GeometryIndex",
    "GridResult",
    "HeightTable",
    "IndexFile",
    "IndexResult",
    "InputError",
    "JobResult",
    "LocateResult",
    "Location",
    "MapResult",
    "MosaicResult",
    "MosaicSwath",
    "OptionError",
    "OutputError",
    "PlotResult",
    "PluginResult",
    "ProductInfo",
    "ProfilePoint",
    "ProfileResult",
    "ProjectionInfo",
    "RasterOptions",
    "SearchResult",
    "Segment",
    "Selection",
    "SkippedFile",
    "StatsResult",
    "Transitions",
    "ValidationResult",
    "VectorOptions",
    "__version__",
    "convert",
    "demo",
    "fetch",
    "geometry_index",
    "grid",
    "incidence_factor",
    "info",
    "install_qgis_plugin",
    "load",
    "locate",
    "make_map",
    "mosaic",
    "open",
    "plot",
    "profile",
    "proj",
    "search",
    "stats",
    "validate",
]

_NAMES_BY_MODULE = {
    "archive.results": "ArchiveFile FetchResult FetchedFile SearchResult Segment",
    "commands.convert": "convert",
    "commands.demo": "demo",
    "commands.fetch": "fetch",
    "commands.geometry_index": "geometry_index",
    "commands.grid": "grid",
    "commands.info": "info proj",
    "commands.load": "load",
    "commands.locate": "locate",
    "commands.make_map": "make_map",
    "commands.map_steps": "MapResult",
    "commands.mosaic": "mosaic",
    "commands.plot": "plot",
    "commands.profile": "profile",
    "commands.qgis_plugin": "install_qgis_plugin",
    "commands.search": "search",
    "commands.stats": "stats",
    "commands.validate": "validate",
    "errors": "BidrGeoError BidrGeoWarning InputError OptionError OutputError",
    "library.converted": "ConvertedImage ConvertedTable",
    "library.products": "Bidr BurstTable GeometryIndex HeightTable Transitions open",
    "options": "RasterOptions Selection VectorOptions",
    "products.bidr.incidence": "incidence_factor",
    "results": (
        "Alignment BackscatterSample ConvertResult CurvePoint GridResult IndexFile IndexResult "
        "JobResult LocateResult Location MosaicResult MosaicSwath PlotResult ProductInfo "
        "PluginResult ProfilePoint ProfileResult ProjectionInfo SkippedFile StatsResult "
        "ValidationResult"
    ),
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        for module, names in _NAMES_BY_MODULE.items():
            if name in names.split():
                return getattr(import_module(f"bidr_geo.{module}"), name)
        raise AttributeError(f"module 'bidr_geo' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return list(__all__)
