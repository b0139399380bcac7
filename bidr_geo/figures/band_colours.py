"""Which colours and stretch suit a band, in pictures and in QGIS alike."""

import math
from collections.abc import Iterable, Sequence
from statistics import median

from bidr_geo import colours
from bidr_geo.colours import Colour
from bidr_geo.formats.provenance import BandInfo
from bidr_geo.products.kinds import PLANES, is_power

BEAM_MASK = PLANES["M"].name
# The quantity of a user's own raster, whose values are drawn as they are whatever their name.
PLAIN_VALUES = "values"
# Lakes hold only noise, which reaches down to any level in dB. A stretch spans at most this.
WIDEST_STRETCH_DB = 25.0


def is_backscatter(band: BandInfo) -> bool:
    """Whether the band is the ground's backscatter, and not its noise or a backplane."""
    name = str(band["name"])
    noises = (plane.name for plane in PLANES.values() if plane.is_power > plane.is_backscatter)
    return is_power(name) and not name.startswith(tuple(noises))


def plane_merit(band: str) -> tuple[bool, bool]:
    """By a band's name: higher for corrected backscatter, and then for that without its noise."""
    name = band.replace("_db", "")
    return name == PLANES["F"].name, not name.startswith(PLANES["U"].name)


def ramp_of(band: BandInfo) -> Sequence[Colour]:
    """Grey for backscatter, and colours for everything else."""
    return colours.GREY if is_backscatter(band) else colours.SEA_TO_SAND


def gamma_of(band: BandInfo) -> int:
    """2 for linear power, which is shown as amplitude so that most ground is not black; else 1."""
    return 2 if is_backscatter(band) and band["units"] == "linear" else 1


def backscatter_range_db(bands: Iterable[BandInfo]) -> tuple[float, float]:
    """One stretch in dB for one or more backscatter bands, whether linear or in dB.

    It runs between the medians of the bands' own limits, so that no single image sets it.
    """
    limits = [
        [v if band["units"] == "dB" else 10 * math.log10(max(v, 1e-6)) for v in band["stretch"]]
        for band in bands
    ]
    low, high = (median(values) for values in zip(*limits, strict=True))
    return min(max(low, high - WIDEST_STRETCH_DB), high - 1), high
