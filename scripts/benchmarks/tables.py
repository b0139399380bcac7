"""The benchmarks of converting burst tables and geometry indexes, and of drawing heights."""

import re
import time
from collections.abc import Callable
from datetime import datetime
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from statistics import median

import numpy as np
import pyogrio.raw

import bidr_geo
from benchmarks.inputs import TA, at_ppd, write_bursts, write_swath
from benchmarks.measuring import Bench, ours
from bidr_geo.synthetic.volumes import DEMO_FLYBYS, write_volume

_BURSTS = 45_000


def _fiona_writer(finished: Path, layers: list[str]) -> Callable[[Path], None]:
    """Read a GeoPackage's layers, and return a function that writes them again with fiona."""
    import fiona

    def with_datetimes(feature: fiona.Feature) -> fiona.Feature:
        # fiona reads times as text, but cannot write that back.
        properties = {
            name: datetime.fromisoformat(value) if name.endswith("_utc") else value
            for name, value in feature.properties.items()
        }
        return fiona.Feature(feature.geometry, properties=fiona.Properties(**properties))

    held = {}
    for name in layers:
        with fiona.open(finished, layer=name) as layer:
            held[name] = layer.schema, layer.crs, [with_datetimes(each) for each in layer]

    def write(path: Path) -> None:
        for name, (schema, crs, features) in held.items():
            with fiona.open(path, "w", "GPKG", schema, crs, layer=name) as layer:
                layer.writerecords(features)

    return write


def _pyogrio_writer(finished: Path, layers: list[str]) -> Callable[[Path], None]:
    """Read a GeoPackage's layers, and return a function that writes them again with pyogrio."""
    held = {name: pyogrio.raw.read(finished, layer=name) for name in layers}

    def write(path: Path) -> None:
        for name, (meta, _, shapes, columns) in held.items():
            about = {key: meta[key] for key in ("crs", "geometry_type")}
            pyogrio.raw.write(path, shapes, columns, meta["fields"], layer=name, **about)

    return write


def bursts(bench: Bench) -> None:
    """a 45,000-burst SBDR, beside only writing its finished features from memory"""
    folder = bench.made("sbdr", partial(write_bursts, count=_BURSTS))
    (we,) = bench.compare({"bidr-geo, whole process": ours("convert", folder, "-o", bench.out)})
    finished = next(bench.out.glob("SBDR*.gpkg"))
    layers = [name for name, _ in pyogrio.list_layers(finished) if name != "layer_styles"]
    for name, writer in (("fiona", _fiona_writer), ("pyogrio", _pyogrio_writer)):
        if not find_spec(name):
            continue
        write, seconds = writer(finished, layers), []
        for turn in range(bench.repeat):
            start = time.perf_counter()
            write(bench.out / f"{name}_{turn}.gpkg")
            seconds.append(time.perf_counter() - start)
        print(f"  {name + ', writing alone':<46}{median(seconds):8.2f} s")
        target = {"most": 1.5} if name == "fiona" else {}
        bench.figure(f"times {name}'s time", we.seconds / median(seconds), **target)


def ten_times(bench: Bench) -> None:
    """45,000 bursts, and ten times as many"""
    folders = {
        "45,000 bursts": bench.made("sbdr", partial(write_bursts, count=_BURSTS)),
        "450,000 bursts": bench.made("sbdr-10x", partial(write_bursts, count=10 * _BURSTS)),
    }
    one, ten = bench.compare({n: ours("convert", f, "-o", bench.out) for n, f in folders.items()})
    bench.figure("times the time", ten.seconds / one.seconds, most=12)
    bench.figure("times the memory", ten.megabytes / one.megabytes, most=1.5)


def long_bursts(bench: Bench) -> None:
    """a zipped LBDR of 2 GB"""
    folder = bench.made("lbdr", partial(write_bursts, count=15_111, kind="LBDR"))
    (we,) = bench.compare({"bidr-geo": ours("convert", folder, "-o", bench.out)})
    bench.figure("MB", we.megabytes, most=500)


def _write_long_index(folder: Path) -> None:
    """Write an index of a million rows, by repeating those of one simulated volume."""
    volume = write_volume(folder / "archive", DEMO_FLYBYS[0][0], "F")
    (index,) = bidr_geo.geometry_index(volume, folder).indexes
    copies, rows = -(-1_000_000 // index.rows), index.table.read_bytes()
    with open(index.table, "wb") as stream:
        stream.writelines([rows] * copies)
    count = rb"\g<1>%d" % (copies * index.rows)
    index.label.write_bytes(
        re.sub(rb"((?:ROWS|FILE_RECORDS) = )\d+", count, index.label.read_bytes())
    )


def geometry_index(bench: Bench) -> None:
    """a geometry index of a million rows"""
    label = bench.made("index", _write_long_index) / "GEO_TITAN.LBL"
    (we,) = bench.compare({"bidr-geo": ours("convert", label, "-o", bench.out)})
    bench.figure("MB", we.megabytes, most=500)


def _write_sartopo(folder: Path) -> None:
    """Five profiles of 96,490 heights, as many as T8 has, that wander as real ones do."""
    random, rows = np.random.default_rng(0), np.zeros((96_490, 18))
    for flyby in range(5):
        rows[:, 0] = np.linspace(190, 310, len(rows))
        rows[:, 1] = 8 * flyby + 3 * np.sin(rows[:, 0] / 20) + random.normal(0, 0.02, len(rows))
        rows[:, 5] = np.cumsum(random.normal(0, 2, len(rows)))
        rows[:, [2, 3, 4, 6, 11, 12, 13, 14, 15, 16]] = random.uniform(10, 90, (len(rows), 10))
        rows[:, 10], rows[:, 17] = (
            np.linspace(-900, 900, len(rows)),
            random.integers(1, 4, len(rows)),
        )
        np.savetxt(folder / f"SARTOPO_T90{flyby}S01_B24_V01_200101.CSV", rows, "%.3f", ",")


def drawn_heights(bench: Bench) -> None:
    """plot of 482,450 SARTopo heights, beside that of one swath at 128 px/deg"""
    heights = bench.made("sartopo", _write_sartopo)
    image = bench.made(
        "byte 128", lambda folder: write_swath(folder, at_ppd(TA, 128), "B", "zipped")
    )
    plot = partial(ours, "plot", "-o", bench.out / "figure.png")
    swath, *others = bench.compare(
        {"image": plot(image), "profiles": plot(heights), "map": plot(heights, "--heights")}
    )
    for name, cost in zip(("profiles", "map"), others, strict=True):
        bench.figure(f"{name}, times the image's time", cost.seconds / swath.seconds, most=3)
