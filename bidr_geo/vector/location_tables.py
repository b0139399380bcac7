"""The results of `locate` as a CSV or a GeoPackage."""

import csv
import io
from collections.abc import Sequence
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np
import shapely
from numpy.typing import NDArray

from bidr_geo import atomic
from bidr_geo.errors import printable
from bidr_geo.formats.gpkg.writer import creating
from bidr_geo.formats.provenance import Provenance
from bidr_geo.pds3.times import parse_times
from bidr_geo.projection.bodies import Body
from bidr_geo.results import Location
from bidr_geo.vector import styles

_TEXT = ("point", "product_id", "quantity", "units", "burst_mode")


def _columns(locations: Sequence[Location]) -> dict[str, list[Any]]:
    own = [each.name for each in fields(Location) if each.name != "burst"]
    columns = {name: [getattr(location, name) for location in locations] for name in own}
    for name in next((location.burst for location in locations if location.burst), {}):
        cells = [(location.burst or {}).get(name) for location in locations]
        columns[name if name.startswith("burst_") else f"burst_{name}"] = cells
    return columns


def _cell(value: object) -> object:
    if not isinstance(value, str):
        return value
    # A spreadsheet would run a cell that starts like a formula.
    return "'" * value.startswith(("=", "+", "-", "@")) + printable(value)


def csv_text(locations: Sequence[Location]) -> str:
    columns, text = _columns(locations), io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(columns)
    writer.writerows(map(_cell, row) for row in zip(*columns.values(), strict=True))
    return text.getvalue()


def _array(name: str, cells: list[Any]) -> NDArray[Any]:
    if name in _TEXT or name.endswith("_utc"):
        texts = [cell or "" for cell in cells]
        return np.array(texts) if name in _TEXT else parse_times(texts)
    if any(isinstance(cell, int) for cell in cells):
        return np.ma.array([cell or 0 for cell in cells], mask=[cell is None for cell in cells])
    return np.array(cells, float)


def write_locations(path: Path, locations: Sequence[Location], body: Body) -> None:
    if path.suffix.lower() == ".csv":
        atomic.write_bytes(path, csv_text(locations).encode())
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
