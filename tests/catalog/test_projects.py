"""Which projects a folder gets, and what QGIS finds in them."""

import shutil
import zipfile
from xml.etree import ElementTree

import numpy as np
import pytest
import rasterio
from PIL import Image

import bidr_geo
from bidr_geo import colours
from bidr_geo.catalog.build import build_catalog
from bidr_geo.catalog.qgis.colour_scales import ColourScales
from bidr_geo.catalog.qgis.height_sample import HeightSample
from bidr_geo.projection.bodies import BODIES
from bidr_geo.synthetic.gazetteer import feature, write_gazetteer
from bidr_geo.synthetic.tables import identity_of, write_bursts
from tests.support import making, released
from tests.support.editing import sql
from tests.support.reading import Layer, outputs

TITAN = "+proj=longlat +R=2575000 +no_defs"
FLYBYS = ["T901", "T902", "T903", "T904", "T905", "T906", "T907"]


def projects(folder):
    return sorted(path.name.removeprefix("bidr-geo") for path in folder.glob("*.qgz"))


def document(project):
    with zipfile.ZipFile(project) as archive:
        return ElementTree.fromstring(archive.read(archive.namelist()[0]))


def shown(project):
    return [layer["name"] for layer in project["layers"] if layer["shown"]]


def labelled(path):
    """The coordinates of a helper file's features, by label."""
    layer = Layer(path, path.stem)
    return dict(zip(layer["label"], layer.shapes, strict=True))


@pytest.fixture(scope="module")
def opened(demo, each_qgis):
    return each_qgis(project=demo / "bidr-geo.qgz")


def test_the_moved_project_opens_whole_and_quietly(demo, opened):
    assert opened["opened"] and opened["critical"] == [] and opened["proj"] == TITAN
    assert opened["title"] == "Titan (simulated data)"
    assert tuple(opened["background"]) == colours.BACKGROUND
    assert all(layer["valid"] for layer in opened["layers"])
    listed = {layer["name"].partition(": ")[2] for layer in opened["layers"]} - {""}
    assert listed == {p.stem for p in (*demo.glob("*.tif"), *demo.glob("*_*.gpkg"))}


def test_the_tree_goes_by_theme_then_flyby_with_vectors_above_images(opened):
    layers = opened["layers"]
    assert list(dict.fromkeys((layer["groups"] or [layer["name"]])[0] for layer in layers)) == [
        *("Feature names", "Flyby labels", "Graticule", "Coverage"),
        *("Heights", "Ground tracks", "Footprints", "Other tables"),
        *("Beams", "Incidence angle", "Looks", "Backscatter"),
    ]
    is_image = ["features" not in layer for layer in layers]
    assert is_image == sorted(is_image)
    footprints = [x for x in layers if x["groups"][:1] == ["Footprints"] and x["ticked"]]
    assert [layer["groups"][1] for layer in footprints] == FLYBYS
    assert not any(layer["shown"] for layer in footprints)
    renderers = {layer["name"].partition(":")[0]: layer["renderer"] for layer in layers}
    assert renderers["sigma0_db"] == "singlebandgray"
    assert renderers["incidence_deg"] == "singlebandpseudocolor"
    assert renderers["beam_mask"] == "paletted"
    assert renderers["active_footprints"] == "categorizedSymbol"


def test_each_swath_and_its_heights_are_shown_once_in_one_scale(opened):
    first = [x["name"] for x in opened["layers"] if x["shown"] and x["groups"][1:] == ["T901"]]
    assert first == [
        "altimeter_points: ABDR_SUMMARY_04_D901_V03",
        "sartopo_points: SARTOPO_T901S01_B34_V01_200101",
        "sigma0: BIFQF18N069_D901_T901S01_V03",
    ]
    scales = [layer["classes"] for layer in opened["layers"] if "classes" in layer]
    # T905 has heights only in its SBDR.
    assert len(scales) == 6 * 4 + 1 and all(scale == scales[0] for scale in scales)
    assert len({colour for _, colour in scales[0]}) == len(scales[0]) >= 5


