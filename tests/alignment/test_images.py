"""`align="images"`: on the real pair, and on simulated scenes whose offsets are known."""

import json

import numpy as np
import pytest

import bidr_geo
from bidr_geo import BidrGeoWarning, RasterOptions
from bidr_geo.alignment import images
from bidr_geo.alignment.correlation import Mismatch, find_shift
from bidr_geo.alignment.network import Ties
from bidr_geo.figures import page
from bidr_geo.pds3.image import Image
from bidr_geo.products.bidr.reader import BidrReader
from bidr_geo.products.identify import identify
from bidr_geo.synthetic.flyby import displacement
from bidr_geo.synthetic.images import stored, write_image
from bidr_geo.synthetic.packing import Identity
from bidr_geo.synthetic.scenes import Scene
from tests.support import making
from tests.support.reading import Layer, raster, run
from tests.support.spec import xyz

IMAGES = RasterOptions(align="images")
REAL_GROUND = (-83, 49.5, -78, 52.5)


def scatter_db(inputs, **how):
    stack = bidr_geo.load(inputs, bounds=REAL_GROUND, res="32ppd", **how).sigma0_db
    return float((stack[1] - stack[0]).std())


def relabelled(source, folder, km, name=None, kind="B"):
    """A copy of an image whose label puts it so far east and north, perhaps under another name."""
    image = BidrReader(identify(source))
    middle = image.grid.to_lonlat(image.shape[0] / 2, image.shape[1] / 2)
    grid = image.grid.rotated(displacement(*middle, km))
    power = 10 ** (image.read().filled(np.nan) / 10)
    name = f"BI{kind}{image.product_id[3:12]}{name or image.product_id[12:]}"
    identity = Identity(name, "BIDR", image.start_time, image.stop_time)
    return write_image(folder, identity, grid, stored(kind, power))


def measured(inputs, scene):
    return bidr_geo.locate(inputs, lat=scene.lat, lon_east=scene.lon, align="images").alignments


@pytest.mark.parametrize("further_km", [(0, 0), (0, 10), (-10, 0), (7, -7)])
def test_the_real_pair_lines_up_and_agrees_with_jpls_tie_point(real, folder, further_km):
    t23, ta = sorted(real.glob("pixels/*.IMG"))
    pair = [t23, relabelled(ta, folder, further_km) if any(further_km) else ta]
    assert scatter_db(pair) > 2.8 and scatter_db(pair, align="images") < 2.0
    # JPL's crosses are at the middle pixel of each, and their labels put them 4.55 km apart.
    crosses = [
        bidr_geo.locate([first, second], line=251, sample=251, align="images")
        for first, second in (pair, pair[::-1])
    ]
    places = [xyz(c.locations[0].lon_east, c.locations[0].lat) for c in crosses]
    assert np.linalg.norm(places[0] - places[1]) * 2575 < 0.9
    assert {(a.flyby, a.status) for a in crosses[0].alignments} >= {("T23", "held")}


def test_real_ground_never_matches_its_mirror_image(real):
    cuts = [bidr_geo.open(path).read().filled(np.nan)[:500, :500] for path in real.glob("pixels/*")]
    first, second = (np.mean(cut.reshape(125, 4, 125, 4), axis=(1, 3)) for cut in cuts)
    for one in (first, second):
        for turns in range(4):
            for side in (40, 80, 125):
                other = np.pad(np.rot90(one.T, turns), 32, constant_values=np.nan)
                found = find_shift(one[:side, :side], other[: side + 64, : side + 64])
                assert found is Mismatch.FEATURELESS


