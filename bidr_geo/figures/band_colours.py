"""Which colours and gamma suit a band, in pictures and in QGIS alike."""

from collections.abc import Sequence

from bidr_geo import colours
from bidr_geo.colours import Colour
from bidr_geo.formats.provenance import BandInfo
from bidr_geo.products.kinds import PLANES

BEAM_MASK = PLANES["M"].name


def is_backscatter(band: BandInfo) -> bool:
    """Whether the band is the ground's backscatter, and not its noise or a backplane."""
    name = str(band["name"])
    return name.startswith("sigma0") and not name.startswith(("sigma0_std", "sigma0_noise"))


def ramp_of(band: BandInfo) -> Sequence[Colour]:
    return colours.GREY if is_backscatter(band) else colours.SEA_TO_SAND


def gamma_of(band: BandInfo) -> int:
    """Linear power is shown as amplitude, or all but the brightest ground would be black."""
    return 2 if is_backscatter(band) and band["units"] == "linear" else 1
