"""`grid`, against values worked out from spherical trigonometry and plain sums."""

import json
import os
from collections import defaultdict
from functools import cache

import numpy as np
import pytest
import rasterio
import shapely

import bidr_geo
from bidr_geo import RasterOptions, Selection, VectorOptions
from bidr_geo.products.identify import identify
from bidr_geo.products.reader import open_reader
from bidr_geo.synthetic import tables
from bidr_geo.vector.layer_writer import read_layers
from tests.support import making, spec
from tests.support.reading import cog_validate, outputs, raster, run

KM = 1 / 2575


@cache
def scatterometer_burst():
    records = making.records()
    return records[records["RADAR_MODE"] == 0][:1]


def travelled(lon, lat, bearing, radians):
    """Where one arrives from a place, by the sine and cosine rules."""
    lat, bearing = np.radians(lat), np.radians(bearing)
    sine = np.sin(lat) * np.cos(radians) + np.cos(lat) * np.sin(radians) * np.cos(bearing)
    turn = np.arctan2(
        np.sin(bearing) * np.sin(radians) * np.cos(lat), np.cos(radians) - np.sin(lat) * sine
    )
    return lon + np.degrees(turn), np.degrees(np.arcsin(sine))


def burst(lon, lat, km=(50, 50, 50, 50), bearings=(0, 180, 90, 270), **columns):
    """A burst whose points 1 to 4 lie that far away. Its passive footprint is twice as large."""
    record = scatterometer_burst().copy()
    for side, scale in (("ACT", KM), ("PASS", 2 * KM)):
        places = {"CENTROID": (lon, lat)} | {
            f"ELLIPSE_PT{n}": travelled(lon, lat, bearing, reach * scale)
            for n, reach, bearing in zip("1234", km, bearings, strict=True)
        }
        for name, (east, north) in places.items():
            record[f"{side}_{name}_LON"], record[f"{side}_{name}_LAT"] = -east % 360, north
    for name, value in columns.items():
        record[name] = value
    return record


def table(folder, *bursts, name="SBDR_15_D901_V03", first_id=1, target="TITAN"):
    records = np.concatenate(bursts)
    records["BURST_ID"] = records["SAB_COUNTER"] = first_id + np.arange(len(records))
    records["TARGET_NAME"] = target
    return tables.write_bursts(folder, tables.identity_of(name, name[:4], records, target), records)


def spreadsheet(folder, name="SARTOPO_T901S01_B24_V01_200101", **columns):
    kind = "STDR" if name.startswith("SARTOPO") else "ASUM"
    identity = tables.identity_of(name, kind, scatterometer_burst())
    return tables.write_spreadsheet(folder, identity, columns)


def gridded(inputs, out, field="sigma0", *, incidence=None, vector=None, selection=None, **grid):
    """The first band's raster, with `count`, `spread` and the `result`."""
    result = bidr_geo.grid(
        inputs,
        out / "grid.tif",
        field=field,
        incidence=incidence,
        raster=RasterOptions(**grid),
        vector=vector,
        selection=selection,
        overwrite=True,
        jobs=1,
    )
    image = raster(result.output)
    image.count, image.spread = (raster(result.output, band).values for band in (2, 3))
    image.result, image.filled = result, ~np.isnan(image.values)
    return image


def cell_at(image, lon, lat):
    x, y = spec.to_lonlat(image.crs).transform(lon, lat, direction="INVERSE")
    x = (x + 180) % 360 - 180 if image.crs.is_geographic else x
    return rasterio.transform.rowcol(image.transform, x, y)


def km_from(image, lon, lat):
    return np.radians(spec.arc(spec.xyz(*spec.pixel_centres(image)), spec.xyz(lon, lat))) / KM


