"""The simulator's physical values, against ones worked out here from first principles."""

from dataclasses import replace
from datetime import datetime

import numpy as np
import pytest

import bidr_geo
from bidr_geo.synthetic import terrain
from bidr_geo.synthetic.bursts import simulate_bursts
from bidr_geo.synthetic.images import simulate_planes
from tests.support import spec
from tests.support.making import FLYBY

RADIUS = 2575
RECORDS = simulate_bursts(FLYBY)
SAR = RECORDS[RECORDS["RADAR_MODE"] == 3]


def vectors(records, name):
    return np.column_stack([records[f"{name}_{axis}"] for axis in "XYZ"])


def ground(records, name="ACT_CENTROID"):
    return spec.xyz(-records[f"{name}_LON"].astype(float), records[f"{name}_LAT"].astype(float))


def correction(incidence):
    """The factor in the NOTE of the archive's labels."""
    cos, sin = np.cos(np.radians(incidence)), np.sin(np.radians(incidence))
    specular = 2.8126 * (cos**4 + 893.9677 * sin**2) ** -1.5
    return 0.2907 / (specular + 0.5824 * (cos**4 + 34.1366 * sin**2) ** -1.5 + 0.3767 * cos**1.9782)


@pytest.mark.parametrize(("look", "north"), [("LEFT", 1), ("RIGHT", -1)])
def test_an_eastbound_pass_looks_north_to_its_left(look, north):
    records = simulate_bursts(replace(FLYBY, lon=0, lat=0, heading=90, look=look, incidence=40))
    central = records[records["BEAM_NUMBER"] == 3]
    closest = central[np.abs(central["TIME_FROM_CLOSEST_APPROACH"]).argmin()]
    # From 1000 km up, 40 degrees of incidence is 27.58 degrees from nadir.
    assert closest["ACT_CENTROID_LAT"] == pytest.approx(north * (40 - 27.58), abs=0.01)
    assert closest["ACT_AZIMUTH_ANGLE"] == pytest.approx(180 - 90 * north, abs=0.5)
    assert closest["SC_VEL_TARGET_Y"] == pytest.approx(6)


def test_a_bursts_angles_and_sizes_follow_from_its_positions():
    to_spacecraft = vectors(SAR, "SC_POS_TARGET") - RADIUS * ground(SAR)
    incidence = spec.arc(to_spacecraft, ground(SAR))
    assert SAR["ACT_INCIDENCE_ANGLE"] == pytest.approx(incidence, abs=0.01)
    slant = np.linalg.norm(to_spacecraft, axis=1)
    assert SAR["ACT_MINOR_WIDTH"] == pytest.approx(slant * np.radians(0.37), rel=0.01)
    across = slant * np.radians(2.3) / np.cos(np.radians(incidence))
    assert SAR["ACT_MAJOR_WIDTH"] == pytest.approx(across, rel=0.01)
    # A one-way beam is wider than a two-way one.
    assert SAR["PASS_MINOR_WIDTH"] == pytest.approx(SAR["ACT_MINOR_WIDTH"] * 2**0.5, rel=0.01)


def test_the_inertial_velocity_is_the_rate_of_the_inertial_position():
    seconds = SAR["TIME_FROM_EPOCH"].astype(float)
    rates = np.gradient(vectors(SAR, "SC_POS_J2000"), seconds, axis=0)
    assert rates == pytest.approx(vectors(SAR, "SC_VEL_J2000"), abs=1e-3)
    # Titan turns once in 15.945 days.
    assert SAR["TARGET_ROTATION_RATE"][0] == pytest.approx(360 / 15.945 / 86400, rel=1e-4)
    from_j2000 = (datetime(2005, 2, 15, 7) - datetime(2000, 1, 1, 12)).total_seconds()
    assert SAR["T_ET"][0] - seconds[0] == pytest.approx(from_j2000 + 64.184, abs=0.01)


