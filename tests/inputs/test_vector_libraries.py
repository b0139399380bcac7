"""fiona and pyogrio give the same answers, and one of them is always required."""

import itertools
import json
import tomllib
import zipfile
from datetime import datetime

import pytest
import shapely
from packaging.requirements import Requirement
from pyproj import CRS

import bidr_geo
from bidr_geo.archive.nomenclature import read_features
from bidr_geo.formats import vector_files
from bidr_geo.formats.vector_files import UnreadableError, layer_names, read_layer
from bidr_geo.synthetic.gazetteer import feature, write_gazetteer
from tests.support import making
from tests.support.editing import sql
from tests.support.reading import Layer

BOX = shapely.box(1, 2, 3, 4)


@pytest.fixture(params=["fiona", "pyogrio"], autouse=True)
def library(request, monkeypatch):
    pytest.importorskip(request.param)
    monkeypatch.setattr(
        vector_files, "_library", getattr(vector_files, f"_{request.param.title()}")()
    )
    return request.param


def test_fields_with_gaps_keep_their_types_and_values(tmp_path):
    path = making.vector_file(tmp_path / "a.gpkg", [BOX, BOX], "IAU_2015:60630")
    with sql(path) as database:
        for field in ("n INTEGER", "x REAL", "ok BOOLEAN", "t DATETIME", "day DATE", "s TEXT(9)"):
            database.execute(f"ALTER TABLE a ADD COLUMN {field}")
        values = "7, 0.5, 1, '2005-02-15T06:58:00.500Z', '2005-02-15', 'é'"
        database.execute(f"UPDATE a SET (n, x, ok, t, day, s) = ({values}) WHERE fid = 1")
        database.execute("UPDATE a SET geom = NULL WHERE fid = 2")
    layer = read_layer(path)
    assert (layer.name, layer.driver) == ("a", "GPKG")
    assert CRS(layer.crs).name == CRS("IAU_2015:60630").name
    assert list(layer.fields.values()) == ["int", "float", "bool", "datetime", "date", "str"]
    full, empty = layer.rows
    time = datetime.fromisoformat("2005-02-15T06:58:00.5Z").isoformat()
    assert repr(list(full.attributes.values())) == repr([7, 0.5, True, time, "2005-02-15", "é"])
    assert (full.fid, full.type, full.shape) == ("1", "Polygon", BOX)
    assert (empty.type, empty.shape, set(empty.attributes.values())) == ("", None, {None})
    assert [each.name for each in tmp_path.iterdir()] == ["a.gpkg"]


def test_geojson_with_heights_an_open_ring_and_a_list(tmp_path):
    shapes = [("Point", [1, 2, 3]), ("Polygon", [[[0, 0], [1, 0], [1, 1], [0, 1]]])]
    features = [
        {"type": "Feature", "geometry": {"type": t, "coordinates": c}, "properties": {"l": ["a"]}}
        for t, c in shapes
    ]
    content = json.dumps({"type": "FeatureCollection", "features": features}).encode()
    point, polygon = read_layer(content).rows
    assert (point.type, point.shape.z, point.attributes) == ("Point", 3, {"l": ["a"]})
    assert polygon.shape.equals(shapely.box(0, 0, 1, 1))


@pytest.mark.parametrize("name", ["a b é", "a#b", "a;b", "a!b", "a%20b", "a.zip"])
def test_any_folder_name_is_only_a_name(tmp_path, name):
    making.vector_file(tmp_path / "a.gpkg", [BOX])
    (tmp_path / name).mkdir()
    path = (tmp_path / "a.gpkg").rename(tmp_path / name / f"{name}.gpkg")
    selection = bidr_geo.Selection(clip=path)
    image = making.image(tmp_path / "in", on=making.grid(2, 3))
    assert bidr_geo.mosaic(image, tmp_path / "m.tif", selection=selection).width == 16
    names = write_gazetteer(tmp_path / name / "names.shp", [feature("É", 10, 5, None)])
    assert [(p.name, p.lon_east, p.radius_km) for p in read_features(names)] == [("É", 10, 0)]


@pytest.mark.parametrize("name", ["names", "names.shp", "names.gpkg", "names.geojson", "names.zip"])
def test_a_gazetteer_cannot_point_to_another_file(tmp_path, name):
    (tmp_path / "private.csv").write_text("name,center_lon,center_lat\nSecret,1,2\n")
    source = f"<SrcDataSource>{tmp_path / 'private.csv'}</SrcDataSource>"
    text = (
        f'<OGRVRTDataSource><OGRVRTLayer name="private">{source}</OGRVRTLayer></OGRVRTDataSource>'
    )
    (tmp_path / "plain.vrt").write_text(text)
    assert Layer(tmp_path / "plain.vrt", 0)["name"] == ["Secret"]
    with pytest.raises(UnreadableError):
        read_layer(tmp_path / "plain.vrt")
    if name.endswith(".zip"):
        with zipfile.ZipFile(tmp_path / name, "w") as packed:
            packed.writestr("names.shp", text)
    else:
        (tmp_path / name).write_text(text)
    with pytest.raises(bidr_geo.InputError, match="not a gazetteer that can be read"):
        read_features(tmp_path / name)


def test_what_is_no_vector_file_raises_one_error(tmp_path):
    (tmp_path / "a.gpkg").write_bytes(b"SQLite format 3\0 and no more")
    for read in (layer_names, read_layer):
        with pytest.raises(UnreadableError):
            read(tmp_path / "a.gpkg")


def test_each_platform_requires_just_the_one_that_has_wheels(root, library):
    listed = tomllib.loads((root / "pyproject.toml").read_text())["project"]["dependencies"]
    (wanted,) = (each for each in map(Requirement, listed) if each.name == library)
    machines = {"linux": "x86_64 aarch64", "darwin": "x86_64 arm64", "win32": "AMD64 ARM64"}
    for system, minor in itertools.product(machines, range(11, 16)):
        for machine in machines[system].split():
            here = {
                "sys_platform": system,
                "platform_machine": machine,
                "python_version": f"3.{minor}",
            }
            fiona_has_wheels = minor < 14 and machine not in ("aarch64", "ARM64")
            assert wanted.marker.evaluate(here) == (fiona_has_wheels == (library == "fiona")), here
