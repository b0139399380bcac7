"""`profile`, against spherical trigonometry that shares no code with it."""

import csv
import json
import shutil

import numpy as np
import pytest
import shapely

import bidr_geo
from bidr_geo import BidrGeoError, BidrGeoWarning, OptionError, OutputError, VectorOptions
from bidr_geo.figures import page
from bidr_geo.synthetic import tables
from tests.support import making
from tests.support.reading import outputs, run

RADIUS_KM = 2575
KM_A_DEGREE = np.radians(RADIUS_KM)


@pytest.fixture(autouse=True)
def quick_figures(monkeypatch):
    monkeypatch.setattr(page, "DPI", 60)


def sartopo(folder, lon, lat, beams="24", flyby="T025", **columns):
    lon, lat = np.broadcast_arrays(np.array(lon, float), np.array(lat, float))
    columns = {
        "height_m": np.arange(len(lon)) % 9000,
        "random_error_m": 70,
        "category": 2,
    } | columns
    identity = tables.identity_of(
        f"SARTOPO_{flyby}S01_B{beams}_V01_121130", "STDR", making.records()
    )
    return tables.write_spreadsheet(
        folder, identity, {"lon_west": -lon % 360, "lat": lat} | columns
    )


def by_navigation(between, lon, lat):
    """Along-track and leftward cross-track km, by the haversine and the initial bearing."""
    lon0, lat0, lon1, lat1 = np.radians(between)

    def from_start(lon, lat):
        half = (
            np.sin((lat - lat0) / 2) ** 2
            + np.cos(lat0) * np.cos(lat) * np.sin((lon - lon0) / 2) ** 2
        )
        north = np.cos(lat0) * np.sin(lat) - np.sin(lat0) * np.cos(lat) * np.cos(lon - lon0)
        return 2 * np.arcsin(np.sqrt(half)), np.arctan2(np.sin(lon - lon0) * np.cos(lat), north)

    (length, course), (arc, bearing) = from_start(lon1, lat1), from_start(*np.radians([lon, lat]))
    along = np.arctan2(np.sin(arc) * np.cos(bearing - course), np.cos(arc))
    left = -np.arcsin(np.sin(arc) * np.sin(bearing - course))
    return along * RADIUS_KM, left * RADIUS_KM, length * RADIUS_KM


def assert_as_navigation_has_it(folder, between, width, lon, lat, height, least):
    along, left, length = by_navigation(between, lon, lat)
    inside = (along >= 0) & (along <= length) & (np.abs(left) <= width / 2)
    expected = np.column_stack([along, left, height])[inside]
    rows = bidr_geo.profile(folder, between=between, width=width).rows
    found = np.array([(row.distance_km, row.offset_km, row.height_m) for row in rows])
    assert len(found) == len(expected) > least and (np.diff(found[:, 0]) >= 0).all()
    for axis in range(3):
        np.testing.assert_allclose(np.sort(found[:, axis]), np.sort(expected[:, axis]), atol=2e-3)
    np.testing.assert_allclose(found.T @ found, expected.T @ expected, rtol=1e-4)


@pytest.mark.parametrize(
    ("between", "width"), [((162.5, -9.5, 140, -9), 50), ((170, -10.4, -172, -9.6), 120)]
)
def test_the_real_heights_of_t8(archive, folder, between, width):
    lon, lat, height = np.loadtxt(archive / "sar_topo_T08.txt").T
    table = np.zeros((len(lon), 18))
    table[:, [0, 1, 5]] = np.column_stack([-lon % 360, lat, height])
    np.savetxt(folder / "SARTOPO_T008S01_B24_V01_121130.CSV", table, "%.3f", ",")
    assert_as_navigation_has_it(folder, between, width, lon, lat, height, 300)


