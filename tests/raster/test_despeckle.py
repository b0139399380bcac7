"""The Lee filter, on scenes whose true power is known."""

import numpy as np
import pytest

import bidr_geo
from bidr_geo import RasterOptions, Selection
from tests.support import making
from tests.support.reading import raster

ON = making.grid(ppd=64, rows=400, cols=300)
LAND, LAKE, NOISE = 0.16, 0.001, 0.004
SHORE = 150


def speckle(looks, shape=(ON.rows, ON.cols), *, correlated=False, seed=0):
    """The mean power of that many complex Gaussian fields, blurred over 2 x 2 if `correlated`."""
    random = np.random.default_rng(seed)
    if not correlated:
        return random.gamma(looks, 1 / np.asarray(looks), shape)
    fields = random.normal(size=(2 * looks, shape[0] + 1, shape[1] + 1))
    blurred = (
        fields[:, 1:, 1:] + fields[:, :-1, 1:] + fields[:, 1:, :-1] + fields[:, :-1, :-1]
    ) / 2
    return (blurred**2).mean(axis=0)


def observed(truth, looks=4, **how):
    """As the archive has it: speckle on signal and noise together, and the noise then taken off."""
    return (truth + NOISE) * speckle(looks, **how) - NOISE


def coast():
    return np.where(np.arange(ON.cols) < SHORE, LAND, LAKE) * np.ones((ON.rows, 1))


def filtered(folder, out, values, looks=4, *, kind="F", selection=None, jobs=1, **options):
    source = making.image(folder, values, ON, kind=kind)
    if looks is not None:
        making.image(folder, np.where(np.isnan(values), np.nan, looks), ON, kind="L")
    options = RasterOptions(despeckle="lee", **{"dst_crs": "native"} | options)
    result = bidr_geo.convert(source, out, raster=options, selection=selection, jobs=jobs)
    assert result.errors == []
    return raster(result.jobs[0].outputs[0])


def assert_smooth_and_true(before, after):
    for ground in (np.s_[:, : SHORE - 4], np.s_[:, SHORE + 4 :]):
        assert after[ground].mean() == pytest.approx(before[ground].mean(), rel=0.02)
        assert before[ground].var() / after[ground].var() > 5
    profile = after.mean(axis=0)
    for level in ((LAND + LAKE) / 2, np.sqrt(LAND * LAKE)):
        assert abs((profile > level).sum() - SHORE) <= 1


@pytest.mark.parametrize("correlated", [False, True])
def test_speckle_goes_and_the_mean_and_the_shore_stay(folder, out, correlated):
    before = observed(coast(), correlated=correlated)
    assert (before[:, SHORE:] < 0).mean() > 0.3
    after = filtered(folder, out, before)
    assert_smooth_and_true(before, after.values)
    assert (after.values < 0).any()
    assert '"despeckle": "lee"' in after.tags["BIDR_GEO_OPTIONS"]


@pytest.mark.parametrize("correlated", [False, True])
def test_without_an_l_plane_the_looks_are_estimated_and_said(folder, out, correlated):
    before = observed(coast(), correlated=correlated)
    with pytest.warns(bidr_geo.BidrGeoWarning, match=r"no L plane .* used 4\.\d looks"):
        after = filtered(folder, out, before, looks=None)
    assert_smooth_and_true(before, after.values)


def test_looks_count_pixel_by_pixel(folder, out):
    """The same texture is speckle where there are 4 looks, and ground where there are 250."""
    before = LAND * speckle(4)
    after = filtered(folder, out, before, np.where(np.arange(ON.cols) < SHORE, 4, 250)).values
    assert after[:, :SHORE].std() < 0.25 * before.std()
    assert after[:, SHORE:].std() > 0.6 * before.std()


def test_dunes_four_pixels_apart_keep_much_of_their_contrast(folder, out):
    crests = np.where(np.arange(ON.cols) % 4 < 2, 0.16, 0.03)
    profile = filtered(folder, out, observed(crests, correlated=True)).values.mean(axis=0)
    contrast = profile[crests > 0.1].mean() - profile[crests < 0.1].mean()
    assert contrast > 0.7 * (0.16 - 0.03)


def test_missing_pixels_weigh_nothing_and_stay_missing(folder, out):
    before = np.full((ON.rows, ON.cols), 0.25)
    before[:, :40] = before[100:103, 100:200] = before[::17, ::13] = np.nan
    before[200, 10] = 0.25
    assert np.array_equal(filtered(folder, out, before).values, before, equal_nan=True)


