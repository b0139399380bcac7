"""The quantities that images hold."""

from dataclasses import dataclass
from typing import Literal

Blend = Literal["mean", "nearest", "longitude"]


@dataclass(frozen=True)
class Plane:
    name: str
    units: str
    description: str
    blend: Blend = "mean"
    is_backscatter: bool = False

    @property
    def in_db(self) -> bool:
        return self.units == "dB"


def _backscatter(name: str, description: str, units: str = "linear") -> Plane:
    return Plane(name, units, description, is_backscatter=True)


PLANES = {
    "F": _backscatter("sigma0", "backscatter, noise removed, incidence corrected"),
    "B": _backscatter("sigma0_db", "backscatter in dB, noise removed, incidence corrected", "dB"),
    "S": _backscatter("sigma0_uncorrected", "backscatter, noise removed"),
    "U": _backscatter("sigma0_with_noise", "backscatter, noise kept"),
    "D": _backscatter("sigma0_std", "standard deviation of the uncorrected backscatter"),
    "X": _backscatter("sigma0_noise", "noise-equivalent backscatter"),
    "E": Plane("incidence_deg", "degree", "incidence angle"),
    "M": Plane("beam_mask", "bits", "beams used, as bits 0 to 4", "nearest"),
    "L": Plane("looks", "count", "number of looks"),
    "T": Plane("lat", "degree", "latitude"),
    "N": Plane("lon_west", "degree", "west longitude", "longitude"),
}
# These fill their whole rectangle, so they say nothing of where the swath is.
COORDINATE_KINDS = ("T", "N")

DERIVED_PLANES = {
    "azimuth": Plane(
        "azimuth_deg", "degree", "look azimuth, counter-clockwise from east", "nearest"
    ),
    "polarization": Plane("polarization_deg", "degree", "polarisation angle", "nearest"),
    "time": Plane("time_from_closest_approach_s", "s", "time from closest approach", "nearest"),
    "range_res": Plane("range_res_km", "km", "SAR resolution in range", "nearest"),
    "azimuth_res": Plane("azimuth_res_km", "km", "SAR resolution in azimuth", "nearest"),
}

TABLE_DESCRIPTIONS = {
    "SBDR": "short burst data record",
    "LBDR": "long burst data record",
    "ABDR": "altimeter burst data record",
    "ASUM": "altimeter summary",
    "STDR": "SARTopo heights",
    "CRT": "radar mode transitions",
    "GEO": "PSA geometry index",
}
# The tables that have every burst of a data take; an ABDR has only the altimeter's.
WHOLE_TAKE_KINDS = ("SBDR", "LBDR")
BURST_KINDS = ("SBDR", "LBDR", "ABDR")
