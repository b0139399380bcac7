"""Running again into a folder."""

import os
import shutil
import sqlite3
from contextlib import closing

import numpy as np
import pytest

import bidr_geo
from bidr_geo import RasterOptions, VectorOptions
from tests.support import making
from tests.support.reading import outputs, raster, run, snapshot


def statuses(inputs, out, **options):
    return [job.status for job in bidr_geo.convert(inputs, out, jobs=1, **options).jobs]


def test_a_rerun_touches_nothing_even_after_both_folders_move(volume, out, tmp_path):
    outputs(volume, out)
    volume, out = volume.rename(tmp_path / "inputs"), out.rename(tmp_path / "map")
    times = {path: path.stat().st_mtime_ns for path in out.rglob("*.*") if path.is_file()}
    assert statuses(volume, out) == ["up_to_date"] * 16
    assert {path: path.stat().st_mtime_ns for path in times} == times


def test_only_what_changed_is_redone(folder, out):
    for take in (901, 902):
        making.image(folder, 1, take=take)
    outputs(folder, out)
    changed = making.image(folder, 2, take=902)
    assert statuses(folder, out) == ["up_to_date", "converted"]
    assert np.nanmax(raster(out / f"{changed.stem}.tif").values) == 2


@pytest.mark.parametrize(
    "damage", [os.remove, lambda path: os.truncate(path, path.stat().st_size - 99)]
)
def test_a_lost_or_cut_output_is_made_again(folder, out, damage):
    (path,) = outputs(making.image(folder), out)
    whole = path.read_bytes()
    damage(path)
    assert statuses(folder, out) == ["converted"]
    assert path.read_bytes() == whole


def test_a_plane_added_later_brings_the_segment_onto_one_grid(folder, out):
    narrow = making.speckle(making.grid())
    narrow[40:] = float("nan")
    outputs(making.image(folder, narrow), out)
    making.image(folder, 30, kind="E")
    assert len({raster(path).values.shape for path in outputs(folder, out)}) == 1


def test_other_options_need_overwrite(folder, out):
    outputs(making.image(folder), out)
    before = snapshot(out)
    result = run("convert", folder, "-o", out, "--units", "db")
    assert result.exit_code == 1
    assert "other options (units)" in result.stderr and "--overwrite" in result.stderr
    assert snapshot(out) == before
    assert statuses(folder, out, raster=RasterOptions(units="db"), overwrite=True) == ["converted"]


def test_options_that_do_not_bear_on_an_output_leave_it_up_to_date(folder, out):
    outputs(making.bursts(folder), out)
    assert statuses(folder, out, raster=RasterOptions(units="db")) == ["up_to_date"]


@pytest.mark.parametrize("make", [making.image, making.bursts])
def test_a_file_that_we_did_not_write_needs_overwrite(folder, out, make):
    source = make(folder)
    out.mkdir()
    theirs = out / (source.stem + (".tif" if make is making.image else ".gpkg"))
    theirs.write_text("a year of work")
    assert (statuses(folder, out), theirs.read_text()) == (["failed"], "a year of work")
    assert statuses(folder, out, overwrite=True) == ["converted"]


@pytest.mark.parametrize(
    "name", ["overview.png", "coverage.gpkg", "bidr-geo.qgz", "stac/catalog.json"]
)
def test_someone_elses_file_under_a_catalogs_name_is_kept(folder, out, name):
    (out / "stac").mkdir(parents=True)
    (out / name).write_text("mine")
    with pytest.warns(bidr_geo.BidrGeoWarning, match="kept"):
        outputs(making.image(folder), out)
    assert (out / name).read_text() == "mine"


def test_an_edited_geopackage_is_not_replaced_when_its_input_changes(folder, out):
    (path,) = outputs(making.bursts(folder), out)
    with closing(sqlite3.connect(path)) as database, database:
        database.execute("UPDATE gpkg_contents SET last_change = '2030-01-01T00:00:00.000Z'")
    making.bursts(folder, making.records(150))
    (job,) = bidr_geo.convert(folder, out).jobs
    assert (job.status, "has been edited" in job.message) == ("failed", True)


def test_the_state_folder_can_be_lost_or_damaged(folder, out):
    outputs(making.image(folder), out)
    (out / ".bidr-geo" / "state.json").write_text('{"empty": 7')
    assert statuses(folder, out) == ["up_to_date"]
    shutil.rmtree(out / ".bidr-geo")
    assert statuses(folder, out) == ["up_to_date"]


def test_outputs_among_the_inputs_are_not_taken_for_products(folder):
    making.image(folder)
    outputs(folder, folder)
    assert statuses(folder, folder) == ["up_to_date"]


def test_a_sidecar_does_not_outlive_its_image(folder, out):
    outputs(making.image(folder), out, raster=RasterOptions(dst_crs="native"))
    outputs(folder, out, overwrite=True)
    assert not list(out.glob("*.aux.xml"))


def test_a_rerun_repeats_the_warnings_of_what_it_skips(folder, out):
    making.relabel(making.image(folder, kind="B", packing="zipped"), CHECKSUM=12345)
    table = making.records()
    table["ENGINEER_LEVEL_QUAL_FLAG"][0] = 1 << 5
    making.bursts(folder, table)
    first, again = (run("convert", folder, "-o", out, "-j", 1) for _ in range(2))
    assert "2 up to date" in again.stdout
    for words in ("CHECKSUM", "downlink error"):
        assert first.stderr.count(words) == again.stderr.count(words) == 1


def test_replacing_an_output_removes_the_companions_that_it_no_longer_has(pristine_volume, out):
    altimetry, image = pristine_volume / "DATA" / "ABDR", next(pristine_volume.rglob("BIF*.LBL"))
    outputs(altimetry, out)
    outputs(altimetry, out, vector=VectorOptions(start="2005-02-15T07:00"), overwrite=True)
    for method in ("first", "mean"):
        bidr_geo.mosaic(image, out / "m.tif", method=method, overwrite=True)
    assert [path.stem[-2:] for path in out.glob("*radargram*")] == ["_1"]
    assert [path.name for path in out.glob("m_*")] == ["m_count.tif"]
