"""A vector layer held in memory."""

from dataclasses import dataclass
from typing import Any

from numpy.typing import NDArray


@dataclass(frozen=True, eq=False)
class Layer:
    """One layer's features.

    Attributes:
        geometry: fiona's name for the type, such as "MultiPolygon" or "3D Point". None for a
            plain table.
        shapes: A shapely geometry for each feature, in east-positive degrees from -180 to 180.
            None for a plain table.
        columns: An array for each field. A missing value is NaN, NaT, "" or a masked integer.
    """

    geometry: str | None
    shapes: NDArray[Any] | None
    columns: dict[str, NDArray[Any]]

    def __len__(self) -> int:
        return len(next(iter(self.columns.values())))

    def take(self, which: NDArray[Any] | slice) -> "Layer":
        """The layer with only some of its features."""
        shapes = None if self.shapes is None else self.shapes[which]
        return Layer(self.geometry, shapes, {name: v[which] for name, v in self.columns.items()})
