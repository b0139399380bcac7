import json
from contextlib import nullcontext

import numpy as np
import pytest
import shapely

import bidr_geo
from bidr_geo import OptionError, RasterOptions, Selection
from tests.support import making, spec
from tests.support.making import grid
from tests.support.reading import cog_validate, converted, raster, run, snapshot

# In the overlap of three swaths that hold 0.1, 0.2 and 0.9: the value, then the companion's.
EXPECTED = {
    "first": (0.1, 1),
    "last": (0.9, 3),
    "mean": (0.4, 3),
    "sharpest": (0.2, 1),
    "finest": (0.2, 2),
    "most-looks": (0.9, 3),
}


def crossing_swaths(folder, lon, lat):
    paths = []
    for at, (value, ppd, looks) in enumerate([(0.1, 8, 4), (0.2, 16, 2), (0.9, 8, 9)]):
        on = grid(lon, lat, 20 + 60 * at, ppd=ppd, rows=20 * ppd, cols=4 * ppd)
        paths.append(making.image(folder, value, on, take=901 + at))
        making.image(folder, looks, on, take=901 + at, kind="L")
    return paths


def covers(path, lon, lat, margin):
    label = spec.SpecLabel(path)
    line, sample = label.pixel(lon, lat)
    sides = line - 0.5, label.shape[0] + 0.5 - line, sample - 0.5, label.shape[1] + 0.5 - sample
    return np.min(sides, axis=0) > margin


@pytest.mark.parametrize("method", EXPECTED)
@pytest.mark.parametrize("centre", [(-68, 22), (180, -10), (0, 90), (77, -89)], ids=str)
def test_exact_values_in_overlaps_across_180_and_over_a_pole(folder, out, centre, method):
    paths = crossing_swaths(folder, *centre)
    with pytest.warns(match="buries") if method == "most-looks" else nullcontext():
        result = bidr_geo.mosaic(paths, out / "m.tif", method=method)
    numbers = (2, 1, 3) if method == "sharpest" else (1, 2, 3)
    image, companion = raster(result.output), raster(result.companion)
    places = spec.pixel_centres(image)
    inside = np.array([covers(path, *places, 0.02) for path in paths])
    near = np.array([covers(path, *places, -0.02) for path in paths])
    overlap = inside.all(axis=0)
    assert overlap.sum() > 2000
    assert np.unique(image.values[overlap]) == pytest.approx(EXPECTED[method][0])
    assert set(companion.values[overlap]) == {EXPECTED[method][1]}
    for at, value in enumerate((0.1, 0.2, 0.9)):
        alone = inside[at] & (near.sum(axis=0) == 1)
        assert np.unique(image.values[alone]) == pytest.approx(value)
        assert set(companion.values[alone]) == {1 if method == "mean" else numbers[at]}
    assert np.isnan(image.values[~near.any(axis=0)]).all()
    assert all(cog_validate(each.path, quiet=True)[0] for each in (image, companion))
    assert method == "mean" or companion.tags[f"SOURCE_{numbers[1]}"] == paths[1].stem


def test_a_mean_of_bytes_is_in_linear_power(folder, out):
    paths = [making.image(folder, v, kind="B", take=t) for v, t in ((1, 901), (0.01, 902))]
    image = raster(bidr_geo.mosaic(paths, out / "m.tif", method="mean").output)
    assert np.nanmedian(image.values) == pytest.approx(10 * np.log10(0.505), abs=1e-4)


def test_one_swath_is_resampled_as_convert_would(folder, out):
    path = making.image(folder)
    result = bidr_geo.mosaic(path, out / "m.tif", raster=RasterOptions(res="2ppd"))
    alone = converted(path, out, res="2ppd")
    assert np.array_equal(raster(result.output).values, alone.values, equal_nan=True)


def test_a_global_grid_has_both_sides_of_180_and_the_pole(folder, out):
    paths = [making.image(folder, 1, grid(180, 0)), making.image(folder, 2, grid(0, 90), take=902)]
    result = run("mosaic", *paths, "-o", out / "m.tif", "--bounds", -180, -90, 180, 90, "--json")
    values = raster(out / "m.tif").values
    assert (json.loads(result.stdout)["crs"], values.shape) == ("IAU_2015:60610", (1440, 2880))
    assert (values[720, 0], values[720, -1]) == (1, 1)
    assert (values[0] == 2).all()


def test_bounds_may_cross_180(folder, out):
    paths = crossing_swaths(folder, 180, 0)
    result = bidr_geo.mosaic(paths, out / "m.tif", selection=Selection(bounds=(179, -1, -179, 1)))
    assert raster(result.output).values == pytest.approx(np.full((32, 32), 0.1))


