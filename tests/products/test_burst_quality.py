"""The meaning of burst records, against the bit numbers and formulas of the specification."""

import re
from collections import Counter

import numpy as np
import pytest

import bidr_geo
from bidr_geo.errors import warnings_to
from bidr_geo.products.bursts.fields import attributes
from bidr_geo.products.bursts.nearest_burst import BurstLocator
from bidr_geo.products.bursts.quality import warn_of_hidden_values
from bidr_geo.products.bursts.reader import BurstReader
from bidr_geo.products.bursts.records import Bursts
from bidr_geo.products.identify import identify
from bidr_geo.products.kinds import column_units
from bidr_geo.projection.bodies import BODIES, TITAN
from tests.support import making

COLUMNS = (
    *("PASS_CENTROID_LAT", "PASS_MAJOR_WIDTH", "ANTENNA_TEMP", "ACT_CENTROID_LAT"),
    *("ACT_MAJOR_WIDTH", "SIGMA0_CORRECTED", "SAR_RANGE_RES", "SCWG_TMP", "FEED_TMP", "HGA_TMP"),
)
PASSIVE, ACTIVE = {*COLUMNS[:2]}, {*COLUMNS[3:5]}


@pytest.fixture(scope="module")
def sar_records():
    records = making.records()
    records = records[np.isin(records["RADAR_MODE"], (2, 3, 10, 11))]
    records = records[records["SCIENCE_QUAL_FLAG"] & 0b1111100011 == 0]
    records["BEAM_NUMBER"], records["SCIENCE_QUAL_FLAG"] = 3, 0
    records["SCWG_TMP"] = records["FEED_TMP"] = records["HGA_TMP"] = 250
    return records


@pytest.fixture
def good(sar_records):
    """Ten SAR bursts in which every field is valid."""
    return sar_records[:10].copy()


def blank_columns(records):
    bursts = Bursts(records, TITAN)
    return {name for name in COLUMNS if np.isnan(bursts.measured(name)).all()}


@pytest.mark.parametrize(
    ("bit", "blank"),
    [
        (0, PASSIVE | {"ANTENNA_TEMP"}),
        (1, ACTIVE | {"SIGMA0_CORRECTED", "SAR_RANGE_RES"}),
        (2, set()),
        (3, {"SIGMA0_CORRECTED"}),
        (4, {"ANTENNA_TEMP"}),
        (5, PASSIVE),
        (6, {"PASS_MAJOR_WIDTH"}),
        (7, ACTIVE),
        (8, {"ACT_MAJOR_WIDTH"}),
        (9, {"SAR_RANGE_RES"}),
        (10, ACTIVE),
        (11, set()),
    ],
)
def test_each_science_bit_blanks_its_own_fields(good, bit, blank):
    good["SCIENCE_QUAL_FLAG"] = 2**bit
    assert blank_columns(good) == blank


@pytest.mark.parametrize(
    ("bit", "blank"),
    list(enumerate([*[PASSIVE | ACTIVE] * 2, {"SCWG_TMP"}, {"FEED_TMP"}, {"HGA_TMP"}, set()])),
)
def test_each_engineering_bit_blanks_its_own_fields(good, bit, blank):
    good["ENGINEER_LEVEL_QUAL_FLAG"] = 2**bit
    assert blank_columns(good) == blank
    assert Bursts(good, TITAN).has_downlink_error.all() == (bit == 5)


def test_values_that_a_bit_hides_are_counted(good):
    good["SCIENCE_QUAL_FLAG"][:4] = 2**3 + 2**9
    good["SAR_RANGE_RES"][0] = good["SAR_AZIMUTH_RES"][0] = 0
    good["SAR_CENTROID_BIDR_LON"][0] = good["SAR_CENTROID_BIDR_LAT"][0] = 0
    bursts, heard = Bursts(good, TITAN), []
    with warnings_to(heard.append):
        warn_of_hidden_values("a.TAB", bursts[:2].hidden_values() + bursts[2:].hidden_values())
    assert [re.findall(r"bit (\d+) .* in (\d+) of", text) for text in heard] == [
        [("3", "4")],
        [("9", "3")],
    ]
    assert bursts.hidden_values(["SAR_RANGE_RES", "BURST_ID"]) == {2**9: 3}
    assert bursts.hidden_values(["BURST_ID"]) == Counter()


