"""What QGIS 3.22 and 3.40 draw of each project, against where the data are known to lie."""

import math
import shutil

import numpy as np
import pytest
import rasterio
import shapely
from PIL import Image

import bidr_geo
from bidr_geo.catalog.build import build_catalog
from tests.support import making, spec
from tests.support.reading import Layer, outputs

RADIUS = 2_575_000
DEGREE = math.radians(RADIUS)
SIZE = (480, 240)
RULER = [[[10, 60], [10, 61]], [[10, 60], [10.1, 60]]]
# By data take: each swath's grid, its kind, and the CRS that it is converted to.
SWATHS = {
    901: (making.grid(40, 88, ppd=16, rows=800, cols=128), "F", "auto"),
    902: (making.grid(-150, -87, ppd=16, rows=500, cols=128), "B", "auto"),
    903: (making.grid(178, -10, ppd=16, rows=700, cols=128), "B", "auto"),
    904: (making.grid(2, 20, ppd=16, rows=600, cols=128), "F", "auto"),
    905: (making.grid(-100, 5, 95, first_lon=170), "F", "native"),
    906: (making.grid(180, 45, 90), "F", "IAU_2015:60600"),
    908: (making.grid(-120, 50, 90), "F", "like"),
    907: (making.grid(-60, -40, 90), "F", "+proj=sinu +R=2575000"),
}
# The centre and the width of each view, in degrees on its project's map.
VIEWS = {
    "bidr-geo.qgz": [(0, 0, 360), (180, -10, 60), (180, 85, 40), (-180, -85, 30), (179.9, -9, 16)],
    "bidr-geo-180.qgz": [(0, 0, 360), (0, -10, 30), (180, 20, 60), (0, 87, 60)],
    "bidr-geo-north.qgz": [(0, 0, 400), (0, 0, 100), (0, 0, 16), (0, 47, 30)],
    "bidr-geo-south.qgz": [(0, 0, 130), (0, 1, 16)],
}


def true_db(lon, lat):
    """Smooth over the whole sphere, and different within a few degrees."""
    x, y, z = np.moveaxis(spec.xyz(lon, lat), -1, 0)
    return -10 + 3 * np.sin(25 * x + 9 * z) + 3 * np.cos(25 * y)


def zero_to_360(path):
    """An empty map of the north, whose longitudes run from 0 to 360."""
    grid = {"width": 2880, "height": 480, "transform": rasterio.Affine(0.125, 0, 0, 0, -0.125, 90)}
    rasterio.open(path, "w", count=1, dtype="uint8", crs="IAU_2015:60600", **grid).close()
    return path


@pytest.fixture(scope="module")
def scene(tmp_path_factory):
    parent, batches = tmp_path_factory.mktemp("scene"), {}
    for take, (grid, kind, crs) in SWATHS.items():
        db = true_db(*grid.to_lonlat(*np.indices((grid.rows, grid.cols)) + 0.5))
        image = making.image(parent, 10 ** (db / 10), grid, kind=kind, take=take)
        batches.setdefault(crs, []).append(image)
    like = bidr_geo.RasterOptions(like=zero_to_360(parent / "reference.tif"))
    for crs, images in batches.items():
        options = like if crs == "like" else bidr_geo.RasterOptions(dst_crs=crs)
        outputs(images, parent / "out", raster=options)
    return (parent / "out").rename(parent / "moved & away")


def extent_of(project, x, y, width):
    unit = 1 if project == "bidr-geo.qgz" else DEGREE
    return [unit * n for n in (x - width / 2, y - width / 4, x + width / 2, y + width / 4)]


def lonlat_of(project, extent):
    """The position of each pixel of a picture, by the projections' textbook formulas."""
    left, bottom, right, top = extent
    rows, columns = np.indices(SIZE[::-1]) + 0.5
    x, y = left + columns / SIZE[0] * (right - left), top - rows / SIZE[1] * (top - bottom)
    if project == "bidr-geo.qgz":
        return x, y
    if project == "bidr-geo-180.qgz":
        return x / DEGREE + 180, y / DEGREE
    pole = 1 if "north" in project else -1
    from_pole = np.degrees(2 * np.arctan(np.hypot(x, y) / 2 / RADIUS))
    return np.degrees(np.arctan2(x, -pole * y)), pole * (90 - from_pole)


def on_swaths(takes, lon, lat, margin):
    """Whether each position is on one of the swaths, when they are widened by `margin` degrees."""
    inside = np.zeros(lon.shape, bool)
    for grid in (SWATHS[take][0] for take in takes):
        rows, columns = np.array(grid.to_pixel(lon, lat.clip(-90, 90))) / grid.ppd
        along, across = grid.rows / grid.ppd / 2, grid.cols / grid.ppd / 2
        inside |= (abs(rows - along) < along + margin) & (abs(columns - across) < across + margin)
    return inside & (abs(lat) < 90 + margin)


def picture(path):
    with Image.open(path) as image:
        return np.asarray(image.convert("RGBA")).astype(int)


