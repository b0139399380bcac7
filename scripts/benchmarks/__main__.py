"""Measure bidr-geo beside its peers, in one run on this machine."""

import argparse
import compileall
import os
import sys
import tempfile
from pathlib import Path

import bidr_geo
from benchmarks import (
    alignment,
    batches,
    despeckle,
    gridding,
    qgis,
    rasters,
    regions,
    searches,
    tables,
)
from benchmarks.measuring import Bench

CASES = {
    "swath": rasters.swath,
    "swath-10x": rasters.ten_times,
    "workload": batches.real_workload,
    "stack": rasters.stack,
    "despeckle": despeckle.lee,
    "align": alignment.one_place,
    "false-matches": alignment.false_matches,
    "mosaic": rasters.mosaic,
    "bursts": tables.bursts,
    "bursts-10x": tables.ten_times,
    "lbdr": tables.long_bursts,
    "index": tables.geometry_index,
    "grid": gridding.million_bursts,
    "regions": regions.ten_times,
    "rivers": regions.rivers,
    "heights": tables.drawn_heights,
    "qgis": qgis.many_segments,
    "qgis-full-size": qgis.full_size,
    "search": searches.whole_archive,
    "batch": batches.many_products,
    "help": batches.start_up,
    "moon": batches.whole_moon,
}
QUICK_CASES = ("swath", "workload", "bursts", "help")


def main() -> int:
    """Run the cases asked for, and return 1 if any misses a target."""
    parser = argparse.ArgumentParser("scripts/benchmark", description=__doc__)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=f"any of: {', '.join(CASES)}")
    parser.add_argument("--repeat", type=int, help="runs to take the median of (default: 3)")
    parser.add_argument(
        "--quick",
        action="store_true",
        help=f"in under five minutes: {', '.join(QUICK_CASES)}, once",
    )
    parser.add_argument("--keep", type=Path, metavar="DIR", help="keep inputs here, and reuse them")
    arguments = parser.parse_args()
    if unknown := set(arguments.cases) - set(CASES):
        parser.error(f"no such case: {', '.join(sorted(unknown))}")
    repeat = arguments.repeat or (1 if arguments.quick else 3)
    # As pip does. A checkout under PYTHONDONTWRITEBYTECODE would be compiled in every timed run.
    compileall.compile_dir(Path(bidr_geo.__file__).parent, quiet=1)
    print(f"{os.cpu_count()} cores; medians of {repeat} whole-process runs")
    missed = []
    for name in arguments.cases or (QUICK_CASES if arguments.quick else CASES):
        print(f"\n{name}: {CASES[name].__doc__}", flush=True)
        with tempfile.TemporaryDirectory(prefix="bidr-geo-benchmark-") as scratch:
            inputs = (arguments.keep or Path(scratch)).absolute()
            bench = Bench(inputs, Path(scratch) / "out", repeat, arguments.quick)
            CASES[name](bench)
            missed += [f"{name}: {what}" for what in bench.missed]
    print("\n" + ("\n".join(f"MISSED {what}" for what in missed) or "Every target was met."))
    return bool(missed)


if __name__ == "__main__":
    sys.exit(main())