@pytest.mark.parametrize(
    "scene",
    [
        Scene("patchy", (3, -2)),
        Scene("patchy", (-10.6, 10.6), looks=2, contrast_db=1),
        Scene("lakes", (4, 4), blur_km=2.5),
        Scene("hills", (0, 6), headings=(70, 250)),
        Scene("patchy dunes", (-5, 1), seed=4),
        Scene("patchy", (5, 5), lon=180, lat=-10),
        Scene("lakes", (5, -8), lon=30, lat=90),
    ],
    ids=lambda scene: f"{scene.ground} {scene.offset_km}",
)
def test_a_known_offset_is_found_to_its_stated_error(folder, scene):
    held, moved = measured(scene.write(folder), scene)
    assert (held.status, held.shift_km, moved.status) == ("held", 0, "moved")
    assert scene.misfit_km(moved) < min(3 * moved.error_km, 0.8)
    assert moved.shift_km == pytest.approx(np.hypot(*scene.offset_km), abs=0.8)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("ground", "why"),
    [
        ("featureless", "shows no feature"),
        ("unrelated", "shows no feature"),
        ("dunes", "matches at many shifts"),
        ("straight shore", "matches at many shifts"),
    ],
)
def test_no_match_is_invented(folder, ground, why, seed):
    scene = Scene(ground, (4, -3), headings=(70, 70 + 90 * seed), contrast_db=3, seed=seed)
    with pytest.warns(BidrGeoWarning, match=f"T901 segment 1, T902 segment 1 {why}.* it stays"):
        found = measured(scene.write(folder), scene)
    assert [(each.status, each.rotation_deg) for each in found] == [("unaligned", (0, 0, 0))] * 2


def test_a_swath_alone_stays_with_a_warning(folder, out):
    first, _ = Scene("patchy", (3, 0)).write(folder)
    with pytest.warns(BidrGeoWarning, match="T901 segment 1 overlaps no other image"):
        assert bidr_geo.convert(first, out, raster=IMAGES).ok


def test_the_sharpest_is_held_whatever_the_order_and_all_are_solved_together(folder, tmp_path):
    scene = Scene("patchy", (0, 0))
    first, second = scene.write(tmp_path / "true")
    # T8 segment 2 resolves 1.02 km, Ta 0.49 and T7 0.35.
    offsets = {"D065_T008S02_V03": (6, 0), "D035_T00AS01_V03": (0, -4), "D059_T007S01_V03": (1, 1)}
    paths = [
        relabelled(source, folder, km, name)
        for source, (name, km) in zip((first, second, first), offsets.items(), strict=True)
    ]
    for inputs in (paths, paths[::-1]):
        found = {a.flyby: (a.east_km, a.north_km) for a in measured(inputs, scene)}
        assert found["T7"] == (0, 0)
        assert [*found["T8"], *found["TA"]] == pytest.approx([-5, 1, 1, 5], abs=0.25)


def test_matches_that_contradict_each_other_move_nothing():
    def ties(*km):
        offsets = np.array([[0, each, 0] for each in km]) / 2575
        pairs, points = np.tile([0, 1], (len(km), 1)), np.tile([1.0, 0, 0], (len(km), 1))
        return Ties(pairs, points, offsets, np.full(len(km), 0.2 / 2575))

    assert images._consistent(ties(3, 15), 2) == {}
    solution = images._consistent(ties(3, 15, 3.1, 2.9), 2)[1]
    assert solution.ties == 3 and solution.rotation[2] * 2575 == pytest.approx(-3, abs=0.01)


def test_a_backplane_alone_moves_as_its_backscatter_would(folder, out):
    scene = Scene("patchy", (3, -2))
    paths = scene.write(folder)
    planes = [relabelled(path, folder, (0, 0), kind="E") for path in paths]
    of_planes, of_images = (bidr_geo.convert(p, out, raster=IMAGES) for p in (planes, paths))
    assert of_planes.alignments == of_images.alignments and of_planes.alignments[1].shift_km > 3
    plane, image = (raster(each.jobs[1].outputs[0]) for each in (of_planes, of_images))
    assert plane.transform == image.transform


def test_a_rerun_knows_that_an_alignment_has_changed(folder, out, tmp_path):
    scene = Scene("patchy", (3, -2))
    first, _ = scene.write(folder)

    def statuses():
        jobs = bidr_geo.convert(folder, out, raster=IMAGES, jobs=1).jobs
        return {job.product_id[-11:-7]: job.status for job in jobs}

    assert set(statuses().values()) == {"converted"} and set(statuses().values()) == {"up_to_date"}
    # A sharper swath arrives, and is now the one that is held.
    relabelled(first, folder, (0, 5), "D059_T007S01_V03")
    with pytest.warns(BidrGeoWarning, match="T90[12] segment 1 now gets another alignment"):
        assert statuses() == {"T007": "converted", "T901": "converted", "T902": "converted"}