def test_map_themes_and_a_bookmark_for_each_flyby(opened):
    themes = opened["themes"]
    assert sorted(themes["Imagery and heights"]) == sorted(shown(opened))
    assert not any("points" in name or "footprints" in name for name in themes["Imagery"])
    assert "active_footprints: SBDR_15_D902_V03" in themes["Footprints"]
    assert sorted(opened["bookmarks"]) == FLYBYS
    # T903 runs from 138 E across 180 to 139 W, and is framed in one piece.
    west, south, east, north = opened["bookmarks"]["T903"]
    assert 100 < west < 138 and 221 < east < 240 and -60 < south < -45 and -12 < north < 10


def test_a_map_theme_leaves_the_other_groups_one_tick_away(qgis, volume, out):
    outputs(volume, out, selection=bidr_geo.Selection(kinds=("F", "E", "SBDR")))
    project = qgis(project=out / "bidr-geo.qgz", theme="Incidence angle")
    assert [name.partition(":")[0] for name in shown(project)[2:]] == ["incidence_deg", "sigma0"]
    assert any(x["ticked"] for x in project["layers"] if "active_footprints" in x["name"])
    # Looking changes no output.
    qgis(project=out / "bidr-geo.qgz", renders=[{"png": out.parent / "a.png", "size": [90, 60]}])
    shutil.rmtree(out / ".bidr-geo")
    again = bidr_geo.convert(volume, out, selection=bidr_geo.Selection(kinds=("F", "E", "SBDR")))
    assert {job.status for job in again.jobs} == {"up_to_date"}


def test_files_opened_on_their_own_have_titans_crs_an_index_and_their_style(demo, qgis):
    names = ("active_footprints", "passive_footprints", "limb_points", "ground_track")
    names += ("altimeter_points", "altimeter_tracks")
    sources = [f"{demo / 'SBDR_15_D902_V03.gpkg'}|layername={name}" for name in names]
    sartopo = next(demo.glob("SARTOPO*.gpkg"))
    sources += [f"{sartopo}|layername=sartopo_{name}" for name in ("points", "tracks")]
    layers = qgis(layers=[*sources, *demo.glob("*.tif")])["layers"]
    vectors = [layer for layer in layers if "features" in layer]
    assert len(vectors) == 8
    assert all((v["proj"], v["indexed"]) == (TITAN, True) and v["features"] for v in vectors)
    assert all(layer["valid"] and "+R=2575000" in layer["proj"] for layer in layers)
    footprints = next(v for v in vectors if v["name"].endswith("active_footprints"))
    assert footprints["renderer"] == "categorizedSymbol"
    assert footprints["fields"]["time_utc"] == "DateTime"


def test_the_graticule_counts_west_and_names_lie_on_their_features(folder, out):
    making.image(folder, on=making.grid(170, 50, 0, rows=400))
    selk = write_gazetteer(folder.parent / "names.shp", [feature("Selk & <b>", 161, 7, 80)])
    outputs(folder, out, selection=bidr_geo.Selection(gazetteer=selk))
    degree, pole_to_7n = np.radians(2_575_000), 2 * 2_575_000 * np.tan(np.radians(83 / 2))
    turned = np.radians(161)
    for view, x, y in (
        ("global", 161, 7),
        ("180", -19 * degree, 7 * degree),
        ("north", pole_to_7n * np.sin(turned), -pole_to_7n * np.cos(turned)),
    ):
        name = labelled(out / f"qgis/titan-{view}/feature_names.geojson")["Selk & <b>"]
        assert (name.x, name.y) == pytest.approx((x, y))
        lines, step = labelled(out / f"qgis/titan-{view}/graticule.geojson"), abs(y) / 7
        if view == "north":
            # 270 W is 90 E, to the right of the pole.
            assert lines["270°W"].coords[0] == pytest.approx((2 * 2_575_000, 0), abs=1)
            assert lines["60°N"].bounds[2] == pytest.approx(1_379_938, rel=1e-3)
        else:
            assert max(name.distance(lines[n]) for n in ("199°W", "7°N")) < step / 100
        assert list(labelled(out / f"qgis/titan-{view}/flyby_labels.geojson")) == ["T901"]


