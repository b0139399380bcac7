"""How pixels are combined, in the image and in its overviews alike."""

import numpy as np
import pytest

from bidr_geo.products.kinds import PLANES
from bidr_geo.raster.bands import Band
from bidr_geo.raster.resample.weighted_sums import WeightedSum
from tests.support import making, spec
from tests.support.making import grid, upright
from tests.support.reading import converted, raster

pytestmark = pytest.mark.usefixtures("images_only")

ON = grid(ppd=32, rows=400, cols=200)
CHEQUER = np.indices((ON.rows, ON.cols)).sum(axis=0) % 2
WAYS = ["average", "bilinear", "overviews"]


def blended(path, out, way, **options):
    """The valid values after one way of combining."""
    if way == "overviews":
        image = converted(path, out, co={"BLOCKSIZE": 64}, **options)
        levels = [raster(image.path, overview_level=level).values for level in (0, 1, 2)]
        values = np.concatenate([level.ravel() for level in levels])
    else:
        how = {"res": "8ppd"} if way == "average" else {"resampling": "bilinear"}
        values = converted(path, out, **how, **options).values
    return values[np.isfinite(values)]


def test_nearest_is_the_default_and_keeps_the_archives_values(folder, out):
    values = making.speckle(ON) - 0.1
    image = converted(making.image(folder, values, ON), out)
    assert np.isin(image.stored[np.isfinite(image.stored)], values).all()
    assert np.nanmin(image.values) < 0


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize(("kind", "units"), [("B", None), ("F", "db"), ("B", "db")])
def test_decibels_are_averaged_as_power(folder, out, way, kind, units):
    path = making.image(folder, np.where(CHEQUER, 1, 0.01), ON, kind=kind)
    decibels = blended(path, out, way, units=units)
    # The mean of 0 and -20 dB would be -10.
    assert np.mean(10 ** (decibels / 10)) == pytest.approx(0.505, rel=0.03)
    assert np.median(decibels) == pytest.approx(-3, abs=0.3)


@pytest.mark.parametrize("way", WAYS)
def test_beam_masks_are_never_blended(folder, out, way):
    path = making.image(folder, np.where(CHEQUER, 1, 16), ON, kind="M")
    assert set(blended(path, out, way)) == {1, 16}


@pytest.mark.parametrize("way", WAYS)
def test_longitudes_are_never_averaged_across_zero(folder, out, way):
    values = blended(making.image(folder, np.where(CHEQUER, 359, 1), ON, kind="N"), out, way)
    assert (np.abs(values - 180) >= 179 - 1e-3).all()
    assert values.min() > 0 and values.max() <= 360


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize(
    ("kind", "value", "read"), [("F", 0.25, 0.25), ("B", 0.1, -10), ("L", 7, 7)]
)
def test_nodata_never_leaks(folder, out, way, kind, value, read):
    holes = np.random.default_rng(0).random(CHEQUER.shape) < 0.4
    path = making.image(folder, np.where(holes, np.nan, value), ON, kind=kind)
    assert np.unique(blended(path, out, way)) == pytest.approx(read, rel=1e-5)


@pytest.mark.parametrize("ratio", [2, 4, 16])
def test_the_average_of_aligned_pixels_is_their_exact_mean(folder, out, ratio):
    on = upright(10, -2, 512, 256, ppd=64)
    values = making.speckle(on)
    image = converted(making.image(folder, values, on), out, res=f"{64 // ratio}ppd")
    means = values.reshape(512 // ratio, ratio, -1, ratio).mean(axis=(1, 3), dtype=float)
    assert image.values == pytest.approx(means.T[::-1], rel=1e-6)


@pytest.mark.parametrize("centre", [(-68, 22), (179.9, 55), (10, 89.5)])
@pytest.mark.parametrize(("ppd", "res"), [(128, "32ppd"), (128, "50ppd"), (16, "2ppd")])
def test_an_average_misses_no_source_pixel_and_misplaces_none(folder, out, centre, ppd, res):
    on = grid(*centre, 45, ppd=ppd, rows=600, cols=300)
    values = np.zeros((on.rows, on.cols))
    lines, samples = np.meshgrid(np.arange(20, 600, 37), np.arange(20, 300, 37))
    values[lines - 1, samples - 1] = 1
    path = making.image(folder, values, on)
    image = converted(path, out, res=res)
    lit = spec.xyz(*spec.pixel_centres(image))[image.values > 0]
    apart = spec.arc(
        lit[:, None], spec.xyz(*spec.SpecLabel(path).lonlat(lines, samples)).reshape(-1, 3)
    )
    reach = 0.72 * (1 / float(res[:-3]) + 1 / ppd)
    assert apart.min(axis=0).max() < reach
    assert apart.min(axis=1).max() < reach


def test_bilinear_follows_a_ramp_between_pixels(folder, out):
    lines, samples = np.indices(CHEQUER.shape) + 1
    path = making.image(folder, lines + 3 * samples, ON)
    image = converted(path, out, resampling="bilinear")
    line, sample = spec.SpecLabel(path).pixel(*spec.pixel_centres(image))
    inner = (line > 1) & (line < ON.rows) & (sample > 1) & (sample < ON.cols)
    assert np.abs(image.values - (line + 3 * sample))[inner].max() < 0.05


def test_each_overview_pixel_is_the_mean_of_the_valid_pixels_under_it(folder, out):
    on = upright(0, 0, 256, 128, ppd=32)
    values = making.speckle(on)
    values[3:40, 5:27] = np.nan
    image = converted(making.image(folder, values, on), out, co={"BLOCKSIZE": 32})
    for level, side in enumerate((2, 4, 8)):
        blocks = np.ma.masked_invalid(image.values).reshape(128 // side, side, -1, side)
        means = blocks.mean(axis=(1, 3)).filled(np.nan)
        assert raster(image.path, overview_level=level).values == pytest.approx(
            means, rel=1e-5, nan_ok=True
        )


def test_a_mean_is_stored_as_the_nearest_byte_and_never_as_nodata():
    band = Band(PLANES["B"], "uint8", 0.1, -20.1)
    decibels = np.array([-10.04, -9.96, -9.94, -45, 30, np.nan], np.float32)
    powers = np.append(10 ** (decibels / 10), np.float32(-1))
    assert band.encode(powers).tolist() == [101, 101, 102, 1, 255, 0, 1]


def test_the_prime_meridian_is_360_west_as_in_the_archive():
    either_side = WeightedSum.of(np.array([[-1, 1]], np.float32), "longitude")
    assert either_side.downsample(1, 2).values() == 360
