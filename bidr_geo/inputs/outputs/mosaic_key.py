"""The key to a mosaic: which swath each number in its _source.tif is. Imports nothing heavy."""

from collections.abc import Sequence

from bidr_geo.formats.provenance import Provenance, SourceShare
from bidr_geo.products.ids import ProductId
from bidr_geo.products.sharpness import sharpness_of
from bidr_geo.results import MosaicSwath, kilometres

SOURCE_BAND = "source"


def swaths_of(mosaic: Provenance) -> list[MosaicSwath]:
    """The swaths of a mosaic or its companion, in the order that the companion numbers from 1."""
    ids = [ProductId.parse(name) for name in mosaic.sources]
    shares: Sequence[SourceShare] = mosaic.shares or [_unmeasured(id, mosaic.target) for id in ids]
    return [
        MosaicSwath(
            product_id=id.text,
            flyby=id.flyby,
            segment=id.segment,
            share=each["share"],
            resolution_km=each["resolution_km"],
            resolution_is_estimate=each["is_estimate"],
        )
        for id, each in zip(ids, shares, strict=True)
    ]


def _unmeasured(image: ProductId, target: str) -> SourceShare:
    """What can be said of a swath in a mosaic that stores no shares."""
    known = sharpness_of(image, image.ppd or 1, target)
    return SourceShare(share=None, resolution_km=known.resolution_km, is_estimate=known.is_estimate)


def key_label(swath: MosaicSwath) -> str:
    """Such as "T23 segment 1, 0.36 km"."""
    name = ProductId.parse(swath.product_id).swath_name
    return f"{name}, {kilometres(swath.resolution_km, swath.resolution_is_estimate)}"
