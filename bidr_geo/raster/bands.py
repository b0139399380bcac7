"""An output band: how the values that we compute with are stored in it.

Working values are float32 with NaN for no data, and backscatter among them is linear power. Where
bytes are only copied from an image into a band with the same scale, they stay bytes throughout.
"""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from bidr_geo.array_types import Bools, Floats
from bidr_geo.products.kinds import Plane

Values = NDArray[np.float32]
# Working values, or the stored values of a byte band, with 0 for no data.
Pixels = NDArray[Any]

# Far below the radar's noise floor, so that no measurement is lost to it.
DB_FLOOR = -60.0
_Level = TypeVar("_Level", float, NDArray[Any])


@dataclass(frozen=True)
class Band:
    """One band of an output. A stored value, times `scale`, plus `offset`, is in its units."""

    plane: Plane
    dtype: str = "float32"
    scale: float = 1.0
    offset: float = 0.0
    # If set, working values are indices into this array of stored values, whose last is NaN.
    lookup: Floats | None = field(default=None, compare=False)

    @property
    def name(self) -> str:
        return self.plane.name

    @property
    def units(self) -> str:
        return self.plane.units

    @property
    def is_float(self) -> bool:
        return self.dtype.startswith("float")

    @property
    def nodata(self) -> float:
        return math.nan if self.is_float else 0

    def encode(self, values: Pixels, *, is_overview: bool = False) -> NDArray[Any]:
        """From working values to stored ones. An overview's decibels may be off by 0.00001."""
        if values.dtype == np.uint8:
            return values
        if self.lookup is not None:
            return self.lookup.take(np.fmax(values, -1).astype(np.intp))
        if self.plane.in_db:
            floor = DB_FLOOR if self.is_float else self.offset
            values = values.clip(power_of(floor), np.inf)
            # On most processors, numpy's natural logarithm is much the quicker.
            (np.log if is_overview else np.log10)(values, out=values)
            values *= 10 / math.log(10) if is_overview else 10
        if self.is_float:
            return values.astype(self.dtype, copy=False)
        counts = values - self.offset
        counts /= self.scale
        # No valid value may round to 0, which is nodata.
        np.rint(counts, out=counts).clip(1, np.iinfo(self.dtype).max, out=counts)
        with np.errstate(invalid="ignore"):
            stored = counts.astype(self.dtype)
        stored *= is_valid(values)
        return stored

    def decode(self, stored: NDArray[Any]) -> Floats:
        """From stored values to the band's units, with NaN for no data."""
        if self.is_float:
            return stored
        return np.where(stored == 0, np.nan, stored * self.scale + self.offset)

    @cached_property
    def byte_values(self) -> Values:
        """For a byte band, the working value of each stored one."""
        values = self.decode(np.arange(256))
        return np.asarray(power_of(values) if self.plane.in_db else values, np.float32)


def power_of(decibels: _Level) -> _Level:
    """Linear power, in the same type."""
    power: _Level = 10 ** (decibels / 10)
    return power


def above_floor(backscatter: NDArray[Any]) -> NDArray[Any]:
    """The values by which to stretch an image: without those at its floor, if they are few.

    In real images 4% of the pixels are speckle that fell to the clip floor. They would set the dark
    end, and leave the ground itself pale. Over a tenth at the floor is dark ground, such as a lake.
    """
    above = backscatter[backscatter > backscatter.min()]
    return above if len(above) >= 0.9 * len(backscatter) else backscatter


def missing_like(pixels: Pixels) -> Any:
    """The value that stands for no data in such an array."""
    return pixels.dtype.type(0 if pixels.dtype == np.uint8 else np.nan)


def is_valid(pixels: Pixels) -> Bools:
    """Which pixels hold data, among working values or stored ones."""
    # Only NaN differs from itself, and this takes one pass where ~isnan takes two.
    return np.asarray(pixels > 0 if pixels.dtype.kind == "u" else pixels == pixels)
