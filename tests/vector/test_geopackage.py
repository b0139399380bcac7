"""We write the tables and the spatial index ourselves, so GDAL and SQLite must judge them."""

import os
import sqlite3
import struct
from contextlib import closing
from pathlib import PurePosixPath, PureWindowsPath

import numpy as np
import pytest
import shapely

from bidr_geo.formats.gpkg.database import file_uri
from bidr_geo.formats.gpkg.writer import creating
from bidr_geo.formats.provenance import Provenance
from bidr_geo.projection.bodies import TITAN
from bidr_geo.vector import styles
from tests.support import making
from tests.support.editing import in_qgis, sql
from tests.support.reading import Layer

# A node holds 51 boxes, and SQLite dissolves one that falls below 17. The writer takes 4096 rows
# at a time. These sizes lie on either side of each change in the tree's shape.
SIZES = [1, 2, 16, 17, 18, 50, 51, 52, 67, 68, 102, 103, 2601, 2602, 2652, 2653, 4096, 4097, 4148]


def write_boxes(path, count, name="value", batches=1):
    corners = np.random.default_rng(0).uniform(-80, 80, (count, 2))
    boxes = shapely.multipolygons(shapely.box(*corners.T, *(corners + 0.7).T)[:, None])
    with creating(path, TITAN) as geopackage:
        for rows in np.array_split(np.arange(count), batches):
            geopackage.add("boxes", "MultiPolygon", boxes[rows], {name: rows})
        provenance = Provenance(product_id=path.stem, kind="TEST", target="TITAN")
        geopackage.finish(provenance, styles.qml)
    return boxes


def index_faults(path):
    with closing(sqlite3.connect(path)) as database:
        return database.execute("SELECT rtreecheck('rtree_boxes_geom')").fetchone()[0]


def test_gdals_validator_passes_every_file_of_the_demo(demo, gpkg_faults):
    paths = [demo / "coverage.gpkg", *demo.glob("*90[23]*.gpkg")]
    assert len(paths) == 11
    assert {path.name: gpkg_faults(path) for path in paths} == {path.name: "" for path in paths}


@pytest.mark.parametrize("count", [1, 51, 52, 2602, 9000])
def test_the_packed_index_finds_just_the_right_features(tmp_path, count):
    boxes = write_boxes(tmp_path / "a.gpkg", count)
    assert index_faults(tmp_path / "a.gpkg") == "ok"
    for window in ((-10, -20, 30, 5), boxes[0].bounds):
        found = sorted(Layer(tmp_path / "a.gpkg", "boxes", window)["value"])
        assert found == np.flatnonzero(shapely.intersects(boxes, shapely.box(*window))).tolist()


