"""The sharpest swath lies on top, and the newest version stands for it, in every command."""

import csv
import json
import math
import shutil
import zipfile
from xml.etree import ElementTree

import numpy as np
import pytest
import rasterio
import shapely
from PIL import Image

import bidr_geo
from bidr_geo import RasterOptions, Selection
from bidr_geo.figures import map_figure, page
from bidr_geo.products.finest_images import RECORD
from bidr_geo.synthetic.gazetteer import feature, write_gazetteer
from tests.support import making, released, spec
from tests.support.faulty_server import serving
from tests.support.reading import Layer, outputs, raster, run, snapshot

# Real segments, put over one place. By name, flyby, coverage and looks, the blurred one is first.
BLURRED, SHARP = "D101_T020S03_V03", "D111_T023S01_V03"
# Neither has a published resolution. The first has more looks.
UNKNOWN = "D285_T126S05_V02", "D285_T126S03_V02"
DARK, BRIGHT = 0.1, 1.0  # -10 and 0 dB.


def bidr_folder(top, name):
    return top / f"CORADR_0{name[1:4]}" / "DATA" / "BIDR"


def add(top, name, value, **how):
    return making.swath(bidr_folder(top, name), name, value, **how)


@pytest.fixture
def mirror(tmp_path, monkeypatch):
    """An archive in which a narrow, bright swath crosses a wide, dark one at Site."""
    monkeypatch.setattr(page, "DPI", 40)
    top = tmp_path / "mirror"
    add(top, BLURRED, DARK, wide=True)
    add(top, SHARP, BRIGHT)
    region = feature("Belet", -68, 22, 0) | {"type": "Albedo Feature"}
    write_gazetteer(top / "gazetteer.shp", [feature("Site", -68, 22, 500), region])
    return top


@pytest.fixture
def figures(monkeypatch):
    """The axes of each map that is drawn."""
    drawn, save = [], map_figure.save_figure

    def keep(figure, path):
        drawn.append(figure.axes[0])
        save(figure, path)

    monkeypatch.setattr(map_figure, "save_figure", keep)
    return drawn


def make(mirror, out, place="Site", **arguments):
    result = bidr_geo.make_map(place, out, archive=mirror, jobs=1, **arguments)
    assert result.errors == []
    return result


def at_the_site(path):
    image = raster(path)
    near = spec.arc(spec.xyz(*spec.pixel_centres(image)), spec.xyz(-68, 22)) < 1
    (value,) = np.unique(image.values[near].round(2))
    return value


