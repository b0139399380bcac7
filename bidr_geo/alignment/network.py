"""The rotations that bring together pairs of positions of the same features, by least squares.

A rotation is a vector along its axis. Its length is in the caller's unit of distance along the
surface, so that it moves a unit vector p by `np.cross(rotation, p)` in that unit.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np

from bidr_geo.array_types import Floats, Ints
from bidr_geo.geometry.sphere import length

_REWEIGHTINGS = 6


@dataclass(frozen=True)
class Ties:
    """Features that two segments both show, one to a row.

    Attributes:
        segments: The numbers of the two segments.
        points: Where the feature is, as a unit vector.
        offsets: The vector from its position in the first segment to that in the second.
        errors: The standard error of each component of that offset.
    """

    segments: Ints
    points: Floats
    offsets: Floats
    errors: Floats

    @classmethod
    def joined(cls, parts: Sequence["Ties"]) -> "Ties":
        return cls(*(np.concatenate([getattr(p, f.name) for p in parts]) for f in fields(cls)))

    def __getitem__(self, rows: np.typing.NDArray[np.bool_]) -> "Ties":
        return Ties(self.segments[rows], self.points[rows], self.offsets[rows], self.errors[rows])

    def misfits(self, rotations: Floats) -> Floats:
        """The distance that is left between each feature's two positions."""
        first, second = rotations[self.segments.T]
        return length(self.offsets - np.cross(first - second, self.points))


@dataclass(frozen=True)
class Solution:
    """One segment's rotation and its covariance, in radians, and the number of its ties.

    Attributes:
        point: A unit vector to the middle of those.
        is_held: Whether it was held still for the others to move onto.
    """

    rotation: Floats
    covariance: Floats
    ties: int
    point: Floats
    is_held: bool = False


def shift_matrices(points: Floats) -> Floats:
    """For each unit vector, the matrix that takes a rotation to the shift there."""
    return np.asarray(np.cross(points[..., None, :], np.eye(3)))


def fit_rotations(ties: Ties, prior: Floats) -> tuple[Floats, Floats]:
    """Each segment's rotation, and the 3 by 3 covariance of each.

    `prior` is the covariance of all their components before the ties are known. It damps what few
    ties determine, and holds a segment still where it is 0. A tie that misfits by more than its
    error weighs less (Huber's weights), since heights displace some by kilometres.
    """
    count, shifts = len(prior) // 3, shift_matrices(ties.points)
    normals = np.einsum("nki,nkj->nij", shifts, shifts)
    pulls = np.einsum("nki,nk->ni", shifts, ties.offsets)
    ends = list(zip(ties.segments.T, (1, -1), strict=True))
    weights = ties.errors**-2
    for _ in range(_REWEIGHTINGS):
        blocks, sums = np.zeros((count, count, 3, 3)), np.zeros((count, 3))
        for one, sign in ends:
            np.add.at(sums, one, sign * weights[:, None] * pulls)
            for other, other_sign in ends:
                np.add.at(blocks, (one, other), sign * other_sign * (weights * normals.T).T)
        information = blocks.swapaxes(1, 2).reshape(prior.shape)
        # This form needs no inverse of the prior, which has none.
        covariance = np.linalg.solve(np.eye(len(prior)) + prior @ information, prior)
        rotations = (covariance @ sums.ravel()).reshape(count, 3)
        weights = 1 / (ties.errors * np.maximum(ties.errors, ties.misfits(rotations)))
    own = np.arange(count)
    return rotations, covariance.reshape(count, 3, count, 3)[own, :, own]