def check_index(database):
    """The index holds each feature's box, rounded outwards, and a search by box finds it."""
    rows = database.execute("SELECT fid, geom FROM boxes").fetchall()
    boxes = {fid: struct.unpack_from("<4d", blob, 8) for fid, blob in rows}
    indexed = {row[0]: row[1:] for row in database.execute("SELECT * FROM rtree_boxes_geom")}
    assert indexed.keys() == boxes.keys()
    margins = np.array([np.subtract(indexed[fid], boxes[fid]) for fid in boxes]).reshape(-1, 4)
    assert ((margins * [-1, 1, -1, 1] >= 0) & (abs(margins) < 1e-4)).all()
    around = (
        "SELECT id FROM rtree_boxes_geom WHERE minx <= ? AND maxx >= ? AND miny <= ? AND maxy >= ?"
    )
    for fid in list(boxes)[:: len(boxes) // 50 + 1]:
        assert (fid,) in database.execute(around, boxes[fid]).fetchall()
    assert database.execute("SELECT rtreecheck('rtree_boxes_geom')").fetchone() == ("ok",)


@pytest.mark.parametrize("batches", [1, 3])
@pytest.mark.parametrize("count", SIZES)
def test_a_layer_of_any_size_takes_random_edits_until_it_is_empty(tmp_path, count, batches):
    write_boxes(tmp_path / "a.gpkg", count, batches=batches)
    random = np.random.default_rng([count, batches])
    with sql(tmp_path / "a.gpkg") as database:
        check_index(database)
        (blob,) = database.execute("SELECT geom FROM boxes").fetchone()
        fids = list(range(1, count + 1))
        for action in random.choice(["insert", "update", "delete"], 60):
            x, y = random.uniform(-80, 80, 2)
            moved = blob[:8] + struct.pack("<4d", x, x + 1, y, y + 1) + blob[40:]
            at = random.integers(len(fids) or 1)
            if action == "insert" or not fids:
                fids.append(
                    database.execute("INSERT INTO boxes (geom) VALUES (?)", [moved]).lastrowid
                )
            elif action == "update":
                database.execute("UPDATE boxes SET geom = ? WHERE fid = ?", [moved, fids[at]])
            else:
                database.execute("DELETE FROM boxes WHERE fid = ?", [fids.pop(at)])
        for part in np.array_split(random.permutation(fids), 2):
            check_index(database)
            database.executemany("DELETE FROM boxes WHERE fid = ?", part[:, None].tolist())
        check_index(database)
        assert database.execute("SELECT feature_count FROM gpkg_ogr_contents").fetchone() == (0,)


def test_qgis_edits_layers_of_one_node_and_of_several(tmp_path):
    written = {count: write_boxes(tmp_path / f"{count}.gpkg", count) for count in SIZES[:8]}
    in_qgis([("move_copy_and_delete", tmp_path / f"{count}.gpkg", "boxes") for count in written])
    for count, boxes in written.items():
        path, moved = tmp_path / f"{count}.gpkg", np.add(boxes[0].bounds, [0, 3, 0, 3]).tolist()
        assert len(Layer(path, "boxes")) == count
        assert Layer(path, "boxes", moved).fids.tolist() == [count + 1]


@pytest.mark.parametrize(
    ("path", "uri"),
    [
        (PureWindowsPath(r"\\server\share\a b.gpkg"), "file:////server/share/a%20b.gpkg"),
        (PureWindowsPath(r"C:\maps\a.gpkg"), "file:///C:/maps/a.gpkg"),
        pytest.param(
            PurePosixPath("/caf\udce9/a?#%.gpkg"),
            "file:///caf%E9/a%3F%23%25.gpkg",
            marks=pytest.mark.skipif(os.name == "nt", reason="its names are not bytes"),
        ),
    ],
)
def test_a_path_becomes_a_uri_without_a_host(path, uri):
    assert file_uri(path) == uri


def test_the_index_stays_sound_when_a_user_edits_the_layer(tmp_path):
    path = tmp_path / "a.gpkg"
    boxes = write_boxes(path, 3000)
    moved = [shapely.multipolygons([shapely.box(100, 0, 101, 1)])] * 200
    making.vector_file(path, moved, columns={"value": [-1] * 200}, layer="boxes", append=True)
    with closing(sqlite3.connect(path)) as database, database:
        database.execute("DELETE FROM boxes WHERE value > 9")
    assert index_faults(path) == "ok"
    assert len(Layer(path, "boxes", (99, -1, 102, 2))) == 200
    assert len(Layer(path, "boxes", boxes[3].bounds)) == 1


def test_a_hostile_column_name_is_only_a_name(tmp_path):
    name = 'a"); DROP TABLE gpkg_contents; --'
    write_boxes(tmp_path / "a.gpkg", 2, name)
    assert Layer(tmp_path / "a.gpkg", "boxes")[name] == [0, 1]


@pytest.mark.parametrize("suffix", ["-wal", "-shm", "-journal", ".aux.xml"])
def test_what_readers_left_beside_a_replaced_file_goes_with_it(tmp_path, suffix):
    write_boxes(tmp_path / "a.gpkg", 2)
    (tmp_path / f"a.gpkg{suffix}").write_text("<PAMDataset/>" * (suffix == ".aux.xml"))
    write_boxes(tmp_path / "a.gpkg", 3)
    assert [path.name for path in tmp_path.iterdir()] == ["a.gpkg"]
