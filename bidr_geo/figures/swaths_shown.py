"""Which swaths can be seen in a picture, also through a mosaic, for its title and its key."""

from collections import Counter
from contextlib import suppress
from dataclasses import replace

import numpy as np

from bidr_geo.array_types import Bools
from bidr_geo.errors import InputError
from bidr_geo.figures.image_inputs import ImageBand
from bidr_geo.inputs.outputs.folder import SOURCE_BAND, key_label, output_at, swaths_of
from bidr_geo.inputs.outputs.readers import CogReader, open_output
from bidr_geo.projection.grid import Grid
from bidr_geo.raster.bands import Values
from bidr_geo.raster.mosaic import companion_of

# A smaller share of the image, such as shows through another swath's gaps, cannot be made out.
_LEAST_SHARE = 1e-4


class SwathsShown:
    """Counts the pixels of a picture by their swath, as its images are drawn."""

    def __init__(self) -> None:
        self._pixels = 0
        self._by_flyby: Counter[str | None] = Counter()
        # For the images of sources: each product's number in the picture, its label and pixels.
        self._numbers: dict[str, int] = {}
        self._labels: dict[int, str] = {}
        self._by_number: Counter[int] = Counter()

    @property
    def flybys(self) -> set[str]:
        """The flybys that can be seen."""
        least = _LEAST_SHARE * self._pixels
        return {flyby for flyby, count in self._by_flyby.items() if flyby and count > least}

    @property
    def key(self) -> dict[int, str]:
        """If sources were drawn, the label of each number that shows, the largest first."""
        return {n: self._labels[n] for n, count in self._by_number.most_common() if count}

    def add(self, image: ImageBand, values: Values, grid: Grid, shown: Bools) -> Values:
        """Count the `shown` pixels of an image, and return its `values` as they are to be drawn.

        The sources of several mosaics are numbered anew, so that a swath has one number in all.
        """
        pixels, cog = int(shown.sum()), image.source.data
        self._pixels += pixels
        if image.source.flyby or not isinstance(cog, CogReader):
            self._by_flyby[image.source.flyby] += pixels
            return values
        swaths = swaths_of(cog.provenance)
        sources = values if image.name == SOURCE_BAND else _sources_of(image, cog, grid, shown)
        if sources is None:
            # A mean, or a mosaic without its companion, tells only what it holds as a whole.
            self._by_flyby.update({swath.flyby: pixels for swath in swaths if swath.share != 0})
            return values
        # An edit may have left numbers that stand for no swath.
        index = np.where(shown & (sources <= len(swaths)), sources, 0).astype(np.intp)
        counts = np.bincount(index.ravel(), minlength=len(swaths) + 1)[1:].tolist()
        for swath, count in zip(swaths, counts, strict=True):
            self._by_flyby[swath.flyby] += count
        if image.name != SOURCE_BAND:
            return values
        numbers = [self._numbers.setdefault(s.product_id, len(self._numbers) + 1) for s in swaths]
        self._labels |= dict(zip(numbers, map(key_label, swaths), strict=True))
        self._by_number.update(dict(zip(numbers, counts, strict=True)))
        return np.array([np.nan, *numbers], np.float32)[index]


def _sources_of(image: ImageBand, mosaic: CogReader, grid: Grid, wanted: Bools) -> Values | None:
    """A mosaic's _source.tif on `grid`; None unless one from the same run lies beside it."""
    with suppress(InputError):
        companion = open_output(output_at(companion_of(mosaic.path, "first")))
        if isinstance(companion, CogReader) and companion.provenance.is_of_run(mosaic.provenance):
            band = ImageBand(replace(image.source, data=companion), SOURCE_BAND, "index")
            return band.read(grid, wanted, 1)
    return None