@pytest.mark.parametrize(
    ("lon", "lat", "crs"),
    [
        (-68.03, 22.04, "auto"),
        (179.9, -10.04, "auto"),
        (179.9, -10.04, "IAU_2015:60600"),
        (40, 89.6, "auto"),
        (-100, -89.6, "IAU_2015:60610"),
        (10.03, 60.04, "+proj=ortho +R=2575000 +lat_0=0 +lon_0=0"),
    ],
)
def test_bursts_are_weighted_by_gain_over_area_inside_their_footprints(folder, out, lon, lat, crs):
    circles = [(lon, lat, 60, 0.2), (*travelled(lon, lat, 70, 45 * KM), 30, 1.0)]
    bursts = [burst(x, y, [km] * 4, SIGMA0_CORRECTED=value) for x, y, km, value in circles]
    image = gridded(table(folder, *bursts), out, dst_crs=crs)
    weights, is_clear = [], True
    for x, y, km, _ in circles:
        with np.errstate(invalid="ignore"):
            share = km_from(image, x, y) / km
        gain = np.where(share <= 1, 0.5 ** (share**2), 0)
        gain[cell_at(image, x, y)] = 1
        weights.append(gain / km**2)
        is_clear &= ~(np.abs(share - 1) < 1e-3)
    first, second = (weight[is_clear] for weight in weights)
    with np.errstate(invalid="ignore"):
        mean = (0.2 * first + second) / (first + second)
        spread = 0.8 * np.sqrt(first * second) / (first + second)
    assert np.count_nonzero(first * second) > 20
    np.testing.assert_allclose(image.values[is_clear], mean, rtol=1e-3)
    np.testing.assert_allclose(image.spread[is_clear], spread, atol=1e-3)
    np.testing.assert_equal(np.nan_to_num(image.count[is_clear]), np.sign(first) + np.sign(second))
    for x, y, km, _ in circles:
        rim = np.transpose(cell_at(image, *travelled(x, y, np.arange(0, 360, 10), km * KM)))
        assert ((rim >= 0) & (rim < image.values.shape)).all()


@pytest.mark.parametrize(
    ("km", "bearings"),
    [
        ((300, 120, 25, 40), (30, 210, 100, 280)),
        ((1500, 700, 500, 450), (10, 185, 115, 262)),
        ((300, 300, 300, 40), (0, 100, 50, 230)),
    ],
    ids=["lopsided", "at the limb", "with corners"],
)
def test_the_cells_filled_are_those_of_the_layers_footprint(folder, out, km, bearings):
    source = table(folder, burst(170, 35, km, bearings))
    (footprint,) = read_layers(open_reader(identify(source)))["active_footprints"].shapes
    image = gridded(source, out, res="4ppd")
    lon, lat = spec.pixel_centres(image)
    margin = 0.004 * max(km) / 45
    assert image.filled[shapely.contains_xy(footprint.buffer(-margin), lon, lat)].all()
    assert shapely.contains_xy(footprint.buffer(margin), lon, lat)[image.filled].all()
    assert (image.count[image.filled] == 1).all()


def test_the_weight_peaks_at_a_boresight_that_is_off_the_axes(folder, out):
    lopsided = burst(20, 0, (100, 100, 100, 100), SIGMA0_CORRECTED=2)
    lopsided["ACT_CENTROID_LON"], lopsided["ACT_CENTROID_LAT"] = 360 - 19.44, 0.81
    wide = burst(20, 0, [1000] * 4, SIGMA0_CORRECTED=1)
    image = gridded(table(folder, lopsided, wide), out, selection=Selection(bounds=(17, -3, 23, 3)))
    gain = (image.values - 1) / (2 - image.values) / 100
    expected = 0.5 ** ((km_from(image, 19.44, 0.81) / 100) ** 2)
    inside = km_from(image, 20, 0) < 98
    np.testing.assert_allclose(gain[inside], expected[inside], rtol=0.03)


def test_a_footprint_smaller_than_a_cell_counts_in_its_boresights_cell(folder, out):
    small = [burst(10.1, 5.1, [km] * 4, SIGMA0_CORRECTED=km) for km in (1, 2)]
    image = gridded(table(folder, *small), out, res="1ppd")
    assert image.values[image.filled] == pytest.approx([(1 + 2 / 4) / (1 + 1 / 4)], rel=1e-2)
    assert image.count[cell_at(image, 10.1, 5.1)] == 2


def test_a_field_is_spread_over_the_footprint_that_measured_it(folder, out):
    passive_only = burst(30, 0, RADAR_MODE=4, SCIENCE_QUAL_FLAG=0b10)
    for name in (n for n in passive_only.dtype.names if n.startswith(("ACT_", "SIGMA0_"))):
        passive_only[name] = 0
    source = table(folder, burst(0, 0, ANTENNA_TEMP=90), passive_only)

    def radii(image):
        distances = [km_from(image, lon, 0)[image.filled] for lon in (0, 30)]
        return [round(each[each < 500].max(initial=0), -1) for each in distances]

    assert radii(gridded(source, out, "sigma0_uncorrected")) == [50, 0]
    assert radii(gridded(source, out, "altitude_km")) == [50, 100]
    with pytest.warns(bidr_geo.BidrGeoWarning, match="quick look"):
        image = gridded(source, out, "antenna_temp_k")
    assert (radii(image), image.values[cell_at(image, 0, 0)]) == ([100, 100], 90)
    assert (image.names, image.units) == (
        ("antenna_temp_k", "count", "spread"),
        ("K", "count", "K"),
    )
    assert "sidelobes" in image.tags["BIDR_GEO_WARNINGS"]


