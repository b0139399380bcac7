"""`map`, on the demo's archive as a folder and from a server on loopback."""

import json
import os
import re
import threading
import time
import zipfile

import numpy as np
import pytest
import rasterio
from PIL import Image

import bidr_geo
from bidr_geo import RasterOptions, Selection
from bidr_geo.commands import map_steps
from bidr_geo.errors import warnings_to
from bidr_geo.figures import page
from tests.support import released, spec
from tests.support.faulty_server import serving, spoil
from tests.support.reading import raster, run

T901, T904 = "BIBQD18N069_D901_T901S01_V03", "BIBQD20N067_D904_T904S01_V03"


@pytest.fixture
def make(demo, out, monkeypatch):
    """`make_map` with the coarse images of the main swaths, and a figure that is quick to draw."""
    monkeypatch.setattr(page, "DPI", 40)
    archive = demo / "simulated_archive"
    defaults = {"archive": archive, "gazetteer": archive / "gazetteer.shp", "jobs": 1}
    main_swaths = Selection(ppd=8, segments=1)
    return lambda place="Simulated Crater", **arguments: bidr_geo.make_map(
        place, out, **{"selection": main_swaths} | defaults | arguments
    )


def times(folder):
    files = (path for path in folder.rglob("*") if path.is_file() and path.name != "lock")
    return {path: path.stat().st_mtime_ns for path in files}


def opening_view(project):
    """The middle of the project's first view, in its own units."""
    with zipfile.ZipFile(project) as packed:
        text = packed.read(next(n for n in packed.namelist() if n.endswith(".qgs"))).decode()
    canvas = text[text.index("<mapcanvas") :]
    edges = [re.search(f"<{name}>(.*?)<", canvas)[1] for name in ("xmin", "ymin", "xmax", "ymax")]
    return np.reshape(edges, (2, 2)).astype(float).mean(axis=0)


@pytest.mark.parametrize(
    ("place", "code", "lon", "lat", "radius_km"),
    [("Simulated Terra", 30, -20, 88, 200), ("Simulated Regio", 15, 180, -30.5, 150)],
)
def test_the_mosaic_holds_the_place_in_a_projection_that_suits_it(
    make, out, place, code, lon, lat, radius_km
):
    result = make(place)
    stem = place.replace(" ", "_")
    assert (result.mosaic, result.figure) == (out / f"{stem}.tif", out / f"{stem}.png")
    assert (result.ok, result.crs) == (True, f"IAU_2015:606{code}")
    image = raster(result.mosaic)
    lons, lats = spec.pixel_centres(image)
    km = np.radians(spec.arc(spec.xyz(lons, lats), spec.xyz(lon, lat))) * 2575
    assert np.isfinite(image.values[km < 40]).all()
    assert km[np.isfinite(image.values)].max() == pytest.approx(radius_km, abs=6)
    with rasterio.open(result.mosaic) as dataset:
        middle = np.reshape(dataset.bounds, (2, 2)).mean(axis=0)
    assert result.project == out / "bidr-geo.qgz"
    assert opening_view(result.project) == pytest.approx(middle, abs=30_000)


def test_a_rerun_does_only_what_is_missing_and_keeps_edits(make, out):
    first = make()
    assert first.written == [first.mosaic, first.figure]
    before = times(out)
    assert make().written == [] and times(out) == before

    first.figure.unlink()
    assert make().written == [first.figure]
    assert {path for path, when in times(out).items() if before[path] != when} == {
        first.figure,
        out / ".bidr-geo" / "Simulated_Crater.png.json",
    }

    Image.new("RGB", (9, 9), "red").save(first.figure)
    with rasterio.open(first.mosaic, "r+", IGNORE_COG_LAYOUT_BREAK="YES") as dataset:
        dataset.write(np.full((1, 4, 4), 7, np.uint8), window=((30, 34), (30, 34)))
    edited = {path: path.read_bytes() for path in (first.mosaic, first.figure)}
    assert make().ok
    assert "other options" in make(radius=100).errors[0]
    assert {path: path.read_bytes() for path in edited} == edited
    with pytest.warns(bidr_geo.BidrGeoWarning, match="so it was kept as"):
        again = make(radius=100, overwrite=True)
    assert again.written == list(edited)
    assert {file.status for file in again.fetch.files} == {"up_to_date"}
    assert {path: (out / "bidr-geo-kept" / path.name).read_bytes() for path in edited} == edited


