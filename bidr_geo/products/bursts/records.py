"""What burst records mean: their modes, their positions, and which of their fields are valid.

A good burst has a non-zero SCIENCE_QUAL_FLAG, and a burst whose geometry failed has a zero
one, so each field is judged by its own bits, by the engineering flag, and by its value.
"""

from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from bidr_geo.array_types import Bools, Floats
from bidr_geo.geometry.sphere import east_of, length, lonlat, unit, vectors
from bidr_geo.pds3.times import parse_times
from bidr_geo.products.bursts.quality import (
    ECHO_COLUMNS,
    HIDDEN_BY,
    RADIOMETRY_COLUMNS,
    SAR_COLUMNS,
    Engineering,
    Science,
)
from bidr_geo.products.bursts.reader import BurstReader, Records
from bidr_geo.projection.bodies import Body

Side = Literal["ACT", "PASS"]
"""The active (radar echo) or the passive (radiometer) measurement, as column names begin."""

_ACTIVE_MODES = ("scatterometer", "altimeter", "sar", "sar")
# By RADAR_MODE. Modes 8 to 11 are 0 to 3 with automatic gain.
MODE_WORDS = np.array([*_ACTIVE_MODES, "radiometer", *["passive"] * 3, *_ACTIVE_MODES, "unknown"])
_NO_MEASUREMENT = {"PASS": Science.NO_PASSIVE, "ACT": Science.NO_ACTIVE}
_BORESIGHT_OFF_SURFACE = {
    "PASS": Science.PASSIVE_BORESIGHT_OFF_SURFACE,
    "ACT": Science.ACTIVE_BORESIGHT_OFF_SURFACE,
}
_ELLIPSE_OFF_SURFACE = {
    "PASS": Science.PASSIVE_ELLIPSE_OFF_SURFACE,
    "ACT": Science.ACTIVE_ELLIPSE_OFF_SURFACE,
}
_NO_TELEMETRY = {
    "SCWG_TMP": Engineering.NO_SCWG_TMP,
    "FEED_TMP": Engineering.NO_FEED_TMP,
    "HGA_TMP": Engineering.NO_HGA_TMP,
}


def height_limit_m(body: Body) -> float:
    """The furthest from the body's sphere that a height can be. Small moons are far from round."""
    return 15_000 if body.name == "TITAN" else 0.15 * body.radius_m


def _text(values: NDArray[np.bytes_]) -> NDArray[np.str_]:
    content = np.ascontiguousarray(values).view(np.uint8).reshape(len(values), values.itemsize)
    return np.strings.strip(content.astype("<u4").view(f"<U{values.itemsize}")[:, 0], " \0")


