"""CRSs and their transformers, built in this one cached place."""

import math
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
from pyproj import CRS, Transformer
from pyproj.exceptions import ProjError

from bidr_geo.array_types import Floats
from bidr_geo.errors import OptionError
from bidr_geo.projection.bodies import ABOUT_0, USUAL_PROJECTIONS, Body

_CYLINDRICAL = ("Equidistant Cylindrical", "Mercator", "Lambert Cylindrical Equal Area")


@lru_cache(maxsize=64)
def crs_of(definition: str) -> CRS:
    """The CRS of a code, PROJ string or WKT, or an error that suggests one."""
    try:
        return CRS.from_user_input(definition)
    except ProjError:
        hint = " To use a file, pass its content." if Path(definition[:200]).suffix else ""
        raise OptionError(
            f"{definition[:80]!r} is not a CRS that PROJ knows. Use auto, native, or a code "
            f"such as IAU_2015:60610.{hint}"
        ) from None


def _without_ids(node: Any) -> Any:
    """PROJJSON without its IAU identifiers."""
    if isinstance(node, dict):
        return {
            key: _without_ids(value)
            for key, value in node.items()
            if not (key == "id" and str(value.get("authority")).startswith("IAU"))
        }
    return node


@lru_cache(maxsize=64)
def anonymous_wkt(definition: str) -> str:
    """The CRS as WKT2 without the IAU authority, with which QGIS 3.22 sees no CRS at all."""
    return CRS.from_json_dict(_without_ids(crs_of(definition).to_json_dict())).to_wkt()


def is_on(crs: CRS, body: Body) -> bool:
    """Whether the CRS is one of that body."""
    ellipsoid = crs.ellipsoid
    if ellipsoid is None:
        return False
    # Some moons are within a few percent of each other's size, so a name settles it first.
    if ellipsoid.name.upper().startswith(f"{body.name} "):
        return True
    return abs(ellipsoid.semi_major_metre / body.radius_m - 1) < 0.007


def not_on(crs: CRS, body: Body) -> str:
    """The words that say whose CRS it is instead."""
    radius = crs.ellipsoid.semi_major_metre if crs.ellipsoid else 0
    owner = "an Earth CRS" if abs(radius / 6378137 - 1) < 0.01 else "another body's CRS"
    return f"{crs.name!r} is {owner}, but the data are on {body.name.title()}"


def require_on(definition: str, body: Body) -> None:
    """Refuse a CRS that is not a map of that body."""
    crs = crs_of(definition)
    if not (crs.is_geographic or crs.is_projected) or not is_on(crs, body):
        raise OptionError(
            f"{not_on(crs, body)}. Use {body.code(ABOUT_0)} (equirectangular), "
            f"{body.code()} (degrees) or auto."
        )


@dataclass(frozen=True)
class MapProjection:
    """Converts between a CRS's x and y, and east-positive planetocentric degrees."""

    transformer: Transformer
    units_per_degree: float
    central_meridian: float
    # x spans this for one turn of longitude, where the map is a plain rectangle.
    period: float | None
    is_polar: bool
    is_geographic: bool

    def to_map(self, lon: Floats, lat: Floats) -> tuple[Floats, Floats]:
        """x and y, which are infinite where the map does not show a place."""
        return transformed(self.transformer, lon, lat)

    def to_lonlat(self, x: Floats, y: Floats) -> tuple[Floats, Floats]:
        """Degrees; NaN off the map, where some projections would show the body a second time."""
        lon, lat = transformed(self.transformer, x, y, "INVERSE")
        on_map = np.isfinite(lon) & (np.abs(lat) <= 90 + 1e-9)
        if self.period is None and not self.is_polar:
            again_x, again_y = transformed(self.transformer, lon, lat)
            with np.errstate(invalid="ignore"):
                on_map &= np.hypot(again_x - x, again_y - y) < self.units_per_degree * 0.01
        if on_map.all():
            return lon, lat
        return np.where(on_map, lon, np.nan), np.where(on_map, lat, np.nan)

    def longitudes(self, x: Floats) -> Floats:
        """On a map with a `period`, longitudes that run on past its seam, where PROJ's wrap."""
        (origin, east), _ = self.to_map(self.central_meridian + np.array([0.0, 90]), np.zeros(2))
        return np.asarray(self.central_meridian + (x - origin) * (90 / (east - origin)))

    def latitudes(self, y: Floats) -> Floats:
        """On a map with a `period`, latitudes; NaN beyond the poles."""
        origin, _ = self.to_map(np.array([self.central_meridian]), np.zeros(1))
        return self.to_lonlat(np.full(len(y), origin[0]), y)[1]


