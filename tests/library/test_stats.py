"""`stats`, against scenes with a known scattering law and areas from spherical geometry."""

import csv
import json
import re
import shlex
import shutil
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pytest
from shapely import Point, box

import bidr_geo
from bidr_geo import BidrGeoError, BidrGeoWarning, OptionError, OutputError, Selection
from bidr_geo.projection.bodies import BODIES
from tests.library import scenes
from tests.library.scenes import box_area_km2, law, polygons, segment
from tests.support import making
from tests.support.reading import run
from tests.support.spec import SpecLabel

GRID = making.grid()
NEARBY = Selection(bounds=(-90, 5, -45, 40))


def rows_in(path):
    with open(path, newline="", encoding="utf-8-sig") as stream:
        return list(csv.DictReader(stream))


def total(rows, name):
    return sum(getattr(row, name) for row in rows)


@pytest.mark.parametrize(("kind", "tolerance"), [("S", 1e-6), ("F", 1e-5), ("B", 0.012)])
def test_every_kind_gives_the_uncorrected_law(folder, recwarn, kind, tolerance):
    segment(folder, GRID, kind + "E", packing="zipped")
    rows = bidr_geo.stats(folder, selection=NEARBY, bin=0.5).rows
    angles = scenes.across(GRID)
    assert [row.incidence_deg for row in rows] == pytest.approx(angles)
    assert [row.sigma0_uncorrected for row in rows] == pytest.approx(law(angles), rel=tolerance)
    decibels = [row.sigma0_uncorrected_db for row in rows]
    assert decibels == pytest.approx(10 * np.log10(law(angles)), abs=4.4 * tolerance)
    assert {row.pixels for row in rows} == {GRID.rows}
    assert len(recwarn) == (kind == "B")


def test_rows_equal_a_sum_over_the_specifications_pixels(folder, tmp_path):
    """Far from the oblique equator, where pixels differ in area, and with negative power."""
    grid = making.grid(lon=10, lat=0, heading=75, ppd=4, rows=150, cols=130, first_lat=30)
    random = np.random.default_rng(1)
    incidence = (scenes.across(grid) + random.uniform(-3, 3, (150, 130))).astype("f4")
    sigma0 = (law(incidence) * random.normal(1, 2, incidence.shape)).astype("f4")
    sigma0[random.random(sigma0.shape) < 0.1] = np.nan
    label = SpecLabel(segment(folder, grid, incidence=incidence, sigma0=sigma0)["S"])
    lon, lat = label.centres()
    x, y = lon[75, 65].round(), lat[75, 65].round()
    shapes = {"ring": box(x - 14, y - 12, x + 14, y + 12) - box(x - 3, y - 3, x + 3, y + 3)}
    shapes["core"] = box(x - 5, y - 5, x + 5, y + 5)
    regions = polygons(tmp_path / "r.gpkg", [(s, {"name": name}) for name, s in shapes.items()])
    rows = bidr_geo.stats(folder, regions=regions, bin=5).rows

    oblique_lat = (np.indices(label.shape)[1] - label.offsets[1]) / label.ppd
    area = (2575 * np.radians(1 / label.ppd)) ** 2 * np.cos(np.radians(oblique_lat))
    dx, dy = np.abs(lon - x), np.abs(lat - y)
    masks = {"ring": (dx < 14) & (dy < 12) & ((dx > 3) | (dy > 3)), "core": (dx < 5) & (dy < 5)}
    expected = []
    for name, inside in masks.items():
        for low in range(0, 90, 5):
            used = inside & (incidence >= low) & (incidence < low + 5) & ~np.isnan(sigma0)
            if used.any():
                weights, values = area[used], sigma0[used].astype(float)
                mean = np.average(values, weights=weights)
                std = np.sqrt(np.average((values - mean) ** 2, weights=weights))
                angle = np.average(incidence[used], weights=weights)
                expected.append((name, used.sum(), weights.sum(), angle, mean, std))
    assert len(rows) == len(expected) > 8
    for row, (name, pixels, *numbers) in zip(rows, expected, strict=True):
        assert (row.region, row.pixels) == (name, pixels)
        found = row.area_km2, row.incidence_deg, row.sigma0_uncorrected, row.sigma0_uncorrected_std
        assert found == pytest.approx(numbers, rel=1e-5)


CAP_KM = 2 * 2575 * np.tan(np.radians(1))


