"""A body's place about the Sun, from pyerfa's planetary theory and a circular orbit for a moon."""

import erfa
import numpy as np

from bidr_geo.array_types import Floats
from bidr_geo.geometry.sphere import unit
from bidr_geo.projection.bodies import Body

_KM_PER_AU, _DAY = 149_597_870.7, 86_400
# Mean distances in km. These moons keep longitude 0 towards their planet, which places them.
_ORBITS = {
    "MOON": 379_730,  # From the barycentre, which is what the theory gives.
    "MIMAS": 185_540,
    "ENCELADUS": 238_040,
    "TETHYS": 294_670,
    "DIONE": 377_420,
    "RHEA": 527_070,
    "TITAN": 1_221_870,
    "IAPETUS": 3_560_840,
}
ACCURACY = (
    "The Sun's columns come from the plan94 planetary theory of pyerfa, with a moon on a circular "
    "orbit fixed by its rotation, not from SPICE. At Titan expect errors of up to 0.05 degrees in "
    "the Sun's direction, 800,000 km in its position and 0.4 km/s in its velocity. The target's "
    "vectors are the burst's own, reversed, with no further correction for light time."
)


def heliocentric(
    body: Body, et: Floats, frames: Floats, spin_deg_s: Floats
) -> tuple[Floats, Floats, Floats]:
    """Position in km, velocity in km/s, and the pole of the planet's orbit, all in J2000.

    `et` counts TDB seconds from J2000, and `frames` turn J2000 into the body's own axes.
    """
    state = erfa.plan94(2_451_545.0, et / _DAY, body.naif_id // 100)
    position, velocity = state["p"] * _KM_PER_AU, state["v"] * _KM_PER_AU / _DAY
    distance = _ORBITS.get(body.name, 0)
    orbital_speed = distance * np.radians(spin_deg_s)[:, None]
    return (
        position - distance * frames[:, 0],
        velocity - orbital_speed * frames[:, 1],
        unit(np.cross(position, velocity)),
    )
