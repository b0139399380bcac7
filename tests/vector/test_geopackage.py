"""We write the rows and the spatial index ourselves, so GDAL and SQLite must judge them."""

import sqlite3
from contextlib import closing

import fiona
import numpy as np
import pytest
import shapely

from bidr_geo.formats.gpkg.writer import creating
from bidr_geo.formats.provenance import Provenance
from bidr_geo.projection.bodies import TITAN
from bidr_geo.vector import styles


def write_boxes(path, count, name="value"):
    corners = np.random.default_rng(0).uniform(-80, 80, (count, 2))
    boxes = shapely.multipolygons(shapely.box(*corners.T, *(corners + 0.7).T)[:, None])
    with creating(path, TITAN) as package:
        package.add("boxes", "MultiPolygon", boxes, {name: np.arange(count)})
        package.finish(Provenance(product_id=path.stem, kind="TEST", target="TITAN"), styles.qml)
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
    with fiona.open(tmp_path / "a.gpkg", layer="boxes") as layer:
        for window in ((-10, -20, 30, 5), boxes[0].bounds):
            found = sorted(feature.properties["value"] for feature in layer.filter(bbox=window))
            assert found == np.flatnonzero(shapely.intersects(boxes, shapely.box(*window))).tolist()


def test_the_index_stays_sound_when_a_user_edits_the_layer(tmp_path):
    path = tmp_path / "a.gpkg"
    boxes = write_boxes(path, 3000)
    moved = shapely.geometry.mapping(shapely.multipolygons([shapely.box(100, 0, 101, 1)]))
    with fiona.open(path, "a", layer="boxes") as layer:
        layer.writerecords([{"geometry": moved, "properties": {"value": -1}}] * 200)
    with closing(sqlite3.connect(path)) as database, database:
        database.execute("DELETE FROM boxes WHERE value > 9")
    assert index_faults(path) == "ok"
    with fiona.open(path, layer="boxes") as layer:
        assert len(list(layer.filter(bbox=(99, -1, 102, 2)))) == 200
        assert len(list(layer.filter(bbox=boxes[3].bounds))) == 1


def test_a_hostile_column_name_is_only_a_name(tmp_path):
    name = 'a"); DROP TABLE gpkg_contents; --'
    write_boxes(tmp_path / "a.gpkg", 2, name)
    with fiona.open(tmp_path / "a.gpkg", layer="boxes") as layer:
        assert [feature.properties[name] for feature in layer] == [0, 1]


@pytest.mark.parametrize("suffix", ["-wal", "-shm", "-journal", ".aux.xml"])
def test_what_readers_left_beside_a_replaced_file_goes_with_it(tmp_path, suffix):
    write_boxes(tmp_path / "a.gpkg", 2)
    (tmp_path / f"a.gpkg{suffix}").write_text("about the earlier file")
    write_boxes(tmp_path / "a.gpkg", 3)
    assert [path.name for path in tmp_path.iterdir()] == ["a.gpkg"]
