"""From a recognised product to the class that reads it."""

from bidr_geo.geometry_index.reader import GeometryIndex
from bidr_geo.products.bidr.reader import Bidr
from bidr_geo.products.bursts.reader import BurstTable
from bidr_geo.products.heights import FIELDS, HeightTable
from bidr_geo.products.identify import Entry
from bidr_geo.products.kinds import BURST_KINDS
from bidr_geo.products.mode_transitions import Transitions

AnyProduct = Bidr | BurstTable | HeightTable | Transitions | GeometryIndex


def open_entry(entry: Entry) -> AnyProduct:
    if entry.is_image:
        return Bidr(entry)
    if entry.kind in BURST_KINDS:
        return BurstTable(entry)
    if entry.kind in FIELDS:
        return HeightTable(entry)
    return Transitions(entry) if entry.kind == "CRT" else GeometryIndex(entry)