def test_the_project_opens_on_the_place_last_asked_for(make):
    crater = opening_view(make().project)
    position = make(None, lat=-30, lon_west=181, radius=100)
    assert position.mosaic.name == "map_30S_181W.tif"
    assert opening_view(position.project) == pytest.approx([-44_942, -1_348_267], abs=10_000)
    assert raster(position.mosaic).values.shape == pytest.approx((36, 42), abs=1.5)
    assert opening_view(make().project) == pytest.approx(crater)


def test_it_converts_while_it_downloads_and_goes_on_after_an_interruption(
    make, demo, out, monkeypatch
):
    convert, converted = map_steps.convert_layers, threading.Event()

    def interrupted(*arguments, **options):
        convert(*arguments, **options)
        converted.set()
        raise KeyboardInterrupt

    with serving(demo / "simulated_archive") as server:
        assert make(archive=server.url, dry_run=True).ok and not out.exists()
        # The second swath never finishes, so the first must be converted without it.
        server.faults[f"{T904}.ZIP"].append(spoil(stall_at=1000))
        with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
            patch.setattr(map_steps, "convert_layers", interrupted)
            make(archive=server.url)
        assert converted.is_set() and [path.stem for path in out.glob("*.tif")] == [T901]
        if os.name == "nt":
            # There the stalled download holds its file until the connection ends.
            server.stopping.set()
            time.sleep(2)
        result = make(archive=server.url)
    assert {job.product_id: job.status for job in result.jobs} == {
        T901: "up_to_date",
        T904: "converted",
    }
    assert result.ok and set(np.unique(raster(out / "Simulated_Crater_source.tif").values)) >= {
        1,
        2,
    }


def test_a_failed_download_leaves_a_map_of_the_rest_which_a_rerun_completes(make, demo):
    with serving(demo / "simulated_archive") as server:
        make(archive=server.url, dry_run=True)
        server.always = lambda reply: T904 in reply.path and spoil(status=403)(reply)
        with pytest.warns(bidr_geo.BidrGeoWarning, match="mosaic lacks T904"):
            partial = make(archive=server.url)
        pixels = np.isfinite(raster(partial.mosaic).values).sum()
        server.always = lambda reply: None
        whole = make(archive=server.url)
    assert T904 in partial.errors[0] and whole.ok and whole.written == partial.written
    assert np.isfinite(raster(whole.mosaic).values).sum() > 1.3 * pixels


def test_despeckling_brings_the_looks_and_the_grid_is_the_mosaics_alone(make, out):
    options = RasterOptions(despeckle="lee", dst_crs="north", res="4ppd")
    result = make(selection=Selection(flybys="T904", kinds="STDR"), raster=options)
    names = sorted(job.product_id[:4] for job in result.jobs)
    assert (result.crs, names) == ("IAU_2015:60630", ["BIBQ", "BILQ", "SART"])
    with rasterio.open(next(out.glob("BIB*.tif"))) as swath, rasterio.open(result.mosaic) as mosaic:
        stored = [json.loads(each.tags()["BIDR_GEO_OPTIONS"]) for each in (swath, mosaic)]
    assert stored[0] == {"despeckle": "lee"} and stored[1]["despeckle"] == "lee"


def test_a_place_without_a_swath_gets_the_nearest(demo, out):
    done = run("map", "Simulated Planitia", "--archive", demo / "simulated_archive", "-o", out)
    assert done.exit_code == 1 and not out.exists()
    assert re.search(r"edge: T901 segment 1 at 6\d\d km", done.stderr)


@pytest.mark.parametrize(
    "arguments", [{"place": None}, {"raster": RasterOptions(dst_crs="EPSG:4326")}]
)
def test_wrong_arguments_are_refused_before_any_download(make, out, arguments):
    with pytest.raises(bidr_geo.OptionError):
        make(**arguments)
    assert not out.exists()


def test_a_name_never_leaves_the_folder_nor_takes_another_files_place():
    names = ("Ličanca Lacus", "../../etc", "A source", "Overview", "con", "湖", "ЖД/1", "झील", "?")
    stems = [
        "Licanca_Lacus",
        "etc",
        "map_A_source",
        "map_Overview",
        "map_con",
        "湖",
        "ЖД_1",
        "झील",
        "map_6464c2b0",
    ]
    assert [map_steps._file_stem(name) for name in names] == stems


