"""A tile's lattice must not depend on its neighbours, or on the order in which threads ask."""

import numpy as np
import pytest

from bidr_geo.projection.grid import Grid, GroundExtent
from bidr_geo.projection.valid_extent import RowSpans
from bidr_geo.raster.resample.lattices import Lattices
from bidr_geo.raster.tiles.windows import TileWindow
from tests.support.making import grid

ORDERS = {
    "forwards": lambda tiles: tiles,
    "backwards": lambda tiles: tiles[::-1],
    "shuffled": lambda tiles: [
        tiles[at] for at in np.random.default_rng(0).permutation(len(tiles))
    ],
}


def described(lattice):
    return lattice and (lattice.nodes.tolist(), lattice.limits, lattice.near)


@pytest.mark.parametrize("order", ORDERS)
def test_tiles_fitted_together_get_the_lattices_that_they_get_alone(order):
    # Far north on an equirectangular map, so that tiles differ in how fine a lattice they need.
    source = grid(20, 68, 30, ppd=16, rows=640, cols=200)
    start = np.arange(source.rows) // 5
    spans = RowSpans(source, start, start + 60)
    output = Grid.from_extents([GroundExtent.of_swaths([spans])], "IAU_2015:60610", "16ppd")
    tiles = list(TileWindow(0, 0, output.height, output.width).split(128))
    together, alone = Lattices(output, spans, tiles), Lattices(output, spans, [])

    found = {tile: together.over(tile, (1, 1)) for tile in ORDERS[order](tiles)}

    for tile in tiles:
        assert described(found[tile]) == described(alone.over(tile, (1, 1)))
    fitted = [lattice for lattice in found.values() if lattice]
    assert len(fitted) > 24 and len({lattice.nodes.shape for lattice in fitted}) > 1
    assert {all(lattice.near) for lattice in fitted} == {True, False}
