"""The layers that tables become, read back with GDAL."""

from contextlib import nullcontext
from dataclasses import replace
from datetime import datetime

import numpy as np
import pytest
import rasterio
import shapely

import bidr_geo
from bidr_geo import Selection, VectorOptions
from bidr_geo.products.bursts.records import bursts_of
from bidr_geo.products.identify import identify
from bidr_geo.products.reader import open_reader
from bidr_geo.synthetic import tables
from bidr_geo.synthetic.bursts import simulate_bursts
from bidr_geo.vector.radargram import traces
from tests.support import making, released, spec
from tests.support.layers import geopackage_of, job_of
from tests.support.reading import Layer, layer_names, run

# The rows of making.records() in which each mode starts.
SCATTEROMETER, ALTIMETER, SAR = np.argmax(making.records()["RADAR_MODE"] == [[0], [1], [3]], axis=1)


def convert(folder, out, table=None, *, target="TITAN", selection=None, **options):
    path = making.bursts(folder, table, target=target)
    return job_of(path, out, vector=VectorOptions(**options), selection=selection)


def row_of(job, layer, table, at):
    rows = Layer(job.outputs[0], layer).rows
    return next((row for row in rows if row["burst_id"] == table["BURST_ID"][at]), None)


def test_layers_and_default_attributes(folder, out):
    table = simulate_bursts(making.FLYBY)
    job = convert(folder, out, table)
    assert layer_names(job.outputs[0]) == {
        *("active_footprints", "passive_footprints", "limb_points", "ground_track"),
        *("altimeter_points", "altimeter_tracks"),
    }
    layer = Layer(job.outputs[0], "active_footprints")
    assert layer.fields["time_utc"] == "OFTDateTime"
    assert len(layer.fields) == 25
    row, burst = layer.rows[400], table[table["BURST_ID"] == layer["burst_id"][400]][0]
    assert datetime.fromisoformat(row["time_utc"]) == datetime.fromisoformat(
        burst["T_UTC_YMD"].decode().strip() + "Z"
    )
    assert (row["mode"], row["lon_east"]) == ("sar", pytest.approx(-burst["ACT_CENTROID_LON"]))
    assert row["sigma0_db"] == pytest.approx(10 * np.log10(burst["SIGMA0_CORRECTED"]))
    assert shapely.contains_xy(layer.shapes, layer["lon_east"], layer["lat"]).all()


def test_every_burst_is_written_or_counted(folder, out):
    table = simulate_bursts(making.FLYBY)
    table["ENGINEER_LEVEL_QUAL_FLAG"][500:503] = 2
    job = convert(folder, out, table, beams=[1, 3])
    for layer in ("active_footprints", "passive_footprints"):
        counted = sum(job.left_out[layer].values()) + sum(job.left_out["all"].values())
        assert job.features[layer] + counted == len(table)


@pytest.mark.parametrize(
    ("column", "bits", "reason", "passive_stays"),
    [
        ("SCIENCE_QUAL_FLAG", 1 << 1, "no active measurement", True),
        ("SCIENCE_QUAL_FLAG", 1 << 7, "boresight off the surface", True),
        ("SCIENCE_QUAL_FLAG", 1 << 8, "outline off the surface (see limb_points)", True),
        ("SCIENCE_QUAL_FLAG", 1 << 10, "several bursts in flight", True),
        ("ENGINEER_LEVEL_QUAL_FLAG", 1, "geometry failed", False),
        ("ENGINEER_LEVEL_QUAL_FLAG", 2, "geometry failed", False),
    ],
)
def test_flags_that_rule_out_an_active_footprint(folder, out, column, bits, reason, passive_stays):
    table = making.records()[SAR : SAR + 10]
    table["SCIENCE_QUAL_FLAG"][4] = 0
    table[column][4] = bits
    hides_values = reason == "no active measurement"
    with pytest.warns(match="bit 1 .* in 1 of its bursts") if hides_values else nullcontext():
        job = convert(folder, out, table)
    assert job.left_out["active_footprints"] == {reason: 1}
    assert row_of(job, "active_footprints", table, 4) is None
    assert bool(row_of(job, "passive_footprints", table, 4)) == passive_stays
    assert job.features.get("limb_points", 0) == (bits == 1 << 8)