@pytest.mark.parametrize(
    ("centre", "shape", "crs", "area"),
    [
        ((180, 50), box(177, 48, 183, 52), "60600", box_area_km2(177, 48, 183, 52)),
        ((0, -20), box(358, -22, 362, -18), "60600", box_area_km2(-2, -22, 2, -18)),
        ((30, 89.5), Point(0, 0).buffer(CAP_KM * 1e3, 64), "60630", box_area_km2(0, 88, 360, 90)),
        ((70, -89), box(-180, -90, 180, -88), "60600", box_area_km2(0, 88, 360, 90)),
    ],
)
def test_areas_are_true_across_180_and_at_the_poles(folder, tmp_path, centre, shape, crs, area):
    segment(folder, making.grid(*centre, ppd=32, rows=256, cols=256))
    regions = polygons(tmp_path / "r.gpkg", [(shape, {"name": "a"})], f"IAU_2015:{crs}")
    rows = bidr_geo.stats(folder, regions=regions).rows
    assert total(rows, "area_km2") == pytest.approx(area, rel=2e-3)


@pytest.mark.parametrize("packing", ["attached", "zipped"])
@pytest.mark.parametrize("centre", [(180, 20), (50, 89.4)])
def test_small_regions_far_apart_hold_just_their_pixels(folder, tmp_path, centre, packing):
    grid = making.grid(*centre, rows=700)
    values = making.numbered(grid)
    label = SpecLabel(segment(folder, grid, incidence=30.0, sigma0=values, packing=packing)["S"])
    lon, lat = label.centres()
    # One pixel wide: at the image's two ends, and all along the middle, by 180 or the pole.
    pixels = [
        (3, 5),
        *((row, col) for row in range(335, 365, 3) for col in range(2, 48, 5)),
        (690, 9),
    ]
    pixels += zip(*np.unravel_index(lat.argsort(axis=None)[-20:], lat.shape), strict=True)
    shapes = [Point(lon[pixel], lat[pixel]).buffer(0.01, 1) for pixel in pixels]
    regions = polygons(tmp_path / "r.gpkg", [(shape, {"unit": 1}) for shape in shapes])
    rows = bidr_geo.stats(folder, regions=regions).rows
    assert [row.sigma0_uncorrected for row in rows] == [values[pixel] for pixel in pixels]


def test_the_correction_has_the_constants_of_the_labels_note(folder):
    planes = segment(folder, GRID, "FE", incidence=20.0, sigma0=0.3, packing="zipped")
    note = (
        '"f(I) = 0.5814/(f1+f2+f3), f1(I) = 2.8126*(cos(I)^4+893.9677*sin(I)^2)^(-1.5), '
        'f2(I) = 0.5824*(cos(I)^4+34.1366*sin(I)^2)^(-1.5), f3(I) = 0.3767*cos(I)^1.9782"'
    )
    text = re.sub(r'NOTE *= *"[^"]*"', f"NOTE = {note}", planes["F"].read_text())
    planes["F"].write_text(text)
    (row,) = bidr_geo.stats(folder, selection=NEARBY).rows
    assert row.sigma0_uncorrected == pytest.approx(0.15)


def test_a_mean_below_zero_is_kept_and_has_no_db(folder, tmp_path):
    segment(folder, GRID, incidence=30.0, sigma0=np.resize([-0.03, 0.01], (GRID.rows, 1)))
    table, figure = tmp_path / "c.csv", tmp_path / "c.svg"
    bidr_geo.stats(folder, table, selection=NEARBY, bin=0.1, plot=figure)
    (row,) = rows_in(table)
    assert float(row["sigma0_uncorrected"]) == pytest.approx(-0.01)
    assert float(row["sigma0_uncorrected_std"]) == pytest.approx(0.02)
    assert row["sigma0_uncorrected_db"] == ""
    assert "not above 0: 1" in figure.read_text("utf-8")


def test_an_angle_on_an_edge_is_in_the_bin_above(folder):
    segment(folder, GRID, incidence=np.resize([32.5, 33.0, 33.5], GRID.cols))
    rows = bidr_geo.stats(folder, selection=NEARBY, bin=1.1).rows
    assert [row.incidence_deg for row in rows] == pytest.approx([32.5, 33.25], abs=1e-3)


def test_a_byte_image_gives_its_clipped_share(folder):
    # The floor is -20 dB, so the second value is the darkest that is not clipped.
    scenes.plane(folder, GRID, "B", np.resize([-0.01, 10**-1.99, 1, 1], (GRID.rows, 1)))
    scenes.plane(folder, GRID, "E", np.resize([20, 32, 32, 32], (GRID.rows, 1)))
    with pytest.warns(BidrGeoWarning, match=r"dark ground.* 25\.0% .*--kind S"):
        dark, bright = bidr_geo.stats(folder, selection=NEARBY).rows
    assert (dark.clipped_share, bright.clipped_share) == (1, 0)
    assert bright.sigma0_uncorrected == pytest.approx((2 + 10**-1.99) / 3, rel=1e-3)


