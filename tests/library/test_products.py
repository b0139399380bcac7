"""The objects that `open` gives, as arrays, as GeoDataFrames and on matplotlib axes."""

import shutil
import subprocess
import sys
from dataclasses import replace

import geopandas
import numpy as np
import pytest
import shapely
from geopandas.testing import assert_geodataframe_equal
from matplotlib.figure import Figure

import bidr_geo
from bidr_geo import BidrGeoWarning, InputError, OptionError
from bidr_geo.formats.geodataframes import projected
from bidr_geo.synthetic.volumes import write_volume
from tests.library import scenes
from tests.support import making, released
from tests.support.reading import converted, layer_names, outputs, raster, run
from tests.support.spec import SpecLabel, arc, to_lonlat, xyz

GRID = making.grid()


def one(folder, pattern):
    return min(folder.rglob(pattern))


def new_axes():
    return Figure().add_subplot()


@pytest.fixture(scope="module")
def products(pristine_volume, tmp_path_factory):
    """The small volume's images and text tables, with a shorter SBDR."""
    folder = tmp_path_factory.mktemp("products")
    for pattern in ("BI[BFSE]*", "*.CSV", "CRT*"):
        for path in pristine_volume.rglob(pattern):
            if path.is_file():
                shutil.copy(path, folder)
    making.bursts(folder, making.records(100))
    return folder


@pytest.fixture(scope="module")
def layers(products, tmp_path_factory):
    """Their tables and byte image, converted."""
    out = tmp_path_factory.mktemp("layers")
    kinds = ["B", "SBDR", "ASUM", "STDR", "CRT"]
    outputs(products, out, selection=bidr_geo.Selection(kinds=kinds))
    return out


@pytest.mark.parametrize(
    "options", [{}, {"units": "linear", "res": "4ppd"}, {"dst_crs": "north"}], ids=str
)
def test_an_array_equals_the_converted_image(products, out, options):
    label = one(products, "BIB*.LBL")
    written = converted(label, out, **options)
    for array in (
        bidr_geo.open(label).to_xarray(**options),
        bidr_geo.open(written.path).to_xarray(),
    ):
        np.testing.assert_array_equal(array, written.values.astype("f4"))
        assert (array.name, array.units, array.flyby) == (*written.names, *written.units, "T901")
        assert (array.rio.crs, array.rio.transform()) == (written.crs, written.transform)
        assert np.isnan(array.rio.nodata)


def test_a_native_array_has_the_specifications_positions(folder, out):
    path = scenes.plane(folder, GRID, "F", making.numbered(GRID))
    written = converted(path, out, dst_crs="native").path
    # The provenance has the CRS too.
    written.with_suffix(".tif.aux.xml").unlink()
    for array in (
        bidr_geo.open(path).to_xarray(dst_crs="native"),
        bidr_geo.open(written).to_xarray(),
    ):
        line, sample = np.divmod(array.values.astype(float) - 1, GRID.cols)
        ours = to_lonlat(array.rio.crs).transform(*np.meshgrid(array.x, array.y))
        assert arc(xyz(*ours), xyz(*SpecLabel(path).lonlat(line + 1, sample + 1))).max() < 1e-5


@pytest.mark.parametrize(
    ("centre", "bounds"),
    [((180, 0), (179, -1, -179, 1)), ((0, 90), (-180, 88, 180, 90)), ((0, 0), (-40, -30, 2, 30))],
)
def test_bounds_take_the_same_pixels_from_an_output_as_from_the_whole(folder, out, centre, bounds):
    path = converted(making.image(folder, on=making.grid(*centre)), out).path
    whole, part = bidr_geo.open(path).to_xarray(), bidr_geo.open(path).to_xarray(bounds=bounds)
    lon, lat = to_lonlat(whole.rio.crs).transform(*np.meshgrid(whole.x, whole.y))
    west, south, east, north = bounds
    inside = ((lon - west) % 360 <= ((east - west) % 360 or 360)) & (lat >= south) & (lat <= north)
    np.testing.assert_array_equal(
        part.reindex_like(whole, method="nearest", tolerance=1), whole.where(inside)
    )
    assert 0 < part.count() <= part.size < whole.size