@pytest.mark.parametrize(
    ("centres", "others", "best"),
    [
        ([(-68, 22)], [], ""),
        ([(0, 80)], ["-north"], "-north"),
        ([(-183, -72)], ["-south"], "-south"),
        ([(161, 7)], ["-180"], "-180"),
        ([(0, 80), (-68, 22), (20, 0)], ["-north"], ""),
    ],
    ids=str,
)
def test_a_view_gets_a_project_where_it_has_data(folder, out, centres, others, best):
    for take, centre in enumerate(centres, 901):
        making.image(folder, on=making.grid(*centre, rows=64), take=take)
    result = bidr_geo.convert(folder, out, jobs=1)
    assert projects(out) == [f"{suffix}.qgz" for suffix in (*others, "")]
    assert result.project == out / "bidr-geo.qgz"
    assert result.best_project == out / f"bidr-geo{best}.qgz"
    # A regional view opens on its own swath, which is 8 by 6 degrees, and on no other.
    for suffix in others:
        extent = document(out / f"bidr-geo{suffix}.qgz").find("mapcanvas/extent")
        left, bottom, right, top = (float(side.text) / np.radians(2_575_000) for side in extent)
        assert 6 < right - left < 12 and 6 < top - bottom < 12


def test_stale_projects_and_helper_files_go_but_the_users_stay(folder, out):
    making.image(folder)
    making.image(folder, on=making.grid(0, 85), take=902)
    outputs(folder, out)
    (out / "qgis/titan-global/mine.vrt").write_text("<VRTDataset/>")
    next(out.glob("*D902*.tif")).unlink()
    build_catalog(out)
    assert projects(out) == [".qgz"]
    assert [path.name for path in (out / "qgis").iterdir()] == ["titan-global"]
    assert sorted(p.name[:4] for p in out.glob("qgis/*/*.vrt")) == ["BIFQ", "mine"]


def test_a_project_saved_in_qgis_is_never_overwritten_and_keeps_its_layers(folder, out, qgis):
    making.image(folder)
    making.image(folder, on=making.grid(0, 85), take=902)
    outputs(folder, out)
    shutil.copy(out / "bidr-geo.qgz", out / "bidr-geo-copy.qgz")
    saved = {}
    for project in (out / "bidr-geo.qgz", out / "bidr-geo-north.qgz"):
        qgis(project=project, save_as=project)
        saved[project] = project.read_bytes()
    next(out.glob("*D902*.tif")).unlink()
    with pytest.warns(bidr_geo.BidrGeoWarning, match="has been edited"):
        result = bidr_geo.convert(making.image(folder, take=903), out, overwrite=True, jobs=1)
    assert {project: project.read_bytes() for project in saved} == saved
    assert projects(out) == ["-copy.qgz", "-north.qgz", ".new.qgz", ".qgz"]
    assert result.project == result.best_project == out / "bidr-geo.new.qgz"
    assert sum("sigma0" in name for name in shown(qgis(project=result.project))) == 2
    north = qgis(project=out / "bidr-geo-north.qgz")["layers"]
    assert [x["name"].split("_")[1] for x in north if not x["valid"]] == ["D902"]
    (out / "bidr-geo.qgz").unlink()
    build_catalog(out)
    assert projects(out) == ["-copy.qgz", "-north.qgz", ".qgz"]


