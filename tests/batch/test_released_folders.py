"""Running again into a folder that the first release wrote."""

import shutil
import sqlite3
from dataclasses import replace

import pytest

from bidr_geo.batch.faulty_outputs import fault_of
from bidr_geo.formats.provenance import Provenance
from tests.support import released
from tests.support.editing import convert_quickly, in_qgis, sql, touch_all
from tests.support.reading import Layer, content, run, snapshot

TABLE = "SBDR_15_D901_V03.gpkg"
SMALL_LAYERS = {TABLE: "ground_track", "coverage.gpkg": "coverage"}


@pytest.fixture
def old(tmp_path_factory, tmp_path):
    return shutil.copytree(released.folder(tmp_path_factory), tmp_path / "old")


def rerun(folder, *flags):
    result = run("convert", folder / "inputs", "-o", folder, "-j", 1, *flags)
    assert result.exit_code == 0, result.stderr
    return result


def test_a_plain_rerun_repairs_small_layers_and_keeps_what_was_added(old):
    for name, layer in SMALL_LAYERS.items():
        with sql(old / name) as database:
            database.executescript(
                f"ALTER TABLE {layer} ADD COLUMN mine TEXT; UPDATE {layer} SET mine = 'a lake'"
            )
        with sql(old / name) as database, pytest.raises(sqlite3.DatabaseError, match="malformed"):
            database.execute(f"DELETE FROM {layer} WHERE fid = 1")
    before = {name: content(old / name) for name in SMALL_LAYERS}
    assert "coverage.gpkg" in rerun(old).stderr
    assert {name: content(old / name) for name in SMALL_LAYERS} == before
    shapes = {name: Layer(old / name, layer).shapes for name, layer in SMALL_LAYERS.items()}
    in_qgis([("move_copy_and_delete", old / name, layer) for name, layer in SMALL_LAYERS.items()])
    for name, layer in SMALL_LAYERS.items():
        edited = Layer(old / name, layer)
        assert edited["mine"] == ["a lake"] * len(shapes[name])
        assert edited.shapes[-1].bounds[1] == pytest.approx(shapes[name][0].bounds[1] + 3)


def test_only_faulty_images_are_made_again_and_the_old_files_are_kept(old):
    (small,), (large,) = (old.glob(f"BI*_D{take}_*.tif") for take in (901, 902))
    before = snapshot(old)
    assert "would write" in rerun(old, "--dry-run").stdout and snapshot(old) == before
    result, kept = rerun(old), old / "bidr-geo-kept"
    assert "1 converted" in result.stdout and "2 up to date" in result.stdout
    assert {path.name for path in kept.iterdir()} == {large.name, "coverage.gpkg"}
    assert all(str(path) in result.stderr for path in kept.iterdir())
    assert snapshot(kept)[large.relative_to(old)] == before[large.relative_to(old)]
    assert snapshot(old)[small.relative_to(old)] == before[small.relative_to(old)]
    before, again = snapshot(old), rerun(old)
    assert (again.stderr, snapshot(old)) == ("", before)
    with sql(old / "coverage.gpkg") as database:
        assert database.execute("DELETE FROM coverage").rowcount == 2


def test_an_edit_that_left_no_trace_is_in_the_kept_file(old):
    with sql(old / TABLE) as database:
        database.execute("UPDATE active_footprints SET beam = 9")
    touch_all(old / "inputs")
    (job,) = convert_quickly(old.glob("inputs/SBDR*"), old)
    kept = old / "bidr-geo-kept" / TABLE
    assert job.status == "converted" and str(kept) in job.warnings[0]
    assert set(Layer(kept, "active_footprints")["beam"]) == {9}


def test_an_edit_that_left_a_trace_stays_in_place(old):
    with sql(old / TABLE) as database:
        database.execute("CREATE TABLE qgis_projects (name TEXT)")
    touch_all(old / "inputs")
    (job,) = convert_quickly(old.glob("inputs/SBDR*"), old)
    assert job.status == "failed" and "has been edited" in job.message


def test_an_edited_image_is_not_made_again_merely_for_a_correction(old):
    (large,) = old.glob("BI*_D902_*.tif")
    moved = "<PAMDataset><GeoTransform>0, 1, 0, 0, 0, -1</GeoTransform></PAMDataset>"
    large.with_suffix(".tif.aux.xml").write_text(moved)
    (job,) = convert_quickly(old.glob("inputs/BI*_D902_*"), old)
    assert job.status == "up_to_date" and "overviews are shifted" in job.warnings[0]


def test_sartopo_is_made_again_unless_a_field_was_added(pristine_volume, out, tmp_path):
    heights = pristine_volume / "DATA" / "STDR"
    released.run("convert", heights, "-o", out)
    (edited,) = shutil.copytree(out, tmp_path / "edited").glob("SARTOPO*.gpkg")
    with sql(edited) as database:
        database.execute("ALTER TABLE sartopo_tracks ADD COLUMN mine TEXT")
    assert [job.status for job in convert_quickly(heights, out)] == ["converted"]
    (job,) = convert_quickly(heights, edited.parent)
    assert job.status == "up_to_date" and "distances along the track" in job.warnings[0]
    with sql(edited) as database:
        assert database.execute("DELETE FROM sartopo_tracks WHERE mine IS NULL").rowcount


@pytest.mark.parametrize(
    ("fields", "is_faulty"),
    [
        ({}, False),
        ({"raster": {"shape": [9, 513]}}, True),
        ({"raster": {"shape": [9, 513]}, "options": {"co": {"OVERVIEWS": "NONE"}}}, False),
        ({"raster": {"shape": [9, 300]}, "options": {"co": {"BLOCKSIZE": "256"}}}, True),
        ({"options": {"like": "basemap.tif"}}, True),
        ({"kind": "DERIVED"}, True),
        ({"kind": "STDR"}, True),
        ({"kind": "SBDR"}, False),
        ({"kind": "STACK", "options": {"bands": ["F", "E"]}}, False),
        ({"kind": "STACK", "options": {"bands": ["F", "azimuth"]}}, True),
    ],
)
def test_a_correction_outdates_only_what_it_corrects(fields, is_faulty):
    new = Provenance(**({"product_id": "A", "kind": "F", "target": "TITAN"} | fields))
    assert fault_of(new) is None
    assert bool(fault_of(replace(new, revision=0))) == is_faulty
