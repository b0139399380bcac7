"""How long QGIS takes to open the projects of many swaths, and to draw their views."""

import os
import runpy
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from datetime import datetime
from itertools import cycle, islice
from pathlib import Path
from statistics import median
from typing import Any

from benchmarks.inputs import REAL_SIZES, TA, anywhere, at_ppd, write_swath
from benchmarks.measuring import Bench, ours, run
from bidr_geo.projection.bodies import TITAN
from bidr_geo.synthetic.flyby import Flyby

_SEGMENTS = 165
_WINDOW = (1400, 800)
_WIDTHS_DEGREES = (360, 90, 20, 4)
# Where each project's views are centred, in degrees on its map. The first of all is ordinary.
_CENTRES = {
    "bidr-geo.qgz": [(-60, 10), (180, -10), (0, 88), (180, -88)],
    "bidr-geo-180.qgz": [(0, -10), (180, 20), (0, 88)],
    "bidr-geo-north.qgz": [(0, 0), (0, 20)],
    "bidr-geo-south.qgz": [(0, 0), (0, -20)],
}


def _convert(folder: Path) -> None:
    run(ours("convert", folder / "inputs", "-o", folder / "converted"))


def _write_segments(folder: Path) -> None:
    """The first of each real size is at the full 128 px/deg, and the others are at 32."""
    for number, (rows, cols) in enumerate(islice(cycle(REAL_SIZES), _SEGMENTS)):
        grid = anywhere(replace(at_ppd(TA, 128), rows=rows, cols=cols), number)
        ppd = 128 if number < len(REAL_SIZES) else 32
        write_swath(folder / "inputs", at_ppd(grid, ppd), "B", take=700 + number)
    _convert(folder)


def _write_full_size(folder: Path) -> None:
    """A swath of Ta's size through the centre of each of the global project's views."""
    for number, (lon, lat) in enumerate(_CENTRES["bidr-geo.qgz"]):
        frame = Flyby(0, datetime(2005, 1, 1), lon, lat, 70).grid(TA.ppd)
        corner = {"first_lon": -TA.rows / 2 / TA.ppd, "first_lat": -2.4}
        grid = replace(frame, rows=TA.rows, cols=TA.cols, **corner)
        write_swath(folder / "inputs", grid, "B", take=700 + number)
    _convert(folder)


def _extents(project: str) -> Iterator[tuple[float, list[float]]]:
    """Each view's width in degrees, and its extent on the map."""
    unit = 1 if project == "bidr-geo.qgz" else TITAN.metres_per_degree
    for width in _WIDTHS_DEGREES:
        across, up = width / 2, width / 2 * _WINDOW[1] / _WINDOW[0]
        for x, y in _CENTRES[project]:
            yield width, [unit * side for side in (x - across, y - up, x + across, y + up)]


def _medians(answers: Sequence[Any], cost: str) -> list[float]:
    """Each view's median over several drawings."""
    runs = ([view[cost] for view in answer["renders"]] for answer in answers)
    return [median(costs) for costs in zip(*runs, strict=True)]


def _measure(bench: Bench, qgis: Callable[..., Any], folder: Path) -> None:
    """A view's processor time is compared with that of the ordinary view of the same width."""
    ordinary: dict[float, float] = {}
    for project in _CENTRES:
        views = list(_extents(project))
        extents = [None, *(extent for _, extent in views)]
        renders = [{"png": bench.out / "view.png", "size": _WINDOW, "extent": e} for e in extents]
        answers = [qgis(project=folder / project, renders=renders) for _ in range(bench.repeat)]
        opening, *others = _medians(answers, "cpu_seconds")
        ratios = [
            seconds / ordinary.setdefault(width, seconds)
            for (width, _), seconds in zip(views, others, strict=True)
        ]
        print(f"  QGIS {answers[0]['version']}, {project}")
        bench.figure("seconds to load the layers", median(a["seconds"] for a in answers))
        bench.figure("seconds to draw the opening view", _medians(answers, "seconds")[0], most=5)
        bench.figure("processor seconds for that", opening)
        bench.figure("slowest view, in ordinary ones", max(ratios), most=5)


def _in_each_qgis(bench: Bench, folder: Path) -> None:
    start = runpy.run_path(str(Path(__file__).parents[2] / "tests/support/qgis.py"))["Qgis"]
    bench.clear()
    for root in dict.fromkeys([None, os.environ.get("QGIS_ROOT")]):
        with closing(start(root=root)) as qgis:
            _measure(bench, qgis, folder / "converted")


def many_segments(bench: Bench) -> None:
    """165 byte swaths of the real extents, drawn by the system's QGIS and by $QGIS_ROOT's"""
    _in_each_qgis(bench, bench.made("segments", _write_segments))


def full_size(bench: Bench) -> None:
    """Four byte swaths of Ta's size at 256 px/deg: ordinary, across 180, and over each pole"""
    _in_each_qgis(bench, bench.made("full-size", _write_full_size))
