"""The rows of a search as a CSV, or their outlines as a GeoPackage."""

from collections.abc import Sequence
from pathlib import Path

from bidr_geo import atomic
from bidr_geo.archive.results import Segment
from bidr_geo.archive.segment_columns import COLUMN_TYPES, cell, layers_by_body
from bidr_geo.formats.csv_text import csv_text
from bidr_geo.formats.gpkg.writer import creating
from bidr_geo.formats.provenance import Provenance
from bidr_geo.vector import styles


def write_segments(path: Path, segments: Sequence[Segment]) -> None:
    """Write one row a segment, as the name's suffix says. Each body gets a layer of its own."""
    if path.suffix.lower() == ".csv":
        rows = ([cell(segment, name) for name in COLUMN_TYPES] for segment in segments)
        atomic.write_bytes(path, csv_text(list(COLUMN_TYPES), rows).encode())
        return
    layers = layers_by_body(segments)
    first, simulated = next(iter(layers)), any(segment.simulated for segment in segments)
    with creating(path, first) as geopackage:
        for body, layer in layers.items():
            name = "segments" if body == first else f"segments_{body.name.lower()}"
            geopackage.add(
                name, layer.geometry, layer.shapes, layer.columns, body=body, keep_empty=True
            )
        geopackage.finish(
            Provenance(product_id=path.stem, kind="SEARCH", target=first.name, simulated=simulated),
            styles.qml,
        )
