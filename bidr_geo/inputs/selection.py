"""Which of the products that were found are wanted."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import TypeVar

from bidr_geo.errors import BidrGeoError, listed, warn
from bidr_geo.geometry.bounds import Bounds
from bidr_geo.inputs.discovery import Discovery
from bidr_geo.inputs.outputs.folder import Output
from bidr_geo.inputs.selected_area import Area
from bidr_geo.options import Selection, unwanted_by_name
from bidr_geo.pds3.files import find_entry, listing, volume_root
from bidr_geo.products.bidr.bounds_filter import may_reach
from bidr_geo.products.identify import ProductRef
from bidr_geo.products.ids import FLYBY_OF_TAKE, ProductId, newest_versions
from bidr_geo.projection.bodies import TITAN, Body, body_named
from bidr_geo.results import SkippedFile

# A clip file with more polygons than this is judged by the one box around them all.
_MOST_BOXES = 64


_Item = TypeVar("_Item")


def select(
    found: Discovery, selection: Selection, area: Area
) -> tuple[list[ProductRef], list[Output], list[SkippedFile]]:
    """The wanted products and outputs, and the others with their reasons.

    Both are chosen by version and by name, and an archive's image also by its label's ground.
    """
    every: list[ProductRef | Output] = [*found.products, *found.outputs]
    newest = newest_versions(each.id for each in every)
    takes = FLYBY_OF_TAKE | {each.id.data_take: each.id.flyby for each in every if each.id.flyby}
    takes.pop(None, None)
    mask_boxes = cache(lambda target: _mask_boxes(area, target))

    of_any_flyby = replace(selection, flybys=())
    swaths = Selection(flybys=selection.flybys, segments=selection.segments)
    of_no_flyby: list[str] = []

    def with_flyby(id: ProductId, file: Path) -> ProductId:
        flyby = id.flyby or takes.get(id.data_take)
        if selection.flybys and not flyby:
            flyby = _flyby_nearby(file.parent, id.data_take)
        return replace(id, flyby=flyby)

    def reason_against(each: ProductRef | Output) -> str | None:
        if isinstance(each, Output):
            is_named, ids = each.path in found.named_outputs, each.contents
        else:
            is_named, ids = each.id.text in found.named, [replace(each.id, kind=each.kind)]
        if newest[each.id].edition > each.id.edition and not (selection.all_versions or is_named):
            return f"is superseded by {newest[each.id].text}"
        file = each.path if isinstance(each, Output) else each.file
        ids = [with_flyby(id, file) for id in ids]
        reasons = [unwanted_by_name(id, selection) for id in ids]
        if reasons and all(reasons):
            if not ids[0].flyby and not unwanted_by_name(ids[0], of_any_flyby):
                of_no_flyby.append(each.path.name)
            return reasons[0]
        if any(unwanted_by_name(id, swaths) for id in ids):
            cause = "also holds data that are not of the chosen `flybys` or `segments`"
            if not is_named:
                return cause
            warn(f"{each.path}: {cause}, and was used whole. Give its folder to leave those out.")
        if isinstance(each, Output) or not (each.is_image and each.labelled):
            return None
        if area.bounds and not _extent_may_overlap(each.labelled.text, area.bounds):
            return "lies outside `bounds`"
        if (boxes := mask_boxes(each.target)) and not may_reach(each.labelled.text, boxes):
            return "lies outside `place`" if area.place else "lies outside `clip`"
        return None

    judged = [(each, reason_against(each)) for each in every]
    if of_no_flyby and (unknown := [f for f in selection.flybys if f not in takes.values()]):
        warn(
            f"These may be of {listed(unknown)}, but name no flyby and were left out: "
            f"{listed(of_no_flyby)}. Name them as inputs, and leave out `flybys`."
        )
    wanted = [each for each, reason in judged if reason is None]
    outputs = (each for each in wanted if isinstance(each, Output))
    return (
        [each for each in wanted if isinstance(each, ProductRef)],
        [
            replace(each, flyby=each.flyby or with_flyby(each.id, each.path).flyby)
            for each in outputs
        ],
        [SkippedFile(path=each.path, reason=reason) for each, reason in judged if reason],
    )


def on_one_body(
    items: Sequence[_Item], target_of: Callable[[_Item], str]
) -> tuple[Body, list[_Item], list[_Item]]:
    """The body to work on, the items that are on no other, and the rest, of which it warns.

    The body is Titan if any item is on it, as in a copy of the whole archive; else the first's.
    """
    bodies = [body_named(target_of(item)) for item in items]
    body = TITAN if TITAN in bodies else next(filter(None, bodies), TITAN)
    if others := sorted({each.name.title() for each in bodies if each and each != body}):
        warn(
            f"Only {body.name.title()}'s data were used. For those of {', '.join(others)}, choose "
            "their `flybys`, or name their files alone."
        )
    pairs = list(zip(items, bodies, strict=True))
    kept = [item for item, its in pairs if its in (body, None)]
    return body, kept, [item for item, its in pairs if its not in (body, None)]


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
