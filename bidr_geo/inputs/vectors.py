"""A user's own vector files, brought to east-positive degrees on a body."""

import json
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import compress
from pathlib import Path
from typing import Any

import numpy as np
import shapely
from pyproj import CRS
from pyproj.exceptions import ProjError
from shapely.geometry.base import BaseGeometry

from bidr_geo.array_types import Bools, Floats, Geometries
from bidr_geo.errors import InputError, OptionError, listed, warn, warnings_to
from bidr_geo.formats.user_layers import read_user_layers
from bidr_geo.formats.vector_files import Row, VectorLayer
from bidr_geo.formats.vector_sources import Shapes, VectorSource, files_read, split_layer
from bidr_geo.geometry.antimeridian import mapped_area, union_of
from bidr_geo.geometry.drawn_polygons import Reading, ground_of, has_long_edge
from bidr_geo.geometry.region import Region
from bidr_geo.geometry.sphere import wrap
from bidr_geo.pds3.source import reading
from bidr_geo.projection.bodies import Body
from bidr_geo.projection.crs import MapProjection, is_on, map_projection, not_on

# The first of these that a feature has filled in is its name. Letter case does not count.
_NAME_FIELDS = ("region", "name", "label", "title", "id")
# A polygon that starts in the range 0 to 360 may run on for half a turn.
_FARTHEST_LONGITUDE = 540
_IN_MEMORY = "Memory"
_ADD_VERTICES = "Add vertices along those edges if you meant otherwise."


@dataclass(frozen=True)
class Feature:
    """One feature of a user's vector file, in east-positive degrees from -180 to 180."""

    shape: BaseGeometry
    attributes: dict[str, Any]
    layer: str
    fid: str


def stated_name(attributes: dict[str, Any]) -> str | None:
    """The name that a feature's attributes give it."""
    values = {key.lower(): value for key, value in attributes.items() if value is not None}
    return next(filter(None, (str(values.get(key, "")).strip() for key in _NAME_FIELDS)), None)


def _named(rows: Iterable[Row | Feature]) -> str:
    return listed(stated_name(row.attributes) or f"feature {row.fid}" for row in rows)


def _projection_of(layer: VectorLayer, path: Path | str, body: Body) -> MapProjection | None:
    """That of the layer's CRS, or None if its coordinates are to be taken as degrees."""
    try:
        crs = CRS(layer.crs) if layer.crs else None
        if crs is not None and is_on(crs, body):
            return map_projection(crs.to_wkt())
    except (ProjError, OptionError) as error:
        cause = "its CRS cannot be read" if isinstance(error, ProjError) else str(error)
        raise InputError(path, cause.partition(". ")[0], f"Save it in {body.code()}") from None
    if crs is None and layer.driver == _IN_MEMORY:
        return None
    # GeoJSON cannot name another body's CRS: GDAL calls every such file WGS 84.
    unnamed = crs is None or crs.name.startswith("Undefined")
    if crs is None or unnamed or (crs.is_geographic and layer.driver.startswith("GeoJSON")):
        warn(
            f"{path}: names no CRS of {body.name.title()}, so its coordinates were taken as "
            f"east-positive degrees. Save it as a GeoPackage in {body.code()} to be sure."
        )
        return None
    raise InputError(
        path, not_on(crs, body), f"Assign it {body.code()}, or the CRS it was drawn in"
    )


@dataclass(frozen=True)
class _Shapes:
    """The features of one layer that have one kind of shape, still in its own coordinates."""

    kind: str
    layer: str
    rows: list[Row]
    # A MultiPoint, a MultiLineString or a MultiPolygon for each row.
    shapes: Geometries
    projection: MapProjection
    driver: str


