"""A PSA geometry index as its lines, and one footprint for each observation.

A line has a start, a centre and an end, so arrays of places have the shape (lines, 3, 2), in
degrees. `owner` numbers each line's footprint.
"""

from collections.abc import Callable
from itertools import pairwise
from typing import Any

import numpy as np
import shapely
from numpy.typing import NDArray
from shapely.geometry.base import BaseGeometry

from bidr_geo.array_types import Floats, Ints
from bidr_geo.errors import WARNING_FILTERS
from bidr_geo.geometry.antimeridian import densify, polygon_from_ring, polygons_of, split_lines
from bidr_geo.geometry.sphere import angle, dot, unit, vectors, wrap
from bidr_geo.options import VectorOptions
from bidr_geo.pds3.delimited import name_key
from bidr_geo.pds3.text_table import Chunk
from bidr_geo.products.heights import whole_numbers
from bidr_geo.products.reader import target_body
from bidr_geo.projection.bodies import Body, body_named
from bidr_geo.psa_index.reader import POINTS, IndexReader
from bidr_geo.vector.layer_writer import LayerWriter, joined, rows_of

_IDENTITY = ("PRODUCT_ID", "FILE_NAME", "PATH_NAME", "DATA_SET_ID", "TARGET_NAME", "CHANGE_MODE")

# A ring must enclose less than a hemisphere, so a long footprint is drawn in pieces.
_PIECE_RADIANS = 0.5


def without_repeats(coords: Floats, part: Ints) -> tuple[Floats, Ints]:
    """The vertices without unknown ones, and without those that repeat the one before."""
    known = ~np.isnan(coords).any(axis=1)
    coords, part = coords[known], part[known]
    fresh = np.ones(len(part), bool)
    fresh[1:] = (np.abs(np.diff(coords, axis=0)) > 1e-9).any(axis=1) | (np.diff(part) != 0)
    return coords[fresh], part[fresh]


def is_along_track(places: Floats, owner: Ints, count: int) -> NDArray[np.bool_]:
    """Whether each footprint's lines follow one another, as a track's do, or lie side by side."""
    start, end = (vectors(*places[:, at].T) for at in (0, 2))
    neighbours = np.diff(owner) == 0
    direction = unit(end - start)
    advance = unit(np.diff(start + end, axis=0))
    chained = angle(end[:-1], start[1:]) <= 0.05 * angle(start, end)[:-1]
    aligned = np.abs(dot(direction[:-1], advance)) > 0.99
    votes = np.bincount(owner[1:][neighbours], (chained | aligned)[neighbours], count)
    return np.asarray(2 * votes >= np.bincount(owner[1:][neighbours], minlength=count))


def _ring(places: Floats) -> Floats:
    """The outline that runs down the lines' starts and back up their ends."""
    ring = np.vstack([places[:, 0], places[-1:, 1], places[::-1, 2], places[:1, 1], places[:1, 0]])
    return np.asarray(ring[~np.isnan(ring).any(axis=1)])


def _in_pieces(places: Floats) -> BaseGeometry:
    """The area of a footprint that is long, crosses 180 or covers a pole."""
    middles = unit(vectors(*places[:, 0].T) + vectors(*places[:, 2].T))
    piece = np.concatenate([[0], np.cumsum(angle(middles[:-1], middles[1:]))]) // _PIECE_RADIANS
    cuts = np.unique([0, *np.flatnonzero(np.diff(piece)) + 1, len(places) - 1])
    rings = (_ring(places[first : last + 1])[:-1] for first, last in pairwise(cuts))
    return polygons_of(shapely.union_all([polygon_from_ring(*ring.T) for ring in rings]))


def polygons_from_lines(places: Floats, owner: Ints, count: int) -> NDArray[Any]:
    """A MultiPolygon for each of `count` footprints; None where its lines enclose nothing."""
    areas = np.full(count, None, object)
    groups = np.split(np.arange(len(owner)), np.flatnonzero(np.diff(owner)) + 1)
    groups = [group for group in groups if len(group) > 1]
    if not groups:
        return areas
    rings = [_ring(places[group]) for group in groups]
    coords, part = densify(
        np.vstack(rings), np.repeat(np.arange(len(rings)), list(map(len, rings)))
    )
    polygons = np.asarray(shapely.polygons(shapely.linearrings(coords, indices=part)))
    with WARNING_FILTERS:
        plain = shapely.is_valid(polygons)
    plain[part[1:][(np.abs(np.diff(coords[:, 0])) > 180) & (np.diff(part) == 0)]] = False
    for group, polygon, is_plain in zip(groups, polygons, plain, strict=True):
        area = shapely.multipolygons([polygon]) if is_plain else _in_pieces(places[group])
        areas[owner[group[0]]] = None if area.is_empty else area
    return areas


def _field_names(names: list[str]) -> list[str]:
    """Field names in lower case, distinct from each other and from a GeoPackage's own."""
    taken = ["fid", "geom"]
    for name in names:
        key = name_key(name)[:60] or "column"
        while key in taken:
            key += "_"
        taken.append(key)
    return taken[2:]


