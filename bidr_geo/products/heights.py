"""The two CSV products: the altimeter summary and SARTopo."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bidr_geo.errors import InputError, warn
from bidr_geo.geometry.sphere import east_of, vectors
from bidr_geo.pds3.columns import Column
from bidr_geo.pds3.delimited import name_key, split_rows
from bidr_geo.pds3.label import as_number
from bidr_geo.pds3.pointer import pointer_offset
from bidr_geo.pds3.source import Source
from bidr_geo.pds3.text_table import TextTable
from bidr_geo.products.reader import ProductReader
from bidr_geo.products.tracks import steps_km

_REAL, _WHOLE = "ASCII_REAL", "ASCII_INTEGER"


@dataclass(frozen=True)
class CsvField:
    name: str
    archived_name: str
    data_type: str = _WHOLE


FIELDS = {
    "ASUM": (
        CsvField("sab_counter", "SAB COUNTER"),
        CsvField("time_utc", "TIME", "TIME"),
        CsvField("time_from_closest_approach_s", "TIME FROM CLOSEST APPROACH", _REAL),
        CsvField("range_m", "RANGE TO ANTENNA BORESIGHT INTERCEPT WITH SURFACE", _REAL),
        CsvField("lon_west", "ACTIVE CENTROID LONGITUDE", _REAL),
        CsvField("lat", "ACTIVE CENTROID LATITUDE", _REAL),
        CsvField("threshold_radius_m", "THRESHOLD SURFACE HEIGHT"),
        CsvField("mle_radius_m", "MLE SURFACE HEIGHT"),
        CsvField("first_moment_radius_m", "FIRST MOMENT SURFACE HEIGHT"),
        CsvField("corrected_first_moment_radius_m", "CORRECTED FIRST MOMENT SURFACE HEIGHT"),
        CsvField("corrected_threshold_radius_m", "CORRECTED THRESHOLD SURFACE HEIGHT"),
        CsvField("height_span_m", "HEIGHT SPAN OF BACKSCATTER DISTRIBUTION"),
        CsvField("skewness", "SKEWNESS OF BACKSCATTER DISTRIBUTION", _REAL),
        CsvField("incidence_deg", "INCIDENCE ANGLE", _REAL),
        CsvField("sigma0_db", "SIGMA0", _REAL),
        CsvField("snr_db", "SNR", _REAL),
        CsvField("mle_fit_quality", "MLE FIT QUALITY", _REAL),
    ),
    "STDR": (
        CsvField("lon_west", "WEST LONGITUDE", _REAL),
        CsvField("lat", "LATITUDE", _REAL),
        CsvField("incidence_deg", "INCIDENCE ANGLE", _REAL),
        CsvField("cross_track_width_km", "WIDTH OF MEASUREMENT IN CROSS TRACK", _REAL),
        CsvField("along_track_width_km", "WIDTH OF MEASUREMENT IN ALONG TRACK", _REAL),
        CsvField("height_m", "HEIGHT ABOVE REFERENCE SPHERE"),
        CsvField("random_error_m", "RANDOM HEIGHT ERROR"),
        CsvField("quality_flag", "QUALITY FLAG"),
        CsvField("bidr_line", "BIDR LINE NUMBER"),
        CsvField("bidr_sample", "BIDR SAMPLE NUMBER"),
        CsvField("time_from_closest_approach_s", "TIME FROM CLOSEST APPROACH", _REAL),
        CsvField("systematic_error_m", "SYSTEMATIC HEIGHT ERROR"),
        CsvField("raw_height_m", "RAW SURFACE HEIGHT"),
        CsvField("height_above_geoid_m", "HEIGHT ABOVE GEIOD"),  # So spelled in the archive.
        CsvField("geoid_height_m", "GEOID HEIGHT"),
        CsvField("noise_floor_derivative_m", "DERIVATIVE OF HEIGHT ERROR WRT ERROR IN NOISE FLOOR"),
        CsvField("attitude_derivative_m_per_mrad", "DERIVATIVE OF HEIGHT ERROR WRT ATTITUDE ERROR"),
        CsvField("category", "CATEGORY NUMBER"),
    ),
}
_COUNTS = ("sab_counter", "quality_flag", "bidr_line", "bidr_sample", "category")


def kind_of_text(head: str, path: Path) -> str | None:
    """Which of the two a file without label or telling name is, by the shape of its rows."""
    try:
        rows = [cells for _, cells in split_rows(head.split("\n")[:-1] or [head], path)[1]]
    except InputError:
        return None
    for cells in rows[-3:]:
        filled = [cell for cell in cells if cell]
        numeric = [bool(re.fullmatch(r"[-+\u2212]?[\d.,' \xa0\u202feE+-]+", c)) for c in filled]
        if len(filled) == 18 and all(numeric):
            return "STDR"
        if (
            len(filled) == 17
            and sum(numeric) >= 16
            and re.search(r"\d[-/.:]\w+[-/.:]\d", filled[1])
        ):
            return "ASUM"
    return None


class HeightReader(ProductReader):
    """An altimeter summary or SARTopo profile."""

    def _order(self) -> list[CsvField]:
        """The archive's order, unless the label lists the same fields in another."""
        standard = list(FIELDS[self.kind])
        sheet = self.data_block.child("SPREADSHEET")
        blocks = [block for key, block in sheet.objects() if key == "FIELD"] if sheet else []
        blocks.sort(key=lambda block: as_number(block.get("FIELD_NUMBER")))
        keys = [name_key(block.optional_text("NAME") or "") for block in blocks]
        known = {name_key(field.archived_name): field for field in standard}
        return [known[key] for key in keys] if sorted(keys) == sorted(known) else standard

    def read(self) -> NDArray[np.void]:
        """A structured array with the names of the layer's fields, and NaN for blanks."""
        labelled, sheet = self.ref.labelled, self.data_block.child("SPREADSHEET")
        fields = self._order()
        attached = labelled is not None and labelled.is_attached
        table = TextTable(
            labelled.data() if labelled else Source.of_file(self.path),
            [Column(field.archived_name, field.data_type, alias=field.name) for field in fields],
            offset=pointer_offset(self.data_block, "SPREADSHEET") if attached else 0,
            rows=sheet.integer("ROWS", 0, 10**9, default=0) if sheet else None,
            near=self.start_time,
        ).read()
        columns = {field.name: table[field.archived_name] for field in fields}
        return structured({field.name: columns[field.name] for field in FIELDS[self.kind]})

    def along_track(self) -> NDArray[np.void]:
        """The rows in order along the track, with `lon_east` after the columns of `read`.

        `lon_east` is NaN where a row has no possible position. A spreadsheet may have sorted the
        rows by something other than time, which is undone.
        """
        table = _with_east_longitude(self.read())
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


