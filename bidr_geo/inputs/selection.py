"""Which of the products found are wanted."""

import math
from collections.abc import Iterable

from bidr_geo.geometry.bounds import Bounds
from bidr_geo.inputs.discovery import Found
from bidr_geo.options import Selection
from bidr_geo.products.identify import ProductRef
from bidr_geo.products.ids import newest_versions


def flybys_by_take(refs: Iterable[ProductRef]) -> dict[int, str]:
    """Burst tables name only their data take; the images beside them tell its flyby."""
    return {e.id.data_take: e.id.flyby for e in refs if e.id.data_take and e.id.flyby}


def select(found: Found, selection: Selection) -> list[ProductRef]:
    """The wanted products. The rest join `found.passed_over`, each with its reason."""
    flybys = flybys_by_take(found.refs)
    newest = newest_versions(ref.id for ref in found.refs)
    chosen = []
    for ref in found.refs:
        latest = newest[ref.id]
        superseded = latest.edition > ref.id.edition and ref.id.text not in found.named
        if superseded and not selection.all_versions:
            found.pass_over(ref, f"is superseded by {latest.text}")
        elif reason := _unwanted(ref, selection, flybys):
            found.pass_over(ref, reason)
        else:
            chosen.append(ref)
    return chosen


def _unwanted(ref: ProductRef, selection: Selection, flybys: dict[int, str]) -> str | None:
    flyby = ref.id.flyby or flybys.get(ref.id.data_take or -1)
    if selection.kinds and ref.kind not in selection.kinds:
        return "is not of a chosen `kinds`"
    if selection.flybys and flyby not in selection.flybys:
        return "is not of a chosen `flybys`" if flyby else "has no image to tell its `flybys`"
    # Burst tables and altimeter summaries span the whole data take, and so every segment.
    if selection.segments and ref.id.segment not in (None, *selection.segments):
        return "is not of a chosen `segments`"
    if selection.ppd and ref.is_image and ref.id.ppd not in selection.ppd:
        return "is not at a chosen `ppd`"
    if selection.bounds and ref.is_image and _is_outside(ref, selection.bounds):
        return "lies outside `bounds`"
    return None


def _is_outside(ref: ProductRef, bounds: Bounds) -> bool:
    """By the label's own bounds, generously. The conversion makes the exact test."""
    names = ("MINIMUM_LATITUDE", "MAXIMUM_LATITUDE", "WESTERNMOST_LONGITUDE")
    try:
        south, north, west, east = (
            float((ref.keyword(name) or "").partition("<")[0])
            for name in (*names, "EASTERNMOST_LONGITUDE")
        )
    except ValueError:
        return False
    margin = 1 + 2 / (ref.id.ppd or 1)
    if south - margin > bounds[3] or north + margin < bounds[1]:
        return True
    reach = max(abs(south), abs(north)) + margin
    width = (west - east) % 360
    if not reach < 89 or not width > 0:
        return False
    margin /= math.cos(math.radians(reach))
    starts_past_bounds = (-west - margin - bounds[0]) % 360
    return bounds[2] - bounds[0] < starts_past_bounds < 360 - width - 2 * margin
