"""The project's layers: their groups, their order, and which are shown at first."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

from bidr_geo.figures.band_colours import is_backscatter
from bidr_geo.inputs.converted import Output
from bidr_geo.products.ids import ProductId
from bidr_geo.products.kinds import TABLES

# From the top of the map down.
_TABLE_LAYERS = (
    *("altimeter_points", "sartopo_points", "altimeter_tracks", "sartopo_tracks", "ground_track"),
    *("limb_points", "active_footprints", "passive_footprints"),
    *("index_tracks", "index_lines", "index_footprints", "transitions"),
)
_HIDDEN = ("limb_points", "index_lines")
# The best source of each thing first: of heights, of footprints, and of the picture.
_KINDS = (
    *sorted(TABLES, key=lambda kind: TABLES[kind].rank),
    "MOSAIC",
    "F",
    "B",
    "S",
    "U",
    "STACK",
)


@dataclass(frozen=True)
class Item:
    output: Output
    # The table in a GeoPackage; None for an image.
    layer: str | None
    shown: bool


def _group(output: Output) -> str:
    provenance = output.provenance
    if output.flyby:
        return output.flyby
    if provenance.data_take:
        return f"Data take {provenance.data_take}"
    return "Mosaics" if output.is_image else "Other tables"


def _in_mission_order(group: str) -> tuple[object, ...]:
    flyby = re.fullmatch(r"([A-Z])(\d+|[A-Z])", group)
    if flyby:
        # TA, TB and TC came before T3.
        return 0, flyby[1], int(flyby[2]) if flyby[2].isdigit() else 0, group
    return 1, group


def _preference(output: Output) -> tuple[object, ...]:
    provenance = output.provenance
    kind = _KINDS.index(provenance.kind) if provenance.kind in _KINDS else len(_KINDS)
    return (
        -(provenance.product_version or 0) * output.is_image,
        -(provenance.ppd or 0),
        kind,
        -(provenance.product_version or 0),
    )


def _items(outputs: Sequence[Output]) -> list[Item]:
    """Each thing is shown once, though several products hold it."""
    seen: dict[object, tuple[object, ...]] = {}
    tables, pictures, backplanes = [], [], []
    for output in sorted(outputs, key=_preference):
        provenance = output.provenance
        product = ProductId.parse(provenance.sources[0] if provenance.sources else "")
        # The parts of a split LBDR are one edition.
        edition = provenance.kind, provenance.product_version, provenance.ppd
        for layer in provenance.layers:
            thing = layer, provenance.data_take or provenance.product_id
            redundant = layer == "passive_footprints" and "active_footprints" in provenance.layers
            shown = seen.setdefault(thing, edition) == edition
            tables.append(Item(output, layer, shown and not redundant and layer not in _HIDDEN))
        if output.is_image and is_backscatter(provenance.raster["bands"][0]):
            segment = (
                provenance.product_id if provenance.kind == "MOSAIC" else product.segment_key[:3]
            )
            pictures.append(Item(output, None, seen.setdefault(segment, edition) == edition))
        elif output.is_image:
            backplanes.append(Item(output, None, False))
    order = {layer: at for at, layer in enumerate(_TABLE_LAYERS)}
    tables.sort(key=lambda item: order.get(item.layer or "", len(order)))
    # A backplane lies over the picture, so that ticking it shows it.
    return [*tables, *backplanes, *pictures]


def legend(outputs: Sequence[Output]) -> dict[str, list[Item]]:
    groups = defaultdict(list)
    for output in outputs:
        groups[_group(output)].append(output)
    return {name: _items(groups[name]) for name in sorted(groups, key=_in_mission_order)}
