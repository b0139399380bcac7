"""Writing a GeoPackage a batch of features at a time.

fiona defines each layer, so the tables, CRS and index are GDAL's own. The rows then go in
through SQLite by whole columns, several times quicker than fiona's one feature at a time.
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

from bidr_geo.errors import WARNING_FILTERS
from bidr_geo.formats.gpkg import edits, metadata
from bidr_geo.formats.gpkg.database import quoted
from bidr_geo.formats.gpkg.rtree import SpatialIndex
from bidr_geo.formats.provenance import LayerInfo, Provenance
from bidr_geo.formats.replacing import staged_output
from bidr_geo.pds3.times import iso
from bidr_geo.projection.bodies import Body
from bidr_geo.projection.crs import anonymous_wkt

with WARNING_FILTERS:
    import fiona
    from fiona._err import CPLE_BaseError
    from fiona.errors import FionaError

Columns = Mapping[str, NDArray[Any]]

_FIELD_TYPES = {"f": "float", "i": "int", "u": "int", "b": "bool", "M": "datetime", "U": "str"}
_HEADER = np.dtype([("magic", "S3"), ("flags", "u1"), ("srs", "<i4"), ("envelope", "<f8", 4)])
_LITTLE_ENDIAN_WITH_ENVELOPE = 0b11
_ROWS_AT_ONCE = 4096
_STYLES = """
CREATE TABLE layer_styles (
  id INTEGER PRIMARY KEY AUTOINCREMENT NOT NULL, f_table_catalog TEXT(256),
  f_table_schema TEXT(256), f_table_name TEXT(256), f_geometry_column TEXT(256),
  styleName TEXT(30), styleQML TEXT, styleSLD TEXT, useAsDefault BOOLEAN, description TEXT,
  owner TEXT(30), ui TEXT(30), update_time DATETIME);
INSERT INTO gpkg_contents (table_name, data_type, identifier, srs_id)
  VALUES ('layer_styles', 'attributes', 'layer_styles', 0);
