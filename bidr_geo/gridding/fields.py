"""What each field of the layers means to `grid`: its units, its footprint, and how it averages."""

from dataclasses import dataclass
from difflib import get_close_matches

from bidr_geo.errors import OptionError
from bidr_geo.gridding.cells import AngleRange
from bidr_geo.products import height_fields
from bidr_geo.products.bursts import fields as burst_fields
from bidr_geo.products.bursts.layout import SBDR_COLUMNS
from bidr_geo.products.bursts.records import Side
from bidr_geo.products.kinds import BURST_KINDS, Blend, Plane, column_units, is_power
from bidr_geo.raster.bands import Band

# Fields that every layer of heights has. They, and the columns they come from, fall at points.
_OF_ALL_HEIGHTS = ("height_m", "height_std_m", "track", "distance_km")
_AT_POINTS = (*_OF_ALL_HEIGHTS, "surface_height", "surf_ht_std")
_OF_BURSTS = (
    *(name for name in burst_fields.FIELDS if name not in ("time_utc", "mode")),
    *(column.name.lower() for column in SBDR_COLUMNS if column.data_type.startswith("PC_")),
)
_FIELDS_BY_KIND = {kind: {*_OF_ALL_HEIGHTS, *_OF_BURSTS} for kind in BURST_KINDS} | {
    kind: {*_OF_ALL_HEIGHTS, "lon_east", *(f.name for f in fields if f.data_type != "TIME")}
    for kind, fields in height_fields.FIELDS.items()
}

# How the names of the radiometer's and of the radar echo's fields begin.
_PASSIVE = (
    *("pass_", "antenna_", "ant_temp", "receiver_temp", "system_gain", "norm_cnt_"),
    *("raw_antenna", "raw_res_load", "raw_noise_diode", "num_rad_meas"),
)
_ACTIVE = (
    *("act_", "sigma0", "sar_", "range_res", "azimuth_res", "altimeter_profile", "x_factor"),
    *("total_echo", "noise_echo", "num_pulses_received", "raw_active"),
)
_CODES = (
    *("_flag", "_id", "_typ", "beam", "beam_number", "radar_mode", "baq_mode", "sab_counter"),
    *("calibration_source", "data_take_number", "track", "category", "sync", "bem"),
)
# By how the name of one of our own fields ends.
_UNITS = {
    "dB": ("_db",),
    "m/mrad": ("_m_per_mrad",),
    "m": ("_m",),
    "km": ("_km",),
    "K": ("_k",),
    "s": ("_s",),
    "degree": ("_deg", "lat", "lon_west", "lon_east"),
}
# The archived columns behind those of our own fields that a quality bit can hide.
_COLUMNS = {
    "sigma0": "SIGMA0_CORRECTED",
    "antenna_temp_k": "ANTENNA_TEMP",
    "antenna_temp_corrected_k": "ANTENNA_TEMP",
    "range_res_km": "SAR_RANGE_RES",
    "azimuth_res_km": "SAR_AZIMUTH_RES",
}
_ANGLES = {
    AngleRange(-180, 360): ("lon_east",),
    AngleRange(0, 360): ("lon_west", "_lon", "azimuth_deg", "azimuth_angle", "rotation_angle"),
    # An electric field that is turned by 180 degrees has the same polarisation.
    AngleRange(0, 180): ("polarization_deg", "pol_angle"),
}
_QUICK_LOOK = (
    "Antenna temperatures in the archive lack the correction for the far sidelobes (ERRATA.TXT, "
    "item 6), so this map is a quick look, not a map of brightness temperature."
)


@dataclass(frozen=True)
class GridField:
    """A numeric field of the layers, as `grid` treats it.

    Attributes:
        name: The field's name in the layers.
        output_units: "db" or "linear" if backscatter is to be written so, whatever the field holds.
    """

    name: str
    output_units: str | None = None

    def __post_init__(self) -> None:
        known = sorted(set().union(*_FIELDS_BY_KIND.values()))
        if self.name not in known:
            similar = get_close_matches(self.name, known, cutoff=0.7)
            guess = f" Did you mean {' or '.join(similar)}?" if similar else ""
            raise OptionError(
                f"`field` cannot be {self.name!r}.{guess} Use a numeric field of the footprint or "
                "point layers, such as antenna_temp_corrected_k, sigma0, sigma0_db or height_m, or "
                "a numeric column of SBDR.FMT."
            )

    @property
    def kinds(self) -> list[str]:
        """The kinds of table that have the field."""
        return [kind for kind, names in _FIELDS_BY_KIND.items() if self.name in names]

    @property
    def falls_at_points(self) -> bool:
        """Whether a burst's value belongs to its boresight alone, as a height does."""
        return self.name in _AT_POINTS

    @property
    def side(self) -> Side | None:
        """The footprint over which a burst measured it; None if it describes the whole burst."""
        if self.name.startswith(_PASSIVE):
            return "PASS"
        return "ACT" if self.name.startswith(_ACTIVE) else None

    @property
    def angle(self) -> AngleRange | None:
        """Set if the field is a direction, whose mean is taken round the circle."""
        return next((angle for angle, ends in _ANGLES.items() if self.name.endswith(ends)), None)

    @property
    def in_db(self) -> bool:
        return self.name.endswith("_db")

    @property
    def linear_name(self) -> str:
        """The field that holds the same in linear power, where this one is in dB."""
        return self.name.removesuffix("_db")

    @property
    def columns(self) -> list[str]:
        """The columns of SBDR.FMT in which a quality bit would hide the field or its position."""
        sides = [self.side] if self.side else ["ACT", "PASS"]
        column = _COLUMNS.get(self.linear_name, self.linear_name.upper())
        return [column, *(f"{side}_CENTROID_LON" for side in sides)]

    @property
    def cautions(self) -> list[str]:
        """What a reader of the map must know about this field."""
        if self.name.startswith("antenna_temp"):
            return [_QUICK_LOOK]
        if self.name.endswith(_CODES):
            return [
                f"{self.name} is a flag or an id, not a quantity. Its mean is a real code only in "
                "cells whose spread is 0, and only to seven digits."
            ]
        return []

    def _mean_plane(self) -> Plane:
        if is_power(self.name):
            in_db = self.output_units == "db" if self.output_units else self.in_db
            name, units = (
                (f"{self.linear_name}_db", "dB") if in_db else (self.linear_name, "linear")
            )
            return Plane(name, units, "weighted mean, taken in linear power", is_power=True)
        ours = (units for units, ends in _UNITS.items() if self.name.endswith(ends))
        units = next(ours, column_units(self.name.upper()))
        # The blend is for overviews, where a plain mean of directions or codes would be wrong.
        blend: Blend = "nearest" if self.angle or self.name.endswith(_CODES) else "mean"
        return Plane(self.name, units, "weighted mean", blend)

    def bands(self) -> list[Band]:
        """The output's mean, count and spread."""
        mean = self._mean_plane()
        count = Plane("count", "count", "number of measurements in the mean")
        units = "linear" if mean.in_db else mean.units
        spread = Plane("spread", units, "weighted standard deviation of the measurements")
        return [Band(mean), Band(count), Band(spread)]
