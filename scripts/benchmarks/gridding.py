"""Gridding a million bursts."""

from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

from benchmarks.measuring import Bench, Command, ours
from bidr_geo.synthetic import tables
from bidr_geo.synthetic.bursts import simulate_bursts
from bidr_geo.synthetic.flyby import Flyby

_TABLES, _BURSTS = 25, 40_000
_GLOBAL = ("--bounds", -180, -90, 180, 90, "--res", "8ppd")


def _write_flybys(folder: Path) -> None:
    """An SBDR for each of many flybys, which pass over places all round the globe."""
    random = np.random.default_rng(0)
    for number in range(901, 901 + _TABLES):
        lon, heading = random.uniform(-180, 180, 2).tolist()
        lat = float(np.degrees(np.arcsin(random.uniform(-1, 1))))
        time = datetime(2005, 1, 1) + timedelta(days=16 * (number - 901))
        records = simulate_bursts(Flyby(number, time, lon, lat, heading), _BURSTS)
        identity = tables.identity_of(f"SBDR_15_D{number}_V03", "SBDR", records)
        tables.write_bursts(folder, identity, records)


def million_bursts(bench: Bench) -> None:
    """a million bursts in 25 SBDRs, onto a global grid at 8 px/deg"""
    paths = sorted(bench.made("flybys", _write_flybys).glob("*.TAB"))

    def gridding(field: str, count: int = _TABLES) -> Command:
        return ours("grid", *paths[:count], "--field", field, *_GLOBAL, "-o", bench.out / "g.tif")

    # Nearly every burst has an emission angle, on the larger of its two footprints.
    few, *costs = bench.compare(
        {
            "emission angle, 5 of the tables": gridding("pass_emission_angle", 5),
            "emission angle": gridding("pass_emission_angle"),
            "antenna temperature": gridding("antenna_temp_corrected_k"),
            "backscatter": gridding("sigma0_db"),
        }
    )
    bench.figure("seconds, for the slowest field", max(cost.seconds for cost in costs), most=60)
    bench.figure("MB", max(cost.megabytes for cost in costs), most=600)
    bench.figure("times the memory of 5 tables", costs[0].megabytes / few.megabytes, most=1.25)
