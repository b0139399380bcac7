"""A simulated pass: a straight line by Titan, with five beams looking to one side."""

import math
from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np

from bidr_geo.array_types import Floats
from bidr_geo.geometry.sphere import east_and_north, lonlat, pole_frame, vectors
from bidr_geo.projection.bodies import TITAN
from bidr_geo.projection.oblique import ObliqueGrid

RADIUS = TITAN.radius_km
BEAM_SPACING, BEAM_WIDTH = math.radians(2.0), math.radians(2.3)
_SPEED, _CLOSEST = 6.0, RADIUS + 1000


@dataclass(frozen=True)
class Flyby:
    number: int
    closest_approach: datetime
    # Beneath the spacecraft at closest approach: east longitude, latitude, heading from north.
    lon: float
    lat: float
    heading: float
    look: str = "RIGHT"
    sar_seconds: float = 450
    incidence: float = 26

    @property
    def name(self) -> str:
        return f"T{self.number:03d}"

    @property
    def side(self) -> int:
        return 1 if self.look == "LEFT" else -1

    def utc(self, seconds: float) -> datetime:
        return self.closest_approach + timedelta(seconds=seconds)

    @property
    def axes(self) -> Floats:
        """Up at closest approach, forward, and left: the image's oblique frame."""
        up = vectors(self.lon, self.lat)
        east, north = east_and_north(up)
        forward = north * math.cos(math.radians(self.heading)) + east * math.sin(
            math.radians(self.heading)
        )
        return np.array([up, forward, np.cross(up, forward)])

    @property
    def velocity(self) -> Floats:
        return np.asarray(_SPEED * self.axes[1])

    def position(self, seconds: Floats) -> Floats:
        return np.asarray(_CLOSEST * self.axes[0] + seconds[:, None] * self.velocity)

    @staticmethod
    def distance(along: Floats) -> Floats:
        """From Titan's centre, when above this oblique longitude in radians."""
        return np.asarray(_CLOSEST / np.cos(along))

    def beam_angle(self, distance: Floats, beam: Floats | float) -> Floats:
        """From nadir, in radians. The central beam keeps a steady incidence."""
        central = np.arcsin(RADIUS / distance * math.sin(math.radians(self.incidence)))
        return np.asarray(central + (beam - 3) * BEAM_SPACING)

    def grid(self, ppd: int) -> ObliqueGrid:
        pole_lon, pole_lat = (round(float(angle), 6) for angle in lonlat(self.axes[2]))
        x, y, _ = pole_frame(pole_lon, pole_lat, 0) @ self.axes[0]
        half = math.floor(math.degrees(math.atan(_SPEED * self.sar_seconds / _CLOSEST)) * ppd)
        distance = self.distance(np.radians([0, half / ppd]))[:, None]
        angles = self.beam_angle(distance, np.array([0.2, 5.8]))
        across = (
            self.side * np.degrees(np.arcsin(distance / RADIUS * np.sin(angles)) - angles) * ppd
        )
        first, last = math.floor(across.min()), math.ceil(across.max())
        rotation = round(math.degrees(math.atan2(y, x)) % 360, 6)
        return ObliqueGrid(
            TITAN,
            TITAN.radius_m,
            pole_lat,
            pole_lon,
            rotation,
            ppd,
            -half / ppd,
            first / ppd,
            2 * half,
            last - first,
        )