@pytest.mark.parametrize("size", [3, 7, 13])
def test_one_pixel_by_the_manuals_formula(folder, out, size):
    before = (LAND * speckle(16)).astype(np.float32)
    before[40:60, 50:70] = (LAND * speckle(2))[40:60, 50:70]
    around = before[50 - size // 2 :, 60 - size // 2 :][:size, :size].astype(float)
    variation, speckle_alone, edge = around.var() / around.mean() ** 2, 1 / 16, 1 + 2 / 16
    weight = speckle_alone / variation * (edge - variation) / (edge - speckle_alone)
    assert 0.02 < weight < 0.98
    after = filtered(folder, out, before, 16, despeckle_size=size).values
    expected = weight * around.mean() + (1 - weight) * before[50, 60]
    assert after[50, 60] == pytest.approx(expected, rel=1e-4)


def test_tiles_threads_and_bounds_change_nothing(folder, tmp_path):
    before = observed(coast())
    whole = filtered(folder, tmp_path / "a", before).values
    part = filtered(
        folder,
        tmp_path / "b",
        before,
        co={"BLOCKSIZE": 64},
        jobs=2,
        selection=Selection(bounds=(-69, 21, -67, 23)),
    ).values
    kept = ~np.isnan(part)
    assert 0.05 < kept.mean() < 0.5
    assert np.array_equal(part[kept], whole[kept])


def test_bytes_are_filtered_in_linear_power(folder, out):
    before = LAND * speckle(4)
    after = filtered(folder, out, before, kind="B")
    assert after.units == ("dB",)
    assert (10 ** (after.values / 10)).mean() == pytest.approx(LAND, rel=0.01)
    assert after.values.std() < 0.6


def test_backplanes_are_left_alone(pristine_volume, tmp_path):
    made = {}
    for name in (None, "lee"):
        result = bidr_geo.convert(
            pristine_volume,
            tmp_path / str(name),
            raster=RasterOptions(despeckle=name),
            selection=Selection(kinds=list("FDXEML")),
            jobs=1,
        )
        made[name] = {job.product_id[2]: raster(job.outputs[0]) for job in result.jobs}
    for kind, plain in made[None].items():
        is_same = np.array_equal(plain.values, made["lee"][kind].values, equal_nan=True)
        says_so = "despeckle" in made["lee"][kind].tags["BIDR_GEO_OPTIONS"]
        assert (is_same, says_so) == (kind != "F", kind == "F")


def test_a_mosaic_is_filtered_as_convert_filters(folder, out):
    single = filtered(folder, out, observed(coast()), dst_crs="auto")
    options = RasterOptions(despeckle="lee", like=single.path)
    result = bidr_geo.mosaic(folder, out / "mosaic.tif", raster=options)
    assert np.array_equal(raster(result.output).values, single.values, equal_nan=True)


@pytest.mark.parametrize("coarser", [2, 4])
def test_an_l_plane_of_another_resolution_gives_the_looks_of_the_same_ground(
    tmp_path, out, coarser
):
    values, on = (
        observed(coast()),
        making.grid(ppd=64 // coarser, rows=400 // coarser, cols=300 // coarser),
    )
    looks = np.random.default_rng(1).choice([2, 250], (on.rows, on.cols))
    making.image(tmp_path / "coarse", looks, on, kind="L")
    found = filtered(tmp_path / "coarse", out, values, None)
    repeated = looks.repeat(coarser, 0).repeat(coarser, 1)
    expected = filtered(tmp_path / "fine", out / "fine", values, repeated)
    np.testing.assert_array_equal(found.values, expected.values)


def equivalent_looks(values):
    """The median over squares of 16 pixels."""
    rows, cols = (size // 16 for size in values.shape)
    squares = values[: 16 * rows, : 16 * cols].reshape(rows, 16, cols, 16)
    return np.median(np.nanmean(squares, (1, 3)) ** 2 / np.nanvar(squares, (1, 3)))


@pytest.mark.filterwarnings("ignore:.*no L plane")
@pytest.mark.parametrize("stated", [6, 16, 60])
def test_an_l_plane_that_overstates_the_looks_does_not_turn_the_filter_off(tmp_path, out, stated):
    before = LAND * speckle(4, correlated=True)
    with_plane = filtered(tmp_path / "a", out / "a", before, stated).values
    without = filtered(tmp_path / "b", out / "b", before, None).values
    assert equivalent_looks(with_plane) == pytest.approx(equivalent_looks(without), rel=0.05)


@pytest.mark.filterwarnings("ignore:.*no L plane")
@pytest.mark.parametrize(("flyby", "looks", "gain"), [("T00A", 1.7, 5.3), ("T023", 2.7, 3.1)])
def test_the_real_pixels_gain_what_the_manual_says(real, folder, flyby, looks, gain):
    decibels = bidr_geo.open(next(real.glob(f"pixels/*{flyby}*"))).read().filled(np.nan)
    before, on = 10 ** (decibels / 10), making.grid(ppd=256, rows=501, cols=501)
    path = making.image(folder, before, on)

    def after():
        image = bidr_geo.open(path).to_xarray(dst_crs="native", despeckle="lee")
        return equivalent_looks(image.values[::-1].T)

    assert equivalent_looks(before) == pytest.approx(looks, abs=0.1)
    assert (without := after()) == pytest.approx(looks * gain, rel=0.06)
    for stated in (3, 4, 5, 6, 8, 16):
        making.image(folder, stated, on, kind="L")
        assert after() > 0.65 * without
