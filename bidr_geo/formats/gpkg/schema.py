"""The tables and triggers of GeoPackage 1.2, the latest version that QGIS 3.22 opens quietly."""

import sqlite3
from collections.abc import Mapping

from pyproj import CRS

from bidr_geo.formats.gpkg.database import quoted
from bidr_geo.projection.bodies import Body
from bidr_geo.projection.crs import anonymous_wkt

_UNDEFINED_SRS, _FIRST_OWN_SRS = 0, 100_000
_EXTENSIONS = "http://www.geopackage.org/spec120/#extension_"
_TABLES = f"""
PRAGMA application_id = {int.from_bytes(b"GPKG")};
PRAGMA user_version = 10200;
CREATE TABLE gpkg_spatial_ref_sys (
  srs_name TEXT NOT NULL, srs_id INTEGER NOT NULL PRIMARY KEY, organization TEXT NOT NULL,
  organization_coordsys_id INTEGER NOT NULL, definition TEXT NOT NULL, description TEXT);
INSERT INTO gpkg_spatial_ref_sys VALUES
  ('Undefined Cartesian SRS', -1, 'NONE', -1, 'undefined', NULL),
  ('Undefined geographic SRS', 0, 'NONE', 0, 'undefined', NULL);
CREATE TABLE gpkg_contents (
  table_name TEXT NOT NULL PRIMARY KEY, data_type TEXT NOT NULL, identifier TEXT UNIQUE,
  description TEXT DEFAULT '',
  last_change DATETIME NOT NULL DEFAULT (strftime('%Y-%m-%dT%H:%M:%fZ','now')),
  min_x DOUBLE, min_y DOUBLE, max_x DOUBLE, max_y DOUBLE,
  srs_id INTEGER REFERENCES gpkg_spatial_ref_sys (srs_id));
CREATE TABLE gpkg_geometry_columns (
  table_name TEXT NOT NULL UNIQUE REFERENCES gpkg_contents (table_name),
  column_name TEXT NOT NULL, geometry_type_name TEXT NOT NULL,
  srs_id INTEGER NOT NULL REFERENCES gpkg_spatial_ref_sys (srs_id),
  z TINYINT NOT NULL, m TINYINT NOT NULL, PRIMARY KEY (table_name, column_name));
CREATE TABLE gpkg_extensions (
  table_name TEXT, column_name TEXT, extension_name TEXT NOT NULL, definition TEXT NOT NULL,
  scope TEXT NOT NULL, CONSTRAINT ge_tce UNIQUE (table_name, column_name, extension_name));
CREATE TABLE gpkg_metadata (
  id INTEGER CONSTRAINT m_pk PRIMARY KEY ASC NOT NULL,
  md_scope TEXT NOT NULL DEFAULT 'dataset', md_standard_uri TEXT NOT NULL,
  mime_type TEXT NOT NULL DEFAULT 'text/xml', metadata TEXT NOT NULL DEFAULT '');
CREATE TABLE gpkg_metadata_reference (
  reference_scope TEXT NOT NULL, table_name TEXT, column_name TEXT, row_id_value INTEGER,
  timestamp DATETIME NOT NULL DEFAULT (strftime('%Y-%m-%dT%H:%M:%fZ','now')),
  md_file_id INTEGER NOT NULL REFERENCES gpkg_metadata (id),
  md_parent_id INTEGER REFERENCES gpkg_metadata (id));
INSERT INTO gpkg_extensions VALUES
  ('gpkg_metadata', NULL, 'gpkg_metadata', '{_EXTENSIONS}metadata', 'read-write'),
  ('gpkg_metadata_reference', NULL, 'gpkg_metadata', '{_EXTENSIONS}metadata', 'read-write');

-- GDAL's count of each layer's features.
CREATE TABLE gpkg_ogr_contents (
  table_name TEXT NOT NULL PRIMARY KEY, feature_count INTEGER DEFAULT NULL);

-- QGIS's styles.
CREATE TABLE layer_styles (
  id INTEGER PRIMARY KEY AUTOINCREMENT NOT NULL, f_table_catalog TEXT(256),
  f_table_schema TEXT(256), f_table_name TEXT(256), f_geometry_column TEXT(256),
  styleName TEXT(30), styleQML TEXT, styleSLD TEXT, useAsDefault BOOLEAN, description TEXT,
  owner TEXT(30), ui TEXT(30), update_time DATETIME);
"""
_ADD_SRS = "INSERT INTO gpkg_spatial_ref_sys VALUES (?, ?, ?, ?, ?, NULL)"

