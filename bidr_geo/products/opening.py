"""From a recognised product to the class that reads it."""

from bidr_geo.geometry_index.reader import IndexReader
from bidr_geo.products.bidr.reader import BidrReader
from bidr_geo.products.bursts.reader import BurstReader
from bidr_geo.products.heights import FIELDS, HeightReader
from bidr_geo.products.identify import ProductRef
from bidr_geo.products.kinds import BURST_KINDS
from bidr_geo.products.mode_transitions import TransitionReader

AnyReader = BidrReader | BurstReader | HeightReader | TransitionReader | IndexReader


def open_reader(ref: ProductRef) -> AnyReader:
    if ref.is_image:
        return BidrReader(ref)
    if ref.kind in BURST_KINDS:
        return BurstReader(ref)
    if ref.kind in FIELDS:
        return HeightReader(ref)
    return TransitionReader(ref) if ref.kind == "CRT" else IndexReader(ref)
