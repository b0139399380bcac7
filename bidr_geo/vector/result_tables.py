"""The results of `locate` and `search` as a CSV or a GeoPackage."""

from collections.abc import Sequence
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np
import shapely
from numpy.typing import NDArray

from bidr_geo import atomic
from bidr_geo.alignment.reports import cells_of
from bidr_geo.archive.results import COLUMN_TYPES, Segment, cell, layers_by_body
from bidr_geo.formats.csv_text import csv_text, distinct_names
from bidr_geo.formats.gpkg.writer import creating
from bidr_geo.formats.provenance import Provenance
from bidr_geo.pds3.times import parse_times
from bidr_geo.projection.bodies import Body
from bidr_geo.results import Location
from bidr_geo.vector import styles

_TEXT = ("point", "product_id", "quantity", "units", "align", "burst_mode")


def _columns(locations: Sequence[Location]) -> dict[str, list[Any]]:
    """By name: a location's fields, then its alignment's and its burst's, then the user's own."""
    own = [f.name for f in fields(Location) if f.name not in ("burst", "attributes", "alignment")]
    columns = {name: [getattr(location, name) for location in locations] for name in own}
    if any(location.alignment for location in locations):
        moves = [cells_of(location.alignment) for location in locations]
        columns |= {name: [move[name] for move in moves] for name in moves[0]}
    for name in dict.fromkeys(name for location in locations for name in location.burst or {}):
        cells = [(location.burst or {}).get(name) for location in locations]
        columns[name if name.startswith("burst_") else f"burst_{name}"] = cells
    theirs = list(dict.fromkeys(name for location in locations for name in location.attributes))
    titles = distinct_names(theirs, [*columns, "fid", "geom"], "point_")
    for name, title in zip(theirs, titles, strict=True):
        columns[title] = [location.attributes.get(name) for location in locations]
    return columns


def locations_as_csv(locations: Sequence[Location]) -> str:
    columns = _columns(locations)
    return csv_text(list(columns), zip(*columns.values(), strict=True))


def _array(name: str, cells: list[Any]) -> NDArray[Any]:
    """A column in the type that its cells have."""
    types = {type(cell) for cell in cells if cell is not None}
    if name == "burst_time_utc":
        return parse_times([cell or "" for cell in cells])
    if name in _TEXT or not types <= {int, float, bool}:
        return np.array(["" if cell is None else str(cell) for cell in cells])
    if types and float not in types:
        return np.ma.array([cell or 0 for cell in cells], mask=[cell is None for cell in cells])
    return np.array(cells, float)


def write_locations(path: Path, locations: Sequence[Location], body: Body) -> None:
    """Write a CSV, or a GeoPackage of points, as the name's suffix says."""
    if path.suffix.lower() == ".csv":
        atomic.write_bytes(path, locations_as_csv(locations).encode())
        return
    columns = {name: _array(name, cells) for name, cells in _columns(locations).items()}
    sources = sorted({location.product_id for location in locations if location.product_id})
    with creating(path, body) as geopackage:
        geopackage.add(
            "locations",
            "Point",
            np.asarray(shapely.points(columns["lon_east"], columns["lat"])),
            columns,
        )
        geopackage.finish(
            Provenance(product_id=path.stem, kind="LOCATIONS", target=body.name, sources=sources),
            styles.qml,
        )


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
