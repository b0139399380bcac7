"""Rotations from the images themselves, by matching them where they overlap."""

import math
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bidr_geo.alignment.coarse_images import STRIP_LINES, CoarseImage, Frame
from bidr_geo.alignment.correlation import LEAST_PIXELS, REACH, Mismatch, Shift, find_shift
from bidr_geo.alignment.network import Solution, Ties, fit_rotations
from bidr_geo.array_types import Bools, Floats
from bidr_geo.errors import InputError
from bidr_geo.geometry.sphere import unit
from bidr_geo.products.bidr.reader import BidrReader
from bidr_geo.projection.bodies import TITAN

IsNear = Callable[[Floats, float], Bools]
"""Which unit vectors are on the chosen ground, or within so many degrees of it."""

_NO_OVERLAP = "overlaps no other image there by enough to match"
_DISAGREE = "has matches that contradict each other"

# A segment is given the last of these that it meets.
_REASONS = (_NO_OVERLAP, *(each.value for each in Mismatch), _DISAGREE)
# The side of a patch that is matched, and the step at which overlaps are looked for, in pixels.
_PATCH, _STEP = 128, 16
# Enough to average the parallax of a pair, and to tie a segment to the others.
_PATCHES, _PARTNERS = 6, 3
# Ground that matches none of this many other images will match no more.
_TRIES = 6
# Finer pixels add speckle and parallax, and no precision.
_FINEST_PPD = 64
# Distances are angles, so that they serve on any body. The figures are km on Titan.
_KM = 1 / TITAN.radius_km
_FURTHEST = 22 * _KM
# Matches that misfit by more than this and a pixel are wrong, and not displaced by their height.
_WORST_MISFIT = 4 * _KM
# What is expected before any match: of a shift, and of a turn about the matches' middle, which a
# small overlap cannot measure, although it moves the far end of the swath.
_SHIFT, _TURN = 30 * _KM, 3 * _KM


def unreadable(error: InputError) -> str:
    """The reason for a segment whose image has that fault."""
    return f"has an image that cannot be matched ({error.path}: {error.cause})"


def matching_ppd(blur_km: float) -> float:
    """The pixels per degree at which an image is matched, given what it would resolve on Titan."""
    resolved = TITAN.metres_per_degree / 1000 / blur_km
    return float(min(2 ** math.ceil(math.log2(resolved)), _FINEST_PPD))


@dataclass(eq=False)
class Candidate:
    """One segment's backscatter, and the pixels per degree at which it is matched."""

    image: BidrReader
    ppd: float

    @cached_property
    def frame(self) -> Frame:
        return Frame(self.image.grid)

    def lattice(self, ppd: float) -> tuple[Floats, Floats]:
        """Rows and columns of the image, `_STEP` pixels of `ppd` apart, as two flat arrays."""
        step = _STEP * self.image.grid.ppd / ppd
        axes = (np.arange(min(step, size) / 2, size, step) for size in self.image.shape)
        rows, cols = np.meshgrid(*axes, indexing="ij")
        return rows.ravel(), cols.ravel()


@dataclass(frozen=True, eq=False)
class _Overlap:
    """Places on the chosen ground that lie in the rectangles of two segments, the sharper first."""

    segments: tuple[int, int]
    ppd: float
    points: Floats


def _overlaps(candidates: Sequence[Candidate], is_near: IsNear) -> list[_Overlap]:
    """From the labels alone, in the order in which they are to be tried."""
    found = []
    for first, sharper in enumerate(candidates):
        lattices: dict[float, Floats] = {}
        for second, other in enumerate(candidates[first + 1 :], first + 1):
            if (ppd := min(sharper.ppd, other.ppd)) not in lattices:
                points = sharper.frame.points(*sharper.lattice(ppd))
                lattices[ppd] = points[is_near(points, 2 * _STEP / ppd)]
            points = lattices[ppd][other.image.grid.contains(*other.frame.pixels(lattices[ppd]))]
            if len(points):
                found.append(_Overlap((first, second), ppd, points))
    return found


