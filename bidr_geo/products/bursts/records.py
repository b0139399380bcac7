"""What burst records mean: their modes, their positions, and which of their fields are valid.

A good burst has a non-zero SCIENCE_QUAL_FLAG, and a burst whose geometry failed has a zero
one, so each field is judged by its own bits, by the engineering flag, and by its value.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from bidr_geo.array_types import Bools, Floats
from bidr_geo.geometry.sphere import east_of, length, vectors
from bidr_geo.pds3.times import parse_times
from bidr_geo.products.bursts.reader import BurstReader, Records
from bidr_geo.projection.bodies import Body

Side = Literal["ACT", "PASS"]

_ACTIVE_MODES = ("scatterometer", "altimeter", "sar", "sar")
MODE_WORDS = np.array([*_ACTIVE_MODES, "radiometer", *["passive"] * 3, *_ACTIVE_MODES, "unknown"])
# Bits of SCIENCE_QUAL_FLAG: all invalid, boresight off the surface, ellipse off the surface.
_SIDE_BITS = {"PASS": (0, 5, 6), "ACT": (1, 7, 8)}
_SCATTEROMETER_BIT, _RADIOMETER_BIT, _SAR_BIT, _IN_FLIGHT_BIT = 3, 4, 9, 10
# Masks of ENGINEER_LEVEL_QUAL_FLAG.
_GEOMETRY_FAILED, _DOWNLINK_ERROR = 0b11, 1 << 5
_NO_TELEMETRY = {"SCWG_TMP": 1 << 2, "FEED_TMP": 1 << 3, "HGA_TMP": 1 << 4}
_RADIOMETRY = ("ANTENNA_TEMP", "ANT_TEMP_STD", "RECEIVER_TEMP", "SYSTEM_GAIN")
_ECHO = ("SIGMA0_", "TOTAL_ECHO", "NOISE_ECHO", "X_FACTOR")


def height_limit_m(body: Body) -> float:
    """Beyond this from the sphere, a number is not a height. Small moons are far from round."""
    return 15_000 if body.name == "TITAN" else 0.15 * body.radius_m


def _text(values: NDArray[np.bytes_]) -> NDArray[np.str_]:
    content = np.ascontiguousarray(values).view(np.uint8).reshape(len(values), values.itemsize)
    return np.strings.strip(content.astype("<u4").view(f"<U{values.itemsize}")[:, 0], " \0")


@dataclass(frozen=True, eq=False)
class Bursts:
    records: Records
    body: Body

    @classmethod
    def joined(cls, chunks: Sequence["Bursts"]) -> "Bursts | None":
        """None if there is not one burst among them."""
        if not any(map(len, chunks)):
            return None
        return cls(np.concatenate([chunk.records for chunk in chunks]), chunks[0].body)

    def __len__(self) -> int:
        return len(self.records)

    def __getitem__(self, which: Bools | NDArray[np.intp] | slice) -> "Bursts":
        return Bursts(self.records[which], self.body)

    def number(self, name: str) -> Floats:
        """As stored, with NaN for anything too wild to compute with."""
        with np.errstate(invalid="ignore"):
            values = self.records[name].astype(float)
        return np.where(np.abs(values) < 1e30, values, np.nan)

    def vector(self, name: str) -> Floats:
        return np.stack([self.number(f"{name}_{axis}") for axis in "XYZ"], axis=-1)

    def text(self, name: str) -> NDArray[np.str_]:
        return _text(self.records[name])

    def _bit(self, bit: int) -> Bools:
        return np.asarray((self.records["SCIENCE_QUAL_FLAG"].astype(np.int64) >> bit) & 1, bool)

    def _engineering(self, mask: int) -> Bools:
        return np.asarray(self.records["ENGINEER_LEVEL_QUAL_FLAG"] & mask, bool)

    @property
    def has_downlink_error(self) -> Bools:
        return self._engineering(_DOWNLINK_ERROR)

    @cached_property
    def mode(self) -> NDArray[np.str_]:
        words: NDArray[np.str_] = MODE_WORDS[np.clip(self.records["RADAR_MODE"], 0, 12)]
        return words

    @cached_property
    def time(self) -> NDArray[np.datetime64]:
        times = parse_times(self.text("T_UTC_YMD"))
        unknown = np.isnat(times)
        if unknown.any():
            times[unknown] = parse_times(self.text("T_UTC_DOY")[unknown])
        return times

    @cached_property
    def _common_exclusions(self) -> dict[str, Bools]:
        target = np.strings.upper(self.text("TARGET_NAME"))
        return {
            "of another target": (target != self.body.name) & (target != ""),
            "geometry failed": self._engineering(_GEOMETRY_FAILED),
        }

    def _is_place(self, name: str) -> Bools:
        lon, lat = self.number(f"{name}_LON"), self.number(f"{name}_LAT")
        return np.asarray((np.abs(lon) <= 360) & (np.abs(lat) <= 90))

    def misses_surface(self, side: Side) -> Bools:
        return self._bit(_SIDE_BITS[side][1])

    def centroid_exclusions(self, side: Side) -> dict[str, Bools]:
        """Why bursts have no boresight on the ground; the first reason that applies counts."""
        invalid = _SIDE_BITS[side][0]
        exclusions = self._common_exclusions | {
            f"no {'active' if side == 'ACT' else 'passive'} measurement": self._bit(invalid),
            "boresight off the surface": self.misses_surface(side),
        }
        if side == "ACT":
            exclusions["several bursts in flight"] = self._bit(_IN_FLIGHT_BIT)
        names = ("CENTROID_LON", "CENTROID_LAT", "MAJOR_WIDTH", "AZIMUTH_ANGLE")
        blank = np.all([self.number(f"{side}_{name}") == 0 for name in names], axis=0)
        return exclusions | {"position not filled in": blank | ~self._is_place(f"{side}_CENTROID")}

    @cached_property
    def has_centroid(self) -> dict[Side, Bools]:
        sides: tuple[Side, ...] = ("ACT", "PASS")
        return {s: ~np.any(list(self.centroid_exclusions(s).values()), axis=0) for s in sides}

    @cached_property
    def has_outline(self) -> dict[Side, Bools]:
        outlined = {}
        for side, has_centroid in self.has_centroid.items():
            names = [f"{side}_ELLIPSE_PT{n}" for n in "1234"]
            blank = [(self.number(f"{n}_LON") == 0) & (self.number(f"{n}_LAT") == 0) for n in names]
            # One point at 0, 0 may be real; it is a blank if the boresight is far from there.
            reach = np.radians(5) + 2 * self.number(f"{side}_MAJOR_WIDTH") / self.body.radius_km
            far = self.centroid(side)[:, 0] < np.cos(np.minimum(reach, np.pi))
            placed = np.all([self._is_place(name) for name in names], axis=0)
            whole = placed & (np.sum(blank, axis=0) + far * np.any(blank, axis=0) < 2)
            outlined[side] = has_centroid & whole & ~self._bit(_SIDE_BITS[side][2])
        return outlined

    def _lonlat(self, name: str) -> tuple[Floats, Floats]:
        """East longitude and latitude. This is where the records' west longitudes are converted."""
        return east_of(self.number(f"{name}_LON")), self.number(f"{name}_LAT")

    def boresight(self, side: Side) -> tuple[Floats, Floats]:
        """East longitude and latitude of the beam's centre, meaningful where `has_centroid`."""
        return self._lonlat(f"{side}_CENTROID")

    def centroid(self, side: Side) -> Floats:
        """The boresight as unit vectors."""
        return vectors(*self.boresight(side))

    def ellipse(self, side: Side) -> Floats:
        """The four points of each half-power outline as unit vectors, in the archive's order."""
        points = [vectors(*self._lonlat(f"{side}_ELLIPSE_PT{n}")) for n in "1234"]
        return np.stack(points, axis=1)

    def spacecraft_exclusions(self) -> dict[str, Bools]:
        aloft = length(self.vector("SC_POS_TARGET")) > self.body.radius_km / 2
        return self._common_exclusions | {"position not filled in": ~aloft}

    @cached_property
    def has_spacecraft(self) -> Bools:
        return np.asarray(~np.any(list(self.spacecraft_exclusions().values()), axis=0))

    @cached_property
    def height_m(self) -> Floats:
        """Judged by mode and size: the flag's bit 2 can be set on good heights."""
        height = (self.number("SURFACE_HEIGHT") - self.body.radius_km) * 1000
        plausible = (self.mode == "altimeter") & (np.abs(height) <= height_limit_m(self.body))
        return np.where(plausible, height, np.nan)

    def valid(self, name: str) -> Bools:
        """Where a column holds a measurement, and not the 0 that stands for none."""
        side: Side = "ACT" if name.startswith("ACT_") else "PASS"
        if name.startswith(("ACT_", "PASS_")):
            of_outline = "ELLIPSE" in name or "WIDTH" in name
            return (self.has_outline if of_outline else self.has_centroid)[side]
        if name.startswith(("SC_", "ROT_VEL_", "POLE_", "TARGET_ROTATION_")):
            return ~self._common_exclusions["geometry failed"]
        if name in _RADIOMETRY:
            # The errata: in SAR mode, only the central beam's temperature is a measurement.
            usable = (self.mode != "sar") | (self.records["BEAM_NUMBER"] == 3)
            flagged = self._bit(0) | self._bit(_RADIOMETER_BIT)
            return np.asarray(usable & ~flagged & (self.number(name) != 0))
        if name.startswith(_ECHO):
            return np.asarray(
                ~self._bit(1) & ~self._bit(_SCATTEROMETER_BIT) & (self.number(name) != 0)
            )
        if name.startswith("SAR_"):
            # In any mode: images from far away were made of scatterometer bursts.
            filled = (self.number("SAR_RANGE_RES") > 0) & (self.number("SAR_AZIMUTH_RES") > 0)
            return np.asarray(~self._bit(1) & ~self._bit(_SAR_BIT) & filled)
        if name in _NO_TELEMETRY:
            return np.asarray(~self._engineering(_NO_TELEMETRY[name]) & (self.number(name) != 0))
        if name == "SURFACE_HEIGHT":
            return ~np.isnan(self.height_m)
        if name == "SURF_HT_STD":
            return np.asarray(~np.isnan(self.height_m) & (self.number(name) > 0))
        if name.startswith("ALTIMETER_PROFILE_"):
            return np.asarray(self.records["ALTIMETER_PROFILE_LENGTH"] > 0)
        if name == "NUM_PULSES_RECEIVED":
            return ~self._bit(1)
        return np.ones(len(self), bool)

    def measured(self, name: str) -> Floats:
        """A numeric column with NaN where it is not valid."""
        return np.where(self.valid(name), self.number(name), np.nan)

    def column(self, name: str) -> NDArray[Any]:
        """Any column in its own type: NaN or masked where it is not valid."""
        stored: NDArray[Any] = self.records[name]
        if stored.dtype.kind == "S":
            return self.text(name)
        if stored.dtype.kind == "f":
            return self.measured(name).astype(stored.dtype)
        return np.ma.array(stored.astype(np.int64), mask=~self.valid(name))

    @property
    def corrected_antenna_temp(self) -> Floats:
        """With the gain and its drift that the archive's ERRATA.TXT gives."""
        years = (self.time - np.datetime64("2004-01-01")) / np.timedelta64(31_557_600, "s")
        return np.asarray(self.measured("ANTENNA_TEMP") * (0.920 - 0.0041 * (years - 1.90)))


def bursts_of(table: BurstReader, *, profiles: bool = False) -> Iterator[Bursts]:
    """A chunk at a time; none if the table has no solid target. Echoes are left behind."""
    body = table.body
    if body is None:
        return
    if table.kind == "SBDR" or (profiles and table.kind == "ABDR"):
        yield from (Bursts(records, body) for records in table.chunks())
        return
    # A read holds few of these long records, and each chunk has a fixed cost downstream.
    slim = map(table.without_arrays, table.chunks())
    while batch := list(islice(slim, 16)):
        yield Bursts(np.concatenate(batch), body)