def test_a_burst_of_zeros_is_not_drawn_at_the_origin(folder, out):
    table = making.records()[SAR : SAR + 10]
    for name in (name for name in table.dtype.names if name.startswith("ACT_")):
        table[name][4] = 0
    assert convert(folder, out, table).left_out["active_footprints"] == {
        "position not filled in": 1
    }


def test_invalid_values_are_null(folder, out):
    table = making.records()[[0, 1, SAR]]
    table["SIGMA0_CORRECTED"][2] = -0.01
    job = convert(folder, out, table, fields="all")
    passive = row_of(job, "passive_footprints", table, 1)
    assert passive["mode"] == "radiometer"
    names = "sigma0", "sigma0_db", "range_res_km", "act_centroid_lat", "surface_height"
    assert [passive[name] for name in names] == [None] * 5
    dark = row_of(job, "active_footprints", table, 2)
    assert (dark["sigma0"], dark["sigma0_db"]) == (pytest.approx(-0.01), None)
    assert {name.lower() for name in table.dtype.names} <= set(passive)


def test_antenna_temperature_follows_the_errata(folder, out):
    layer = Layer(convert(folder, out, modes="sar").outputs[0], "passive_footprints")
    assert all((row["antenna_temp_k"] is None) == (row["beam"] != 3) for row in layer.rows)
    row = next(row for row in layer.rows if row["beam"] == 3)
    gain = 0.920 - 0.0041 * (1.126 - 1.90)  # 2005-02-15 is 1.126 years into 2004.
    assert row["antenna_temp_corrected_k"] == pytest.approx(row["antenna_temp_k"] * gain, rel=1e-5)


def test_auto_gain_modes_leap_seconds_and_odd_target_names(folder, out):
    table = making.records()[SAR : SAR + 4]
    table["RADAR_MODE"] = [8, 9, 10, 11]
    table["TARGET_NAME"] = ["titan", "", "Titan   ", "TITAN"]
    table["T_UTC_YMD"][3] = "2005-12-31T23:59:60.500"
    layer = Layer(convert(folder, out, table).outputs[0], "active_footprints")
    assert layer["mode"] == ["scatterometer", "altimeter", "sar", "sar"]
    assert layer["time_utc"][3].startswith("2005-12-31T23:59:59.999")


def test_heights_are_judged_by_size_and_not_by_their_flag(folder, out):
    table = making.records()[ALTIMETER:SAR]
    table["SCIENCE_QUAL_FLAG"] |= 1 << 2
    table["SURFACE_HEIGHT"][:3] = 2575.25, 0, 1200
    job = convert(folder, out, table)
    points = Layer(job.outputs[0], "altimeter_points")
    assert job.left_out["altimeter_points"] == {"no plausible height": 2}
    assert (points["height_m"][0], points.shapes[0].z) == (250, 250)
    assert points["height_std_m"][0] == pytest.approx(table["SURF_HT_STD"][0] * 1000)
    ends = spec.xyz(*shapely.get_coordinates(points.shapes[[0, -1]]).T)
    assert points["distance_km"][-1] == pytest.approx(np.radians(spec.arc(*ends)) * 2575, rel=1e-4)


def test_tracks_break_at_gaps_and_split_at_180(folder, out):
    job = convert(folder, out, simulate_bursts(replace(making.FLYBY, lon=-133, lat=0)))
    tracks = Layer(job.outputs[0], "altimeter_tracks")
    assert (tracks["points"], [len(shape.geoms) for shape in tracks.shapes]) == ([100, 50], [2, 1])
    assert all(shape.has_z for shape in tracks.shapes)
    ground = Layer(job.outputs[0], "ground_track")
    assert ground["mode"] == [
        "radiometer",
        "scatterometer",
        "altimeter",
        "sar",
        "altimeter",
        "radiometer",
    ]
    assert ground["bursts"] == [100, 140, 100, 600, 50, 50]
    for layer, at, times in ((ground, 3, ("52:30", "07:28")), (tracks, 1, ("07:30", "10:46"))):
        assert (layer["start_utc"][at][14:19], layer["stop_utc"][at][14:19]) == times
    assert shapely.length(ground.shapes).sum() < 180
    assert ground.shapes[3].distance(shapely.Point(-133, 0)) < 1e-6