def test_ground_without_data_and_misspelt_arguments_are_reported(folder, out):
    path = making.image(folder)
    swath, cog = bidr_geo.open(path), bidr_geo.open(converted(path, out).path)
    with pytest.warns(BidrGeoWarning, match="no valid pixel"):
        assert swath.to_xarray(bounds=(0, 0, 1, 1)).isnull().all()
    with pytest.raises(InputError, match="outside"):
        cog.to_xarray(bounds=(0, 0, 1, 1))
    with pytest.raises(OptionError, match="no argument `bbox`"):
        swath.to_xarray(bbox=(0, 0, 1, 1))
    with pytest.raises(OptionError, match="Use sigma0"):
        cog.read(band="looks")
    with pytest.raises(OptionError, match="GB of memory"):
        swath.to_xarray(bounds=(-180, -60, 180, 60), res="1000ppd")


@pytest.mark.parametrize("pattern", ["SBDR*.TAB", "ABDR_SUMMARY*.CSV", "SARTOPO*.CSV"])
def test_a_geodataframe_equals_the_geopackage(products, layers, pattern):
    source = one(products, pattern)
    path = layers / f"{source.stem}.gpkg"
    assert set(bidr_geo.open(path).layers) == layer_names(path)
    for layer in layer_names(path):
        expected = geopandas.read_file(path, layer=layer)
        for table in (bidr_geo.open(source), bidr_geo.open(path)):
            assert_geodataframe_equal(table.to_geodataframe(layer), expected, check_geom_type=True)


@pytest.mark.parametrize("converted_first", [False, True])
def test_layers_are_chosen_by_name_and_limited_to_ground(products, layers, converted_first):
    path = one(layers, "SBDR*.gpkg") if converted_first else one(products, "SBDR*.TAB")
    table = bidr_geo.open(path)
    every, some = table.to_geodataframe(), table.to_geodataframe(bounds=(-70, 15, -60, 25))
    touching = every[every.intersects(shapely.box(-70, 15, -60, 25))]
    assert 0 < len(some) < len(every)
    assert some.burst_id.tolist() == touching.burst_id.tolist()
    empty = table.to_geodataframe(bounds=(100, -80, 101, -79))
    assert (len(empty), list(empty.columns)) == (0, list(every.columns))
    with pytest.raises(OptionError, match=r"This table has .*ground_track"):
        table.to_geodataframe("footprints")
    with pytest.raises(OptionError, match="Earth"):
        table.to_geodataframe(crs="EPSG:3857")


def test_shapes_are_cut_at_a_maps_seam_and_joined_where_it_has_none():
    degree = np.radians(2575e3)
    across_180 = shapely.box(179, 0, 180, 1) | shapely.box(-180, 0, -179, 1)
    line = shapely.MultiLineString([[(-1, 0, 5), (1, 0, 7)]])
    joined, cut, track = projected(
        np.array([across_180, shapely.box(-1, 0, 1, 1), line]), "IAU_2015:60615"
    )
    assert [len(each.geoms) for each in (joined, cut, track)] == [1, 2, 2]
    assert [joined.area, cut.area] == pytest.approx([2 * degree**2] * 2)
    assert (track.length, track.has_z) == (pytest.approx(2 * degree), True)
    (cap,) = projected(shapely.segmentize([shapely.box(-180, 88, 180, 90)], 1), "IAU_2015:60630")
    radius = 2 * 2575e3 * np.tan(np.radians(1))
    assert cap.is_valid
    assert (cap.area, cap.length) == pytest.approx(
        (np.pi * radius**2, 2 * np.pi * radius), rel=1e-3
    )
    assert projected(np.array([across_180]), "+proj=ortho +R=2575000").tolist() == [None]