@pytest.mark.parametrize(
    "between", [(170, 5, -170, -5), (10, 80, -170, 82), (0, -75, 120, -85), (-60, 0, 100, 20)]
)
def test_it_holds_across_180_over_a_pole_and_on_a_long_line(folder, between):
    random = np.random.default_rng(0)
    lon, lat = (
        random.uniform(-180, 180, 20_000),
        np.degrees(np.arcsin(random.uniform(-1, 1, 20_000))),
    )
    sartopo(folder, lon := lon.round(3), lat := lat.round(3))
    assert_as_navigation_has_it(folder, between, 300, lon, lat, np.arange(len(lon)) % 9000, 30)


def test_a_bent_line_counts_on_round_its_corner_and_ends_square(folder):
    sartopo(folder, [-0.1, 1, 2.1, 1.9, 2, 1], [0, 0.1, -0.1, 1, 2.1, 1])
    line = shapely.LineString([(0, 0), (2, 0), (2, 2)])
    rows = bidr_geo.profile(folder, along=line, width=20).rows
    found = [(r.height_m, r.distance_km / KM_A_DEGREE, r.offset_km / KM_A_DEGREE) for r in rows]
    np.testing.assert_allclose(found, [(1, 1, 0.1), (2, 2, -0.1414), (3, 3, 0.1)], atol=1e-3)


def test_the_lines_of_a_file_keep_their_names_and_cross_180(folder, out, tmp_path):
    sartopo(folder, [-179.5, 10.5], [0, 0])
    cut = shapely.MultiLineString([[(179, 0), (180, 0)], [(-180, 0), (-179, 0)]])
    apart = shapely.MultiLineString([[(10, 0), (11, 0)], [(10.5, -2), (10.5, 1)]])
    jumping = shapely.LineString([(178, 0), (-178, 0)])
    names = {"name": ["=cut", "two", "jumping"]}
    lines = making.vector_file(tmp_path / "lines.gpkg", [cut, apart, jumping], columns=names)
    said = run("profile", folder, "--along", lines, "--width", 5, "-o", out / "p.csv")
    assert "read the short way: jumping" in said.stderr
    rows = csv.DictReader((out / "p.csv").read_text().splitlines())
    found = {row["line"]: round(float(row["distance_km"]) / KM_A_DEGREE, 3) for row in rows}
    assert found == {"'=cut": 1.5, "two part 1": 0.5, "two part 2": 2, "jumping": 2.5}


def test_a_line_in_a_polar_crs_goes_straight_over_the_pole(folder, tmp_path):
    sartopo(folder, [0, 180, 90], [89.5, 89.5, 89.5])
    line = shapely.LineString([(0, -50_000), (0, 50_000)])
    path = making.vector_file(tmp_path / "line.gpkg", [line], "IAU_2015:60630")
    rows = bidr_geo.profile(folder, along=path, width=10).rows
    assert [row.distance_km for row in rows] == pytest.approx([50 - 22.47, 50 + 22.47], abs=0.02)


def test_b24_stands_for_b23_and_b34_only_where_it_is_in_the_corridor(folder, out):
    paths = [
        sartopo(folder, [1, 2], lat, beams, height_m=int(beams))
        for beams, lat in (("12", 0.3), ("23", 0.2), ("24", 0), ("34", -0.2))
    ]
    sartopo(folder, [1, 2], 0, "23", "T028", height_m=28)
    for inputs in (folder, [*paths, folder]):
        result = bidr_geo.profile(inputs, between=(0, 0, 3, 0), width=40)
        assert sorted(row.height_m for row in result.rows) == [12, 12, 24, 24, 28, 28]
    assert sum("in SARTOPO_T025S01_B24" in each.reason for each in result.passed_over) == 2
    beside = bidr_geo.profile(folder, between=(0, -0.2, 3, -0.2), width=4).rows
    assert [row.height_m for row in beside] == [34, 34]
    gridded = bidr_geo.grid(folder, out / "heights.tif", field="height_m")
    assert gridded.measurements == 6 and len(gridded.passed_over) == 2


