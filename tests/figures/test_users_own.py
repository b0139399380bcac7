"""`plot` with the user's own shapes, rasters, colours and axes."""

import numpy as np
import pytest
import rasterio
import shapely
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from pyproj import CRS, Transformer
from rasterio.transform import Affine

import bidr_geo
from bidr_geo import BidrGeoWarning, InputError, OptionError, Selection
from bidr_geo.figures import page
from bidr_geo.synthetic.gazetteer import feature, write_gazetteer
from tests.support import making
from tests.support.reading import run

DEGREES = "+proj=longlat +R=2575000"


@pytest.fixture(autouse=True)
def quick_figures(monkeypatch):
    monkeypatch.setattr(page, "DPI", 60)


@pytest.fixture
def ax():
    figure = Figure((6, 6))
    FigureCanvasAgg(figure)
    return figure.add_subplot()


def on_map(result, lon, lat):
    return Transformer.from_crs(DEGREES, result.crs, always_xy=True).transform(lon, lat)


def colour_at(ax, result, lon, lat):
    ax.figure.canvas.draw()
    x, y = ax.transData.transform(on_map(result, lon, lat))
    return np.asarray(ax.figure.canvas.buffer_rgba())[-int(y) - 1, int(x), :3].astype(int)


def geotiff(path, bands, crs="IAU_2015:60600", west=170, north=10, size=1, names=(), **more):
    bands = np.array(bands, np.float32).reshape(-1, *np.shape(bands)[-2:])
    shape = dict(zip(("count", "height", "width"), bands.shape, strict=True))
    where = {"crs": crs and CRS(crs).to_wkt(), "transform": Affine(size, 0, west, 0, -size, north)}
    with rasterio.open(path, "w", "GTiff", dtype="float32", **shape, **where, **more) as dataset:
        dataset.write(bands)
        for number, name in enumerate(names, 1):
            dataset.set_band_description(number, name)
    return path


def halves():
    """Negative in the west and positive in the east, with a missing corner."""
    values = np.where(np.arange(20) < 10, -3.0, 3.0) * np.ones((20, 1))
    values[:5, :5] = -999
    return values


def test_any_geotiff_is_drawn_in_its_place_with_its_own_values(tmp_path, ax):
    # Its name is that of linear backscatter, which would be shown in dB, and it runs past 180.
    path = geotiff(tmp_path / "ratio.tif", halves(), names=["sigma0"], nodata=-999)
    result = bidr_geo.plot(path, ax=ax, cmap="bwr")
    assert result.stretch == (-3, 3) and result.output is None
    assert colour_at(ax, result, 176.3, -3.3).tolist() == [0, 0, 255]
    assert colour_at(ax, result, -176.3, -3.3).tolist() == [255, 0, 0]
    assert 150 < colour_at(ax, result, 172.3, 7.7)[0] < 200
    assert "180°W" in [label.get_text() for label in ax.get_xticklabels()]


def test_a_polar_geotiff_gets_a_graticule_names_and_a_scale_bar(tmp_path, out):
    how = {"west": 300_000, "north": 0, "size": 10_000, "names": ["change", "$other$"]}
    path = geotiff(tmp_path / "mine.tif", [halves(), -halves()], "IAU_2015:60630", **how)
    names = write_gazetteer(tmp_path / "names.shp", [feature("Ligeia Mare", 76, 80.8, 50)])
    said = run("plot", path, "-o", out / "f.svg", "--gazetteer", names, "--cmap", "magma")
    assert "its first band was drawn. --band can be change, $other$" in said.stderr
    text = (out / "f.svg").read_text("utf-8")
    assert all(words in text for words in (">change<", "Ligeia Mare", "80°N", "50 km"))
    second = bidr_geo.plot(path, out / "g.svg", band="$other$")
    assert ">$other$<" in second.output.read_text("utf-8") and second.stretch == (-3, 999)


@pytest.mark.parametrize(
    ("crs", "message"), [("EPSG:4326", "is an Earth CRS"), (None, "is not georeferenced")]
)
def test_a_geotiff_that_is_not_of_a_moon_is_refused(tmp_path, out, crs, message):
    with pytest.raises(InputError, match=message):
        bidr_geo.plot(geotiff(tmp_path / "a.tif", halves(), crs), out / "f.png")