def transformed(
    transformer: Transformer, x: Floats, y: Floats, direction: str = "FORWARD"
) -> tuple[Floats, Floats]:
    """Transform arrays. Before numpy 2.4, pyproj would turn those of one element into numbers."""
    if isinstance(x, np.ndarray) and x.ndim and x.size == 1:
        first, second = transformer.transform(x.item(), np.asarray(y).item(), direction=direction)
        return np.full(x.shape, first), np.full(x.shape, second)
    first, second = transformer.transform(x, y, direction=direction)
    return first, second


def _lonlat_of(crs: CRS) -> CRS:
    """East-positive degrees on the CRS's own figure, whichever way its base CRS counts."""
    ellipsoid, meridian = crs.ellipsoid, crs.prime_meridian
    if ellipsoid is None or meridian is None:
        raise OptionError(f"{crs.name!r} is not a map of a body. Use auto, or an IAU_2015 code.")
    major, minor = ellipsoid.semi_major_metre, ellipsoid.semi_minor_metre
    if major != minor:
        raise OptionError(
            f"{crs.name!r} is on an ellipsoid, whose latitudes differ from the archive's. Use "
            "the body's IAU_2015 sphere, whose codes end in 00, 10, 15, 30 and 35."
        )
    return CRS.from_proj4(f"+proj=longlat +R={major!r} +type=crs")


def _degrees(angle: Any, radians_per_unit: Any) -> float:
    return round(math.degrees(angle * radians_per_unit), 9)


@lru_cache(maxsize=64)
def map_projection(definition: str) -> MapProjection:
    """The transformation between a CRS and degrees, with what grids need to know of it."""
    crs = crs_of(definition)
    lonlat = _lonlat_of(crs)
    try:
        transformer = Transformer.from_crs(lonlat, crs, always_xy=True)
    except ProjError as error:
        raise OptionError(f"PROJ cannot project to {crs.name!r}. Use another CRS.") from error
    if not transformer.has_inverse:
        raise OptionError(f"{crs.name!r} has no inverse in PROJ. Use another CRS.")
    unit = crs.axis_info[0].unit_conversion_factor
    radius = crs.ellipsoid.semi_major_metre if crs.ellipsoid else 0
    operation = crs.coordinate_operation
    method = operation.method_name if operation else ""
    meridians = [p for p in operation.params if "Longitude" in p.name] if operation else []
    # The CRS's own longitudes count from its prime meridian, and either may be in grads.
    centre = _degrees(meridians[0].value, meridians[0].unit_conversion_factor) if meridians else 0.0
    if prime := crs.prime_meridian:
        centre += _degrees(prime.longitude, prime.unit_conversion_factor)
    centre = centre - 360 if centre >= 360 else centre
    period = None
    if (crs.is_geographic and not crs.is_derived) or method.startswith(_CYLINDRICAL):
        x, _ = transformer.transform([centre - 45, centre + 45], [0, 0])
        period = abs(x[1] - x[0]) * 4
    return MapProjection(
        transformer=transformer,
        units_per_degree=math.radians(1 if crs.is_geographic else radius) / unit,
        central_meridian=centre,
        period=period,
        is_polar=method.startswith("Polar Stereographic"),
        is_geographic=crs.is_geographic,
    )


def same_map(first: str, second: str) -> bool:
    """Whether two CRSs put points in the same places. Codes and names do not survive a file."""
    lon, lat = np.meshgrid([-170.0, -80, 5, 100], [-70.0, -10, 25, 80])
    one, other = (map_projection(each) for each in (first, second))
    here, there = np.array(one.to_map(lon, lat)), np.array(other.to_map(lon, lat))
    return bool(np.allclose(here, there, rtol=1e-9, atol=one.units_per_degree * 1e-7))


def standard_code(definition: str, body: Body) -> str:
    """The body's usual IAU code that `definition` amounts to, else `definition` itself."""
    codes = [body.code(projection) for projection in USUAL_PROJECTIONS]
    if definition.upper() in codes:
        return definition.upper()
    return next((code for code in codes if same_map(code, definition)), definition)
