"""Passes a table's features to a GeoPackage or to memory, and counts the rows left out."""

import pkgutil
from collections import Counter, defaultdict
from collections.abc import Collection, Mapping, Sequence
from typing import Any, Protocol

import numpy as np
import shapely
from numpy.typing import NDArray
from shapely.geometry.base import BaseGeometry

from bidr_geo.array_types import Bools
from bidr_geo.formats.layer import Layer
from bidr_geo.geometry.coverage import Coverage
from bidr_geo.geometry.region import Region
from bidr_geo.options import VectorOptions
from bidr_geo.products.heights import whole_numbers
from bidr_geo.products.kinds import TABLES
from bidr_geo.products.mode_transitions import TransitionReader
from bidr_geo.products.reader import ProductReader
from bidr_geo.results import Advance
from bidr_geo.vector.radargram import Radargram

Columns = Mapping[str, NDArray[Any]]

_MOST_TRACKS = 2000


def rows_of(columns: Columns, which: NDArray[Any] | slice) -> dict[str, NDArray[Any]]:
    """The same rows of every column."""
    return {name: values[which] for name, values in columns.items()}


def joined(parts: Sequence[Columns]) -> dict[str, NDArray[Any]]:
    """Batches of rows as one batch. Masked columns stay masked."""
    join: dict[bool, Any] = {True: np.ma.concatenate, False: np.concatenate}
    return {
        name: join[np.ma.isMaskedArray(first)]([part[name] for part in parts])
        for name, first in parts[0].items()
    }


def outside_times(times: NDArray[np.datetime64], options: VectorOptions) -> dict[str, Bools]:
    """The rows that `start` and `stop` rule out, by reason. A row without a time is among them."""
    exclusions = {}
    if options.start is not None:
        exclusions["before --start"] = ~(times >= np.datetime64(options.start))
    if options.stop is not None:
        exclusions["after --stop"] = ~(times <= np.datetime64(options.stop))
    return exclusions


def _lines_within(line: BaseGeometry, area: BaseGeometry) -> BaseGeometry:
    """The parts of a line that lie in an area, without the points where it only touches."""
    if line is None or area.covers(line):
        return line
    parts = shapely.get_parts(shapely.get_parts(line & area))
    return shapely.MultiLineString([p for p in parts if p.geom_type == "LineString" and p.length])


class LayerSink(Protocol):
    """Where features go: a GeoPackage, or memory."""

    def add(
        self, layer: str, geometry: str | None, shapes: NDArray[Any] | None, columns: Columns
    ) -> None:
        """Append features to a layer. `geometry` is fiona's name for their type."""

    def set_height_range(self, layer: str, low: float, high: float) -> None:
        """Note the lowest and highest of a layer's heights, in metres."""


class LayerWriter:
    """Passes one table's features to a sink, keeping those in `region` and the layers in `only`.

    Attributes:
        left_out: How many rows each layer lacks, by reason.
        radargrams: By track number, to be drawn beside the GeoPackage.
        coverage: The ground under every feature that was passed on.
    """

    def __init__(
        self, sink: LayerSink, region: Region | None, only: Collection[str] | None = None
    ) -> None:
        self.sink, self._region, self._only = sink, region, only
        self.left_out: dict[str, Counter[str]] = defaultdict(Counter)
        self.radargrams: dict[int, Radargram] = {}
        self.coverage = Coverage()
        self._tracks: list[BaseGeometry] = []

    def wants(self, *layers: str) -> bool:
        """Whether any of these layers is kept, and so worth making. "radargrams" counts as one."""
        return self._only is None or any(layer in self._only for layer in layers)

    def filter_rows(self, layer: str, count: int, exclusions: Mapping[str, Bools]) -> Bools:
        """Which of `count` rows to keep. Each other row is counted under its first exclusion."""
        keep = np.ones(count, bool)
        for reason, excluded in exclusions.items():
            if lost := int((keep & excluded).sum()):
                self.left_out[layer][reason] += lost
            keep &= ~excluded
        return keep

    def add(self, layer: str, geometry: str, shapes: NDArray[Any], columns: Columns) -> Bools:
        """Pass on the features in the region, and return which those are.

        A line is cut to the region. A footprint that touches it stays whole.
        """
        keep = np.ones(len(shapes), bool)
        if self._region is not None:
            if "Line" in geometry:
                shapes = shapes.copy()
                for at in np.flatnonzero(self._region.touches(shapes)):
                    shapes[at] = _lines_within(shapes[at], self._region.area)
            outside = {"outside --bounds or --clip": ~self._region.touches(shapes)}
            keep = self.filter_rows(layer, len(shapes), outside)
            shapes, columns = shapes[keep], rows_of(columns, keep)
        if self.wants(layer):
            self.sink.add(layer, geometry, shapes, columns)
            self.coverage.add(shapes)
        if layer.endswith(("_track", "_tracks")) and len(self._tracks) < _MOST_TRACKS:
            self._tracks += list(shapely.simplify(shapely.force_2d(shapes[:_MOST_TRACKS]), 0.05))
        return keep

    def simplified_tracks(self) -> BaseGeometry:
        """Coarse copies of the lines in the track layers, for the catalog."""
        return shapely.MultiLineString(list(shapely.get_parts(np.array(self._tracks, object))))


def write_layers(
    writer: LayerWriter,
    product: ProductReader,
    options: VectorOptions,
    advance: Advance = lambda share: None,
) -> None:
    """Make the layers of any kind of table, with the function that its kind names."""
    pkgutil.resolve_name(TABLES[product.kind].layer_writer)(writer, product, options, advance)


class MemorySink:
    """Keeps the batches of features that a LayerWriter passes on."""

    def __init__(self) -> None:
        self._batches: dict[str, list[Layer]] = defaultdict(list)

    def add(
        self, layer: str, geometry: str | None, shapes: NDArray[Any] | None, columns: Columns
    ) -> None:
        if batch := Layer(geometry, shapes, dict(columns)):
            self._batches[layer].append(batch)

    def set_height_range(self, layer: str, low: float, high: float) -> None:
        """Nothing is styled here, so the range is not kept."""

    def layers(self) -> dict[str, Layer]:
        """Each layer that has a feature, whole."""
        return {name: _concatenated(batches) for name, batches in self._batches.items()}


def _concatenated(batches: list[Layer]) -> Layer:
    shapes = [batch.shapes for batch in batches if batch.shapes is not None]
    columns = joined([batch.columns for batch in batches])
    return Layer(batches[0].geometry, np.concatenate(shapes) if shapes else None, columns)


def read_layers(
    product: ProductReader,
    options: VectorOptions | None = None,
    region: Region | None = None,
    only: Collection[str] | None = None,
) -> dict[str, Layer]:
    """The layers that `convert` would write for a table, by name. An empty layer is absent.

    With `only`, just those layers are made, which saves drawing the footprints of the others.
    """
    sink = MemorySink()
    write_layers(LayerWriter(sink, region, only), product, options or VectorOptions())
    return sink.layers()


def write_transitions(
    writer: LayerWriter, product: TransitionReader, options: VectorOptions, advance: Advance
) -> None:
    """Write the layer `transitions`, within the chosen times."""
    table = product.read()
    columns = {name: table[name] for name in table.dtype.names or ()}
    columns["code"] = whole_numbers(columns["code"])
    keep = writer.filter_rows("transitions", len(table), outside_times(table["time_utc"], options))
    writer.sink.add("transitions", None, None, rows_of(columns, keep))