def _parts_of_kind(shapes: Geometries, kind: str) -> Geometries:
    """Each shape's parts of that kind as one shape, however deep in collections; None for none."""
    parts, owners = shapes, np.arange(len(shapes))
    while (shapely.get_type_id(parts) >= shapely.GeometryType.MULTIPOINT).any():
        parts, within = shapely.get_parts(parts, return_index=True)
        owners = owners[within]
    wanted = shapely.get_type_id(parts) == shapely.GeometryType[kind.upper()]
    wanted &= ~shapely.is_empty(parts)
    collect: Any = getattr(shapely, f"multi{kind.lower()}s")
    found = np.full(len(shapes), None, object)
    if wanted.any():
        collect(shapely.force_2d(parts[wanted]), indices=owners[wanted], out=found)
    return found


def _shapes_of(
    layer: VectorLayer, path: Path | str, body: Body, kinds: Sequence[str]
) -> list[_Shapes]:
    """One for each of `kinds` that the layer has. If it has any, a warning names what has none."""
    for row in layer.rows:
        if row.shape is None and any(kind in row.type for kind in (*kinds, "GeometryCollection")):
            raise InputError(path, f"its feature {row.fid} has a broken shape", "Fix it in QGIS")
    every = np.array([row.shape for row in layer.rows], object)
    by_kind = {kind: _parts_of_kind(every, kind) for kind in kinds}
    has_shape = ~np.all([shapely.is_missing(shapes) for shapes in by_kind.values()], axis=0)
    if not has_shape.any():
        return []
    if lacking := _named(compress(layer.rows, ~has_shape)):
        warn(f"{path}: these features have no {_noun(kinds)}, and were left out: {lacking}.")
    stated = _projection_of(layer, path, body)
    found = (_checked(kind, shapes, layer, stated, path, body) for kind, shapes in by_kind.items())
    return [each for each in found if each.rows]


def _noun(kinds: Sequence[str]) -> str:
    return kinds[0].lower().removesuffix("string") if len(kinds) == 1 else "shape"


def _checked(
    kind: str,
    shapes: Geometries,
    layer: VectorLayer,
    stated: MapProjection | None,
    path: Path | str,
    body: Body,
) -> _Shapes:
    """The rows that have one of `shapes`, once all those are known to be on the map."""
    has_shape = ~shapely.is_missing(shapes)
    rows, shapes = list(compress(layer.rows, has_shape)), shapes[has_shape]
    projection = stated or map_projection(body.code())
    coords, owners = shapely.get_coordinates(shapes, return_index=True)
    if not (on_map := _is_on_map(coords, projection)).all():
        at = int(np.argmin(on_map))
        where = f"{_named([rows[owners[at]]])} has a vertex at {coords[at, 0]:g}, {coords[at, 1]:g}"
        if stated is None:
            cause = f"has no CRS, and is not in degrees: {where}"
            raise InputError(path, cause, f"Assign it the CRS it was drawn in, or {body.code()}")
        raise InputError(path, f"{where}, which is off the map", "Move it, or check the CRS")
    return _Shapes(kind, layer.name, rows, shapes, projection, layer.driver)


def _is_on_map(coords: Floats, projection: MapProjection) -> Bools:
    x, y = coords.T
    if projection.period is None:
        return np.isfinite(projection.to_lonlat(x, y)[1])
    on_map = np.abs(projection.longitudes(x) - projection.central_meridian) <= _FARTHEST_LONGITUDE
    return np.asarray(on_map & np.isfinite(projection.latitudes(y)))


def _name(source: VectorSource) -> Path | str:
    return source if isinstance(source, Path) else str(source)


def _layer_in_memory(given: Shapes) -> VectorLayer:
    shapes = shapely.from_wkb(np.array(given.wkb, object))
    pairs = zip(json.loads(given.rows), shapes, strict=True)
    rows = [Row(fid, "", shape, attributes) for (fid, attributes), shape in pairs]
    return VectorLayer(given.argument, _IN_MEMORY, given.crs, False, {}, rows)


