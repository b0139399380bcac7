"""`--align images`: what it costs, and how often it is wrong."""

import math
import tempfile
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from pathlib import Path

import numpy as np

import bidr_geo
from benchmarks.inputs import REAL_SIZES, TA, at_ppd, write_swath
from benchmarks.measuring import Bench, ours
from bidr_geo.errors import warnings_to
from bidr_geo.synthetic.scenes import GROUNDS, UNMATCHABLE_GROUNDS, Scene

_SWATHS, _SCENES = 12, 150


def _write_archive(folder: Path) -> None:
    """Swaths of the real sizes that cross at latitude and longitude 0, in every direction."""
    for at, (rows, cols) in enumerate(REAL_SIZES[:_SWATHS]):
        frame = {"pole_lon": 90, "pole_lat": 180 * (at + 0.5) / _SWATHS - 90, "rotation": 270}
        corner = {"first_lon": -rows / 256, "first_lat": -0.15 * cols / 128}
        grid = replace(TA, ppd=128, rows=rows, cols=cols, **frame, **corner)
        images = folder / f"CORADR_0{901 + at}" / "DATA" / "BIDR"
        for ppd in (8, 128):
            write_swath(images, at_ppd(grid, ppd), "B", "zipped", 901 + at)


def one_place(bench: Bench) -> None:
    """a map of 12 swaths of pure speckle, so that every pair is tried in vain"""
    archive = bench.made("crossing swaths", _write_archive)
    place = "--lat", 0, "--lon-east", 0, "--radius", 300
    command = ours("map", *place, "--archive", archive, "-o", bench.out)
    plain, aligned = bench.compare({"plain": command, "aligned": [*command, "--align", "images"]})
    bench.figure("times the plain map's time", aligned.seconds / plain.seconds, most=2)
    bench.figure("MB", aligned.megabytes)


def _error_km(ground: str, seed: int) -> tuple[float, float]:
    """How far out a random scene's second image is left, and its stated error; NaN if it stays."""
    random = np.random.default_rng(seed)
    km, bearing, heading, turn = random.uniform(0, (15, 2 * math.pi, 360, 360))
    scene = Scene(
        ground,
        (km * math.cos(bearing), km * math.sin(bearing)),
        (heading, heading + (180, 0, turn)[seed % 3]),
        lon=random.uniform(-180, 180),
        lat=random.uniform(-90, 90),
        blur_km=(0, 0, 1.3, 2.5)[seed % 4],
        looks=int(random.integers(2, 7)),
        contrast_db=random.uniform(0.7, 3),
        seed=seed,
    )
    with tempfile.TemporaryDirectory() as folder, warnings_to(lambda message: None):
        place = {"lat": scene.lat, "lon_east": scene.lon}
        found = bidr_geo.locate(scene.write(Path(folder)), **place, align="images")
    moved = found.alignments[1]
    if moved.error_km is None:
        return math.nan, math.nan
    return scene.misfit_km(moved), moved.error_km


def false_matches(bench: Bench) -> None:
    """150 simulated pairs on each kind of ground, with known offsets of up to 15 km"""
    with ProcessPoolExecutor() as pool:
        for ground in (*GROUNDS, *UNMATCHABLE_GROUNDS):
            seeds = range(2000, 2000 + _SCENES)
            errors, stated = np.array([*pool.map(_error_km, [ground] * _SCENES, seeds)]).T
            is_false = errors > np.maximum(3 * stated, 1)
            matched = ~np.isnan(errors)
            bench.figure(f"{ground}: matched", matched.sum())
            bench.figure(f"{ground}: false", is_false.sum(), most=_SCENES // 100)
            if matched.any():
                bench.figure(f"{ground}: median error, km", np.median(errors[matched]))
                bench.figure(f"{ground}: worst error, km", errors[matched].max())
