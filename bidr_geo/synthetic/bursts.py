"""A simulated flyby's burst records, on the same trajectory and ground as its images."""

import math
from datetime import datetime
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from bidr_geo.array_types import Floats
from bidr_geo.geometry.sphere import (
    angle,
    dot,
    east_and_north,
    length,
    lonlat,
    pole_frame,
    unit,
    west_of,
)
from bidr_geo.pds3.columns import record_dtype
from bidr_geo.pds3.label import Label
from bidr_geo.products.bidr.incidence import IncidenceModel
from bidr_geo.products.bursts.layout import SBDR_COLUMNS, SYNC_WORD
from bidr_geo.products.bursts.reader import Records
from bidr_geo.synthetic import terrain
from bidr_geo.synthetic.flyby import BEAM_WIDTH, RADIUS, Flyby
from bidr_geo.synthetic.packing import day_of_year

SCATTEROMETER, ALTIMETER, SAR, RADIOMETER = 0, 1, 3, 4
SBDR_DTYPE = record_dtype(Label(Path(), ()), SBDR_COLUMNS, SBDR_COLUMNS[-1].stop)
# Titan's pole and spin. Bursts count the spin from 90 degrees before the IAU's node.
_POLE, _SPIN_AT_J2000, _SPIN_A_DAY = (39.4827, 83.4279), 186.5855 + 90, 22.5769768
_J2000_UTC = datetime(2000, 1, 1, 11, 58, 55, 816_000)
_NARROW_BEAM = math.radians(0.37)


def timeline(flyby: Flyby) -> list[tuple[int, float, float, float]]:
    """List each run of one mode: the mode, then its start, stop and burst period in seconds."""
    sar = flyby.sar_seconds
    return [
        (RADIOMETER, -sar - 1900, -sar - 1100, 8),
        (SCATTEROMETER, -sar - 1100, -sar - 400, 5),
        (ALTIMETER, -sar - 400, -sar, 4),
        (SAR, -sar, sar, 1.5),
        (ALTIMETER, sar, sar + 200, 4),
        (RADIOMETER, sar + 200, sar + 600, 8),
    ]


def _intercept(position: Floats, look: Floats) -> Floats:
    """The unit vectors of the points at which looks meet Titan; NaN where one misses."""
    nearest = -dot(position, look)
    inside = RADIUS**2 - dot(position, position) + nearest**2
    reach = nearest - np.sqrt(np.where(inside > 0, inside, np.nan))
    return np.asarray((position + reach[:, None] * look) / RADIUS)


def _put_vectors(records: Records, name: str, vectors: Floats) -> None:
    for at, axis in enumerate("XYZ"):
        records[f"{name}_{axis}"] = vectors[..., at]


def _fill_clock_and_state(records: Records, flyby: Flyby, seconds: Floats) -> None:
    """Fill in the bursts' times, Titan's orientation, and the spacecraft's state in both frames."""
    epoch = (flyby.closest_approach - _J2000_UTC).total_seconds()
    times = [flyby.utc(round(second, 3)) for second in seconds.tolist()]
    records["T_UTC_YMD"] = [f"{time.isoformat(timespec='milliseconds'):<24}" for time in times]
    records["T_UTC_DOY"] = [f"{day_of_year(time):<24}" for time in times]
    spin, rate = (_SPIN_AT_J2000 + _SPIN_A_DAY * epoch / 86_400) % 360, _SPIN_A_DAY / 86_400
    for name, value in {
        "SYNC": SYNC_WORD,
        "BURST_ID": flyby.number * 1_000_000 + np.arange(len(records)),
        "SAB_COUNTER": np.arange(len(records)),
        "DATA_TAKE_NUMBER": flyby.number,
        "NUM_BURSTS_IN_FLIGHT": 1,
        "T_ET": epoch + seconds,
        "TIME_FROM_CLOSEST_APPROACH": seconds,
        "TIME_FROM_EPOCH": seconds,
        "TARGET_NAME": f"{'TITAN':<16}",
        "TBF_FRAME_NAME": f"{'IAU_TITAN':<24}",
        "POLE_RIGHT_ASCENSION": _POLE[0],
        "POLE_DECLINATION": _POLE[1],
        "TARGET_ROTATION_RATE": rate,
        "TARGET_ROTATION_ANGLE": spin,
    }.items():
        records[name] = value
    position, frames = flyby.position(seconds), pole_frame(*_POLE, spin + rate * seconds)
    inertial_velocity = flyby.velocity + np.cross([0, 0, math.radians(rate)], position)
    _put_vectors(records, "SC_POS_TARGET", position)
    _put_vectors(records, "SC_VEL_TARGET", flyby.velocity)
    _put_vectors(records, "SC_POS_J2000", np.einsum("nji,nj->ni", frames, position))
    _put_vectors(records, "SC_VEL_J2000", np.einsum("nji,nj->ni", frames, inertial_velocity))


def _pointing(
    flyby: Flyby, seconds: Floats, mode: NDArray[np.int64], beam: NDArray[np.int64]
) -> tuple[Floats, Floats, Floats]:
    """Each burst's boresight, and the directions square to it across and along the track."""
    position = flyby.position(seconds)
    distance, nadir, side = length(position), -unit(position), flyby.side * flyby.axes[2]
    # The radiometer's sweep runs off the limb; the scatterometer's stays on the disc.
    reach = np.arcsin(RADIUS / distance) * np.where(mode == RADIOMETER, 1.015, 0.6)
    sweep = reach * np.sin(seconds / 60) * (mode != ALTIMETER)
    tilt = np.where(mode == SAR, flyby.beam_angle(distance, beam.astype(float)), sweep)[:, None]
    look = nadir * np.cos(tilt) + side * np.sin(tilt)
    across = side * np.cos(tilt) - nadir * np.sin(tilt)
    return look, across, np.cross(look, across)


