"""Whether a GeoPackage still holds just what we wrote.

QGIS changes a file's bytes merely by opening it, and SQL changes its rows without touching
`last_change`. So the checksum covers the tables' definitions and rows, not the bytes.
"""

import marshal
import re
import sqlite3
from collections.abc import Iterator
from pathlib import Path

from bidr_geo.formats import checksum
from bidr_geo.formats.gpkg.database import quoted, read_only
from bidr_geo.formats.provenance import Provenance

# SQLite and GDAL keep these up to date by themselves, and can make them again.
_BOOKKEEPING = re.compile(
    r"sqlite_.*|rtree_.*|gpkg_ogr_contents|gpkg_extensions|gpkg_tile_matrix.*"
    r"|trigger_(insert|delete)_feature_count_.*|gpkg_metadata\w+_(insert|update)"
)
_CONTENTS = "SELECT table_name, data_type, identifier, description, srs_id FROM gpkg_contents"
_STANDARD_TABLES = (
    "gpkg_contents",
    "gpkg_geometry_columns",
    "gpkg_metadata",
    "gpkg_metadata_reference",
    "gpkg_spatial_ref_sys",
    "layer_styles",
)
# The columns that the first release gave the layers that a plain rerun replaces, by the start of
# a layer's name. A field that a user has added leaves no other trace.
_FIRST_RELEASE_COLUMNS = {
    "coverage": """
        fid geom product_id kind flyby start_utc stop_utc ppd pixel_m look_direction file simulated
    """,
    "sartopo_tracks": "fid geom track points length_km height_m height_min_m height_max_m",
    "sartopo_points": """
        fid geom height_m height_std_m track distance_km lon_west lat incidence_deg
        cross_track_width_km along_track_width_km random_error_m quality_flag bidr_line bidr_sample
        time_from_closest_approach_s systematic_error_m raw_height_m height_above_geoid_m
        geoid_height_m noise_floor_derivative_m attitude_derivative_m_per_mrad category lon_east
    """,
}
# The last version of the format that writes equal values as equal bytes.
_MARSHAL_VERSION = 2
_ROWS_AT_ONCE = 1024


def _definitions(database: sqlite3.Connection) -> list[tuple[str, str, str]]:
    """The type, name and SQL of each table, view, index and trigger that is not bookkeeping."""
    found = database.execute("SELECT type, name, sql FROM sqlite_master ORDER BY name, type")
    return [row for row in found if not _BOOKKEEPING.fullmatch(row[1])]


def _content(database: sqlite3.Connection, stored: str) -> Iterator[bytes]:
    definitions = _definitions(database)
    yield marshal.dumps(definitions, _MARSHAL_VERSION)
    for table in (name for kind, name, _ in definitions if kind == "table"):
        query = _CONTENTS if table == "gpkg_contents" else f"SELECT * FROM {quoted(table)}"
        cursor = database.execute(f"{query} ORDER BY rowid")
        while rows := cursor.fetchmany(_ROWS_AT_ONCE):
            chunk = marshal.dumps(rows, _MARSHAL_VERSION)
            is_own = table == "gpkg_metadata"
            yield chunk.replace(stored.encode(), checksum.BLANK.encode()) if is_own else chunk


def store_checksum(database: sqlite3.Connection) -> None:
    """Put the checksum of a finished file into its provenance."""
    value = checksum.of_chunks(_content(database, checksum.BLANK))
    update = "UPDATE gpkg_metadata SET metadata = replace(metadata, ?, ?)"
    database.execute(update, [checksum.BLANK, value])


def _shows_edits(database: sqlite3.Connection, provenance: Provenance) -> bool:
    """Whether a file without a checksum bears any of the traces that most edits leave."""

    def column(query: str, *values: str) -> list[object]:
        return [row[0] for row in database.execute(query, values)]

    layers = provenance.layers
    counts = {name: layer["features"] for name, layer in layers.items()}
    counts["layer_styles"] = sum(bool(layer["geometry"]) for layer in layers.values())
    counts["gpkg_metadata"] = 1
    return (
        {name for _, name, _ in _definitions(database)} != {*_STANDARD_TABLES, *layers}
        or set(column("SELECT last_change FROM gpkg_contents")) != {provenance.written}
        or any(column(f"SELECT count(*) FROM {quoted(t)}") != [n] for t, n in counts.items())
        or any(
            column("SELECT name FROM pragma_table_info(?)", name) != columns.split()
            for name in layers
            for start, columns in _FIRST_RELEASE_COLUMNS.items()
            if name.startswith(start)
        )
    )


def is_edited(path: Path, provenance: Provenance) -> bool:
    """Whether the file is known to have been changed. Without a checksum, False is no proof."""
    try:
        with read_only(path) as database:
            if not provenance.checksum:
                return _shows_edits(database, provenance)
            content = _content(database, provenance.checksum)
            return checksum.of_chunks(content) != provenance.checksum
    except sqlite3.Error:
        # Every table that we write can be read.
        return True
