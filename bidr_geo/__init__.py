"""Turn the Cassini RADAR archive of Titan into layers that open correctly in QGIS.

The names in `__all__` are the whole public surface. Each is imported on first use, so that the
command can answer `--help`, or find nothing to do, without loading GDAL.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from bidr_geo.version import __version__

if TYPE_CHECKING:
    from bidr_geo.commands.convert import convert
    from bidr_geo.commands.demo import demo
    from bidr_geo.commands.geometry_index import geometry_index
    from bidr_geo.commands.info import info, open, proj
    from bidr_geo.commands.locate import locate
    from bidr_geo.commands.mosaic import mosaic
    from bidr_geo.commands.validate import validate
    from bidr_geo.errors import BidrGeoError, BidrGeoWarning, InputError, OptionError, OutputError
    from bidr_geo.options import RasterOptions, Selection, VectorOptions
    from bidr_geo.products.bidr.incidence import incidence_factor

__all__ = [
    "BidrGeoError",
    "BidrGeoWarning",
    "InputError",
    "OptionError",
    "OutputError",
    "RasterOptions",
    "Selection",
    "VectorOptions",
    "__version__",
    "convert",
    "demo",
    "geometry_index",
    "incidence_factor",
    "info",
    "locate",
    "mosaic",
    "open",
    "proj",
    "validate",
]

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in __all__:
            raise AttributeError(f"module 'bidr_geo' has no attribute {name!r}")
        if name[0].isupper():
            home = "errors" if name.endswith(("Error", "Warning")) else "options"
        else:
            elsewhere = {
                "open": "commands.info",
                "proj": "commands.info",
                "incidence_factor": "products.bidr.incidence",
            }
            home = elsewhere.get(name, f"commands.{name}")
        return getattr(import_module(f"bidr_geo.{home}"), name)

    def __dir__() -> list[str]:
        return list(__all__)
