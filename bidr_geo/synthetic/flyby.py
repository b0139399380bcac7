"""A simulated pass: a straight line by Titan, with five beams looking to one side."""

import math
from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np

from bidr_geo.array_types import Floats
from bidr_geo.geometry.sphere import east_and_north, lonlat, pole_frame, rotated, vectors
from bidr_geo.projection.bodies import TITAN
from bidr_geo.projection.oblique import ObliqueGrid

RADIUS = TITAN.radius_km
BEAM_SPACING, BEAM_WIDTH = math.radians(2.0), math.radians(2.3)
_SPEED_KM_S = 6.0


def displacement(lon: float, lat: float, km: tuple[float, float]) -> Floats:
    """The rotation that moves the ground at a place so far east and north."""
    east, north = east_and_north(vectors(lon, lat))
    return (km[0] * north - km[1] * east) / RADIUS


@dataclass(frozen=True)
class Flyby:
    """One pass. Vectors are in km, in Titan's own frame.

    Attributes:
        number: Serves as the flyby's number and as its data take.
        closest_approach: Its UTC.
        lon: The east longitude beneath the spacecraft at that time, in degrees.
        lat: The latitude there.
        heading: The direction of flight there, in degrees clockwise from north.
        look: "LEFT" or "RIGHT" of the track.
        sar_seconds: How long it images, either side of closest approach.
        incidence: The central beam's incidence angle in degrees, which is kept steady.
        altitude: Its height at closest approach, in km. The swath widens with it.
        segment: The number of its one SAR segment.
        offset_km: How far east and north of their true place its images and SARTopo put the
            ground beneath it, as an error in Titan's spin does.
        wet_patch: The east longitude, latitude and radius in degrees of ground that it finds 5 dB
            darker than other flybys do.
    """

    number: int
    closest_approach: datetime
    lon: float
    lat: float
    heading: float
    look: str = "RIGHT"
    sar_seconds: float = 450
    incidence: float = 26
    altitude: float = 1000
    segment: int = 1
    offset_km: tuple[float, float] = (0, 0)
    wet_patch: tuple[float, float, float] | None = None

    @property
    def name(self) -> str:
        """As a product id spells it."""
        return f"T{self.number:03d}"

    @property
    def side(self) -> int:
        """1 if it looks left, which is towards positive oblique latitude; otherwise -1."""
        return 1 if self.look == "LEFT" else -1

    def true_places(self, points: Floats) -> Floats:
        """Where the ground really is that its products put at these unit vectors."""
        return rotated(points, -displacement(self.lon, self.lat, self.offset_km))

    def utc(self, seconds: float) -> datetime:
        """The time so many seconds after closest approach."""
        return self.closest_approach + timedelta(seconds=seconds)

    @property
    def axes(self) -> Floats:
        """The image's oblique frame, one axis to a row: up at closest approach, forward, left."""
        up = vectors(self.lon, self.lat)
        east, north = east_and_north(up)
        heading = math.radians(self.heading)
        forward = north * math.cos(heading) + east * math.sin(heading)
        return np.array([up, forward, np.cross(up, forward)])

    @property
    def velocity(self) -> Floats:
        """The spacecraft's velocity in km/s."""
        return np.asarray(_SPEED_KM_S * self.axes[1])

    def position(self, seconds: Floats) -> Floats:
        """The spacecraft's position at each time from closest approach."""
        return np.asarray(
            (RADIUS + self.altitude) * self.axes[0] + seconds[:, None] * self.velocity
        )

    def distance(self, along: Floats) -> Floats:
        """The spacecraft's distance from Titan's centre, at an oblique longitude in radians."""
        return np.asarray((RADIUS + self.altitude) / np.cos(along))

    def beam_angle(self, distance: Floats, beam: Floats | float) -> Floats:
        """The angle from nadir of a beam, numbered 1 to 5, in radians."""
        central = np.arcsin(RADIUS / distance * math.sin(math.radians(self.incidence)))
        return np.asarray(central + (beam - 3) * BEAM_SPACING)

    def grid(self, ppd: int) -> ObliqueGrid:
        """The pixels of an image that holds the whole swath, at `ppd` pixels per degree."""
        pole_lon, pole_lat = (round(float(angle), 6) for angle in lonlat(self.axes[2]))
        x, y, _ = pole_frame(pole_lon, pole_lat, 0) @ self.axes[0]
        reach = math.atan(_SPEED_KM_S * self.sar_seconds / (RADIUS + self.altitude))
        half = math.floor(math.degrees(reach) * ppd)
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
