"""The ranges of colour that a body's layers share, so that their colours compare."""

import math
import sqlite3
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from bidr_geo.figures.band_colours import backscatter_range_db, is_backscatter
from bidr_geo.formats.gpkg.database import quoted, read_only
from bidr_geo.formats.provenance import BandInfo
from bidr_geo.inputs.converted import Output
from bidr_geo.vector.styles import height_class_edges

Range = tuple[float, float]

_HEIGHTS_SAMPLED = 100
_PLAUSIBLE = "height_m BETWEEN -1e6 AND 1e6"


@dataclass(frozen=True)
class ColourScales:
    """One range for all backscatter, one for all heights, and one for each other quantity."""

    backscatter_db: Range
    heights_m: Range
    # By band name.
    others: dict[str, Range]

    @classmethod
    def of(cls, outputs: Sequence[Output]) -> "ColourScales":
        images = [output for output in outputs if output.is_image]
        bands = [first_band(image) for image in images]
        # A grid holds scatterometry, which near nadir is far brighter than any image.
        imaged = [first_band(image) for image in images if image.provenance.kind != "GRID"]
        backscatter = [*filter(is_backscatter, imaged)] or [*filter(is_backscatter, bands)]
        limits: dict[str, list[float]] = defaultdict(list)
        for band in bands:
            limits[band["name"]] += band["stretch"]
        heights = [height for output in outputs for height in _sampled_heights(output)]
        low, high = np.percentile(heights or [0], [2, 98]).tolist()
        return cls(
            backscatter_range_db(backscatter) if backscatter else (-20, 0),
            (low, high),
            {name: (min(values), max(values)) for name, values in limits.items()},
        )

    def range_of(self, band: BandInfo) -> Range:
        """The values at the two ends of a band's colours; in dB for any backscatter."""
        if is_backscatter(band):
            return self.backscatter_db
        if _is_height(band):
            edges = height_class_edges(*self.heights_m)
            return edges[0], edges[-1]
        return self.others[band["name"]]


def first_band(image: Output) -> BandInfo:
    """The band that a project shows."""
    return image.provenance.raster["bands"][0]


def _is_height(band: BandInfo) -> bool:
    return band["name"] == "height_m"


def _sampled_heights(output: Output) -> Iterator[float]:
    """Heights from all along a table or grid. Its stored extremes alone may be outliers."""
    if output.is_image and _is_height(first_band(output)):
        low, high = first_band(output)["stretch"]
        yield from np.linspace(low, high, _HEIGHTS_SAMPLED).tolist()
    for name, layer in output.provenance.layers.items():
        if "heights" in layer and name.endswith("_points"):
            step = math.ceil(layer["features"] / _HEIGHTS_SAMPLED)
            fids = ",".join(map(str, range(1, layer["features"] + 1, step)))
            query = f"SELECT height_m FROM {quoted(name)} WHERE fid IN ({fids}) AND {_PLAUSIBLE}"
            # The user may have deleted the layer or the field, or put anything in it.
            with suppress(sqlite3.DatabaseError), read_only(output.path) as database:
                yield from (height for (height,) in database.execute(query))