def test_decibels_are_averaged_in_linear_power_with_negative_values(folder, out):
    source = table(folder, *(burst(0, 0, SIGMA0_CORRECTED=value) for value in (-0.1, 0.1, 0.3)))
    for field, units in (("sigma0_db", None), ("sigma0", "db")):
        image = gridded(source, out, field, units=units)
        assert (image.names[0], image.units) == ("sigma0_db", ("dB", "count", "linear"))
        assert image.values[image.filled] == pytest.approx(-10, abs=1e-4)
        assert image.spread[image.filled] == pytest.approx(np.std([-0.1, 0.1, 0.3]), rel=1e-4)
    columns = {"lon_west": 5, "lat": [5, 5], "corrected_first_moment_radius_m": 2_575_000}
    columns["time_utc"] = "2005-02-15T07:00:00"
    summary = spreadsheet(folder, "ABDR_SUMMARY_04_D902_V03", sigma0_db=[0, 10], **columns)
    assert np.nanmax(gridded(summary, out, "sigma0_db").values) == pytest.approx(7.4036, abs=1e-3)
    # The summary's is a different quantity, so it is not mixed with that of bursts.
    result = gridded(folder, out, "sigma0_db").result
    assert (result.sources, result.passed_over[0].path) == (["SBDR_15_D901_V03"], summary)


@pytest.mark.parametrize(
    ("field", "column", "values", "mean"),
    [
        ("azimuth_deg", "ACT_AZIMUTH_ANGLE", (350, 20), 5),
        ("act_azimuth_angle", "ACT_AZIMUTH_ANGLE", (340, 10), 355),
        ("polarization_deg", "ACT_POL_ANGLE", (175, 25), 10),
    ],
)
def test_directions_are_averaged_round_the_circle(folder, out, field, column, values, mean):
    image = gridded(table(folder, *(burst(0, 0, **{column: v}) for v in values)), out, field)
    assert image.values[image.filled] == pytest.approx(mean, abs=1e-3)
    assert image.spread[image.filled] == pytest.approx(15, abs=0.4)


def test_longitudes_either_side_of_180_do_not_average_to_0(folder, out):
    source = table(folder, burst(179.7, 0), burst(-179.9, 0))
    image = gridded(source, out, "lon_east")
    assert np.abs(image.values[image.filled]) == pytest.approx(179.85, abs=0.151)


def test_a_flag_is_gridded_with_a_warning(folder, out):
    with pytest.warns(bidr_geo.BidrGeoWarning, match="beam is a flag or an id"):
        assert np.nanmax(gridded(table(folder, burst(0, 0)), out, "beam").values) == 3


def test_values_that_a_quality_bit_hides_are_warned_of(folder, out):
    source = table(folder, burst(0, 0), burst(0, 0, SCIENCE_QUAL_FLAG=1 << 3))
    with pytest.warns(bidr_geo.BidrGeoWarning, match="bit 3 .* in 1 of its bursts"):
        assert gridded(source, out, "sigma0_db").result.measurements == 1
    assert gridded(source, out, "major_width_km").result.measurements == 2


def test_a_burst_in_several_tables_counts_once(folder, out):
    hidden = burst(0, 0, SIGMA0_CORRECTED=0)
    table(folder, burst(0, 0, SIGMA0_CORRECTED=1), hidden)
    table(folder, *(burst(0, 0, SIGMA0_CORRECTED=v) for v in (1, 2, 6)), name="LBDR_15_D901_V03")
    table(folder, burst(0, 0, SIGMA0_CORRECTED=7), name="SBDR_15_D902_V03", first_id=50)
    table(folder, burst(0, 0, SIGMA0_CORRECTED=99), name="SBDR_15_D902_V02", first_id=60)
    image = gridded(folder, out, selection=Selection(all_versions=True))
    assert image.count[image.filled] == pytest.approx(4)
    assert image.values[image.filled] == pytest.approx((1 + 2 + 6 + 7) / 4)
    assert image.result.left_out == {"no valid sigma0": 1, "already taken from another table": 1}


