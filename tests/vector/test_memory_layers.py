"""Layers in memory, the SARTopo filters, and the outline that covers a table's features."""

from dataclasses import replace

import numpy as np
import pytest
import shapely

from bidr_geo import VectorOptions
from bidr_geo.geometry.coverage import Coverage
from bidr_geo.inputs.outputs.folder import own_provenance
from bidr_geo.products.identify import identify
from bidr_geo.products.reader import open_reader
from bidr_geo.synthetic import tables
from bidr_geo.synthetic.bursts import simulate_bursts
from bidr_geo.vector.layer_writer import read_layers
from tests.support import making
from tests.support.layers import geopackage_of, job_of
from tests.support.reading import Layer, layer_names


def test_layers_in_memory_equal_the_geopackages(folder, out):
    source = making.bursts(folder)
    path = geopackage_of(source, out)
    layers = read_layers(open_reader(identify(source)))
    assert set(layers) == layer_names(path)
    for name, layer in layers.items():
        stored = Layer(path, name)
        assert list(layer.columns) == list(stored.fields)
        assert shapely.equals_exact(layer.shapes, stored.shapes).all()
    expected = np.array(Layer(path, "active_footprints")["sigma0"], float)
    assert layers["active_footprints"].columns["sigma0"] == pytest.approx(expected, nan_ok=True)
    assert list(read_layers(open_reader(identify(source)), only=["limb_points"])) == ["limb_points"]


def test_sartopo_is_filtered_by_category_and_flag_and_the_rest_are_counted(folder, out):
    columns = {
        "lon_west": 60 + 0.01 * np.arange(6),
        "lat": [5] * 6,
        "height_m": [10, 20, 30, 40, 50, 60],
        "category": [1, 1, 2, 2, 3, 3],
        "quality_flag": [0, 4, 0, 16, 0, 4],
    }
    identity = tables.identity_of("SARTOPO_T901S01_B24_V01_261221", "STDR", making.records())
    source = tables.write_spreadsheet(folder, identity, columns)
    options = VectorOptions(categories="1,2", quality_flags=[0, 16])
    job = job_of(source, out, vector=options)
    assert Layer(job.outputs[0], "sartopo_points")["height_m"] == [10, 30, 40]
    assert job.left_out["sartopo_points"] == {
        "not a chosen --category": 2,
        "not a chosen --quality-flag": 1,
    }


@pytest.mark.parametrize(("lon", "lat"), [(-68, 29), (180, 0), (20, 88), (-100, -89)])
def test_the_stored_coverage_is_small_and_covers_every_feature(folder, out, lon, lat):
    table = simulate_bursts(replace(making.FLYBY, lon=lon, lat=lat), 200)
    source = making.bursts(folder, table)
    coverage = shapely.from_wkb(own_provenance(geopackage_of(source, out))[0].coverage)
    layers = read_layers(open_reader(identify(source)))
    shapes = np.concatenate([layer.shapes for layer in layers.values()])
    assert coverage.is_valid
    assert shapely.covers(coverage, shapes).all()
    assert shapely.count_coordinates(coverage) <= 200
    assert coverage.area < shapely.union_all(shapes).buffer(4).area


def test_coverage_across_180_does_not_circle_the_body():
    coverage = Coverage()
    halves = [shapely.box(179.2, 1.2, 180, 1.9), shapely.box(-180, 1.2, -179.7, 1.9)]
    coverage.add(np.array([shapely.MultiPolygon(halves), None]))
    cells = shapely.box(179, 1, 180, 2) | shapely.box(-180, 1, -179.5, 2)
    assert coverage.outline().equals(cells)
    assert Coverage().outline().is_empty


def test_lines_reach_the_cells_along_them_and_none_between_them():
    north_east, south_west = [(0.2, 0.3), (30.2, 20.4)], [(-40.3, -10.2), (-70.1, -50.3)]
    lines = shapely.MultiLineString([north_east, south_west])
    coverage = Coverage()
    coverage.add(np.array([lines, None]))
    south, west = np.mgrid[-90:90:0.5, -180:180:0.5]
    distance = shapely.distance(shapely.box(west, south, west + 0.5, south + 0.5), lines)
    assert coverage.cells()[distance == 0].all()
    assert distance[coverage.cells()].max() < 0.5


def test_scattered_points_get_a_small_outline_too():
    points = np.random.default_rng(0).uniform((-180, 0), (180, 90), (20_000, 2))
    coverage = Coverage()
    coverage.add(shapely.points(points))
    outline = coverage.outline()
    assert shapely.intersects_xy(outline, *points.T).all()
    assert shapely.count_coordinates(outline) <= 200
    assert outline.bounds == pytest.approx((-180, 0, 180, 90), abs=3)
