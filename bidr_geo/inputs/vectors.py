"""A user's own vector files, brought to east-positive degrees on a body."""

import json
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import shapely
from pyproj import CRS
from pyproj.exceptions import ProjError
from shapely.geometry.base import BaseGeometry

from bidr_geo.errors import BidrGeoError, InputError, OptionError, warn
from bidr_geo.formats.gdal_paths import gdal_path
from bidr_geo.formats.vector_files import UnreadableError, VectorLayer, layer_names, read_layer
from bidr_geo.geometry.antimeridian import mapped_area, polygons_of, split_at_180
from bidr_geo.geometry.region import Region
from bidr_geo.geometry.sphere import wrap
from bidr_geo.pds3.files import find_entry
from bidr_geo.pds3.source import FileBytes
from bidr_geo.pds3.text import encoding_of
from bidr_geo.projection.bodies import Body
from bidr_geo.projection.crs import is_on, map_projection, not_on

# Latin-1 decodes anything. Shift-JIS is for JSON that it leaves broken, as a backslash can be
# half of a character.
_FALLBACK_ENCODINGS = ("ISO-8859-1", "cp932")


@contextmanager
def _opened(path: Path) -> Iterator[None]:
    """Report GDAL's failure to read as the failure of `path`."""
    FileBytes.of_file(path)
    try:
        yield
    except BidrGeoError:
        raise
    except (UnreadableError, ProjError, ValueError) as error:
        raise InputError(
            path,
            "is not a vector file that GDAL reads",
            "Save it as a GeoPackage, or as GeoJSON in UTF-8",
        ) from error


def _warn_of_encoding(path: Path) -> None:
    warn(f"{path}: its text is not UTF-8, so names may look wrong. Its shapes are not affected.")


def _recoded_json(path: Path) -> bytes | None:
    """GeoJSON that is not in UTF-8, as GDAL needs it; None for any other file."""
    if path.suffix.lower() not in (".geojson", ".json") or not path.is_file():
        return None
    content = path.read_bytes()
    with suppress(UnicodeDecodeError):
        content.decode("utf-8")
        return None
    for encoding in (encoding_of(content), *_FALLBACK_ENCODINGS):
        with suppress(ValueError, RecursionError):
            recoded = json.dumps(json.loads(content.decode(encoding))).encode()
            _warn_of_encoding(path)
            return recoded
    raise InputError(path, "is not GeoJSON in any known encoding", "Save it in UTF-8")


def _stated_crs(layer: VectorLayer, path: Path) -> CRS | None:
    if not layer.is_crs_garbled:
        return CRS(layer.crs) if layer.crs else None
    definition = find_entry(path.parent, f"{path.stem}.prj")
    if definition is None:
        raise InputError(path, "its CRS is not UTF-8", "Save it as a GeoPackage")
    return CRS.from_wkt(definition.read_bytes().decode("ascii", "replace"))


def _crs_on(body: Body, layer: VectorLayer, path: Path) -> str | None:
    """The layer's CRS, or None if its coordinates are to be taken as degrees."""
    crs = _stated_crs(layer, path)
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


@dataclass(frozen=True)
class Feature:
    """One feature of a user's vector file, in east-positive degrees from -180 to 180."""

    shape: BaseGeometry
    attributes: dict[str, Any]
    layer: str
    fid: str


def _features_of(
    layer: VectorLayer, path: Path, body: Body, kind: str
) -> Iterator[tuple[Feature, str | None]]:
    wanted = [row for row in layer.rows if kind in row.type]
    crs = _crs_on(body, layer, path) if wanted else None
    for row in wanted:
        if row.shape is None:
            raise InputError(path, f"its feature {row.fid} has a broken shape", "Fix it in QGIS")
        yield Feature(row.shape, row.attributes, layer.name, row.fid), crs


def _read_layers(
    path: Path, body: Body, kind: str, encoding: str | None
) -> Iterator[tuple[Feature, str | None]]:
    if recoded := _recoded_json(path):
        yield from _features_of(read_layer(recoded), path, body, kind)
        return
    with gdal_path(path) as file:
        for name in layer_names(file):
            yield from _features_of(read_layer(file, name, encoding=encoding), path, body, kind)


def _read(path: Path, body: Body, kind: str) -> list[tuple[Feature, str | None]]:
    """Every feature whose type includes `kind`, still in its own coordinates, with their CRS."""
    with _opened(path):
        try:
            found = list(_read_layers(path, body, kind, None))
        except UnicodeDecodeError:
            found = list(_read_layers(path, body, kind, _FALLBACK_ENCODINGS[0]))
            _warn_of_encoding(path)
    if not found:
        raise InputError(path, f"has no {kind.lower()}s", f"Pass a layer of {kind.lower()}s")
    for feature, crs in found:
        if crs is None and not (np.abs(shapely.get_coordinates(feature.shape)) <= (360, 90)).all():
            raise InputError(path, "has no CRS, and is not in degrees", f"Save it in {body.code()}")
    return found


def read_points(path: Path, body: Body) -> list[Feature]:
    """Every point of every layer. A multipoint gives one feature for each of its points."""
    features = []
    for feature, crs in _read(path, body, "Point"):
        x, y = shapely.get_coordinates(feature.shape).T
        lon, lat = map_projection(crs).to_lonlat(x, y) if crs else (x, y)
        if not np.isfinite(lon + lat).all():
            raise InputError(path, "has points that are off the map", "Remove them")
        places = zip(wrap(lon), lat, strict=True)
        features += [replace(feature, shape=shapely.Point(place)) for place in places]
    return features


def read_polygons(path: Path, body: Body) -> list[Feature]:
    """Every polygon feature of every layer, as a valid MultiPolygon that is split at 180."""
    features = []
    for feature, crs in _read(path, body, "Polygon"):
        shape = shapely.make_valid(shapely.force_2d(feature.shape), method="structure")
        area = split_at_180(shape) if crs is None else _in_degrees(shape, crs, path)
        features.append(replace(feature, shape=area))
    if all(feature.shape.is_empty for feature in features):
        raise InputError(path, "its polygons enclose nothing", "Check them in QGIS")
    return features


def read_clip(path: Path, body: Body) -> Region:
    """The ground inside all the polygons of a vector file."""
    return Region(polygons_of(shapely.union_all([f.shape for f in read_polygons(path, body)])))


def _in_degrees(shape: BaseGeometry, crs: str, path: Path) -> BaseGeometry:
    """Carry polygons from `crs` to degrees."""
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