def test_heights_of_all_three_sources_fall_in_their_cells_once(folder, out):
    heights = [burst(10.05, 5.05, RADAR_MODE=1, SURFACE_HEIGHT=2575 + km) for km in (0.5, 0.25)]
    table(folder, *heights)
    table(folder, *heights, name="ABDR_04_D901_V03")
    place = {"lon_west": 349.95, "lat": [5.05]}
    time = heights[0]["T_UTC_YMD"][0].decode()[:16] + ":00"
    corrected = {"corrected_first_moment_radius_m": 2_575_400, "time_utc": time, "sab_counter": 1}
    spreadsheet(folder, "ABDR_SUMMARY_04_D901_V03", **place, **corrected)
    spreadsheet(folder, **place, height_m=-50)
    image = gridded(folder, out, "height_m")
    cell = cell_at(image, 10.05, 5.05)
    assert (image.filled.sum(), image.count[cell], image.units[0]) == (1, 3, "m")
    assert image.values[cell] == pytest.approx(np.mean([400, 250, -50]))
    assert image.spread[cell] == pytest.approx(np.std([400, 250, -50]))


@pytest.mark.parametrize("crs", ["auto", "IAU_2015:60600", "IAU_2015:60615"])
def test_no_height_is_lost_on_a_pole_or_the_edge_of_the_map(folder, out, crs):
    places = {"lon_west": [180, 0, 360, 90, 179.999, 45], "lat": [0, 90, -90, 0, 0, -45]}
    source = spreadsheet(folder, **places, height_m=100)
    assert np.nansum(gridded(source, out, "height_m", dst_crs=crs, res="1ppd").count) == 6


def test_rows_are_chosen_as_in_convert_and_by_incidence(folder, out):
    changes = [
        {"ACT_INCIDENCE_ANGLE": 30.1, "SIGMA0_CORRECTED": 5},
        {"ACT_INCIDENCE_ANGLE": 31},
        {"BEAM_NUMBER": 2},
        {"RADAR_MODE": 1},
        {"ENGINEER_LEVEL_QUAL_FLAG": 32},
        {"SCIENCE_QUAL_FLAG": 1 << 8},
    ]
    source = table(folder, *(burst(0, 0, **{"ACT_INCIDENCE_ANGLE": 25} | c) for c in changes))
    vector = VectorOptions(modes="scatterometer", beams=3)
    image = gridded(source, out, incidence=(20, 30.1), vector=vector)
    assert image.values[image.filled] == pytest.approx(5)
    reasons = ["outside --incidence", "not a chosen --beam", "not a chosen --mode"]
    reasons += ["downlink error", "outline off the surface"]
    assert image.result.left_out == dict.fromkeys(reasons, 1)
    columns = {"height_m": [1, 2, 4], "category": [1, 3, 1], "incidence_deg": [20, 20, 40]}
    source = spreadsheet(folder, lon_west=5, lat=[5] * 3, **columns)
    image = gridded(source, out, "height_m", incidence=(0, 30), vector=VectorOptions(categories=1))
    assert image.values[image.filled].tolist() == [1]


def test_radiometry_is_chosen_by_its_emission_angle(folder, out):
    source = table(folder, burst(0, 0, ACT_INCIDENCE_ANGLE=10, PASS_EMISSION_ANGLE=50))
    assert gridded(source, out, "ant_temp_std", incidence=(45, 55)).result.measurements == 1


def test_a_summary_of_no_known_data_take_stands_only_for_its_own_bursts(folder, out):
    table(folder, burst(10, 5, RADAR_MODE=1, SURFACE_HEIGHT=2575))
    columns = {"lon_west": 350, "lat": [5], "corrected_first_moment_radius_m": 2_575_000}
    for day, count in ((15, 1), (16, 2)):
        spreadsheet(folder, "MINE", time_utc=f"2005-02-{day}T06:30:00", sab_counter=1, **columns)
        assert gridded(folder, out, "height_m").result.measurements == count


def test_the_result_does_not_depend_on_tiles_bounds_or_batches(folder, out, monkeypatch):
    source, grid = making.bursts(folder), {"dst_crs": "IAU_2015:60600", "res": "4ppd"}
    whole = gridded(source, out, "altitude_km", **grid)
    assert cog_validate(whole.path, quiet=True)[0]
    monkeypatch.setattr("bidr_geo.gridding.cells._FEW_PAIRS", 0)
    monkeypatch.setattr("bidr_geo.gridding.scratch_store._CHUNK_ROWS", 7)
    monkeypatch.setattr("bidr_geo.gridding.scratch_store._BATCH_ROWS", 20)
    selection = Selection(bounds=(-130, 5, -60, 30))
    part = gridded(source, out, "altitude_km", selection=selection, co={"BLOCKSIZE": 64}, **grid)
    top, left = cell_at(whole, -129.9, 29.9)
    window = np.s_[top : top + 100, left : left + 280]
    assert part.filled.sum() > 300
    np.testing.assert_equal(part.count, whole.count[window])
    np.testing.assert_allclose(part.values, whole.values[window], rtol=1e-6)


