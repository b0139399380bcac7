"""Reads one field of burst and height tables as measurements to be gridded."""

from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bidr_geo.array_types import Bools, Floats
from bidr_geo.errors import InputError
from bidr_geo.geometry.beam_footprints import quarter_arcs
from bidr_geo.geometry.sphere import vectors
from bidr_geo.gridding.fields import GridField
from bidr_geo.gridding.scratch_store import Measurements
from bidr_geo.options import VectorOptions
from bidr_geo.products.bursts.fields import FIELDS, attributes
from bidr_geo.products.bursts.quality import Science, warn_of_hidden_values
from bidr_geo.products.bursts.reader import BurstReader
from bidr_geo.products.bursts.records import Bursts, Side, bursts_of
from bidr_geo.products.reader import ProductReader
from bidr_geo.raster.bands import power_of
from bidr_geo.results import Advance
from bidr_geo.vector.burst_layers import Altimetry, unchosen_bursts
from bidr_geo.vector.layer_writer import Columns, LayerWriter, MemorySink, write_layers

IncidenceRange = tuple[float, float]

_POINT_LAYERS = ("altimeter_points", "sartopo_points")
_REPEATED = "already taken from another table"


def _numbers(values: NDArray[Any]) -> Floats:
    return np.asarray(np.ma.filled(values.astype(float), np.nan))


def _summary_keys(time: NDArray[np.datetime64], sab_counter: NDArray[Any]) -> NDArray[np.int64]:
    """Numbers that match a row of an altimeter summary to its burst, whose id the row lacks.

    The counter starts again in each data take. The day survives a spreadsheet, unlike the seconds.
    """
    days = time.astype("datetime64[D]").astype(np.int64)
    return np.asarray((days << 32) + np.ma.filled(sab_counter, 0))


class _TakenBursts:
    """The bursts that earlier tables gave, by their ids and by their keys in a summary."""

    def __init__(self) -> None:
        self.ids, self.summary_keys = np.empty(0, np.int64), np.empty(0, np.int64)

    def add(self, ids: list[NDArray[Any]], summary_keys: list[NDArray[Any]]) -> None:
        self.ids = np.sort(np.concatenate([self.ids, *ids]))
        self.summary_keys = np.sort(np.concatenate([self.summary_keys, *summary_keys]))

    def holds(self, bursts: Bursts) -> Bools:
        is_taken = _among(bursts.records["BURST_ID"], self.ids)
        if len(self.summary_keys):
            keys = _summary_keys(bursts.time, bursts.records["SAB_COUNTER"])
            is_taken |= _among(keys, self.summary_keys)
        return is_taken


def _among(values: NDArray[Any], ordered: NDArray[Any]) -> Bools:
    """As np.isin, which would sort `ordered` again for every chunk."""
    return np.searchsorted(ordered, values, "right") > np.searchsorted(ordered, values, "left")


