"""The positions, distances and angles of the spacecraft and the Sun, for each line of an index."""

from typing import Any

import erfa
import numpy as np
from numpy.typing import NDArray

from bidr_geo.array_types import Floats
from bidr_geo.geometry.sphere import angle, dot, length, lonlat, pole_frame, unit
from bidr_geo.products.bursts.records import Bursts
from bidr_geo.projection.bodies import Body
from bidr_geo.psa_index.footprint_lines import Observation

_LIGHT_KM_S = 299_792.458
_CENTURY_S = 3.2e9
_STATE = ("POLE_RIGHT_ASCENSION", "POLE_DECLINATION", "TARGET_ROTATION_ANGLE", "TIME_FROM_EPOCH")

_KM_PER_AU, _DAY = 149_597_870.7, 86_400
# Mean distances in km. These moons keep longitude 0 towards their planet, which places them.
_ORBITS = {
    "MOON": 379_730,  # From the barycentre, which is what the theory gives.
    "MIMAS": 185_540,
    "ENCELADUS": 238_040,
    "TETHYS": 294_670,
    "DIONE": 377_420,
    "RHEA": 527_070,
    "TITAN": 1_221_870,
    "IAPETUS": 3_560_840,
}
ACCURACY = (
    "The Sun's columns come from the plan94 planetary theory of pyerfa, with a moon on a circular "
    "orbit fixed by its rotation, not from SPICE. At Titan expect errors of up to 0.05 degrees in "
    "the Sun's direction, 800,000 km in its position and 0.4 km/s in its velocity. The target's "
    "vectors are the burst's own, reversed, with no further correction for light time."
)


def with_state(bursts: Bursts) -> Bursts:
    """The bursts from which every required column can be filled."""
    numbers = [bursts.number(name) for name in (*_STATE, "TARGET_ROTATION_RATE")]
    numbers += [length(bursts.vector(name)) for name in ("SC_POS_J2000", "SC_VEL_J2000")]
    timed = ~np.isnat(bursts.time) & (np.abs(bursts.number("T_ET")) < _CENTURY_S)
    return bursts[bursts.has_spacecraft & timed & np.isfinite(numbers).all(axis=0)]


def _stated_frames(bursts: Bursts) -> Floats:
    """For each burst, the matrix from J2000 to the body's own axes."""
    right_ascension, declination, at_epoch, elapsed = (bursts.number(name) for name in _STATE)
    return pole_frame(
        right_ascension, declination, at_epoch + bursts.number("TARGET_ROTATION_RATE") * elapsed
    )


def _turned(frames: Floats, vectors: Floats) -> Floats:
    """Each vector in its own frame."""
    turned: Floats = np.einsum("nij,nj->ni", frames, vectors)
    return turned


def frame_error_degrees(bursts: Bursts) -> float:
    """How far the stated rotation leaves the spacecraft from its stated body-fixed position."""
    turned = _turned(_stated_frames(bursts), bursts.vector("SC_POS_J2000"))
    return float(np.degrees(np.median(angle(turned, bursts.vector("SC_POS_TARGET")))))


def _turn_about(axis: Floats, start: Floats, stop: Floats) -> Floats:
    """The angle from `start` to `stop` in degrees, counter-clockwise about the unit `axis`."""
    sine = dot(axis, np.cross(start, stop))
    return np.degrees(np.arctan2(sine, dot(start, stop) - dot(axis, start) * dot(axis, stop))) % 360


def _at_most_90(radians: Floats) -> Floats:
    """In degrees, with NaN for an angle past the horizon."""
    return np.where(radians <= np.pi / 2, np.degrees(radians), np.nan)


