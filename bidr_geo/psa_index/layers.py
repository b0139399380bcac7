"""A PSA geometry index as its lines, and one footprint for each observation."""

from collections.abc import Callable
from typing import Any

import numpy as np
import shapely
from numpy.typing import NDArray

from bidr_geo.array_types import Floats, Ints
from bidr_geo.geometry.antimeridian import split_lines
from bidr_geo.geometry.sphere import wrap
from bidr_geo.options import VectorOptions
from bidr_geo.pds3.delimited import name_key
from bidr_geo.pds3.text_table import Chunk
from bidr_geo.products.heights import whole_numbers
from bidr_geo.products.reader import target_body
from bidr_geo.projection.bodies import Body, body_named
from bidr_geo.psa_index.footprints import is_along_track, polygons_from_lines, without_repeats
from bidr_geo.psa_index.reader import POINTS, IndexReader
from bidr_geo.vector.layer_writer import LayerWriter, joined, rows_of

_IDENTITY = ("PRODUCT_ID", "FILE_NAME", "PATH_NAME", "DATA_SET_ID", "TARGET_NAME", "CHANGE_MODE")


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
