"""`align="tiepoints"`: the shipped rotations, and that every command applies them alike."""

import csv
import json
import subprocess
import sys

import numpy as np
import pytest
import shapely

import bidr_geo
from bidr_geo import BidrGeoWarning, RasterOptions, Selection
from bidr_geo.alignment.tiepoints import TABLE
from bidr_geo.figures import page
from bidr_geo.synthetic import tables
from bidr_geo.synthetic.images import image_id, stored, write_image
from bidr_geo.synthetic.packing import Identity
from tests.support import making
from tests.support.reading import Layer, converted, outputs, raster, run
from tests.support.spec import SpecLabel, degrees, pixel_centres, xyz

RADIUS_KM = 2575
TIEPOINTS = RasterOptions(align="tiepoints")
T25 = "D120_T025S01_V03"


@pytest.fixture(autouse=True)
def quick_figures(monkeypatch):
    monkeypatch.setattr(page, "DPI", 40)


def swath(folder, name=T25, lon=-40, lat=5, kind="F", values=None):
    """An image of a real segment's name, whose pixels hold their own number."""
    on = making.grid(lon, lat, ppd=64, rows=96, cols=64)
    span = making.FLYBY.utc(-450), making.FLYBY.utc(450)
    identity = Identity(f"{image_id(kind, on, 0, '')[:12]}{name}", "BIDR", *span)
    values = making.numbered(on) if values is None else np.full((96, 64), values)
    return write_image(folder, identity, on, stored(kind, values), packing="attached")


def moved(points, flyby="T25", sign=1):
    """Unit vectors after the shipped rotation, to first order, which is good to 5 m."""
    rows = csv.DictReader(line for line in TABLE.read_text().splitlines() if line[0] != "#")
    row = next(row for row in rows if (row["flyby"], row["segment"]) == (flyby, "1"))
    turned = points + sign * np.cross([float(row[axis]) / RADIUS_KM for axis in "xyz"], points)
    return turned / np.linalg.norm(turned, axis=-1, keepdims=True)


def km_apart(first, second):
    return RADIUS_KM * np.linalg.norm(first - second, axis=-1)


def test_the_script_makes_the_table_and_pairs_left_out_come_near(root, real, archive, tmp_path):
    script, made = root / "scripts" / "write_tiepoint_rotations.py", tmp_path / "made.csv"
    tables = real / "tiepoints.csv", archive / "swath_coverage_by_time_position.csv"
    said = subprocess.check_output([sys.executable, script, *tables, made], text=True)
    assert made.read_text() == TABLE.read_text()
    assert "as archived: median 2.30 km" in said and "each pair left out: median 0.94 km" in said


def test_the_real_tie_points_of_two_flybys_come_together(real, folder):
    """Each of T25's and T28's points is looked up in one image, and back from the other."""
    with open(real / "tiepoints.csv") as stream:
        rows = [row for row in csv.reader(stream) if "t25s01t28s01" in row[0]][::8]
    apart = []
    for at, row in enumerate(rows):
        places = []
        for name, (lat, west) in ((T25, row[6:8]), ("D126_T028S01_V03", row[12:14])):
            path = swath(folder / str(at), name, -float(west), float(lat))
            middle = bidr_geo.locate(path, line=48.5, sample=32.5, align="tiepoints").locations[0]
            places.append(xyz(middle.lon_east, middle.lat))
        apart.append(km_apart(*places))
    assert len(rows) > 10 and np.median(apart) < 0.9


def test_the_network_as_a_whole_stays_where_the_archive_has_it():
    rows = csv.DictReader(line for line in TABLE.read_text().splitlines() if line[0] != "#")
    by_flyby = {row["flyby"]: [float(row[axis]) for axis in "xyz"] for row in rows}
    assert np.abs(np.mean([*by_flyby.values()], axis=0)).max() < 0.1


@pytest.mark.parametrize(("lon", "lat"), [(-40, 5), (180, -30), (20, 89.9), (0, -89.8)])
def test_each_pixel_is_the_archives_own_from_the_rotated_place(folder, out, lon, lat):
    path = swath(folder, lon=lon, lat=lat)
    image = converted(path, out, align="tiepoints")
    valid = ~np.isnan(image.values)
    places = moved(xyz(*pixel_centres(image))[valid], sign=-1)
    line, sample = SpecLabel(path).pixel(*degrees(places))
    rows, cols = np.divmod(image.values[valid] - 1, 64)
    assert valid.sum() > 5000
    assert max(np.abs(line - 1 - rows).max(), np.abs(sample - 1 - cols).max()) < 0.53
    assert km_apart(places, xyz(*pixel_centres(image))[valid]).min() > 2


