"""The two quality flags of a burst record, and the columns that each science bit invalidates."""

from collections.abc import Mapping
from enum import IntFlag
from pathlib import Path

from bidr_geo.errors import warn


class Science(IntFlag):
    """The bits of SCIENCE_QUAL_FLAG.

    Bit 2, which marks the altimeter's fields invalid, is left out: good heights can have it.
    """

    NO_PASSIVE = 1 << 0
    NO_ACTIVE = 1 << 1
    NO_SCATTEROMETER = 1 << 3
    NO_RADIOMETER = 1 << 4
    PASSIVE_BORESIGHT_OFF_SURFACE = 1 << 5
    PASSIVE_ELLIPSE_OFF_SURFACE = 1 << 6
    ACTIVE_BORESIGHT_OFF_SURFACE = 1 << 7
    ACTIVE_ELLIPSE_OFF_SURFACE = 1 << 8
    NO_SAR = 1 << 9
    # Not in the specification. The active geometry of such a burst is mistimed.
    SEVERAL_IN_FLIGHT = 1 << 10


class Engineering(IntFlag):
    """The bits of ENGINEER_LEVEL_QUAL_FLAG."""

    NO_GEOMETRY = 1 << 0 | 1 << 1
    NO_SCWG_TMP = 1 << 2
    NO_FEED_TMP = 1 << 3
    NO_HGA_TMP = 1 << 4
    DOWNLINK_ERROR = 1 << 5


RADIOMETRY_COLUMNS = ("ANTENNA_TEMP", "ANT_TEMP_STD", "RECEIVER_TEMP", "SYSTEM_GAIN")
ECHO_COLUMNS = (
    *("SIGMA0_CORRECTED", "SIGMA0_UNCORRECTED", "SIGMA0_UNCORRECTED_STD"),
    *("TOTAL_ECHO_ENERGY", "NOISE_ECHO_ENERGY", "X_FACTOR"),
)
SAR_COLUMNS = ("SAR_RANGE_RES", "SAR_AZIMUTH_RES", "SAR_CENTROID_BIDR_LON", "SAR_CENTROID_BIDR_LAT")
_PASSIVE_CENTROID = ("PASS_CENTROID_LON", "PASS_CENTROID_LAT")
_ACTIVE_CENTROID = ("ACT_CENTROID_LON", "ACT_CENTROID_LAT")

# For each bit, what it hides in words, and the columns that should then hold 0.
HIDDEN_BY = {
    Science.NO_PASSIVE: ("passive measurements", (*_PASSIVE_CENTROID, *RADIOMETRY_COLUMNS)),
    Science.NO_ACTIVE: ("active measurements", (*_ACTIVE_CENTROID, *ECHO_COLUMNS, *SAR_COLUMNS)),
    Science.NO_SCATTEROMETER: ("sigma0 or echo energies", ECHO_COLUMNS),
    Science.NO_RADIOMETER: ("antenna temperatures", RADIOMETRY_COLUMNS),
    Science.NO_SAR: ("SAR resolutions", SAR_COLUMNS),
}


def warn_of_hidden_values(path: Path, counts: Mapping[Science, int]) -> None:
    """Warn once for each bit in `counts`, the sum of a table's `Bursts.hidden_values`."""
    for bit, count in sorted(counts.items()):
        warn(
            f"{path}: bit {bit.bit_length() - 1} of SCIENCE_QUAL_FLAG hides non-zero "
            f"{HIDDEN_BY[bit][0]} in {count} of its bursts, which were left blank. The flag may "
            "be out of date; bidr_geo.open(path).read() gives the values as archived."
        )
