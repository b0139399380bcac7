"""The antenna's gain on the ground, inside the outlines that beam_footprints.py draws.

The gain is Gaussian: 1 at the boresight, and one half on the outline, which is the beam's 3 dB
contour. Outside the outline it is taken as 0.

A footprint's pattern is a matrix of six rows, so that one matrix product serves many footprints
and many points. With a point on the sphere as (x, y, z, 1), its rows give:

- 0 to 3: how far the point lies along each semi-axis, as a share of that semi-axis;
- 4: the part of the gain's exponent that moves the peak from the axes' crossing to the boresight;
- 5: the divisor of all the others, which takes them into the boresight's plane.
"""

import math

import numpy as np
from numpy.typing import NDArray

from bidr_geo.array_types import Bools, Floats, Ints
from bidr_geo.geometry.beam_footprints import QuarterArcs, cross
from bidr_geo.geometry.sphere import east_and_north

Singles = NDArray[np.float32]

PATTERN_SHAPE = (6, 4)
# The divisor falls below this a little over 90 degrees from the boresight.
_LEAST_DIVISOR = 0.62
# Stands for a point that is not on the body. No pattern has gain there.
NOWHERE = np.array([0, 0, 0, 0.5], np.float32)
# Two semi-axes this much shorter leave only the quarter between the other two.
_QUARTER_ONLY = 1e6


def areas(arcs: QuarterArcs) -> Floats:
    """The area of each footprint, in steradians."""
    quarters = np.abs(cross(arcs.semi_axes, np.roll(arcs.semi_axes, -1, axis=1)))
    return np.asarray(np.pi / 4 * quarters.sum(axis=1))


def reaches(arcs: QuarterArcs) -> Floats:
    """For each footprint, an angle in radians from its boresight that holds all of it."""
    first, second = arcs.semi_axes, np.roll(arcs.semi_axes, -1, axis=1)
    # Two conjugate semi-axes of an ellipse give its semi-major axis in this way.
    longest = (np.abs(first + 1j * second) + np.abs(first - 1j * second)) / 2
    return np.asarray(np.abs(arcs.centre) + longest.max(axis=1))


def patterns(boresights: Floats, arcs: QuarterArcs) -> tuple[Singles, Ints]:
    """The patterns of footprints, and the index of the footprint that each belongs to.

    A smooth footprint has one pattern. One with corners has four, which hold a quarter each.
    """
    smooth, cornered = np.flatnonzero(arcs.is_smooth), np.flatnonzero(~arcs.is_smooth)
    owners = np.concatenate([smooth, np.repeat(cornered, 4)])
    quarter = np.concatenate([np.zeros(len(smooth), int), np.tile(np.arange(4), len(cornered))])
    semi_axes = arcs.semi_axes[owners[:, None], (quarter[:, None] + np.arange(4)) % 4]
    first, second = semi_axes[:, 0], semi_axes[:, 1]
    # A vector's dot products with these, in the plane, are its shares of the first two semi-axes.
    duals = np.column_stack([-1j * second, 1j * first]) / cross(first, second)[:, None]
    opposite = np.abs(semi_axes[:, :2] / semi_axes[:, 2:])
    opposite[len(smooth) :] = _QUARTER_ONLY
    duals = np.hstack([duals, -duals * opposite])
    at_boresight = (duals.conj() * -arcs.centre[owners, None]).real
    divisor = _divisors(boresights[owners], reaches(arcs)[owners])[:, None]
    east, north = (axis[:, None] for axis in east_and_north(boresights[owners]))
    shares = at_boresight[..., None] * divisor
    shares[..., :3] += duals.real[..., None] * east + duals.imag[..., None] * north
    # (share - offset)^2 is share^2 less (2 share - offset) offset, on the boresight's side.
    offsets = np.maximum(at_boresight, 0)[..., None]
    shift = ((2 * shares - offsets * divisor) * offsets).sum(axis=1, keepdims=True)
    return np.concatenate([shares, shift, divisor], axis=1, dtype=np.float32), owners


def _divisors(boresights: Floats, reach: Floats) -> Floats:
    """Rows that give sin(a) / a, for a point at an angle a from the boresight.

    They are linear in cos(a) and exact at `reach`. Up to 60 degrees they are good to 0.2%.
    """
    reach = np.clip(reach, 1e-3, np.pi / 2)
    slope = ((1 - np.sin(reach) / reach) / (1 - np.cos(reach)))[:, None]
    return np.hstack([boresights * slope, 1 - slope])


def _products(matrices: Singles, columns: Singles) -> Singles:
    """Matrices times `columns`. They and the result are indexed by row, matrix and column."""
    return (matrices.reshape(-1, len(columns)) @ columns).reshape(*matrices.shape[:2], -1)


def may_cover(patterns: Singles, balls: Singles) -> Bools:
    """For each pattern (row) and ball (column), False only if it has no gain in the ball.

    `patterns` is 6 by M by 4, and `balls` is 5 by N: x, y, z, 1 and the radius.
    """
    # Planes that are positive outside the box about the axes, or on the far side of the body.
    planes = np.empty((5, patterns.shape[1], 5), np.float32)
    planes[..., :4] = patterns[:5] - patterns[5]
    planes[4, :, :4] = np.array([0, 0, 0, _LEAST_DIVISOR], np.float32) - patterns[5]
    planes[..., 4] = -np.sqrt(np.einsum("ijk,ijk->ij", planes[..., :3], planes[..., :3]))
    return np.asarray(_products(planes, balls).max(axis=0) <= 0)


def gains(patterns: Singles, points: Singles) -> Singles:
    """The gain of each pattern (row) at each point (column).

    `patterns` is 6 by M by 4, and `points` is 4 by N: x, y, z and 1.
    """
    # In place where it can be, since nearly all of gridding's time is spent here.
    products = _products(patterns, points)
    shares, shift, divisor = products[:2], products[4], products[5]
    np.square(np.maximum(shares, products[2:4], out=shares), out=shares)
    exponent: Singles = np.add(shares[0], shares[1], out=shares[0])
    exponent /= divisor
    is_inside: Singles = ((exponent <= divisor) & (divisor > _LEAST_DIVISOR)).astype(np.float32)
    exponent -= shift
    exponent /= divisor
    # Far outside, the exponential would underflow, which is slow.
    exponent *= is_inside
    exponent *= -math.log(2)
    np.exp(exponent, out=exponent)
    return exponent * is_inside