def test_choosing_bursts_and_fields(folder, out):
    start, stop = "2005-046T06:58:00", "2005-02-15T07:02:00Z"
    job = convert(folder, out, modes="sar", beams="2,4", start=start, stop=stop, fields="beam,PRI")
    layer = Layer(job.outputs[0], "active_footprints")
    assert list(layer.rows[0]) == ["burst_id", "time_utc", "mode", "beam", "pri"]
    assert (set(layer["mode"]), set(layer["beam"])) == ({"sar"}, {2, 4})
    assert all("T06:58" <= time[10:16] <= "T07:02" for time in layer["time_utc"])
    assert len(job.left_out["all"]) == 4


def test_an_unknown_field_is_wrong_usage(folder, out):
    result = run("convert", making.bursts(folder), "-o", out, "--fields", "sigma")
    assert (result.exit_code, "sigma0_db" in result.stderr) == (2, True)


def test_bounds_keep_touching_footprints_and_cut_tracks(folder, out):
    job = convert(folder, out, selection=Selection(bounds=(-70, 0, -60, 40)))
    area = shapely.box(-70, 0, -60, 40)
    assert shapely.intersects(Layer(job.outputs[0], "active_footprints").shapes, area).all()
    assert Layer(job.outputs[0], "ground_track").shapes[0].bounds[::2] == (-70, -60)


def test_another_moon_gets_its_own_crs(folder, out):
    table = making.records()[SCATTEROMETER:ALTIMETER]
    table["TARGET_NAME"] = "RHEA"
    job = convert(folder, out, table, target="RHEA")
    assert "763500" in Layer(job.outputs[0], "active_footprints").crs.to_wkt()


@pytest.mark.parametrize("target", ["SATURN RINGS", "TITAN"])
def test_a_table_with_no_surface_geometry_is_not_a_failure(folder, out, target):
    table = making.records()
    table["TARGET_NAME"], table["ENGINEER_LEVEL_QUAL_FLAG"] = target, 1
    result = run("convert", making.bursts(folder, table, target=target), "-o", out)
    assert (result.exit_code, "no surface geometry" in result.stdout) == (0, True)
    assert not list(out.glob("*.gpkg"))


def test_an_lbdr_gives_the_layers_of_its_sbdr(folder, tmp_path):
    # More bursts than one read of an LBDR holds.
    table = making.records()[:140]
    paths = [
        making.bursts(folder, table),
        making.bursts(folder, table, kind="LBDR", packing="zipped"),
    ]
    short, long = (Layer(geopackage_of(p, tmp_path / p.stem), "active_footprints") for p in paths)
    assert short.rows == long.rows


def test_the_summary_and_sartopo_carry_all_their_fields(pristine_volume, out):
    for name, kind in (("altimeter", "ASUM"), ("sartopo", "STDR")):
        path = geopackage_of(pristine_volume, out, selection=Selection(kinds=kind))
        table = bidr_geo.open(next((pristine_volume / "DATA" / kind).glob("*.LBL"))).read()
        points = Layer(path, f"{name}_points")
        for field in set(table.dtype.names) - {"time_utc"}:
            assert points[field] == table[field].tolist()
        std = table["random_error_m" if kind == "STDR" else "height_span_m"]
        assert points["height_std_m"] == std.tolist()
        height = (
            table["height_m"]
            if kind == "STDR"
            else table["corrected_first_moment_radius_m"] - 2_575_000
        )
        places = np.column_stack([-table["lon_west"], table["lat"], height])
        assert shapely.get_coordinates(points.shapes, include_z=True) == pytest.approx(places)
        assert sum(Layer(path, f"{name}_tracks")["points"]) == len(table)


@pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")
def test_a_radargram_for_each_track_shows_the_echo_at_the_surface(pristine_volume, out):
    path = geopackage_of(pristine_volume, out, selection=Selection(kinds="ABDR"))
    assert len(list(out.glob("*radargram*.png"))) == 2
    points = [row for row in Layer(path, "altimeter_points").rows if row["track"] == 1]
    distance, height = np.array([[row["distance_km"], row["height_m"]] for row in points]).T
    with rasterio.open(out / f"{path.stem}_radargram_1.png") as png:
        brightness = png.read()[:3, 44:464, 110:1070].astype(int).sum(axis=0)
    top, bottom = height.max() + 1000, height.min() - 1500
    peaks = top - (brightness.argmax(axis=0) + 0.5) / 420 * (top - bottom)
    expected = np.interp((np.arange(960) + 0.5) / 960 * distance[-1], distance, height)
    assert abs(np.median(peaks - expected)) < 30