def _with_east_longitude(table: NDArray[np.void]) -> NDArray[np.void]:
    is_placed = (np.abs(table["lon_west"]) <= 360) & (np.abs(table["lat"]) <= 90)
    lon_east = east_of(np.where(is_placed, table["lon_west"], np.nan))
    columns = {name: table[name] for name in table.dtype.names or ()}
    return structured(columns | {"lon_east": lon_east})


def _path_length(table: NDArray[np.void]) -> float:
    """On a sphere of radius 1."""
    return float(np.nansum(steps_km(vectors(table["lon_east"], table["lat"]), 1)))


def structured(columns: dict[str, NDArray[Any]]) -> NDArray[np.void]:
    rows = len(next(iter(columns.values())))
    table = np.empty(rows, [(name, values.dtype) for name, values in columns.items()])
    for name, values in columns.items():
        table[name] = values
    return table


def whole_numbers(values: NDArray[Any]) -> NDArray[Any]:
    """Floats with NaN as masked integers."""
    usable = np.abs(values) < 2**62
    return np.ma.array(np.rint(np.where(usable, values, 0)).astype(np.int64), mask=~usable)


def attributes_of(table: NDArray[np.void]) -> dict[str, NDArray[Any]]:
    columns: dict[str, NDArray[Any]] = {}
    for name in table.dtype.names or ():
        values: NDArray[Any] = table[name]
        if name in _COUNTS:
            values = whole_numbers(values)
        elif name.endswith("_radius_m"):
            values = np.where(values > 0, values, np.nan)
        columns[name] = values
    return columns
