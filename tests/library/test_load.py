"""`load`: many segments on one grid, equal to what `convert` writes."""

import tempfile
from collections import Counter

import numpy as np
import pytest
import xarray
from shapely import box

import bidr_geo
from bidr_geo import BidrGeoError, BidrGeoWarning, InputError, OptionError
from bidr_geo.library import arrays
from bidr_geo.pds3.image import Image
from bidr_geo.synthetic.gazetteer import feature, write_gazetteer
from tests.library import scenes
from tests.library.scenes import segment
from tests.support import making
from tests.support.reading import outputs, raster, snapshot
from tests.support.spec import SpecLabel, arc, to_lonlat, xyz

GRID = making.grid()
BOUNDS = (-70, 20, -66, 24)


def centres(dataset):
    return to_lonlat(dataset.rio.crs).transform(*np.meshgrid(dataset.x, dataset.y))


@pytest.mark.parametrize(
    ("centre", "bounds", "options"),
    [
        ((-68, 22), BOUNDS, {}),
        ((180, -30), (176, -33, -176, -27), {"res": "3ppd", "units": "db"}),
        ((40, 89), (-180, 86, 180, 90), {"resampling": "bilinear", "res": "20ppd"}),
        ((-100, -88), (-180, -90, 180, -85), {"despeckle": "lee", "units": "linear"}),
    ],
)
def test_each_step_equals_convert_like(folder, tmp_path, centre, bounds, options):
    labels = []
    for take, heading, packing in ((901, 70, "zipped"), (902, 160, "attached")):
        grid = making.grid(*centre, heading)
        how = {"take": take, "day": take - 900, "packing": packing}
        labels.append(segment(folder, grid, "SBEL", sigma0=making.speckle(grid, take), **how))
    dataset = bidr_geo.load(folder, bounds=bounds, kinds=["S", "B", "E"], **options)
    dataset.incidence_deg[0].rio.to_raster(tmp_path / "like.tif")
    same = {name: value for name, value in options.items() if name != "res"}
    like = bidr_geo.RasterOptions(like=tmp_path / "like.tif", **same)
    outputs(folder, tmp_path / "out", raster=like, selection=bidr_geo.Selection(kinds="S,B,E"))
    for step, planes in enumerate(labels):
        for kind, name in zip("SBE", dataset.data_vars, strict=True):
            written = raster(tmp_path / "out" / f"{planes[kind].stem}.tif")
            assert written.names == (name,)
            assert np.isfinite(written.values).mean() > 0.3
            np.testing.assert_array_equal(dataset[name][step], written.values.astype("f4"))


@pytest.mark.parametrize(
    ("centre", "bounds"), [((180, 10), (178, 8, -178, 12)), ((0, 90), (-180, 88, 180, 90))]
)
def test_the_coordinates_are_where_the_specification_puts_the_pixels(folder, centre, bounds):
    grid = making.grid(*centre)
    label = SpecLabel(scenes.plane(folder, grid, "F", making.numbered(grid)))
    dataset = bidr_geo.load(folder, bounds=bounds)
    assert dataset.sizes == {"time": 1, "y": 32, "x": 32} or centre[1] == 90
    line, sample = np.divmod(dataset.sigma0[0].values - 1, grid.cols)
    apart = arc(xyz(*centres(dataset)), xyz(*label.lonlat(line + 1, sample + 1)))
    assert np.nanmax(apart) < 0.72 / grid.ppd
    assert np.isfinite(apart).mean() > 0.95


@pytest.fixture
def mixed(folder):
    """Segments out of time order, at several resolutions and versions, and two without data."""
    fine = making.grid(ppd=16, rows=320, cols=96)
    segment(folder, GRID, "FE", take=901, day=5, incidence=32.0, sigma0=1.0)
    segment(folder, fine, "F", take=901, day=5, incidence=32.0, sigma0=2.0)
    segment(folder, GRID, "FE", take=902, day=1, incidence=32.0, sigma0=9.0, version=2)
    segment(folder, GRID, "F", take=902, day=1, incidence=32.0, sigma0=3.0, look="LEFT")
    segment(folder, GRID, "FE", take=902, day=1, incidence=32.0, sigma0=4.0, segment=2)
    segment(folder, making.grid(ppd=64, rows=64, cols=64), "FE", take=903, incidence=np.nan)
    segment(folder, making.grid(100, 0, ppd=32), "FE", take=904)
    return folder


