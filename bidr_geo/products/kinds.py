"""The kinds of product: the planes that images hold, and the tables. Imports nothing heavy."""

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


@dataclass(frozen=True)
class TableKind:
    """A kind of table. Its code is named as text, so that planning a batch imports none of it."""

    description: str
    reader: str
    layer_writer: str
    # About how many bytes of GeoPackage one row makes.
    output_row_bytes: int
    # Where several tables of a data take hold the same layer, a map shows the lowest rank.
    rank: int


TABLES = {
    "SBDR": TableKind(
        "short burst data record",
        reader="bidr_geo.products.bursts.reader:BurstReader",
        layer_writer="bidr_geo.vector.burst_layers:write_burst_layers",
        output_row_bytes=2000,
        rank=1,
    ),
    "LBDR": TableKind(
        "long burst data record",
        reader="bidr_geo.products.bursts.reader:BurstReader",
        layer_writer="bidr_geo.vector.burst_layers:write_burst_layers",
        output_row_bytes=2000,
        rank=2,
    ),
    "ABDR": TableKind(
        "altimeter burst data record",
        reader="bidr_geo.products.bursts.reader:BurstReader",
        layer_writer="bidr_geo.vector.burst_layers:write_burst_layers",
        output_row_bytes=2000,
        rank=3,
    ),
    "ASUM": TableKind(
        "altimeter summary",
        reader="bidr_geo.products.heights:HeightReader",
        layer_writer="bidr_geo.vector.height_layers:write_height_table",
        output_row_bytes=300,
        rank=0,
    ),
    "STDR": TableKind(
        "SARTopo heights",
        reader="bidr_geo.products.heights:HeightReader",
        layer_writer="bidr_geo.vector.height_layers:write_height_table",
        output_row_bytes=300,
        rank=0,
    ),
    "CRT": TableKind(
        "radar mode transitions",
        reader="bidr_geo.products.mode_transitions:TransitionReader",
        layer_writer="bidr_geo.vector.transition_layer:write_transitions",
        output_row_bytes=2000,
        rank=4,
    ),
    "GEO": TableKind(
        "PSA geometry index",
        reader="bidr_geo.psa_index.reader:IndexReader",
        layer_writer="bidr_geo.psa_index.layers:write_index_layers",
        output_row_bytes=700,
        rank=4,
    ),
}

# The tables that have every burst of a data take; an ABDR has only the altimeter's.
WHOLE_TAKE_KINDS = ("SBDR", "LBDR")
BURST_KINDS = ("SBDR", "LBDR", "ABDR")