@pytest.mark.parametrize("project", VIEWS)
def test_a_project_measures_and_draws_each_swath_whole_in_its_place_in_one_stretch(
    each_qgis, scene, tmp_path, project
):
    renders = [
        {"png": tmp_path / f"{n}.png", "size": SIZE, "extent": extent_of(project, *view)}
        | {"only": ["sigma0"]}
        for n, view in enumerate(VIEWS[project])
    ]
    answer = each_qgis(project=scene / project, renders=renders, measure=RULER)
    # In degrees QGIS measures on the sphere, and in the other views on the map.
    lengths = [DEGREE, DEGREE / 20] if project == "bidr-geo.qgz" else [1, 0.1]
    assert answer["metres"] == pytest.approx(lengths)
    assert answer["critical"] == [] and all(layer["valid"] for layer in answer["layers"])
    takes = [t for t in SWATHS if any(f"_D{t}_" in layer["name"] for layer in answer["layers"])]
    polar = {"bidr-geo-north.qgz": [901, 904, 906, 908], "bidr-geo-south.qgz": [902, 903, 905, 907]}
    assert set(takes) >= set(polar.get(project, SWATHS))
    levels = []
    for view, render, done in zip(VIEWS[project], renders, answer["renders"], strict=True):
        lon, lat = lonlat_of(project, done["extent"])
        grey, _, _, alpha = np.moveaxis(picture(render["png"]), -1, 0)
        margin = 0.15 + view[2] / SIZE[0] * 1.5
        core = on_swaths(takes, lon, lat, -margin)
        assert done["errors"] == [] and core.sum() > 500, view
        assert (alpha[core] == 255).mean() > 0.998, view
        assert not alpha[~on_swaths(takes, lon, lat, margin)].any(), view
        if view[2] <= 60:
            within = core & (grey > 0) & (grey < 255)
            assert within.sum() > core.sum() / 2, view
            levels.append(np.column_stack([true_db(lon, lat)[within], grey[within]]))
    # One straight line from dB to grey fits them all, whether they hold linear power or dB.
    db, grey = np.vstack(levels).T
    slope, intercept = np.polyfit(db, grey, 1)
    assert slope > 15
    assert np.percentile(abs(slope * db + intercept - grey), 95) / slope < 0.3


@pytest.fixture(scope="module")
def flybys(demo, tmp_path_factory):
    """Only an image and the bursts of three of the demo's flybys, so as to open quickly."""
    folder = tmp_path_factory.mktemp("flybys")
    for path in (*demo.glob("BIBQF*_D90[123]_*.tif"), *demo.glob("SBDR*_D90[123]_*.gpkg")):
        shutil.copy(path, folder)
    build_catalog(folder)
    return folder


@pytest.mark.parametrize(
    ("project", "views"),
    [
        ("bidr-geo.qgz", {901: (-70, 15, 90)}),
        ("bidr-geo-north.qgz", {902: (0, 0, 100)}),
        ("bidr-geo-180.qgz", {902: (0, 45, 360), 903: (0, -30, 100)}),
    ],
)
def test_footprints_lie_on_their_image_and_no_line_streaks(
    each_qgis, flybys, tmp_path, project, views
):
    renders = [
        {"png": tmp_path / f"{take}_{n}.png", "size": SIZE, "extent": extent_of(project, *view)}
        | {"only": [layer]}
        for take, view in views.items()
        for n, layer in enumerate(
            [
                f"_D{take}_T{take}S01_",
                f"active_footprints: SBDR_15_D{take}",
                f"ground_track: SBDR_15_D{take}",
            ]
        )
    ]
    assert each_qgis(project=flybys / project, renders=renders)["critical"] == []
    for take, view in views.items():
        shown, bursts, track = (picture(tmp_path / f"{take}_{n}.png") for n in range(3))
        image, drawn = shown[..., 3] > 0, track[..., 3] > 0
        sar = (bursts[..., 3] > 0) & (bursts[..., 0] > 200) & (bursts[..., 2] < 40)
        assert min(image.sum(), sar.sum()) > 1000
        assert widened(image, 2)[sar].mean() > 0.97
        assert widened(sar, 3)[image].mean() > 0.97
        lon, lat = lonlat_of(project, extent_of(project, *view))
        lines = Layer(flybys / f"SBDR_15_D{take}_V03.gpkg", "ground_track").shapes
        beneath = spec.xyz(*shapely.get_coordinates(shapely.segmentize(lines, 0.5)).T)
        nearest = (spec.xyz(lon[drawn], lat[drawn]) @ beneath.T).max(axis=1)
        assert drawn.sum() > 300 and nearest.min() > math.cos(math.radians(1.5))


def widened(mask, by):
    shifts = np.ndindex(2 * by + 1, 2 * by + 1)
    return np.any([np.roll(mask, (down - by, right - by), (0, 1)) for down, right in shifts], 0)


def test_no_virtual_raster_uses_ob_tran_which_can_crash_qgis(scene):
    texts = [path.read_text("utf-8") for path in scene.glob("qgis/*/*T905*.vrt")]
    assert texts and all("+proj=pipeline" in text and "ob_tran" not in text for text in texts)
