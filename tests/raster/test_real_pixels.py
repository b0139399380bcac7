"""Real pixels of Ta and T23, against JPL's tie point and the published means of 20 rivers."""

import csv
import shutil
from datetime import datetime

import numpy as np
import pytest
import shapely
from matplotlib.figure import Figure
from PIL import Image

import bidr_geo
from bidr_geo import RasterOptions
from bidr_geo.products.bidr.reader import BidrReader
from bidr_geo.products.identify import identify
from bidr_geo.synthetic.images import stored, write_image
from bidr_geo.synthetic.packing import Identity
from tests.support import making, spec
from tests.support.reading import Layer, converted, outputs, raster

TA, T23 = "BIBQI49N071_D035_T00AS01_V03", "BIBQI26N009_D111_T023S01_V03"
KM_PER_DEGREE = np.radians(2575)


@pytest.fixture
def images(real):
    return {name: real / "pixels" / f"{name}.IMG" for name in (TA, T23)}


def archived_bytes(path):
    return np.fromfile(path, np.uint8)[-501 * 501 :].reshape(501, 501)


def tie_point(real, name):
    """East longitude and latitude of the feature on which JPL centred both images."""
    with open(real / "tiepoints.csv") as stream:
        row = next(r for r in csv.DictReader(stream) if "tas01t23s01_jpl2_p1" in r["Tiepoint_ID "])
    which = 1 if name == TA else 2
    return -float(row[f"wlon_zeroh_{which}"]), float(row[f"lat_zeroh_{which}"])


@pytest.mark.parametrize("name", [TA, T23])
@pytest.mark.parametrize("crs", ["auto", "north"])
def test_jpls_cross_lands_on_its_tie_point(real, images, out, name, crs):
    lon, lat = tie_point(real, name)
    (found,) = bidr_geo.locate(images[name], line=251, sample=251).locations
    assert spec.arc(spec.xyz(found.lon_east, found.lat), spec.xyz(lon, lat)) * KM_PER_DEGREE < 0.01
    # The pixels under the cross that JPL drew are missing, and no others.
    image = converted(images[name], out, dst_crs=crs)
    points = spec.xyz(*spec.pixel_centres(image))
    cross = np.isnan(image.values) & (spec.arc(points, spec.xyz(lon, lat)) < 0.9)
    middle = points[cross].mean(axis=0)
    assert spec.arc(middle / np.linalg.norm(middle), spec.xyz(lon, lat)) * KM_PER_DEGREE < 0.175


@pytest.mark.parametrize("name", [TA, T23])
def test_every_output_pixel_is_the_archives_nearest(images, out, name):
    image = converted(images[name], out)
    line, sample = spec.SpecLabel(images[name]).pixel(*spec.pixel_centres(image))
    is_clear = (np.abs(np.stack([line, sample]) % 1 - 0.5) > 0.03).all(axis=0)
    inside = is_clear & (np.abs(np.stack([line, sample]) - 251) < 250.5).all(axis=0)
    rows, cols = (np.rint(each[inside]).astype(int) - 1 for each in (line, sample))
    assert inside.sum() > 300_000
    assert np.array_equal(image.stored[inside], archived_bytes(images[name])[rows, cols])


def test_the_published_means_of_20_rivers(real, images, folder):
    # No E plane was published. At 32 degrees the incidence correction is 1.
    grid, when = BidrReader(identify(images[TA])).grid, datetime(2004, 10, 26)
    incidence = stored("E", np.full((501, 501), 32.0))
    write_image(folder, Identity(f"BIE{TA[3:]}", "BIDR", when, when), grid, incidence)
    with open(real / "rivers_in_ta.csv") as stream:
        published = {
            row["fid"]: float(row["published_mean_sigma0"]) for row in csv.DictReader(stream)
        }
    shutil.unpack_archive(real / "rivers_shapefile.zip", folder.parent)
    rivers = Layer(folder.parent / "all_polygon_segments.shp", 0)
    twenty = shapely.force_2d(rivers.shapes[list(map(int, published))])
    making.vector_file(folder.parent / "twenty.gpkg", twenty, rivers.crs, {"name": list(published)})
    with pytest.warns(bidr_geo.BidrGeoWarning, match="is a byte image"):
        rows = bidr_geo.stats([images[TA], folder], regions=folder.parent / "twenty.gpkg").rows
    apart = [10 * np.log10(row.sigma0_uncorrected / published[row.region]) for row in rows]
    assert len(apart) == 20 and abs(np.mean(apart)) < 0.04 and np.std(apart) < 0.07


def test_a_mosaic_fills_one_swaths_missing_pixels_from_the_other(real, images, out):
    result = bidr_geo.mosaic(real / "pixels", out / "m.tif", method="sharpest")
    assert [(s.flyby, s.resolution_km) for s in result.swaths] == [("T23", 0.36), ("TA", 0.49)]
    options = {"raster": RasterOptions(like=result.output)}
    top, under = (raster(outputs(images[name], out, **options)[0]).stored for name in (T23, TA))
    assert np.array_equal(raster(result.output).stored, np.where(top > 0, top, under))
    assert np.array_equal(raster(result.companion).stored == 2, (top == 0) & (under > 0))
    # Both are corrected for incidence, so the seam between them is no step in brightness.
    power = [10 ** (each[(top > 0) & (under > 0)] / 100) for each in (top, under)]
    assert abs(10 * np.log10(power[0].mean() / power[1].mean())) < 0.3


def test_the_overviews_label_does_not_hide_so_small_an_image(images, out):
    outputs(images[TA], out)
    with Image.open(out / "overview.png") as overview:
        x, y = 70 + round((180 - 80.5) * 4), 46 + round((90 - 51.1) * 4)
        middle = np.asarray(overview.convert("L"))[y - 2 : y + 2, x - 3 : x + 3]
    assert 40 < middle.min() < middle.max() < 240


def test_speckle_at_the_clip_floor_does_not_set_the_stretch(images, out):
    assert (archived_bytes(images[TA]) == 1).mean() > 0.03
    for units in (None, "db"):
        (cog,) = outputs(images[TA], out / str(units), raster=RasterOptions(units=units))
        with Image.open(cog.parent / "previews" / f"{TA}.png") as preview:
            grey, alpha = np.asarray(preview.convert("LA")).reshape(-1, 2).T
        # Black at the floor, -20 dB, would put the median ground at a grey of 170.
        assert 120 < np.median(grey[alpha > 0]) < 155
    ax = bidr_geo.open(images[TA]).plot(Figure().add_subplot())
    assert ax.images[0].get_clim() == pytest.approx((-15.8, 3), abs=0.3)
