"""The footprints and heights that a figure shows, from archive tables or our GeoPackages."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from bidr_geo.array_types import Bools
from bidr_geo.errors import InputError
from bidr_geo.figures.plot_inputs import PlotInput
from bidr_geo.formats.layer import Layer
from bidr_geo.geometry.region import Region
from bidr_geo.inputs.outputs.readers import GeoPackageReader
from bidr_geo.options import VectorOptions
from bidr_geo.products.identify import ProductRef
from bidr_geo.products.kinds import BURST_KINDS, TABLES
from bidr_geo.products.reader import open_reader
from bidr_geo.vector.layer_writer import outside_times, read_layers

# The kinds that hold nothing to draw but heights.
HEIGHT_KINDS = ("ASUM", "STDR", "ABDR")
_DRAWN_FIELDS = ("lon_east", "lat", "height_m", "track", "distance_km")


def footprint_tables(tables: Sequence[PlotInput]) -> list[PlotInput]:
    """The burst tables, without those that repeat another's bursts."""
    return _without_repeats([table for table in tables if table.kind in BURST_KINDS])


def height_tables(tables: Sequence[PlotInput]) -> list[PlotInput]:
    """The tables that can hold heights, without those that repeat another's."""
    return _without_repeats([t for t in tables if t.kind in (*HEIGHT_KINDS, *BURST_KINDS)])


def _without_repeats(tables: Sequence[PlotInput]) -> list[PlotInput]:
    """Of each data take's tables, keep the best kind, and an output rather than its source."""

    def subject(table: PlotInput) -> object:
        if table.is_named or table.id.kind is None:
            return table
        return table.id.data_take or (table.id.flyby, table.id.segment, table.id.beams)

    def merit(table: PlotInput) -> tuple[object, ...]:
        return -TABLES[table.kind].rank, table.id.edition, table.is_output

    best = {subject(table): merit(table) for table in sorted(tables, key=merit)}
    return [table for table in tables if merit(table) == best[subject(table)]]


def read_footprints(
    table: PlotInput, options: VectorOptions, region: Region | None
) -> Layer | None:
    """The active footprints; the passive ones if the chosen bursts did not transmit."""
    active = _read(table, "active_footprints", options, region)
    return active or _read(table, "passive_footprints", options, region)


def read_heights(table: PlotInput, options: VectorOptions, region: Region | None) -> Layer | None:
    """The points that have a position and a height."""
    name = "sartopo_points" if table.kind == "STDR" else "altimeter_points"
    layer = _read(table, name, options, region)
    if layer is None:
        return None
    _require_fields(table, layer, _DRAWN_FIELDS)
    known = np.isfinite([layer.columns[name] for name in ("lon_east", "lat", "height_m")])
    return subset(layer, np.asarray(known.all(axis=0)))


def _read(
    table: PlotInput, name: str, options: VectorOptions, region: Region | None
) -> Layer | None:
    if isinstance(table.data, ProductRef):
        return read_layers(open_reader(table.data), options, region, [name]).get(name)
    assert isinstance(table.data, GeoPackageReader)
    if not table.data.layers.get(name):
        return None
    layer = table.data.read(name)
    keep = _chosen(table, layer, options)
    return subset(layer, keep & region.touches(np.asarray(layer.shapes)) if region else keep)


def _chosen(table: PlotInput, layer: Layer, options: VectorOptions) -> Bools:
    """The stored features that `options` would have let through when they were written."""
    keep, mode = np.ones(len(layer), bool), "sar" if table.kind == "STDR" else "altimeter"
    filters: dict[str, Sequence[Any]] = {}
    if table.kind in BURST_KINDS:
        filters = {"mode": options.modes, "beam": options.beams}
    else:
        keep &= not options.modes or mode in options.modes
    if table.kind == "STDR":
        filters = {"category": options.categories, "quality_flag": options.quality_flags}
    for field, values in filters.items():
        if values or field == "mode":
            _require_fields(table, layer, [field])
        if values:
            column = layer.columns[field]
            keep &= np.isin(np.ma.getdata(column), values) & ~np.ma.getmaskarray(column)
    if "time_utc" in layer.columns:
        for outside in outside_times(layer.columns["time_utc"], options).values():
            keep &= ~outside
    return keep


def _require_fields(table: PlotInput, layer: Layer, fields: Sequence[str]) -> None:
    for field in fields:
        if field not in layer.columns:
            raise InputError(table.path, f"has no field {field}", "Plot its source instead")


def subset(layer: Layer, keep: Bools) -> Layer | None:
    """The features to `keep`; None if there are none."""
    return layer.take(keep) if keep.any() else None
