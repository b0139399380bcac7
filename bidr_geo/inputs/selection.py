"""Which of the products that were found are wanted."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from bidr_geo.errors import BidrGeoError
from bidr_geo.geometry.bounds import Bounds
from bidr_geo.inputs.discovery import Discovery
from bidr_geo.inputs.selected_area import Area
from bidr_geo.options import Selection
from bidr_geo.pds3.files import find_entry, listing, volume_root
from bidr_geo.products.bidr.bounds_filter import may_reach
from bidr_geo.products.identify import ProductRef
from bidr_geo.products.ids import ProductId, newest_versions
from bidr_geo.projection.bodies import body_named
from bidr_geo.results import SkippedFile

# A clip file with more polygons than this is judged by the one box around them all.
_MOST_BOXES = 64


@dataclass(frozen=True)
class Choice:
    """The wanted products, and the others with their reasons."""

    selected: tuple[ProductRef, ...]
    skipped: tuple[SkippedFile, ...]


def select(found: Discovery, selection: Selection, area: Area) -> Choice:
    """Choose by version, by name, and for images by the ground that their labels give."""
    newest = newest_versions(ref.id for ref in found.products)
    takes = {ref.id.data_take: ref.id.flyby for ref in found.products if ref.id.flyby}
    takes.pop(None, None)
    mask_boxes = cache(lambda target: _mask_boxes(area, target))

    def reason_against(ref: ProductRef) -> str | None:
        is_pinned = selection.all_versions or ref.id.text in found.named
        if newest[ref.id].edition > ref.id.edition and not is_pinned:
            return f"is superseded by {newest[ref.id].text}"
        flyby = ref.id.flyby or takes.get(ref.id.data_take) or ref.flyby
        if selection.flybys and not flyby:
            flyby = _flyby_nearby(ref.file.parent, ref.id.data_take)
        if reason := unwanted_by_name(ref.id, ref.kind, flyby, selection):
            return reason
        if not (ref.is_image and ref.labelled):
            return None
        if area.bounds and not _extent_may_overlap(ref.labelled.text, area.bounds):
            return "lies outside `bounds`"
        if (boxes := mask_boxes(ref.target)) and not may_reach(ref.labelled.text, boxes):
            return "lies outside `place`" if area.place else "lies outside `clip`"
        return None

    reasons = [(ref, reason_against(ref)) for ref in found.products]
    return Choice(
        selected=tuple(ref for ref, reason in reasons if reason is None),
        skipped=tuple(SkippedFile(path=ref.path, reason=why) for ref, why in reasons if why),
    )


def unwanted_by_name(
    product_id: ProductId, kind: str | None, flyby: str | None, selection: Selection
) -> str | None:
    """Why a product is not of the selection's kinds, flybys, segments or resolutions, if so."""
    if selection.kinds and kind not in selection.kinds:
        return "is not of a chosen `kinds`"
    if selection.flybys and flyby not in selection.flybys:
        return "is not of a chosen `flybys`" if flyby else "is of no known flyby, for `flybys`"
    # Burst tables and altimeter summaries span the whole data take, and so every segment.
    if selection.segments and product_id.segment not in (None, *selection.segments):
        return "is not of a chosen `segments`"
    if selection.ppd and product_id.ppd not in (None, *selection.ppd):
        return "is not at a chosen `ppd`"
    return None


def _extent_may_overlap(label_text: str, bounds: Bounds) -> bool:
    """Whether an image may reach both the latitudes and the longitudes of `bounds`.

    One that does, yet has no pixel there, is reported as an empty job and not as passed over.
    """
    west, south, east, north = bounds
    strips = (-180, south, 180, north), (west, -90, east, 90)
    return all(may_reach(label_text, [strip]) for strip in strips)


def _flyby_nearby(folder: Path, data_take: int | None) -> str | None:
    """The flyby in the name of an image of that data take, in `folder` or in its volume."""
    folders = filter(None, (folder, find_entry(volume_root(folder), "DATA", "BIDR")))
    ids = filter(None, (ProductId.within(name) for each in folders for name in listing(each)))
    same_take = (each for each in ids if data_take and each.data_take == data_take)
    return next((each.flyby for each in same_take if each.flyby), None)


def _mask_boxes(area: Area, target: str) -> Sequence[Bounds]:
    """Boxes that hold the area's place and clip polygons; none if those rule nothing out."""
    body = body_named(target)
    try:
        mask = area.mask(body) if body else None
    except BidrGeoError:
        return ()  # The command meets the same fault, and reports it.
    if mask is None or mask.area.is_empty:
        return ()
    parts = getattr(mask.area, "geoms", [mask.area])
    return [part.bounds for part in parts] if len(parts) <= _MOST_BOXES else [mask.area.bounds]