def test_a_virtual_raster_follows_its_image_into_another_crs(folder, out):
    image, masks = making.image(folder), []
    for crs in ("auto", "IAU_2015:60600"):
        outputs(image, out, raster=bidr_geo.RasterOptions(dst_crs=crs), overwrite=True)
        with rasterio.open(next(out.glob("qgis/titan-global/*.vrt"))) as shown_image:
            masks.append((shown_image.bounds, np.isfinite(shown_image.read(1)).mean()))
    assert masks[1][0] == pytest.approx(masks[0][0], abs=0.3)
    assert masks[1][1] == pytest.approx(masks[0][1], abs=0.02) and masks[0][1] > 0.3


def test_a_folder_of_the_first_release_gets_the_new_project(tmp_path_factory, out, qgis):
    shutil.copytree(released.folder(tmp_path_factory), out)
    with pytest.warns(bidr_geo.BidrGeoWarning, match="coverage.gpkg"):
        catalog = build_catalog(out)
    project = qgis(project=catalog.project)
    assert catalog.project == out / "bidr-geo.qgz" and "Graticule" in shown(project)
    assert all(layer["valid"] for layer in project["layers"])


@pytest.mark.parametrize(
    ("centre", "proj"), [((-66, 21), "longlat"), ((179, -10), "lon_0=180"), ((0, -89), "lat_0=-90")]
)
def test_the_main_project_opens_on_the_mosaic_of_a_place(folder, out, qgis, centre, proj):
    making.image(folder, on=making.grid(*centre))
    names = write_gazetteer(folder.parent / "names.shp", [feature("Here", *centre, 200)])
    there = bidr_geo.Selection(place="Here", gazetteer=names)
    bidr_geo.mosaic(folder, out / "here.tif", selection=there, jobs=1)
    result = bidr_geo.convert(folder, out, jobs=1)
    assert result.best_project == result.project and "-global.qgz" in projects(out)
    view = {"png": out / "a.png", "size": [60, 60], "only": ["sigma0: here"]}
    project = qgis(project=result.project, renders=[view])
    assert proj in project["proj"] and project["title"].startswith("Titan, Here (")
    assert next(name for name in shown(project) if "sigma0" in name) == "sigma0: here"
    assert "Here" in project["bookmarks"]
    with Image.open(view["png"]) as picture:
        assert (np.asarray(picture)[..., 3] > 0).mean() > 0.5


def test_each_body_gets_projects_of_its_own(folder, out, qgis):
    making.image(folder)
    making.image(folder, on=making.grid(0, 80, body=BODIES["RHEA"], radius_m=763_500), take=902)
    records = making.records()
    records["TARGET_NAME"] = "SATURN"
    making.bursts(folder, records, target="SATURN")
    outputs(folder, out)
    radii = {"": 2575000, "-rhea": 763500, "-rhea-north": 763500, "-saturn": 60268000}
    for name, radius in radii.items():
        project = qgis(project=out / f"bidr-geo{name}.qgz")
        assert sum("sigma0" in x or "footprints" in x for x in shown(project)) == 1
        assert all(f"+R={radius}" in each["proj"] for each in (project, *project["layers"]))


@pytest.fixture
def heights(volume, out):
    """A converted SARTopo table."""
    return outputs(volume, out, selection=bidr_geo.Selection(kinds=("STDR",)))[0]


def drawn_around(qgis, project, lon, lat, width):
    """The pixels of the heights in a square window about a position."""
    extent = [lon - width / 2, lat - width / 2, lon + width / 2, lat + width / 2]
    view = {"png": project.with_name("a.png"), "size": [1200, 1200], "extent": extent}
    qgis(project=project, renders=[view | {"only": ["_points", "afar"]}])
    with Image.open(view["png"]) as picture:
        return np.asarray(picture)[..., 3] > 128


def test_category_3_is_drawn_apart(heights, out, qgis):
    point, marks = Layer(heights, "sartopo_points").shapes[0], []
    for category in (1, 3):
        with sql(heights) as database:
            database.execute("UPDATE sartopo_points SET category = ?", [category])
        marks.append(drawn_around(qgis, out / "bidr-geo.qgz", point.x, point.y, 0.05))
    dot, cross = marks
    assert dot.sum() > 40 and 10 < cross.sum() < 0.8 * dot.sum()


