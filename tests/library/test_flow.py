"""What one function returns is the next one's argument, and outputs are chosen as products are."""

import json
import shutil
from dataclasses import asdict, replace

import geopandas
import numpy as np
import pytest
import shapely

import bidr_geo
from bidr_geo import RasterOptions, Selection
from bidr_geo.cli.main import cli
from bidr_geo.figures import page
from bidr_geo.figures.map_figure import DrawnMap
from bidr_geo.options import IMAGE_OPTIONS
from bidr_geo.projection.bodies import BODIES
from tests.support import making
from tests.support.reading import raster, run

CRATER = {"lat": 20.8, "lon_west": 66}
FLOOR = shapely.box(-67, 20, -66, 21)
PLAIN = making.upright(-72, 16, 128, 96)


@pytest.fixture(autouse=True)
def quick_figures(monkeypatch):
    monkeypatch.setattr(page, "DPI", 40)


@pytest.fixture(scope="module")
def found(demo):
    archive, main_swaths = demo / "simulated_archive", Selection(segments=1)
    return bidr_geo.search("Simulated Crater", archive=archive, selection=main_swaths)


@pytest.fixture(scope="module")
def fetched(found, tmp_path_factory):
    kinds = Selection(kinds="S,E,SBDR")
    return bidr_geo.fetch(found, tmp_path_factory.mktemp("downloads"), selection=kinds)


@pytest.fixture(scope="module")
def converted(fetched, tmp_path_factory):
    return bidr_geo.convert(fetched, tmp_path_factory.mktemp("layers"), jobs=1)


def names(result):
    return sorted({file.product_id for file in result.files if file.product_id})


def test_fetch_takes_what_search_found_or_a_part_of_it(demo, found, out):
    archive, main_swaths = demo / "simulated_archive", Selection(segments=1)
    plain = bidr_geo.fetch(found.place, out, archive=archive, selection=main_swaths, dry_run=True)
    assert names(bidr_geo.fetch(found, out, dry_run=True)) == names(plain) and len(plain.files) == 4
    one = replace(found, segments=[each for each in found.segments if each.flyby == "T901"])
    assert names(bidr_geo.fetch(one, out, dry_run=True)) == ["BIBQF18N069_D901_T901S01_V03"]
    assert not bidr_geo.fetch(replace(found, segments=[]), out).ok
    looks = bidr_geo.search(archive=archive, selection=Selection(kinds="L", flybys="T901"))
    assert names(bidr_geo.fetch(looks, out, dry_run=True)) == ["BILQF18N069_D901_T901S01_V03"]
    with pytest.raises(bidr_geo.OptionError, match="takes only `kinds` and `ppd`"):
        bidr_geo.fetch(found, out, radius=5)
    assert not any(key.startswith("_") for key in asdict(found))


def test_load_and_stats_take_the_ground_that_was_fetched(found, fetched):
    folder = fetched.files[0].path.parents[3]
    expected = bidr_geo.load(folder, place=found.place)
    assert bidr_geo.load(fetched).identical(expected) and expected.time.size == 2
    assert {row.region for row in bidr_geo.stats(fetched).rows} == {"Simulated Crater"}
    assert bidr_geo.load(fetched, clip=FLOOR).sigma0_uncorrected.shape[1:] == (32, 32)


@pytest.mark.parametrize("given", ["fetched", "files", "converted", "jobs"])
def test_every_function_takes_a_result(fetched, converted, tmp_path, given):
    inputs = {**locals(), "files": fetched.files, "jobs": converted.jobs}[given]
    images, coarse = Selection(kinds="S"), RasterOptions(res="2ppd")
    assert len(bidr_geo.convert(inputs, tmp_path, dry_run=True).jobs) == 6
    assert len(bidr_geo.info(inputs)) == len(bidr_geo.validate(inputs)) == 6
    mosaic = bidr_geo.mosaic(inputs, tmp_path / "m.tif", selection=images, raster=coarse)
    grid = bidr_geo.grid(inputs, tmp_path / "g.tif", field="sigma0", raster=coarse, jobs=1)
    figure = bidr_geo.plot(inputs, tmp_path / "p.png")
    assert [len(each.sources) for each in (mosaic, grid, figure)] == [2, 2, 2]
    assert bidr_geo.load(inputs, clip=FLOOR).time.size == 2
    measured, located = bidr_geo.stats(inputs, regions=FLOOR), bidr_geo.locate(inputs, **CRATER)
    assert {row.flyby for row in measured.rows} == {"T901", "T904"}
    assert sum(each.quantity == "incidence_deg" for each in located.locations) == 2
    assert all(each.ok for each in (mosaic, grid, figure, measured, located))
    assert bidr_geo.plot([mosaic], tmp_path / "m.png").sources == [mosaic.output]