def test_the_native_grid_keeps_every_pixel_and_turns_its_crs(folder, out):
    path = swath(folder)
    image = converted(path, out, align="tiepoints", dst_crs="native")
    np.testing.assert_array_equal(image.values.ravel(), np.arange(1, 96 * 64 + 1))
    expected = moved(xyz(*SpecLabel(path).centres()))
    assert km_apart(xyz(*pixel_centres(image)), expected).max() < 0.01


def test_every_command_finds_the_same_pixel_at_a_place(folder, out):
    path, how = swath(folder, kind="S"), {"align": "tiepoints"}
    swath(folder, kind="E", values=30)
    lon, lat = degrees(moved(xyz(*SpecLabel(path).lonlat(41, 21))))
    lon, lat, number = float(lon), float(lat), 40 * 64 + 21
    bounds = lon - 0.001, lat - 0.001, lon + 0.001, lat + 0.001
    fine, there = {"res": "2048ppd"} | how, Selection(bounds=bounds, kinds="S")
    assert bidr_geo.locate(path, lon_east=lon, lat=lat, **how).locations[0].value == number
    assert bidr_geo.locate(path, lon_east=lon, lat=lat).locations[0].value != number
    back = bidr_geo.locate(path, line=41, sample=21, **how).locations[0]
    assert (back.lon_east, back.lat) == pytest.approx((lon, lat), abs=2e-4)
    (row,) = bidr_geo.stats(path, out / "s.csv", regions=shapely.box(*bounds), **how).rows
    assert (row.pixels, row.sigma0_uncorrected) == (1, number)
    (written,) = csv.DictReader((out / "s.csv").read_text().splitlines())
    assert written["align"] == "tiepoints" and float(written["shift_east_km"]) < -3
    mosaic = bidr_geo.mosaic(folder, out / "m.tif", raster=RasterOptions(**fine), selection=there)
    for values in (
        raster(mosaic.output).values,
        bidr_geo.load(path, bounds=bounds, **fine).sigma0_uncorrected.values,
        bidr_geo.open(path).to_xarray(bounds=bounds, **fine).values,
    ):
        assert (values == number).all()


def test_a_backplane_that_is_only_found_beside_the_image_moves_with_it(folder, out):
    path = swath(folder, kind="S", values=1.0)
    swath(folder, kind="E", values=np.linspace(15, 45, 96)[:, None])
    how = {"incidence_correction": "apply", "dst_crs": "native"}
    plain = converted(path, out / "plain", **how)
    np.testing.assert_array_equal(
        converted(path, out, align="tiepoints", **how).values, plain.values
    )


def test_a_pixel_keeps_its_own_burst(folder, out):
    path = swath(folder, "D901_T025S01_V03", -66, 20.8)
    making.bursts(folder, making.records(6000))
    how = {"derive": "burst_id", "dst_crs": "native"}
    plain, aligned = (
        raster(outputs(path, out / str(align), raster=RasterOptions(align=align, **how))[1]).values
        for align in (None, "tiepoints")
    )
    assert len(np.unique(plain)) > 10 and (plain == aligned).mean() > 0.999
    for line in range(5, 96, 9):
        here = bidr_geo.locate([path, folder], line=line, sample=30, align="tiepoints")
        assert here.locations[0].burst["burst_id"] == plain[line - 1, 29]


def sartopo(folder, name="SARTOPO_T025S01_B24_V01_121130"):
    columns = {"lon_west": np.linspace(179, 181, 40), "lat": np.full(40, 5.0), "height_m": -300}
    columns["time_from_closest_approach_s"] = np.arange(40) / 2
    return tables.write_spreadsheet(
        folder, tables.identity_of(name, "STDR", making.records()), columns
    )


def test_sartopo_moves_with_its_segment_and_bursts_stay(folder, out):
    sartopo(folder), making.bursts(folder)
    plain = outputs(folder, out / "plain")
    bursts, heights = sorted(outputs(folder, out, raster=TIEPOINTS), key=lambda p: p.stem[1] == "A")
    before = Layer(next(p for p in plain if p.name == heights.name), "sartopo_points")
    after = Layer(heights, "sartopo_points")
    expected = moved(xyz(before["lon_east"], before["lat"]))
    for lon in (after["lon_east"], np.negative(after["lon_west"]), shapely.get_x(after.shapes)):
        assert km_apart(xyz(lon, after["lat"]), expected).max() < 0.01
    assert bidr_geo.convert(folder, out).jobs[1].status == "up_to_date" and "SBDR" in bursts.name


