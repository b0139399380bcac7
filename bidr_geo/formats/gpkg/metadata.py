"""Our provenance in a GeoPackage, kept where GDAL and QGIS show a file's metadata."""

import sqlite3
from pathlib import Path
from xml.etree import ElementTree

from bidr_geo.errors import printable
from bidr_geo.formats.gpkg.database import is_cut_short, read_only
from bidr_geo.formats.provenance import Provenance

_GDAL, _DOMAIN = "http://gdal.org", "BIDR_GEO"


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


def provenance_in_geopackage(path: Path) -> tuple[Provenance | None, bool]:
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