def test_a_stack_stands_for_all_its_planes_and_a_product_for_itself(folder, out):
    paths = [making.image(folder, 20, PLAIN, kind=kind) for kind in "SE"]
    stacked = bidr_geo.convert(folder, out, raster=RasterOptions(stack=True), jobs=1)
    assert len(bidr_geo.load(stacked, clip=FLOOR).data_vars) == 2
    assert len(bidr_geo.convert(bidr_geo.open(paths[0]), out, dry_run=True).jobs) == 1
    with pytest.raises(bidr_geo.OptionError, match="cannot be a int"):
        bidr_geo.convert([3], out)


def test_shapes_in_memory_serve_as_a_file_does(folder, out):
    for kind, value in (("S", 0.1), ("E", 20)):
        making.image(folder, value, PLAIN, kind=kind)
    wide = shapely.box(-70, 18, -68, 19)
    frame = geopandas.GeoDataFrame(
        {"name": ["floor", "dunes"], "age": [1.5, None]},
        geometry=[FLOOR, wide],
        crs="IAU_2015:60600",
    )
    for regions in (
        frame,
        frame.to_crs("IAU_2015:60610"),
        frame.set_crs(None, allow_override=True),
    ):
        rows = bidr_geo.stats(folder, regions=regions).rows
        assert [(r.region, r.pixels, r.attributes["age"]) for r in rows] == [
            ("floor", 64, 1.5),
            ("dunes", 128, None),
        ]
    with pytest.raises(bidr_geo.InputError, match=r"`regions`: .* is an Earth CRS"):
        bidr_geo.stats(folder, regions=frame.set_crs(4326, allow_override=True))

    def convert(clip):
        return bidr_geo.convert(folder, out, selection=Selection(kinds="S", clip=clip), jobs=1)

    assert np.isfinite(raster(convert(frame.geometry).jobs[0].outputs[0]).values).sum() == 192
    assert convert(frame).jobs[0].status == "up_to_date"
    assert "other options (clip)" in convert(FLOOR).errors[0]
    sites = geopandas.GeoDataFrame({"name": ["camp"]}, geometry=[FLOOR.centroid])
    assert {each.point for each in bidr_geo.locate(folder, points=sites).locations} == {"camp"}


@pytest.fixture(scope="module")
def ours(tmp_path_factory):
    """Two versions of a swath and its bursts, their outputs, and a mosaic of the newer."""
    top = tmp_path_factory.mktemp("ours")
    for version in (2, 3):
        making.image(top / "in", version / 10, version=version)
    making.bursts(top / "in")
    assert bidr_geo.convert(
        top / "in", top / "out", selection=Selection(all_versions=True), jobs=1
    ).ok
    bidr_geo.mosaic(top / "in", top / "mosaic" / "m.tif")
    return top


def used(command, inputs, tmp_path, *flags):
    """The ids of the images that locate or plot takes."""
    if command == "locate":
        done = run("locate", *inputs, "--lat", 22, "--lon-west", 68, "--json", *flags)
        rows = json.loads(done.stdout or "[]")
        return {row["product_id"] for row in rows if (row["quantity"] or "").startswith("sigma0")}
    done = run("plot", *inputs, "-o", tmp_path / "p.png", "--overwrite", "--json", *flags)
    sources = json.loads(done.stdout or '{"sources": []}')["sources"]
    return {bidr_geo.open(path).product_id for path in sources if not path.endswith(".gpkg")}


@pytest.mark.parametrize("command", ["locate", "plot"])
def test_outputs_are_chosen_as_products_are(ours, tmp_path, command):
    newest = next(ours.glob("out/BIF*V03.tif"))
    for mosaic in (ours / "mosaic", ours / "mosaic" / "m.tif"):
        for flags in (["--flyby", "T901"], ["--kind", "F"], ["--segment", 1], ["--ppd", 8]):
            assert used(command, [mosaic], tmp_path, *flags) == {"m"}
        for flags in (["--flyby", "T8"], ["--kind", "B"], ["--segment", 7], ["--ppd", 32]):
            assert used(command, [mosaic], tmp_path, *flags) == set()
    assert used(command, [newest], tmp_path, "--flyby", "T8") == set()
    for inputs in ([ours / "out"], [ours / "in"], [ours / "in", ours / "out"]):
        assert used(command, inputs, tmp_path) == {newest.stem}
    # A renamed output counts, also beside the archive's files.
    making.image(tmp_path / "mixed", on=making.grid(100, -40), take=902)
    shutil.copy(newest, tmp_path / "mixed" / "mine.tif")
    assert newest.stem in used(command, [tmp_path / "mixed"], tmp_path)


