"""Running again into a folder."""

import errno
import os
import shutil
import sys
from dataclasses import replace

import numpy as np
import pytest

import bidr_geo
from bidr_geo import RasterOptions, VectorOptions
from bidr_geo.batch.jobs import Job
from tests.support import making
from tests.support.editing import convert_quickly
from tests.support.reading import Layer, outputs, raster, run, snapshot


def statuses(inputs, out, **options):
    return [job.status for job in convert_quickly(inputs, out, **options)]


def test_a_rerun_touches_nothing_even_after_both_folders_move(volume, out, tmp_path):
    outputs(volume, out)
    volume, out = volume.rename(tmp_path / "inputs"), out.rename(tmp_path / "map")
    times = {path: path.stat().st_mtime_ns for path in out.rglob("*.*") if path.is_file()}
    assert [job.status for job in bidr_geo.convert(volume, out).jobs] == ["up_to_date"] * 16
    assert {path: path.stat().st_mtime_ns for path in times} == times


def test_a_rerun_of_a_tar_file_finds_it_up_to_date(folder, out, tmp_path):
    making.image(folder)
    packed = shutil.make_archive(tmp_path / "download", "gztar", folder)
    assert [statuses(packed, out) for _ in range(2)] == [["converted"], ["up_to_date"]]


def test_only_what_changed_is_redone(folder, out):
    for take in (901, 902):
        statuses(making.image(folder, 1, take=take), out)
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
    for source in (making.bursts(folder), making.image(folder, 30, kind="E")):
        statuses(source, out)
    raster, vector = RasterOptions(units="db", despeckle="lee"), VectorOptions(categories=[1])
    assert statuses(folder, out, raster=raster, vector=vector) == ["up_to_date"] * 2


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


def test_a_new_version_alone_redoes_nothing(folder, out, monkeypatch):
    making.image(folder)
    stamp = Job.stamp
    with monkeypatch.context() as patch:
        patch.setattr(Job, "stamp", lambda *both: replace(stamp(*both), bidr_geo_version="0.0.1"))
        (path,) = outputs(folder, out)
    assert raster(path).tags["BIDR_GEO_VERSION"] == "0.0.1"
    assert statuses(folder, out) == ["up_to_date"]


def test_the_projects_are_renewed_when_the_gazetteer_changes(folder, out, monkeypatch):
    outputs(making.image(folder), out)
    for state, is_rebuilt in (("newly cached", True), ("newly cached", False)):
        monkeypatch.setattr("bidr_geo.batch.catalogs.gazetteer_state", lambda _, s=state: s)
        steps = {}
        bidr_geo.convert(folder, out, progress=steps.__setitem__)
        assert ("the QGIS project" in steps) == is_rebuilt


def test_a_run_names_the_project_that_suits_its_data(folder, out):
    making.image(folder, on=making.grid(lat=85))
    for _ in ("converted", "up to date"):
        assert f"Open {out / 'bidr-geo-north.qgz'} in" in run("convert", folder, "-o", out).stdout
    assert bidr_geo.convert(folder, out).project == out / "bidr-geo.qgz"


def test_a_dry_run_foresees_that_an_output_is_too_large(folder, out):
    making.image(folder)
    for flags in (["--res", "0.01"], ["--res", "9000ppd", "--co", "BLOCKSIZE=16"]):
        dry, real = (run("convert", folder, "-o", out, *flags, *d) for d in (["--dry-run"], []))
        assert (dry.exit_code, dry.stderr) == (real.exit_code, real.stderr)
        assert dry.exit_code and "The output would" in dry.stderr


@pytest.mark.skipif(sys.platform != "linux", reason="other systems refuse such names")
def test_folders_named_in_latin_1(tmp_path):
    inputs, out = (tmp_path / os.fsdecode(name) for name in (b"donn\xe9es", b"r\xe9sultats"))
    making.image(inputs)
    making.bursts(inputs, making.records(40))
    for summary in ("2 converted", "2 up to date"):
        result = run("convert", inputs, "-o", out, "-j", 1)
        assert (result.exit_code, result.stderr) == (0, "") and summary in result.stdout
    assert len(Layer(out.rename(tmp_path / "plain") / "coverage.gpkg", "coverage")) == 1


def test_a_file_system_without_locks_gets_a_warning(folder, out, monkeypatch):
    def refuse(*arguments):
        raise OSError(errno.ENOSYS, "Function not implemented")

    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", refuse)
    with pytest.warns(bidr_geo.BidrGeoWarning, match="has no locks"):
        assert outputs(making.image(folder), out)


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