def test_from_afar_a_sample_stands_in_for_many_heights(heights, out, qgis, monkeypatch):
    points = Layer(heights, "sartopo_points").shapes
    middle, project = points[len(points) // 2], out / "bidr-geo.qgz"
    every = [drawn_around(qgis, project, middle.x, middle.y, width) for width in (100, 5)]
    monkeypatch.setattr("bidr_geo.catalog.qgis.height_sample.MOST_POINTS", len(points) // 4)
    build_catalog(out)
    far, near = (drawn_around(qgis, project, middle.x, middle.y, width) for width in (100, 5))
    assert 0.1 < far.sum() / every[0].sum() < 0.8 and every[0][far].mean() > 0.95
    assert near.any() and (near == every[1]).all()
    # Each sampled point is in the class of its own height.
    edges = [float(each.get("upper")) for each in document(project).find(".//ranges")]
    true = zip(points, Layer(heights, "sartopo_points")["height_m"], strict=True)
    classes = {(round(p.x, 3), round(p.y, 3)): np.searchsorted(edges, h) for p, h in true}
    sample = Layer(out / "qgis/titan-global/heights_from_afar.geojson", "heights_from_afar")
    for shape, height in zip(sample.shapes, sample["height_m"], strict=True):
        assert {classes[p.x, p.y] for p in shape.geoms} == {np.searchsorted(edges, height)}


def test_grids_and_despeckled_images_are_named_and_coloured_for_what_they_are(volume, out):
    bidr_geo.grid(volume, out / "relief.tif", field="height_m", jobs=1)
    despeckled = bidr_geo.RasterOptions(despeckle="lee")
    outputs(volume, out, raster=despeckled, selection=bidr_geo.Selection(kinds=("F", "E", "STDR")))
    root = document(out / "bidr-geo.qgz")
    groups = {
        group.get("name"): [layer.get("name") for layer in group.iter("layer-tree-layer")]
        for group in root.findall("layer-tree-group/layer-tree-group")
    }
    assert groups["Grids"] == ["height_m: relief"]
    assert groups["Backscatter"][0].startswith("sigma0 (despeckled): BIF")
    assert groups["Incidence angle"][0].startswith("incidence_deg: BIE")
    ramp = root.find(".//maplayer[layername='height_m: relief']//colorrampshader")
    edges = [float(each.get("upper")) for each in root.find(".//ranges")][:-1]
    step = edges[1] - edges[0]
    assert [float(ramp.get(end)) for end in ("minimumValue", "maximumValue")] == [
        edges[0] - step,
        edges[-1] + step,
    ]
    with rasterio.open(out / "qgis/titan-global/relief.vrt") as shown_grid:
        assert shown_grid.descriptions == ("height_m", "count", "spread")


def test_the_colours_of_heights_leave_out_only_the_extreme_two_percent():
    heights = np.append(np.arange(-500, 500, 10.0), 9000)
    sample = HeightSample(1, np.zeros((101, 2)), heights, np.zeros(101, bool))
    assert ColourScales.of([], sample).heights_m == pytest.approx((-480, 480))


def test_of_two_versions_of_a_table_the_newer_is_ticked(folder, out):
    records = making.records()
    for version in ("V02", "V03"):
        write_bursts(folder, identity_of(f"SBDR_15_D901_{version}", "SBDR", records), records)
    outputs(folder, out, selection=bidr_geo.Selection(all_versions=True))
    layers = document(out / "bidr-geo.qgz").iter("layer-tree-layer")
    ticked = " ".join(each.get("name") for each in layers if each.get("checked") == "Qt::Checked")
    assert "D901_V03" in ticked and "D901_V02" not in ticked