def _read(named: VectorSource, body: Body, *kinds: str) -> list[_Shapes]:
    """The shapes of each layer that has some of `kinds`: "Point", "LineString" or "Polygon"."""
    if isinstance(named, Shapes):
        path, every = _name(named), [_layer_in_memory(named)]
    else:
        path, every = split_layer(named)[0], read_user_layers(named)
    found = [each for layer in every for each in _shapes_of(layer, path, body, kinds)]
    layers, plural = list(dict.fromkeys(each.layer for each in found)), f"{_noun(kinds)}s"
    if not layers:
        raise InputError(_name(named), f"has no {plural}", f"Pass a layer of {plural}")
    if len(layers) > 1:
        warn(
            f"{path}: the {plural} of all these layers were used: {listed(layers)}. For one of "
            f'them, give "{path}|layername={layers[0]}".'
        )
    return found


def read_features(source: VectorSource, body: Body) -> list[Feature]:
    """Every polygon, line and point of a vector file, each kind as its own reader gives it."""
    found = _read(source, body, "Polygon", "LineString", "Point")
    polygons, lines, points = (
        [each for each in found if each.kind == kind] for kind in ("Polygon", "LineString", "Point")
    )
    return [*_polygons(polygons, _name(source)), *_lines(lines, _name(source)), *_points(points)]


def read_lines(source: VectorSource, body: Body) -> list[Feature]:
    """Every line feature of a vector file, as a MultiLineString of short steps.

    It is not split at 180: each step goes the short way round.
    """
    return _lines(_read(source, body, "LineString"), _name(source))


def _lines(layers: Sequence[_Shapes], path: Path | str) -> list[Feature]:
    features = []
    for each in layers:
        if jumping := _named(
            r for r, s in zip(each.rows, each.shapes, strict=True) if _jumps(s, each.projection)
        ):
            warn(
                f"{path}: these lines have edges that span over 180 degrees of longitude, and were "
                f"read the short way: {jumping}. {_ADD_VERTICES}"
            )
        for row, shape in zip(each.rows, each.shapes, strict=True):
            parts = [_line_in_degrees(part, each.projection) for part in shape.geoms]
            if not np.isfinite(np.concatenate(parts)).all():
                raise InputError(path, "has lines that run off the map", "Trim them to the body")
            features.append(
                Feature(shapely.MultiLineString(parts), row.attributes, each.layer, row.fid)
            )
    return features


def _jumps(lines: BaseGeometry, projection: MapProjection) -> bool:
    coords, part = shapely.get_coordinates(shapely.get_parts(lines), return_index=True)
    steps = np.abs(np.diff(coords[:, 0]))[np.diff(part) == 0] / (projection.period or np.inf)
    return bool(((steps > 0.5) & ~np.isclose(steps, 1)).any())


def _line_in_degrees(line: BaseGeometry, projection: MapProjection) -> Floats:
    """Longitudes and latitudes along a line whose edges are straight in its own CRS."""
    x, y = shapely.get_coordinates(line).T
    # A step of one whole turn is a parallel, drawn from edge to edge.
    if projection.period and not np.isclose(np.abs(np.diff(x)), projection.period).any():
        x = np.unwrap(x, period=projection.period)
    dense = shapely.segmentize(
        shapely.LineString(np.column_stack([x, y])), projection.units_per_degree / 20
    )
    x, y = shapely.get_coordinates(dense).T
    if projection.period:
        return np.column_stack([wrap(projection.longitudes(x)), projection.latitudes(y)])
    return np.column_stack(projection.to_lonlat(x, y))


def read_points(path: VectorSource, body: Body) -> list[Feature]:
    """Every point of a vector file. A multipoint gives one feature for each of its points."""
    return _points(_read(path, body, "Point"))


def _points(layers: Sequence[_Shapes]) -> list[Feature]:
    features = []
    for each in layers:
        coords, owners = shapely.get_coordinates(each.shapes, return_index=True)
        lon, lat = each.projection.to_lonlat(*coords.T)
        features += [
            Feature(shapely.Point(place), each.rows[at].attributes, each.layer, each.rows[at].fid)
            for at, *place in zip(owners, wrap(lon), lat, strict=True)
        ]
    return features