@pytest.mark.parametrize(
    "skipped",
    [
        {"NUM_PULSES_RECEIVED": 0},
        {"SCIENCE_QUAL_FLAG": 2**8},
        {"ENGINEER_LEVEL_QUAL_FLAG": 2**5},
        {"SCIENCE_QUAL_FLAG": 2**9, "SAR_RANGE_RES": 0, "SAR_AZIMUTH_RES": 0},
    ],
    ids=str,
)
def test_a_burst_that_the_sar_processor_skipped_is_never_the_nearest(good, skipped):
    for name, value in skipped.items():
        good[name][4] = value
    locator = BurstLocator.during(Bursts(good, TITAN), None, None)
    assert locator.bursts.records["BURST_ID"].tolist() == np.delete(good["BURST_ID"], 4).tolist()


def test_a_table_that_the_sar_processor_never_wrote_to_keeps_its_bursts(good):
    good["SCIENCE_QUAL_FLAG"], good["SAR_RANGE_RES"], good["SAR_AZIMUTH_RES"] = 2**9, 0, 0
    assert len(BurstLocator.during(Bursts(good, TITAN), None, None).bursts) == 10


@pytest.mark.parametrize(
    ("body", "position", "altitude"),
    [
        ("TITAN", (1200, -1600, 2100), 2900 - 2575),
        ("SATURN", (60_000, 80_000, 0), 100_000 - 60_268),
        ("SATURN", (0, 0, -100_000), 100_000 - 54_364),
        ("JUPITER", (0, 0, 100_000), 100_000 - 66_854),
    ],
)
def test_altitude_is_above_the_surface(good, body, position, altitude):
    good["TARGET_NAME"] = body
    for axis, km in zip("XYZ", position, strict=True):
        good[f"SC_POS_TARGET_{axis}"] = km
    found = attributes(Bursts(good, BODIES[body]), "ACT", ["altitude_km"])["altitude_km"]
    assert found == pytest.approx(altitude)


def test_fields_that_are_computed(good):
    good["SIGMA0_CORRECTED"], good["SIGMA0_UNCORRECTED"] = 0.01, 2
    good["ACT_CENTROID_LON"], good["PASS_CENTROID_LON"] = 200, 30
    good["ACT_INCIDENCE_ANGLE"], good["PASS_EMISSION_ANGLE"] = 21, 22
    good["ANTENNA_TEMP"], good["T_UTC_YMD"] = 100, "2015-11-25T11:24:00.000"  # 2004.0 + 11.9
    names = ["sigma0_db", "sigma0_uncorrected_db", "lon_east", "incidence_deg"]
    bursts = Bursts(good, TITAN)
    active = attributes(bursts, "ACT", [*names, "antenna_temp_corrected_k"])
    assert [v[0] for v in active.values()] == pytest.approx([-20, 3.0103, 160, 21, 87.9], abs=1e-3)
    assert [v[0] for v in attributes(bursts, "PASS", names[2:]).values()] == [-30, 22]


