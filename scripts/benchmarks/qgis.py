"""How long QGIS takes to open the projects of many swaths, and to draw their views."""

import os
import runpy
from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import replace
from itertools import cycle, islice
from pathlib import Path
from statistics import median
from typing import Any

from benchmarks.inputs import REAL_SIZES, TA, anywhere, at_ppd, write_swath
from benchmarks.measuring import Bench, ours, run
from bidr_geo.projection.bodies import TITAN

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


def _write_converted(folder: Path) -> None:
    """The first of each real size is at the full 128 px/deg, and the others are at 32."""
    for number, (rows, cols) in enumerate(islice(cycle(REAL_SIZES), _SEGMENTS)):
        grid = anywhere(replace(at_ppd(TA, 128), rows=rows, cols=cols), number)
        ppd = 128 if number < len(REAL_SIZES) else 32
        write_swath(folder / "inputs", at_ppd(grid, ppd), "B", take=700 + number)
    run(ours("convert", folder / "inputs", "-o", folder / "converted"))


def _extents(project: str) -> Iterator[tuple[float, list[float]]]:
    """Each view's width in degrees, and its extent on the map."""
    unit = 1 if project == "bidr-geo.qgz" else TITAN.metres_per_degree
    for width in _WIDTHS_DEGREES:
        across, up = width / 2, width / 2 * _WINDOW[1] / _WINDOW[0]
        for x, y in _CENTRES[project]:
            yield width, [unit * side for side in (x - across, y - up, x + across, y + up)]


def _measure(bench: Bench, qgis: Callable[..., Any], folder: Path) -> None:
    """A view is compared with the ordinary one of the same width, or 0.1 s if that is quicker."""
    ordinary: dict[float, float] = {}
    for project in _CENTRES:
        views = list(_extents(project))
        extents = [None, *(extent for _, extent in views)]
        renders = [{"png": bench.out / "view.png", "size": _WINDOW, "extent": e} for e in extents]
        answers = [qgis(project=folder / project, renders=renders) for _ in range(bench.repeat)]
        times = zip(*([each["seconds"] for each in a["renders"]] for a in answers), strict=True)
        opening, *others = map(median, times)
        ratios = [
            seconds / ordinary.setdefault(width, max(seconds, 0.1))
            for (width, _), seconds in zip(views, others, strict=True)
        ]
        print(f"  QGIS {answers[0]['version']}, {project}")
        bench.figure("seconds to load the layers", median(a["seconds"] for a in answers))
        bench.figure("seconds to draw the opening view", opening, most=5)
        bench.figure("slowest view, in ordinary ones", max(ratios), most=5)


def many_segments(bench: Bench) -> None:
    """165 byte swaths of the real extents in the system's QGIS, and in $QGIS_ROOT's if it is set"""
    folder = bench.made("segments", _write_converted) / "converted"
    start = runpy.run_path(str(Path(__file__).parents[2] / "tests/support/qgis.py"))["Qgis"]
    bench.clear()
    for root in dict.fromkeys([None, os.environ.get("QGIS_ROOT")]):
        with closing(start(root=root)) as qgis:
            _measure(bench, qgis, folder)
