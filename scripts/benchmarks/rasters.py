"""Images: beside gdalwarp, and beside ourselves at other sizes."""

import shutil
import sys
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import rasterio

from benchmarks.inputs import TA, anywhere, at_ppd, write_swath
from benchmarks.measuring import Bench, Command, ours, run

_CRS = "IAU_2015:60610"
_GDALWARP = (
    "gdalwarp -multi -wo NUM_THREADS=ALL_CPUS -wm 1000 -of COG -co COMPRESS=DEFLATE -co LEVEL=1 "
    "-co PREDICTOR=NO -co SPARSE_OK=TRUE -co OVERVIEW_RESAMPLING=AVERAGE"
)


def _gdalwarp(sources: list[str], like: Path, output: Path, resampling: str) -> Command:
    if not shutil.which("gdalwarp"):
        sys.exit("This case needs gdalwarp. Install GDAL's programs (gdal-bin on Debian).")
    with rasterio.open(like) as ours:
        grid = ["-t_srs", _CRS, "-te", *ours.bounds, "-ts", ours.width, ours.height]
    return [*_GDALWARP.split(), *grid, "-r", resampling, *sources, output]


def _agreement(first: Path, second: Path) -> tuple[float, float]:
    """Of the pixels valid in either file: the percentages valid in both, and equal in both."""
    either = both = equal = 0
    with rasterio.open(first) as one, rasterio.open(second) as other:
        for _, window in list(one.block_windows())[::3]:
            a, b = (dataset.read(1, window=window, masked=True) for dataset in (one, other))
            valid = np.array([~np.ma.getmaskarray(values) for values in (a, b)])
            either += int(valid.any(axis=0).sum())
            both += int(valid.all(axis=0).sum())
            equal += int((a == b).filled(False).sum())
    return 100 * both / either, 100 * equal / either


def _tiles_filled(path: Path) -> float:
    with rasterio.open(path) as dataset:
        names = [f"BLOCK_OFFSET_{col}_{row}" for (row, col), _ in dataset.block_windows()]
        return 100 * sum(bool(dataset.get_tag_item(n, "TIFF", 1)) for n in names) / len(names)


def _against_gdalwarp(
    bench: Bench, what: str, command: Command, sources: list[str], resampling: str, pattern: str
) -> tuple[float, float]:
    """How many times quicker we are, and our memory."""
    bench.clear()
    run(command)
    kept = Path(shutil.move(next(bench.out.glob(pattern)), bench.out.with_name("ours.tif")))
    theirs = bench.out / "gdal.tif"
    peer = _gdalwarp(sources, kept, theirs, resampling)
    we, gdal, tuned = bench.compare(
        {
            f"bidr-geo, {what}": command,
            "gdalwarp": peer,
            "gdalwarp, also compressing on every core": [*peer, "-co", "NUM_THREADS=ALL_CPUS"],
        }
    )
    bench.figure("times quicker than the latter", tuned.seconds / we.seconds)
    bench.figure("% of tiles that hold data", _tiles_filled(kept))
    both, equal = _agreement(kept, theirs)
    bench.figure("% of pixels that both fill", both, least=95)
    if resampling == "near":
        bench.figure("% with the same value", equal)
    return gdal.seconds / we.seconds, we.megabytes


def swath(bench: Bench) -> None:
    """a full-size Ta swath, 26368 x 4096, to IAU_2015:60610"""
    variants = {
        "float": {},
        # Its map is taller and emptier, which costs gdalwarp time and us none.
        "mirrored float": {"mirrored": True},
        "zipped float": {"packing": "zipped"},
        "byte": {"kind": "B"},
    }
    for what, changes in variants.items():
        folder = bench.made(what, partial(write_swath, grid=TA, **changes))
        zipped = [f"/vsizip/{path}/{path.stem}.IMG" for path in folder.glob("*.ZIP")]
        sources = zipped or [str(path) for path in folder.glob("*.IMG")]
        command = ours("convert", folder, "-o", bench.out, "--dst-crs", _CRS)
        ratio, memory = _against_gdalwarp(bench, what, command, sources, "near", "BI*.tif")
        target = {"least": 4} if what in ("float", "mirrored float") else {}
        bench.figure(f"times quicker than gdalwarp, {what}", ratio, **target)
        bench.figure(f"MB, {what}", memory, most=600)


def ten_times(bench: Bench) -> None:
    """the Ta swath, and one with ten times its pixels"""
    large = replace(at_ppd(TA, 512), first_lat=-20, cols=5 * TA.cols)
    folders = {
        "26368 x 4096": bench.made("float", partial(write_swath, grid=TA)),
        "52736 x 20480": bench.made("float-10x", partial(write_swath, grid=large)),
    }
    flags = "-o", bench.out, "--dst-crs", _CRS
    one, ten = bench.compare({name: ours("convert", f, *flags) for name, f in folders.items()})
    bench.figure("times the time", ten.seconds / one.seconds, most=12)
    bench.figure("times the memory", ten.megabytes / one.megabytes, most=1.5)


def stack(bench: Bench) -> None:
    """four full-size float planes as one stack, and in four runs"""
    folder = bench.made("planes", lambda there: [write_swath(there, TA, kind) for kind in "FSDE"])
    convert = partial(ours, "convert", folder, "-o", bench.out)
    stacked, *apart = bench.compare(
        {"--stack": convert("--stack")} | {f"--kind {k}": convert("--kind", k) for k in "FSDE"}
    )
    bench.figure("times quicker than four runs", sum(c.seconds for c in apart) / stacked.seconds)


def mosaic(bench: Bench) -> None:
    """20 swaths of Ta's extent at 128 px/deg, onto global grids"""

    def write(folder: Path) -> None:
        for number in range(20):
            write_swath(folder, anywhere(at_ppd(TA, 128), number), take=900 + number)

    folder = bench.made("swaths", write)
    sources = sorted(str(path) for path in folder.glob("*.IMG"))
    world = "--dst-crs", _CRS, "--bounds", -180, -90, 180, 90, "--method", "last"
    command = partial(ours, "mosaic", *sources, "-o", bench.out / "titan.tif", *world)
    for flag, resampling in (("average", "average"), ("nearest", "near")):
        what, coarse = f"32 px/deg, {flag}", command("--res", "32ppd", "--resampling", flag)
        ratio, _ = _against_gdalwarp(bench, what, coarse, sources, resampling, "titan.tif")
        bench.figure(f"times quicker than gdalwarp, {flag}", ratio, least=3)
    (fine,) = bench.compare({"bidr-geo, 128 px/deg": command("--res", "128ppd")})
    bench.figure("MB at 128 px/deg", fine.megabytes, most=1000)
