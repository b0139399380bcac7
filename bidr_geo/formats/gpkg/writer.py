"""Writing a GeoPackage a batch of features at a time.

The rows go in through SQLite by whole columns, which is several times quicker than fiona's one
feature at a time, and needs no GDAL to be loaded.
"""

import sqlite3
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing, contextmanager, suppress
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np
import shapely
from numpy.typing import NDArray

from bidr_geo.formats.gpkg import edits, metadata, schema
from bidr_geo.formats.gpkg.database import quoted
from bidr_geo.formats.gpkg.rtree import SpatialIndex
from bidr_geo.formats.provenance import LayerInfo, Provenance
from bidr_geo.formats.replacing import staged_output
from bidr_geo.pds3.times import iso
from bidr_geo.projection.bodies import Body

Columns = Mapping[str, NDArray[Any]]

# By numpy's letter for the kind of a column.
_SQL_TYPES = {
    "f": "REAL",
    "i": "INTEGER",
    "u": "INTEGER",
    "b": "BOOLEAN",
    "M": "DATETIME",
    "U": "TEXT",
}
_HEADER = np.dtype([("magic", "S3"), ("flags", "u1"), ("srs", "<i4"), ("envelope", "<f8", 4)])
_LITTLE_ENDIAN_WITH_ENVELOPE = 0b11
_ROWS_AT_ONCE = 4096


def _sql_values(values: NDArray[Any]) -> list[Any]:
    """A column as SQLite takes it. SQLite stores NaN as NULL by itself."""
    if values.dtype.kind == "M":
        texts = np.datetime_as_string(values, "ms", "UTC").tolist()
        return [None if text == "NaT" else text for text in texts]
    if values.dtype.kind == "U":
        return [text or None for text in values.tolist()]
    return list(values.tolist())


class GeoPackage:
    """A GeoPackage that is being written; `creating` makes one.

    A layer exists from its first feature on, and `layers` describes those written so far.
    """

    def __init__(self, database: sqlite3.Connection, body: Body | None) -> None:
        self._database, self.body = database, body
        self._srs_ids: dict[str, int] = {}
        self._indexes: dict[str, SpatialIndex] = {}
        self.layers: dict[str, LayerInfo] = {}
        # No journal: until it is renamed, the file is worthless after a crash anyway.
        database.executescript("PRAGMA journal_mode = OFF; PRAGMA synchronous = OFF")
        schema.create_tables(database)

    def _define(
        self, layer: str, geometry: str | None, columns: Columns, body: Body | None
    ) -> None:
        fields = {name: _SQL_TYPES[values.dtype.kind] for name, values in columns.items()}
        self._srs_ids[layer] = schema.srs_id_of(self._database, body if geometry else None)
        schema.create_layer(self._database, layer, geometry, fields, self._srs_ids[layer])
        if geometry:
            self._indexes[layer] = SpatialIndex(self._database, schema.index_name(layer))
        self.layers[layer] = {"geometry": geometry, "features": 0}

    def add(
        self,
        layer: str,
        geometry: str | None,
        shapes: NDArray[Any] | None,
        columns: Columns,
        *,
        body: Body | None = None,
        keep_empty: bool = False,
    ) -> None:
        """Append features to a layer.

        `geometry` is fiona's name for their type, such as "3D Point", or None for a plain table.
        `body` gives the layer another body's CRS than the file's. `keep_empty` makes the layer
        even if there is no feature.
        """
        count = len(next(iter(columns.values())))
        if (count or keep_empty) and layer not in self.layers:
            self._define(layer, geometry, columns, body or self.body)
        for start in range(0, count, _ROWS_AT_ONCE):
            part, info = slice(start, start + _ROWS_AT_ONCE), self.layers[layer]
            fields = {name: _sql_values(values[part]) for name, values in columns.items()}
            fids = np.arange(min(_ROWS_AT_ONCE, count - start)) + info["features"] + 1
            if shapes is not None:
                fields["geom"] = self._indexed_blobs(layer, shapes[part], fids)
            self._database.executemany(
                f"INSERT INTO {quoted(layer)} ({', '.join(map(quoted, fields))}) "
                f"VALUES ({', '.join('?' * len(fields))})",
                zip(*fields.values(), strict=True),
            )
            info["features"] += len(fids)

    def _indexed_blobs(
        self, layer: str, shapes: NDArray[Any], fids: NDArray[Any]
    ) -> list[bytes | None]:
        """Encode shapes as the standard stores them, and add them to the index and the bounds."""
        info, boxes = self.layers[layer], shapely.bounds(shapes)
        placed = ~np.isnan(boxes[:, 0])
        headers = np.empty(len(shapes), _HEADER)
        headers["magic"], headers["flags"] = b"GP", _LITTLE_ENDIAN_WITH_ENVELOPE
        headers["srs"], headers["envelope"] = self._srs_ids[layer], boxes[:, [0, 2, 1, 3]]
        if placed.any():
            self._indexes[layer].add(fids[placed], headers["envelope"][placed])
            every = np.vstack([boxes[placed], info.get("bounds", boxes[placed])])
            info["bounds"] = [
                *every[:, :2].min(axis=0).tolist(),
                *every[:, 2:].max(axis=0).tolist(),
            ]
        wkbs = shapely.to_wkb(shapes, byte_order=1, flavor="iso")
        wkbs[~placed] = None
        heads = headers.view(f"V{_HEADER.itemsize}").tolist()
        return [wkb and head + wkb for head, wkb in zip(heads, wkbs, strict=True)]

    def set_height_range(self, layer: str, low: float, high: float) -> None:
        """Record the range of a layer's heights, by which it is styled, if the layer exists."""
        if layer in self.layers:
            self.layers[layer]["heights"] = [low, high]

    def finish(
        self, provenance: Provenance, style_of: Callable[[str, LayerInfo], str]
    ) -> Provenance:
        """Store the indexes, the provenance, and the QML that `style_of` gives each layer."""
        now = datetime.now(UTC).replace(tzinfo=None)
        provenance = replace(provenance, layers=self.layers, written=iso(now) or "")
        database = self._database
        for layer, info in self.layers.items():
            database.execute(
                "UPDATE gpkg_contents SET min_x = ?, min_y = ?, max_x = ?, max_y = ? "
                "WHERE table_name = ?",
                [*info.get("bounds", [None] * 4), layer],
            )
            database.execute(
                "INSERT INTO gpkg_ogr_contents VALUES (?, ?)", [layer, info["features"]]
            )
            if info["geometry"]:
                self._indexes[layer].finish()
                database.execute(
                    "INSERT INTO layer_styles (f_table_catalog, f_table_schema, f_table_name, "
                    "f_geometry_column, styleName, styleQML, useAsDefault, update_time) "
                    "VALUES ('', '', ?, 'geom', ?, ?, 1, ?)",
                    [layer, layer, style_of(layer, info), provenance.written],
                )
            schema.create_triggers(database, layer, bool(info["geometry"]))
        metadata.write_provenance(database, provenance)
        edits.store_checksum(database)
        database.commit()
        return provenance


class NothingToWrite(Exception):
    """Raised inside `creating` to leave no file."""


@contextmanager
def creating(path: Path, body: Body | None) -> Iterator[GeoPackage]:
    """Write a GeoPackage on `body`. It gets its name when the block, which calls `finish`, ends."""
    with suppress(NothingToWrite), staged_output(path) as partial:
        # SQLite would not say why a file cannot be made.
        partial.touch()
        try:
            with closing(sqlite3.connect(partial)) as database:
                yield GeoPackage(database, body)
        except sqlite3.Error as error:
            raise OSError(str(error)) from error
