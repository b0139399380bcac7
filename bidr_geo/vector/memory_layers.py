"""A table's layers as arrays, with the same features and fields as its GeoPackage."""

from collections import defaultdict
from collections.abc import Collection
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bidr_geo.formats.layer import Layer
from bidr_geo.geometry.region import Region
from bidr_geo.options import VectorOptions
from bidr_geo.products.reader import ProductReader
from bidr_geo.vector.layer_writer import Columns, LayerWriter, joined, write_layers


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