def test_a_trace_is_placed_by_where_the_spacecraft_was_and_amplitudes_are_squared(folder):
    table = making.records()[ALTIMETER : ALTIMETER + 1]
    for name, values in {"SC_POS_TARGET": (5575, 0, 0), "SC_VEL_TARGET": (-5, 0, 0)}.items():
        table[[f"{name}_{axis}" for axis in "XYZ"]] = values
    table[["ALTIMETER_PROFILE_RANGE_START", "ALTIMETER_PROFILE_RANGE_STEP"]] = 2998.75, 0.125
    table[["ALTIMETER_PROFILE_LENGTH", "NUM_PULSES_RECEIVED"]] = 8, 2
    table[["ACT_GEOM_TIME_OFFSET", "SURFACE_HEIGHT"]] = 0.125, 2575.3125
    path = making.bursts(folder, table, kind="ABDR", arrays=[[0, 1, 3, 0, 0, -1, -1, 0]])
    ((trace,),) = map(traces, bursts_of(open_reader(identify(path)), profiles=True))
    # The spacecraft had fallen by 625 m, so the first bin is at 3000 - 0.625 - 2998.75 km.
    assert (trace.top_m, trace.step_m, trace.power.tolist()) == (625, 125, [0, 1, 5, 0])


def test_transitions_become_a_table(pristine_volume, out):
    table = Layer(
        geopackage_of(pristine_volume, out, selection=Selection(kinds="CRT")), "transitions"
    )
    assert (len(table), table["mode"][6], table["event"][6]) == (12, "sar", "start")
    assert table["time_utc"][6].startswith("2005-02-15T06:52:30")


def test_a_downlink_error_is_kept_with_a_warning(folder, out):
    table = making.records()[SAR : SAR + 10]
    table["ENGINEER_LEVEL_QUAL_FLAG"][3:5] = 1 << 5
    with pytest.warns(bidr_geo.BidrGeoWarning, match="2 of its bursts had a downlink error"):
        assert convert(folder, out, table).features["active_footprints"] == 10


def test_missing_temperature_telemetry_is_null(folder, out):
    table = making.records()[SAR : SAR + 4]
    names = ["SCWG_TMP", "FEED_TMP", "HGA_TMP"]
    table[names], table["ENGINEER_LEVEL_QUAL_FLAG"] = (90, 90, 90), [4, 8, 16, 0]
    layer = Layer(convert(folder, out, table, fields=names).outputs[0], "active_footprints")
    assert [layer[name.lower()].index(None) for name in names] == [0, 1, 2]
    assert [layer[name.lower()].count(90) for name in names] == [3, 3, 3]


def test_rounded_positions_do_not_lengthen_a_summarys_track(folder, out):
    seconds = np.arange(1000)
    # 0.27 km apart, where the archive rounds to 0.45 km; then a gap, and a lone point.
    lon, lat = 60 + 0.005 * seconds, 5 + 0.0035 * seconds
    times = np.datetime64("2005-02-15T07:00") + np.append(seconds[:-1], 5000).astype("m8[s]")
    columns = {
        "time_utc": np.datetime_as_string(times, "ms"),
        "time_from_closest_approach_s": (times - times[0]).astype(float),
        "lon_west": lon.round(2),
        "lat": lat.round(2),
        "corrected_first_moment_radius_m": 2_575_100,
    }
    identity = tables.identity_of("ABDR_SUMMARY_04_D901_V03", "ASUM", making.records())
    path = geopackage_of(tables.write_spreadsheet(folder, identity, columns), out)
    places = spec.xyz(lon, lat)[:-1]
    true = np.radians(np.cumsum([0, *spec.arc(places[:-1], places[1:])])) * 2575
    assert Layer(path, "altimeter_points")["distance_km"] == pytest.approx([*true, 0], abs=0.7)