@pytest.mark.parametrize(
    ("name", "reason"),
    [
        ("D120_T025S01_V02", "T25 segment 1 has tie points only in version 3, so it stays"),
        ("D120_T025S02_V03", "T25 segment 2 has no tie points, so it stays"),
    ],
)
def test_a_segment_or_version_without_tie_points_stays_and_so_does_its_sartopo(
    folder, out, name, reason
):
    swath(folder, name), sartopo(folder, f"SARTOPO_{name[5:12]}_B24_V01_121130")
    plain = outputs(folder, out / "plain")
    for _ in range(2):
        with pytest.warns(BidrGeoWarning, match=reason):
            heights, image = outputs(folder, out, raster=TIEPOINTS)
    assert raster(image).transform == raster(plain[1]).transform
    np.testing.assert_array_equal(raster(image).values, raster(plain[1]).values)
    assert set(Layer(heights, "sartopo_points")["lat"]) == {5}


@pytest.mark.parametrize("version", ["V02", "V03"])
def test_the_late_flybys_move_in_both_their_versions(folder, version):
    path = swath(folder, f"D250_T092S01_{version}")
    assert bidr_geo.locate(path, lat=5, lon_east=-40, align="tiepoints").alignments[0].shift_km > 5


def test_the_shift_is_given_at_the_place_printed_and_stored(folder, out):
    path, ground = swath(folder), ["--bounds", -40.2, 4.8, -39.8, 5.2]
    command = ["convert", path, "-o", out, *ground, "--align", "tiepoints"]
    assert "T25    1        moved      4." in run(*command).stdout
    report = json.loads(run(*command, "--json").stdout)
    (shift,) = report["alignments"]
    lon, lat = degrees(moved(xyz(-40, 5)))
    assert shift["north_km"] == pytest.approx(np.radians(lat - 5) * RADIUS_KM, abs=0.01)
    assert shift["east_km"] == pytest.approx(np.radians(lon + 40) * 2565.2, abs=0.01)
    assert report["jobs"][0]["status"] == "up_to_date"
    tags = raster(report["jobs"][0]["outputs"][0]).tags
    assert json.loads(tags["BIDR_GEO_ALIGNMENTS"]) == [shift]
    assert "was made with other options (align)" in run(*command[:-2]).stderr


def test_a_figure_says_what_was_aligned(folder, out):
    def caption(inputs, **how):
        return bidr_geo.plot(inputs, out / "f.svg", overwrite=True, **how).output.read_text("utf-8")

    path = swath(folder)
    assert "aligned" not in caption(path)
    assert "projection; aligned by tie points" in caption(path, raster=TIEPOINTS)
    (aligned,), (plain,) = outputs(path, out / "a", raster=TIEPOINTS), outputs(path, folder)
    assert "projection; aligned by tie points" in caption(aligned)
    # The output that lies beside its product gives way to it; one that is named cannot.
    assert "projection; aligned by tie points" in caption(folder, raster=TIEPOINTS)
    with pytest.warns(BidrGeoWarning, match="stay as they are stored: BIF"):
        assert "partly aligned" in caption([plain, aligned], raster=TIEPOINTS)
    with pytest.warns(BidrGeoWarning, match="stay as they are stored: BIF"):
        bidr_geo.locate(plain, lat=5, lon_east=-40, align="tiepoints")
    assert "Aligned by tie points" in caption(sartopo(out / "h"), raster=TIEPOINTS)


@pytest.mark.parametrize(
    ("flags", "is_given"),
    [
        (["--method", "mean"], True),
        (["--method", "mean", "--res", "8ppd"], False),
        (["--method", "mean", "--align", "tiepoints"], False),
        (["--method", "mean", "--flyby", "T25"], False),
        ([], False),
    ],
)
def test_a_fine_mean_of_two_flybys_gets_a_hint(folder, out, flags, is_given):
    swath(folder), swath(folder, "D126_T028S01_V03", lon=-40.3)
    said = run("mosaic", folder, "-o", out / "m.tif", *flags).stdout
    assert ("--align tiepoints or images lines them up" in said) == is_given


def test_an_unknown_method_is_refused(folder):
    with pytest.raises(bidr_geo.OptionError, match="tiepoints, images"):
        bidr_geo.locate(swath(folder), lat=5, lon_east=-40, align="stars")
