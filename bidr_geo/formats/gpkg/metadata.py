"""Our provenance in a GeoPackage, kept where GDAL and QGIS show a file's metadata."""

import sqlite3
from pathlib import Path
from xml.etree import ElementTree

from bidr_geo.errors import printable
from bidr_geo.formats.gpkg.database import is_cut_short, read_only
from bidr_geo.formats.provenance import Provenance

_GDAL, _DOMAIN = "http://gdal.org", "BIDR_GEO"
_EXTENSION = "http://www.geopackage.org/spec120/#extension_metadata"
_TABLES = """
CREATE TABLE IF NOT EXISTS gpkg_extensions (
  table_name TEXT, column_name TEXT, extension_name TEXT NOT NULL, definition TEXT NOT NULL,
  scope TEXT NOT NULL, CONSTRAINT ge_tce UNIQUE (table_name, column_name, extension_name));
CREATE TABLE IF NOT EXISTS gpkg_metadata (
  id INTEGER CONSTRAINT m_pk PRIMARY KEY ASC NOT NULL,
  md_scope TEXT NOT NULL DEFAULT 'dataset', md_standard_uri TEXT NOT NULL,
  mime_type TEXT NOT NULL DEFAULT 'text/xml', metadata TEXT NOT NULL DEFAULT '');
CREATE TABLE IF NOT EXISTS gpkg_metadata_reference (
  reference_scope TEXT NOT NULL, table_name TEXT, column_name TEXT, row_id_value INTEGER,
  timestamp DATETIME NOT NULL DEFAULT (strftime('%Y-%m-%dT%H:%M:%fZ','now')),
  md_file_id INTEGER NOT NULL, md_parent_id INTEGER,
  CONSTRAINT crmr_mfi_fk FOREIGN KEY (md_file_id) REFERENCES gpkg_metadata(id),
  CONSTRAINT crmr_mpi_fk FOREIGN KEY (md_parent_id) REFERENCES gpkg_metadata(id));
"""


def write_provenance(database: sqlite3.Connection, provenance: Provenance) -> None:
    """Store the provenance, both whole and as plain tags."""
    root = ElementTree.Element("GDALMultiDomainMetadata")
    for domain, items in (
        ({}, provenance.tags()),
        ({"domain": _DOMAIN}, {"RECORD": provenance.to_json()}),
    ):
        group = ElementTree.SubElement(root, "Metadata", domain)
        for key, value in items.items():
            ElementTree.SubElement(group, "MDI", key=key).text = printable(value)
    database.executescript(_TABLES)
    for table in ("gpkg_metadata", "gpkg_metadata_reference"):
        database.execute("DELETE FROM gpkg_extensions WHERE table_name = ?", [table])
        database.execute(
            "INSERT INTO gpkg_extensions VALUES (?, NULL, 'gpkg_metadata', ?, 'read-write')",
            [table, _EXTENSION],
        )
    added = database.execute(
        "INSERT INTO gpkg_metadata (md_standard_uri, metadata) VALUES (?, ?)",
        [_GDAL, ElementTree.tostring(root, "unicode")],
    )
    database.execute(
        "INSERT INTO gpkg_metadata_reference (reference_scope, md_file_id) "
        "VALUES ('geopackage', ?)",
        [added.lastrowid],
    )
    database.execute("UPDATE gpkg_contents SET last_change = ?", [provenance.written])


def read_provenance(path: Path) -> tuple[Provenance | None, bool]:
    """The provenance in a GeoPackage, if it is ours, and whether the file is whole."""
    where = f"Metadata[@domain='{_DOMAIN}']/MDI[@key='RECORD']"
    try:
        with read_only(path) as database:
            query = "SELECT metadata FROM gpkg_metadata WHERE md_standard_uri = ?"
            documents = [text for (text,) in database.execute(query, [_GDAL])]
        texts = (ElementTree.fromstring(document).findtext(where) for document in documents)
        provenance = Provenance.from_json(next(filter(None, texts), ""))
        return provenance, provenance is not None and not is_cut_short(path)
    except (OSError, sqlite3.Error, ElementTree.ParseError, TypeError):
        return None, False
