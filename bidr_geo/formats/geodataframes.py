"""Layers as GeoDataFrames, and the check that the libraries of the extra `notebook` are there."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

import numpy as np
import shapely
from numpy.typing import NDArray

from bidr_geo.array_types import Geometries
from bidr_geo.errors import WARNING_FILTERS, BidrGeoError, OptionError
from bidr_geo.formats.layer import Layer
from bidr_geo.geometry.antimeridian import polygons_of
from bidr_geo.geometry.sphere import wrap
from bidr_geo.projection.bodies import NORTH_POLAR, SOUTH_POLAR, Body
from bidr_geo.projection.crs import anonymous_wkt, map_projection, require_on, standard_code

if TYPE_CHECKING:
    import geopandas

# Half the width of the cut along a map's seam: 4 mm on Titan, and more than PROJ's tolerance.
_CUT_DEGREES = 1e-7


def crs_named(crs: object, body: Body) -> str:
    """The definition of a CRS that a user gave as text, as "north" or "south", or as an object."""
    text = str(crs).strip()
    if pole := {"north": NORTH_POLAR, "south": SOUTH_POLAR}.get(text.lower()):
        return body.code(pole)
    if text.lower() in ("auto", "native"):
        raise OptionError(f"`crs` cannot be {text!r}. Use north, south, or an array's rio.crs.")
    require_on(text, body)
    return standard_code(text, body)


def geodataframe(layer: Layer, body: Body | None, crs: object) -> "geopandas.GeoDataFrame":
    """A layer with the types that geopandas reads from a GeoPackage. `crs` None means degrees."""
    import geopandas
    import pandas

    frame = pandas.DataFrame({name: plain_column(v) for name, v in layer.columns.items()})
    for name in (name for name, values in layer.columns.items() if values.dtype.kind == "M"):
        frame[name] = frame[name].dt.tz_localize("UTC")
    if layer.shapes is None or body is None:
        return geopandas.GeoDataFrame(frame, geometry=[None] * len(frame))
    definition = body.code() if crs is None else crs_named(crs, body)
    shapes = layer.shapes if definition == body.code() else projected(layer.shapes, definition)
    # A CRS object stays as it is, so that it compares equal to the one it came from.
    stated = anonymous_wkt(definition) if crs is None or isinstance(crs, str) else crs
    return geopandas.GeoDataFrame(frame, geometry=shapes, crs=stated)


def plain_column(values: NDArray[Any]) -> NDArray[Any]:
    """A field without a mask, in which a missing value is NaN, NaT or None."""
    kind = values.dtype.kind
    if kind == "U":
        return np.array([text or None for text in values.tolist()], object)
    if kind == "f" or np.ma.is_masked(values):
        return np.ma.filled(values.astype(float), np.nan)
    return np.asarray(values, {"M": "datetime64[ms]", "i": "int64", "u": "int64"}.get(kind))


def projected(shapes: Geometries, crs: str) -> Geometries:
    """Carry shapes from degrees to a map: cut at its seam, and joined where 180 is no seam.

    A shape that the map cannot show becomes None.
    """
    projection, shapes = map_projection(crs), shapes.copy()
    seam = float(wrap(projection.central_meridian + 180))
    joins_at_180 = projection.is_polar or seam != -180
    if not projection.is_polar and seam != -180:
        cut = shapely.box(seam - _CUT_DEGREES, -90, seam + _CUT_DEGREES, 90)
        crossing = shapely.intersects(shapes, cut) & (shapely.get_dimensions(shapes) > 0)
        shapes[crossing] = shapely.difference(shapes[crossing], cut)
    at_180 = np.abs(shapely.bounds(shapes)[:, ::2]).max(axis=1) == 180
    points, owners = shapely.get_coordinates(shapes, include_z=True, return_index=True)
    if joins_at_180:
        # Both edges of the cut at 180 must land on the very same line, to be joined.
        points[points[:, 0] == -180, 0] = 180
    points[:, 0], points[:, 1] = projection.to_map(points[:, 0], points[:, 1])
    shapes = shapely.set_coordinates(shapes, points)
    shapes[owners[~np.isfinite(points[:, :2]).all(axis=1)]] = None
    for at in np.flatnonzero(at_180 & joins_at_180 & (shapely.get_dimensions(shapes) == 2)):
        parts = shapely.make_valid(shapely.get_parts(shapes[at]), method="structure")
        shapes[at] = polygons_of(shapely.union_all(parts))
    return shapes


class MissingExtraError(BidrGeoError, ImportError):
    """A library of the extra is not installed."""


def require_notebook(call: str, *modules: str) -> None:
    """Import these modules, or say what to install for `call` to work."""
    for module in modules:
        try:
            with WARNING_FILTERS:
                import_module(module)
        except ImportError as error:
            raise MissingExtraError(
                f"{call} needs {module}, which cannot be imported. Install the extra with: "
                'pip install "bidr-geo[notebook]"'
            ) from error
