"""A rerun never erases what a user did to an output."""

import json
import os
import shutil
import sqlite3
from contextlib import closing
from types import SimpleNamespace
from xml.etree.ElementTree import parse

import pytest
import rasterio
from PIL import Image
from PIL.PngImagePlugin import PngInfo

import bidr_geo
from bidr_geo import RasterOptions
from tests.support import making
from tests.support.editing import convert_quickly, in_qgis, sql, touch_all
from tests.support.reading import content, raster, snapshot

LAYER = "active_footprints"
NATIVE = RasterOptions(dst_crs="native")
TABLE_EDITS = [
    "add_field",
    "add_field_with_ogr",
    "save_style",
    "save_project",
    "move_copy_and_delete",
]
IMAGE_EDITS = ["paint_pixels", "move_image"]


@pytest.fixture(scope="module")
def outdated(tmp_path_factory):
    """Makes a copy of the table, image or native image, whose input has since been touched."""
    top, made = tmp_path_factory.mktemp("outdated"), {}
    for name, options in (("table", None), ("image", None), ("native", NATIVE)):
        inputs = top / f"{name}_in"
        making.bursts(inputs, making.records(40)) if name == "table" else making.image(inputs)
        (job,) = convert_quickly(inputs, top / name, raster=options)
        touch_all(inputs)
        made[name] = inputs, job.outputs[0], options

    def copy(name):
        inputs, output, options = made[name]
        out = shutil.copytree(output.parent, tmp_path_factory.mktemp(name) / "out")

        def rerun(**more):
            (job,) = convert_quickly(inputs, out, **({"raster": options} | more))
            return job

        kept = out / "bidr-geo-kept" / output.name
        return SimpleNamespace(out=out, path=out / output.name, kept=kept, rerun=rerun)

    return copy


@pytest.fixture(scope="module")
def handled(outdated):
    """Outdated outputs, by what was done to them in QGIS, and to which."""
    wanted = [
        *((action, "table") for action in [*TABLE_EDITS, "look_at_layer"]),
        *((action, "image") for action in [*IMAGE_EDITS, "build_overviews"]),
        *((a, name) for a in ("look_at_image", "annotate_image") for name in ("image", "native")),
    ]
    cases = {key: outdated(key[1]) for key in wanted}
    in_qgis([(action, case.path, LAYER) for (action, _), case in cases.items()])
    return cases


def check_kept_in_place(case):
    before = snapshot(case.out)
    job = case.rerun()
    assert job.status == "failed" and "has been edited" in job.message
    assert snapshot(case.out) == before


def check_replaced_quietly(case):
    job = case.rerun()
    assert (job.status, job.warnings) == ("converted", [])
    assert not case.kept.parent.exists()


@pytest.mark.parametrize("action", TABLE_EDITS + IMAGE_EDITS)
def test_an_edit_in_qgis_or_gdal_is_kept(handled, action):
    check_kept_in_place(handled[action, "table" if action in TABLE_EDITS else "image"])


@pytest.mark.parametrize(
    "key", [("look_at_layer", "table"), ("look_at_image", "image"), ("look_at_image", "native")]
)
def test_looking_is_no_edit(handled, key):
    case = handled[key]
    check_replaced_quietly(case)
    assert [[each.tag for each in parse(path).getroot()] for path in case.out.glob("*.xml")] == (
        [["SRS"]] if key[1] == "native" else []
    )


@pytest.mark.parametrize(
    "statement",
    [
        f"UPDATE {LAYER} SET sigma0 = sigma0 * 1.0000001 WHERE fid = 7",
        f"DELETE FROM {LAYER} WHERE fid = 7",
        f"ALTER TABLE {LAYER} ADD COLUMN mine TEXT",
        f"ALTER TABLE {LAYER} RENAME COLUMN beam TO mine",
        f"CREATE VIEW mine AS SELECT * FROM {LAYER}",
        "CREATE TABLE mine (note TEXT PRIMARY KEY) WITHOUT ROWID",
        "UPDATE layer_styles SET styleQML = 'mine'",
        "UPDATE gpkg_contents SET description = 'mine'",
        "INSERT INTO gpkg_metadata (md_standard_uri, metadata) VALUES ('mine', 'mine')",
    ],
)
def test_an_edit_in_sql_is_kept(outdated, statement):
    case = outdated("table")
    with sql(case.path) as database:
        database.execute(statement)
    check_kept_in_place(case)


@pytest.mark.parametrize(
    "statement",
    ["VACUUM", "ANALYZE", "PRAGMA journal_mode = WAL", "UPDATE gpkg_contents SET last_change = 0"],
)
def test_what_changes_no_content_is_no_edit(outdated, statement):
    case = outdated("table")
    with sql(case.path) as database:
        database.execute(statement)
    check_replaced_quietly(case)
    assert [path.name for path in case.out.glob("S*")] == [case.path.name]


def test_an_edit_that_is_still_in_the_write_ahead_log_is_kept(outdated):
    open_one, crashed = outdated("table"), outdated("table")
    with sql(open_one.path) as database:
        database.executescript(f"PRAGMA journal_mode = WAL; UPDATE {LAYER} SET beam = 9")
        for suffix in ("", "-wal"):
            shutil.copy(f"{open_one.path}{suffix}", f"{crashed.path}{suffix}")
    assert "has been edited" in crashed.rerun().message
    assert crashed.rerun(overwrite=True).status == "converted"
    for path, edited in ((crashed.kept, True), (crashed.path, False)):
        with sql(path) as database:
            assert (database.execute(f"SELECT max(beam) FROM {LAYER}").fetchone() == (9,)) == edited


