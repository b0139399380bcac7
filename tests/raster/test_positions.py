"""Images whose pixels hold their own position, judged by the specification's matrix."""

from dataclasses import replace

import numpy as np
import pytest

from bidr_geo import Selection
from bidr_geo.projection.bodies import BODIES
from tests.support import making, spec
from tests.support.making import grid
from tests.support.reading import converted

pytestmark = pytest.mark.usefixtures("images_only")

SLACK = 0.02
GEOMETRIES = {
    "ordinary": (grid(), 60610),
    "north pole": (grid(30, 89), 60630),
    "exactly on the north pole": (grid(0, 90), 60630),
    "south pole": (grid(-100, -88.5, 10), 60635),
    "high but clear of the pole": (grid(170, 72, 90), 60630),
    "prime meridian": (grid(1, -10, 100), 60610),
    "antimeridian": (grid(179, 15, 80), 60615),
    "southern oblique pole": (grid(40, 10, 265), 60610),
    "past oblique 180": (grid(100, 5, 95, first_lon=170), 60610),
    "offsets that do not end in .5": (grid(first_lon=-10.03, first_lat=2.51), 60610),
    "fine": (grid(ppd=256, rows=900, cols=300), 60610),
    "coarse": (grid(20, 0, 60, ppd=1, rows=90, cols=14), 60610),
    "both meridians": (grid(90, 0, 85, ppd=2, rows=440, cols=20), 60610),
}


def source_pixels(folder, on, hollow=False):
    values = making.numbered(on)
    if hollow:
        values[np.random.default_rng(0).random(values.shape) < 0.1] = np.nan
        values[on.rows // 3 : on.rows // 2, : on.cols // 2] = np.nan
    path = making.image(folder, values, on)
    return path, values


def check_every_pixel(image, label, values):
    """Each comes from the true nearest pixel, or from one within SLACK of being it."""
    lon, lat = spec.pixel_centres(image)
    on_map = np.abs(lat) <= 90
    line, sample = label.pixel(np.where(on_map, lon, 0), np.where(on_map, lat, 0))
    bordered, explained = np.pad(values, 1, constant_values=np.nan), np.zeros(lon.shape, bool)
    for down, across in SLACK * np.array([(-1, -1), (-1, 1), (1, -1), (1, 1)]):
        rows = np.clip(np.rint(line + down), 0, len(values) + 1).astype(int)
        cols = np.clip(np.rint(sample + across), 0, values.shape[1] + 1).astype(int)
        expected = np.where(on_map, bordered[rows, cols], np.nan)
        explained |= (image.values == expected) | (np.isnan(image.values) & np.isnan(expected))
    assert explained.all()
    assert np.isfinite(image.values).sum() > 100


def check_nothing_is_cut(image, label):
    x, y = spec.to_lonlat(image.crs).transform(*label.centres(), direction="INVERSE")
    t, (height, width) = image.transform, image.values.shape
    cols, rows = (x - t.c) / t.a, (y - t.f) / t.e
    assert cols.min() >= 0 and rows.min() >= 0 and cols.max() <= width and rows.max() <= height


@pytest.mark.parametrize("hollow", [False, True])
@pytest.mark.parametrize("name", GEOMETRIES)
def test_auto_places_every_pixel_with_no_holes_and_no_ghosts(folder, out, name, hollow):
    on, code = GEOMETRIES[name]
    path, values = source_pixels(folder, on, hollow)
    image, label = converted(path, out, co={"BLOCKSIZE": 128}), spec.SpecLabel(path)
    check_every_pixel(image, label, values)
    if not hollow:
        check_nothing_is_cut(image, label)
    ours, wanted = spec.to_lonlat(image.crs), spec.to_lonlat(spec.CRS(f"IAU_2015:{code}"))
    assert ours.transform(1e5, 2e5) == pytest.approx(wanted.transform(1e5, 2e5))


@pytest.mark.parametrize("seed", range(40))
def test_random_geometries(folder, out, seed):
    random = np.random.default_rng(seed)
    ppd = int(random.choice([2, 8, 32, 128, 512]))
    on = replace(
        grid(ppd=ppd, rows=int(random.integers(50, 260)), cols=int(random.integers(20, 60))),
        pole_lat=round(np.degrees(np.arcsin(random.uniform(-1, 1))), 6),
        pole_lon=round(random.uniform(-180, 180), 6),
        rotation=round(random.uniform(0, 360), 6),
        first_lon=round(random.uniform(-180, 180) * ppd) / ppd,
        first_lat=round(random.uniform(-30, 10) * ppd) / ppd,
    )
    path, values = source_pixels(folder, on)
    image, label = converted(path, out), spec.SpecLabel(path)
    check_every_pixel(image, label, values)
    check_nothing_is_cut(image, label)


@pytest.mark.parametrize("name", ["ordinary", "north pole", "antimeridian", "past oblique 180"])
@pytest.mark.parametrize(
    "crs",
    [
        "IAU_2015:60600",
        "IAU_2015:60610",
        "IAU_2015:60615",
        "+proj=laea +lat_0=60 +lon_0=-150 +R=2575000",
        "native",
    ],
)
def test_any_crs_of_the_body(folder, out, name, crs):
    path, values = source_pixels(folder, GEOMETRIES[name][0])
    image, label = converted(path, out, dst_crs=crs), spec.SpecLabel(path)
    check_every_pixel(image, label, values)
    if crs != "native":
        check_nothing_is_cut(image, label)


def test_a_map_with_a_curved_rim_shows_no_second_copy_beyond_it(folder, out):
    path, _ = source_pixels(folder, grid(179, 50, 90))
    image = converted(path, out, dst_crs="IAU_2015:60620")
    (rows, cols), t = np.nonzero(np.isfinite(image.values)), image.transform
    x, y = t.c + (cols + 0.5) * t.a, t.f + (rows + 0.5) * t.e
    assert (np.abs(x) <= np.pi * 2_575_000 * np.cos(y / 2_575_000)).all()
    assert len(rows) == pytest.approx(160 * 48, rel=0.02)  # The projection is equal-area.


def test_native_keeps_every_pixel_and_has_its_sidecar(folder, out):
    path, values = source_pixels(folder, grid(), hollow=True)
    image = converted(path, out, dst_crs="native")
    assert np.array_equal(image.values, values, equal_nan=True)
    assert "ob_tran" in (out / f"{path.stem}.tif.aux.xml").read_text()


@pytest.mark.parametrize(
    ("centre", "bounds"), [((-68, 22), (-70, 20, -65, 24)), ((179, 15), (175, 12, -176, 18))]
)
def test_bounds_set_the_grid(folder, out, centre, bounds):
    path, values = source_pixels(folder, grid(*centre))
    image = converted(path, out, selection=Selection(bounds=bounds))
    check_every_pixel(image, spec.SpecLabel(path), values)
    west, south, east, north = bounds
    lon, lat = spec.pixel_centres(image)
    corners = lon[0, 0], lat[-1, 0], lon[0, -1], lat[0, 0]
    assert corners == pytest.approx((west + 1 / 16, south + 1 / 16, east - 1 / 16, north - 1 / 16))


def test_another_body_is_mapped_on_its_own_sphere(folder, out):
    on = grid(body=BODIES["ENCELADUS"], radius_m=252_300)
    path, values = source_pixels(folder, on)
    image = converted(path, out)
    check_every_pixel(image, spec.SpecLabel(path), values)
    assert "Enceladus" in image.crs.to_wkt()
