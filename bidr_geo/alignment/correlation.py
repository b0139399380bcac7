"""The shift between two small images of the same ground, or why none can be trusted."""

from dataclasses import dataclass
from enum import Enum
from functools import cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from bidr_geo.array_types import Bools, Floats

REACH = 32
"""The furthest shift that is tried, in pixels. The second image has this margin on every side."""

LEAST_PIXELS = 32 * 32
"""The smallest overlap that is compared."""

# Standard deviations in pixels of the two blurs whose difference is compared. The first averages
# speckle, and the second removes the brightness that differs with incidence and calibration.
# The other two pairs are for sharper features and for those broader than dunes.
_BLURS = (0.8, 5.0), (0.7, 1.5), (2.5, 7.0)
# The best correlation must be this many times the scatter of those at other shifts. Ground with a
# regular texture widens that scatter, so less will do for one far stronger than chance can give.
_LEAST_SIGNIFICANCE, _LEAST_IF_STRONG, _STRONG = 6.0, 4.0, 10.0
# No other summit, nor any shift outside its own peak, may reach this share of it: of the same
# sign, and of the other.
_RIVAL_SHARES = 0.75, 0.8
# The radius of that peak in pixels, which follows its width between these limits.
_PEAK_RADII = 4.5, 9.0
# Unrelated images stay below this correlation times the root of their pixels.
_RELATED = 25


class Mismatch(Enum):
    """Why two images gave no shift, as the rest of a sentence about a segment."""

    FEATURELESS = "shows no feature that an overlapping image shows nearby"
    TOO_FAR = "matches only at a shift that no label is likely to be out by"
    AMBIGUOUS = "matches at many shifts, as dunes or a straight shore do"


@dataclass(frozen=True)
class Shift:
    """How far down and across the second image has the first's ground, and the standard error."""

    pixels: Floats
    error: float


@cache
def _gaussian(size: int, sigma: float) -> Floats:
    """The matrix that blurs a line of that many pixels. Its weights are not normalised."""
    apart = np.subtract.outer(np.arange(size), np.arange(size)) / sigma
    return np.where(np.abs(apart) < 5, np.exp(-0.5 * apart**2), 0).astype(np.float32)


def _detail(decibels: Floats, valid: Bools, blurs: tuple[float, float]) -> Floats:
    """The features between the two blurs in size, and 0 where there are no data."""
    filled = np.array([np.where(valid, decibels, 0), valid], np.float32)
    rows, cols = valid.shape
    sums = (_gaussian(rows, sigma) @ filled @ _gaussian(cols, sigma) for sigma in blurs)
    fine, coarse = (total[valid] / weight[valid] for total, weight in sums)
    # Rounding leaves nothing of ground that is all at the archive's darkest value.
    detail, difference = np.zeros(valid.shape, np.float32), np.round(fine - coarse, 3)
    # So that one bright spot or one shore cannot decide alone.
    detail[valid] = np.tanh(difference / (2 * difference.std() + 1e-6))
    return detail


def _correlations(first: Floats, second: Floats, blurs: tuple[float, float]) -> Floats:
    """For each shift, the correlation of the pixels that both have, times the root of their number.

    That is Padfield's masked correlation, scaled to scatter alike whatever the overlap.
    """
    spectra = []
    for image in (first, second):
        valid = ~np.isnan(image)
        detail = _detail(image, valid, blurs)
        spectra.append(np.fft.rfft2(np.array([detail, detail**2, valid]), second.shape))
    products = spectra[0][[0, 1, 2, 2]].conj() * spectra[1][[0, 2, 1, 2]]
    side = 2 * REACH + 1
    shared, own, other, count = np.fft.irfft2(products, second.shape)[:, :side, :side]
    scale = np.sqrt(np.maximum(count, 0) / (np.maximum(own, 1) * np.maximum(other, 1)))
    return np.asarray(np.where(count > LEAST_PIXELS / 2, shared * scale, np.nan))


def _summit(surface: Floats, row: int, col: int) -> tuple[Floats, float] | None:
    """The top of the parabola through a peak, from its pixel, and its width at its widest."""
    near = surface[row - 1 : row + 2, col - 1 : col + 2]
    if near.shape != (3, 3) or np.isnan(near).any():
        return None
    slope = np.array([near[2, 1] - near[0, 1], near[1, 2] - near[1, 0]]) / 2
    twist = (near[0, 0] + near[2, 2] - near[0, 2] - near[2, 0]) / 4
    bend = np.array([[np.diff(near[:, 1], 2)[0], twist], [twist, np.diff(near[1], 2)[0]]])
    least_bend = -np.linalg.eigvalsh(bend)[-1]
    if least_bend <= 0:
        return None
    return np.clip(-np.linalg.solve(bend, slope), -1, 1), float(np.sqrt(near[1, 1] / least_bend))


def _only_peak(signed: Floats) -> Shift | Mismatch:
    """The strongest correlation of either sign, if it stands well clear of all the others."""
    surface = np.abs(signed)
    if not np.nansum(surface):
        return Mismatch.FEATURELESS
    row, col = map(int, np.unravel_index(np.nanargmax(surface), surface.shape))
    peak, upright = surface[row, col], signed * np.sign(signed[row, col])
    if summit := _summit(upright, row, col):
        fraction, width = summit
        rows, cols = np.indices(surface.shape)
        is_far = np.hypot(rows - row, cols - col) > np.clip(1.3 * width, *_PEAK_RADII)
        others = upright[is_far & ~np.isnan(surface)] / peak
        # Slopes that are seen at right angles give several summits close about the true shift.
        highest = sliding_window_view(np.pad(surface, 1), (3, 3)).max(axis=(2, 3))
        rivals = np.append(others, upright[(surface == highest) & (surface < peak)] / peak)
        same, opposite = _RIVAL_SHARES
        if len(others) > surface.size / 4 and -opposite < rivals.min() <= rivals.max() < same:
            scatter = np.sqrt(np.mean(others**2))
            least = _LEAST_IF_STRONG if peak / width > _STRONG else _LEAST_SIGNIFICANCE
            if scatter * least <= 1:
                pixels = np.array([row, col]) - REACH + fraction
                # Chance correlations grow with the features' width, and move a wide peak further.
                return Shift(pixels, float(np.hypot(width**2 / peak, 0.1)))
    return Mismatch.AMBIGUOUS if peak > _RELATED else Mismatch.FEATURELESS


def find_shift(first: Floats, second: Floats) -> Shift | Mismatch:
    """The one shift at which two images in dB, with NaN for missing, show the same features.

    A slope that is bright from one side is dark from the other, so a negative correlation counts
    as a positive one does.
    """
    usual, sharp, broad = _BLURS
    found = _only_peak(_correlations(first, second, usual))
    if isinstance(found, Shift):
        return found
    others = [sharp, broad] if found is Mismatch.AMBIGUOUS else [broad]
    outcomes = (_only_peak(_correlations(first, second, blurs)) for blurs in others)
    return next((each for each in outcomes if isinstance(each, Shift)), found)