def test_an_echo_that_wraps_round_the_range_window_is_drawn_whole(folder, tmp_path):
    table, profiles = tables.with_profiles(making.records()[ALTIMETER:SAR])
    pulses = int(table["NUM_PULSES_RECEIVED"][0])
    profiles = np.reshape(profiles, (len(table), pulses, -1))
    pictures = []
    for shift in (0, int(profiles[0].mean(axis=0).argmax()) - 2):
        table["ALTIMETER_PROFILE_RANGE_START"] += shift * table["ALTIMETER_PROFILE_RANGE_STEP"]
        turned = np.roll(profiles, -shift, axis=2).reshape(len(table), -1)
        out = tmp_path / str(shift)
        job_of(making.bursts(folder, table, kind="ABDR", arrays=turned), out)
        with pytest.warns(rasterio.errors.NotGeoreferencedWarning):
            png = rasterio.open(next(out.glob("*radargram_1.png")))
        with png:
            pictures.append(png.read().astype(int))
    assert np.mean(np.abs(pictures[0] - pictures[1]) > 10) < 0.002


def test_values_that_a_quality_bit_hides_are_counted_over_all_chunks(folder, out, monkeypatch):
    monkeypatch.setattr("bidr_geo.products.bursts.reader._CHUNK_ROWS", 4)
    table = making.records()[SAR : SAR + 10]
    table["SCIENCE_QUAL_FLAG"][3:] |= 1 << 3
    with pytest.warns(bidr_geo.BidrGeoWarning, match="bit 3 .* in 7 of its bursts"):
        job = convert(folder, out, table)
    assert Layer(job.outputs[0], "active_footprints")["sigma0"].count(None) == 7


def test_positions_that_wander_across_a_sartopo_track_do_not_lengthen_it(folder, out):
    # As in the real profiles of T8: 175 m apart, and up to 2 km to either side.
    lon_west = 200 + np.arange(2561) / 256
    lat = np.random.default_rng(0).uniform(-0.05, 0.05, len(lon_west))
    columns = {"lon_west": lon_west, "lat": lat, "height_m": np.resize([100, 400, 400], len(lat))}
    identity = tables.identity_of("SARTOPO_T901S01_B24_V01_200101", "STDR", making.records(10))
    path = geopackage_of(tables.write_spreadsheet(folder, identity, columns), out)
    (track,) = Layer(path, "sartopo_tracks").rows
    assert track["length_km"] == pytest.approx(np.radians(10) * 2575, rel=1e-3)
    heights = [track[f"height_{name}"] for name in ("min_m", "m", "max_m")]
    assert heights == pytest.approx([100, 300, 400], abs=0.1)


def test_saturn_gets_footprints_and_altitudes_above_its_flattened_surface(folder, out):
    table = making.records()[:3]
    table["TARGET_NAME"] = "SATURN"
    table["SC_POS_TARGET_X"], table["SC_POS_TARGET_Y"] = [0, 7e4, 1e5], 0
    table["SC_POS_TARGET_Z"] = [6e4, 7e4, 0]
    job = convert(folder, out, table, target="SATURN")
    assert "60268000" in Layer(job.outputs[0], "passive_footprints").crs.to_wkt()
    (track,) = Layer(job.outputs[0], "ground_track").rows
    assert track["altitude_min_km"] == pytest.approx(60_000 - 54_364)
    # At 45 degrees from the centre, the surface is at sqrt(2 / (1/a^2 + 1/c^2)).
    assert track["altitude_max_km"] == pytest.approx(98_994.95 - 57_088.3, abs=1)


@pytest.mark.parametrize(("target", "status"), [("IAPETUS", "converted"), ("TITAN", "up_to_date")])
def test_a_rerun_corrects_the_bursts_that_a_release_misplaced(folder, out, target, status):
    table = making.records()[:3]
    table["TARGET_NAME"], table["PASS_CENTROID_LAT"] = target, 45
    path = making.bursts(folder, table, target=target)
    released.run("convert", path, "-o", out, "-j", 1, commit=released.SECOND)
    (job,) = bidr_geo.convert(path, out, jobs=1).jobs
    # On Iapetus, the arctangent of 712.4 / 747.4.
    lat = 43.6265 if target == "IAPETUS" else 45
    assert job.status == status
    assert Layer(job.outputs[0], "passive_footprints")["lat"][0] == pytest.approx(lat, abs=1e-3)
