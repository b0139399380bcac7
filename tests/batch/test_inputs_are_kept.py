"""No command replaces a file that it reads, whatever --overwrite says."""

import os
import shlex
import shutil

import pytest
import shapely

import bidr_geo
from tests.support import making
from tests.support.reading import run, snapshot

SWATH = "BIBQD18N069_D901_T901S01_V03"
CRATER = "--bounds -68 19 -64 23"
MAP = f"map {CRATER} --archive A --ppd 8 --flyby T901 -j 1"


@pytest.fixture(scope="module")
def prepared(demo, tmp_path_factory):
    top = tmp_path_factory.mktemp("inputs")
    shutil.copytree(demo / "simulated_archive" / "CORADR_9901", top / "A" / "CORADR_9901")
    (top / "sites.csv").write_text("name,lat,lon_west,diameter\nCamp,20.8,66,100\n")
    os.link(top / "sites.csv", top / "link.csv")
    making.vector_file(top / "units.gpkg", [shapely.box(-67, 20, -66, 21)])
    making.vector_file(top / "points.gpkg", [shapely.Point(-66, 21)])
    kinds = bidr_geo.Selection(kinds="B,SBDR", ppd=8)
    assert bidr_geo.convert(top / "A", top / "out", selection=kinds, jobs=1).ok
    for name in ("map", "m_source"):
        shutil.copy(top / "out" / f"{SWATH}.tif", top / "out" / f"{name}.tif")
    bidr_geo.geometry_index(top / "A", top / "index", release=1)
    return top


@pytest.mark.parametrize(
    "command",
    [
        "stats A --place Camp --gazetteer sites.csv -o sites.csv",
        "stats A --regions units.gpkg -o {sartopo}",
        "locate A --points sites.csv -o link.csv",
        "locate A --points points.gpkg|layername=points -o points.gpkg",
        "locate A --place Camp --gazetteer sites.csv -o sites.csv",
        "locate A --lat 21 --lon-west 66 -o {sartopo}",
        "locate out --lat 21 --lon-west 66 -o out/SBDR_15_D901_V03.gpkg",
        "search --clip units.gpkg|layername=units --archive A -o units.gpkg",
        "search Camp --archive A -o sites.csv",
        "mosaic A --kind B --like out/map.tif -o out/map.tif",
        "mosaic A --kind B --like out/m_source.tif -o out/m.tif",
        "grid A --field sigma0 --like out/map.tif -o out/map.tif",
        f"convert A --kind B --like out/{SWATH}.tif -o out",
        "convert A --kind B --clip out/coverage.gpkg -o out",
        f"{MAP} --like out/map.tif -o out",
        f"{MAP} --like out/{SWATH}.tif -o out",
        "geometry-index A --release 2 --previous index/GEO_TITAN.LBL -o index",
    ],
)
def test_an_input_is_refused_as_the_output(prepared, monkeypatch, command):
    monkeypatch.chdir(prepared)
    monkeypatch.setenv("BIDR_GEO_GAZETTEER", "sites.csv")
    sartopo, before = next(prepared.rglob("SARTOPO*.CSV")), snapshot(prepared)
    words = [word.format(sartopo=sartopo) for word in shlex.split(command)]
    result = run(*words, "--overwrite")
    assert result.exit_code == 1 and "is one of the inputs" in result.stderr
    assert snapshot(prepared) == before
