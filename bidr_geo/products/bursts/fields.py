"""The attributes of a burst, under the names that layers and look-ups give them."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bidr_geo.errors import OptionError
from bidr_geo.products.bursts.layout import SBDR_COLUMNS
from bidr_geo.products.bursts.records import Bursts, Side

FieldGetter = Callable[[Bursts, Side], NDArray[Any]]


def _column(name: str) -> FieldGetter:
    return lambda bursts, side: bursts.column(name.format(side=side))


def _single(values: NDArray[Any]) -> NDArray[np.float32]:
    return values.astype(np.float32)


def _incidence(bursts: Bursts, side: Side) -> NDArray[Any]:
    return bursts.column("ACT_INCIDENCE_ANGLE" if side == "ACT" else "PASS_EMISSION_ANGLE")


def _db(name: str) -> FieldGetter:
    def field(bursts: Bursts, side: Side) -> NDArray[Any]:
        power = bursts.measured(name)
        return _single(10 * np.log10(np.where(power > 0, power, np.nan)))

    return field


def _lon_east(bursts: Bursts, side: Side) -> NDArray[Any]:
    return np.where(bursts.has_centroid[side], bursts.boresight(side)[0], np.nan)


def _lat(bursts: Bursts, side: Side) -> NDArray[Any]:
    return _single(np.where(bursts.has_centroid[side], bursts.boresight(side)[1], np.nan))


FIELDS: dict[str, FieldGetter] = {
    "burst_id": _column("BURST_ID"),
    "time_utc": lambda bursts, side: bursts.time,
    "time_from_closest_approach_s": _column("TIME_FROM_CLOSEST_APPROACH"),
    "mode": lambda bursts, side: bursts.mode,
    "beam": _column("BEAM_NUMBER"),
    "lat": _lat,
    "lon_west": _column("{side}_CENTROID_LON"),
    "lon_east": _lon_east,
    "altitude_km": lambda bursts, side: bursts.altitude_km,
    "incidence_deg": _incidence,
    "azimuth_deg": _column("{side}_AZIMUTH_ANGLE"),
    "polarization_deg": _column("{side}_POL_ANGLE"),
    "major_width_km": _column("{side}_MAJOR_WIDTH"),
    "minor_width_km": _column("{side}_MINOR_WIDTH"),
    "sigma0": _column("SIGMA0_CORRECTED"),
    "sigma0_db": _db("SIGMA0_CORRECTED"),
    "sigma0_uncorrected": _column("SIGMA0_UNCORRECTED"),
    "sigma0_uncorrected_db": _db("SIGMA0_UNCORRECTED"),
    "sigma0_uncorrected_std": _column("SIGMA0_UNCORRECTED_STD"),
    "range_res_km": _column("SAR_RANGE_RES"),
    "azimuth_res_km": _column("SAR_AZIMUTH_RES"),
    "antenna_temp_k": _column("ANTENNA_TEMP"),
    "antenna_temp_corrected_k": lambda bursts, side: _single(bursts.corrected_antenna_temp),
    "science_qual_flag": _column("SCIENCE_QUAL_FLAG"),
    "engineer_level_qual_flag": _column("ENGINEER_LEVEL_QUAL_FLAG"),
}
# Layers are styled and joined by these.
_ALWAYS = ("burst_id", "time_utc", "mode")


def check_field_names(asked: Sequence[str]) -> None:
    """Raise an OptionError for a name that the option `fields` cannot have."""
    known = {"all", "default", *FIELDS, *(column.name.lower() for column in SBDR_COLUMNS)}
    for name in asked:
        if name not in known:
            raise OptionError(
                f"`fields` cannot be {name!r}. Use all, default, a column of SBDR.FMT, or "
                f"{', '.join(FIELDS)}."
            )


def field_names(asked: Sequence[str], bursts: Bursts) -> list[str]:
    """Expand the option `fields` into the names of the attributes to write, in order."""
    dtype = bursts.records.dtype
    archived = [name.lower() for name in dtype.names or () if not dtype[name].shape]
    groups = {"default": list(FIELDS), "all": [*FIELDS, *archived]}
    names = [name for word in asked or ["default"] for name in groups.get(word, [word])]
    ordered = names if set(_ALWAYS) <= set(names) else [*_ALWAYS, *names]
    return [name for name in dict.fromkeys(ordered) if name in FIELDS or name in archived]


def attributes(bursts: Bursts, side: Side, names: Sequence[str]) -> dict[str, NDArray[Any]]:
    """Compute the attributes `names`: those of `FIELDS`, or archived columns in lower case."""
    return {
        name: FIELDS[name](bursts, side) if name in FIELDS else bursts.column(name.upper())
        for name in names
    }
