"""The rows of a search as a CSV, or their outlines as a GeoPackage."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bidr_geo import atomic
from bidr_geo.archive.results import Segment
from bidr_geo.formats.csv_text import csv_text
from bidr_geo.formats.gpkg.writer import creating
from bidr_geo.formats.provenance import Provenance
from bidr_geo.projection.bodies import BODIES, TITAN
from bidr_geo.vector import styles

_COLUMN_TYPES = {
    "flyby": str,
    "segment": int,
    "data_take": int,
    "version": int,
    "target": str,
    "date": str,
    "start": str,
    "stop": str,
    "coverage": float,
    "look_direction": str,
    "kinds": str,
    "ppd": str,
    "size_bytes": int,
    "outline_from": str,
    "simulated": bool,
}


def _cell(segment: Segment, name: str) -> Any:
    value = getattr(segment, name)
    return " ".join(map(str, value)) if isinstance(value, list) else value


def _columns(segments: Sequence[Segment]) -> dict[str, NDArray[Any]]:
    columns: dict[str, NDArray[Any]] = {}
    for name, kind in _COLUMN_TYPES.items():
        cells = [_cell(segment, name) for segment in segments]
        columns[name] = np.array([cell or "" for cell in cells] if kind is str else cells, kind)
    return columns


def write_segments(path: Path, segments: Sequence[Segment]) -> None:
    """Write one row a segment, as the name's suffix says. Each body gets a layer of its own."""
    if path.suffix.lower() == ".csv":
        rows = ([_cell(segment, name) for name in _COLUMN_TYPES] for segment in segments)
        atomic.write_bytes(path, csv_text(list(_COLUMN_TYPES), rows).encode())
        return
    by_body = {} if segments else {TITAN: list[Segment]()}
    for segment in segments:
        by_body.setdefault(BODIES.get(segment.target or "", TITAN), []).append(segment)
    first = next(iter(by_body))
    with creating(path, first) as geopackage:
        for body, of_body in by_body.items():
            layer = "segments" if body in (first, TITAN) else f"segments_{body.name.lower()}"
            outlines = np.array([segment.outline for segment in of_body], object)
            geopackage.add(layer, "MultiPolygon", outlines, _columns(of_body), body=body)
        simulated = any(segment.simulated for segment in segments)
        geopackage.finish(
            Provenance(product_id=path.stem, kind="SEARCH", target=first.name, simulated=simulated),
            styles.qml,
        )