def read_polygons(source: VectorSource, body: Body) -> list[Feature]:
    """Every polygon feature of a vector file, as a valid MultiPolygon that is split at 180."""
    return _polygons(_read(source, body, "Polygon"), _name(source))


def _polygons(layers: Sequence[_Shapes], path: Path | str) -> list[Feature]:
    features = []
    for each in layers:
        areas, readings = _in_degrees(each, path)
        for way, indices in readings.items():
            warn(
                f"{path}: these polygons have edges that span over 180 degrees of longitude, and "
                f"were read {way.value}: {_named(each.rows[at] for at in indices)}. {_ADD_VERTICES}"
            )
        features += [
            Feature(area, row.attributes, each.layer, row.fid)
            for area, row in zip(areas, each.rows, strict=True)
        ]
    empty = [feature for feature in features if feature.shape.is_empty]
    if features and len(empty) == len(features):
        raise InputError(path, "its polygons enclose nothing", "Check them in QGIS")
    if empty:
        warn(f"{path}: these polygons enclose nothing: {_named(empty)}.")
    return features


def _in_degrees(layer: _Shapes, path: Path | str) -> tuple[Geometries, dict[Reading, list[int]]]:
    """Carry polygons, whose edges are straight in their own CRS, to degrees."""
    shapes, projection = layer.shapes, layer.projection

    def dense(shapes: Geometries, units_per_degree: float) -> Geometries:
        step = np.maximum(units_per_degree / 20, shapely.length(shapes) / 1e5)
        return np.asarray(shapely.segmentize(shapes, step))

    if projection.period is not None:
        per_degree = projection.units_per_degree

        def unrolled(xy: Any) -> Any:
            return np.column_stack([projection.longitudes(xy[:, 0]), xy[:, 1] / per_degree])

        def with_latitudes(xy: Any) -> Any:
            return np.column_stack([xy[:, 0], projection.latitudes(xy[:, 1] * per_degree)])

        def to_degrees(shapes: Geometries) -> Geometries:
            shapes = shapes if projection.is_geographic else dense(shapes, 1)
            return np.asarray(shapely.transform(shapes, with_latitudes))

        # GDAL tells a shapefile's holes from its shells on the flat map, where a jump misleads it.
        knows_holes = layer.driver != "ESRI Shapefile"
        return ground_of(shapely.transform(shapes, unrolled), to_degrees, knows_holes=knows_holes)
    shapes = shapely.make_valid(shapes, method="structure")
    outlines = dense(shapes, projection.units_per_degree)
    if not _is_on_map(shapely.get_coordinates(outlines), projection).all():
        raise InputError(path, "has polygons that run off the map", "Trim them to the body")
    areas = np.array([mapped_area(each, projection.to_lonlat) for each in outlines], object)
    if projection.is_polar:
        return areas, {}

    def from_centre(xy: Floats) -> Floats:
        return wrap(projection.to_lonlat(*xy.T)[0] - projection.central_meridian)

    # On a world map such as the sinusoidal, a polygon across the seam jumps as well.
    is_wide = has_long_edge(shapes, from_centre) & ~has_long_edge(outlines, from_centre)
    return areas, {Reading.AS_DRAWN: np.flatnonzero(is_wide).tolist()} if is_wide.any() else {}


def read_clip(source: VectorSource, body: Body) -> Region:
    """The ground inside all the polygons. A file is read only once while it is unchanged."""
    states = []
    for file in files_read(source):
        with reading(file):
            facts = file.stat()
        states.append((file.absolute(), facts.st_ino, facts.st_size, facts.st_mtime_ns))
    region, warnings = _read_clip(source, body, *states)
    for message in warnings:
        warn(message)
    return region


@lru_cache(maxsize=2)
def _read_clip(
    source: VectorSource, body: Body, *file_state: object
) -> tuple[Region, Sequence[str]]:
    """`file_state` only keeps the cache from outliving a change."""
    warnings: list[str] = []
    with warnings_to(warnings.append):
        features = read_polygons(source, body)
    return Region(union_of([feature.shape for feature in features])), warnings
