"""Which of the products found are wanted."""

import math
from collections import defaultdict
from collections.abc import Iterable

from bidr_geo.inputs.discovery import Found
from bidr_geo.options import Bounds, Selection
from bidr_geo.products.identify import Entry


def flybys_by_take(entries: Iterable[Entry]) -> dict[int, str]:
    """Burst tables name only their data take; the images beside them tell its flyby."""
    return {e.id.data_take: e.id.flyby for e in entries if e.id.data_take and e.id.flyby}


def select(found: Found, selection: Selection) -> list[Entry]:
    """The wanted products. The rest join `found.passed_over`, each with its reason."""
    flybys = flybys_by_take(found.entries)
    newest: dict[tuple[object, ...], list[Entry]] = defaultdict(list)
    for entry in found.entries:
        newest[entry.id.series].append(entry)
    chosen = []
    for entry in found.entries:
        latest = max(newest[entry.id.series], key=lambda other: other.id.edition)
        superseded = latest.id.edition > entry.id.edition and entry.id.text not in found.named
        if superseded and not selection.all_versions:
            found.pass_over(entry, f"is superseded by {latest.id.text}")
        elif reason := _unwanted(entry, selection, flybys):
            found.pass_over(entry, reason)
        else:
            chosen.append(entry)
    return chosen


def _unwanted(entry: Entry, selection: Selection, flybys: dict[int, str]) -> str | None:
    flyby = entry.id.flyby or flybys.get(entry.id.data_take or -1)
    if selection.kinds and entry.kind not in selection.kinds:
        return "is not of a chosen --kind"
    if selection.flybys and flyby not in selection.flybys:
        return "is not of a chosen --flyby" if flyby else "has no image to tell its --flyby"
    if selection.ppd and entry.is_image and entry.id.ppd not in selection.ppd:
        return "is not at a chosen --ppd"
    if selection.bounds and entry.is_image and _is_outside(entry, selection.bounds):
        return "lies outside --bounds"
    return None


def _is_outside(entry: Entry, bounds: Bounds) -> bool:
    """By the label's own bounds, generously. The conversion makes the exact test."""
    names = ("MINIMUM_LATITUDE", "MAXIMUM_LATITUDE", "WESTERNMOST_LONGITUDE")
    try:
        south, north, west, east = (
            float((entry.keyword(name) or "").partition("<")[0])
            for name in (*names, "EASTERNMOST_LONGITUDE")
        )
    except ValueError:
        return False
    margin = 1 + 2 / (entry.id.ppd or 1)
    if south - margin > bounds[3] or north + margin < bounds[1]:
        return True
    reach = max(abs(south), abs(north)) + margin
    width = (west - east) % 360
    if not reach < 89 or not width > 0:
        return False
    margin /= math.cos(math.radians(reach))
    starts_past_bounds = (-west - margin - bounds[0]) % 360
    return bounds[2] - bounds[0] < starts_past_bounds < 360 - width - 2 * margin