@pytest.mark.parametrize("kind", "BF")
def test_backscatter_is_plotted_in_true_db(folder, out, kind):
    path = scenes.plane(folder, GRID, kind, np.repeat([0.1, 0.01], GRID.cols // 2))
    for product in (bidr_geo.open(path), bidr_geo.open(converted(path, out).path)):
        ax = product.plot(new_axes())
        (image,) = ax.images
        assert np.unique(image.get_array().compressed().round(3)).tolist() == [-20, -10]
        assert image.colorbar.ax.get_ylabel().endswith("(dB)")
        assert "SIMULATED DATA" in [text.get_text() for text in ax.texts]


@pytest.mark.parametrize(("lon", "lat", "heading"), [(180, -30, 80), (20, 84, 270)])
def test_an_image_and_its_footprints_line_up_in_either_order(folder, lon, lat, heading):
    flyby = replace(making.FLYBY, lon=lon, lat=lat, heading=heading)
    volume = write_volume(folder, flyby, "B", ppd=8)
    swath, bursts = (bidr_geo.open(one(volume, name)) for name in ("BIB*.LBL", "SBDR*.TAB"))
    array = swath.to_xarray()
    sar = bursts.to_geodataframe(crs=array.rio.crs).query("mode == 'sar'")
    assert sar.is_valid.all()
    assert array.rio.clip(sar.geometry, sar.crs, all_touched=True).count() > 0.5 * array.count()
    for first, second in ((swath, bursts), (bursts, swath)):
        ax = new_axes()
        assert second.plot(first.plot(ax)) is ax
        (image,) = ax.images
        left, right, bottom, top = image.get_extent()
        assert (ax.get_xlim(), ax.get_ylim()) == ((left, right), (bottom, top))
        # A map that cut the swath in two would be the moon's 16,000 km wide.
        assert right - left < 5e6
        (outlines,) = (line.get_xydata() for line in ax.lines if line.get_label() == "SAR")
        x, y = outlines[np.isfinite(outlines[:, 0])].T
        has_data = ~np.ma.getmaskarray(image.get_array())
        rows = ((top - y) / (top - bottom) * has_data.shape[0]).astype(int) + 1
        cols = ((x - left) / (right - left) * has_data.shape[1]).astype(int) + 1
        padded = np.pad(has_data, 1)
        assert (
            padded[rows.clip(0, len(padded) - 1), cols.clip(0, padded.shape[1] - 1)].mean() > 0.85
        )


def test_axes_keep_their_crs_and_colour_bars_until_cleared(products, layers):
    ax = bidr_geo.open(one(layers, "SARTOPO*.gpkg")).plot(new_axes(), crs="north")
    for name in ("BIF*.LBL", "BIB*.LBL"):
        bidr_geo.open(one(products, name)).plot(ax)
    assert ax.images[0].get_clim() == ax.images[1].get_clim()
    assert len(ax.figure.axes) == 3
    swath = bidr_geo.open(one(layers, "BIB*.tif"))
    with pytest.raises(OptionError, match="another CRS"):
        swath.plot(ax, crs="south")
    ax.clear()
    swath.plot(ax, crs="IAU_2015:60600")
    assert -120 < ax.get_xlim()[0] < ax.get_xlim()[1] < -20
    with pytest.raises(InputError, match="no positions"):
        bidr_geo.open(one(layers, "CRT*.gpkg")).plot()


def test_axes_that_xarray_drew_keep_their_view(products):
    array = bidr_geo.open(one(products, "BIB*.LBL")).to_xarray(bounds=(-72, 17, -60, 25))
    ax = array.plot(ax=new_axes()).axes
    bidr_geo.open(one(products, "SBDR*.TAB")).plot(ax, crs=array.rio.crs)
    assert tuple(ax.viewLim.extents) == pytest.approx(array.rio.bounds())


def test_our_outputs_open_under_any_name_and_other_files_do_not(products, layers, folder):
    source = bidr_geo.open(one(products, "BIB*.LBL"))
    path = shutil.copy(one(layers, "BIB*.tif"), folder / "mine.TIFF")
    image, written = bidr_geo.open(path), raster(path)
    for name in ("product_id", "kind", "target", "start_time", "stop_time", "units"):
        assert getattr(image, name) == getattr(source, name)
    assert image.label["MAP_RESOLUTION"] == source.label["MAP_RESOLUTION"]
    part = image.read(((20, 40), (100, 400))).filled(np.nan)
    np.testing.assert_array_equal(part, written.values[20:40, 100:400].astype("f4"))
    assert repr(image).startswith(f"<ConvertedImage {source.product_id}: {image.shape[0]} x ")
    heights = bidr_geo.open(one(layers, "SARTOPO*.gpkg")).read()["height_m"]
    archived = bidr_geo.open(one(products, "SARTOPO*.CSV")).read()["height_m"]
    assert sorted(heights) == pytest.approx(sorted(archived))
    foreign = scenes.polygons(folder / "drawn.gpkg", [(shapely.box(0, 0, 1, 1), {"name": "a"})])
    with pytest.raises(InputError, match="not written by bidr-geo"):
        bidr_geo.open(foreign)
    making.rewrite(path, lambda content: content[:-3000])
    with pytest.raises(InputError, match="cut short"):
        bidr_geo.open(path).read()
    assert "cut short" in bidr_geo.info(path)[0].error


def test_info_describes_our_outputs(layers):
    found = {each.kind: each for each in bidr_geo.info(layers)}
    assert set(found) == {"B", "SBDR", "ASUM", "STDR", "CRT"}
    image, shape = found["B"].details, raster(found["B"].path).values.shape
    assert (image["lines"], image["samples"], image["ppd"]) == (*shape, 8)
    assert (image["crs"], image["bands"]) == ("IAU_2015:60610", {"sigma0_db": "dB"})
    assert image["pixel_m"] == pytest.approx(np.radians(2575e3) / 8)
    count = len(geopandas.read_file(found["STDR"].path, layer="sartopo_points"))
    assert f"sartopo_points {count}" in run("info", found["STDR"].path).stdout


def test_outputs_of_the_first_release_open(tmp_path_factory):
    old = released.folder(tmp_path_factory)
    assert [(each.kind, each.error) for each in bidr_geo.info(sorted(old.glob("[BS]*")))] == [
        ("F", None),
        ("F", None),
        ("SBDR", None),
    ]
    image, table = one(old, "*D901*.tif"), one(old, "SBDR*.gpkg")
    np.testing.assert_array_equal(bidr_geo.open(image).to_xarray(), raster(image).values)
    assert len(bidr_geo.open(image).plot(new_axes()).images) == 1
    expected = geopandas.read_file(table, layer="altimeter_points")
    assert_geodataframe_equal(bidr_geo.open(table).to_geodataframe("altimeter_points"), expected)


def test_a_search_becomes_a_geodataframe(demo):
    archive = demo / "simulated_archive"
    segments = bidr_geo.search("Simulated Regio", archive=archive).to_geodataframe("IAU_2015:60615")
    assert segments.flyby.tolist() == ["T903"]
    assert segments.contains(shapely.Point(0, -30.5 * np.radians(2575e3))).all()
    assert bidr_geo.search("Simulated Planitia", archive=archive).to_geodataframe().empty


WITHOUT_EXTRA = """
import sys
sys.modules.update(dict.fromkeys(["xarray", "rioxarray", "geopandas", "pandas"]))
import bidr_geo
volume, image, table = sys.argv[1:]
ground = bidr_geo.Selection(bounds=(-70, 15, -60, 25))
assert bidr_geo.stats(volume, selection=ground).rows
calls = bidr_geo.open(image).to_xarray, bidr_geo.open(table).to_geodataframe
for call in (*calls, lambda: bidr_geo.load(volume, bounds=ground.bounds)):
    try:
        call()
    except ImportError as error:
        print(isinstance(error, bidr_geo.BidrGeoError), error)
"""


def test_without_the_extra_stats_works_and_the_other_calls_say_what_to_install(products):
    paths = [products, *(one(products, name) for name in ("BIB*.LBL", "SBDR*.TAB"))]
    done = subprocess.run(
        [sys.executable, "-c", WITHOUT_EXTRA, *paths], capture_output=True, text=True, check=True
    )
    lines = done.stdout.splitlines()
    assert [line.startswith("True") and "[notebook]" in line for line in lines] == [True] * 3