def _places(chunk: Chunk, body: Body) -> Floats:
    """By row: start, centre and end, as longitude and latitude; NaN where one does not apply."""
    lon, lat = (
        np.column_stack([chunk[f"{p}_{axis}"] for p in POINTS])
        for axis in ("LONGITUDE", "LATITUDE")
    )
    known = (np.abs(lon) <= 360) & (np.abs(lat) <= 90)
    if "TARGET_NAME" in chunk:
        # A row about Phobos in the index of Mars is in the coordinates of Phobos.
        others = [
            n for n in np.unique(chunk["TARGET_NAME"]) if body_named(str(n)) not in (None, body)
        ]
        known &= ~np.isin(chunk["TARGET_NAME"], others)[:, None]
    return np.where(known[..., None], np.stack([wrap(lon), lat], axis=-1), np.nan)


def _paths_through(places: Floats, owner: Ints, count: int) -> NDArray[Any]:
    """For each of `count` owners, the path through its rows' places; None without two."""
    coords, part = without_repeats(places.reshape(-1, 2), np.repeat(owner, 3))
    long = np.bincount(part, minlength=count) > 1
    lines = np.full(count, None, object)
    if long.any():
        lines[long] = split_lines(coords[long[part]], (np.cumsum(long) - 1)[part[long[part]]])
    return lines


class _Observations:
    """Groups rows into observations, and writes each as a footprint or a track.

    The last one's rows are held back, since the next chunk may continue it.
    """

    def __init__(self, writer: LayerWriter) -> None:
        self._sheet = writer
        self._waiting: list[dict[str, NDArray[Any]]] = []
        self._heads: list[dict[str, NDArray[Any]]] = []
        self._previous: dict[str, NDArray[Any]] = {}

    def _starts(self, chunk: Chunk, count: int) -> NDArray[np.bool_]:
        """Which rows begin an observation: the product changes, or the line count starts again."""
        starts = np.zeros(count, bool)
        starts[0] = not self._previous
        for name in (name for name in (*_IDENTITY[:2], "I") if name in chunk):
            values = np.concatenate([self._previous.get(name, chunk[name][:1]), chunk[name]])
            restarts = name == "I" and values.dtype.kind == "f"
            starts |= values[1:] <= values[:-1] if restarts else values[1:] != values[:-1]
        self._previous = {name: values[-1:].copy() for name, values in chunk.items()}
        return starts

    def add(self, chunk: Chunk, places: Floats) -> None:
        starts = self._starts(chunk, len(places))
        time = chunk.get("GEOMETRY_EPOCH")
        if time is None or time.dtype.kind != "M":
            time = np.full(len(places), np.datetime64("NaT", "ms"))
        self._waiting.append({"places": places, "starts": starts, "time": time})
        self._heads.append({n.lower(): chunk[n][starts] for n in _IDENTITY if n in chunk})
        if starts.any():
            rows, heads = joined(self._waiting), joined(self._heads)
            cut = int(np.flatnonzero(rows["starts"])[-1])
            self._waiting, self._heads = [rows_of(rows, np.s_[cut:])], [rows_of(heads, np.s_[-1:])]
            if cut:
                self._write(rows_of(rows, np.s_[:cut]), rows_of(heads, np.s_[:-1]))

    def finish(self) -> None:
        if self._waiting:
            self._write(joined(self._waiting), joined(self._heads))

    def _write(self, rows: dict[str, NDArray[Any]], heads: dict[str, NDArray[Any]]) -> None:
        """Write whole observations. `heads` has the identifying columns of each."""
        places, first = rows["places"], np.flatnonzero(rows["starts"])
        owner, count = np.cumsum(rows["starts"]) - 1, len(first)
        columns = heads | {
            "lines": np.bincount(owner),
            "start_utc": np.fmin.reduceat(rows["time"], first),
            "stop_utc": np.fmax.reduceat(rows["time"], first),
        }
        areas = np.full(count, None, object)
        across = ~is_along_track(places, owner, count)[owner] & ~np.isnan(places[:, ::2]).any(
            axis=(1, 2)
        )
        if across.any():
            areas = polygons_from_lines(places[across], owner[across], count)
        is_area = ~shapely.is_missing(areas)
        lines = _paths_through(places[~is_area[owner]], owner[~is_area[owner]], count)
        exclusions = {
            "deleted product": np.asarray(heads.get("change_mode", np.full(count, "")) == "D"),
            "no extent on this body": ~is_area & shapely.is_missing(lines),
        }
        keep = self._sheet.filter_rows("index_footprints", count, exclusions)
        for layer, geometry, shapes, which in (
            ("index_footprints", "MultiPolygon", areas, keep & is_area),
            ("index_tracks", "MultiLineString", lines, keep & ~is_area),
        ):
            self._sheet.add(layer, geometry, shapes[which], rows_of(columns, which))


def write_index_layers(
    writer: LayerWriter,
    index: IndexReader,
    options: VectorOptions,
    advance: Callable[[float], None],
) -> None:
    """Write an index's lines, and one footprint or track for each observation."""
    table, body = index.table, target_body(index)
    names = _field_names([column.name for column in table.columns])
    observations, done = _Observations(writer), 0
    for chunk in table.chunks():
        places = _places(chunk, body)
        columns = {
            name: whole_numbers(chunk[c.name]) if "INTEGER" in c.data_type else chunk[c.name]
            for name, c in zip(names, table.columns, strict=True)
        }
        lines = _paths_through(places, np.arange(len(places)), len(places))
        writer.add("index_lines", "MultiLineString", lines, columns)
        observations.add(chunk, places)
        done += len(places)
        advance(min(done / (table.rows or done), 1))
    observations.finish()
