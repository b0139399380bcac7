"""The ranges of colour that a body's layers share, so that their colours compare."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bidr_geo.catalog.qgis.height_sample import HeightSample
from bidr_geo.figures.band_colours import backscatter_range_db, is_backscatter
from bidr_geo.formats.provenance import GRID, BandInfo
from bidr_geo.inputs.outputs.folder import Output
from bidr_geo.vector.styles import height_class_edges

Range = tuple[float, float]

_HEIGHT = "height_m"


@dataclass(frozen=True)
class ColourScales:
    """One range for all backscatter, one for all heights, and one for each other quantity."""

    backscatter_db: Range
    heights_m: Range
    # By band name.
    others: dict[str, Range]

    @classmethod
    def of(cls, outputs: Sequence[Output], heights: HeightSample) -> "ColourScales":
        """Heights run from their 2nd to their 98th percentile, and on to a grid's limits."""
        images = [output for output in outputs if output.is_image]
        bands = [first_band(image) for image in images]
        # A grid may hold scatterometry, which near nadir is far brighter than any image.
        imaged = [first_band(image) for image in images if image.provenance.kind != GRID]
        backscatter = [*filter(is_backscatter, imaged)] or [*filter(is_backscatter, bands)]
        limits: dict[str, list[float]] = defaultdict(list)
        for band in bands:
            limits[band["name"]] += band["stretch"]
        if len(heights.height_m):
            limits[_HEIGHT] += np.percentile(heights.height_m, [2, 98]).tolist()
        ranges = {name: (min(values), max(values)) for name, values in limits.items()}
        return cls(
            backscatter_range_db(backscatter) if backscatter else (-20, 0),
            ranges.pop(_HEIGHT, (0, 0)),
            ranges,
        )

    def range_of(self, band: BandInfo) -> Range:
        """The values at the two ends of a band's colours; in dB for any backscatter."""
        if is_backscatter(band):
            return self.backscatter_db
        if band["name"] == _HEIGHT:
            edges = height_class_edges(*self.heights_m)
            return edges[0], edges[-1]
        return self.others[band["name"]]


def first_band(image: Output) -> BandInfo:
    """The band that a project shows."""
    return image.provenance.raster["bands"][0]
