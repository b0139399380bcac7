"""Overviews lie on the image, whatever its size."""

import shutil
import subprocess
from functools import partial

import numpy as np
import pytest
import rasterio
from rasterio.enums import Resampling
from rasterio.transform import Affine

from bidr_geo.formats.provenance import Provenance
from bidr_geo.products.kinds import PLANES
from bidr_geo.projection.grid import Grid
from bidr_geo.raster.bands import Band
from bidr_geo.raster.output_grid import OutputGrid
from bidr_geo.raster.tiles.rendering import Tile, write_rasters
from bidr_geo.raster.tiles.windows import tiles_where
from bidr_geo.raster.tiles.writer import RasterSpec
from tests.conftest import require
from tests.support.reading import cog_validate

SIZES = [(33, 33), (1, 97), (64, 129), (131, 96), (190, 35), (161, 257)]


def write(path, bands, kind="E", side=16, threads=2):
    bands = np.asarray(bands, np.float32)
    grid = Grid("IAU_2015:60610", Affine(100, 0, 0, 0, -100, 0), *bands.shape[:0:-1])

    def render(window):
        return [band[window.slices] for band in bands]

    windows = tiles_where(grid, side, lambda window: np.isfinite(render(window)).any())
    provenance = Provenance(product_id=path.stem, kind=kind, target="TITAN")
    write_rasters(
        [RasterSpec(path, [Band(PLANES[kind])] * len(bands), provenance)],
        OutputGrid(grid),
        [Tile(window, partial(render, window)) for window in windows],
        co={"BLOCKSIZE": side},
        threads=threads,
        advance=lambda share: None,
    )
    return path


def levels(path):
    with rasterio.open(path) as image:
        count = len(image.overviews(1))
    assert count
    for level in range(count):
        with rasterio.open(path, overview_level=level) as overview:
            yield overview.read()


def with_gdals_overviews(path, factors):
    copy = path.with_name("gdal.tif")
    with rasterio.open(path) as ours, rasterio.open(copy, "w", **ours.profile) as theirs:
        theirs.write(ours.read())
        theirs.build_overviews(factors, Resampling.average)
    return copy


def shifts(overview, shape):
    """How far each pixel's value is from its place, in its own size, where values are places."""
    size = np.divide(shape, overview.shape[1:])[:, None, None]
    return overview / size - (np.indices(overview.shape[1:]) + 0.5)


@pytest.mark.parametrize("shape", SIZES, ids=str)
def test_every_overview_pixel_is_where_readers_draw_it(tmp_path, shape):
    for overview in levels(write(tmp_path / "a.tif", np.indices(shape) + 0.5)):
        assert np.abs(shifts(overview, shape)).max() < 0.06


@pytest.mark.parametrize("shape", [*SIZES[1:4], (256, 256)], ids=str)
def test_a_picked_value_comes_from_within_its_overview_pixel(tmp_path, shape):
    for overview in levels(write(tmp_path / "a.tif", np.indices(shape) + 0.5, "M")):
        assert np.abs(shifts(overview, shape)).max() <= 0.5
        assert shape != (256, 256) or abs(shifts(overview, shape).mean()) < 0.01


@pytest.mark.parametrize("shape", SIZES[2:], ids=str)
def test_the_first_overview_of_a_gappy_image_is_gdals_own(tmp_path, shape):
    values = np.random.default_rng(0).uniform(1, 2, shape)
    rows, cols = np.indices(shape)
    # Data end on a tile's edge, where an overview tile may get nothing but a neighbour's share.
    values[(rows >= 32) & (cols >= 32) | (cols == 7) | (rows < 16)] = np.nan
    ours = write(tmp_path / "a.tif", [values])
    theirs = with_gdals_overviews(ours, [2])
    assert next(levels(ours)) == pytest.approx(next(levels(theirs)), rel=1e-4, nan_ok=True)
    assert write(tmp_path / "b" / "a.tif", [values], threads=1).read_bytes() == ours.read_bytes()


def test_gdalwarp_at_twenty_times_coarser_is_as_true_as_from_gdals_overviews(tmp_path):
    require(shutil.which("gdalwarp"), "gdalwarp")
    ours = write(tmp_path / "a.tif", np.indices((505, 777)) + 0.5, side=64)
    assert cog_validate(ours, strict=True, quiet=True) == (True, [], [])

    def error(path):
        warp = "gdalwarp -q -overwrite -r bilinear -tr 2000 2000 -te 0 -50000 76000 0"
        subprocess.run([*warp.split(), path, tmp_path / "coarse.tif"], check=True)
        with rasterio.open(tmp_path / "coarse.tif") as coarse:
            off = coarse.read() - 20 * (np.indices(coarse.shape) + 0.5)
        return np.abs(off[:, 2:-2, 2:-2]).max()

    # In source pixels, of which the overview that gdalwarp reads has 16 to one of its own.
    assert error(ours) < error(with_gdals_overviews(ours, [2, 4, 8, 16])) + 0.1 < 1.6
