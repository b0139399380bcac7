"""The cost of running at all, and of running many."""

import shutil
import sys
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from importlib.util import find_spec
from itertools import cycle, islice
from pathlib import Path

from benchmarks.inputs import REAL_SIZES, TA, anywhere, at_ppd, write_swath
from benchmarks.measuring import Bench, ours, run, several
from benchmarks.peers import gdalwarp, inside_zip

# The archive's byte images of Titan at 128 px/deg, up to flyby T104.
_MOON_SWATHS, _MOON_PIXELS = 159, 3.7e9


def _write_zipped_bytes(folder: Path, sizes: Sequence[tuple[int, ...]]) -> None:
    for number, (rows, cols) in enumerate(sizes):
        grid = anywhere(replace(at_ppd(TA, 128), rows=rows, cols=cols), number)
        write_swath(folder, grid, "B", "zipped", 700 + number)


def real_workload(bench: Bench) -> None:
    """22 zipped byte swaths of the real sizes, anywhere on the globe, on automatic grids"""
    folder = bench.made("real-sizes", partial(_write_zipped_bytes, sizes=REAL_SIZES))
    convert = ours("convert", folder, "-o", bench.out)
    bench.clear()
    run(convert)
    finished = Path(shutil.move(bench.out, bench.out.with_name("finished")))
    # The largest first, as we take them.
    zips = sorted(folder.glob("*.ZIP"), key=lambda path: -path.stat().st_size)
    warps = [
        gdalwarp([inside_zip(path)], finished / name, bench.out / name, "near")
        for path, name in ((path, f"{path.stem}.tif") for path in zips)
    ]
    we, peer = bench.compare({"bidr-geo": convert, "gdalwarp, two at once": several(warps, 2)})
    bench.figure("times quicker than gdalwarp", peer.seconds / we.seconds, least=3)
    bench.figure("MB in the largest process", we.megabytes, most=300)


def whole_moon(bench: Bench) -> None:
    """159 zipped byte swaths of 3.7 billion pixels, to COGs and to one 128 px/deg mosaic"""
    sizes = list(islice(cycle(REAL_SIZES), _MOON_SWATHS))
    # Later flybys made wider images than the first 22.
    widening = _MOON_PIXELS / sum(rows * cols for rows, cols in sizes)
    sizes = [(rows, round(cols * widening)) for rows, cols in sizes]
    folder = bench.made("moon", partial(_write_zipped_bytes, sizes=sizes))
    world = "--dst-crs", "IAU_2015:60610", "--bounds", -180, -90, 180, 90, "--res", "128ppd"
    commands = {
        "to COGs": ours("convert", folder, "-o", bench.out),
        "to one mosaic": ours("mosaic", folder, "-o", bench.out / "titan.tif", *world),
    }
    for what, command in commands.items():
        replace(bench, repeat=1).compare({f"bidr-geo, {what}, one run": command})
        written = sum(path.stat().st_size for path in bench.out.rglob("*") if path.is_file())
        bench.figure(f"GB written, {what}", written / 1e9)


def many_products(bench: Bench) -> None:
    """200 zipped swaths at 8 px/deg, each of another flyby"""

    def write(folder: Path) -> None:
        for number in range(200):
            write_swath(folder, anywhere(at_ppd(TA, 8), number), "F", "zipped", 700 + number)

    convert = ours("convert", bench.made("small", write), "-o", bench.out)
    one, two = bench.compare({f"-j {cores}": [*convert, "-j", cores] for cores in (1, 2)})
    (again,) = bench.compare({"rerun": convert}, fresh=False)
    bench.figure("times quicker with -j 2", one.seconds / two.seconds, least=1.6)
    bench.figure("rerun, as a share of -j 2", again.seconds / two.seconds, most=0.1)


def start_up(bench: Bench) -> None:
    """--help, beside importing the GIS libraries"""
    vectors = "fiona" if find_spec("fiona") else "pyogrio"
    imports = [sys.executable, "-c", f"import rasterio, pyproj, {vectors}, shapely"]
    we, peer = bench.compare({"bidr-geo --help": ours("--help"), "the four imports": imports})
    bench.figure("share of the imports' time", we.seconds / peer.seconds, most=0.5)
