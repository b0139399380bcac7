"""The Lee speckle filter, applied to windows of an image on its own grid.

Each pixel moves towards its window's mean by the share of the window's variance that speckle
explains. That share also fades to nothing as the window nears the variation of a strong edge, so
a lake does not brighten beside its shore. It treats the window's pixels alike, and therefore keeps
the mean of uniform ground.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bidr_geo.array_types import Floats
from bidr_geo.products.bidr.reader import BidrReader, values_at
from bidr_geo.products.kinds import PLANES
from bidr_geo.projection.oblique import ObliqueGrid
from bidr_geo.raster.bands import Values, power_of
from bidr_geo.raster.sources.pixel_windows import PixelReader

# Lines filtered at once: few enough to stay in the processor's cache, and to skip empty corners.
_LINES = 96

# Statistics come from squares of this side: many resolution cells, but mostly one kind of ground.
_SIDE = 16
_MOST_STRIPS = 64
# For an image too small or too plain to measure: those of a main segment.
_TYPICAL_LOOKS = 6.0
# The ground's own texture only ever lowers the measured looks, so their median would be too low.
_PERCENTILE = 70
# Speckle is correlated over fewer pixels than this.
_LAG = 3
# An L plane is believed if the image shows this share of its looks, since texture hides some.
_ENOUGH_OF_STATED = 0.85


@dataclass(frozen=True)
class Speckle:
    """A pixel's standard deviation is its mean power over the root of `looks`, plus `noise_std`.

    `scale` takes the values of the segment's L plane to such looks.
    """

    looks: float
    noise_std: float
    scale: float = 1


def _sampled_squares(image: BidrReader) -> tuple[Floats, Floats]:
    """Squares that are at least half valid, and the row and column of the middle of each.

    A square is one row of linear power, with NaN for missing.
    """
    lines, samples = image.shape
    step = -(-lines // (_SIDE * _MOST_STRIPS))
    strips: Iterator[Floats]
    if image.data.source.member:
        strips = islice(image.image.strips(image.data, range(lines), _SIDE), 0, None, step)
    else:
        parts = (range(top, min(top + _SIDE, lines)) for top in range(0, lines, step * _SIDE))
        strips = (s for rows in parts for s in image.image.strips(image.data, rows, _SIDE))
    found, middles = [], []
    for number, stored in enumerate(strips):
        padding = (0, _SIDE - len(stored)), (0, -samples % _SIDE)
        values = np.pad(image.image.physical(stored), padding, constant_values=np.nan)
        squares = values.reshape(_SIDE, -1, _SIDE).swapaxes(0, 1).reshape(-1, _SIDE**2)
        kept = np.flatnonzero(np.isnan(squares).sum(axis=1) <= _SIDE**2 / 2)
        found.append(squares[kept].astype(float))
        middles += [((number * step + 0.5) * _SIDE, (at + 0.5) * _SIDE) for at in kept]
    squares = np.concatenate(found)
    return power_of(squares) if PLANES[image.kind].in_db else squares, np.reshape(middles, (-1, 2))


def _noise_std(dark: Floats, looks: float) -> float:
    """From the squares that hold negative power, which only a subtracted noise can give."""
    if not len(dark):
        return 0.0
    excess = np.nanstd(dark, axis=1) - np.abs(np.nanmean(dark, axis=1)) / np.sqrt(looks)
    # A square across a shore varies far more than its negative values can explain.
    ceiling = 3 * np.sqrt(np.nanmean(np.where(dark < 0, dark, np.nan) ** 2, axis=1))
    return float(np.median(np.clip(excess, 0, ceiling)))


def _looks_of(squares: Floats, std: Floats, noise_std: float) -> Floats:
    """The equivalent looks of each square with that deviation; NaN for one that does not vary."""
    mean = np.nanmean(squares, axis=1)
    varies = std > noise_std + 1e-6 * np.abs(mean)
    return np.asarray(np.square(mean / np.where(varies, std - noise_std, np.nan)))


def _typical(values: Floats, otherwise: float) -> float:
    known = values[np.isfinite(values)]
    return float(np.percentile(known, _PERCENTILE)) if len(known) else otherwise


def _looks_at_best(squares: Floats, noise_power: float) -> Floats:
    """Each square's looks in the direction in which it varies least, as along dunes.

    For two pixels of L looks on the same ground, ((a - b) / (a + b))² has the mean 1 / (2L + 1).
    """
    pixels = squares.reshape(-1, _SIDE, _SIDE) + noise_power
    near, far, every = slice(-_LAG), slice(_LAG, None), slice(None)
    pairs = [((far, every), (near, every)), ((every, far), (every, near))]
    pairs += [((far, far), (near, near)), ((far, near), (near, far))]
    with np.errstate(all="ignore"):
        ratios = (pixels[:, *one] / pixels[:, *other] for one, other in pairs)
        contrasts = (np.ma.masked_invalid(np.minimum(((r - 1) / (r + 1)) ** 2, 1)) for r in ratios)
        least = np.fmin.reduce([each.mean(axis=(1, 2)).filled(np.nan) for each in contrasts])
        return np.asarray((1 / least - 1) / 2)


def _stated_looks(plane: BidrReader, image: BidrReader, middles: Floats) -> Floats:
    """What the L plane gives at places in the image; NaN where it gives nothing."""
    rows, cols = plane.grid.to_pixel(*image.grid.to_lonlat(*middles.T))
    inside, stated = plane.grid.contains(rows, cols), np.full(len(middles), np.nan)
    stated[inside] = values_at(plane, rows[inside].astype(np.intp), cols[inside].astype(np.intp))
    return np.where(stated > 0, stated, np.nan)


def measure_speckle(image: BidrReader, looks_plane: BidrReader | None) -> Speckle:
    """The image's usual looks, and the noise in dark ground.

    An L plane gives the pattern of the looks. It gives their level too, unless the image is too
    grainy for that even in its smoothest direction.
    """
    squares, middles = _sampled_squares(image)
    is_dark, std = (squares < 0).any(axis=1), np.nanstd(squares, axis=1)
    bright, noise = is_dark if is_dark.all() else ~is_dark, 0.0
    if not is_dark.all():
        first = _typical(_looks_of(squares, std, 0)[bright], _TYPICAL_LOOKS)
        noise = _noise_std(squares[is_dark], max(first, 1))
    seen = _looks_of(squares, std, noise)[bright]
    looks, scale = max(_typical(seen, _TYPICAL_LOOKS), 1), 1.0
    stated = _stated_looks(looks_plane, image, middles)[bright] if looks_plane else np.empty(0)
    if np.isfinite(stated).any():
        at_best = _looks_at_best(squares[bright], noise * np.sqrt(looks))
        if _typical(at_best / stated, 1) < _ENOUGH_OF_STATED:
            scale = min(_typical(seen / stated, 1), 1)
        looks = max(float(np.nanmedian(stated)) * scale, 1)
    return Speckle(looks, _noise_std(squares[is_dark], looks), scale)


def _running_sums(flat: NDArray[Any], size: int, stride: int) -> NDArray[Any]:
    """The sum of each element and the next `size` - 1 that lie `stride` apart.

    Every sum adds its terms in the same order, so it does not depend on where a window starts.
    """
    count = len(flat) - (size - 1) * stride
    parts, done, run = [], 0, 1
    while done < size:
        if size & run:
            parts.append(flat[done * stride :][:count])
            done += run
        if done < size:
            flat, run = flat[: -run * stride] + flat[run * stride :], 2 * run
    total: NDArray[Any] = parts[0] + parts[1]
    for part in parts[2:]:
        total += part
    return total


def _box_sums(values: NDArray[Any], size: int) -> NDArray[Any]:
    """The sum over each whole square of an odd `size`, as a flat array with rows of equal length.

    The last `size` - 1 sums of a row run on into the next one, and mean nothing.
    """
    return _running_sums(_running_sums(values.ravel(), size, values.shape[1]), size, 1)


def lee_filter(power: Values, looks: Values, noise_std: float, size: int) -> Values:
    """Filter linear power, in which NaN is missing and weighs nothing.

    Args:
        power: The pixels, with a margin of `size` // 2 that the result lacks.
        looks: The number of looks of each of those pixels, or one number for all.
        noise_std: The deviation of the noise that was subtracted, which is all that lakes show.
        size: The side of the window, an odd number from 3.
    """
    half, (height, width) = size // 2, power.shape
    missing = np.isnan(power)
    filled = np.where(missing, np.float32(0), power)
    count = _box_sums((~missing).astype(np.uint16), size).astype(np.float32)
    centres = slice(half * width + half, half * width + half + len(count))
    # As variance over squared mean: that of speckle, and that from which a window holds an edge.
    speckle = 1 / (looks.ravel()[centres] if looks.ndim else looks)
    edge = 1 + 2 * speckle
    with np.errstate(all="ignore"):
        mean = _box_sums(filled, size)
        mean /= count
        filled *= filled
        variation = _box_sums(filled, size)
        variation /= count
        variation -= mean * mean
        # Speckle scales with the power that was received, before the noise was taken from it.
        variation /= np.square(np.abs(mean) + np.float32(noise_std) / np.sqrt(speckle))
        np.fmin(np.fmax(variation, speckle, out=variation), edge, out=variation)
        smoothing = (edge - variation) / variation * (speckle / (edge - speckle))
        result = np.empty((height - 2 * half) * width, np.float32)
        own = power.ravel()[centres]
        mean -= own
        mean *= smoothing
        np.add(own, mean, out=result[: len(count)])
    return result.reshape(-1, width)[:, : width - 2 * half]


@dataclass(frozen=True, eq=False)
class DespeckledReader:
    """Reads filtered windows of `pixels`. A pixel's value is the same in any window.

    Attributes:
        looks: The segment's L plane, in the same oblique frame; None to use `speckle`'s estimate.
    """

    pixels: PixelReader
    looks: PixelReader | None
    speckle: Speckle
    size: int

    @property
    def grid(self) -> ObliqueGrid:
        return self.pixels.grid

    def _looks_in(self, top: int, left: int, shape: tuple[int, ...]) -> Values:
        usual = np.asarray(self.speckle.looks, np.float32)
        if self.looks is None:
            return usual
        other = self.looks.grid
        if other == self.grid:
            stored = self.looks.read_padded(top - 1, left - 1, shape[0] + 2, shape[1] + 2)[
                1:-1, 1:-1
            ]
        else:
            along, across = self.grid.oblique(
                top + np.arange(shape[0]) + 0.5, left + np.arange(shape[1]) + 0.5
            )
            rows = np.floor((along - other.first_lon) * other.ppd).astype(np.intp)
            cols = np.floor((across - other.first_lat) * other.ppd).astype(np.intp)
            window = self.looks.read_padded(
                rows[0] - 1, cols[0] - 1, int(np.ptp(rows)) + 3, int(np.ptp(cols)) + 3
            )
            stored = window[rows - rows[0] + 1][:, cols - cols[0] + 1]
        looks = self.looks.to_linear(stored)
        return np.where(looks > 0, looks * np.float32(self.speckle.scale), usual)

    def read_padded(self, top: int, left: int, height: int, width: int) -> Values:
        """A window of filtered power, missing beyond the image and in its outermost pixels."""
        half = self.size // 2
        window = np.full((height, width), np.nan, np.float32)
        stored = self.pixels.read_padded(
            top - half, left - half, height + 2 * half, width + 2 * half
        )
        for first in range(1, height - 1, _LINES):
            stop = min(first + _LINES, height - 1)
            power = self.pixels.to_linear(stored[first : stop + 2 * half])
            columns = np.flatnonzero(
                ~np.isnan(np.fmax.reduce(power[half:-half, half + 1 : -half - 1]))
            )
            if len(columns):
                begin, end = int(columns[0]) + 1, int(columns[-1]) + 2
                power = np.ascontiguousarray(power[:, begin : end + 2 * half])
                looks = self._looks_in(top - half + first, left - half + begin, power.shape)
                window[first:stop, begin:end] = lee_filter(
                    power, looks, self.speckle.noise_std, self.size
                )
        return window

    def to_linear(self, stored: NDArray[Any]) -> Values:
        return stored