def test_the_altimeters_spread_is_no_error_and_its_bursts_count_once(volume, out):
    summary, sbdr = next(volume.glob("DATA/ASUM/*.LBL")), next(volume.glob("DATA/SBDR/*.TAB"))
    table = bidr_geo.open(summary).read()[10:30]
    ends = [value for row in table[[0, -1]] for value in (-row["lon_west"], row["lat"])]
    for inputs in ([summary, sbdr], [sbdr], outputs([summary, sbdr], out)):
        rows = bidr_geo.profile(inputs, between=ends, width=10).rows
        assert 18 <= len(rows) <= 20 and {(r.method, r.height_error_m) for r in rows} == {
            ("altimeter", None)
        }
        assert {round(row.terrain_spread_m) for row in rows} <= set(table["height_span_m"])
    figure = bidr_geo.profile(summary, between=ends, width=10, plot=out / "p.svg").plot
    assert "altimeter" in figure.read_text("utf-8") and "error" not in figure.read_text("utf-8")


def test_backscatter_comes_on_the_same_distances_from_products_and_outputs(folder, out):
    on = making.upright(0, -1, 128, 64, ppd=32)
    making.image(folder, np.where(np.arange(128) < 64, 0.1, 0.4)[:, None], on)
    sartopo(folder, [1, 3, 5], [0.1, 0.1, 0.1], category=[1, 2, 3])
    for inputs in (folder, outputs(folder, out / "layers")):
        result = bidr_geo.profile(
            inputs, out / "p.csv", between=(0, 0, 6, 0), width=20, overwrite=True
        )
        assert [row.sigma0_db for row in result.rows] == [-10, -3.979, None]
        samples = list(csv.DictReader(result.backscatter_output.read_text().splitlines()))
        degrees = np.array([float(each["distance_km"]) for each in samples]) / KM_A_DEGREE
        assert [float(each["sigma0"]) for each in samples] == np.where(
            degrees < 2, 0.1, 0.4
        ).tolist()
        assert degrees.min() < 0.03 and 3.95 < degrees.max() < 4.01
    best = bidr_geo.profile(
        folder, between=(0, 0, 6, 0), width=20, vector=VectorOptions(categories=1)
    )
    assert [(row.category, row.height_error_m) for row in best.rows] == [(1, 70)]
    # The backscatter of an earlier line does not stay beside these heights.
    bidr_geo.profile(folder, out / "p.csv", between=(4.5, 0, 6, 0), width=20, overwrite=True)
    assert len((out / "p_backscatter.csv").read_text().splitlines()) == 1


def test_an_empty_corridor_names_the_nearest_track(folder, out):
    sartopo(folder, [1, 2], [2, 1]), sartopo(folder, [1, 2], [-3, -3], flyby="T028")
    said = run("profile", folder, "--between", 0, 0, 3, 0, "--width", 10, "-o", out / "p.csv")
    assert said.exit_code == 1 and not out.exists()
    assert "SARTOPO_T025S01_B24_V01_121130 of T25, is 44.9 km from the line" in said.stderr
    making.image(folder, 0.1, making.upright(0, -1, 32, 16))
    with pytest.warns(BidrGeoWarning, match="is 44.9 km from the line"):
        result = bidr_geo.profile(folder, between=(0, 0, 3, 0), width=10, plot=out / "p.png")
    assert result.rows == [] and result.backscatter and result.plot.exists()


def test_the_figure_marks_the_ends_and_the_command_prints_json(demo, out):
    archive, line = demo / "simulated_archive", ["--between", -69, 21, -63, 20.2, "--width", 40]
    said = run("profile", archive, *line, "-o", out / "p.csv", "--plot", out / "p.svg", "--json")
    assert {row["flyby"] for row in json.loads(said.stdout)["rows"]} == {"T901", "T904"}
    text = (out / "p.svg").read_text("utf-8")
    assert text.count(">A\N{PRIME}<") == 2
    for words in ("Distance along the line (km)", "SARTopo, category 1", "SIMULATED DATA", "50 km"):
        assert words in text


