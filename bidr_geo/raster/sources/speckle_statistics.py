"""Measuring an image's speckle, from the same sample of its lines whatever ground is converted."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np

from bidr_geo.array_types import Floats
from bidr_geo.products.bidr.reader import BidrReader
from bidr_geo.products.kinds import PLANES

# Statistics come from squares of this side: many resolution cells, but mostly one kind of ground.
_SIDE = 16
_MOST_STRIPS = 64
# For an image too small or too plain to measure: those of a main segment.
_TYPICAL_LOOKS = 6.0


@dataclass(frozen=True)
class Speckle:
    """A pixel's standard deviation is its mean power over the root of `looks`, plus `noise_std`."""

    looks: float
    noise_std: float


def _sampled_squares(image: BidrReader) -> Floats:
    """Squares that are at least half valid, one to a row, in linear units with NaN for missing."""
    lines, samples = image.shape
    step = -(-lines // (_SIDE * _MOST_STRIPS))
    strips: Iterator[Floats]
    if image.data.source.member:
        strips = islice(image.image.strips(image.data, range(lines), _SIDE), 0, None, step)
    else:
        parts = (range(top, min(top + _SIDE, lines)) for top in range(0, lines, step * _SIDE))
        strips = (s for rows in parts for s in image.image.strips(image.data, rows, _SIDE))
    found = []
    for stored in strips:
        padding = (0, _SIDE - len(stored)), (0, -samples % _SIDE)
        values = np.pad(image.image.physical(stored), padding, constant_values=np.nan)
        squares = values.reshape(_SIDE, -1, _SIDE).swapaxes(0, 1).reshape(-1, _SIDE**2)
        found.append(squares[np.isnan(squares).sum(axis=1) <= _SIDE**2 / 2].astype(float))
    squares = np.concatenate(found)
    return 10 ** (squares / 10) if PLANES[image.kind].in_db else squares


def _noise_std(dark: Floats, looks: float) -> float:
    """From the squares that hold negative power, which only a subtracted noise can give."""
    if not len(dark):
        return 0.0
    excess = np.nanstd(dark, axis=1) - np.abs(np.nanmean(dark, axis=1)) / np.sqrt(looks)
    # A square across a shore varies far more than its negative values can explain.
    ceiling = 3 * np.sqrt(np.nanmean(np.where(dark < 0, dark, np.nan) ** 2, axis=1))
    return float(np.median(np.clip(excess, 0, ceiling)))


def _equivalent_looks(squares: Floats, noise_std: float) -> float:
    mean, std = np.nanmean(squares, axis=1), np.nanstd(squares, axis=1)
    varies = std > noise_std + 1e-6 * np.abs(mean)
    if not varies.any():
        return _TYPICAL_LOOKS
    # The ground's own texture only ever lowers the ratio, so the median would be too low.
    return max(float(np.percentile(mean[varies] / (std[varies] - noise_std), 70)) ** 2, 1)


def measure_speckle(image: BidrReader, looks_plane: BidrReader | None) -> Speckle:
    """The image's usual looks, from its L plane if it has one, and the noise in dark ground."""
    squares = _sampled_squares(image)
    is_dark = (squares < 0).any(axis=1)
    stated = _sampled_squares(looks_plane) if looks_plane else np.empty(0)
    if (stated > 0).any():
        looks = float(np.median(stated[stated > 0]))
    else:
        looks = _equivalent_looks(squares if is_dark.all() else squares[~is_dark], 0)
        if not is_dark.all():
            looks = _equivalent_looks(squares[~is_dark], _noise_std(squares[is_dark], looks))
    return Speckle(looks, _noise_std(squares[is_dark], looks))
