"""How sharp a segment is: its published resolution, or else an estimate. Imports nothing heavy.

Pixels per degree say little about that. A main segment resolves 0.35 km and a high-altitude one
several km, and the archive has both at 128 pixels per degree.
"""

import csv
import math
from collections import defaultdict
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from bidr_geo.products.ids import SAME_SWATH_DEGREES, ProductId, degrees_apart
from bidr_geo.projection.bodies import TITAN, body_named

TABLE = Path(__file__).with_name("segment_resolutions.csv")


@dataclass(frozen=True)
class Sharpness:
    """A segment's typical resolution, and its median looks and incidence where they are known."""

    resolution_km: float
    is_estimate: bool = False
    looks: float | None = None
    incidence_deg: float | None = None


# The demo's high-altitude segment, which is simulated to these figures. No real flyby is T905.
SIMULATED_HIGH_ALTITUDE = ("T905", 2), Sharpness(8.0, looks=60, incidence_deg=35)


@dataclass(frozen=True)
class _Row:
    """A segment in `TABLE`, whose header explains the columns."""

    segment: int
    centre: str
    finest_ppd: float | None
    resolution_km: float | None
    looks: float | None
    incidence_deg: float | None


@cache
def _rows_by_flyby() -> dict[str | None, list[_Row]]:
    lines = (line for line in TABLE.read_text("utf-8").splitlines() if not line.startswith("#"))
    rows: dict[str | None, list[_Row]] = defaultdict(list)
    for cells in csv.DictReader(lines):
        flyby, segment, centre = (cells.pop(name) for name in ("flyby", "segment", "centre"))
        figures = {name: float(text) if text else None for name, text in cells.items()}
        rows[flyby].append(_Row(int(segment), centre, **figures))
    return dict(rows)


def _row_of(image: ProductId) -> _Row | None:
    """The row at the image's centre, or else the one with its number.

    The centre comes first because version 1 has no numbers, and those of the last flybys could not
    be checked against the archive's.
    """
    rows = _rows_by_flyby().get(image.flyby, []) if image.centre else []
    numbered = next((r for r in rows if image.is_numbered and r.segment == image.segment), None)
    near = [row for row in rows if degrees_apart(row.centre, image.centre) <= SAME_SWATH_DEGREES]
    if not near or numbered in near:
        return numbered
    return min(near, key=lambda row: degrees_apart(row.centre, image.centre))


@cache
def _estimate_km(finest_ppd: float) -> float:
    """The median resolution of the segments that the archive has at best at `finest_ppd`.

    Where there are none, it is in proportion to the nearest such median.
    """
    groups = defaultdict(list)
    for row in (row for rows in _rows_by_flyby().values() for row in rows):
        if row.finest_ppd and row.resolution_km:
            groups[row.finest_ppd].append(row.resolution_km)
    nearest = min(groups, key=lambda ppd: abs(math.log(ppd / finest_ppd)))
    return sorted(groups[nearest])[len(groups[nearest]) // 2] * nearest / finest_ppd


def sharpness_of(image: ProductId, finest_ppd: float, target: str | None = None) -> Sharpness:
    """The sharpness of an image's segment.

    Args:
        image: Any image of the segment.
        finest_ppd: The finest resolution at which the archive is known to have the segment.
        target: The body, whose size scales an estimate. Default: Titan.
    """
    if (image.flyby, image.segment) == SIMULATED_HIGH_ALTITUDE[0]:
        return SIMULATED_HIGH_ALTITUDE[1]
    row = _row_of(image) or _Row(0, "", None, None, None, None)
    if row.resolution_km:
        return Sharpness(row.resolution_km, False, row.looks, row.incidence_deg)
    size = (body_named(target) or TITAN).radius_km / TITAN.radius_km
    estimate = size * _estimate_km(max(finest_ppd, row.finest_ppd or 0))
    return Sharpness(float(f"{estimate:.2g}"), True, row.looks, row.incidence_deg)
