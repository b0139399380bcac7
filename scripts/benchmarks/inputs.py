"""Simulated inputs of the archive's real sizes."""

from collections.abc import Iterator
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bidr_geo.projection.bodies import TITAN
from bidr_geo.projection.oblique import ObliqueGrid
from bidr_geo.synthetic import tables
from bidr_geo.synthetic.bursts import simulate_bursts
from bidr_geo.synthetic.images import image_id, stored, write_image
from bidr_geo.synthetic.packing import Identity, Packing
from bidr_geo.synthetic.volumes import DEMO_FLYBYS

# The pole, offsets and size in the label of flyby Ta's image.
TA = ObliqueGrid(
    TITAN, TITAN.radius_m, 48.137545, 117.212491, 159.968008, 256, -37, -1, 26368, 4096
)
# The lines and samples of the 22 byte images of flybys Ta to T19, at 128 px/deg.
_REAL_SIZES = """
    13184x2048 16768x2688 6656x1408 17792x2048 1664x2944 1280x2944 14336x1920 1152x3200
    2432x1792 5632x3072 2816x2816 19456x1920 1920x2560 1536x2048 5632x1024 9728x1280
    20096x1920 1920x1920 1408x1920 4608x4864 5504x3072 3200x2560
"""
REAL_SIZES = [tuple(map(int, size.split("x"))) for size in _REAL_SIZES.split()]
# Those images hold data in this share of their pixels.
_FILLED = 0.30
_TIME = datetime(2004, 10, 26, 15, 30)


def at_ppd(grid: ObliqueGrid, ppd: int) -> ObliqueGrid:
    """The same ground at another resolution."""
    scale = ppd / grid.ppd
    return replace(grid, ppd=ppd, rows=int(grid.rows * scale), cols=int(grid.cols * scale))


def anywhere(grid: ObliqueGrid, seed: int) -> ObliqueGrid:
    """The same image at a random place on the globe, with a random heading."""
    random = np.random.default_rng(seed)
    lat = float(np.degrees(np.arcsin(random.uniform(-1, 1))))
    lon, turn = random.uniform(0, 360, 2).round(6).tolist()
    return replace(grid, pole_lat=round(lat, 6), pole_lon=lon - 180, rotation=turn)


def _strips(kind: str, grid: ObliqueGrid, mirrored: bool) -> Iterator[NDArray[Any]]:
    """A curved strip of speckle, nearest to the ground track at its middle unless `mirrored`."""
    random, width = np.random.default_rng(0), int(grid.cols * _FILLED)
    for top in range(0, grid.rows, 512):
        rows = np.arange(top, min(top + 512, grid.rows))
        starts = (2 * rows / grid.rows - 1) ** 2 * (grid.cols - width)
        speckle = stored(kind, random.standard_gamma(4, (len(rows), width), np.float32) / 16)
        strip = np.full((len(rows), grid.cols), stored(kind, np.array([np.nan]))[0])
        for line, start, values in zip(strip, starts.astype(int), speckle, strict=True):
            line[start : start + width] = values
        yield strip[:, ::-1].copy() if mirrored else strip


def write_swath(
    folder: Path,
    grid: ObliqueGrid,
    kind: str = "F",
    packing: Packing = "attached",
    take: int = 900,
    *,
    mirrored: bool = False,
) -> Path:
    """Write an image of speckle, and return the file that holds its label."""
    identity = Identity(image_id(kind, grid, take, f"T{take:03d}"), "BIDR", _TIME, _TIME)
    return write_image(folder, identity, grid, _strips(kind, grid, mirrored), packing=packing)


def write_bursts(folder: Path, count: int, kind: str = "SBDR") -> Path:
    """Write an SBDR or a zipped LBDR, and return the file that holds its label."""
    records = simulate_bursts(DEMO_FLYBYS[0][0], count)
    identity = tables.identity_of(f"{kind}_15_D901_V03", kind, records)
    if kind == "SBDR":
        return tables.write_bursts(folder, identity, records)
    echo = np.random.default_rng(0).integers(-8, 8, 32000).astype("<f4")
    echoes = np.broadcast_to(echo, (len(records), len(echo)))
    return tables.write_bursts(folder, identity, records, echoes, packing="zipped")
