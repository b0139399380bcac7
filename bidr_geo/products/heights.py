"""Reading the two CSV products: the altimeter summary and SARTopo."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from bidr_geo.errors import warn
from bidr_geo.geometry.sphere import east_of, lonlat, rotated, vectors, west_of
from bidr_geo.pds3.delimited import name_key
from bidr_geo.pds3.label import as_number
from bidr_geo.pds3.pointer import pointer_offset
from bidr_geo.pds3.text_table import TextTable
from bidr_geo.products.height_fields import FIELDS, CsvField
from bidr_geo.products.reader import ProductReader
from bidr_geo.products.tracks import steps_km

_COUNTS = ("sab_counter", "quality_flag", "bidr_line", "bidr_sample", "category")


class HeightReader(ProductReader):
    """An altimeter summary or SARTopo profile."""

    def _order(self) -> list[CsvField]:
        """The fields in the archive's order, unless the label lists the same fields in another."""
        standard = list(FIELDS[self.kind])
        described = self.data_block.child("SPREADSHEET")
        blocks = [b for key, b in described.objects() if key == "FIELD"] if described else []
        blocks.sort(key=lambda block: as_number(block.get("FIELD_NUMBER")))
        keys = [name_key(block.optional_text("NAME") or "") for block in blocks]
        known = {name_key(field.archived_name): field for field in standard}
        return [known[key] for key in keys] if sorted(keys) == sorted(known) else standard

    def read(self) -> NDArray[np.void]:
        """A structured array with the names of the layer's fields, and NaN for blanks."""
        labelled, described = self.ref.labelled, self.data_block.child("SPREADSHEET")
        fields = self._order()
        attached = labelled is not None and labelled.is_attached
        table = TextTable(
            self.text_source(),
            [field.column for field in fields],
            offset=pointer_offset(self.data_block, "SPREADSHEET") if attached else 0,
            rows=described.integer("ROWS", 0, 10**9, default=0) if described else None,
            near=self.start_time,
        ).read()
        columns = {field.name: table[field.archived_name] for field in fields}
        return structured({field.name: columns[field.name] for field in FIELDS[self.kind]})

    def along_track(self) -> NDArray[np.void]:
        """The rows in order along the track, with `lon_east` after the columns of `read`.

        `lon_east` is NaN where a row has no possible position. A spreadsheet may have sorted the
        rows by something other than time, which is undone.
        """
        table = _placed(self.read(), self.ref.rotation)
        seconds = table["time_from_closest_approach_s"]
        if np.isnan(seconds).any() or (np.diff(seconds) >= 0).all():
            return table
        ordered = table[np.argsort(seconds, kind="stable")]
        if self.kind == "ASUM":
            return ordered
        # SARTopo may hold two profiles that share their times, and then its own order is better.
        if _path_length(ordered) < 0.9 * _path_length(table):
            warn(f"{self.path}: its rows are not in order along the track, so they were sorted.")
            return ordered
        return table


def _placed(table: NDArray[np.void], rotation: list[float] | None) -> NDArray[np.void]:
    """The table with `lon_east`, and its positions turned by its alignment if it has one."""
    is_placed = (np.abs(table["lon_west"]) <= 360) & (np.abs(table["lat"]) <= 90)
    lon_east = east_of(np.where(is_placed, table["lon_west"], np.nan))
    columns = {name: table[name] for name in table.dtype.names or ()}
    if rotation:
        lat = np.where(is_placed, table["lat"], np.nan)
        lon_east, lat = lonlat(rotated(vectors(lon_east, lat), rotation))
        columns |= {"lon_west": west_of(lon_east), "lat": lat}
    return structured(columns | {"lon_east": lon_east})


def _path_length(table: NDArray[np.void]) -> float:
    """The length of the path through the rows in turn, on a sphere of radius 1."""
    return float(np.nansum(steps_km(vectors(table["lon_east"], table["lat"]), 1)))


def structured(columns: dict[str, NDArray[Any]]) -> NDArray[np.void]:
    """Join columns of equal length into a structured array."""
    rows = len(next(iter(columns.values())))
    table = np.empty(rows, [(name, values.dtype) for name, values in columns.items()])
    for name, values in columns.items():
        table[name] = values
    return table


def whole_numbers(values: NDArray[Any]) -> NDArray[Any]:
    """Round floats to integers, masked where they are NaN."""
    usable = np.abs(values) < 2**62
    return np.ma.array(np.rint(np.where(usable, values, 0)).astype(np.int64), mask=~usable)


def attributes_of(table: NDArray[np.void]) -> dict[str, NDArray[Any]]:
    """A height table's columns as a layer has them: counts as integers, a radius of 0 as NaN."""
    columns: dict[str, NDArray[Any]] = {}
    for name in table.dtype.names or ():
        values: NDArray[Any] = table[name]
        if name in _COUNTS:
            values = whole_numbers(values)
        elif name.endswith("_radius_m"):
            values = np.where(values > 0, values, np.nan)
        columns[name] = values
    return columns
