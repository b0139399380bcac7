"""An invented Titan: dunes near the equator, lakes near the poles, highlands and craters."""

import numpy as np

from bidr_geo.array_types import Floats
from bidr_geo.geometry.sphere import unit, vectors
from bidr_geo.projection.bodies import TITAN

_CRATERS = ((-66.0, 20.8, 1.3), (168.0, -31.0, 1.0))  # East longitude, latitude and radius.


def _noise(points: Floats, seed: int, finest: float) -> Floats:
    """Smooth noise of about -1 to 1: a sum of plane waves, 24 to `finest` degrees long."""
    random = np.random.default_rng(seed)
    waves = np.geomspace(15, 360 / finest, 24)
    directions = (unit(random.normal(size=(len(waves), 3))) * waves[:, None]).astype(np.float32)
    total, axes = (
        np.zeros(points.shape[:-1], np.float32),
        np.moveaxis(points, -1, 0).astype(np.float32),
    )
    for (x, y, z), wave in zip(directions, waves.tolist(), strict=True):
        total += np.sin(x * axes[0] + y * axes[1] + z * axes[2] + random.uniform(0, 7)) * wave**-0.5
    return np.asarray(total / np.sqrt(np.sum(1 / waves)))


def _relief(points: Floats) -> tuple[Floats, np.typing.NDArray[np.bool_]]:
    """The relief at unit vectors, from about -1 to 1, and whether a lake covers each."""
    land = _noise(points, 1, 0.5)
    return land, (np.abs(points[..., 2]) > 0.88) & (land < -0.1)


def height_m(points: Floats) -> Floats:
    """The height above Titan's sphere at unit vectors."""
    land, is_lake = _relief(points)
    return np.asarray(350 * np.where(is_lake, -0.1, land) - 600 * points[..., 2] ** 2)


def sigma0(points: Floats) -> Floats:
    """The backscatter at unit vectors: linear, corrected for incidence, and without speckle."""
    land, is_lake = _relief(points)
    texture = _noise(points, 2, 0.15)
    ground = 0.16 * np.exp(0.5 * land + 0.25 * texture + 0.9 * np.clip(4 * land - 2.6, 0, 1))
    sand = np.clip(-5 * land + 1, 0, 1) * np.clip(8 * (0.55 - np.abs(points[..., 2])), 0, 1)
    crests = np.sin(points[..., 2] * TITAN.radius_km * 0.8 + 4 * texture)
    ground *= 1 - sand * (0.62 + 0.28 * crests)
    for lon, lat, radius in _CRATERS:
        reach = np.degrees(np.arccos(np.clip(points @ vectors(lon, lat), -1, 1))) / radius
        ground = ground * np.where(reach < 0.8, 0.6, 1) + 0.6 * np.exp(-((reach - 1) ** 2) * 25)
    return np.where(is_lake, 0.0005, ground)
