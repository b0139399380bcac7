import numpy as np
import pytest
import shapely

import bidr_geo
from tests.support import spec
from tests.support.reading import Layer, raster


@pytest.mark.parametrize("take", [901, 902, 903, 904, 905])
def test_sar_footprints_lie_on_the_swath_and_see_the_same_ground(demo, take):
    image = raster(max(demo.glob(f"BI[FB]*_D{take}_*.tif")))
    rows = Layer(demo / f"SBDR_15_D{take}_V03.gpkg", "active_footprints").rows
    sar = [row for row in rows if row["mode"] == "sar"][5:-5]
    lon, lat, sigma0 = np.array([[r["lon_east"], r["lat"], r["sigma0"]] for r in sar]).T
    x, y = spec.to_lonlat(image.crs).transform(lon, lat, direction="INVERSE")
    t = image.transform
    values = image.values[((y - t.f) / t.e).astype(int), ((x - t.c) / t.a).astype(int)]
    assert np.isfinite(values).all()
    assert (
        np.corrcoef(10 ** (values / 10) if image.units == ("dB",) else values, sigma0)[0, 1] > 0.7
    )
    assert {row["beam"] for row in sar} == {1, 2, 3, 4, 5}


def test_everything_is_marked_as_simulated_and_is_sound(demo):
    results = bidr_geo.validate(demo / "simulated_archive")
    assert [result.errors + result.warnings for result in results] == [[]] * 72
    assert all(Layer(demo / "coverage.gpkg", "coverage")["simulated"])
    assert all(raster(path).tags["SIMULATED"] == "YES" for path in demo.glob("*.tif"))


def test_two_flybys_see_the_crater_at_different_incidences(demo):
    def at_the_crater(kind, take):
        image = raster(next(demo.glob(f"BI{kind}*_D{take}_*.tif")))
        near = spec.arc(spec.xyz(*spec.pixel_centres(image)), spec.xyz(-66, 20.8)) < 1.5
        return image.values[near].mean()

    assert at_the_crater("E", 901) == pytest.approx(26, abs=2.5)
    assert at_the_crater("E", 904) == pytest.approx(40, abs=1)
    assert at_the_crater("F", 904) == pytest.approx(at_the_crater("F", 901), rel=0.03)
    assert at_the_crater("S", 904) < 0.8 * at_the_crater("S", 901)


def test_it_has_a_polar_and_an_antimeridian_swath(demo):
    west, _, east, north = shapely.total_bounds(Layer(demo / "coverage.gpkg", "coverage").shapes)
    assert (west, east) == (-180, 180) and north > 88
