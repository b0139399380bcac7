"""A band's statistics, gathered tile by tile, and the range in which to display it."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from PIL import Image

from bidr_geo.array_types import Bools
from bidr_geo.raster.bands import DB_FLOOR, Band, above_floor, is_valid


@dataclass(frozen=True)
class Statistics:
    """The exact statistics of stored values, as GDAL defines them, and a sample for percentiles."""

    count: int = 0
    low: float = math.inf
    high: float = -math.inf
    mean: float = 0.0
    # The sum of squared deviations from the mean.
    squares: float = 0.0
    sample: Sequence[NDArray[Any]] = ()

    @classmethod
    def of(cls, stored: NDArray[Any], valid: Bools, stride: int) -> "Statistics":
        """Of the `valid` pixels of one tile. Every `stride`th pixel joins the sample."""
        sample = stored.flat[::stride]
        samples = [sample[is_valid(sample)]]
        if stored.dtype == np.uint8:
            return cls._of_histogram(np.array(Image.fromarray(stored).histogram()), samples)
        if not (count := int(np.count_nonzero(valid))):
            return cls()
        values = stored.astype(float)
        if count < stored.size:
            np.copyto(values, 0, where=~valid)
        # Row by row: for one long product, BLAS would start threads that fight with ours.
        mean = float(np.vecdot(values, np.ones(values.shape[1])).sum()) / count
        squares = float(np.vecdot(values, values).sum()) - count * mean * mean
        if not squares > 1e-5 * count * mean * mean:
            # That difference has lost too many digits.
            squares = float(np.square(values[valid] - mean).sum())
        numbers = stored if stored.dtype.kind == "f" else np.where(valid, values, np.nan)
        low, high = (float(extreme.reduce(numbers, axis=None)) for extreme in (np.fmin, np.fmax))
        return cls(count, low, high, mean, squares, samples)

    @classmethod
    def _of_histogram(cls, counts: NDArray[Any], sample: Sequence[NDArray[Any]]) -> "Statistics":
        values = np.flatnonzero(counts[1:]) + 1
        if not len(values):
            return cls()
        counts = counts[values]
        mean = float(counts @ values / counts.sum())
        squares = float(counts @ (values - mean) ** 2)
        return cls(int(counts.sum()), float(values[0]), float(values[-1]), mean, squares, sample)

    @classmethod
    def joined(cls, tiles: Iterable["Statistics"]) -> "Statistics":
        """Of all the pixels of those tiles together."""
        parts = [tile for tile in tiles if tile.count]
        if not parts:
            return cls()
        count = sum(part.count for part in parts)
        mean = sum(part.count * part.mean for part in parts) / count
        return cls(
            count,
            min(part.low for part in parts),
            max(part.high for part in parts),
            mean,
            sum(p.squares + p.count * (p.mean - mean) * (p.mean - mean) for p in parts),
            [values for part in parts for values in part.sample],
        )

    def tags(self, pixels: int) -> dict[str, str]:
        """As GDAL's band metadata, for a band of that many pixels."""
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
        """The range to display, in the band's units.

        Speckle has long tails, so backscatter gets its 2nd and 98th percentiles. Pixels clamped to
        `DB_FLOOR` are left out of those.
        """
        if not self.count:
            return [0.0, 1.0]
        low, high = self.low, self.high
        sample = np.concatenate(self.sample).astype(float)
        if band.plane.is_power and len(sample):
            lit = sample[sample > DB_FLOOR + 0.01] if band.plane.in_db else np.maximum(sample, 0)
            low, high = np.percentile(above_floor(lit if len(lit) else sample), [2, 98]).tolist()
        low, high = (value * band.scale + band.offset for value in (low, high))
        return [low, high if high > low else low + max(abs(low), 1)]