"""


def _cells(values: NDArray[Any]) -> list[Any]:
    """SQLite stores NaN as NULL by itself."""
    if values.dtype.kind == "M":
        texts = np.datetime_as_string(values, "ms", "UTC").tolist()
        return [None if text == "NaT" else text for text in texts]
    if values.dtype.kind == "U":
        return [text or None for text in values.tolist()]
    return list(values.tolist())


def _check_room(path: Path) -> None:
    """Let the system say why a file cannot grow: GDAL calls a full disk a malformed database."""
    with open(path, "ab", buffering=0) as stream:
        size = stream.tell()
        for _ in range(4):
            stream.write(bytes(1 << 16))
        stream.truncate(size)
    if not size:
        path.unlink()


class GeoPackage:
    """Use `creating`. A layer exists from its first feature on."""

    def __init__(self, path: Path, body: Body | None) -> None:
        self._path, self.body = path, body
        self._database: sqlite3.Connection | None = None
        self._triggers: list[str] = []
        self._indexes: dict[str, SpatialIndex] = {}
        self.layers: dict[str, LayerInfo] = {}

    def _connection(self) -> sqlite3.Connection:
        if self._database is None:
            self._database = database = sqlite3.connect(self._path)
            # No journal: until it is renamed, the file is worthless after a crash anyway.
            database.executescript("PRAGMA journal_mode = OFF; PRAGMA synchronous = OFF")
            # The index's triggers call functions that only GDAL has.
            triggers = database.execute(
                "SELECT name, sql FROM sqlite_master WHERE type = 'trigger'"
            )
            for name, definition in triggers.fetchall():
                database.execute(f"DROP TRIGGER {quoted(name)}")
                self._triggers.append(definition)
        return self._database

    def _hand_back(self) -> None:
        if self._database is not None:
            while self._triggers:
                self._database.execute(self._triggers.pop(0))
            self._database.commit()
            self.close()

    def close(self) -> None:
        if self._database is not None:
            self._database.close()
            self._database = None

    def _define(
        self, layer: str, geometry: str | None, columns: Columns, body: Body | None
    ) -> None:
        self._hand_back()
        _check_room(self._path)
        fields = {name: _FIELD_TYPES[values.dtype.kind] for name, values in columns.items()}
        with fiona.Env(OGR_SQLITE_JOURNAL="OFF", OGR_SQLITE_SYNCHRONOUS="OFF"):
            fiona.open(
                self._path.absolute(),
                "w",
                driver="GPKG",
                layer=layer,
                schema={"geometry": geometry or "None", "properties": fields},
                crs_wkt=anonymous_wkt(body.code()) if geometry and body else None,
                # QGIS 3.22 warns of later versions.
                VERSION="1.2",
            ).close()
        self.layers[layer] = {"geometry": geometry, "features": 0}

    def add(
        self,
        layer: str,
        geometry: str | None,
        shapes: NDArray[Any] | None,
        columns: Columns,
        *,
        body: Body | None = None,
    ) -> None:
        """Append features to a layer.

        `geometry` is fiona's name for their type, or None for a plain table. `body` gives the
        layer another body's CRS than the file's.
        """
        count = len(next(iter(columns.values())))
        if count and layer not in self.layers:
            self._define(layer, geometry, columns, body or self.body)
        for start in range(0, count, _ROWS_AT_ONCE):
            part = slice(start, start + _ROWS_AT_ONCE)
            facts = self.layers[layer]
            cells = {name: _cells(values[part]) for name, values in columns.items()}
            fids = np.arange(min(_ROWS_AT_ONCE, count - start)) + facts["features"] + 1
            if shapes is not None:
                cells["geom"] = self._indexed_blobs(layer, shapes[part], fids)
            self._connection().executemany(
                f"INSERT INTO {quoted(layer)} ({', '.join(map(quoted, cells))}) "
                f"VALUES ({', '.join('?' * len(cells))})",
                zip(*cells.values(), strict=True),
            )
            facts["features"] += len(fids)

    def _indexed_blobs(
        self, layer: str, shapes: NDArray[Any], fids: NDArray[Any]
    ) -> list[bytes | None]:
        database, facts = self._connection(), self.layers[layer]
        query = "SELECT srs_id FROM gpkg_geometry_columns WHERE table_name = ?"
        boxes = shapely.bounds(shapes)
        placed = ~np.isnan(boxes[:, 0])
        headers = np.empty(len(shapes), _HEADER)
        headers["magic"], headers["flags"] = b"GP", _LITTLE_ENDIAN_WITH_ENVELOPE
        headers["srs"] = database.execute(query, [layer]).fetchone()[0]
        headers["envelope"] = boxes[:, [0, 2, 1, 3]]
        if placed.any():
            if layer not in self._indexes:
                self._indexes[layer] = SpatialIndex(database, f"rtree_{layer}_geom")
            self._indexes[layer].add(database, fids[placed], headers["envelope"][placed])
            every = np.vstack([boxes[placed], facts.get("bounds", boxes[placed])])
            facts["bounds"] = [
                *every[:, :2].min(axis=0).tolist(),
                *every[:, 2:].max(axis=0).tolist(),
            ]
        bodies = shapely.to_wkb(shapes, byte_order=1, flavor="iso")
        bodies[~placed] = None
        heads = headers.view(f"V{_HEADER.itemsize}").tolist()
        return [body and head + body for head, body in zip(heads, bodies, strict=True)]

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
        database = self._connection()
        for index in self._indexes.values():
            index.finish(database)
        database.executescript(_STYLES)
        for layer, facts in self.layers.items():
            database.execute(
                "UPDATE gpkg_contents SET min_x = ?, min_y = ?, max_x = ?, max_y = ? "
                "WHERE table_name = ?",
                [*facts.get("bounds", [None] * 4), layer],
            )
            database.execute(
                "UPDATE gpkg_ogr_contents SET feature_count = ? WHERE table_name = ?",
                [facts["features"], layer],
            )
            if facts["geometry"]:
                database.execute(
                    "INSERT INTO layer_styles (f_table_catalog, f_table_schema, f_table_name, "
                    "f_geometry_column, styleName, styleQML, useAsDefault, update_time) "
                    "VALUES ('', '', ?, 'geom', ?, ?, 1, ?)",
                    [layer, layer, style_of(layer, facts), provenance.written],
                )
        metadata.write_provenance(database, provenance)
        edits.store_checksum(database)
        self._hand_back()
        return provenance


class NothingToWrite(Exception):
    """Raised inside `creating` to leave no file."""


@contextmanager
def creating(path: Path, body: Body | None) -> Iterator[GeoPackage]:
    """The file gets its name when the block ends, which must have called `finish`."""
    with suppress(NothingToWrite), staged_output(path) as partial:
        try:
            with closing(GeoPackage(partial, body)) as geopackage:
                yield geopackage
        except (sqlite3.Error, FionaError, CPLE_BaseError) as error:
            _check_room(partial)
            raise OSError(str(error).splitlines()[0].rpartition("failed: ")[2]) from error