# The triggers by which the standard keeps an R-tree current: name, event, condition and action.
_HAS_SHAPE = "(NEW.geom NOTNULL AND NOT ST_IsEmpty(NEW.geom))"
_HAS_NO_SHAPE = "(NEW.geom ISNULL OR ST_IsEmpty(NEW.geom))"
_ADD_BOX = (
    "INSERT OR REPLACE INTO {index} VALUES "
    "(NEW.fid, ST_MinX(NEW.geom), ST_MaxX(NEW.geom), ST_MinY(NEW.geom), ST_MaxY(NEW.geom))"
)
_DROP_BOX = "DELETE FROM {index} WHERE id = OLD.fid"
_DROP_BOXES = "DELETE FROM {index} WHERE id IN (OLD.fid, NEW.fid)"
_INDEX_TRIGGERS = (
    ("insert", "INSERT", _HAS_SHAPE, _ADD_BOX),
    ("update1", "UPDATE OF geom", f"OLD.fid = NEW.fid AND {_HAS_SHAPE}", _ADD_BOX),
    ("update2", "UPDATE OF geom", f"OLD.fid = NEW.fid AND {_HAS_NO_SHAPE}", _DROP_BOX),
    ("update3", "UPDATE", f"OLD.fid != NEW.fid AND {_HAS_SHAPE}", f"{_DROP_BOX}; {_ADD_BOX}"),
    ("update4", "UPDATE", f"OLD.fid != NEW.fid AND {_HAS_NO_SHAPE}", _DROP_BOXES),
    ("delete", "DELETE", "OLD.geom NOTNULL", _DROP_BOX),
)


def index_name(layer: str) -> str:
    """The name of a layer's R-tree table."""
    return f"rtree_{layer}_geom"


def _wkt1(crs: CRS) -> str:
    return crs.to_wkt("WKT1_GDAL", output_axis_rule=True)


def _register(database: sqlite3.Connection, table: str, data_type: str, srs_id: int) -> None:
    insert = "INSERT INTO gpkg_contents (table_name, identifier, data_type, srs_id)"
    database.execute(f"{insert} VALUES (?, ?, ?, ?)", [table, table, data_type, srs_id])


def create_tables(database: sqlite3.Connection) -> None:
    """Make an empty database a GeoPackage with no layers."""
    database.executescript(_TABLES)
    # The standard demands this row, although nothing here is on Earth.
    database.execute(_ADD_SRS, ["WGS 84 geodetic", 4326, "EPSG", 4326, _wkt1(CRS.from_epsg(4326))])
    _register(database, "layer_styles", "attributes", _UNDEFINED_SRS)


def srs_id_of(database: sqlite3.Connection, body: Body | None) -> int:
    """The file's number for a body's CRS in degrees, which is added if it is new."""
    if body is None:
        return _UNDEFINED_SRS
    crs = CRS(anonymous_wkt(body.code()))
    known: dict[str, int] = dict(
        database.execute("SELECT srs_name, srs_id FROM gpkg_spatial_ref_sys")
    )
    if crs.name not in known:
        known[crs.name] = srs_id = max(max(known.values()) + 1, _FIRST_OWN_SRS)
        database.execute(_ADD_SRS, [crs.name, srs_id, "NONE", srs_id, _wkt1(crs)])
    return known[crs.name]


def create_layer(
    database: sqlite3.Connection,
    layer: str,
    geometry: str | None,
    fields: Mapping[str, str],
    srs_id: int,
) -> None:
    """Add an empty layer, given a type such as "3D Point" and the SQL type of each field."""
    shape_type = (geometry or "").removeprefix("3D ").upper()
    types = [("fid", "INTEGER PRIMARY KEY AUTOINCREMENT NOT NULL")]
    types += [*([("geom", shape_type)] if geometry else []), *fields.items()]
    columns = ", ".join(f"{quoted(name)} {sql_type}" for name, sql_type in types)
    database.execute(f"CREATE TABLE {quoted(layer)} ({columns})")
    _register(database, layer, "features" if geometry else "attributes", srs_id)
    if geometry:
        database.execute(
            "INSERT INTO gpkg_geometry_columns VALUES (?, 'geom', ?, ?, ?, 0)",
            [layer, shape_type, srs_id, geometry.startswith("3D ")],
        )
        database.execute(
            "INSERT INTO gpkg_extensions VALUES (?, 'geom', 'gpkg_rtree_index', ?, 'write-only')",
            [layer, f"{_EXTENSIONS}rtree"],
        )
        index = quoted(index_name(layer))
        database.execute(f"CREATE VIRTUAL TABLE {index} USING rtree(id, minx, maxx, miny, maxy)")


def create_triggers(database: sqlite3.Connection, layer: str, has_geometry: bool) -> None:
    """Keep a filled layer's count and index current when it is edited.

    The index's triggers call functions that only GIS software has, so they must come last.
    """
    table, text = quoted(layer), "'" + layer.replace("'", "''") + "'"
    for event, sign in (("insert", "+"), ("delete", "-")):
        database.execute(
            f"CREATE TRIGGER {quoted(f'trigger_{event}_feature_count_{layer}')} "
            f"AFTER {event.upper()} ON {table} BEGIN UPDATE gpkg_ogr_contents "
            f"SET feature_count = feature_count {sign} 1 WHERE table_name = {text}; END"
        )
    for name, event, condition, action in _INDEX_TRIGGERS if has_geometry else ():
        database.execute(
            f"CREATE TRIGGER {quoted(f'{index_name(layer)}_{name}')} AFTER {event} ON {table} "
            f"WHEN {condition} BEGIN {action.format(index=quoted(index_name(layer)))}; END"
        )
