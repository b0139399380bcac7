"""The cost of running at all, and of running many."""

import sys
from pathlib import Path

from benchmarks.inputs import TA, anywhere, at_ppd, write_swath
from benchmarks.measuring import Bench, ours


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
    imports = [sys.executable, "-c", "import rasterio, pyproj, fiona, shapely"]
    we, peer = bench.compare({"bidr-geo --help": ours("--help"), "the four imports": imports})
    bench.figure("share of the imports' time", we.seconds / peer.seconds, most=0.5)
