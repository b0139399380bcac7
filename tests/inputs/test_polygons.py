"""The ground that a user's polygons select, and what is said of those that are left out."""

import json
import math
import os
import zipfile

import numpy as np
import pytest
import shapely
from pyproj import CRS

import bidr_geo
from bidr_geo.errors import warnings_to
from bidr_geo.formats import vector_files
from bidr_geo.geometry.antimeridian import union_of
from bidr_geo.geometry.region import Region
from bidr_geo.inputs.vectors import read_points, read_polygons
from bidr_geo.projection.bodies import TITAN
from bidr_geo.projection.grid import Grid, GroundExtent
from bidr_geo.raster.tiles.windows import TileWindow, region_mask
from tests.support import making, released
from tests.support.editing import sql
from tests.support.reading import raster, run

box = shapely.box
R = 2575000
DEGREE = R * math.pi / 180
FLOOR = box(-67, 20, -66, 21)
ACROSS = box(178, -32, 180, -29) | box(-180, -32, -178, -29)
ROUND = [(lon, 80) for lon in range(-165, 180, 30)]


@pytest.fixture(params=["fiona", "pyogrio"])
def library(request, monkeypatch):
    pytest.importorskip(request.param)
    chosen = getattr(vector_files, f"_{request.param.title()}")()
    monkeypatch.setattr(vector_files, "_library", chosen)


def read(path, reader=read_polygons):
    said = []
    with warnings_to(said.append):
        return reader(path, TITAN), " ".join(said)


def ground(tmp_path, shape, crs="IAU_2015:60600", name="a.gpkg"):
    (feature,), said = read(making.vector_file(tmp_path / name, [shape], crs))
    assert feature.shape.is_valid
    return feature.shape, said


def same(first, second):
    return (first ^ second).area < 1e-6 * second.area


# The ring, the ground that it means, and the words of the warning, if one is due.
RINGS = {
    "across 180": ([(178, -32), (-178, -32), (-178, -29), (178, -29)], ACROSS, "short way"),
    "past 180": ([(178, -32), (182, -32), (182, -29), (178, -29)], ACROSS, ""),
    "across 0": ([(358, 1), (2, 1), (2, 3), (358, 3)], box(-2, 1, 2, 3), "short way"),
    "with vertices on 180": (
        [(178, -32), (180, -32), (-180, -32), (-178, -32), (-178, -29), (-180, -29), (180, -29),
         (178, -29)],
        ACROSS,
        "short way",
    ),
    "up to -180": ([(170, 1), (-180, 1), (-180, 2), (170, 2)], box(170, 1, 180, 2), "short way"),
    "north cap": (ROUND, box(-180, 80, 180, 90), "north pole"),
    "south cap": ([(x, -y) for x, y in ROUND], box(-180, -90, 180, -80), "south pole"),
    "cap from -180 to 180": (
        [(lon, 80) for lon in range(-180, 181, 90)], box(-180, 80, 180, 90), "north pole"
    ),
    "whole band": ([(-180, 10), (180, 10), (180, 20), (-180, 20)], box(-180, 10, 180, 20), ""),
    "band from 0": ([(0, 10), (360, 10), (360, 20), (0, 20)], box(-180, 10, 180, 20), ""),
    "whole moon": ([(-180, -90), (180, -90), (180, 90), (-180, 90)], box(-180, -90, 180, 90), ""),
    "cap as a box": ([(-180, 80), (180, 80), (180, 90), (-180, 90)], box(-180, 80, 180, 90), ""),
    "band with one long side": (
        [(-180, 10), (180, 10), (180, 20), (60, 20), (-60, 20), (-180, 20)],
        box(-180, 10, 180, 20),
        "",
    ),
    "band just off the seam": (
        [(-179.99, 1), (179.99, 1), (179.99, 2), (-179.99, 2)],
        box(-179.99, 1, 179.99, 2),
        "the long way",
    ),
    "wide sector": (
        [(-100, 80), (0, 80), (100, 80), (100, 90), (-100, 90)], box(-100, 80, 100, 90), ""
    ),
    "sector across 180": (
        [(170, 80), (-170, 80), (-170, 90), (170, 90)],
        box(170, 80, 180, 90) | box(-180, 80, -170, 90),
        "short way",
    ),
    "belt with one long side": (
        [(-100, -9), (100, -9), (100, 9), (0, 9), (-100, 9)], box(-100, -9, 100, 9), "the long way"
    ),
}  # fmt: skip