def test_one_step_for_each_segment_with_data_in_time_order(mixed):
    with pytest.warns(BidrGeoWarning, match="no E plane.*--flyby T902 --segment 1 --kind E"):
        dataset = bidr_geo.load(mixed, bounds=BOUNDS, kinds="F,E")
    assert dataset.sigma0.dims == ("time", "y", "x")
    assert dataset.sizes == {"time": 3, "y": 64, "x": 64}
    assert dataset.flyby.values.tolist() == ["T902", "T902", "T901"]
    assert dataset.segment.values.tolist() == [1, 2, 1]
    assert dataset.look_direction.values.tolist() == ["LEFT", "RIGHT", "RIGHT"]
    assert [name[:5] for name in dataset.product_id.values] == ["BIFQD", "BIFQD", "BIFQE"]
    assert dataset.time.dt.day.values.tolist() == [16, 16, 20]
    middle = dataset.isel(y=32, x=32)
    assert middle.sigma0.values == pytest.approx([3, 4, 2], rel=1e-3)
    assert middle.incidence_deg.values == pytest.approx([np.nan, 32, 32], nan_ok=True)


def test_the_dataset_survives_netcdf_and_rioxarray(mixed, tmp_path):
    making.relabel(scenes.plane(mixed, GRID, "F", 1.0, take=905, packing="zipped"), START_TIME=None)
    dataset = bidr_geo.load(mixed, bounds=BOUNDS)
    assert np.isnat(dataset.time.values).tolist() == [False, False, False, True]
    dataset.to_netcdf(tmp_path / "cube.nc")
    with xarray.open_dataset(tmp_path / "cube.nc", decode_coords="all") as again:
        xarray.testing.assert_identical(again, dataset)
        assert (again.rio.crs, again.rio.transform()) == (dataset.rio.crs, dataset.rio.transform())
    assert dataset.attrs == {"target": "TITAN", "simulated": "YES"}
    (dataset.sigma0[0] / dataset.sigma0[2]).rio.to_raster(tmp_path / "ratio.tif")
    ratio = raster(tmp_path / "ratio.tif")
    assert ratio.crs == dataset.rio.crs
    assert ratio.transform.almost_equals(dataset.rio.transform())
    degrees = dataset.rio.reproject("IAU_2015:60600")
    assert degrees.rio.bounds() == pytest.approx(BOUNDS, abs=0.07)
    clipped = dataset.rio.clip([box(-69, 21, -68, 22)], "IAU_2015:60600")
    assert clipped.sigma0.count(("y", "x")).values.tolist() == [256] * 4


def test_the_manuals_lines_keep_the_crs_for_gdal(mixed, tmp_path):
    stack = bidr_geo.load(mixed, bounds=BOUNDS, kinds="F")
    stack.mean("time").rio.write_crs(stack.rio.crs).to_netcdf(tmp_path / "mean.nc")
    packed = {"sigma0": {"zlib": True, "grid_mapping": "spatial_ref"}}
    stack.to_netcdf(tmp_path / "stack.nc", encoding=packed)
    for name in ("mean.nc", "stack.nc"):
        saved = raster(tmp_path / name)
        assert saved.crs == stack.rio.crs and saved.transform.almost_equals(stack.rio.transform())


