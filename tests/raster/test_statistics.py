"""A band's statistics, gathered tile by tile, are those of its valid pixels."""

import numpy as np
import pytest

from bidr_geo.raster.bands import is_valid
from bidr_geo.raster.tiles.statistics import Statistics


@pytest.mark.parametrize(
    ("dtype", "middle", "spread"),
    [
        ("float32", 0.2, 0.5),
        ("float32", -40, 1),
        ("float32", 71.3, 1e-4),
        ("float32", 0.1, 0),
        ("float32", 1e38, 1e38),
        ("float64", 1.5e9, 0.5),
        ("uint16", 900, 50),
        ("uint8", 120, 100),
    ],
)
def test_they_are_exact_whatever_the_spread_of_the_values(dtype, middle, spread):
    random = np.random.default_rng(0)
    tiles = random.uniform(middle - spread, middle + spread, (4, 60, 70)).astype(dtype)
    tiles[1, 5:40, 9:] = tiles[2] = np.nan if "float" in dtype else 0
    values = tiles[is_valid(tiles)].astype(np.longdouble)

    whole = Statistics.joined(Statistics.of(tile, is_valid(tile), 7) for tile in tiles)

    assert (whole.count, whole.low, whole.high) == (len(values), values.min(), values.max())
    assert whole.mean == pytest.approx(float(values.mean()), rel=1e-13)
    deviation = np.sqrt(whole.squares / whole.count)
    assert deviation == pytest.approx(float(values.std()), rel=1e-7, abs=1e-15)
