"""The kinds of product: the planes that images hold, and the tables. Imports nothing heavy.

A new kind of table needs an entry in `TABLES`, a reader and a layer writer.
"""

import re
from dataclasses import dataclass
from functools import partial
from typing import Any, Literal

Blend = Literal["mean", "nearest", "longitude"]


@dataclass(frozen=True)
class Plane:
    """A quantity that an image holds: backscatter, or a backplane such as the incidence angle."""

    # The name of its band in an output.
    name: str
    units: str
    description: str
    # How several pixels become one, in resampling and in overviews.
    blend: Blend = "mean"
    # Whether it is backscatter or its noise, and so is averaged in linear power.
    is_power: bool = False
    # Whether it is the ground's own backscatter, which has speckle.
    is_backscatter: bool = False
    # Whether the archive has corrected it for incidence.
    is_corrected: bool = False
    # For a plane that is derived from bursts, its column of SBDR.FMT.
    column: str = ""

    @property
    def in_db(self) -> bool:
        return self.units == "dB"


def _power(name: str, description: str, units: str = "linear", **traits: Any) -> Plane:
    return Plane(name, units, description, is_power=True, **traits)


_backscatter = partial(_power, is_backscatter=True)
_corrected = partial(_backscatter, is_corrected=True)

# By the third letter of an image's id. The backscatter that suits a map best comes first.
PLANES = {
    "F": _corrected("sigma0", "backscatter, noise removed, incidence corrected"),
    "B": _corrected("sigma0_db", "backscatter in dB, noise removed, incidence corrected", "dB"),
    "S": _backscatter("sigma0_uncorrected", "backscatter, noise removed"),
    "U": _backscatter("sigma0_with_noise", "backscatter, noise kept"),
    "D": _power("sigma0_std", "standard deviation of the uncorrected backscatter"),
    "X": _power("sigma0_noise", "noise-equivalent backscatter"),
    "E": Plane("incidence_deg", "degree", "incidence angle"),
    "M": Plane("beam_mask", "bits", "beams used, as bits 0 to 4", "nearest"),
    "L": Plane("looks", "count", "number of looks"),
    "T": Plane("lat", "degree", "latitude"),
    "N": Plane("lon_west", "degree", "west longitude", "longitude"),
}
BACKSCATTER_KINDS = tuple(kind for kind, plane in PLANES.items() if plane.is_backscatter)
# These fill their whole rectangle, so they say nothing of where the swath is.
COORDINATE_KINDS = ("T", "N")


def _derived(column: str, name: str, units: str, description: str) -> Plane:
    return Plane(name, units, description, "nearest", column=column)


# The planes that `derive` knows by a short name.
DERIVED_PLANES = {
    "azimuth": _derived(
        "ACT_AZIMUTH_ANGLE", "azimuth_deg", "degree", "look azimuth, counter-clockwise from east"
    ),
    "polarization": _derived("ACT_POL_ANGLE", "polarization_deg", "degree", "polarisation angle"),
    "time": _derived(
        "TIME_FROM_CLOSEST_APPROACH",
        "time_from_closest_approach_s",
        "s",
        "time from closest approach",
    ),
    "range_res": _derived("SAR_RANGE_RES", "range_res_km", "km", "SAR resolution in range"),
    "azimuth_res": _derived("SAR_AZIMUTH_RES", "azimuth_res_km", "km", "SAR resolution in azimuth"),
}
# Patterns of column names. SBDR.FMT is wrong about ROT_VEL_* and SYSTEM_GAIN.
_COLUMN_UNITS = {
    "degree": r".*_(ANGLE|LON|LAT)|POLE_.*",
    "degree/s": r"ROT_VEL_.*|TARGET_ROTATION_RATE",
    "km": r"SC_POS_.*|.*_WIDTH|SAR_.*_RES|SURFACE_HEIGHT|SURF_HT_STD|.*_PROFILE_RANGE_.*",
    "km/s": r"SC_VEL_.*",
    "s": r"T_ET|T_SC_SCLK|TIME_FROM_.*|.*_(TIME_OFFSET|PERIOD|TFI)|PRI|TRO|RX_WINDOW_DELAY"
    r"|CHIRP_LENGTH|CHIRP_TIME_STEP|BURST_START_TIME|SPACECRAFT_CLOCK",
    "K": r".*(TMP|TTM|_TEMP)|ANT_TEMP_STD|WGB.*|TADCAL[1-4]",
    "Hz": r"RECEIVER_BANDWIDTH|ADC_RATE|CHIRP_.*FREQ.*",
    "J": r".*_ECHO_ENERGY|X_FACTOR",
    "linear": r"SIGMA0_.*|SYSTEM_GAIN",
}