def test_the_planes_are_related_as_the_specification_says():
    planes = simulate_planes(FLYBY, FLYBY.grid(8))
    seen = {kind: values[np.isfinite(planes["F"])] for kind, values in planes.items()}
    assert np.allclose(seen["F"], seen["S"] * correction(seen["E"]), atol=1e-6)
    assert np.allclose(seen["U"], seen["S"] + seen["X"], atol=1e-6)
    # Speckle has the mean power, and a relative variance of one over the looks.
    ratio = seen["U"] / (seen["D"] * np.sqrt(seen["L"]))
    assert ratio.mean() == pytest.approx(1, abs=0.01)
    assert np.mean((ratio - 1) ** 2 * seen["L"]) == pytest.approx(1, abs=0.05)


def test_the_coordinate_and_incidence_planes_agree_with_the_label_and_bursts(pristine_volume):
    def plane(kind):
        return bidr_geo.open(next(pristine_volume.rglob(f"BI{kind}*.LBL"))).read()

    label = spec.SpecLabel(next(pristine_volume.rglob("BIT*.LBL")))
    lon, lat = label.centres()
    assert np.allclose(plane("T"), lat, atol=1e-4) and np.allclose(
        plane("N"), -lon % 360, atol=1e-4
    )
    bursts = SAR[20:-20]
    lines, samples = label.pixel(-bursts["ACT_CENTROID_LON"], bursts["ACT_CENTROID_LAT"])
    at = np.rint(lines).astype(int) - 1, np.rint(samples).astype(int) - 1
    assert np.allclose(plane("E")[at], bursts["ACT_INCIDENCE_ANGLE"], atol=0.3)
    assert np.all(plane("M")[at].astype(int) >> (bursts["BEAM_NUMBER"] - 1) & 1)


def test_the_altimeters_range_and_echo_reach_the_surface(pristine_volume):
    abdr = bidr_geo.open(next(pristine_volume.rglob("ABDR_04*.LBL")))
    bursts = abdr.read()
    ranges = np.linalg.norm(vectors(bursts, "SC_POS_TARGET"), axis=1) - bursts["SURFACE_HEIGHT"]
    summary = np.loadtxt(next(pristine_volume.rglob("ABDR_SUMMARY*.CSV")), str, delimiter=",")
    assert summary[:, 3].astype(float) == pytest.approx(ranges * 1000, abs=1)
    assert np.abs(bursts["SURFACE_HEIGHT"] - RADIUS).max() < 1.5
    bins = [abdr.profile(row).reshape(-1, 300).mean(axis=0).argmax() for row in range(20)]
    peaks = bursts["ALTIMETER_PROFILE_RANGE_START"][:20] + 0.03 * np.array(bins)
    assert np.median(np.abs(peaks - ranges[:20])) < 0.06


def test_images_bursts_and_heights_show_one_and_the_same_ground(pristine_volume):
    label = next(pristine_volume.rglob("BIF*.LBL"))
    linear = bidr_geo.open(label).read()
    truth = terrain.sigma0(spec.xyz(*spec.SpecLabel(label).centres()))
    assert (linear / truth).mean() == pytest.approx(1, abs=0.02)
    decibels = bidr_geo.open(next(pristine_volume.rglob("BIB*.LBL"))).read()
    above_floor = linear.filled(0) > 0.011
    assert np.allclose(decibels[above_floor], 10 * np.log10(linear[above_floor]), atol=0.051)
    assert SAR["SIGMA0_CORRECTED"] == pytest.approx(terrain.sigma0(ground(SAR)), rel=0.02)
    uncorrected = SAR["SIGMA0_CORRECTED"] / correction(SAR["ACT_INCIDENCE_ANGLE"])
    assert SAR["SIGMA0_UNCORRECTED"] == pytest.approx(uncorrected, rel=1e-4)
    heights = np.loadtxt(next(pristine_volume.rglob("SARTOPO*.CSV")), delimiter=",")
    beneath = terrain.height_m(spec.xyz(-heights[:, 0], heights[:, 1]))
    assert heights[:, 5] == pytest.approx(beneath, abs=2)
