"""`plot`: what a figure says must be true of the ground."""

import json
import math
import re
import sys
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pytest
from matplotlib.offsetbox import AnchoredOffsetbox
from PIL import Image

import bidr_geo
from bidr_geo import Selection, VectorOptions
from bidr_geo.inputs.outputs.readers import CogReader
from bidr_geo.synthetic import tables
from bidr_geo.synthetic.gazetteer import feature, write_gazetteer
from tests.support import making, spec
from tests.support.reading import outputs, run

RADIUS = 2_575_000


def upright_meridian(crs):
    return float(crs.partition("+lon_0=")[2].partition(" ")[0] or 0)


def to_map(crs, lon, lat):
    """Snyder's formulas for the sphere."""
    lon, lat = np.radians(lon), np.radians(lat)
    if crs.endswith(("10", "15")):
        centre = math.pi * crs.endswith("15")
        return RADIUS * ((lon - centre + math.pi) % math.tau - math.pi), RADIUS * lat
    pole, lon = 1 if crs.endswith("30") else -1, lon - math.radians(upright_meridian(crs))
    distance = 2 * RADIUS * np.tan(math.pi / 4 - pole * lat / 2)
    return distance * np.sin(lon), -pole * distance * np.cos(lon)


def to_degrees(crs, x, y):
    if crs.endswith(("10", "15")):
        return math.degrees(x / RADIUS) + 180 * crs.endswith("15"), math.degrees(y / RADIUS)
    pole = 1 if crs.endswith("30") else -1
    lat = 90 - 2 * math.degrees(math.atan(math.hypot(x, y) / 2 / RADIUS))
    return math.degrees(math.atan2(x, -pole * y)) + upright_meridian(crs), pole * lat


def shown_at(ax, x, y):
    (image,) = ax.images
    left, right, bottom, top = image.get_extent()
    rows, cols = image.get_array().shape
    return image.get_array()[
        int((top - y) / (top - bottom) * rows), int((x - left) / (right - left) * cols)
    ]


def spotted(folder, lon, lat, **arguments):
    """An image of 0.01, but for a spot of 1 at its centre and a hollow of -0.001 at one end."""
    on = making.grid(lon, lat, rows=96, cols=48)
    values = np.full((96, 48), 0.01)
    values[44:52, 20:28], values[:8] = 1, -0.001
    return making.image(folder, values, on, **arguments)


def tick_labels(ax):
    """The x and y on the frame of each label of the graticule."""
    (left, right), (bottom, top) = ax.get_xlim(), ax.get_ylim()
    sides = [(ax, bottom, left), *((other, top, right) for other in ax.child_axes[:-1])]
    for axes, y, x in sides:
        yield from ((t.get_position()[0], y, t.get_text()) for t in axes.get_xticklabels())
        yield from ((x, t.get_position()[1], t.get_text()) for t in axes.get_yticklabels())
    yield from ((*t.get_position(), t.get_text()) for t in ax.texts if "°" in t.get_text())


