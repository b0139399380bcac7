"""Two images of one piece of ground, of which the second's label is out by a known offset."""

import math
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path

import numpy as np

from bidr_geo.array_types import Floats
from bidr_geo.geometry.sphere import east_and_north, vectors
from bidr_geo.projection.oblique import ObliqueGrid
from bidr_geo.results import Alignment
from bidr_geo.synthetic.flyby import RADIUS, Flyby, displacement
from bidr_geo.synthetic.images import ground, image_id, stored, write_image
from bidr_geo.synthetic.packing import Identity

GROUNDS = ("patchy", "lakes", "hills", "patchy dunes")
UNMATCHABLE_GROUNDS = ("featureless", "dunes", "straight shore", "unrelated")
"""Those whose offset cannot be found. In "unrelated", the images show other ground."""

_PPD, _SIDE, _GROUND_SIDE = 128, 384, 768
_PIXEL_KM = math.radians(RADIUS) / _PPD
_FREQUENCIES = np.hypot(np.fft.fftfreq(_GROUND_SIDE)[:, None], np.fft.rfftfreq(_GROUND_SIDE))
_TIME = datetime(2005, 2, 15)


def _filtered(values: Floats, gain: Floats) -> Floats:
    return np.fft.irfft2(np.fft.rfft2(values) * gain)


def _fractal(random: np.random.Generator, slope: float) -> Floats:
    """Noise whose amplitude falls with frequency to the power `slope`, with a deviation of 1."""
    white = random.normal(size=(_GROUND_SIDE, _GROUND_SIDE))
    values = _filtered(white, (_FREQUENCIES + 1 / 200) ** -slope)
    return np.asarray((values - values.mean()) / values.std())


@dataclass(frozen=True)
class Scene:
    """A pair of images, each 135 km square.

    Attributes:
        ground: One of `GROUNDS` or `UNMATCHABLE_GROUNDS`.
        offset_km: How far east and north the second's label puts it from where it is.
        headings: Each image's direction of flight, in degrees from north. Both look right.
        blur_km: The second image's resolution, where it is coarser than its pixels.
        looks: Those of a sharp image's speckle.
        contrast_db: The standard deviation of the ground's backscatter.
    """

    ground: str
    offset_km: tuple[float, float]
    headings: tuple[float, float] = (70, 160)
    lon: float = -68
    lat: float = 22
    blur_km: float = 0
    looks: int = 3
    contrast_db: float = 2
    seed: int = 0

    def _decibels(self, heading: float, seed: int) -> Floats:
        """The ground's backscatter from a track of that heading. Rows run east, columns north."""
        random = np.random.default_rng(seed)
        east, north = np.indices((_GROUND_SIDE, _GROUND_SIDE)) - _GROUND_SIDE / 2
        bearing, wavelength_km = random.uniform(0, math.pi), random.uniform(2, 5)
        across_km = (east * math.cos(bearing) + north * math.sin(bearing)) * _PIXEL_KM
        pattern: Floats
        if self.ground in ("patchy", "unrelated"):
            pattern = _fractal(random, 1.3)
        elif self.ground == "lakes":
            pattern = -4.0 * (_fractal(random, 2.2) > 0.6)
        elif self.ground == "hills":
            to_east, to_north = np.gradient(_fractal(random, 2.3))
            look = math.radians(heading + 90)
            slope = np.asarray(to_east * math.sin(look) + to_north * math.cos(look))
            pattern = slope / slope.std()
        elif self.ground.endswith("dunes"):
            pattern = 1.4 * np.sin(2 * math.pi * across_km / wavelength_km)
            pattern += 0.5 * _fractal(random, 1.8) * (self.ground != "dunes")
        else:
            pattern = np.where(across_km > 0, -4.0 * (self.ground == "straight shore"), 0)
        return np.asarray(-8 + self.contrast_db * pattern)

    def _image(self, number: int) -> tuple[ObliqueGrid, Floats]:
        """The grid on which the first (0) or second (1) image really lies, and its power."""
        heading, corner = self.headings[number], -_SIDE / 2 / _PPD
        grid = Flyby(0, _TIME, self.lon, self.lat, heading).grid(1)
        grid = replace(grid, ppd=_PPD, rows=_SIDE, cols=_SIDE, first_lon=corner, first_lat=corner)
        seed = 2 * self.seed + number * (self.ground == "unrelated")
        sigma = number * self.blur_km / _PIXEL_KM / 2.355
        power = _filtered(
            10 ** (self._decibels(heading, seed) / 10),
            np.exp(-2 * (math.pi * sigma * _FREQUENCIES) ** 2),
        )
        centres = np.arange(_SIDE) + 0.5
        points = ground(grid, centres[:, None], centres)
        east, north = (
            (points @ axis * RADIUS / _PIXEL_KM + _GROUND_SIDE / 2).astype(int)
            for axis in east_and_north(vectors(self.lon, self.lat))
        )
        # Speckle is shared by neighbours, and by all the pixels that a blurred image blends.
        random, cell = np.random.default_rng([self.seed, number]), max(round(2.355 * sigma), 2)
        cells = np.arange(_SIDE) // cell
        speckle = random.gamma(self.looks * cell / 2, 2 / cell / self.looks, (_SIDE, _SIDE))
        # Each beam is a little brighter at its middle, as in real swaths.
        beams = 1 + 0.1 * np.cos(centres * _PIXEL_KM / 5 + random.uniform(0, 7))
        return grid, power[east, north] * speckle[cells[:, None], cells] * beams

    def misfit_km(self, alignment: Alignment) -> float:
        """How far from its true place an alignment leaves the middle of the second image."""
        left = np.radians(alignment.rotation_deg) + displacement(self.lon, self.lat, self.offset_km)
        return float(RADIUS * np.linalg.norm(np.cross(left, vectors(self.lon, self.lat))))

    def write(self, folder: Path, kind: str = "B") -> list[Path]:
        """Write both images, as flybys T901 and T902, and return their files."""
        error = displacement(self.lon, self.lat, self.offset_km)
        paths = []
        for number, take in enumerate((901, 902)):
            grid, power = self._image(number)
            grid = grid.rotated(error) if number else grid
            identity = Identity(image_id(kind, grid, take, f"T{take}"), "BIDR", _TIME, _TIME)
            paths.append(
                write_image(folder, identity, grid, stored(kind, power), packing="attached")
            )
        return paths