def test_overlays_are_drawn_where_they_are_with_their_names(folder, tmp_path, ax):
    image = making.image(folder, 0.1, making.upright(170, -10, 160, 160))
    shapes = [shapely.box(172, 2, 188, 8), shapely.LineString([(173, -3), (187, -3)])]
    units = making.vector_file(tmp_path / "u.gpkg", shapes, columns={"Name": ["unit $1$", "scarp"]})
    site = making.vector_file(
        tmp_path / "s.shp", [shapely.Point(-176, -7)], columns={"label": ["site"]}
    )
    ax.figure.set_dpi(300)
    result = bidr_geo.plot(image, ax=ax, overlay=[units, site])
    assert result.names == ["unit $1$", "scarp", "site"]
    for lon, lat in ((174, 8), (-172, 4), (-175.5, -3)):
        red, _, blue = colour_at(ax, result, lon, lat)
        assert red > 200 and blue < 60
    assert colour_at(ax, result, -176, -7).tolist() == [0, 229, 255]
    # The cut at 180 is no edge of the unit.
    assert np.ptp(colour_at(ax, result, 180, 3)) < 10


@pytest.mark.parametrize("lat", [-30, 80])
def test_a_line_across_180_is_drawn_no_longer_than_it_is(tmp_path, ax, lat):
    source = geotiff(tmp_path / "ratio.tif", halves(), north=lat + 5)
    line = shapely.LineString([(175, lat - 2), (185, lat + 2)])
    result = bidr_geo.plot(source, ax=ax, overlay=line)
    (drawn,) = (each for each in ax.lines if each.get_zorder() == 4)
    steps = np.hypot(*np.diff(drawn.get_xydata(), axis=0).T)
    ends = [on_map(result, *end) for end in line.coords]
    assert np.nansum(steps) == pytest.approx(np.hypot(*np.subtract(*ends)), rel=0.01)


def test_an_overlay_that_is_elsewhere_gets_a_warning(folder, out):
    with pytest.warns(BidrGeoWarning, match="none of its shapes is in view"):
        bidr_geo.plot(making.image(folder), out / "f.png", overlay=shapely.Point(68, 22))


def test_panels_share_a_stretch(folder, ax):
    dark, bright = (
        making.image(folder, making.speckle(making.grid()) * gain, take=900 + gain)
        for gain in (1, 4)
    )
    first = bidr_geo.plot(dark, ax=ax, colour_bar=False)
    assert first.stretch == ax.images[0].get_clim() and not ax.child_axes
    other = ax.figure.add_subplot()
    assert bidr_geo.plot(bright, ax=other).stretch[1] == pytest.approx(
        first.stretch[1] + 6, abs=0.1
    )
    assert bidr_geo.plot(bright, ax=other, stretch=first.stretch).stretch == first.stretch


@pytest.mark.parametrize("lat", [78, -72])
def test_a_place_near_a_pole_has_north_up(folder, tmp_path, ax, lat):
    image = making.image(folder, on=making.grid(112, lat))
    names = write_gazetteer(tmp_path / "names.shp", [feature("Ligeia Mare", 112, lat, 200)])
    result = bidr_geo.plot(image, ax=ax, selection=Selection(place="Ligeia", gazetteer=names))
    (x, north_x, east_x), (y, north_y, _) = on_map(result, [112, 112, 113], [lat, lat + 1, lat])
    assert north_x == pytest.approx(x, abs=1) and north_y > y and east_x > x
    assert ax.get_xlim()[0] < x < ax.get_xlim()[1] and ax.get_ylim()[0] < y < ax.get_ylim()[1]


@pytest.mark.parametrize(
    ("name", "radius", "km"),
    [("Selk Crater", None, 160), ("Selk Crater", 40, 80), ("Selk Lacus", None, 80)],
)
def test_a_crater_gets_room_for_its_ejecta_unless_a_radius_is_given(
    folder, tmp_path, ax, name, radius, km
):
    names = write_gazetteer(tmp_path / "names.shp", [feature(name, -68, 22, 80)])
    place = Selection(place=name, radius=radius, gazetteer=names)
    bidr_geo.plot(making.image(folder), ax=ax, selection=place)
    assert np.ptp(ax.get_ylim()) / 1000 == pytest.approx(1.06 * km, rel=0.02)


@pytest.mark.parametrize(
    ("wrong", "message"),
    [({"cmap": "viridys", "output": "f.png"}, "such as viridis"), ({}, "either `output`")],
)
def test_wrong_arguments_are_refused(folder, wrong, message):
    with pytest.raises(OptionError, match=message):
        bidr_geo.plot(making.image(folder), **wrong)
