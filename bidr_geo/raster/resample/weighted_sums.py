"""Combining pixels, by the same rules in resampling, overviews and mosaics."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bidr_geo.array_types import Bools
from bidr_geo.products.kinds import Blend
from bidr_geo.raster.bands import Values, is_valid

_NO_WEIGHTS = np.empty((0, 0))


def _block_sums(array: NDArray[Any], down: int, across: int, dtype: Any) -> NDArray[Any]:
    """The sum of each block of `down` by `across` pixels."""
    rows = array[::down].astype(dtype)
    for step in range(1, down):
        rows += array[step::down]
    sums = rows[:, ::across].copy()
    for step in range(1, across):
        sums += rows[:, step::across]
    return sums


def _pick(values: Values, down: int, across: int) -> Values:
    """From each block, the valid value nearest its middle."""
    offsets = ((np.arange(count) + 0.5) / count - 0.5 for count in (across, down))
    order = np.argsort(np.hypot(*np.meshgrid(*offsets)), axis=None, kind="stable")
    blocks = values.reshape(len(values) // down, down, -1, across).swapaxes(1, 2)
    picked = np.full(blocks.shape[:2], np.nan, np.float32)
    for at in order[:4]:
        np.copyto(picked, blocks[:, :, at // across, at % across], where=np.isnan(picked))
    if len(order) > 4 and (gaps := np.isnan(picked)).any():
        choices = blocks[gaps].reshape(-1, down * across)[:, order]
        picked[gaps] = choices[np.arange(len(choices)), np.isnan(choices).argmin(axis=1)]
    return picked


@dataclass
class WeightedSum:
    """Sums of pixels and of their weights. Missing pixels weigh nothing, so they never leak."""

    blend: Blend
    # For longitudes, sums of unit vectors. For "nearest", the values themselves, without weights.
    total: NDArray[Any]
    weight: NDArray[Any]

    @classmethod
    def of(cls, values: Values, blend: Blend, valid: Bools | None = None) -> "WeightedSum":
        """Each valid pixel by itself, with a weight of one. `valid` spares looking for them."""
        if blend == "nearest":
            return cls(blend, values, _NO_WEIGHTS)
        valid = is_valid(values) if valid is None else valid
        is_angle = blend == "longitude"
        total = np.exp(1j * np.radians(values, dtype=float)) if is_angle else values
        if not valid.all():
            total = total.copy()
            np.copyto(total, 0, where=~valid)
        return cls(blend, total, valid)

    @classmethod
    def empty(cls, blend: Blend, shape: tuple[int, int]) -> "WeightedSum":
        """Sums to which nothing has been added yet."""
        if blend == "nearest":
            return cls(blend, np.full(shape, np.nan, np.float32), _NO_WEIGHTS)
        dtype = np.complex128 if blend == "longitude" else np.float32
        return cls(blend, np.zeros(shape, dtype), np.zeros(shape, np.float32))

    def part(self, where: tuple[slice, slice], *, copy: bool) -> "WeightedSum":
        total, weight = (np.array(each[where], copy=copy) for each in (self.total, self.weight))
        return WeightedSum(self.blend, total, weight)

    def add_at(self, where: tuple[slice, slice], part: "WeightedSum") -> None:
        """Add smaller sums to a part of these. Picked values replace what is there."""
        if self.blend == "nearest":
            np.copyto(self.total[where], part.total, where=~np.isnan(part.total))
        else:
            self.total[where] += part.total
            self.weight[where] += part.weight

    def scaled(self, share: Values | float) -> "WeightedSum":
        """The same values, with their weights multiplied by `share`, in double precision."""
        total = self.total * np.asarray(share, float)
        return WeightedSum(self.blend, total, self.weight * np.asarray(share, float))

    def add(self, other: "WeightedSum") -> None:
        self.total += other.total
        self.weight += other.weight

    def downsample(self, down: int, across: int) -> "WeightedSum":
        """Combine each block of `down` by `across` pixels into one."""
        if self.blend == "nearest":
            return WeightedSum(self.blend, _pick(self.total, down, across), self.weight)
        # Long sums in single precision would not give back a constant.
        wide = np.result_type(self.total, float) if down * across > 4 else self.total.dtype
        total = _block_sums(self.total, down, across, wide)
        return WeightedSum(self.blend, total, _block_sums(self.weight, down, across, np.float32))

    def values(self) -> Values:
        """The weighted means, with NaN where there is no weight."""
        if self.blend == "nearest":
            return self.total
        if self.blend == "longitude":
            west = (np.degrees(np.angle(self.total)) % 360).astype(np.float32)
            west[west == 0] = 360
            return np.where(self.weight > 0, west, np.float32(np.nan))
        with np.errstate(invalid="ignore"):
            return np.asarray(self.total / self.weight, np.float32)
