"""How `stats` and `load` scale with the number of regions and of flybys."""

import sys
from dataclasses import replace
from datetime import datetime
from functools import partial
from pathlib import Path

import numpy as np
import pyogrio.raw
import shapely
from pyproj import CRS

from benchmarks.measuring import Bench, Command, ours
from bidr_geo.projection.bodies import TITAN
from bidr_geo.synthetic.flyby import Flyby
from bidr_geo.synthetic.images import image_id, stored, write_image
from bidr_geo.synthetic.packing import Identity

_FLYBYS, _REGIONS, _PPD, _SIDE = 4, 50, 128, 1024
# Every swath covers the ground within this many degrees of 0 N, 0 E.
_REACH = 2.5
_TIME = datetime(2005, 1, 1)
_LOAD = f"""
import sys, bidr_geo
bidr_geo.load(sys.argv[1], bounds=({-_REACH}, {-_REACH}, {_REACH}, {_REACH}), kinds=["S", "E"])
"""
# Of one step of that dataset: two float32 planes.
_STEP_MEGABYTES = 2 * 4 * (2 * _REACH * _PPD) ** 2 / 1e6


def _write_flybys(count: int, folder: Path) -> None:
    """Zipped S and E planes, which cross one another at 0 N, 0 E."""
    random, corner = np.random.default_rng(0), -_SIDE / _PPD / 2
    for take in range(700, 700 + count):
        pole = Flyby(take, _TIME, 0, 0, random.uniform(0, 360)).grid(1)
        grid = replace(pole, ppd=_PPD, rows=_SIDE, cols=_SIDE, first_lon=corner, first_lat=corner)
        planes = {
            "S": random.standard_gamma(4, (_SIDE, _SIDE), np.float32) / 16,
            "E": np.tile(np.linspace(15, 35, _SIDE), (_SIDE, 1)),
        }
        for kind, values in planes.items():
            identity = Identity(image_id(kind, grid, take, f"T{take}"), "BIDR", _TIME, _TIME)
            write_image(folder, identity, grid, stored(kind, values))


def _write_regions(count: int, folder: Path) -> None:
    """Circles of 45 km across, about 13,000 pixels each."""
    centres = np.random.default_rng(0).uniform(-_REACH, _REACH, (count, 2))
    circles = shapely.to_wkb(shapely.buffer(shapely.points(centres), 0.5))
    names = np.array([f"site {at}" for at in range(count)], object)
    about = {"geometry_type": "Polygon", "crs": CRS(TITAN.code()).to_wkt()}
    pyogrio.raw.write(folder / "regions.gpkg", circles, [names], ["name"], **about)


def ten_times(bench: Bench) -> None:
    """stats and load, with ten times the regions or the flybys"""

    def images(flybys: int) -> Path:
        return bench.made(f"crossing-{flybys}", partial(_write_flybys, flybys))

    def stats(regions: int, flybys: int) -> Command:
        file = bench.made(f"regions-{regions}", partial(_write_regions, regions)) / "regions.gpkg"
        return ours("stats", images(flybys), "--regions", file, "-o", bench.out / "curves.csv")

    sizes = (_REGIONS, _FLYBYS), (10 * _REGIONS, _FLYBYS), (_REGIONS, 10 * _FLYBYS)
    base, *larger = bench.compare(
        {f"stats, {r} regions, {f} flybys": stats(r, f) for r, f in sizes}
    )
    for what, cost in zip(("regions", "flybys"), larger, strict=True):
        bench.figure(f"stats, 10x the {what}: time", cost.seconds / base.seconds, most=10)
        bench.figure(f"stats, 10x the {what}: memory", cost.megabytes / base.megabytes, most=1.25)

    counts = _FLYBYS, 10 * _FLYBYS
    few, many = bench.compare(
        {f"load, {count} flybys": [sys.executable, "-c", _LOAD, images(count)] for count in counts}
    )
    bench.figure("load, 10x the flybys: time", many.seconds / few.seconds, most=10)
    beside = [c.megabytes - n * _STEP_MEGABYTES for c, n in zip((few, many), counts, strict=True)]
    bench.figure("load, 10x: memory beside the dataset", beside[1] / beside[0], most=1.25)