@pytest.mark.parametrize(
    ("body", "radii"),
    [
        ("SATURN", (60_268, 60_268, 54_364)),
        ("IAPETUS", (747.4, 747.4, 712.4)),
        ("ENCELADUS", (256.6, 251.4, 248.3)),
        ("MIMAS", (207.4, 196.8, 190.6)),
        ("TITAN", (2575, 2575, 2575)),
    ],
)
def test_a_burst_lies_where_its_beam_meets_the_ellipsoid(good, body, radii):
    # As the processor does: the point at 40 N, 125 E is divided by the radii, and then stored.
    lon, lat = np.radians([125, 40])
    point = np.array([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
    x, y, z = point / radii
    for name in ("CENTROID", "ELLIPSE_PT2"):
        good[f"PASS_{name}_LON"] = -np.degrees(np.arctan2(y, x)) % 360
        good[f"PASS_{name}_LAT"] = np.degrees(np.arctan2(z, np.hypot(x, y)))
    good["TARGET_NAME"] = body
    bursts = Bursts(good, BODIES[body])
    found = attributes(bursts, "PASS", ["lon_east", "lat"])
    assert (found["lon_east"][0], found["lat"][0]) == pytest.approx((125, 40), abs=1e-4)
    assert bursts.ellipse("PASS")[0, 1] == pytest.approx(point, abs=1e-6)


@pytest.mark.parametrize(
    ("label", "names", "body"),
    [
        ("SATURN", ["SATURN", "saturn", "TITAN"], "SATURN"),
        ("JUPITER", ["", "", ""], "JUPITER"),
        ("SATURN", ["RHEA", "RHEA", "SATURN"], "RHEA"),
        ("SATURN", ["RINGS"] * 3, None),
        ("SATURN RINGS", ["SATURN"] * 3, None),
    ],
)
def test_the_body_of_a_table(folder, good, label, names, body):
    good["TARGET_NAME"][:3] = names
    table = BurstReader(identify(making.bursts(folder, good[:3], target=label)))
    assert table.body == BODIES.get(body)


@pytest.mark.parametrize("planet", ["SATURN", "JUPITER"])
def test_a_giant_planet_gets_footprints_but_its_rings_do_not(folder, out, good, planet):
    good["TARGET_NAME"] = planet
    for point in ("CENTROID", *(f"ELLIPSE_PT{n}" for n in "1234")):
        good[f"PASS_{point}_LAT"][:3] = 0
    (job,) = bidr_geo.convert(making.bursts(folder, good, target=planet), out).jobs
    assert job.features["passive_footprints"] == 7
    assert job.left_out["passive_footprints"] == {"in the ring plane": 3}


def test_units_agree_with_the_real_format_file(archive):
    words = {"degree": "DEGREE", "km": "KILOMETER", "s": "SECOND", "K": "KELVIN", "J": "JOULE"}
    words |= {"Hz": "HERTZ", "km/s": "KILOMETERS PER SECOND"}
    text = (archive / "SBDR.FMT").read_text()
    stated = dict(re.findall(r'NAME\s*=\s*(\w+).*?UNIT\s*=\s*"([^"]*)"', text, re.S))
    ours = {name: words.get(column_units(name)) for name in stated}
    assert {n: u for n, u in stated.items() if u in words.values() and n != "PLLMON"} == {
        name: units for name, units in ours.items() if units
    }


@pytest.mark.parametrize(
    ("body", "mode", "radius_km", "height_m"),
    [
        ("TITAN", 1, 2574.5, -500),
        ("TITAN", 9, 2589, 14_000),
        ("TITAN", 1, 2591, np.nan),
        ("TITAN", 0, 2574.5, np.nan),
        ("ENCELADUS", 1, 282.1, 30_000),
        ("ENCELADUS", 1, 300, np.nan),
    ],
)
def test_a_height_is_an_altimeters_plausible_radius(good, body, mode, radius_km, height_m):
    good["RADAR_MODE"], good["SURFACE_HEIGHT"] = mode, radius_km
    assert Bursts(good, BODIES[body]).height_m == pytest.approx(height_m, abs=0.1, nan_ok=True)


def test_the_words_for_radar_modes(good):
    good["RADAR_MODE"] = [0, 1, 2, 3, 4, 7, 8, 9, 11, 12]
    assert " ".join(Bursts(good, TITAN).mode) == (
        "scatterometer altimeter sar sar radiometer passive scatterometer altimeter sar unknown"
    )


def test_in_sar_mode_only_the_central_beam_has_a_temperature(good):
    good["BEAM_NUMBER"][:5] = [1, 2, 3, 4, 5]
    assert Bursts(good[:5], TITAN).valid("ANTENNA_TEMP").tolist() == [0, 0, 1, 0, 0]


def test_a_beam_mask_limits_the_nearest_burst_to_its_beams(good):
    good["BEAM_NUMBER"][:5] = [1, 2, 3, 4, 5]
    locator = BurstLocator(Bursts(good[:5], TITAN))
    points = np.repeat(locator.centres[:1], 4, axis=0)
    assert locator.nearest(points, np.array([0, 0b10, 0b10000, 0b1001])).tolist() == [0, 1, 4, 0]