def column_units(column: str) -> str:
    """The units of a column of SBDR.FMT; empty for counts, codes and housekeeping currents."""
    return next((u for u, names in _COLUMN_UNITS.items() if re.fullmatch(names, column)), "")


def derived_plane(name: str) -> Plane:
    """The plane that `derive` makes for a short name, or for a column of SBDR.FMT."""
    column = name.upper()
    description = f"{column} of the nearest SAR burst"
    return DERIVED_PLANES.get(name) or _derived(column, name, column_units(column), description)


# Parts of an id's pattern. `ids.ProductId` reads the named groups.
_FLYBY = r"(?P<flyby>[A-Z](?:\d{2,3}|\d{1,2}[A-Z]))(?:S(?P<segment>\d\d))?"
_TAKE, _VERSION = r"(?P<take>\d{3,4})", r"_V(?P<version>\d\d)"
# The earliest volumes have no D, as in LBDR_02_003_V01.
_MODES_AND_TAKE = rf"_\d\d_D?{_TAKE}(?:_P(?P<part>\d+))?{_VERSION}"
IMAGE_ID_PATTERN = (
    rf"BI(?P<kind>[{''.join(PLANES)}])Q(?P<res>[A-J])(?P<centre>\d\d[NS]\d{{3}})"
    rf"_D{_TAKE}_{_FLYBY}{_VERSION}"
)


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
    # The form of its PRODUCT_ID; empty if it has none of its own.
    id_pattern: str = ""
    # The part of DATA_SET_ID that tells the kind when the id does not.
    data_set: str = ""
    # Whether the file can be read without a label, and what it then observes.
    may_lack_label: bool = False
    default_target: str = ""
    # Whether a volume's INDEX.TAB lists it.
    is_indexed: bool = True


def _burst_table(kind: str, description: str, rank: int) -> TableKind:
    return TableKind(
        description,
        reader="bidr_geo.products.bursts.reader:BurstReader",
        layer_writer="bidr_geo.vector.burst_layers:write_burst_layers",
        output_row_bytes=2000,
        rank=rank,
        id_pattern=kind + _MODES_AND_TAKE,
    )


def _height_table(description: str, id_pattern: str, data_set: str) -> TableKind:
    return TableKind(
        description,
        reader="bidr_geo.products.heights:HeightReader",
        layer_writer="bidr_geo.vector.height_layers:write_height_table",
        output_row_bytes=300,
        rank=0,
        id_pattern=id_pattern,
        data_set=data_set,
        may_lack_label=True,
        default_target="TITAN",
    )


TABLES = {
    "SBDR": _burst_table("SBDR", "short burst data record", rank=1),
    "LBDR": _burst_table("LBDR", "long burst data record", rank=2),
    "ABDR": _burst_table("ABDR", "altimeter burst data record", rank=3),
    "ASUM": _height_table("altimeter summary", f"ABDR_SUMMARY{_MODES_AND_TAKE}", "ABDR-SUMMARY"),
    "STDR": _height_table(
        "SARTopo heights",
        rf"SARTOPO_{_FLYBY}_B(?P<beams>\d+){_VERSION}(?:_(?P<date>\d{{6}}))?",
        "-STDR-",
    ),
    "CRT": TableKind(
        "radar mode transitions",
        reader="bidr_geo.products.mode_transitions:TransitionReader",
        layer_writer="bidr_geo.vector.layer_writer:write_transitions",
        output_row_bytes=2000,
        rank=4,
        id_pattern=f"CRT_{_TAKE}{_VERSION}",
        may_lack_label=True,
        is_indexed=False,
    ),
    "GEO": TableKind(
        "PSA geometry index",
        reader="bidr_geo.psa_index.reader:IndexReader",
        layer_writer="bidr_geo.psa_index.layers:write_index_layers",
        output_row_bytes=700,
        rank=4,
        is_indexed=False,
    ),
}

# The tables that have every burst of a data take; an ABDR has only the altimeter's.
WHOLE_TAKE_KINDS = ("SBDR", "LBDR")
BURST_KINDS = ("SBDR", "LBDR", "ABDR")


def is_power(name: str) -> bool:
    """Whether a band or field of that name holds backscatter or its noise, linear or in dB."""
    return name.startswith("sigma0")