def test_a_run_without_its_partner_does_not_undo_an_alignment(folder, out):
    _, second = Scene("patchy", (3, -2)).write(folder)
    moved = bidr_geo.convert(folder, out, raster=IMAGES, jobs=1).jobs[1].outputs[0]
    before = moved.read_bytes()
    (error,) = bidr_geo.convert(second, out, raster=IMAGES, jobs=1).errors
    assert "is aligned, which this run would undo" in error and moved.read_bytes() == before
    (found,) = bidr_geo.locate(moved, lat=22, lon_east=-68).locations
    assert found.alignment.shift_km == pytest.approx(3.6, abs=0.3)


def test_an_output_that_found_no_match_does_not_pass_for_aligned(folder, out):
    with pytest.warns(BidrGeoWarning, match="overlaps no other"):
        made = bidr_geo.convert(Scene("patchy", (3, -2)).write(folder)[0], out, raster=IMAGES)
    with pytest.warns(BidrGeoWarning, match="stay as they are stored"):
        bidr_geo.locate(made, lat=22, lon_east=-68, align="images")


def test_a_byte_image_that_is_cut_short_gives_way_to_the_floats(folder):
    scene = Scene("patchy", (3, -2))
    making.rewrite(scene.write(folder)[1], lambda content: content[:30_000])
    assert scene.misfit_km(measured(scene.write(folder, "F"), scene)[1]) < 0.3


def test_only_the_lines_near_the_chosen_ground_are_read(folder, monkeypatch):
    for take, heading in ((901, 90), (902, 91)):
        on = making.grid(0, 0, heading, ppd=128, rows=12800, cols=200)
        making.image(folder, None, on, kind="B", take=take)
    lines, strips = [], Image.strips

    def counting(self, data, rows, height):
        lines.append(len(rows))
        return strips(self, data, rows, height)

    monkeypatch.setattr(Image, "strips", counting)
    bidr_geo.locate(folder, lat=0, lon_east=10, align="images")
    assert len(lines) == 2 and max(lines) <= 1024


def test_an_image_that_is_cut_short_fails_alone(folder, out):
    scene = Scene("patchy", (3, -2))
    _, second = scene.write(folder)
    third = folder / second.name.replace("902", "903")
    third.write_bytes(second.read_bytes().replace(b"D902_T902", b"D903_T903")[:-5000])
    report = bidr_geo.convert(folder, out, raster=IMAGES, jobs=1)
    assert [job.status for job in report.jobs].count("converted") == 2 and len(report.errors) == 1
    assert [each.status for each in report.alignments] == ["held", "moved"]


def test_a_map_moves_its_mosaic_its_swaths_and_their_sartopo_alike(demo, out, monkeypatch):
    monkeypatch.setattr(page, "DPI", 40)
    archive = demo / "simulated_archive"
    command = ["map", "Simulated Sinus", "--archive", archive, "--kind", "B,STDR", "-o", out]
    made = json.loads(run(*command, "--align", "images", "--json").stdout)
    held, moved = made["alignments"]
    # The demo's two flybys are out by (1, 2) and (-2, -1.5) km, some 300 km from here.
    assert (held["flyby"], held["status"]) == ("T906", "held")
    assert moved["shift_km"] == pytest.approx(np.hypot(3, 3.5), abs=0.5)
    for path in (made["mosaic"], *out.glob("BI*.tif"), *out.glob("SARTOPO*")):
        stored = bidr_geo.open(path)._provenance.alignments
        assert stored and all(
            list(a.rotation_deg) in (held["rotation_deg"], moved["rotation_deg"]) for a in stored
        )
    (source,) = archive.glob("*/DATA/STDR/*T907*.LBL")
    before, after = (
        bidr_geo.open(source).read(),
        Layer(out / f"{source.stem}.gpkg", "sartopo_points"),
    )
    steps = xyz(after["lon_east"], after["lat"]) - xyz(-before["lon_west"], before["lat"])
    assert np.linalg.norm(steps, axis=1) * 2575 == pytest.approx(moved["shift_km"], abs=0.3)
    again = json.loads(run(*command, "--align", "images", "--json").stdout)
    assert again["written"] == [] and {job["status"] for job in again["jobs"]} == {"up_to_date"}