def test_sartopo_moves_with_its_alignment(folder, out):
    sartopo(folder, [-40.0], [5.0])
    result = bidr_geo.profile(
        folder, out / "p.csv", between=(-41, 5, -39, 5), width=20, align="tiepoints"
    )
    (moved,), (row,) = result.alignments, result.rows
    assert row.distance_km == pytest.approx(
        KM_A_DEGREE * np.cos(np.radians(5)) + moved.east_km, abs=0.05
    )
    assert abs(moved.east_km) > 3 and "shift_east_km" in result.output.read_text()


@pytest.mark.parametrize(
    ("wrong", "message"),
    [
        ({"between": None}, "either `between` or `along`"),
        ({"between": (1, 2, 3)}, "LON LAT LON LAT"),
        ({"between": (0, 120, 3, 0)}, "LON LAT LON LAT"),
        ({"between": (10, 5, 10, 5)}, "neither the same nor opposite"),
        ({"between": (10, 5, -170, -5)}, "neither the same nor opposite"),
        ({"width": 0}, "`width`"),
        ({"plot": "p.jpg"}, "figure's name"),
    ],
)
def test_wrong_arguments_are_refused(folder, wrong, message):
    with pytest.raises(OptionError, match=message):
        bidr_geo.profile(sartopo(folder, [1], [0]), **{"between": (0, 0, 3, 0), "width": 9} | wrong)


def test_no_input_is_replaced_and_a_damaged_one_stops_no_other(folder, out):
    good, bad = sartopo(folder, [1, 2], 0), sartopo(folder, [1, 2], 0, flyby="T028")
    how = {"between": (0, 0, 3, 0), "width": 9}
    with pytest.raises(OutputError, match="is one of the inputs"):
        bidr_geo.profile(folder, good.with_suffix(".CSV"), overwrite=True, **how)
    making.rewrite(bad.with_suffix(".CSV"), lambda content: content[:30])
    result = bidr_geo.profile(folder, **how)
    assert len(result.rows) == 2 and "T028" in result.errors[0]
    with pytest.raises(BidrGeoError, match="has no lines"):
        bidr_geo.profile(good, along=shapely.box(0, 0, 1, 1), width=9)


def test_one_flyby_of_a_maps_folder_is_not_taken_from_the_mosaic(demo, out):
    made = bidr_geo.make_map("Simulated Crater", out, archive=demo / "simulated_archive")
    asked = {"between": (-69, 21, -63, 20.2), "width": 40}
    asked["selection"] = bidr_geo.Selection(flybys=["T904"])
    with pytest.warns(BidrGeoWarning, match="No input has a height"):
        found = bidr_geo.profile(out, **asked)
    assert {sample.flyby for sample in found.backscatter} == {"T904"}
    drawn = bidr_geo.plot(out, out / "one.png", selection=asked["selection"])
    assert ["T904" in path.name for path in drawn.sources] == [True]
    with pytest.warns(BidrGeoWarning, match="not of the chosen `flybys`.* was used whole"):
        bidr_geo.plot(made.mosaic, out / "named.png", selection=asked["selection"])


def test_altimetry_that_may_be_of_a_chosen_flyby_is_not_left_out_in_silence(demo, folder):
    archive = demo / "simulated_archive"
    for path in [*archive.rglob("*SUMMARY*D907*"), *archive.rglob("SARTOPO*T902*")]:
        shutil.copy(path, folder)
    selection = bidr_geo.Selection(flybys=["T902", "T907"])
    with pytest.warns(BidrGeoWarning, match="may be of .*T907, but name no flyby.*D907"):
        bidr_geo.profile(folder, between=(-100, 70, 80, 70), width=400, selection=selection)


def test_an_empty_corridor_says_that_heights_were_filtered(demo):
    with pytest.warns(BidrGeoWarning, match="Only the heights that pass `categories`"):
        bidr_geo.profile(
            demo, between=(-69, 21, -63, 20.2), width=40, vector=VectorOptions(categories=[3])
        )