def middle(ax):
    values = ax.images[0].get_array()
    return round(float(values[values.shape[0] // 2, values.shape[1] // 2]), 2)


def document(project):
    with zipfile.ZipFile(project) as packed:
        return ElementTree.fromstring(packed.read(packed.namelist()[0]))


def ticked(project, theme="Backscatter"):
    """The ends of the names of a theme's ticked layers, from the top down."""
    group = document(project).find(f"layer-tree-group/layer-tree-group[@name='{theme}']")
    layers = (x for x in group.iter("layer-tree-layer") if x.get("checked") == "Qt::Checked")
    return [layer.get("name").partition(": ")[2].split("_", 1)[-1] for layer in layers]


def test_map_plot_and_the_overview_show_the_sharp_swath(mirror, out, figures):
    result = make(mirror, out)
    assert [segment.flyby for segment in result.fetch.search.segments] == ["T20", "T23"]
    assert at_the_site(result.mosaic) == 0 and middle(figures.pop()) == 0
    assert set(np.unique(raster(result.mosaic).values.round(2))[:2]) == {-10, 0}
    result.mosaic.unlink()
    for inputs in (mirror, out):
        bidr_geo.plot(inputs, out / "p.png", overwrite=True)
        assert middle(figures.pop()) == 0
    outputs(mirror, out)
    with Image.open(out / "overview.png") as overview:
        assert overview.getpixel((70 + (180 - 68) * 4, 46 + (90 - 22) * 4)) > 200


def test_qgis_shows_the_same_swath_inside_the_mosaic_and_around_it(mirror, out, each_qgis):
    # A flyby's blurred segment lies under another flyby's sharp one, and its own main one on top.
    for name, heading in ((SHARP, 70), ("D065_T008S01_V03", 160)):
        add(mirror, name, 0.8, heading=heading)  # QGIS takes exactly 0 dB for no data.
    add(mirror, "D111_T023S02_V03", DARK, wide=True)
    make(mirror, out)
    assert ticked(out / "bidr-geo-global.qgz") == ticked(out / "bidr-geo.qgz")
    view = {"size": [200, 200], "extent": [-78, 12, -58, 32], "png": out.parent / "q.png"}
    opened = each_qgis(project=out / "bidr-geo-global.qgz", renders=[view | {"only": ["sigma0"]}])
    assert [x["groups"][1] for x in opened["layers"] if x["groups"][:1] == ["Backscatter"]] == [
        *("Mosaics", "T23 segment 1", "T8", "T23 segment 2", "T20")
    ]
    assert sorted(opened["bookmarks"]) == ["Site", "T20", "T23", "T8"]
    with Image.open(view["png"]) as picture:
        grey = np.asarray(picture.convert("L"))
    # The centre, then T8 and T23 at 8 degrees from it, beyond the mosaic, and ground beside them.
    assert min(grey[100, 100], grey[175, 128], grey[75, 182]) > grey[60, 120] + 50


def test_qgis_leaves_out_only_the_missing_ones_of_real_pixels(real, out, each_qgis):
    (cog,) = outputs(real / "pixels" / "BIBQI49N071_D035_T00AS01_V03.IMG", out)
    image, degree = raster(cog), math.radians(2_575_000)
    (rows, cols), t = image.stored.shape, image.transform
    extent = np.array([t.c, t.f + rows * t.e, t.c + cols * t.a, t.f]) / degree
    view = {"size": [cols, rows], "extent": extent.tolist(), "only": ["sigma0"]}
    each_qgis(project=out / "bidr-geo.qgz", renders=[view | {"png": out.parent / "q.png"}])
    with Image.open(out.parent / "q.png") as picture:
        grey, alpha = np.moveaxis(np.asarray(picture.convert("LA")), 2, 0)
    assert np.array_equal(alpha > 0, image.stored > 0)
    assert 120 < np.median(grey[alpha > 0]) < 155


def test_a_flybys_label_lies_only_where_it_shows(mirror, out):
    add(mirror, "D065_T008S01_V03", BRIGHT)
    outputs(mirror, out)
    labels = Layer(out / "qgis/titan-global/flyby_labels.geojson", "flyby_labels")
    assert labels["label"] == ["T23", "T20"]
    assert shapely.contains_xy(labels.shapes, -68, 22).tolist() == [True, False]


def test_only_sharpest_changes_what_a_mosaic_shows(mirror, out):
    add(mirror, BLURRED, 90, wide=True, kind="L")
    add(mirror, SHARP, 4, kind="L")

    def made(method):
        flags = "--kind", "B", "-o", out / f"{method}.tif"
        done = run("mosaic", mirror, *flags, *(["--method", method] if method else []))
        return at_the_site(flags[-1]), done.stderr

    assert [made(m) for m in (None, "finest", "sharpest")] == [(-10, ""), (-10, ""), (0, "")]
    value, warning = made("most-looks")
    assert value == -10 and "On 25% of the mosaic" in warning
    assert "T23 segment 1. Use --method sharpest" in warning
    add(mirror, SHARP, 99, kind="L")
    shutil.rmtree(out)
    assert made("most-looks") == (0, "")


def test_coarse_pixels_make_a_sharp_segment_the_blurred_one(folder, out):
    making.swath(folder, SHARP, BRIGHT)
    making.swath(folder, BLURRED, DARK, ppd=16)
    assert at_the_site(bidr_geo.mosaic(folder, out / "m.tif", method="sharpest").output) == -10
    outputs(folder, out / "own")
    outputs(folder, out / "coarse", raster=RasterOptions(res="4ppd"))
    assert ticked(out / "own/bidr-geo.qgz") == [BLURRED, SHARP]
    assert ticked(out / "coarse/bidr-geo.qgz") == [SHARP, BLURRED]


def test_files_named_to_plot_keep_their_order_whatever_they_are(mirror, out, figures):
    blurred, sharp = sorted(mirror.rglob("*.LBL"))
    (cog,) = outputs(sharp, out)
    for inputs, value in (([blurred, sharp], -10), ([blurred, cog], -10), ([cog, blurred], 0)):
        bidr_geo.plot(inputs, out / "p.png", overwrite=True)
        assert middle(figures.pop()) == value


def test_shares_are_of_the_true_area_inside_the_place(mirror, out):
    done = run("map", "Site", "--archive", mirror, "-o", out)
    rows = [line.split() for line in done.stdout.splitlines() if line[0].isdigit()]
    # A strip 4 degrees wide through a circle of 250 km.
    sine = 2 / math.degrees(250 / 2575)
    strip = 2 / math.pi * (math.asin(sine) + sine * math.sqrt(1 - sine**2))
    assert rows == [
        ["1", "T23", "1", f"{strip:.0%}", "0.36", "km"],
        ["2", "T20", "3", f"{1 - strip:.0%}", "3.2", "km"],
    ]
    again = json.loads(run("map", "Site", "--archive", mirror, "-o", out, "--json").stdout)
    assert again["written"] == [] and again["swaths"][0]["share"] == pytest.approx(strip, abs=0.005)


@pytest.mark.parametrize("method", ["first", "mean"])
def test_equal_swaths_have_equal_shares_at_any_latitude(folder, out, method):
    for name, lat in ((BLURRED, 0), (SHARP, 65), ("D065_T008S01_V03", 0)):
        making.swath(folder, name, DARK, lat=lat)
    options = RasterOptions(dst_crs="IAU_2015:60610")
    result = bidr_geo.mosaic(folder, out / "m.tif", method=method, raster=options)
    shares = {swath.flyby: swath.share for swath in result.swaths}
    hidden = 0.5 if method == "mean" else 0
    assert shares == pytest.approx({"T8": 0.5, "T20": hidden, "T23": 0.5}, abs=0.01)


def test_a_title_credits_only_the_flybys_that_show(mirror, out, figures):
    add(mirror, "D065_T008S01_V03", BRIGHT)  # Wholly under T23.
    mosaic = make(mirror, out).mosaic
    assert figures.pop().get_title("left") == "Site, flybys T20, T23"
    bidr_geo.plot(mosaic, out / "a.png", selection=Selection(bounds=(-69, 21.5, -67, 22.5)))
    assert figures.pop().get_title("left") == "Titan, flyby T23"
    (out / "Site_source.tif").unlink()
    bidr_geo.plot(mosaic, out / "b.png")
    assert figures.pop().get_title("left") == "Titan, flybys T20, T23"


def test_the_sources_have_one_key_in_a_figure_a_project_and_alone(mirror, out, figures, qgis):
    add(mirror, "D065_T008S01_V03", BRIGHT)
    make(mirror, out)
    labels = ["T23 segment 1, 0.36 km", "T20 segment 3, 3.2 km"]
    bidr_geo.plot(out / "Site_source.tif", out / "s.png")
    legend, pixels = figures[-1].get_legend(), figures[-1].images[0].get_array()
    assert [text.get_text() for text in legend.get_texts()] == labels
    colours = [[round(255 * c) for c in patch.get_facecolor()] for patch in legend.get_patches()]
    assert pixels[len(pixels) // 2, len(pixels[0]) // 2].tolist() == colours[0] != colours[1]
    key = [
        [n, text, f"#{bytes(c[:3]).hex()}"]
        for n, text, c in zip((1, 3), labels, colours, strict=True)
    ]
    for request in ({"project": out / "bidr-geo.qgz"}, {"layers": [out / "Site_source.tif"]}):
        (layer,) = (x for x in qgis(**request)["layers"] if "Site_source" in x["name"])
        assert layer["key"] == key
    own = bidr_geo.open(out / "Site_source.tif").plot(figures[-1].figure.add_subplot())
    assert [text.get_text() for text in own.get_legend().get_texts()] == labels


def test_the_sources_of_two_mosaics_share_one_key(mirror, out, figures):
    for flyby, bounds in (("T20", (-72, 20, -68, 24)), ("T23", (-68, 20, -64, 24))):
        bidr_geo.mosaic(
            mirror, out / f"{flyby}.tif", selection=Selection(flybys=flyby, bounds=bounds)
        )
    bidr_geo.plot(out, out / "s.png", band="source")
    assert len({patch.get_facecolor() for patch in figures[0].get_legend().get_patches()}) == 2
    assert len(np.unique(figures[0].images[0].get_array().reshape(-1, 4), axis=0)) == 3


def test_a_style_that_the_user_saved_is_kept(mirror, out):
    style = bidr_geo.mosaic(mirror, out / "m.tif").companion.with_suffix(".qml")
    style.write_text(mine := style.read_text().replace("T20", "Mine"))
    with pytest.warns(bidr_geo.BidrGeoWarning, match="m_source.qml: was edited"):
        bidr_geo.mosaic(mirror, out / "m.tif", method="last", overwrite=True)
    bidr_geo.mosaic(mirror, out / "m.tif", method="mean", overwrite=True)
    assert style.read_text() == mine


def test_what_fetch_learns_reaches_mosaics_projects_and_searches_offline(tmp_path, out, figures):
    top, downloads = tmp_path / "mirror", tmp_path / "downloads"
    for name, value, finest in zip(UNKNOWN, (DARK, BRIGHT), "HI", strict=True):
        label = add(top, name, value, wide=value == DARK)
        label.with_name(f"BIBQ{finest}{label.stem[5:]}.ZIP").touch()
    with serving(top) as server:
        bidr_geo.fetch(None, tmp_path / "first", selection=Selection(ppd=8), archive=server.url)
    (tmp_path / "first").rename(downloads)
    shutil.rmtree(top)

    result = bidr_geo.mosaic(downloads, out / "m.tif", method="sharpest")
    found = [(s.segment, s.resolution_km, s.resolution_is_estimate) for s in result.swaths]
    assert found == [(3, 0.35, True), (5, 1.3, True)] and at_the_site(result.output) == 0
    assert [s.resolution_km for s in bidr_geo.search(archive=downloads).segments] == [0.35, 1.3]
    outputs(downloads, out / "layers")
    assert ticked(out / "layers/bidr-geo.qgz") == list(UNKNOWN[::-1])
    for inputs in (downloads, out / "layers"):
        bidr_geo.plot(inputs, out / "p.png", overwrite=True)
        assert middle(figures.pop()) == 0

    next(downloads.rglob(RECORD)).write_text('{"format": 1, "finest": [3]}')
    with pytest.warns(bidr_geo.BidrGeoWarning, match="finest.json: cannot be read"):
        assert (
            at_the_site(bidr_geo.mosaic(downloads, out / "n.tif", method="sharpest").output) == -10
        )


def test_search_gives_resolution_and_incidence_in_every_format(mirror, tmp_path):
    add(mirror, "D157_T041S05_V03", DARK)
    wanted = [(3.21, False, 34.9), (0.36, False, 20.9), (1.3, True, None)]
    names = "resolution_km", "resolution_is_estimate", "incidence_deg"
    printed = json.loads(run("search", "--archive", mirror, "--json").stdout)["segments"]
    bidr_geo.search(archive=mirror, output=tmp_path / "s.gpkg")
    for rows in (printed, Layer(tmp_path / "s.gpkg", "segments").rows):
        assert [tuple(row[name] for name in names) for row in rows] == wanted
    bidr_geo.search(archive=mirror, output=tmp_path / "s.csv")
    rows = csv.DictReader((tmp_path / "s.csv").read_text("utf-8-sig").splitlines())
    cells = [(row["resolution_km"], row["incidence_deg"]) for row in rows]
    assert cells == [("3.21", "34.9"), ("0.36", "20.9"), ("1.3", "")]


def test_only_the_newest_version_is_ticked_drawn_and_located(folder, out, figures):
    old = making.swath(folder, "D065_T008_V01", DARK, wide=True, lat=23, ppd=16)
    outputs([old, making.swath(folder, "D065_T008S01_V03", BRIGHT)], out)
    assert ticked(out / "bidr-geo.qgz") == ["D065_T008S01_V03"]
    assert [p.stem[-3:] for p in bidr_geo.plot(out, out / "p.png").sources] == ["V03"]
    with Image.open(out / "overview.png") as overview:
        beside = [overview.getpixel((70 + (180 - 69) * 4, 46 + y * 4 + 2)) for y in (62, 20)]
    assert beside[0] == beside[1]
    outputs(making.swath(folder, "D065_T008_V01", DARK, lat=23), out)
    for all_versions, versions in ((False, [3]), (True, [3, 1])):
        selection = Selection(ppd=8, all_versions=all_versions)
        found = bidr_geo.locate(out, lat=22, lon_west=68, selection=selection).locations
        assert [int(each.product_id[-1]) for each in found] == versions


def test_map_keeps_both_swaths_of_a_flyby_without_segment_numbers(mirror, out):
    add(mirror, "D065_T008_V01", BRIGHT, lat=26)
    add(mirror, "D065_T008_V01", DARK, lat=18)
    result = make(mirror, out, selection=Selection(flybys="T8"))
    assert [swath.share for swath in result.swaths] == pytest.approx([0.5, 0.5], abs=0.03)
    groups = {group.get("name") for group in document(result.project).iter("layer-tree-group")}
    assert {"T8 at 26N068", "T8 at 18N068"} < groups


@pytest.mark.parametrize(
    ("grid", "ppd"),
    [
        ({}, 128),
        ({"res": "8ppd"}, 8),
        ({"res": "9ppd"}, 32),
        ({"res": 1500}, 32),
        ({"res": 0.125, "dst_crs": "IAU_2015:60600"}, 8),
        ({"res": "200ppd"}, 256),
        ({"res": "512ppd"}, 256),
        ({"res": "8ppd", "despeckle": "lee"}, 128),
        ({"like": "m.tif"}, 8),
    ],
    ids=str,
)
def test_the_grid_chooses_the_resolution_to_download(mirror, out, monkeypatch, grid, ppd):
    monkeypatch.chdir(mirror.parent)
    bidr_geo.mosaic(mirror, "m.tif")
    label = max(mirror.rglob("*.LBL"))
    for kind in ("BQF", "BQH", "BQI", "LQH"):
        label.with_name(f"BI{kind}{label.stem[5:]}.ZIP").touch()
    chosen = {"raster": RasterOptions(**grid), "selection": Selection(flybys="T23")}
    (segment,) = make(mirror, out, dry_run=True, **chosen).fetch.search.segments
    assert segment.ppd == [ppd]


def test_titan_is_the_whole_moon_from_coarse_images(mirror, out, figures):
    add(mirror, SHARP, BRIGHT, ppd=32)
    add(mirror, "D065_T008S01_V03", BRIGHT, lon=180, lat=-85)
    (mirror / "gazetteer.shp").unlink()
    result = make(mirror, out, "titan")
    assert {file.path.name[4] for file in result.fetch.files} == {"D"}
    assert result.mosaic.name == "Titan.tif" and raster(result.mosaic).values.shape == (1440, 2880)
    assert at_the_site(result.mosaic) == 0
    assert figures[0].get_title("left") == "Titan, flybys T8, T20, T23"
    assert "Titan" not in [text.get_text() for text in figures[0].texts]
    assert "--res 32ppd" in run("map", "Titan", "--archive", mirror, "-o", out).stdout
    with pytest.raises(bidr_geo.OptionError, match="whole moon"):
        make(mirror, out, "Titan", radius=5)


def test_a_coarse_map_is_the_same_beside_finer_images_and_lies_under_them(mirror, out, figures):
    add(mirror, BLURRED, DARK, wide=True, ppd=32)
    make(mirror, out, selection=Selection(flybys="T20"))
    result = make(mirror, out, "Titan")
    assert [swath.product_id[4:] for swath in result.swaths] == [
        *(f"D22N068_{SHARP}", f"F22N068_{BLURRED}")
    ]
    assert ticked(result.project) == ["Site", BLURRED, "Titan", SHARP]
    shown = bidr_geo.plot(out, out / "p.png", selection=Selection(bounds=(-74, 16, -62, 28)))
    assert [path.stem[:4] for path in shown.sources] == ["Site", "BIBQ"]
    bidr_geo.mosaic(mirror, out / "mean.tif", method="mean", raster=RasterOptions(res="2ppd"))
    assert ticked(make(mirror, out, "Titan").project)[:2] == ["mean", "Site"]


def test_the_project_of_the_whole_moon_opens_on_it_although_the_data_are_polar(mirror, out):
    add(mirror, "D065_T008S01_V03", BRIGHT, lat=85)
    project = make(mirror, out, "Titan", selection=Selection(flybys="T8")).project
    view = document(project).find("ProjectViewSettings/DefaultViewExtent")
    assert [float(view.get(side)) for side in ("xmin", "ymax")] == pytest.approx([-180, 90], abs=15)


def test_a_map_that_cannot_be_written_downloads_nothing(mirror, out):
    with pytest.raises(bidr_geo.OptionError, match="polar map cannot hold both poles"):
        make(mirror, out, "Titan", raster=RasterOptions(dst_crs="north"))
    assert not out.exists()
    make(mirror, out)
    add(mirror, SHARP, BRIGHT, ppd=32)
    before = snapshot(out)
    done = run("map", "Site", "--archive", mirror, "-o", out, "--res", "32ppd")
    assert "other options (res). Pass --overwrite" in done.stderr and snapshot(out) == before


def test_a_region_without_a_size_gets_1000_km(mirror):
    with pytest.warns(
        bidr_geo.BidrGeoWarning, match="Belet, a wide region, so a radius of 1000 km"
    ):
        assert bidr_geo.search("Belet", archive=mirror).place.radius_km == 1000


def released_map(mirror, out, *words):
    released.run("map", *words, "--archive", mirror, "-o", out, "-j", 1, commit=released.SECOND)
    return snapshot(out / "downloads")


@pytest.mark.parametrize("words", [["Site"], ["Site", "--res", "8ppd"], ["Belet"]], ids=" ".join)
def test_a_rerun_corrects_a_released_map_from_its_downloads(mirror, out, words):
    add(mirror, BLURRED, DARK, wide=True, ppd=16)
    add(mirror, SHARP, BRIGHT, ppd=16)
    downloads, mosaic = released_map(mirror, out, *words), out / f"{words[0]}.tif"
    figure = mosaic.with_suffix(".png").read_bytes()
    assert at_the_site(mosaic) == -10 and ticked(out / "bidr-geo.qgz")[1:] == [BLURRED, SHARP]
    done = run("map", *words, "--archive", mirror, "-o", out)
    assert done.exit_code == 0 and "Files: 4 up to date.\nLayers: 2 up to date." in done.stdout
    swaths = [name for name in ticked(out / "bidr-geo.qgz") if name != words[0]]
    assert at_the_site(mosaic) == 0 and swaths == [SHARP, BLURRED]
    assert mosaic.with_suffix(".png").read_bytes() != figure
    assert snapshot(out / "downloads") == downloads and not (out / "bidr-geo-kept").exists()
    assert "wrote" not in run("map", *words, "--archive", mirror, "-o", out).stdout


def test_a_rerun_keeps_the_edits_to_a_released_map(mirror, out):
    released_map(mirror, out, "Site")
    mosaic, figure = out / "Site.tif", out / "Site.png"
    with rasterio.open(mosaic, "r+", IGNORE_COG_LAYOUT_BREAK="YES") as dataset:
        dataset.write(np.full((1, 4, 4), 7, np.uint8), window=((30, 34), (30, 34)))
    Image.new("RGB", (9, 9), "red").save(figure)
    edits = mosaic.read_bytes(), figure.read_bytes()
    done = run("map", "Site", "--archive", mirror, "-o", out)
    assert done.exit_code == 0 and "although a blurred swath may hide a sharp one" in done.stderr
    assert (mosaic.read_bytes(), figure.read_bytes()) == edits
    run("map", "Site", "--archive", mirror, "-o", out, "--overwrite")
    assert tuple((out / "bidr-geo-kept" / p.name).read_bytes() for p in (mosaic, figure)) == edits
    assert at_the_site(mosaic) == 0


def test_a_released_mosaic_of_the_finest_stays_as_it_is(mirror, out):
    flags = "--method", "finest", "-o", out / "m.tif"
    released.run("mosaic", mirror, *flags, commit=released.SECOND)
    before = snapshot(out)
    result = bidr_geo.mosaic(mirror, out / "m.tif", method="finest", resume=True)
    assert snapshot(out) == before
    assert [(s.share, s.resolution_km) for s in result.swaths] == [(None, 3.21), (None, 0.36)]