@pytest.mark.parametrize("winding", [1, -1])
@pytest.mark.parametrize("name", RINGS)
def test_a_ring_selects_the_ground_that_it_means(tmp_path, name, winding):
    ring, meant, words = RINGS[name]
    for start in range(2):
        shape = shapely.Polygon(np.roll(ring[::winding], start, axis=0))
        area, said = ground(tmp_path, shape, name=f"{start}.gpkg")
        assert same(area, meant)
        assert words in said and bool(said) == bool(words)


@pytest.mark.parametrize("name", ["a.gpkg", "a.shp"])
def test_islands_stay_out_of_a_sea_across_180(tmp_path, name):
    sea, islands = RINGS["across 180"][0], [box(178.5, -31, 179, -30), box(-179, -31, -178.5, -30)]
    holes = [each.exterior for each in islands]
    area, _ = ground(tmp_path, shapely.Polygon(sea, holes), name=name)
    assert same(area, ACROSS - shapely.union_all(islands))
    ring = shapely.Polygon(ROUND, [[(lon, 85) for lon, _ in ROUND]])
    assert same(ground(tmp_path, ring, name=f"ring{name}")[0], box(-180, 80, 180, 85))


def test_a_polygon_across_the_seam_of_a_mercator_map(tmp_path):
    low, high = (R * math.asinh(math.tan(math.radians(lat))) for lat in (60, 62))
    shape = box(-178 * DEGREE, low, 178 * DEGREE, high)
    area, said = ground(tmp_path, shape, f"+proj=merc +lon_0=180 +R={R}")
    assert same(area, box(-2, 60, 2, 62)) and "short way" in said


def test_a_long_edge_on_a_world_map_is_reported(tmp_path):
    shape = box(-170 * DEGREE, 0, 170 * DEGREE, DEGREE)
    area, said = ground(tmp_path, shape, f"+proj=sinu +R={R}")
    assert area.contains(shapely.Point(0, 0.5)) and "the long way" in said


@pytest.mark.parametrize(
    ("crs", "west", "unit"),
    [("longlat +pm=180", 113, 1), ("longlat +pm=-30", -37, 1), ("eqc +pm=180", 113, DEGREE),
     ("eqc +pm=180 +lon_0=90", 23, DEGREE)],
)  # fmt: skip
def test_longitudes_count_from_the_prime_meridian(tmp_path, crs, west, unit):
    crs, shape = f"+proj={crs} +R={R}", box(*np.multiply([west, 20, west + 1, 21], unit))
    assert same(ground(tmp_path, shape, crs)[0], FLOOR)
    (point,), _ = read(making.vector_file(tmp_path / "p.gpkg", [shape.centroid], crs), read_points)
    assert point.shape.coords[0] == pytest.approx((-66.5, 20.5))


@pytest.mark.parametrize("vertex", [(1e9, 21), (-66, 95), (math.inf, 21)])
@pytest.mark.parametrize("crs", ["IAU_2015:60600", None])
def test_a_vertex_off_the_map_is_refused(tmp_path, vertex, crs):
    shape = shapely.Polygon([(-67, 20), (-66, 20), vertex])
    with pytest.raises(bidr_geo.InputError, match=r"feature 1 has a vertex at"):
        ground(tmp_path, shape, crs)
    with pytest.raises(bidr_geo.InputError, match="has a vertex at"):
        read(making.vector_file(tmp_path / "p.gpkg", [shapely.Point(vertex)], crs), read_points)


