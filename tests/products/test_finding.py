import json
import os
import shutil

import pytest

import bidr_geo
from bidr_geo import Selection
from bidr_geo.inputs.ancillaries import AncillaryFinder
from bidr_geo.inputs.resolve import resolve_inputs
from bidr_geo.products.identify import identify
from bidr_geo.products.ids import ProductId
from tests.support import making
from tests.support.reading import run


def planned(inputs, out, **chosen):
    report = bidr_geo.convert(inputs, out, selection=Selection(**chosen), dry_run=True)
    assert report.ok
    return [job.product_id for job in report.jobs], report.passed_over


@pytest.mark.parametrize(
    ("text", "facts"),
    [
        ("BIFQI22N068_D045_T003S01_V02", ("F", "T3", 1, 256, 2)),
        ("BIBQD42N107_D035_T00A_V01", ("B", "TA", 1, 8, 1)),
        ("BIEQH03S123_D101_E016S02_V03", ("E", "E16", 2, 128, 3)),
        ("LBDR_14_D265_P1_V02", ("LBDR", None, None, None, 2)),
        ("ABDR_SUMMARY_04_D045_V03", ("ASUM", None, None, None, 3)),
    ],
)
def test_what_an_id_says(text, facts):
    parsed = ProductId.parse(text)
    assert (parsed.kind, parsed.flyby, parsed.segment, parsed.ppd, parsed.version) == facts


def test_a_products_label_zip_and_image_are_one_job(folder, out):
    label = making.image(folder, packing="zipped")
    shutil.unpack_archive(label.with_suffix(".ZIP"), folder, "zip")
    assert planned(folder, out) == ([label.stem], [])
    assert planned(list(folder.iterdir()), out) == ([label.stem], [])


def test_a_volume_in_lower_case_gives_the_same_jobs(volume, out):
    jobs, _ = planned(volume, out)
    for path in sorted(volume.rglob("*"), reverse=True):
        path.rename(path.with_name(path.name.lower()))
    assert planned(volume, out) == (jobs, [])
    assert len(jobs) == 16


def test_the_newest_version_wins_though_its_name_moved(folder, out):
    old = making.image(folder / "a", on=making.grid(-68, 22), version=2)
    new = making.image(folder / "b", on=making.grid(-69, 23), version=3)
    jobs, (passed,) = planned(folder, out)
    assert (jobs, passed.path) == ([new.stem], old)
    assert f"{old}: is superseded by {new.stem}" in run("convert", folder, "-o", out).stdout
    assert sorted(planned(folder, out, all_versions=True)[0]) == sorted([old.stem, new.stem])
    assert len(planned([old, new], out)[0]) == 2


@pytest.mark.parametrize(
    ("chosen", "count"),
    [
        ({"kinds": "f,sbdr"}, 3),
        ({"kinds": "BIDR"}, 12),
        ({"flybys": "t901"}, 16),
        ({"flybys": ["T777"]}, 1),
        ({"kinds": "F", "ppd": [16]}, 1),
        ({"kinds": "F", "bounds": (170, -50, -170, -30)}, 1),
    ],
    ids=str,
)
def test_selection(volume, out, chosen, count):
    making.image(volume.parent, on=making.grid(175, -40, ppd=16), take=777)
    jobs, passed = planned(volume.parent, out, **chosen)
    assert (len(jobs), len(passed)) == (count, 17 - count)


def test_a_dry_run_writes_nothing_and_estimates_sizes(demo, out):
    options = ("-o", out, "--ppd", "16,32,64,128,256", "--dry-run", "--json")
    jobs = json.loads(run("convert", demo / "simulated_archive", *options).stdout)["jobs"]
    real = sum((demo / os.path.basename(job["outputs"][0])).stat().st_size for job in jobs)
    assert 0.4 < sum(job["estimated_bytes"] for job in jobs) / real < 2.5
    assert not out.exists()


def test_info_summarises_a_volume(volume):
    (found,) = bidr_geo.info(volume)
    facts = found.details
    assert (facts["volume_id"], facts["flybys"], facts["targets"]) == (
        volume.name,
        ["T901"],
        ["TITAN"],
    )
    assert facts["products_in_index"]["SBDR"] == facts["products_on_disk"]["SBDR"] == 1
    assert (facts["transitions"], facts["seconds_in_mode"]["sar"]) == (12, 900)