def test_each_segment_gives_its_best_kind_at_the_finest_resolution(folder):
    fine = making.grid(ppd=16, rows=320, cols=96)
    segment(folder, GRID, "SFE", take=901, day=9)
    segment(folder, fine, "FB", take=901, day=9)
    segment(folder, GRID, "FE", take=902, day=1)
    segment(folder, fine, "FB", take=902, day=1, look="LEFT")
    segment(folder, GRID, "SE", take=902, day=1, version=2)
    segment(folder, GRID, "SE", take=902, day=1, segment=2)
    result = bidr_geo.stats(folder, selection=NEARBY, bin=90)
    assert [(r.product_id[2:5], r.product_id[-11:], r.look_direction) for r in result.rows] == [
        ("FQE", "T902S01_V03", "LEFT"),
        ("SQD", "T902S02_V03", "RIGHT"),
        ("SQD", "T901S01_V03", "RIGHT"),
    ]
    assert (result.rows[0].flyby, result.rows[0].start_utc) == ("T902", "2005-02-16T07:00:00.000Z")
    assert repr(result) == "<StatsResult: 3 rows, 0 errors>"


def test_versions_are_never_mixed(folder):
    segment(folder, GRID, "SE", version=2)
    segment(folder, GRID, "F", version=3)
    with pytest.warns(BidrGeoWarning, match="the newer BIF.*V03 has no E plane"):
        rows = bidr_geo.stats(folder, selection=NEARBY).rows
    assert {row.product_id[-3:] for row in rows} == {"V02"}


@pytest.mark.parametrize(("image_ppd", "angle_ppd"), [(8, 32), (32, 8)])
def test_incidence_comes_from_a_plane_of_another_resolution(folder, image_ppd, angle_ppd):
    for kind, ppd in (("S", image_ppd), ("E", angle_ppd)):
        grid = making.grid(ppd=ppd, rows=20 * ppd, cols=4 * ppd)
        incidence = (
            15.0 + np.arange(grid.rows)[:, None] // ppd + 20 * (np.arange(4 * ppd) // ppd) / 2
        )
        segment(folder, grid, kind, incidence=incidence, packing="zipped")
    rows = bidr_geo.stats(folder, selection=NEARBY).rows
    assert total(rows, "pixels") == 80 * image_ppd**2
    assert [row.sigma0_uncorrected for row in rows] == pytest.approx(law(np.arange(15, 65)))


def test_pixels_without_an_incidence_are_counted_in_a_warning(folder):
    scenes.plane(folder, GRID, "S", 0.2)
    scenes.plane(folder, GRID, "E", np.resize([np.nan, 30, 95, 30], GRID.cols))
    with pytest.warns(BidrGeoWarning, match=f"no incidence for {160 * 24} pixels"):
        assert total(bidr_geo.stats(folder, selection=NEARBY).rows, "pixels") == 160 * 24


def test_a_missing_incidence_plane_names_the_fetch_command(tmp_path):
    folder = tmp_path / "my data"
    images = folder / "CORADR_0048" / "DATA" / "BIDR"
    segment(images, GRID, "SE", take=901)
    segment(images, making.grid(ppd=256, rows=64, cols=64), "F", take=8, segment=2)
    # Its rectangle is in the region, but its data are not.
    segment(images, GRID, "F", take=903, sigma0=np.nan)
    done = run("stats", folder, "--bounds", *NEARBY.bounds, "-o", tmp_path / "c.csv")
    (command,) = re.findall(r"Run (bidr-geo fetch .*) and have", done.stderr)
    expected = "bidr-geo fetch --flyby T8 --segment 2 --kind E --ppd 256 -o"
    assert shlex.split(command) == [*expected.split(), str(folder)]
    assert done.exit_code == 1
    assert {row["flyby"] for row in rows_in(tmp_path / "c.csv")} == {"T901"}


def test_a_packed_download_is_measured_and_fetching_goes_beside_it(folder, tmp_path):
    segment(folder, GRID, "SE")
    segment(folder, GRID, "S", take=902)
    packed = shutil.make_archive(tmp_path / "download", "gztar", folder)
    result = bidr_geo.stats(packed, selection=NEARBY)
    assert {row.flyby for row in result.rows} == {"T901"}
    assert f"--kind E -o {shlex.quote(str(tmp_path))} and" in result.errors[0]