@dataclass(frozen=True, eq=False)
class Bursts:
    """Burst records of one body, read as physical quantities. Index it as you would an array."""

    records: Records
    body: Body

    @classmethod
    def joined(cls, chunks: Sequence["Bursts"]) -> "Bursts | None":
        """Concatenate `chunks`; None if there is not one burst among them."""
        if not any(map(len, chunks)):
            return None
        return cls(np.concatenate([chunk.records for chunk in chunks]), chunks[0].body)

    def __len__(self) -> int:
        return len(self.records)

    def __getitem__(self, which: Bools | NDArray[np.intp] | slice) -> "Bursts":
        return Bursts(self.records[which], self.body)

    def number(self, name: str) -> Floats:
        """A numeric column as stored, valid or not, with NaN for a value too large to be real."""
        with np.errstate(invalid="ignore"):
            values = self.records[name].astype(float)
        return np.where(np.abs(values) < 1e30, values, np.nan)

    def vector(self, name: str) -> Floats:
        """The columns `name`_X, _Y and _Z as rows of three."""
        return np.stack([self.number(f"{name}_{axis}") for axis in "XYZ"], axis=-1)

    def text(self, name: str) -> NDArray[np.str_]:
        """A character column without its padding."""
        return _text(self.records[name])

    def _flagged(self, bits: Science | Engineering) -> Bools:
        """Where any of `bits` is set."""
        name = "SCIENCE_QUAL_FLAG" if isinstance(bits, Science) else "ENGINEER_LEVEL_QUAL_FLAG"
        return np.asarray(self.records[name].astype(np.int64) & int(bits), bool)

    @property
    def has_downlink_error(self) -> Bools:
        return self._flagged(Engineering.DOWNLINK_ERROR)

    @property
    def has_sar_resolution(self) -> Bools:
        """Where the SAR processor filled in both resolutions, whatever the flag says."""
        return (self.number("SAR_RANGE_RES") > 0) & (self.number("SAR_AZIMUTH_RES") > 0)

    @cached_property
    def mode(self) -> NDArray[np.str_]:
        """The radar's mode, as one of `MODE_WORDS`."""
        words: NDArray[np.str_] = MODE_WORDS[np.clip(self.records["RADAR_MODE"], 0, 12)]
        return words

    @cached_property
    def time(self) -> NDArray[np.datetime64]:
        """The UTC of each burst's start; NaT where neither of its two spellings can be read."""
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
            "geometry failed": self._flagged(Engineering.NO_GEOMETRY),
        }

    def _is_place(self, name: str) -> Bools:
        lon, lat = self.number(f"{name}_LON"), self.number(f"{name}_LAT")
        return np.asarray((np.abs(lon) <= 360) & (np.abs(lat) <= 90))

    def misses_surface(self, side: Side) -> Bools:
        """Where the boresight points past the body."""
        return self._flagged(_BORESIGHT_OFF_SURFACE[side])

    def ellipse_misses_surface(self, side: Side) -> Bools:
        """Where part of the beam's half-power outline lies past the limb."""
        return self._flagged(_ELLIPSE_OFF_SURFACE[side])

    def centroid_exclusions(self, side: Side) -> dict[str, Bools]:
        """Why bursts have no boresight on the ground; the first reason that applies counts."""
        word = "active" if side == "ACT" else "passive"
        exclusions = self._common_exclusions | {
            f"no {word} measurement": self._flagged(_NO_MEASUREMENT[side]),
            "boresight off the surface": self.misses_surface(side),
        }
        if side == "ACT":
            exclusions["several bursts in flight"] = self._flagged(Science.SEVERAL_IN_FLIGHT)
        names = ("CENTROID_LON", "CENTROID_LAT", "MAJOR_WIDTH", "AZIMUTH_ANGLE")
        blank = np.all([self.number(f"{side}_{name}") == 0 for name in names], axis=0)
        exclusions["position not filled in"] = blank | ~self._is_place(f"{side}_CENTROID")
        if self.body.is_giant_planet:
            # A scan of the rings is given in the planet's frame, with every latitude 0.
            points = ("CENTROID", *(f"ELLIPSE_PT{n}" for n in "1234"))
            at_equator = [self.number(f"{side}_{point}_LAT") == 0 for point in points]
            exclusions["in the ring plane"] = np.all(at_equator, axis=0)
        return exclusions

    @cached_property
    def has_centroid(self) -> dict[Side, Bools]:
        """For each side, where the boresight's position is valid."""
        sides: tuple[Side, ...] = ("ACT", "PASS")
        return {s: ~np.any(list(self.centroid_exclusions(s).values()), axis=0) for s in sides}

    @cached_property
    def has_outline(self) -> dict[Side, Bools]:
        """For each side, where the four points of the half-power outline are valid too."""
        outlined = {}
        for side, has_centroid in self.has_centroid.items():
            names = [f"{side}_ELLIPSE_PT{n}" for n in "1234"]
            blank = [(self.number(f"{n}_LON") == 0) & (self.number(f"{n}_LAT") == 0) for n in names]
            # One point at 0, 0 may be real; it is a blank if the boresight is far from there.
            reach = np.radians(5) + 2 * self.number(f"{side}_MAJOR_WIDTH") / self.body.radius_km
            far = self.centroid(side)[:, 0] < np.cos(np.minimum(reach, np.pi))
            placed = np.all([self._is_place(name) for name in names], axis=0)
            whole = placed & (np.sum(blank, axis=0) + far * np.any(blank, axis=0) < 2)
            outlined[side] = has_centroid & whole & ~self.ellipse_misses_surface(side)
        return outlined

    def _lonlat(self, name: str) -> tuple[Floats, Floats]:
        """Convert a stored position to east longitude and planetocentric latitude.

        Records give west longitude. On an ellipsoid with radii a, b and c, they give the direction
        of (x/a, y/b, z/c), which is neither planetocentric nor planetographic.
        """
        stored = east_of(self.number(f"{name}_LON")), self.number(f"{name}_LAT")
        radii = self.body.ellipsoid_km
        return stored if radii is None else lonlat(unit(vectors(*stored) * radii))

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
        """Why bursts have no spacecraft position; the first reason that applies counts."""
        is_outside = length(self.vector("SC_POS_TARGET")) > self.body.radius_km / 2
        return self._common_exclusions | {"position not filled in": ~is_outside}

    @cached_property
    def has_spacecraft(self) -> Bools:
        """Where the spacecraft's position is valid."""
        return np.asarray(~np.any(list(self.spacecraft_exclusions().values()), axis=0))

    @property
    def altitude_km(self) -> Floats:
        """The spacecraft's height above the surface, towards the centre; NaN where unknown."""
        position = np.where(self.has_spacecraft[:, None], self.vector("SC_POS_TARGET"), np.nan)
        distance = length(position)
        # Stretching the polar axis makes a flattened planet a sphere.
        stretched = length(position / [1, 1, self.body.polar_ratio])
        return np.asarray(distance - self.body.radius_km * (distance / stretched))

    @cached_property
    def height_m(self) -> Floats:
        """The altimeter's height above the body's sphere; NaN unless mode and size fit one."""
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
            return ~self._flagged(Engineering.NO_GEOMETRY)
        if name in RADIOMETRY_COLUMNS:
            # The errata: in SAR mode, only the central beam's temperature is a measurement.
            usable = (self.mode != "sar") | (self.records["BEAM_NUMBER"] == 3)
            filled = self._is_filled(name, Science.NO_PASSIVE | Science.NO_RADIOMETER)
            return np.asarray(usable & filled)
        if name in ECHO_COLUMNS:
            return self._is_filled(name, Science.NO_ACTIVE | Science.NO_SCATTEROMETER)
        if name in SAR_COLUMNS:
            # In any mode: images from far away were made of scatterometer bursts.
            return self.has_sar_resolution & ~self._flagged(Science.NO_ACTIVE | Science.NO_SAR)
        if name in _NO_TELEMETRY:
            return self._is_filled(name, _NO_TELEMETRY[name])
        if name == "SURFACE_HEIGHT":
            return ~np.isnan(self.height_m)
        if name == "SURF_HT_STD":
            return np.asarray(~np.isnan(self.height_m) & (self.number(name) > 0))
        if name.startswith("ALTIMETER_PROFILE_"):
            return np.asarray(self.records["ALTIMETER_PROFILE_LENGTH"] > 0)
        if name == "NUM_PULSES_RECEIVED":
            return ~self._flagged(Science.NO_ACTIVE)
        return np.ones(len(self), bool)

    def _is_filled(self, name: str, invalid: Science | Engineering) -> Bools:
        return np.asarray((self.number(name) != 0) & ~self._flagged(invalid))

    def hidden_values(self, names: Collection[str] | None = None) -> Counter[Science]:
        """Count, for each quality bit, the bursts in which it hides a non-zero value.

        `names` are the columns of SBDR.FMT that matter; by default all do. Add up the counts of
        a table's chunks, and pass them to `quality.warn_of_hidden_values`.
        """
        counts: Counter[Science] = Counter()
        for bit, (_, columns) in HIDDEN_BY.items():
            filled = [np.abs(self.number(n)) > 0 for n in columns if names is None or n in names]
            counts[bit] = int((self._flagged(bit) & np.any(filled, axis=0)).sum())
        return +counts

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
        """The antenna temperature in K, with the gain and drift that ERRATA.TXT gives."""
        years = (self.time - np.datetime64("2004-01-01")) / np.timedelta64(31_557_600, "s")
        return np.asarray(self.measured("ANTENNA_TEMP") * (0.920 - 0.0041 * (years - 1.90)))


def bursts_of(table: BurstReader, *, profiles: bool = False) -> Iterator[Bursts]:
    """Read a table a chunk at a time; it gives none if it observes no body.

    Echoes are left out, and so are an ABDR's range profiles unless `profiles` is true.
    """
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