def test_the_real_index_label_and_volume_description_are_read(archive, volume):
    shutil.copy(archive / "INDEX.LBL", volume / "INDEX")
    shutil.copy(archive / "VOLDESC.CAT", volume)
    (found,) = bidr_geo.info(volume)
    assert found.error is None
    assert "Cassini Radar" in found.details["description"]
    assert sum(found.details["products_in_index"].values()) == 15


@pytest.mark.parametrize(("packing", "suffix"), [("zipped", ".ZIP"), ("attached", ".IMG")])
def test_a_whole_second_download_beats_a_cut_off_first(folder, out, packing, suffix):
    first = making.image(folder, packing=packing).with_suffix(suffix)
    first.with_stem(f"{first.stem}(again)").write_bytes(first.read_bytes())
    first.with_stem(f"{first.stem} (1)").write_bytes(first.read_bytes()[:-999])
    making.rewrite(first, lambda data: data[:-999])
    jobs = bidr_geo.convert(folder, out).jobs
    assert [job.source.stem for job in jobs if job.status == "converted"] == [
        f"{first.stem}(again)"
    ]


def unnumbered(folder, lon, lat):
    """An image of version 1, whose id names no segment."""
    path = making.image(folder, on=making.grid(lon, lat), version=1)
    name = path.stem.replace("S01_", "_")
    making.rewrite(path, lambda data: data.replace(b"S01_V01", b"_V01   "))
    path.rename(path.with_stem(name))
    return name


def test_two_unnumbered_swaths_of_one_data_take_are_two_products(folder, out):
    names = [unnumbered(folder, -68, 22), unnumbered(folder, -120, -10)]
    report = bidr_geo.convert(folder, out, jobs=1)
    assert sorted(job.product_id for job in report.jobs) == sorted(names)
    assert [job.status for job in report.jobs] == ["converted"] * 2
    assert {path.stem for path in bidr_geo.plot(folder, out / "both.png").sources} == set(names)


def test_a_later_version_supersedes_only_its_own_unnumbered_swath(folder, out):
    unnumbered(folder, -68, 22)
    others = [unnumbered(folder, -120, -10), unnumbered(folder, -71, 23)]
    new = making.image(folder, on=making.grid(-69, 22), version=3)
    jobs, (passed,) = planned(folder, out)
    assert sorted(jobs) == sorted([*others, new.stem])
    assert "22N068" in passed.path.name


def test_segments_are_selected_and_burst_tables_belong_to_all(volume, out):
    assert planned(volume, out, segments=[2], kinds="F,STDR,SBDR")[0] == ["SBDR_15_D901_V03"]
    assert len(planned(volume, out, segments=[1, 2], kinds="F,STDR,SBDR")[0]) == 3


@pytest.mark.parametrize(("take", "flyby"), [(45, "T3"), (35, "TA"), (285, "T126")])
def test_a_burst_table_alone_is_selected_by_its_flyby(folder, out, take, flyby):
    making.rewrite(making.bursts(folder), lambda data: data.replace(b"_D901_", b"_D%03d_" % take))
    assert len(planned(folder, out, flybys=flyby)[0]) == 1
    assert bidr_geo.info(folder)[0].details["flyby"] == flyby
    with resolve_inputs(folder, Selection(flybys="T8")) as resolved:
        assert not resolved.selected


def test_a_burst_table_takes_its_flyby_from_the_images_of_its_volume(volume, out):
    assert planned(volume / "DATA/SBDR", out, flybys="T901")[0] == ["SBDR_15_D901_V03"]


def test_images_far_from_a_clip_file_are_skipped_unread(folder, tmp_path):
    near, _ = (making.image(folder, on=making.grid(lon, 0), take=lon) for lon in (179, 100))
    ring = [[-179, 0], [-178, 0], [-178, 1], [-179, 0]]
    (tmp_path / "clip.geojson").write_text(json.dumps({"type": "Polygon", "coordinates": [ring]}))
    with resolve_inputs(folder, Selection(clip=tmp_path / "clip.geojson")) as resolved:
        assert [ref.path for ref in resolved.selected] == [near]
        assert [file.reason for file in resolved.skipped] == ["lies outside `clip`"]


@pytest.mark.parametrize(("offered", "taken"), [((4, 8, 32), 8), ((4, 32, 16), 32)])
def test_a_backplane_is_of_the_same_resolution_or_else_the_finest(folder, offered, taken):
    image = identify(making.image(folder))
    for ppd in offered:
        making.image(folder, 30, making.grid(ppd=ppd, rows=8, cols=8), kind="E")
    assert AncillaryFinder([]).plane(image, "E").id.ppd == taken
