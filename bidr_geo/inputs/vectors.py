"""A user's own vector files, brought to east-positive degrees on a body."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import shapely
from pyproj import CRS
from shapely.geometry.base import BaseGeometry

from bidr_geo.errors import WARNING_FILTERS, InputError, OptionError, warn
from bidr_geo.geometry.antimeridian import mapped_area, polygons_of, split_at_180
from bidr_geo.geometry.region import Region
from bidr_geo.pds3.source import Source
from bidr_geo.projection.bodies import Body
from bidr_geo.projection.crs import is_on, map_projection, not_on

with WARNING_FILTERS:
    import fiona
    from fiona._err import CPLE_BaseError
    from fiona.errors import FionaError


@contextmanager
def _opened(path: Path) -> Iterator[None]:
    Source.of_file(path)
    try:
        # GDAL would otherwise leave a sidecar beside a GeoPackage that it has only read.
        with fiona.Env(GDAL_PAM_ENABLED="NO"):
            yield
    except (FionaError, CPLE_BaseError, shapely.errors.ShapelyError, UnicodeError) as error:
        raise InputError(
            path, "is not a vector file that GDAL reads", "Save it as a GeoPackage or GeoJSON"
        ) from error


def _crs_on(body: Body, layer: Any, path: Path) -> str | None:
    """The layer's CRS, or None if its coordinates are to be taken as degrees."""
    crs = CRS.from_wkt(layer.crs.to_wkt(version="WKT2_2019")) if layer.crs else None
    if crs is not None and is_on(crs, body):
        try:
            map_projection(crs.to_wkt())
        except OptionError as error:
            raise InputError(
                path, str(error).partition(". ")[0], f"Save it in {body.code()}"
            ) from None
        return crs.to_wkt()
    # GeoJSON cannot name another body's CRS: GDAL calls every such file WGS 84.
    unnamed = crs is None or crs.name.startswith("Undefined")
    if crs is None or unnamed or (crs.is_geographic and layer.driver.startswith("GeoJSON")):
        warn(
            f"{path}: names no CRS of {body.name.title()}, so its coordinates were taken as "
            f"east-positive degrees. Save it in {body.code()} to be sure."
        )
        return None
    raise InputError(
        path, not_on(crs, body), f"Assign it {body.code()}, or the CRS it was drawn in"
    )


def read_features(path: Path, body: Body, kind: str) -> list[tuple[BaseGeometry, str | None, Any]]:
    """Every feature whose type includes `kind`: its shape, its CRS, and its attributes."""
    found: list[tuple[BaseGeometry, str | None, Any]] = []
    with _opened(path):
        for name in fiona.listlayers(path.absolute()):
            with fiona.open(path.absolute(), layer=name) as layer:
                wanted = [f for f in layer if f.geometry and kind in f.geometry.type]
                crs = _crs_on(body, layer, path) if wanted else None
                found += [(shapely.geometry.shape(f.geometry), crs, f.properties) for f in wanted]
    if not found:
        raise InputError(path, f"has no {kind.lower()}s", f"Pass a layer of {kind.lower()}s")
    for shape, crs, _ in found:
        if crs is None and not (np.abs(shapely.get_coordinates(shape)) <= (360, 90)).all():
            raise InputError(path, "has no CRS, and is not in degrees", f"Save it in {body.code()}")
    return found


def read_clip(path: Path, body: Body) -> Region:
    areas = []
    for shape, crs, _ in read_features(path, body, "Polygon"):
        shape = shapely.make_valid(shapely.force_2d(shape), method="structure")
        areas.append(split_at_180(shape) if crs is None else _in_degrees(shape, crs, path))
    area = polygons_of(shapely.union_all(areas))
    if area.is_empty:
        raise InputError(path, "its polygons enclose nothing", "Check them in QGIS")
    return Region(area)


def _in_degrees(shape: BaseGeometry, crs: str, path: Path) -> BaseGeometry:
    projection = map_projection(crs)
    # Edges are straight in the layer's own CRS.
    dense = shapely.segmentize(shape, max(projection.units_per_degree / 20, shape.length / 1e5))
    if not np.isfinite(projection.to_lonlat(*shapely.get_coordinates(dense).T)).all():
        raise InputError(path, "has polygons that run off the map", "Trim them to the body")
    if projection.period is None:
        return mapped_area(dense, projection.to_lonlat)
    origin = projection.to_map(np.array([projection.central_meridian]), np.zeros(1))[0][0]
    eastward = np.sign(
        projection.to_map(np.array([projection.central_meridian + 1]), np.zeros(1))[0][0] - origin
    )
    turn = projection.period * eastward

    def unrolled(xy: Any) -> Any:
        # By proportion, since PROJ would wrap an edge that lies on the seam or past it.
        lon = projection.central_meridian + (xy[:, 0] - origin) / turn * 360
        return np.column_stack([lon, projection.to_lonlat(xy[:, 0], xy[:, 1])[1]])

    return split_at_180(shapely.transform(shape if CRS(crs).is_geographic else dense, unrolled))
