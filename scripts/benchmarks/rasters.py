"""Images: beside gdalwarp, and beside ourselves at other sizes."""

import shutil
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import rasterio

from benchmarks.inputs import TA, anywhere, at_ppd, write_swath
from benchmarks.measuring import Bench, Command, ours, run
from benchmarks.peers import gdalwarp, inside_zip

_CRS = "IAU_2015:60610"
_MOST_MEGABYTES = 300
# How each variant of Ta is written, and how many times quicker than gdalwarp we should be.
_VARIANTS = {
    "float": ({}, 4.5),
    "zipped float": ({"packing": "zipped"}, 4),
    "byte": ({"kind": "B"}, 3),
}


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
    """The percentage of the image's tiles that are stored."""
    with rasterio.open(path) as dataset:
        names = [f"BLOCK_OFFSET_{col}_{row}" for (row, col), _ in dataset.block_windows()]
        return 100 * sum(bool(dataset.get_tag_item(n, "TIFF", 1)) for n in names) / len(names)


def _against_gdalwarp(
    bench: Bench, what: str, command: Command, sources: list[str], resampling: str, pattern: str
) -> tuple[float, float]:
    """Time `command` beside gdalwarp, and check that the two agree.

    Returns how many times quicker we are, and our memory. `pattern` finds our output.
    """
    bench.clear()
    run(command)
    kept = Path(shutil.move(next(bench.out.glob(pattern)), bench.out.with_name("ours.tif")))
    theirs = bench.out / "gdal.tif"
    peer = gdalwarp(sources, kept, theirs, resampling)
    we, gdal = bench.compare({f"bidr-geo, {what}": command, "gdalwarp": peer})
    bench.figure("% of tiles that hold data", _tiles_filled(kept))
    both, equal = _agreement(kept, theirs)
    bench.figure("% of pixels that both fill", both, least=95)
    if resampling == "near":
        bench.figure("% with the same value", equal)
    return gdal.seconds / we.seconds, we.megabytes


def swath(bench: Bench) -> None:
    """a full-size Ta swath, 26368 x 4096, to IAU_2015:60610"""
    # This one's map is taller and emptier, which costs gdalwarp time and us none.
    mirrored = {} if bench.is_quick else {"mirrored float": ({"mirrored": True}, 4.5)}
    for what, (changes, target) in (_VARIANTS | mirrored).items():
        folder = bench.made(what, partial(write_swath, grid=TA, **changes))
        zipped = [inside_zip(path) for path in folder.glob("*.ZIP")]
        sources = zipped or [str(path) for path in folder.glob("*.IMG")]
        command = ours("convert", folder, "-o", bench.out, "--dst-crs", _CRS)
        ratio, memory = _against_gdalwarp(bench, what, command, sources, "near", "BI*.tif")
        bench.figure(f"times quicker than gdalwarp, {what}", ratio, least=target)
        bench.figure(f"MB, {what}", memory, most=_MOST_MEGABYTES)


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
