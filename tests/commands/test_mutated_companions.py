"""Seeded damage to what the newer commands read, beside and in the archive's products."""

import json
import random
import shutil
import zipfile
from contextlib import suppress

import pytest
import shapely

import bidr_geo
from bidr_geo import Selection
from bidr_geo.figures import page
from bidr_geo.synthetic.gazetteer import feature, write_gazetteer
from tests.support import making
from tests.support.faulty_server import serving, spoil
from tests.support.mutating import ROUNDS, mutate_bytes, mutate_json, mutate_numbers, mutate_text
from tests.support.reading import run
from tests.support.shortcuts import no_catalog  # noqa: F401

pytestmark = pytest.mark.filterwarnings("ignore::bidr_geo.BidrGeoWarning")
GROUND = Selection(bounds=(-70, 20, -66, 24))
FEW_ROUNDS = max(ROUNDS // 4, 1)


@pytest.fixture(autouse=True)
def quick_and_apart(monkeypatch, tmp_path):
    monkeypatch.setattr(page, "DPI", 30)
    monkeypatch.setattr("bidr_geo.archive.connection.BACK_OFF_SECONDS", (0.001,))
    monkeypatch.setenv("BIDR_GEO_CACHE", str(tmp_path / "cache"))


def zipped(path, files):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as packed:
        for file in files:
            packed.write(file, file.name)


@pytest.fixture(scope="module")
def originals(tmp_path_factory):
    top = tmp_path_factory.mktemp("companions")
    data, small = top / "archive/CORADR_0901/DATA", making.grid(rows=40, cols=16)
    making.image(data / "BIDR", on=small, kind="B", packing="zipped")
    making.image(data / "BIDR", on=small, kind="S", packing="unzipped")
    making.image(data / "BIDR", 20, small, kind="E")
    making.bursts(data / "SBDR", making.records(40), packing="unzipped")
    shapes, names = [shapely.box(-69, 21, -67, 23), shapely.box(178, 1, -178, 2)], ["a", "b"]
    for name in ("units.gpkg", "units.shp", "units.geojson"):
        making.vector_file(top / name, shapes, columns={"name": names})
    making.vector_file(top / "units.kml", shapes, "OGC:CRS84", {"name": names}, driver="KML")
    zipped(top / "zipped units.zip", [*top.glob("units.[sdp][hbr]?")])
    write_gazetteer(top / "names.shp", [feature("Camp", 292, 22, 90), feature("Selk", 161, 7, 80)])
    zipped(top / "zipped names.zip", [*top.glob("names.*")])
    limits = "min_lon,max_lon,min_lat,max_lat"
    (top / "table.csv").write_bytes(
        f"name,lat,lon,diameter,{limits}\r\nCamp,22,68,90,66,70,20,24\r\nSelk,7,199,80,,,,\r\n".encode()
    )
    return top


@pytest.fixture
def top(originals, tmp_path):
    return shutil.copytree(originals, tmp_path / "in")


def damaged(path, mutate, rounds=ROUNDS):
    """Damage the file anew for each round."""
    whole = path.read_bytes()
    for seed in range(rounds):
        print(f"{path.name}, seed {seed}")
        path.write_bytes(mutate(whole, random.Random(seed)))
        yield
    path.write_bytes(whole)


def attempt(function, *arguments, **options):
    """The only outcomes are a result, or one of our errors with a known cause."""
    with suppress(bidr_geo.BidrGeoError):
        errors = getattr(function(*arguments, **options), "errors", [])
        assert not [error for error in errors if "unexpected" in error]


@pytest.mark.parametrize(
    ("pattern", "mutate"),
    [
        ("BIS*.LBL", mutate_text),
        ("BIS*.IMG", mutate_numbers),
        ("BIE*.IMG", mutate_numbers),
        ("BIB*.LBL", mutate_text),
        ("BIB*.ZIP", mutate_bytes),
    ],
)
@pytest.mark.usefixtures("no_catalog")
def test_damaged_images(top, tmp_path, pattern, mutate):
    archive, kind = top / "archive", "B" if pattern.startswith("BIB") else "S"
    chosen = Selection(kinds=kind, bounds=GROUND.bounds)
    for _ in damaged(next(archive.rglob(pattern)), mutate, FEW_ROUNDS):
        attempt(bidr_geo.stats, archive, regions=top / "units.gpkg", selection=chosen)
        attempt(bidr_geo.load, archive, bounds=GROUND.bounds, res="8ppd")
        attempt(bidr_geo.mosaic, archive, tmp_path / "m.tif", selection=chosen, overwrite=True)
        attempt(bidr_geo.plot, archive, tmp_path / "p.png", selection=chosen, overwrite=True)
        attempt(bidr_geo.search, archive=archive, selection=GROUND)


@pytest.mark.parametrize(("suffix", "mutate"), [("LBL", mutate_text), ("TAB", mutate_numbers)])
def test_damaged_bursts(top, tmp_path, suffix, mutate):
    folder, coarse = next(top.rglob("SBDR")), bidr_geo.RasterOptions(res="2ppd")
    for _ in damaged(next(folder.glob(f"*.{suffix}")), mutate, FEW_ROUNDS):
        grid = tmp_path / "g.tif"
        attempt(bidr_geo.grid, folder, grid, field="sigma0", raster=coarse, overwrite=True, jobs=1)
        attempt(bidr_geo.plot, folder, tmp_path / "p.png", overwrite=True)


@pytest.mark.parametrize(
    ("name", "named", "mutate"),
    [
        *((f"units.{part}", "units.shp", mutate_bytes) for part in ("shp", "shx", "dbf", "prj")),
        *((name, name, mutate_bytes) for name in ("units.gpkg", "units.kml", "zipped units.zip")),
        ("units.geojson", "units.geojson", mutate_json),
    ],
)
def test_damaged_polygons(top, name, named, mutate):
    for _ in damaged(top / name, mutate):
        attempt(bidr_geo.stats, top / "archive", regions=top / named)
        attempt(bidr_geo.search, archive=top / "archive", selection=Selection(clip=top / named))


@pytest.mark.parametrize(
    ("name", "named", "mutate"),
    [
        *((f"names.{part}", "names.shp", mutate_bytes) for part in ("shp", "dbf", "prj")),
        ("zipped names.zip", "zipped names.zip", mutate_bytes),
        ("table.csv", "table.csv", mutate_bytes),
        ("table.csv", "table.csv", mutate_text),
    ],
)
def test_damaged_gazetteers(top, name, named, mutate):
    for _ in damaged(top / name, mutate):
        attempt(bidr_geo.search, "Camp", archive=top / "archive", gazetteer=top / named)


def test_damaged_listings(top, tmp_path):
    with serving(top / "archive") as server:
        for seed in range(ROUNDS):
            chance = random.Random(seed)
            page = chance.choice(["/", "0901/", "BIDR/", "SBDR/"])
            server.faults[page] = [lambda r, c=chance: spoil(body=mutate_bytes(r.body, c))(r)]
            attempt(bidr_geo.fetch, None, tmp_path / "out", archive=server.url, refresh=True)
            server.faults.clear()


def test_a_damaged_cache_or_note_costs_only_time(top, tmp_path):
    with serving(top / "archive") as server:

        def make(place="Camp"):
            names = top / "table.csv"
            return bidr_geo.make_map(place, tmp_path, archive=server.url, gazetteer=names, jobs=1)

        first = make()
        pixels = first.mosaic.read_bytes()
        notes = [*tmp_path.glob("cache/**/*.json"), *tmp_path.glob(".bidr-geo/*.json")]
        assert len(notes) == 6
        for note in notes:
            for _ in damaged(note, mutate_json, FEW_ROUNDS):
                assert make().ok
            note.write_text("[" * 100_000)
            assert make().ok and first.mosaic.read_bytes() == pixels


def test_a_damaged_note_of_a_partial_download_costs_only_time(top, out):
    bursts = Selection(kinds="SBDR")
    with serving(top / "archive") as server:
        for seed in range(ROUNDS):
            server.faults[".TAB"] = [spoil(cut_at=5000), spoil(status=403)]
            bidr_geo.fetch(None, out, archive=server.url, selection=bursts)
            (note,) = out.rglob("*.part.json")
            note.write_bytes(mutate_json(note.read_bytes(), random.Random(seed)))
            assert bidr_geo.fetch(None, out, archive=server.url, selection=bursts).ok
            (table,) = out.rglob("*.TAB")
            assert table.read_bytes() == next(top.rglob("*.TAB")).read_bytes()
            table.unlink()


def test_a_damaged_note_of_empty_jobs_costs_only_time(top, out):
    table, elsewhere = next(top.rglob("SBDR")), Selection(bounds=(0, 0, 1, 1))
    bidr_geo.convert(table, out, selection=elsewhere, jobs=1)
    note = out / ".bidr-geo/state.json"
    assert json.loads(note.read_text())["empty"]
    for _ in damaged(note, mutate_json, 3 * ROUNDS):
        result = run("convert", table, "-o", out, "--bounds", 0, 0, 1, 1, "-j", 1, "-v")
        assert result.exit_code == 0 and "has nothing in the selection" in result.stdout