def _fill_geometry(
    records: Records,
    side: str,
    position: Floats,
    pointing: tuple[Floats, Floats, Floats],
    widths: Floats,
) -> tuple[Floats, Floats, NDArray[np.int64]]:
    """Fill in the footprint fields of one `side`, "ACT" or "PASS", for beam `widths` in radians.

    Returns each centroid, its incidence, and two quality bits: 1 if the centroid is off the limb,
    and 2 if any of the outline is.
    """
    look, across, along = pointing
    centre = _intercept(position, look)
    spokes = [
        sign * axis * widths[:, [at]] / 2
        for at, axis in enumerate((across, along))
        for sign in (1, -1)
    ]
    ends = [_intercept(position, unit(look + spoke)) for spoke in spokes]
    outlined = np.where(np.isnan(np.sum(ends, axis=(0, 2))), np.nan, 1)
    east, north = east_and_north(centre)
    incidence = np.degrees(angle(centre, -look))
    fields = {
        "INCIDENCE_ANGLE" if side == "ACT" else "EMISSION_ANGLE": incidence,
        "AZIMUTH_ANGLE": np.degrees(np.arctan2(dot(look, north), dot(look, east))) % 360,
        "POL_ANGLE": 2 + incidence / 10,
        "MAJOR_WIDTH": angle(ends[0], ends[1]) * RADIUS * outlined,
        "MINOR_WIDTH": angle(ends[2], ends[3]) * RADIUS * outlined,
    }
    places = {"CENTROID": centre} | {
        f"ELLIPSE_PT{n}": end * outlined[:, None] for n, end in enumerate(ends, 1)
    }
    for name, place in places.items():
        lon, lat = lonlat(place)
        fields |= {f"{name}_LON": west_of(lon), f"{name}_LAT": lat}
    for name, values in fields.items():
        records[f"{side}_{name}"] = np.nan_to_num(values)
    return centre, incidence, np.isnan(incidence) + 2 * np.isnan(outlined)


def simulate_bursts(flyby: Flyby, count: int | None = None) -> Records:
    """Simulate a flyby's SBDR records. A `count` scales every burst period to give that many."""
    runs = timeline(flyby)
    quicker = (
        1
        if count is None
        else count / sum((stop - start) / period for _, start, stop, period in runs)
    )
    times = [np.arange(start, stop, period / quicker) for _, start, stop, period in runs]
    seconds = np.concatenate(times)[:count]
    mode = np.repeat([run[0] for run in runs], list(map(len, times)))[:count]
    beam = np.where(mode == SAR, np.arange(len(mode)) % 5 + 1, 3)
    records = np.zeros(len(seconds), SBDR_DTYPE)
    records["RADAR_MODE"], records["BEAM_NUMBER"] = mode, beam
    _fill_clock_and_state(records, flyby, seconds)
    position, pointing = flyby.position(seconds), _pointing(flyby, seconds, mode, beam)
    widths = np.column_stack(
        [np.where(mode == SAR, BEAM_WIDTH, _NARROW_BEAM), np.full(len(mode), _NARROW_BEAM)]
    )
    _, _, passive_misses = _fill_geometry(
        records, "PASS", position, pointing, widths * math.sqrt(2)
    )
    centre, incidence, active_misses = _fill_geometry(records, "ACT", position, pointing, widths)
    active, on_disc = mode != RADIOMETER, ~np.isnan(incidence)
    for name in (name for name in SBDR_DTYPE.names or () if name.startswith("ACT_")):
        records[name][~active] = 0
    backscatter = np.nan_to_num(terrain.sigma0(centre))
    uncorrected = np.nan_to_num(backscatter / IncidenceModel().factor(incidence))
    for name, values in {
        "ANTENNA_TEMP": np.where(on_disc, 98 - 25 * np.minimum(backscatter, 0.8), 3),
        "ANT_TEMP_STD": 0.1,
        "SIGMA0_CORRECTED": backscatter * active,
        "SIGMA0_UNCORRECTED": uncorrected * active,
        "SIGMA0_UNCORRECTED_STD": uncorrected * active / 20,
        "NUM_PULSES_RECEIVED": 15 * active,
        "SURFACE_HEIGHT": np.where(mode == ALTIMETER, RADIUS + terrain.height_m(centre) / 1000, 0),
        "SURF_HT_STD": (0.02 + backscatter / 10) * (mode == ALTIMETER),
        "SAR_RANGE_RES": np.where(mode == SAR, 0.18 / np.sin(np.radians(np.fmax(incidence, 1))), 0),
        "SAR_AZIMUTH_RES": (length(position) - RADIUS) / 3000 * (mode == SAR),
        "SCIENCE_QUAL_FLAG": (
            np.where(active, active_misses << 7, 0b1010)
            | passive_misses << 5
            | (mode != ALTIMETER) << 2
            | (mode != SAR) << 9
        ),
    }.items():
        records[name] = values
    return records