@pytest.mark.parametrize("converted", [False, True])
@pytest.mark.parametrize(
    ("lon", "lat", "code"), [(-68, 48, 10), (179, -10, 15), (40, 88, 30), (100, -72, None)]
)
def test_image_graticule_and_scale_bar_are_true(drawn, folder, out, lon, lat, code, converted):
    source = spotted(folder, lon, lat)
    if converted:
        (source,) = outputs(source, out, raster=bidr_geo.RasterOptions(dst_crs="native"))
    result, figure = drawn(source)
    ax, crs = figure.axes[0], result.crs
    assert crs == f"IAU_2015:606{code}" if code else "+lat_0=-90 +lon_0=100.00" in crs
    assert shown_at(ax, *to_map(crs, lon, lat)) == pytest.approx(0, abs=1e-4)
    assert shown_at(ax, *to_map(crs, lon, lat - 1)) == pytest.approx(-20, abs=1e-4)
    # Negative power is the darkest ground, and no gap.
    assert ax.images[0].get_array().min() == pytest.approx(-60)

    lines = [np.array([to_degrees(crs, *at) for at in line.get_xydata()]) for line in ax.lines]
    # Each line keeps its longitude or its latitude, at a whole degree.
    strays = [np.abs(line - line[len(line) // 2].round()).max(axis=0).min() for line in lines]
    assert len(strays) >= 8 and max(strays) < 0.01

    labels = list(tick_labels(ax))
    for x, y, text in labels:
        number, side = re.fullmatch(
            r"([\d.]+)°([WNS])", text.replace("0°", "0°W", text == "0°")
        ).groups()
        east, north = to_degrees(crs, x, y)
        error = {"W": (float(number) + east + 180) % 360 - 180, "N": float(number) - north}
        assert error.get(side, float(number) + north) == pytest.approx(0, abs=0.02), text
    assert min(sum(text[-1] in sides for *_, text in labels) for sides in ("W", "NS")) >= 2

    (box,) = (artist for artist in ax.artists if isinstance(artist, AnchoredOffsetbox))
    label, bar = box.get_child().get_children()
    pixels = bar.get_children()[0].get_window_extent().width
    x, y = ax.transData.transform(to_map(crs, lon, lat))
    # As true from south to north as from west to east.
    for dx, dy in ((pixels / 2, 0), (0, pixels / 2)):
        ends = ax.transData.inverted().transform([(x - dx, y - dy), (x + dx, y + dy)])
        ground = spec.arc(*(spec.xyz(*to_degrees(crs, *end)) for end in ends))
        km = math.radians(ground) * RADIUS / 1000
        assert km == pytest.approx(float(label.get_text().split()[0]), rel=0.01)


def test_bytes_and_floats_meet_in_db_with_the_first_on_top(drawn, folder, out):
    first = making.image(folder, 0.1, making.upright(0, 0, 40, 40), kind="B", take=901)
    second = making.image(folder, 0.5, making.upright(3, 0, 40, 40), take=902)
    for inputs in ([first, second], outputs([first, second], out)):
        result, figure = drawn(inputs, stretch=(-15, 0))
        shown = [shown_at(figure.axes[0], *to_map(result.crs, lon, 2)) for lon in (1, 4, 7)]
        assert shown == pytest.approx([-10, -10, -3.01], abs=0.06)
        assert figure.axes[0].images[0].get_clim() == (-15, 0)
        assert figure.axes[0].get_title("left") == "Titan, flybys T901, T902"


def test_each_pixel_of_a_cog_is_drawn_in_its_own_place(drawn, folder, out):
    on = making.upright(10, 20, 16, 16)
    source = making.image(folder, making.numbered(on) / 4, on, kind="E")
    result, figure = drawn(outputs(source, out))
    # The image's rows run east and its columns north, at 8 pixels a degree.
    for row, col in ((0, 0), (3, 11), (15, 15)):
        x, y = to_map(result.crs, 10 + (row + 0.5) / 8, 20 + (col + 0.5) / 8)
        assert shown_at(figure.axes[0], x, y) == (16 * row + col + 1) / 4


def test_a_wide_view_reads_overviews_and_coarse_products(drawn, folder, out, monkeypatch):
    fine = making.image(folder, 0.1, making.upright(0, 0, 1280, 128, ppd=64))
    coarse = making.image(folder, 0.1, making.upright(0, 0, 160, 16, ppd=8), kind="B")
    world = Selection(bounds=(-180, -90, 180, 90))
    assert drawn(folder, selection=world)[0].sources == [coarse]
    assert drawn(folder)[0].sources == [fine]
    read, sizes = CogReader.read, []

    def counting(*arguments):
        sizes.append((values := read(*arguments)).size)
        return values

    monkeypatch.setattr(CogReader, "read", counting)
    result, figure = drawn(outputs(fine, out), selection=world)
    assert 0 < sum(sizes) <= 1280 * 128 / 60
    assert shown_at(figure.axes[0], *to_map(result.crs, 19, 1)) == pytest.approx(-10, abs=1e-4)


def test_a_folder_gives_one_backscatter_image_of_each_segment(drawn, demo):
    result, _ = drawn(demo, selection=Selection(flybys="T901,T903"))
    assert [path.name[:3] + path.name[-15:] for path in result.sources] == [
        "BIFT901S01_V03.tif",
        "BIBT903S01_V03.tif",
    ]
    assert not result.errors and result.simulated


def test_a_thin_belt_is_unrolled_and_given_room(drawn, folder):
    result, figure = drawn(making.image(folder), selection=Selection(bounds=(-180, 21, 180, 22)))
    assert result.crs == "IAU_2015:60610" and figure.axes[0].bbox.height / figure.dpi > 1.5


def test_a_band_is_chosen_by_name(drawn, folder, out):
    making.image(folder), making.image(folder, 33, kind="E")
    (stack,) = outputs(folder, out, raster=bidr_geo.RasterOptions(stack=True))
    ax = drawn(stack, band="incidence_deg")[1].axes[0]
    assert (ax.images[0].get_array().max(), ax.child_axes[0].get_ylabel()) == (33, "Incidence (°)")
    with pytest.raises(bidr_geo.OptionError, match="Use sigma0, incidence_deg"):
        drawn(stack, band="looks")


def test_names_never_overlap_and_the_place_comes_first(drawn, folder, tmp_path):
    crowd = [feature(f"Crowded {n} Lacus", -68 + n / 50, 22, 50 + n) for n in range(30)]
    others = [feature("Small Crater", -68.2, 22, 1), feature("Far Mare", 100, 0, 900)]
    names = write_gazetteer(tmp_path / "names.shp", crowd + others)
    selection = Selection(place="small", radius=100, gazetteer=names)
    source = spotted(folder, -68, 22)
    result, figure = drawn(source, selection=selection)
    assert result.names[:2] == ["Small Crater", "Crowded 29 Lacus"]
    texts = {t.get_text(): t for t in figure.axes[0].texts if t.get_text() in result.names}
    boxes = [text.get_window_extent() for text in texts.values()]
    assert [box.count_overlaps(boxes) for box in boxes] == [1] * len(result.names)
    assert texts["Small Crater"].xy == pytest.approx(to_map(result.crs, -68.2, 22))
    assert drawn(source, selection=selection, names=False)[0].names == []


@pytest.mark.parametrize("flyby", ["T902", "T903"])
def test_footprints_lie_on_the_image_without_streaks(drawn, demo, flyby):
    selection = Selection(flybys=flyby, kinds="B,SBDR", ppd=32)
    result, figure = drawn(demo, selection=selection, footprints=True, dst_crs="auto")
    (line,) = (line for line in figure.axes[0].lines if line.get_label() == "SAR")
    points = line.get_xydata()
    assert np.nanmax(np.hypot(*np.diff(points, axis=0).T)) < 60_000
    (left, right), (bottom, top) = figure.axes[0].get_xlim(), figure.axes[0].get_ylim()
    inside = [(x, y) for x, y in points[::50] if left < x < right and bottom < y < top]
    on_image = [shown_at(figure.axes[0], x, y) is not np.ma.masked for x, y in inside]
    assert np.mean(on_image) > 0.8 and len(result.sources) == 2


def sartopo(folder):
    """Along the equator, 0.1 degree a step, with a gap of 5 degrees after 50 points."""
    step = np.arange(100)
    columns = {
        "lon_west": 175 + step / 10 + 5 * (step >= 50),
        "lat": step * 0.0,
        "height_m": step * 3.0,
        "time_from_closest_approach_s": step + 100.0 * (step >= 50),
        "category": step % 3 + 1,
        "quality_flag": step % 2,
    }
    identity = tables.identity_of("SARTOPO_T901S01_B34_V01_200101", "STDR", making.records())
    return tables.write_spreadsheet(folder, identity, columns)


@pytest.mark.parametrize("converted", [False, True])
def test_heights_alone_are_drawn_against_distance(drawn, folder, out, converted):
    source = outputs(sartopo(folder), out)[0] if converted else sartopo(folder)
    result, figure = drawn(source, vector=VectorOptions(categories=[1, 2], quality_flags=[0]))
    points = np.concatenate([line.get_xydata() for line in figure.axes[0].lines])
    distance, height = points[np.argsort(points[:, 0])].T
    step = np.array([n for n in range(100) if n % 3 < 2 and n % 2 == 0])
    assert (result.figure, height.tolist()) == ("profiles", (step * 3.0).tolist())
    assert distance == pytest.approx(np.radians(step / 10 + 5 * (step >= 50)) * 2575, abs=0.3)

    result, figure = drawn(source, heights=True)
    (dots,) = figure.axes[0].collections
    assert result.crs == "IAU_2015:60615"
    assert dots.get_offsets()[-1].tolist() == pytest.approx(to_map(result.crs, -189.9, 0))
    assert dots.get_array()[-1] == 297
    part = Selection(bounds=(-176.05, -1, -174, 1))
    (dots,) = drawn(source, heights=True, selection=part)[1].axes[0].collections
    assert dots.get_array().tolist() == list(range(0, 31, 3))


def test_inbound_and_outbound_altimetry_get_a_panel_each(drawn, demo):
    sbdr, altimeter = demo / "SBDR_15_D901_V03.gpkg", VectorOptions(modes="altimeter")
    assert len(drawn(sbdr, vector=altimeter)[1].axes) == 2
    assert len(drawn(demo / "ABDR_SUMMARY_04_D901_V03.gpkg")[1].axes) == 2


def test_each_format_is_written_with_its_text_as_text(folder, tmp_path):
    source, title = spotted(folder, -68, 22), r"$\bad{ & <b> 5$"
    before = dict(matplotlib.rcParams.copy()), "matplotlib.pyplot" in sys.modules
    for ending in ("png", "PDF", "svg"):
        done = run("plot", source, "-o", tmp_path / f"a.{ending}", "--title", title, "--json")
        assert json.loads(done.stdout)["sources"] == [str(source)]
    assert (dict(matplotlib.rcParams.copy()), "matplotlib.pyplot" in sys.modules) == before
    texts = set(ElementTree.parse(tmp_path / "a.svg").getroot().itertext())
    assert {title, "SIMULATED DATA", "\N{GREEK SMALL LETTER SIGMA}⁰ (dB)", "22°N"} <= texts
    pdf = (tmp_path / "a.PDF").read_bytes()
    assert pdf.startswith(b"%PDF") and b"/Type3" not in pdf and b"/FontFile2" in pdf
    with Image.open(tmp_path / "a.png") as picture:
        assert picture.width > 1800 and round(picture.info["dpi"][0]) == 300


def test_a_damaged_input_is_reported_and_the_rest_is_drawn(drawn, folder):
    good, bad = spotted(folder, -68, 22), spotted(folder, -60, 22, take=902)
    making.rewrite(bad, lambda content: content[:-5000])
    (folder / "other.tif").write_bytes(b"II*\0")
    result, _ = drawn([good, bad, folder / "other.tif"])
    assert result.sources == [good] and len(result.errors) == 2


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        ("-o a.jpg", 2, "ends in .png, .pdf or .svg"),
        ("-o mine.png", 1, "already exists. Pass --overwrite"),
        ("-o a.png --bounds 100 0 110 10", 1, "no figure was drawn"),
        ("-o a.png --stretch 0 -20", 2, "--stretch needs two numbers"),
        ("-o a.png --dst-crs EPSG:4326", 2, "an Earth CRS"),
        ("-o a.png --dst-crs native", 2, "--dst-crs cannot be native"),
    ],
)
def test_a_refusal_names_its_cause_and_writes_nothing(
    folder, monkeypatch, arguments, status, message
):
    monkeypatch.chdir(folder)
    source = making.image(folder)
    (folder / "mine.png").write_bytes(b"mine")
    done = run("plot", source, *arguments.split())
    assert (done.exit_code, message in done.stderr) == (status, True), done.stderr
    assert {path.name for path in folder.iterdir()} == {source.name, "mine.png"}
    assert (folder / "mine.png").read_bytes() == b"mine"


def test_the_caption_names_the_projections_own_pole_and_a_filter(folder, out):
    making.image(folder, 4, kind="L")
    filtered = bidr_geo.RasterOptions(despeckle="lee")
    (job,) = bidr_geo.convert(making.image(folder), out, raster=filtered).jobs
    bidr_geo.plot(job.outputs[0], out / "far.svg", dst_crs="south")
    assert "South polar stereographic projection; despeckled" in (out / "far.svg").read_text(
        "utf-8"
    )


@pytest.mark.parametrize(("ending", "warnings"), [("png", 1), ("pdf", 1), ("svg", 0)])
def test_letters_that_the_font_lacks_give_one_warning(folder, tmp_path, ending, warnings):
    path = tmp_path / f"a.{ending}"
    result = run("plot", making.image(folder), "-o", path, "--title", "砂丘 झील", "-q")
    assert result.exit_code == 0 and len(result.stderr.splitlines()) == warnings
    assert "砂丘 झील" in (result.stderr or path.read_text("utf-8"))