def test_a_damaged_table_gives_nothing_and_is_tried_again(folder, out, monkeypatch):
    monkeypatch.setattr("bidr_geo.products.bursts.reader._CHUNK_ROWS", 1)
    table(folder, burst(0, 0, SIGMA0_CORRECTED=9), burst(0, 0, SYNC=0))
    table(folder, burst(0, 0, SIGMA0_CORRECTED=2), name="LBDR_15_D901_V03")
    for _ in range(2):
        result = run("grid", folder, "--field", "sigma0", "-o", out / "grid.tif")
        assert (result.exit_code, "sync word" in result.stderr) == (1, True)
    assert np.nanmax(raster(out / "grid.tif").values) == 2


def test_titan_is_mapped_where_bodies_are_mixed(folder, out):
    rhea = table(folder, burst(0, 0), name="SBDR_15_D902_V03", target="RHEA")
    assert "763500" in gridded(folder, out).crs.to_wkt()
    table(folder, burst(0, 0), name="SBDR_15_D903_V03", target="DIONE")
    with pytest.warns(bidr_geo.BidrGeoWarning, match="Only Rhea's data.*those of Dione"):
        assert gridded(folder, out).result.sources == ["SBDR_15_D902_V03"]
    table(folder, burst(0, 0))
    with pytest.warns(bidr_geo.BidrGeoWarning, match="Only Titan's data.*Dione, Rhea"):
        result = gridded(folder, out).result
    assert (result.sources, result.passed_over[0].path) == (["SBDR_15_D901_V03"], rhea)


def test_a_grid_joins_the_project_and_is_made_again_only_if_needed(folder, out):
    source = table(folder, burst(0, 0))
    outputs(source, out)

    def again(*more):
        result = run("grid", source, "--field", "sigma0", "-o", out / "map.tif", "--json", *more)
        return json.loads(result.stdout) if result.exit_code == 0 else result.stderr

    first = again()
    assert (first["status"], first["project"]) == ("converted", str(out / "bidr-geo.qgz"))
    assert list(out.rglob("map.json"))
    assert again()["status"] == "up_to_date"
    assert "other options (incidence)" in again("--incidence", 0, 90)
    os.utime(source, (1, 1))
    assert again()["status"] == "converted"


@pytest.mark.parametrize(
    ("flags", "status", "message"),
    [
        (["--field", "antena_temp_k"], 2, "Did you mean antenna_temp_k"),
        (["--field", "time_utc"], 2, "Use a numeric field"),
        (["--field", "geoid_height_m"], 1, "which is in STDR tables"),
        (["--field", "height_m"], 1, "1: not an altimeter burst"),
        (["--incidence", 40, 20], 2, "--incidence cannot be"),
        (["--dst-crs", "native"], 2, "cannot be native"),
        (["--bounds", 50, 50, 60, 60], 1, "none of the measurements"),
        (["--res", "0.001"], 2, "beyond the limit"),
    ],
)
def test_what_cannot_be_gridded_is_explained(folder, out, flags, status, message):
    result = run(
        "grid", table(folder, burst(0, 0)), "--field", "sigma0", "-o", out / "g.tif", *flags
    )
    assert (result.exit_code, message in result.stderr) == (status, True), result.stderr
    assert not list(out.glob("*"))


def test_the_real_heights_of_t8(archive, folder, out):
    lon, lat, height = np.loadtxt(archive / "sar_topo_T08.txt").T
    rows = np.zeros((len(lon), 18))
    rows[:, [0, 1, 5]] = np.column_stack([-lon % 360, lat, height])
    np.savetxt(folder / "SARTOPO_T008S01_B24_V01_121130.CSV", rows, "%.3f", ",")
    image = gridded(folder, out, "height_m")
    # In whole thousandths of a degree, so that a point on a cell's edge is not left to rounding.
    east, north = np.rint(lon % 360 * 1000).astype(int), np.rint(lat * 1000).astype(int)
    cells = defaultdict(list)
    for cell, value in zip(zip(east // 125, -north // 125, strict=True), height, strict=True):
        cells[cell].append(value)
    centres = (np.array(list(cells)) + 0.5) / 8
    at = cell_at(image, centres[:, 0], -centres[:, 1])
    assert (len(height), image.filled.sum()) == (96_490, len(cells))
    np.testing.assert_equal(image.count[at], [len(each) for each in cells.values()])
    np.testing.assert_allclose(image.values[at], [np.mean(v) for v in cells.values()], atol=1e-3)
    np.testing.assert_allclose(image.spread[at], [np.std(v) for v in cells.values()], atol=1e-3)
