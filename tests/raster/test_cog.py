import json

import numpy as np
import pytest
import rasterio
from PIL import Image

import bidr_geo
from bidr_geo.formats.cog.ifd import provenance_in_cog
from tests.support import making
from tests.support.reading import cog_validate, converted, outputs, raster, run

pytestmark = pytest.mark.usefixtures("images_only")

ON = making.grid(heading=45, ppd=32, rows=1400, cols=100)


@pytest.mark.parametrize(
    "co",
    [
        {},
        {"BLOCKSIZE": 128, "COMPRESS": "ZSTD", "PREDICTOR": "YES", "LEVEL": 5},
        {"COMPRESS": "LZW", "BIGTIFF": "YES"},
        {"COMPRESS": "NONE", "BLOCKSIZE": 256},
    ],
    ids=str,
)
@pytest.mark.parametrize("kind", "FB")
def test_every_layout_is_a_valid_cog_with_the_same_pixels(folder, out, tmp_path, kind, co):
    path = making.image(folder, None, ON, kind=kind)
    image = converted(path, out, co=co)
    assert cog_validate(image.path, strict=True, quiet=True) == (True, [], [])
    plain = converted(path, tmp_path / "plain").values
    # Another tile size moves the lattice, so a pixel within 0.02 of an edge may change sides.
    assert np.mean((image.values != plain)[np.isfinite(plain)]) < 0.02
    with rasterio.open(image.path) as cog:
        assert cog.tags(ns="IMAGE_STRUCTURE").get("COMPRESSION", "NONE") == co.get(
            "COMPRESS", "DEFLATE"
        )
        assert cog.tags(ns="IMAGE_STRUCTURE")["LAYOUT"] == "COG"


def test_a_lossy_codec_is_refused(folder, out):
    result = run("convert", making.image(folder), "-o", out, "--co", "COMPRESS=JPEG")
    assert (result.exit_code, "DEFLATE" in result.stderr) == (2, True)


def test_it_is_sparse_has_overviews_and_needs_no_sidecar(folder, out):
    image = converted(making.image(folder, None, ON), out, co={"BLOCKSIZE": 128})
    with rasterio.open(image.path) as cog:
        for (row, col), window in cog.block_windows():
            is_stored = cog.get_tag_item(f"BLOCK_OFFSET_{col}_{row}", "TIFF", 1) is not None
            assert is_stored == np.isfinite(image.values[window.toslices()]).any()
        assert cog.overviews(1)[:3] == [2, 4, 8]
    assert not list(out.rglob("*.aux.xml"))


@pytest.mark.parametrize("kind", "FB")
def test_pillow_reads_a_file_that_is_not_sparse(folder, out, kind):
    path = making.image(folder, None, ON, kind=kind)
    image = converted(path, out, co={"BLOCKSIZE": 128, "SPARSE_OK": "FALSE"})
    assert cog_validate(image.path, strict=True, quiet=True) == (True, [], [])
    with Image.open(image.path) as picture:
        assert np.array_equal(picture, image.stored, equal_nan=True)
        picture.seek(1)
        assert np.array_equal(picture, raster(image.path, overview_level=0).stored, equal_nan=True)


@pytest.mark.parametrize(
    ("kind", "name", "units", "dtype", "scaling"),
    [("F", "sigma0", "linear", "float32", (1, 0)), ("B", "sigma0_db", "dB", "uint8", (0.1, -20.1))],
)
def test_it_describes_itself(folder, out, kind, name, units, dtype, scaling):
    path = making.image(folder, None, ON, kind=kind)
    with rasterio.open(converted(path, out, resampling="nearest").path) as cog:
        assert (cog.descriptions, cog.units, cog.dtypes) == ((name,), (units,), (dtype,))
        assert (cog.scales[0], cog.offsets[0]) == pytest.approx(scaling)
        values, tags = cog.read(1, masked=True).compressed().astype(float), cog.tags()
        stated = [cog.tags(1)[f"STATISTICS_{n}"] for n in ("MINIMUM", "MAXIMUM", "MEAN", "STDDEV")]
        assert cog.tags(ns="PDS3")["MAP_PROJECTION_TYPE"] == "OBLIQUE CYLINDRICAL"
    assert list(map(float, stated)) == pytest.approx(
        [values.min(), values.max(), values.mean(), values.std()]
    )
    assert (tags["LOOK_DIRECTION"], tags["SOURCE_PRODUCTS"]) == ("RIGHT", path.stem)
    assert (tags["BIDR_GEO_VERSION"], tags["SIMULATED"]) == (bidr_geo.__version__, "YES")
    assert json.loads(tags["BIDR_GEO_OPTIONS"]) == {"resampling": "nearest"}


@pytest.mark.parametrize("kind", "FB")
def test_the_record_says_how_to_read_and_display_a_band(folder, out, kind):
    on = making.upright(0, 0, 200, 100)
    decibels = np.linspace(-18, 2, on.rows)[:, None] + np.where(np.arange(100) == 50, np.nan, 0)
    image = converted(making.image(folder, 10 ** (decibels / 10), on, kind=kind), out)
    (band,) = provenance_in_cog(image.path)[0].raster["bands"]
    low, high = band["stretch"] if kind == "B" else 10 * np.log10(band["stretch"])
    assert (low, high) == pytest.approx((-18 + 0.02 * 20, 2 - 0.02 * 20), abs=0.11)
    with rasterio.open(image.path) as cog:
        assert float(cog.tags(1)["STATISTICS_VALID_PERCENT"]) == pytest.approx(99)
        stated = cog.dtypes[0], cog.scales[0], cog.offsets[0]
    assert (band["dtype"], band["scale"], band["offset"]) == stated


def test_all_eleven_kinds_keep_their_values(pristine_volume, out):
    native = bidr_geo.RasterOptions(dst_crs="native")
    paths = outputs(pristine_volume / "DATA" / "BIDR", out, raster=native)
    assert sorted(path.name[2] for path in paths) == sorted("FBDSUXETNML")
    for path in paths:
        source = bidr_geo.open(pristine_volume / "DATA" / "BIDR" / f"{path.stem}.LBL")
        assert np.allclose(
            raster(path).values, source.read().filled(np.nan), 1e-6, 1e-6, equal_nan=True
        )


def test_threads_change_no_byte(folder, tmp_path):
    path = making.image(folder, None, ON)
    options = bidr_geo.RasterOptions(co={"BLOCKSIZE": 64})
    reports = [bidr_geo.convert(path, tmp_path / f"{n}", raster=options, jobs=n) for n in (1, 4)]
    assert len({report.jobs[0].outputs[0].read_bytes() for report in reports}) == 1


def test_progress_rises_to_the_end(folder, out, monkeypatch):
    monkeypatch.undo()
    shares = []
    bidr_geo.convert(making.image(folder, None, ON), out, progress=lambda _, s: shares.append(s))
    assert len(shares) > 3
    assert shares == sorted(shares) and shares[-1] == 1
