"""The index's angles and distances, worked out again from its own places by plain trigonometry."""

import numpy as np
import pytest

import bidr_geo
from tests.support import spec

RADIUS = 2575


@pytest.fixture(scope="module")
def table(pristine_volume, tmp_path_factory):
    inputs = [*pristine_volume.rglob("BIF*.LBL"), pristine_volume / "DATA" / "SBDR"]
    (index,) = bidr_geo.geometry_index(inputs, tmp_path_factory.mktemp("index")).indexes
    rows = bidr_geo.open(index.label).read()
    return rows[~np.isnan(rows["CENTER_LATITUDE"])]


def of(table, prefix):
    return table[np.char.startswith(table["PRODUCT_ID"], prefix)]


def vector(table, name):
    return np.column_stack([table[f"{axis}_{name}_VECTOR"] for axis in "XYZ"])


def place(table, name):
    return spec.xyz(table[f"{name}_LONGITUDE"], table[f"{name}_LATITUDE"])


def bearing(table, lon, lat):
    """Clockwise from north, from each line's centre, by the navigator's formula."""
    here, there = np.radians(table["CENTER_LATITUDE"]), np.radians(lat)
    apart = np.radians(lon - table["CENTER_LONGITUDE"])
    north = np.cos(here) * np.sin(there) - np.sin(here) * np.cos(there) * np.cos(apart)
    return np.degrees(np.arctan2(np.sin(apart) * np.cos(there), north))


def turns_apart(first, second):
    return np.abs((first - second + 180) % 360 - 180).max()


def test_altitude_slant_distance_and_phase(table):
    distance = np.linalg.norm(vector(table, "SC_TARGET_POSITION"), axis=1)
    assert table["SPACECRAFT_ALTITUDE"] == pytest.approx(distance - RADIUS, abs=0.01)
    assert table["SPACECRAFT_ALTITUDE"].min() == pytest.approx(1000, abs=15)
    to_craft = place(table, "SUB_SPACECRAFT") * distance[:, None] - place(table, "CENTER") * RADIUS
    assert table["SLANT_DISTANCE"] == pytest.approx(np.linalg.norm(to_craft, axis=1), abs=0.2)
    phase = spec.arc(place(table, "SUB_SOLAR"), to_craft)
    assert table["PHASE_ANGLE"] == pytest.approx(phase, abs=0.01)


@pytest.mark.parametrize(("name", "km_s"), [("SC_TARGET", 0.01), ("SC_SUN", 0.4)])
def test_a_velocity_is_the_change_of_its_position(table, name, km_s):
    rows = of(table, "BIF")[[0, -1]]
    seconds = np.diff(rows["GEOMETRY_EPOCH"])[0] / np.timedelta64(1, "s")
    moved = np.diff(vector(rows, f"{name}_POSITION"), axis=0)[0]
    assert vector(rows, f"{name}_VELOCITY").mean(axis=0) == pytest.approx(moved / seconds, abs=km_s)


def test_azimuths_run_clockwise_from_the_lines_end(table):
    rows = of(table, "BIF")
    end = bearing(rows, rows["END_POINT_LONGITUDE"], rows["END_POINT_LATITUDE"])
    assert turns_apart(rows["NORTH_POLE_AZIMUTH_ANGLE"], -end) < 0.1
    for column, name in (("SUB_SC", "SUB_SPACECRAFT"), ("SUB_SOLAR", "SUB_SOLAR")):
        towards = bearing(rows, rows[f"{name}_LONGITUDE"], rows[f"{name}_LATITUDE"])
        assert turns_apart(rows[f"{column}_AZIMUTH_ANGLE"], towards - end) < 0.1


def test_local_solar_time_counts_from_midnight_in_the_plane_of_saturns_orbit(table):
    # Saturn's orbit is tilted 2.486 degrees to the ecliptic, with its node at 113.66.
    x, y, z = spec.xyz(113.66 - 90, 90 - 2.486).ravel()
    tilt = np.radians(23.4393)
    pole = np.array([x, y * np.cos(tilt) - z * np.sin(tilt), y * np.sin(tilt) + z * np.cos(tilt)])
    midnight = -vector(table, "SC_SUN_POSITION")
    dawn, craft = np.cross(pole, midnight), -vector(table, "SC_TARGET_POSITION")
    hour_angle = np.degrees(np.arctan2((craft * dawn).sum(1), (craft * midnight).sum(1)))
    assert turns_apart(table["LOCAL_TRUE_SOLAR_TIME"], hour_angle) < 0.3


def test_pixel_scales_are_an_images_pixel_or_a_footprints_widths_in_metres(table, pristine_volume):
    image = of(table, "BIF")
    for name in ("HORIZONTAL", "VERTICAL"):
        assert image[f"{name}_PIXEL_SCALE"] == pytest.approx(2 * np.pi * RADIUS / 2.880, abs=0.01)
    rows = of(table, "SBDR")
    bursts = bidr_geo.open(next(pristine_volume.rglob("SBDR*.TAB"))).read()
    times = np.char.strip(bursts["T_UTC_YMD"].astype(str)).astype("M8[ms]")
    bursts = bursts[np.searchsorted(times, rows["GEOMETRY_EPOCH"])]
    sar = bursts["RADAR_MODE"] == 3
    assert sar.any()
    for name, axis in (("HORIZONTAL", "MAJOR"), ("VERTICAL", "MINOR")):
        widths = bursts[f"ACT_{axis}_WIDTH"][sar] * 1000
        assert rows[f"{name}_PIXEL_SCALE"][sar] == pytest.approx(widths, rel=1e-5)
