"""The bodies that can be mapped: those with a sphere among the IAU 2015 CRSs."""

import math
from dataclasses import dataclass

# NAIF id and IAU 2015 sphere radius in km; a test compares them with PROJ's database.
_BODIES = {
    "MERCURY": (199, 2440.53),
    "VENUS": (299, 6051.8),
    "EARTH": (399, 6378.1366),
    "MOON": (301, 1737.4),
    "MARS": (499, 3396.19),
    "PHOBOS": (401, 11.08),
    "DEIMOS": (402, 6.2),
    "JUPITER": (599, 71492.0),
    "IO": (501, 1821.49),
    "EUROPA": (502, 1560.8),
    "GANYMEDE": (503, 2631.2),
    "CALLISTO": (504, 2410.3),
    "SATURN": (699, 60268.0),
    "MIMAS": (601, 198.2),
    "ENCELADUS": (602, 252.1),
    "TETHYS": (603, 531.0),
    "DIONE": (604, 561.4),
    "RHEA": (605, 763.5),
    "TITAN": (606, 2575.0),
    "HYPERION": (607, 135.0),
    "IAPETUS": (608, 745.7),
    "PHOEBE": (609, 106.5),
}
# In km, the ellipsoids on which JPL's processor places bursts. Titan's is its sphere. Jupiter's is
# the IAU's, which the processor is assumed to use.
_ELLIPSOIDS = {
    "JUPITER": (71492.0, 71492.0, 66854.0),
    "SATURN": (60268.0, 60268.0, 54364.0),
    "MIMAS": (207.4, 196.8, 190.6),
    "ENCELADUS": (256.6, 251.4, 248.3),
    "TETHYS": (540.4, 531.1, 527.5),
    "DIONE": (563.8, 561.0, 560.3),
    "RHEA": (767.2, 762.5, 763.1),
    "HYPERION": (164.0, 130.0, 107.0),
    "IAPETUS": (747.4, 747.4, 712.4),
    "PHOEBE": (115.0, 110.0, 105.0),
}

# The last two digits of a body's IAU 2015 codes.
GEOGRAPHIC, ABOUT_0, ABOUT_180, NORTH_POLAR, SOUTH_POLAR = 0, 10, 15, 30, 35
USUAL_PROJECTIONS = (GEOGRAPHIC, ABOUT_0, ABOUT_180, NORTH_POLAR, SOUTH_POLAR)


@dataclass(frozen=True)
class Body:
    """A planet or moon, mapped on a sphere in planetocentric, east-positive coordinates."""

    name: str
    naif_id: int
    radius_km: float

    @property
    def radius_m(self) -> float:
        return round(self.radius_km * 1000, 3)

    @property
    def is_giant_planet(self) -> bool:
        """Whether it is Jupiter or Saturn, which are too flattened to be taken for spheres."""
        return self.name in ("JUPITER", "SATURN")

    @property
    def ellipsoid_km(self) -> tuple[float, float, float] | None:
        """The radii along x, y and z of the figure that bursts lie on; None for the sphere."""
        return _ELLIPSOIDS.get(self.name)

    @property
    def polar_ratio(self) -> float:
        """A giant planet's polar radius over its equatorial one; 1 for the other bodies."""
        return _ELLIPSOIDS[self.name][2] / self.radius_km if self.is_giant_planet else 1

    @property
    def metres_per_degree(self) -> float:
        return math.radians(self.radius_m)

    def code(self, projection: int = GEOGRAPHIC) -> str:
        """The CRS of one of `USUAL_PROJECTIONS`, such as "IAU_2015:60600"."""
        return f"IAU_2015:{self.naif_id * 100 + projection}"


BODIES = {name: Body(name, *facts) for name, facts in _BODIES.items()}
TITAN = BODIES["TITAN"]


def body_named(name: str | None) -> Body | None:
    """The body of that name in any letter case; None for rings, the sky and the Sun."""
    return BODIES.get((name or "").strip().upper())