def test_a_failure_never_takes_a_swath_out_of_the_mosaic(make, demo, out):
    with serving(demo / "simulated_archive") as server:
        mosaic = make(archive=server.url).mosaic
        before = mosaic.read_bytes()
        next(out.rglob(f"*{T904}*.ZIP")).unlink()
        server.always = lambda reply: T904 in reply.path and spoil(status=403)(reply)
        with pytest.warns(bidr_geo.BidrGeoWarning, match="mosaic lacks T904"):
            failed = make(archive=server.url)
    assert "was kept as it is" in failed.errors[-1]
    assert mosaic.read_bytes() == before


def test_the_figure_follows_the_gazetteer_unless_it_was_edited(make, tmp_path):
    names, header = tmp_path / "names.csv", "name,lat,lon_west,diameter\n湖,20.8,66,450\n"
    names.write_text(header, "utf-8")
    with warnings_to(lambda message: None):
        first = make("湖", gazetteer=names)
        plain = first.figure.read_bytes()
        names.write_text(header + "Rim Mons,22,64,60\n", "utf-8")
        assert make("湖", gazetteer=names).written == [first.figure]
    assert first.ok and first.figure.name == "湖.png" and first.figure.read_bytes() != plain
    first.figure.write_bytes(b"Mine")
    names.write_text(header, "utf-8")
    with pytest.warns(bidr_geo.BidrGeoWarning, match="has been edited, so it was kept"):
        assert make("湖", gazetteer=names).written == []
    assert first.figure.read_bytes() == b"Mine"


def test_the_figure_gains_a_swath_whose_conversion_had_failed(make, out):
    out.mkdir()
    (out / f"{T904}.tif").write_text("In the way.")
    first = make()
    without = first.figure.read_bytes()
    assert "is not an output of this bidr-geo" in first.errors[0]
    (out / f"{T904}.tif").unlink()
    assert make().written == [first.figure] and first.figure.read_bytes() != without


@pytest.mark.filterwarnings("ignore:The archive has no kind")
@pytest.mark.parametrize("by_release", [False, True])
def test_other_products_do_not_replace_a_map_unasked(make, demo, out, by_release):
    main_swaths = {"ppd": 8, "segments": 1}
    if by_release:
        flags = "--archive", demo / "simulated_archive", "--ppd", 8, "--segment", 1, "-j", 1
        released.run("map", "Simulated Crater", "-o", out, *flags, commit=released.SECOND)
    else:
        make()
    before = (out / "Simulated_Crater.tif").read_bytes()
    for name, limits in {
        "kinds": {"kinds": "F"},
        "flybys": {"flybys": "T904"},
        "ppd": {"ppd": 32},
    }.items():
        refused = make(selection=Selection(**main_swaths | limits))
        assert re.search(rf"other options \(.*{name}", refused.errors[0]) and not refused.jobs
    assert (out / "Simulated_Crater.tif").read_bytes() == before
    assert make(selection=Selection(kinds="B,F,STDR", **main_swaths)).ok
    assert "other options (stop)" in make(stop="2030-01-01").errors[0]
    other = make(selection=Selection(flybys="T904", **main_swaths), overwrite=True)
    assert [swath.flyby for swath in other.swaths] == ["T904"]


@pytest.mark.parametrize("left", ["_source.tif", "_source.qml"])
def test_a_rerun_replaces_a_companion_that_another_run_left(make, out, left):
    make(selection=Selection(ppd=8, flybys="T904"))
    path = out / f"Simulated_Crater{left}"
    of_another_run = path.read_bytes()
    make(overwrite=True)
    path.write_bytes(of_another_run)
    assert make().ok and path.read_bytes() != of_another_run
    assert np.nanmax(raster(out / "Simulated_Crater_source.tif").values) == 2


def test_a_further_kind_joins_the_project_and_leaves_the_mosaic(make):
    first = make(selection=Selection(flybys="T904"))
    again = make(selection=Selection(flybys="T904", kinds="F,B"))
    assert again.ok and again.swaths == first.swaths and len(again.jobs) == 2
