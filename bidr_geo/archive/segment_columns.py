"""The rows of a search as columns, for a CSV, a GeoPackage or a GeoDataFrame."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bidr_geo.archive.results import Segment
from bidr_geo.formats.layer import Layer
from bidr_geo.projection.bodies import TITAN, Body, body_named

COLUMN_TYPES = {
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
    "resolution_km": float,
    "resolution_is_estimate": bool,
    "looks": float,
    "incidence_deg": float,
}


def cell(segment: Segment, name: str) -> Any:
    """A segment's value in a column. The items of a list are joined by spaces."""
    value = getattr(segment, name)
    return " ".join(map(str, value)) if isinstance(value, list) else value


def layers_by_body(segments: Sequence[Segment]) -> dict[Body, Layer]:
    """The segments and their outlines, Titan's first. With none, Titan has an empty layer."""
    by_body: dict[Body, list[Segment]] = {TITAN: []}
    for segment in segments:
        by_body.setdefault(body_named(segment.target) or TITAN, []).append(segment)
    return {body: _layer(rows) for body, rows in by_body.items() if rows or not segments}


def _layer(segments: Sequence[Segment]) -> Layer:
    columns: dict[str, NDArray[Any]] = {}
    for name, kind in COLUMN_TYPES.items():
        cells = [cell(segment, name) for segment in segments]
        columns[name] = np.array([text or "" for text in cells] if kind is str else cells, kind)
    return Layer("MultiPolygon", np.array([each.outline for each in segments], object), columns)