def test_a_table_is_of_the_flyby_of_the_images_beside_it(ours, tmp_path):
    chosen = Selection(flybys="T901")
    for table in (*ours.glob("in/SBDR*.TAB"), *ours.glob("out/SBDR*.gpkg")):
        drawn = bidr_geo.plot(table, tmp_path / "p.png", selection=chosen, overwrite=True)
        assert drawn.sources == [table]


@pytest.mark.parametrize("function", ["mosaic", "plot", "locate", "load", "stats"])
def test_of_several_bodies_titan_is_taken_with_a_warning(folder, tmp_path, function):
    moon = BODIES["ENCELADUS"]
    for take, on in ((800, replace(PLAIN, body=moon, radius_m=moon.radius_m)), (901, PLAIN)):
        for kind, value in (("S", take / 1000), ("E", 20)):
            making.image(folder, value, on, kind=kind, take=take)
    s = Selection(kinds="S")
    value = {
        "mosaic": lambda: np.nanmax(
            raster(bidr_geo.mosaic(folder, tmp_path / "m.tif", selection=s).output).values
        ),
        "plot": lambda: (
            bidr_geo.open(bidr_geo.plot(folder, tmp_path / "p.png").sources[0]).read().max()
        ),
        "locate": lambda: bidr_geo.locate(folder, selection=s, **CRATER).locations[0].value,
        "load": lambda: bidr_geo.load(folder, clip=FLOOR).sigma0_uncorrected.min(),
        "stats": lambda: bidr_geo.stats(folder, regions=FLOOR).rows[0].sigma0_uncorrected,
    }[function]
    with pytest.warns(bidr_geo.BidrGeoWarning, match="Only Titan's data.* those of Enceladus"):
        assert float(value()) == pytest.approx(0.901)


def test_each_image_option_is_a_flag_of_the_commands_that_take_it():
    for name, option in IMAGE_OPTIONS.items():
        having = {n for n, c in cli.commands.items() if name in [p.name for p in c.params]}
        assert having == option.commands - {"load"}
        for function in (bidr_geo.load, bidr_geo.Bidr.to_xarray):
            assert (f"`{name}`" in function.__doc__) == ("load" in option.commands)


def test_the_filters_window_reaches_every_command(folder, out, monkeypatch):
    """One bright pixel on even ground: the filter changes nothing beyond its window."""
    values = np.full((PLAIN.rows, PLAIN.cols), 0.1)
    values[44, 36] = 0.15
    path = making.image(folder, values, PLAIN)
    making.image(folder, 4, PLAIN, kind="L")
    options, bounds = {"despeckle": "lee", "despeckle_size": 3}, (-69, 18, -64, 23)
    filtered, images = RasterOptions(**options), Selection(kinds="F")
    pictures = []
    monkeypatch.setattr(
        "bidr_geo.figures.plotting.write_map", lambda c, _: pictures.append(c) or DrawnMap([], None)
    )
    bidr_geo.plot(folder, out / "p.png", raster=filtered)
    job = bidr_geo.convert(folder, out, raster=filtered, selection=images, jobs=1).jobs[0]
    results = [
        raster(job.outputs[0]).values,
        raster(bidr_geo.mosaic(folder, out / "m.tif", raster=filtered).output).values,
        bidr_geo.load(folder, bounds=bounds, kinds="F", **options).sigma0.values,
        bidr_geo.open(path).to_xarray(**options).values,
        pictures[0].picture.values,
    ]
    assert [int((np.abs(each - 0.1) > 1e-4).sum()) for each in results] == [9] * 5
    assert pictures[0].note == "despeckled"
    with pytest.warns(bidr_geo.BidrGeoWarning, match="drawn as they are stored: m.tif"):
        bidr_geo.plot(out / "m.tif", out / "p.png", raster=filtered)
    with pytest.raises(bidr_geo.OptionError, match="`res` does not apply to plot"):
        bidr_geo.plot(folder, out / "p.png", raster=RasterOptions(res="8ppd"))


def test_a_stack_is_not_chosen_for_a_backplane_that_only_served_it(volume, out):
    corrected = RasterOptions(stack=True, incidence_correction="apply")
    made = bidr_geo.convert(volume, out, raster=corrected, selection=Selection(kinds="S"))
    assert bidr_geo.locate(made, **CRATER, selection=Selection(kinds="S")).locations
    with pytest.raises(bidr_geo.OptionError, match="There is no image"):
        bidr_geo.locate(made, **CRATER, selection=Selection(kinds="E"))