@pytest.mark.parametrize("command", ["mosaic", "convert"])
@pytest.mark.parametrize(
    ("centre", "crs", "shape"),
    [
        (
            (-68, 22),
            "IAU_2015:60600",
            shapely.Point(-68, 22).buffer(2) - shapely.Point(-68, 22).buffer(1),
        ),
        ((180, 0), "IAU_2015:60615", shapely.Point(0, 0).buffer(90_000)),
        ((0, 90), "IAU_2015:60630", shapely.box(-50_000, -80_000, 70_000, 40_000)),
    ],
)
def test_clip_keeps_just_the_pixels_inside(folder, out, command, centre, crs, shape):
    path = making.image(folder, 1, grid(*centre, ppd=16, rows=200, cols=120))
    clip = making.vector_file(folder / "area.gpkg", [shape], crs)
    tif = out / f"{path.stem}.tif"
    assert (
        run(command, path, "-o", tif if command == "mosaic" else out, "--clip", clip).exit_code == 0
    )
    image = raster(tif)
    x, y = spec.to_lonlat(spec.CRS(crs)).transform(*spec.pixel_centres(image), direction="INVERSE")
    assert np.mean(np.isfinite(image.values) != shapely.contains_xy(shape, x, y)) < 0.002
    pixel = 1 / 16 if crs.endswith("00") else image.transform.a
    assert np.isfinite(image.values).sum() * pixel**2 == pytest.approx(shape.area, rel=0.02)


def test_our_own_outputs_serve_as_clip_and_grid_and_get_no_sidecar(folder, out, tmp_path):
    path = making.image(folder)
    assert run("convert", path, "-o", out).exit_code == 0
    before = snapshot(out)
    flags = "--clip", out / "coverage.gpkg", "--like", out / f"{path.stem}.tif"
    assert run("convert", path, "-o", tmp_path / "again", *flags).exit_code == 0
    assert snapshot(out) == before


def test_a_clip_on_earth_is_refused(folder, out):
    clip = making.vector_file(folder / "area.gpkg", [shapely.box(-70, 20, -66, 24)], "EPSG:4326")
    result = run("convert", making.image(folder), "-o", out, "--clip", clip)
    assert result.exit_code == 1
    assert "area.gpkg" in result.stderr and "IAU_2015:60600" in result.stderr


def test_mixed_kinds_are_refused(folder, out):
    paths = [making.image(folder), making.image(folder, take=902, kind="E")]
    with pytest.raises(OptionError, match="cannot mix kinds"):
        bidr_geo.mosaic(paths, out / "m.tif")


def test_a_bad_input_is_reported_and_the_rest_are_used(folder, out):
    paths = crossing_swaths(folder, 0, 0)
    making.rewrite(paths[1], lambda content: content[:-100])
    result = run("mosaic", *paths, "-o", out / "m.tif", "--json")
    assert (result.exit_code, "100 bytes are missing" in result.stderr) == (1, True)
    assert json.loads(result.stdout)["sources"] == [paths[0].stem, paths[2].stem]


def test_an_existing_mosaic_is_kept_without_overwrite(folder, out):
    path = making.image(folder)
    bidr_geo.mosaic(path, out / "m.tif")
    before = snapshot(out)
    result = run("mosaic", path, "-o", out / "m.tif", "--units", "db")
    assert (result.exit_code, "--overwrite" in result.stderr) == (1, True)
    assert snapshot(out) == before


def test_a_resumed_mosaic_is_made_again_only_when_an_input_changes(folder, out):
    path = making.image(folder, 1)
    first = bidr_geo.mosaic(path, out / "m.tif", resume=True)
    written = first.output.stat().st_mtime_ns
    assert bidr_geo.mosaic(path, out / "m.tif", resume=True) == first
    assert first.output.stat().st_mtime_ns == written
    with pytest.raises(bidr_geo.OutputError, match="other options"):
        bidr_geo.mosaic(path, out / "m.tif", method="last", resume=True)
    bidr_geo.mosaic(making.image(folder, 2), out / "m.tif", resume=True)
    assert np.nanmax(raster(first.output).values) == 2


def test_resuming_keeps_a_users_file_that_has_the_companions_name(folder, out):
    out.mkdir()
    (out / "m_source.tif").write_text("my notes on the sources")
    with pytest.raises(bidr_geo.OutputError, match="already exists"):
        bidr_geo.mosaic(making.image(folder), out / "m.tif", resume=True)


def test_another_method_leaves_no_companion_of_the_earlier_one(folder, out):
    for method in ("first", "mean"):
        bidr_geo.mosaic(making.image(folder), out / "m.tif", method=method, overwrite=True)
    assert sorted(path.name for path in out.iterdir()) == ["m.tif", "m_count.tif"]


def test_bytes_of_two_resolutions_keep_their_values(folder, out):
    paths = [
        making.image(folder, power, grid(lon, 0, 0, ppd=ppd), kind="B", take=900 + ppd)
        for power, lon, ppd in ((0.1, 0, 8), (1, 2, 16))
    ]
    for res in ("16ppd", "8ppd"):
        image = raster(
            bidr_geo.mosaic(paths, out / f"{res}.tif", raster=RasterOptions(res=res)).output
        )
        assert image.stored.dtype == np.uint8
        assert np.unique(image.values[image.stored > 0]) == pytest.approx([-10, 0], abs=1e-4)