def geojson(path, **shapes):
    features = [
        {"type": "Feature", "properties": {"name": n}, "geometry": s and s.__geo_interface__}
        for n, s in shapes.items()
    ]
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    return path


def test_collections_are_used_and_the_rest_named(tmp_path, library):
    line, dunes = shapely.LineString([(0, 0), (1, 1)]), box(-63, 21, -62, 22)
    nested = shapely.GeometryCollection([line, shapely.GeometryCollection([dunes])])
    flat = shapely.Polygon([(0, 0), (1, 1), (2, 2)])
    path = geojson(tmp_path / "a.json", floor=FLOOR, dunes=nested, blank=None, rim=line, flat=flat)
    features, said = read(path)
    assert [(f.attributes["name"], f.shape.area) for f in features[:2]] == [
        ("floor", 1),
        ("dunes", 1),
    ]
    assert "were left out: blank, rim." in said and "enclose nothing: flat." in said


@pytest.mark.parametrize("suffix", [".shp", ".dbf", ".shx"])
def test_a_shapefile_that_is_cut_short_says_so(tmp_path, library, suffix):
    boxes = [box(at, 0, at + 1, 1) for at in range(20)]
    path = making.vector_file(tmp_path / "a.shp", boxes, columns={"n": list(range(20))})
    os.truncate(path.with_suffix(suffix), path.with_suffix(suffix).stat().st_size * 3 // 4)
    try:
        features, said = read(path)
        assert f"features {len(features)} to 19 were left out" in said
    except bidr_geo.InputError as error:
        said = str(error)
    assert f"its {suffix} file is cut short" in said


def two_layers(path):
    making.vector_file(path, [FLOOR], columns={"name": ["floor"]}, layer="units 1/2")
    making.vector_file(path, [box(-70, 18, -60, 25)], layer="frame")
    return making.vector_file(path, [shapely.Point(0, 0)], "EPSG:4326", layer="sites")


def test_layers_are_named_and_one_can_be_chosen(tmp_path, library):
    path = two_layers(tmp_path / "a.gpkg")
    features, said = read(path)
    assert len(features) == 2 and "were used: units 1/2, frame." in said
    (feature,), said = read(path.with_name("a.gpkg|layername=frame|geometrytype=Polygon"))
    assert (feature.shape.area, said) == (70, "")
    with pytest.raises(bidr_geo.InputError, match=r"no layer 'x'\. Name one of units 1/2, frame"):
        read(path.with_name("a.gpkg|layername=x"))
    with pytest.raises(bidr_geo.OptionError, match="subset"):
        read(path.with_name("a.gpkg|layername=frame|subset=n>1"))


def test_one_layer_serves_every_command_and_a_rerun_tells_layers_apart(tmp_path, folder, out):
    path = two_layers(tmp_path / "a.gpkg")
    on = making.upright(-72, 16, 128, 96)
    for kind, value in (("S", 0.1), ("E", 20)):
        making.image(folder, value, on, kind=kind)
    units, frame = f"{path}|layername=units 1/2", f"{path}|layername=frame"
    assert run("convert", folder, "-o", out, "--clip", units, "-q").output == ""
    assert np.isfinite(raster(next(out.glob("BIS*.tif"))).values).sum() == 64
    assert "other options (clip)" in run("convert", folder, "-o", out, "--clip", frame).stderr
    (row,) = bidr_geo.stats(folder, regions=units).rows
    assert (row.region, row.pixels) == ("floor", 64)
    (row,) = bidr_geo.stats(folder, selection=bidr_geo.Selection(clip=frame)).rows
    assert (row.region, row.pixels) == ("frame", 70 * 64)
    made = run("mosaic", folder, "--kind", "S", "--clip", units, "-o", tmp_path / "m.tif", "-q")
    assert made.exit_code == 0 and raster(tmp_path / "m.tif").values.shape == (8, 8)


def test_a_zip_of_shapefiles_in_folders(tmp_path, folder, library):
    making.vector_file(folder / "units.shp", [FLOOR], columns={"name": ["é"]})
    path = tmp_path / "a;b.zip"
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as packed:
        for file in folder.iterdir():
            packed.write(file, f"../maps/{file.name.upper()}")
        packed.writestr("__MACOSX/._units.shp", "x")
    (feature,), said = read(path)
    assert (feature.shape.area, feature.attributes, said) == (1, {"name": "é"}, "")
    with zipfile.ZipFile(path, "a") as packed:
        for file in folder.iterdir():
            packed.write(file, f"old/{file.name}")
        packed.write(two_layers(tmp_path / "two.gpkg"), "two.gpkg")
    features, said = read(path)
    assert len({feature.layer for feature in features}) == 4 and "two.gpkg/frame" in said


@pytest.mark.parametrize("name", ["a.kml", "a.kmz"])
def test_kml_as_gdal_writes_it(tmp_path, name):
    holed = box(-70, 18, -60, 25) - FLOOR
    mixed = shapely.GeometryCollection([ACROSS, shapely.Point(1, 2)])
    columns = {"unit": ["plains & <hills>", "sea"]}
    making.vector_file(tmp_path / "a.kml", [holed, mixed], "OGC:CRS84", columns, driver="KML")
    with zipfile.ZipFile(tmp_path / "a.kmz", "w") as packed:
        packed.write(tmp_path / "a.kml", "doc.kml")
    (first, second), said = read(tmp_path / name)
    assert same(first.shape, holed) and same(second.shape, ACROSS)
    assert "plains & <hills>" in first.attributes.values() and "east-positive degrees" in said
    assert [p.shape.coords[0] for p in read(tmp_path / name, read_points)[0]] == [(1, 2)]


def test_a_rerun_notices_a_new_crs_and_edits_that_qgis_still_holds(tmp_path, folder, out):
    making.image(folder, 0.1, making.upright(-72, 16, 128, 96))

    def west_edge(clip, out):
        assert run("convert", folder, "-o", out, "--clip", clip, "-j", 1).exit_code == 0
        return round(raster(next(out.glob("BI*.tif"))).transform.c / DEGREE)

    shapefile = making.vector_file(tmp_path / "a.shp", [FLOOR])
    assert west_edge(shapefile, out) == -67
    shapefile.with_suffix(".prj").write_text(CRS(f"+proj=longlat +pm=2 +R={R}").to_wkt("WKT1_ESRI"))
    assert west_edge(shapefile, out) == -65
    package = making.vector_file(tmp_path / "a.gpkg", [box(-70, 20, -69, 21), FLOOR])
    with sql(package) as database:
        database.execute("PRAGMA journal_mode=WAL")
        assert west_edge(package, tmp_path / "second") == -70
        database.execute("DELETE FROM a WHERE fid = 1")
        database.commit()
        assert west_edge(package, tmp_path / "second") == -67


def test_a_rerun_corrects_what_a_release_clipped_the_long_way(tmp_path, folder, out):
    making.image(folder, 0.1, making.upright(170, -35, 160, 80))
    clip = making.vector_file(tmp_path / "a.gpkg", [shapely.Polygon(RINGS["across 180"][0])])
    command = "convert", folder, "-o", out, "--clip", clip, "-j", 1
    released.run(*command, commit=released.SECOND)
    assert np.isfinite(raster(next(out.glob("BI*.tif"))).values).sum() == 16 * 3 * 64
    assert run(*command).exit_code == 0
    assert np.isfinite(raster(next(out.glob("BI*.tif"))).values).sum() == 4 * 3 * 64


@pytest.mark.parametrize(
    ("crs", "bounds"),
    [("IAU_2015:60630", (-180, 80, 180, 90)), ("IAU_2015:60615", (160, 70, 200, 89)),
     (f"+proj=ortho +lat_0=10 +lon_0=170 +R={R}", (-180, 0, 180, 90))],
)  # fmt: skip
def test_the_mask_of_many_polygons_is_that_of_testing_every_pixel(crs, bounds):
    random = np.random.default_rng(0)
    centres = shapely.points(random.uniform((-179, 70), (179, 89), (400, 2)))
    shapes = [*shapely.buffer(centres, random.uniform(0.01, 1, 400)), box(-180, 89.3, 180, 90)]
    shapes.append(box(165, 72, 180, 83) - box(170, 75, 170.1, 75.1))
    whole, area = shapely.union_all(shapes), union_of(shapes)
    assert area.is_valid and same(area, whole)
    grid = Grid.from_extents(
        [GroundExtent.of_bounds(bounds)], crs, "5ppd" if "+" in crs else "16ppd"
    )
    window = TileWindow(3, 5, grid.height - 3, grid.width - 5)
    lon, lat = grid.to_lonlat(*window.samples())
    shapely.prepare(whole)
    expected = shapely.intersects_xy(whole, lon, lat)
    assert expected.sum() > 500
    assert (region_mask(grid, window, Region(area)) == expected).all()


def test_the_real_rivers_are_read_from_their_zip(real):
    features, said = read(real / "rivers_shapefile.zip")
    assert (len(features), said) == (2174, "")
    # Their mappers give each one's centre, in east longitude.
    stated = np.array([(f.attributes["clon"], f.attributes["clat"]) for f in features])
    centres = shapely.get_coordinates(shapely.centroid([f.shape for f in features]))
    assert np.percentile(np.abs((centres - stated + 180) % 360 - 180), 99) < 0.01


def test_holes_and_parts_keep_their_roles_across_180(tmp_path):
    hole = box(-179, -31, -178.5, -30)
    holed = shapely.Polygon(RINGS["past 180"][0], [hole.exterior])
    assert same(ground(tmp_path, holed)[0], ACROSS - hole)
    nested = shapely.MultiPolygon([shapely.Polygon(RINGS["across 180"][0]), hole])
    assert same(ground(tmp_path, nested, name="b.gpkg")[0], ACROSS)


def test_kml_as_google_earth_writes_it(tmp_path):
    ring = "<LinearRing><coordinates>0,0,0 1, 0,0 1,1,0 0,0,0</coordinates></LinearRing>"
    mark = f"<Placemark><Polygon><outerBoundaryIs>{ring}</outerBoundaryIs></Polygon></Placemark>"
    folders = f"<Folder><name>lakes</name>{mark}</Folder>" * 2
    path = tmp_path / "a.kml"
    path.write_text(f'<kml><Document xsi:a="b">{folders}<NetworkLink/></Document></kml>')
    features, said = read(path)
    assert [(f.layer, f.shape.area) for f in features] == [("lakes", 0.5), ("lakes (#2)", 0.5)]
    assert "links to other files were not followed" in said
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as packed:
        packed.write(path, "a.kml")
        packed.writestr("more.kmz", "")
    assert "must be unzipped first: more.kmz" in read(tmp_path / "a.zip")[1]


def test_a_patch_that_bulges_between_its_nodes_is_not_called_outside():
    """The parabola through latitudes 0, 1 and 1 peaks at 1.125, between the last two."""
    lon, lat = np.meshgrid([0.0, 1, 2], [0.0, 1, 1])
    above_every_node = Region(shapely.box(0, 1.1, 2, 5))
    assert not above_every_node.classify_patches(lon[None], lat[None])[1].any()
    assert Region(shapely.box(0, 3, 2, 5)).classify_patches(lon[None], lat[None])[1].all()