class DataTakeReader:
    """Reads the tables of one data take, so that a burst which is in several counts once.

    The first table that has a usable value for a burst supplies it.

    Attributes:
        left_out: The number of rows that gave no measurement, by reason.
    """

    def __init__(
        self, field: GridField, options: VectorOptions, incidence: IncidenceRange | None
    ) -> None:
        self._field, self._options, self._incidence = field, options, incidence
        self._taken = _TakenBursts()
        self.left_out: Counter[str] = Counter()

    def read(self, table: ProductReader, advance: Advance) -> Iterator[Measurements]:
        """A table's measurements, in batches. One that fails part-way takes no burst."""
        sink = MemorySink()
        writer = LayerWriter(sink, None, only=_POINT_LAYERS)
        ids: list[NDArray[Any]] = []
        summary_keys: list[NDArray[Any]] = []
        if not isinstance(table, BurstReader):
            write_layers(writer, table, self._options)
        elif self._field.falls_at_points:
            self._write_altimetry(writer, table, advance)
        else:
            for bursts, chosen in self._chosen_bursts(writer, table, advance):
                for side, rows in self._sides(bursts, chosen):
                    measurements, used = self._footprints(writer, bursts, side, rows)
                    ids.append(bursts.records["BURST_ID"][used])
                    yield measurements
        for layer in sink.layers().values():
            measurements, used = self._points(writer, layer.columns, table.kind)
            if table.kind == "ASUM":
                keys = _summary_keys(layer.columns["time_utc"], layer.columns["sab_counter"])
                summary_keys.append(keys[used])
            elif "burst_id" in layer.columns:
                ids.append(np.asarray(layer.columns["burst_id"][used]))
            yield measurements
        self._taken.add(ids, summary_keys)
        self.left_out += sum(writer.left_out.values(), Counter())

    def _chosen_bursts(
        self, writer: LayerWriter, table: BurstReader, advance: Advance
    ) -> Iterator[tuple[Bursts, Bools]]:
        """Each chunk of a table, and which of its bursts are chosen, sound and new."""
        hidden: Counter[Science] = Counter()
        done = 0
        for bursts in bursts_of(table):
            self._require_column(table, bursts)
            exclusions = unchosen_bursts(bursts, self._options) | {
                _REPEATED: self._taken.holds(bursts),
                # A layer keeps these, to be filtered later. A mean cannot be.
                "downlink error": bursts.has_downlink_error,
            }
            chosen = writer.filter_rows("all", len(bursts), exclusions)
            hidden += (bursts if chosen.all() else bursts[chosen]).hidden_values(
                self._field.columns
            )
            yield bursts, chosen
            done += len(bursts)
            advance(done / len(table))
        warn_of_hidden_values(table.path, hidden)

    def _require_column(self, table: BurstReader, bursts: Bursts) -> None:
        """A format file may leave out an engineering column, or give it another type."""
        name, dtype = self._field.name.upper(), bursts.records.dtype
        if self._field.name in FIELDS or self._field.falls_at_points:
            return
        if name not in (dtype.names or ()) or dtype[name].kind not in "fiu":
            raise InputError(
                table.path,
                f"its format file has no numeric column {name}",
                "Restore SBDR.FMT from the archive, or remove it to use the built-in layout",
            )

    def _sides(self, bursts: Bursts, chosen: Bools) -> list[tuple[Side, Bools]]:
        """Which footprint each chosen burst is spread over. The active one is the default."""
        if self._field.side:
            return [(self._field.side, chosen)]
        is_active = bursts.has_centroid["ACT"]
        return [("ACT", chosen & is_active), ("PASS", chosen & ~is_active)]

    def _unusable(self, values: Floats, incidence: NDArray[Any]) -> dict[str, Bools]:
        """The rows that lack a value or lie outside the range of incidence, by reason."""
        exclusions = {f"no valid {self._field.name}": ~np.isfinite(values)}
        if self._incidence is not None:
            # In the precision of the layer's field, so that a limit copied from it includes it.
            lowest, highest = np.array(self._incidence, incidence.dtype)
            exclusions["outside --incidence"] = ~((incidence >= lowest) & (incidence <= highest))
        return exclusions

    def _footprints(
        self, writer: LayerWriter, bursts: Bursts, side: Side, rows: Bools
    ) -> tuple[Measurements, Bools]:
        """The measurements among `rows` on one side's footprints, and the rows that gave them."""
        name = self._field.linear_name
        columns = attributes(bursts, side, [name, "incidence_deg"])
        values = _numbers(columns[name])
        exclusions = bursts.centroid_exclusions(side)
        exclusions["outline off the surface"] = ~bursts.has_outline[side]
        exclusions |= self._unusable(values, columns["incidence_deg"])
        exclusions = {reason: excluded & rows for reason, excluded in exclusions.items()}
        used = rows & writer.filter_rows("all", len(bursts), exclusions)
        boresights = bursts.centroid(side)[used]
        arcs = quarter_arcs(boresights, bursts.ellipse(side)[used])
        is_empty = {"outline encloses nothing": ~arcs.encloses_ground}
        keep = writer.filter_rows("all", len(boresights), is_empty)
        used[np.flatnonzero(used)] = keep
        return Measurements(boresights[keep], values[used], arcs[keep]), used

    def _write_altimetry(self, writer: LayerWriter, table: BurstReader, advance: Advance) -> None:
        names = ["burst_id", "lon_east", "lat", "incidence_deg", "surface_height", "surf_ht_std"]
        altimetry = Altimetry()
        for bursts, chosen in self._chosen_bursts(writer, table, advance):
            other_modes = {"not an altimeter burst": chosen & (bursts.mode != "altimeter")}
            is_altimeter = writer.filter_rows("all", len(bursts), other_modes)
            altimetry.add(writer, bursts[chosen & is_altimeter], names)
        altimetry.write(writer, table)

    def _points(
        self, writer: LayerWriter, columns: Columns, kind: str
    ) -> tuple[Measurements, Bools]:
        """The measurements in a layer of heights, and the rows that gave them."""
        values = _numbers(columns[self._field.name])
        if self._field.in_db:
            with np.errstate(over="ignore"):
                values = power_of(values)
        exclusions = self._unusable(values, columns["incidence_deg"])
        if kind == "ASUM":
            keys = _summary_keys(columns["time_utc"], columns["sab_counter"])
            exclusions[_REPEATED] = _among(keys, self._taken.summary_keys)
        used = writer.filter_rows("all", len(values), exclusions)
        positions = vectors(columns["lon_east"][used], columns["lat"][used])
        return Measurements(positions, values[used]), used
