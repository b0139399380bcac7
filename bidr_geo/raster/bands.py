"""An output band: how working values are stored in it, and their statistics.

Working values are float32 with NaN for no data, and backscatter among them is linear power.
"""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bidr_geo.array_types import Floats
from bidr_geo.products.kinds import Plane

Values = NDArray[np.float32]

# Far below the radar's noise floor, so that no measurement is lost to it.
DB_FLOOR = -60.0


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

    def encode(self, values: Values) -> NDArray[Any]:
        """From working values to stored ones."""
        if self.lookup is not None:
            return self.lookup.take(np.fmax(values, -1).astype(np.intp))
        if self.plane.in_db:
            floor = DB_FLOOR if self.is_float else self.offset
            values = np.log10(np.maximum(values, np.float32(10 ** (floor / 10))))
            values *= 10
        if self.is_float:
            return values.astype(self.dtype, copy=False)
        # No valid value may round to 0, which is nodata; fmax then turns NaN into that.
        counts = np.clip(np.rint((values - self.offset) / self.scale), 1, np.iinfo(self.dtype).max)
        return np.asarray(np.fmax(counts, 0).astype(self.dtype))

    def decode(self, stored: NDArray[Any]) -> Floats:
        """From stored values to the band's units, with NaN for no data."""
        if self.is_float:
            return stored
        return np.where(stored == 0, np.nan, stored * self.scale + self.offset)


@dataclass
class Statistics:
    """Exact, of stored values, as GDAL defines them. `sample` serves for percentiles."""

    count: int = 0
    low: float = math.inf
    high: float = -math.inf
    mean: float = 0.0
    squares: float = 0.0
    sample: list[NDArray[Any]] = field(default_factory=list)

    @classmethod
    def of(cls, stored: NDArray[Any], stride: int) -> "Statistics":
        """`stored` holds only valid values."""
        if not len(stored):
            return cls()
        deviations = stored.astype(float)
        mean = float(deviations.mean())
        deviations -= mean
        squares = float(np.einsum("i,i", deviations, deviations))
        sample = [stored[::stride].copy()]
        return cls(len(stored), float(stored.min()), float(stored.max()), mean, squares, sample)

    def add(self, other: "Statistics") -> None:
        if other.count:
            count, step = self.count + other.count, other.mean - self.mean
            self.squares += other.squares + step * step * self.count * other.count / count
            self.mean += step * other.count / count
            self.count = count
            self.low, self.high = min(self.low, other.low), max(self.high, other.high)
            self.sample += other.sample

    def tags(self, pixels: int) -> dict[str, str]:
        if not self.count:
            return {"STATISTICS_VALID_PERCENT": "0"}
        numbers = {
            "MINIMUM": self.low,
            "MAXIMUM": self.high,
            "MEAN": self.mean,
            "STDDEV": math.sqrt(self.squares / self.count),
            "VALID_PERCENT": 100 * self.count / pixels,
        }
        return {f"STATISTICS_{name}": f"{value:.14g}" for name, value in numbers.items()}

    def stretch(self, band: Band) -> list[float]:
        """The physical range to display. Speckle has long tails, and the dB floor is no value."""
        if not self.count:
            return [0.0, 1.0]
        low, high = self.low, self.high
        if band.plane.is_backscatter:
            sample = np.concatenate(self.sample).astype(float)
            lit = sample[sample > DB_FLOOR + 0.01] if band.plane.in_db else sample
            low, high = np.percentile(lit if len(lit) else sample, [2, 98]).tolist()
            low = low if band.plane.in_db else min(max(low, 0.0), high)
        low, high = (value * band.scale + band.offset for value in (low, high))
        return [low, high if high > low else low + max(abs(low), 1)]
