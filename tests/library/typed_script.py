"""A user's script, which must pass `mypy --strict`. It is checked, and never run."""

from typing import assert_type

import xarray
from matplotlib.axes import Axes

import bidr_geo

swath = bidr_geo.open("swath.LBL")
if isinstance(swath, bidr_geo.Bidr | bidr_geo.ConvertedImage):
    assert_type(swath.crs.name, str)
    assert_type(swath.shape, tuple[int, int])
    print(swath.read(((0, 10), (0, 10))).mean())
    assert_type(swath.to_xarray(bounds=(170, -10, -170, 10)), xarray.DataArray)
else:
    print(swath.to_geodataframe("active_footprints", crs="north", place="Selk").area)
assert_type(swath.plot(), Axes)

assert_type(bidr_geo.load("downloads", place="Selk", kinds=["F", "E"]), xarray.Dataset)
for row in bidr_geo.stats("downloads", regions="terrains.gpkg").rows:
    assert_type(row.sigma0_uncorrected_db, float | None)
