"""What a simulated flyby's five beams see of the invented ground."""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from bidr_geo.array_types import Floats
from bidr_geo.geometry.sphere import lonlat
from bidr_geo.products.bidr.incidence import IncidenceModel
from bidr_geo.products.sharpness import SIMULATED_HIGH_ALTITUDE
from bidr_geo.projection.oblique import ObliqueGrid
from bidr_geo.synthetic import terrain
from bidr_geo.synthetic.flyby import BEAM_WIDTH, RADIUS, Flyby
from bidr_geo.synthetic.images import ground

_NOISE_FLOOR = 0.004


def _blurred(values: Floats, side: int) -> Floats:
    """Each pixel as a mean of those around it, whose weights fall to 0 at `side` pixels away."""
    weights = np.bartlett(2 * max(side, 1) + 1)
    for _ in range(2):
        padded = np.pad(values.T, ((0, 0), (len(weights) // 2,) * 2), "edge")
        values = sliding_window_view(padded, len(weights), axis=1) @ (weights / weights.sum())
    return values


def simulate_planes(flyby: Flyby, grid: ObliqueGrid) -> dict[str, Floats]:
    """Simulate all eleven kinds of image in physical units, with NaN for missing. B is linear."""
    rows, cols = np.arange(grid.rows)[:, None] + 0.5, np.arange(grid.cols) + 0.5
    along, across = map(np.radians, grid.oblique(rows, cols))
    distance, aside = flyby.distance(along), across * flyby.side
    from_nadir = np.arctan2(RADIUS * np.sin(aside), distance - RADIUS * np.cos(aside))
    lit = [
        np.abs(from_nadir - flyby.beam_angle(distance, beam)) <= BEAM_WIDTH / 2
        for beam in range(1, 6)
    ]
    mask = np.sum([beam << bit for bit, beam in enumerate(lit)], axis=0)
    seen, points = mask > 0, ground(grid, rows, cols)
    looks = (np.sum(lit, axis=0) * np.rint(8 * distance / distance.min()))[seen]
    incidence = np.degrees(from_nadir + aside)[seen]
    factor = IncidenceModel().factor(incidence)
    name, blurred = SIMULATED_HIGH_ALTITUDE
    if (flyby.name, flyby.segment) == name and blurred.looks:
        side = blurred.resolution_km * grid.ppd / math.radians(RADIUS)
        sigma0 = _blurred(terrain.sigma0(points), round(side))[seen]
        looks = np.full(looks.shape, blurred.looks)
    else:
        sigma0 = terrain.sigma0(points[seen])
    power = sigma0 / factor + _NOISE_FLOOR
    with_noise = power * np.random.default_rng(flyby.number).gamma(looks, 1 / looks)
    corrected = (with_noise - _NOISE_FLOOR) * factor
    planes = {}
    for kind, values in {
        "F": corrected,
        "B": corrected,
        "S": with_noise - _NOISE_FLOOR,
        "U": with_noise,
        "D": power / np.sqrt(looks),
        "X": _NOISE_FLOOR,
        "E": incidence,
        "M": mask[seen],
        "L": looks,
    }.items():
        planes[kind] = np.full(seen.shape, np.nan, np.float32)
        planes[kind][seen] = values
    lon, lat = lonlat(points)
    return planes | {"T": lat, "N": 360 - lon % 360}
