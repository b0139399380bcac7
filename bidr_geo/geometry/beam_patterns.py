"""The antenna's gain on the ground, inside the outlines that beam_footprints.py draws.

The gain is Gaussian: 1 at the boresight, and one half on the outline, which is the beam's 3 dB
contour. Outside the outline it is taken as 0.
"""

import numpy as np
from numpy.typing import NDArray

from bidr_geo.array_types import Floats, Ints
from bidr_geo.geometry.beam_footprints import QuarterArcs, cross
from bidr_geo.geometry.sphere import east_and_north

Patterns = NDArray[np.void]
Singles = NDArray[np.float32]

# A pattern has two coordinates, which run along the footprint's axes and are 1 at their ends.
PATTERN = np.dtype(
    [
        # A unit vector times these gives how far each coordinate is from the boresight's.
        ("axes", "f4", (2, 3)),
        ("boresight", "f4", 3),
        ("boresight_coordinates", "f4", 2),
        # The semi-axes differ in length, so a negative coordinate is multiplied by this.
        ("negative_scales", "f4", 2),
    ]
)
# As a negative scale, this leaves only the quarter in which both coordinates are positive.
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


def patterns(boresights: Floats, arcs: QuarterArcs) -> tuple[Patterns, Ints]:
    """The patterns of footprints, and the index of the footprint that each belongs to.

    A smooth footprint has one pattern. One with corners has four, which hold a quarter each.
    """
    smooth, cornered = np.flatnonzero(arcs.is_smooth), np.flatnonzero(~arcs.is_smooth)
    rows = np.concatenate([smooth, np.repeat(cornered, 4)])
    quarter = np.concatenate([np.zeros(len(smooth), int), np.tile(np.arange(4), len(cornered))])
    semi_axes = arcs.semi_axes[rows[:, None], (quarter[:, None] + np.arange(4)) % 4]
    first, second = semi_axes[:, 0], semi_axes[:, 1]
    # A point's dot product with these, in the plane, is its two coordinates.
    duals = np.column_stack([-1j * second, 1j * first]) / cross(first, second)[:, None]
    east, north = (axis[:, None] for axis in east_and_north(boresights[rows]))
    result = np.empty(len(rows), PATTERN)
    result["axes"] = duals.real[..., None] * east + duals.imag[..., None] * north
    result["boresight"] = boresights[rows]
    result["boresight_coordinates"] = (duals.conj() * -arcs.centre[rows, None]).real
    result["negative_scales"] = np.abs(semi_axes[:, :2] / semi_axes[:, 2:])
    result["negative_scales"][len(smooth) :] = _QUARTER_ONLY
    return result, rows


def _scaled(coordinates: Singles, negative_scales: Singles) -> Singles:
    """Multiply the negative ones among `coordinates` by their scale, in place."""
    negative = np.minimum(coordinates, 0)
    negative *= negative_scales - 1
    coordinates += negative
    return coordinates


def gains(patterns: Patterns, points: Singles) -> Singles:
    """The gain of each pattern (row) at each point (column). `points` is 3 by N unit vectors."""
    cosine = np.ascontiguousarray(patterns["boresight"]) @ points
    # Into the azimuthal equidistant plane: an angle over its sine, to 0.1% as far as 60 degrees.
    stretch = (14 + cosine) / (9 + 6 * cosine)
    axes = np.ascontiguousarray(patterns["axes"].swapaxes(0, 1))
    at_boresight = patterns["boresight_coordinates"].T[..., None].copy()
    scales = patterns["negative_scales"].T[..., None]
    coordinates = axes @ points
    coordinates *= stretch
    coordinates += at_boresight
    squares = np.square(_scaled(coordinates, scales))
    # The far side of the body projects onto the same coordinates.
    is_inside = (squares[0] + squares[1] <= 1) & (cosine > 0)
    coordinates -= _scaled(at_boresight, scales)
    np.square(coordinates, out=squares)
    # fmin keeps the power quick far outside, and finite at points that are off the map.
    gain: Singles = np.exp2(-np.fmin(squares[0] + squares[1], 8))
    gain *= is_inside
    return gain