def test_other_bodies_need_the_uncorrected_plane_and_have_their_own_areas(folder):
    grid = replace(GRID, body=BODIES["ENCELADUS"], radius_m=252_100.0)
    planes = segment(folder, grid, "SFE")
    area = total(bidr_geo.stats(folder, selection=NEARBY).rows, "area_km2")
    assert area == pytest.approx(box_area_km2(0, -3, 20, 3) * (252.1 / 2575) ** 2, rel=1e-5)
    (error,) = bidr_geo.stats(planes["F"], selection=NEARBY).errors
    assert "Use the segment's S plane" in error
    segment(folder, GRID, take=902)
    with pytest.warns(BidrGeoWarning, match="Only Titan's.*Enceladus"):
        assert {row.flyby for row in bidr_geo.stats(folder, selection=NEARBY).rows} == {"T902"}


def test_damage_beyond_the_region_in_a_zip_and_blank_lines_are_reported(folder):
    grid = making.grid(rows=640)
    noise = making.speckle(grid)
    packed = segment(folder, grid, sigma0=noise, packing="zipped")["S"].with_suffix(".ZIP")
    making.rewrite(packed, lambda b: b[:-3000] + bytes([b[-3000] ^ 1]) + b[-2999:])
    near = Selection(bounds=(-69, 21, -67, 23))
    (error,) = bidr_geo.stats(folder, selection=near).errors
    assert packed.name in error
    noise[300:] = 0
    plain = segment(folder, grid, sigma0=noise, take=902)["S"]
    with pytest.warns(BidrGeoWarning, match="unfinished download"):
        bidr_geo.stats(plain, selection=near)


def test_the_users_attributes_and_text_reach_the_csv_and_the_plot(folder, tmp_path):
    segment(folder, GRID)
    names = ["=1+1", '_dunes, "$a$"', "Ligeia é", "Ligeia é", "far away"]
    shapes = [box(-72 + 2 * n, 21, -70 + 2 * n, 23) for n in range(4)] + [box(0, 0, 1, 1)]
    features = [
        (shape, {"Name": name, "area_km2": -1.5, "unit": 7})
        for shape, name in zip(shapes, names, strict=True)
    ]
    regions, table = polygons(tmp_path / "r.gpkg", features), tmp_path / "c.csv"
    figure = tmp_path / "c.svg"
    done = run("stats", folder, "--regions", regions, "-o", table, "--plot", figure, "--json")
    assert done.exit_code == 0
    assert "have no row" in done.stderr
    assert "far away" in done.stderr
    unique = [*names[:2], "Ligeia é (3)", "Ligeia é (4)"]
    assert list(dict.fromkeys(row["region"] for row in json.loads(done.stdout)["rows"])) == unique
    rows = rows_in(table)
    assert list(dict.fromkeys(row["region"] for row in rows)) == ["'=1+1", *unique[1:]]
    assert list(rows[0])[-3:] == ["Name", "region_area_km2", "unit"]
    assert (rows[0]["region_area_km2"], rows[0]["unit"]) == ("-1.5", "7")
    assert not any("err" in name for name in rows[0])
    assert {*unique, "T901", "SIMULATED DATA"} <= set(
        ElementTree.parse(figure).getroot().itertext()
    )


def test_bounds_cut_the_regions(folder, tmp_path):
    segment(folder, making.upright(0, 0, 80, 80))
    regions = polygons(tmp_path / "r.gpkg", [(box(1, 1, 9, 9), {"depth": 1})])
    rows = bidr_geo.stats(folder, regions=regions, selection=Selection(bounds=(0, 0, 4, 5))).rows
    assert total(rows, "area_km2") == pytest.approx(box_area_km2(1, 1, 4, 5))
    assert {row.region for row in rows} == {"1"}


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"selection": None}, OptionError, "no ground"),
        ({"bin": 0}, OptionError, "positive"),
        ({"bin": 1e-9}, OptionError, "at least"),
        ({"output": "c.gpkg"}, OptionError, r"\.csv"),
        ({"plot": "c.jpg"}, OptionError, r"\.png"),
        ({"output": "kept.csv"}, OutputError, "already exists"),
        ({"selection": replace(NEARBY, kinds=["E"])}, OptionError, "S, F or B"),
        ({"selection": replace(NEARBY, flybys=["T1"])}, BidrGeoError, "No image of kind"),
        ({"selection": Selection(bounds=(-60, 18, -59, 19))}, BidrGeoError, "No image"),
    ],
)
def test_bad_requests_write_nothing(folder, monkeypatch, out, arguments, error, message):
    segment(folder, GRID)
    out.mkdir()
    monkeypatch.chdir(out)
    (out / "kept.csv").write_text("mine")
    with pytest.raises(error, match=message):
        bidr_geo.stats(folder, **({"output": "c.csv", "selection": NEARBY} | arguments))
    assert [(path.name, path.read_text()) for path in out.iterdir()] == [("kept.csv", "mine")]
