"""How `--clip`, `stats` and `load` scale with the number of regions and of flybys."""

import shutil
import sys
from dataclasses import replace
from datetime import datetime
from functools import partial
from pathlib import Path

import numpy as np
import pyogrio.raw
import shapely
from pyproj import CRS

from benchmarks.inputs import TA, write_swath
from benchmarks.measuring import Bench, Command, ours, run
from benchmarks.peers import gdalwarp
from bidr_geo.projection.bodies import TITAN
from bidr_geo.projection.crs import map_projection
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
# As in the map of rivers in TitanRadarTrends (doi:10.5281/zenodo.14934638): its count, and its CRS.
_RIVERS, _MERCATOR = 2174, f"+proj=merc +lon_0=180 +R={TITAN.radius_m}"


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


def _write_rivers(count: int, folder: Path) -> None:
    """Winding strips about 6 km long and 1 km wide, all within the rectangle of the Ta image."""
    random = np.random.default_rng(0)
    rows, cols = (random.uniform(0, size, count) for size in (TA.rows, TA.cols))
    starts = np.column_stack(map_projection(_MERCATOR).to_map(*TA.to_lonlat(rows, cols)))
    headings = random.uniform(0, 7, (count, 1)) + random.normal(0, 0.5, (count, 6)).cumsum(axis=1)
    steps = 1200 * np.stack([np.cos(headings), np.sin(headings)], axis=-1)
    lines = shapely.linestrings(starts[:, None] + steps.cumsum(axis=1))
    strips = shapely.to_wkb(shapely.buffer(lines, 600, cap_style="flat", join_style="mitre"))
    about = {"geometry_type": "Polygon", "crs": CRS(_MERCATOR).to_wkt()}
    pyogrio.raw.write(folder / "rivers.shp", strips, [np.arange(count)], ["id"], **about)


def rivers(bench: Bench) -> None:
    """a full-size Ta swath, clipped to and measured in 2,174 small polygons"""
    images = bench.made("F and E", lambda there: [write_swath(there, TA, kind) for kind in "FE"])
    counts = _RIVERS, 10 * _RIVERS
    few, many = (
        bench.made(f"rivers-{n}", partial(_write_rivers, n)) / "rivers.shp" for n in counts
    )
    convert = partial(ours, "convert", images, "--kind", "F", "-o", bench.out)
    stats = partial(ours, "stats", images, "-o", bench.out / "curves.csv", "--regions")
    bench.clear()
    run(convert("--clip", few))
    kept = Path(shutil.move(next(bench.out.glob("BI*.tif")), bench.out.with_name("ours.tif")))
    source = str(next(images.glob("BIF*.IMG")))
    program, *arguments = gdalwarp([source], kept, bench.out / "gdal.tif", "near")
    plain, clip, gdal, measured, clip_10, measured_10 = bench.compare(
        {
            "convert": convert(),
            "convert --clip": convert("--clip", few),
            "gdalwarp -cutline": [program, "-cutline", few, *arguments],
            "stats": stats(few),
            "convert --clip, 10x the polygons": convert("--clip", many),
            "stats, 10x the polygons": stats(many),
        }
    )
    bench.figure("--clip, times quicker than gdalwarp", gdal.seconds / clip.seconds, least=1.5)
    bench.figure("stats, times a plain conversion", measured.seconds / plain.seconds, most=10)
    bench.figure("--clip, 10x the polygons: time", clip_10.seconds / clip.seconds, most=10)
    bench.figure("stats, 10x the polygons: time", measured_10.seconds / measured.seconds, most=10)