def _read(candidate: Candidate, overlaps: Sequence[_Overlap]) -> CoarseImage:
    """The lines that the patches of these overlaps can reach."""
    image = candidate.image
    middles = (np.arange(-(-image.shape[0] // STRIP_LINES)) + 0.5) * STRIP_LINES
    wanted = np.zeros(len(middles), bool)
    for overlap in overlaps:
        rows = np.unique(candidate.frame.pixels(overlap.points)[0].round(-1))
        reach = (_PATCH / 2 + REACH) * image.grid.ppd / overlap.ppd + STRIP_LINES / 2
        wanted |= (np.abs(middles[:, None] - rows) < reach).any(axis=1)
    return CoarseImage.read(image, max(overlap.ppd for overlap in overlaps), wanted)


def _patch_centres(shared: Floats) -> list[Floats]:
    """The middles of the fullest patches, which share no pixel, from rows and columns with data."""
    corner = shared.min(axis=0)
    counts = np.ceil((np.ptp(shared, axis=0) + _STEP) / _PATCH)
    middle = corner + np.ptp(shared, axis=0) / 2
    first = middle - counts * _PATCH / 2
    cells, filled = np.unique((shared - first) // _PATCH, axis=0, return_counts=True)
    cells = cells[filled * _STEP**2 >= max(LEAST_PIXELS, filled.max() * _STEP**2 / 4)]
    spread = np.unique(np.linspace(0, len(cells) - 1, min(_PATCHES, len(cells))).round())
    return [np.floor(first + (cells[int(at)] + 0.5) * _PATCH) for at in spread]


def _match(overlap: _Overlap, first: CoarseImage, second: CoarseImage) -> list[Ties | Mismatch]:
    """The outcome for each patch in which both images have data."""
    pixels = np.column_stack(first.pixels(overlap.points))
    values = first.nearest(*pixels.T) + second.nearest(*second.pixels(overlap.points))
    shared = pixels[~np.isnan(values)]
    outcomes: list[Ties | Mismatch] = []
    steps = np.arange(-_PATCH // 2 - REACH, _PATCH // 2 + REACH) + 0.5
    pixel, inner = math.radians(1 / first.grid.ppd), slice(REACH, -REACH)
    for row, col in _patch_centres(shared) if len(shared) else ():
        rows, cols = row + steps[:, None], col + steps[None]
        patch = first.nearest(rows[inner], cols[:, inner])
        around = second.interpolated(first.points(rows, cols))
        both = np.argwhere(~np.isnan(patch + around[inner, inner]))
        if len(both) < LEAST_PIXELS:
            continue
        found = find_shift(patch, around)
        if isinstance(found, Shift) and np.hypot(*found.pixels) * pixel > _FURTHEST:
            found = Mismatch.TOO_FAR
        if isinstance(found, Shift):
            middle = both.mean(axis=0) + 0.5 - _PATCH // 2 + (row, col)
            here, there = first.points(*middle), first.points(*(middle + found.pixels))
            errors = np.array([found.error * pixel])
            tie = Ties(np.array([overlap.segments]), here[None], (there - here)[None], errors)
            outcomes.append(tie)
        else:
            outcomes.append(found)
    return outcomes


def _anchors(ties: Ties, count: int) -> list[int]:
    """For each segment, the first of all those to which a chain of ties joins it."""
    anchors = list(range(count))
    for pair in np.unique(ties.segments, axis=0).tolist():
        kept, merged = sorted(anchors[at] for at in pair)
        anchors = [kept if anchor == merged else anchor for anchor in anchors]
    return anchors


def _solved(ties: Ties, count: int) -> dict[int, Solution]:
    """The rotation of each segment that has ties. The first of each network is held still."""
    anchors, prior = _anchors(ties, count), np.zeros((count, 3, count, 3))
    own = {at: ties[(ties.segments == at).any(axis=1)] for at in np.unique(ties.segments).tolist()}
    middles = {at: unit(its.points.mean(axis=0)) for at, its in own.items()}
    for at in (at for at in own if anchors[at] != at):
        turn = np.outer(middles[at], middles[at])
        prior[at, :, at] = _SHIFT**2 * (np.eye(3) - turn) + _TURN**2 * turn
    rotations, covariances = fit_rotations(ties, prior.reshape(3 * count, -1))
    solutions = {}
    for at, its in own.items():
        # Matches that scatter by more than their errors, as heights make them, widen the result's.
        freedom = max(2 * len(its.errors) - 2, 1)
        excess = max(np.sum((its.misfits(rotations) / its.errors) ** 2) / freedom, 1)
        covariance, is_held = covariances[at] * excess, anchors[at] == at
        solutions[at] = Solution(rotations[at], covariance, len(its.errors), middles[at], is_held)
    return solutions


def _consistent(ties: Ties, count: int) -> dict[int, Solution]:
    """Solve without the matches that misfit, and without any pair of which half do."""
    while len(ties.errors):
        solutions = _solved(ties, count)
        rotations = np.zeros((count, 3))
        rotations[list(solutions)] = [each.rotation for each in solutions.values()]
        is_wrong = ties.misfits(rotations) > _WORST_MISFIT + 3 * ties.errors
        if not is_wrong.any():
            return solutions
        pair = np.unique(ties.segments @ [count, 1], return_inverse=True)[1]
        ties = ties[~is_wrong & (2 * np.bincount(pair, is_wrong) < np.bincount(pair))[pair]]
    return {}


def from_images(
    candidates: Sequence[Candidate], is_near: IsNear, advance: Callable[[float], None]
) -> list[Solution | str]:
    """Each segment's rotation, or why it has none. `candidates` run from the sharpest down."""
    overlaps, count = _overlaps(candidates, is_near), len(candidates)
    reasons, images = [_NO_OVERLAP] * count, {}
    for at, candidate in enumerate(candidates):
        advance(at / count / 2)
        try:
            if own := [overlap for overlap in overlaps if at in overlap.segments]:
                images[at] = _read(candidate, own)
        except InputError as error:
            reasons[at] = unreadable(error)
    matches: list[Ties] = []
    partners: Counter[int] = Counter()
    tries: Counter[int] = Counter()
    for done, overlap in enumerate(overlaps):
        advance(0.5 + done / len(overlaps) / 2)
        pair = overlap.segments
        is_done = all(partners[at] >= _PARTNERS or tries[at] >= _TRIES for at in pair)
        if is_done or not images.keys() >= set(pair):
            continue
        outcomes = _match(overlap, *(images[at].at(overlap.ppd) for at in pair))
        found = [outcome for outcome in outcomes if isinstance(outcome, Ties)]
        matches += found
        partners.update(pair if found else ())
        tries.update(pair if outcomes else ())
        met = [each.value if isinstance(each, Mismatch) else _DISAGREE for each in outcomes]
        for at in pair:
            reasons[at] = max([reasons[at], *met], key=_REASONS.index)
    solutions = _consistent(Ties.joined(matches), count) if matches else {}
    return [solutions.get(at, reasons[at]) for at in range(count)]