@pytest.mark.skipif(os.name == "nt", reason="there it stays, as test_open_outputs.py shows")
def test_a_file_that_is_open_for_editing_is_moved_and_not_deleted(outdated):
    case = outdated("table")
    with closing(sqlite3.connect(case.path)) as database:
        database.executescript(f"PRAGMA journal_mode = WAL; SELECT * FROM {LAYER}")
        (warning,) = case.rerun().warnings
    assert "open in another program" in warning and str(case.kept) in warning
    assert content(case.kept) == content(case.path)


def test_a_file_whose_editor_crashed_is_kept_with_its_journal(outdated):
    open_one, crashed = outdated("table"), outdated("table")
    with sql(open_one.path) as database:
        database.executescript("PRAGMA cache_size = 1; CREATE TABLE mine (note)")
        database.execute("INSERT INTO mine VALUES (zeroblob(1e6))")
        for suffix in ("", "-journal"):
            shutil.copy(f"{open_one.path}{suffix}", f"{crashed.path}{suffix}")
    assert "another program" in crashed.rerun().message
    assert crashed.rerun(overwrite=True).status == "converted"
    with sql(crashed.kept) as database:
        assert database.execute("SELECT * FROM mine").fetchall() == []


@pytest.mark.parametrize("name", ["image", "native"])
def test_notes_in_a_sidecar_pass_to_the_new_image(handled, outdated, name):
    case = handled["annotate_image", name]
    case.path.with_suffix(".qml").write_text("my style")
    check_replaced_quietly(case)
    image = raster(case.path)
    assert (image.tags["MY_NOTE"], image.crs) == ("dunes", raster(outdated(name).path).crs)
    assert case.path.with_suffix(".qml").read_text() == "my style"


def test_a_sidecar_is_moved_aside_when_the_image_gets_other_options(outdated):
    case = outdated("image")
    scale = '<PAMDataset><PAMRasterBand band="1"><Scale>2</Scale></PAMRasterBand></PAMDataset>'
    case.path.with_suffix(".tif.aux.xml").write_text(scale)
    (warning,) = case.rerun(overwrite=True, raster=RasterOptions(units="db")).warnings
    assert str(case.kept.parent) in warning
    assert case.kept.with_suffix(".tif.aux.xml").read_text() == scale
    assert not list(case.out.glob("*.aux.xml"))


def test_a_crs_that_the_user_put_in_our_sidecar_is_an_edit(outdated):
    case = outdated("native")
    crs = "+proj=eqc +R=2575000"
    case.path.with_suffix(".tif.aux.xml").write_text(f"<PAMDataset><SRS>{crs}</SRS></PAMDataset>")
    check_kept_in_place(case)


def test_a_replaced_image_leaves_no_stale_overviews(handled):
    case = handled["build_overviews", "image"]
    assert list(case.out.glob("*.ovr"))
    check_replaced_quietly(case)
    with rasterio.open(case.path) as image:
        assert image.overviews(1) == []


def test_overwrite_keeps_each_edited_file_under_a_name_of_its_own(outdated):
    case, earlier = outdated("image"), {}
    for kept in (case.kept, case.kept.with_suffix(".2.tif")):
        making.rewrite(case.path, lambda old, name=kept.name: old[:-99] + name.encode().ljust(99))
        earlier[kept] = case.path.read_bytes()
        (warning,) = case.rerun(overwrite=True).warnings
        assert "has been edited" in warning and str(kept) in warning
    assert {path: path.read_bytes() for path in case.kept.parent.iterdir()} == earlier


def test_an_edited_plane_stays_when_its_segment_moves_to_a_new_grid(folder, out):
    narrow = making.speckle(making.grid())
    narrow[40:] = float("nan")
    (job,) = convert_quickly(making.image(folder, narrow), out)
    edited = making.rewrite(job.outputs[0], lambda old: old + b"mine").read_bytes()
    making.image(folder, 30, kind="E")
    assert [job.status for job in convert_quickly(folder, out)] == ["up_to_date", "converted"]
    assert job.outputs[0].read_bytes() == edited


@pytest.mark.parametrize("name", ["table", "image"])
@pytest.mark.parametrize("length", [0, 10, 300, 0.5, -100])
def test_an_output_cut_short_is_made_again(outdated, name, length):
    case = outdated(name)
    assert case.rerun().status == "converted"
    whole, size = content(case.path), case.path.stat().st_size
    os.truncate(case.path, int(size * length) if length == 0.5 else length % size)
    assert case.rerun().status == "converted"
    assert content(case.path) == whole
    assert case.kept.exists() == bool(length)


def test_edited_pictures_and_stac_documents_are_kept(folder, out):
    source = making.image(folder)
    bidr_geo.convert(source, out)
    catalog, overview = out / "stac" / "catalog.json", out / "overview.png"
    catalog.write_text(json.dumps(json.loads(catalog.read_text()) | {"license": "CC0-1.0"}))
    with Image.open(overview) as picture:
        notes = PngInfo()
        for key, text in picture.text.items():
            notes.add_text(key, text)
        picture.rotate(180).save(overview, pnginfo=notes)
    edited = [catalog.read_bytes(), overview.read_bytes()]
    os.utime(source, (1, 1))
    with pytest.warns(bidr_geo.BidrGeoWarning, match="was edited") as heard:
        assert bidr_geo.convert(source, out).jobs[0].status == "converted"
    assert len(heard) == 2
    assert [catalog.read_bytes(), overview.read_bytes()] == edited