def line_columns(lines: Observation) -> dict[str, NDArray[Any]]:
    """The numeric columns of an observation's rows, by the PSA technical note's names."""
    bursts, centre = lines.bursts, lines.centre
    count, radius, frames = len(bursts), bursts.body.radius_km, _stated_frames(bursts)
    craft, craft_velocity = bursts.vector("SC_POS_J2000"), bursts.vector("SC_VEL_J2000")
    position, velocity, orbit_pole = heliocentric(
        bursts.body, bursts.number("T_ET"), frames, bursts.number("TARGET_ROTATION_RATE")
    )
    to_sun, sun_velocity = -(position + craft), -(velocity + craft_velocity)
    # Light time and aberration together: the Sun is seen where it was, relative to us.
    to_sun -= sun_velocity * (length(to_sun) / _LIGHT_KM_S)[:, None]
    sun, overhead = unit(_turned(frames, -position)), bursts.vector("SC_POS_TARGET")
    to_craft = overhead - centre * radius
    columns: dict[str, NDArray[Any]] = {
        "N": np.full(count, count),
        "I": np.arange(count) + 1,
        "GEOMETRY_EPOCH": bursts.time,
        "ORBIT_NUMBER": np.full(count, np.nan),
        "SOLAR_LONGITUDE": _turn_about(orbit_pole, np.cross(frames[:, 2], orbit_pole), -position),
        "SC_SUN_DISTANCE": length(to_sun),
        "SPACECRAFT_ALTITUDE": length(overhead) - radius,
        "LOCAL_TRUE_SOLAR_TIME": _turn_about(orbit_pole, position, craft),
        "PHASE_ANGLE": np.degrees(angle(sun, to_craft)),
        "INCIDENCE_ANGLE": _at_most_90(angle(centre, sun)),
        "EMISSION_ANGLE": _at_most_90(angle(centre, to_craft)),
        "SLANT_DISTANCE": length(to_craft),
        "HORIZONTAL_PIXEL_SCALE": lines.scales[:, 0],
        "VERTICAL_PIXEL_SCALE": lines.scales[:, 1],
    }
    for name, vector in (
        ("SC_SUN_POSITION", to_sun),
        ("SC_SUN_VELOCITY", sun_velocity),
        ("SC_TARGET_POSITION", -craft),
        ("SC_TARGET_VELOCITY", -craft_velocity),
    ):
        columns |= {f"{axis}_{name}_VECTOR": vector[:, at] for at, axis in enumerate("XYZ")}
    for name, place in (
        ("SUB_SOLAR", sun),
        ("SUB_SPACECRAFT", overhead),
        ("START_POINT", lines.start),
        ("END_POINT", lines.end),
        ("CENTER", centre),
    ):
        columns[f"{name}_LONGITUDE"], columns[f"{name}_LATITUDE"] = lonlat(place)
    has_direction = angle(centre, lines.end) > 1e-9
    north = np.tile([0.0, 0.0, 1.0], (count, 1))
    for name, towards in (("NORTH_POLE", north), ("SUB_SC", overhead), ("SUB_SOLAR", sun)):
        clockwise = _turn_about(centre, towards, lines.end)
        columns[f"{name}_AZIMUTH_ANGLE"] = np.where(has_direction, clockwise, np.nan)
    return columns


def heliocentric(
    body: Body, et: Floats, frames: Floats, spin_deg_s: Floats
) -> tuple[Floats, Floats, Floats]:
    """Position in km, velocity in km/s, and the pole of the planet's orbit, all in J2000.

    `et` counts TDB seconds from J2000, and `frames` turn J2000 into the body's own axes.
    """
    state = erfa.plan94(2_451_545.0, et / _DAY, body.naif_id // 100)
    position, velocity = state["p"] * _KM_PER_AU, state["v"] * _KM_PER_AU / _DAY
    distance = _ORBITS.get(body.name, 0)
    orbital_speed = distance * np.radians(spin_deg_s)[:, None]
    return (
        position - distance * frames[:, 0],
        velocity - orbital_speed * frames[:, 1],
        unit(np.cross(position, velocity)),
    )