def test_a_place_is_a_circle_and_a_clip_its_polygons(folder, tmp_path):
    segment(folder, GRID, "S")
    names = tmp_path / "names.shp"
    write_gazetteer(names, [feature("Simulated Lacus", -68, 22, 400)])
    dataset = bidr_geo.load(folder, place="simulated lacus", radius=90, gazetteer=names)
    km = np.radians(arc(xyz(*centres(dataset)), xyz(-68, 22))) * 2575
    filled = dataset.sigma0_uncorrected[0].notnull().values
    assert filled[km < 89].all()
    assert not filled[km > 91].any()
    clip = scenes.polygons(tmp_path / "c.gpkg", [(box(-69, 21, -67, 22), {"name": "a"})])
    assert bidr_geo.load(folder, clip=clip).sigma0_uncorrected.count() == 16 * 8


def test_two_kinds_with_one_name_keep_their_own_variables(folder):
    segment(folder, GRID, "FB", incidence=32.0, sigma0=0.5)
    segment(folder, GRID, "B", incidence=32.0, sigma0=0.1, take=902, day=1)
    middle = bidr_geo.load(folder, bounds=BOUNDS, units="db").isel(y=16, x=16)
    assert middle.sigma0_db.values == pytest.approx([-3.01, np.nan], abs=0.01, nan_ok=True)
    assert middle.sigma0_db_from_b.values == pytest.approx([-3, -10])


def test_only_the_lines_needed_are_read_and_no_file_is_written(folder, tmp_path, monkeypatch):
    long = making.grid(ppd=32, rows=3200, cols=16)
    segment(folder, long, "S")
    segment(folder, long, "S", take=902, packing="zipped")
    lines, strips = Counter(), Image.strips

    def counting(image, data, rows, height):
        lines[bool(data.source.member)] += len(rows)
        return strips(image, data, rows, height)

    monkeypatch.setattr(Image, "strips", counting)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "does not exist"))
    monkeypatch.chdir(tmp_path)
    before = snapshot(tmp_path)
    assert bidr_geo.load(folder, bounds=BOUNDS).sizes["time"] == 2
    assert lines[False] <= 512
    assert snapshot(tmp_path) == before


def test_what_memory_cannot_hold_is_refused_before_resampling(mixed, monkeypatch):
    # Three steps have data. A fourth has only its rectangle there, and must not count.
    needed = 3 * 2 * 64 * 64 * 4
    monkeypatch.setattr(arrays, "memory_bytes", lambda: needed / 0.75)
    assert bidr_geo.load(mixed, bounds=BOUNDS).nbytes > needed
    monkeypatch.setattr(arrays, "memory_bytes", lambda: needed / 0.76)
    monkeypatch.delattr("bidr_geo.commands.load.resample_planes")
    with pytest.raises(OptionError, match=r"6 x 64 x 64 values.*coarser `res`"):
        bidr_geo.load(mixed, bounds=BOUNDS)


def test_a_damaged_segment_is_left_out_with_a_warning(folder):
    segment(folder, GRID, "S")
    damaged = making.rewrite(segment(folder, GRID, "S", take=902)["S"], lambda b: b[:-999])
    with pytest.warns(BidrGeoWarning, match="truncated.*left out"):
        assert bidr_geo.load(folder, bounds=BOUNDS).flyby.values.tolist() == ["T901"]
    with pytest.raises(InputError, match="truncated"):
        bidr_geo.load(damaged, bounds=BOUNDS)


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"bounds": None}, OptionError, "no ground"),
        ({"kinds": ["SBDR"]}, OptionError, "`kinds`"),
        ({"dst_crs": "native"}, OptionError, "native"),
        ({"dst_crs": "EPSG:4326"}, OptionError, "Earth"),
        ({"bounds": (66, 20, 70, 24)}, BidrGeoError, "east-positive"),
        ({"kinds": ["S", "E"]}, BidrGeoError, "fetch --flyby T901 --segment 1 --kind E"),
    ],
)
def test_bad_requests_say_what_to_do(folder, arguments, error, message):
    segment(folder, GRID, "S")
    with pytest.raises(error, match=message):
        bidr_geo.load(folder, **({"bounds": BOUNDS} | arguments))
