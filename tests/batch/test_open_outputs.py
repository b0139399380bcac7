"""An output that is open in QGIS on Windows stays whole, and all else is still done."""

import zipfile
from concurrent.futures import ThreadPoolExecutor

import pytest

import bidr_geo
from bidr_geo import RasterOptions, atomic
from bidr_geo.batch.workers.resources import memory_bytes
from tests.support import making
from tests.support.editing import sql, touch_all
from tests.support.open_files import held_open
from tests.support.reading import Layer, outputs, raster, snapshot

NOTE = '<PAMDataset><Metadata><MDI key="NOTE">my lake</MDI></Metadata></PAMDataset>'


def convert(folder, out, **options):
    with ThreadPoolExecutor(1) as executor:
        return bidr_geo.convert(folder, out, executor=executor, **options)


def files_of(path):
    return {
        name: digest for name, digest in snapshot(path.parent).items() if path.name in str(name)
    }


def test_a_run_finishes_all_but_the_open_files_and_the_next_one_does_those(folder, out):
    making.image(folder, 1), making.image(folder, 30, kind="E"), making.bursts(folder)
    outputs(folder, out)
    held = [*out.glob("BIF*.tif"), *out.glob("SBDR*.gpkg"), out / "coverage.gpkg"]
    held.append(out / "qgis" / "titan-global" / "flyby_labels.geojson")
    before = [path.read_bytes() for path in held]
    making.image(folder, 2), making.image(folder, 40, kind="E"), touch_all(folder)
    new = making.image(folder, on=making.grid(0, 0), take=902)
    with held_open(*held):
        result = convert(folder, out)
    assert sorted(error.partition(": ")[0] for error in result.errors) == sorted(map(str, held))
    assert all("close it in QGIS" in error for error in result.errors)
    assert [path.read_bytes() for path in held] == before
    assert raster(next(out.glob("BIE*.tif"))).values[40, 80] == 40
    with zipfile.ZipFile(result.project) as project:
        document = project.read("bidr-geo.qgs").decode()
    assert new.stem in document and "coverage.gpkg" in document
    assert not list(out.rglob("*partial*")) and not (out / "bidr-geo-kept").exists()

    assert convert(folder, out).ok and raster(held[0]).values[40, 80] == 2
    assert new.stem in Layer(out / "coverage.gpkg", "coverage")["product_id"]


def test_a_catalog_file_that_was_open_is_renewed_although_no_output_changes(folder, out):
    outputs(making.image(folder), out)
    making.image(folder, take=902)
    with held_open(out / "coverage.gpkg"):
        assert not convert(folder, out).ok
    assert convert(folder, out).ok and len(Layer(out / "coverage.gpkg", "coverage")) == 2


@pytest.mark.parametrize("opened", ["before the run", "during the run"])
@pytest.mark.parametrize("units", [None, "db"], ids=["same options", "other options"])
@pytest.mark.parametrize("aux", [NOTE, None], ids=["a note", "our CRS"])
def test_the_sidecars_of_an_open_image_stay(folder, out, monkeypatch, opened, units, aux):
    (image,) = outputs(making.image(folder), out, raster=RasterOptions(dst_crs="native"))
    if aux:
        image.with_suffix(".tif.aux.xml").write_text(aux)
    image.with_suffix(".tif.ovr").write_text("The user's overviews.")
    before = files_of(image)
    if opened == "during the run":
        monkeypatch.setattr(atomic, "refuse_in_use", lambda path: None)
    with held_open(image):
        options = RasterOptions(dst_crs="native", units=units)
        (error,) = convert(folder, out, raster=options, overwrite=True).errors
    assert "close it in QGIS" in error and files_of(image) == before and len(before) == 3
    assert not list(out.rglob("*partial*")) and not (out / "bidr-geo-kept").exists()


def test_an_edited_geopackage_that_is_open_stays_in_place(folder, out):
    (table,) = outputs(making.bursts(folder), out)
    with sql(table) as database:
        database.execute("UPDATE ground_track SET mode = 'mine'")
    before = files_of(table)
    with held_open(table):
        (error,) = convert(folder, out, overwrite=True).errors
    assert "close it in QGIS" in error and files_of(table) == before


@pytest.mark.parametrize("name", ["m.tif", "m_source.tif"])
def test_a_mosaic_and_its_companion_are_replaced_together_or_not_at_all(folder, out, name):
    making.image(folder, 1), making.image(folder, 2, take=902)
    bidr_geo.mosaic(folder, out / "m.tif")
    before = snapshot(out)
    with held_open(out / name), pytest.raises(bidr_geo.OutputError, match=f"{name}: .*close it in"):
        bidr_geo.mosaic(folder, out / "m.tif", method="last", overwrite=True)
    assert snapshot(out) == before


def test_the_size_of_the_memory_is_known():
    psutil = pytest.importorskip("psutil")
    assert 2**28 < memory_bytes() <= psutil.virtual_memory().total
