"""The STAC catalog, as pystac and odc-stac read it."""

import json
import os
import shutil
import subprocess
import sys

import numpy as np
import pystac
import pystac.validation
import pytest
import shapely
from pystac.extensions.projection import ProjectionExtension
from pystac.extensions.raster import RasterExtension
from pystac.extensions.sar import SarExtension

import bidr_geo
from bidr_geo.catalog.build import build_catalog
from tests.support import released
from tests.support.reading import Layer, import_unless_wine, layer_names, outputs, raster

# PROJ reads the variable that lets odc-stac leave the Earth only once, so this runs apart.
LOAD = """
import sys, numpy, odc.stac, pystac
for path in sys.argv[1:]:
    item = pystac.Item.from_file(path)
    item.make_asset_hrefs_absolute()
    names = [band["name"] for band in item.assets["data"].extra_fields["eo:bands"]]
    loaded = odc.stac.load([item], bands=names).isel(time=0)
    assert len(odc.stac.parse_item(item).bands) >= len(names)
    numpy.savez(path + ".npz", **{name: loaded[name].values for name in names})
"""


def item_of(output):
    return pystac.Item.from_file(output.parent / "stac" / "items" / f"{output.stem}.json")


def assert_covers_its_features(table):
    item = item_of(table)
    area = shapely.geometry.shape(item.geometry)
    shapes = np.concatenate([Layer(table, name).shapes for name in layer_names(table)])
    assert area.is_valid and shapely.covers(area, shapes).all()
    west, south, east, north = item.bbox
    lon, lat = shapely.get_coordinates(shapes).T
    assert (((lon - west) % 360 <= ((east - west) % 360 or 360)) & (lat >= south)).all()
    assert lat.max() <= north and area.area < 360 * 180 / 3


def test_stac_items_resolve_after_the_move_and_carry_the_extensions(demo):
    items = {i.id: i for i in pystac.Catalog.from_file(demo / "stac" / "catalog.json").get_items()}
    assert len(items) == len([*demo.glob("*.tif"), *demo.glob("*_*.gpkg")]) > 20
    for item in items.values():
        assert all(
            (demo / "stac" / "items" / asset.href).exists() for asset in item.assets.values()
        )
    image = raster(next(demo.glob("BIBQF*D903*.tif")))
    item = items[image.path.stem]
    projection = ProjectionExtension.ext(item)
    assert (projection.code, projection.shape) == ("IAU_2015:60615", list(image.values.shape))
    assert projection.transform == list(image.transform)[:6]
    assert SarExtension.ext(item).observation_direction == "right"
    assert item.properties["start_datetime"] == "2009-08-08T13:52:30Z"
    assert item.properties["end_datetime"] == "2009-08-08T14:07:30Z"
    assert item.properties["ssys:targets"] == ["Titan"]
    assert item.properties["ssys:target_class"] == "satellite"
    assert item.bbox[0] > 130 and item.bbox[2] < -130


def test_stac_items_are_valid_by_the_core_schema(demo):
    import_unless_wine("jsonschema")
    # pystac carries the core schemas; those of the extensions would need the network.
    documents = [json.loads(path.read_text()) for path in sorted(demo.glob("stac/**/*.json"))]
    # A long outline takes a second to validate, so only the polar swath's images are checked.
    chosen = [d for d in documents if not d["id"].startswith("BI") or "_D902_" in d["id"]]
    one_of_each = {d.get("properties", {}).get("bidr_geo:kind"): d for d in chosen}
    assert len(one_of_each) >= 8
    for document in one_of_each.values():
        assert pystac.validation.validate_dict(document | {"stac_extensions": []})


@pytest.mark.parametrize("name", ["SBDR_15_D902*", "SBDR_15_D903*", "SARTOPO_T903*", "*MARY*D901*"])
def test_a_tables_geometry_covers_every_feature(demo, name):
    assert_covers_its_features(next(demo.glob(f"{name}.gpkg")))


def test_a_table_across_180_has_a_narrow_box(demo):
    west, _, east, _ = item_of(next(demo.glob("SARTOPO_T903*.gpkg"))).bbox
    assert 130 < west < 145 and -145 < east < -130


def test_a_table_of_the_first_release_is_covered_too(tmp_path_factory, out):
    shutil.copytree(released.folder(tmp_path_factory), out)
    (out / "coverage.gpkg").unlink()
    build_catalog(out)
    assert_covers_its_features(next(out.glob("SBDR*.gpkg")))


def test_odc_stac_loads_every_band_and_the_item_gives_its_physical_values(volume, out):
    planes = bidr_geo.Selection(kinds=("F", "E", "L"))
    (stack,) = outputs(volume, out, raster=bidr_geo.RasterOptions(stack=True), selection=planes)
    (in_bytes,) = outputs(volume, out, selection=bidr_geo.Selection(kinds=("B",)))
    items = {path: item_of(path) for path in (stack, in_bytes)}
    command = [sys.executable, "-c", LOAD, *(item.self_href for item in items.values())]
    subprocess.run(command, env=os.environ | {"PROJ_IGNORE_CELESTIAL_BODY": "YES"}, check=True)
    names = {stack: ["sigma0", "incidence_deg", "looks"], in_bytes: ["sigma0_db"]}
    for path, item in items.items():
        bands = RasterExtension.ext(item.assets["data"]).bands
        with np.load(f"{item.self_href}.npz") as loaded:
            assert sorted(loaded) == sorted(names[path])
            for number, (name, band) in enumerate(zip(loaded, bands, strict=True), 1):
                stored, image = loaded[name], raster(path, number)
                values = stored.astype(float) * band.scale + band.offset
                values[stored == float(band.nodata)] = np.nan
                assert (stored.dtype, band.unit) == (image.stored.dtype, image.units[number - 1])
                np.testing.assert_allclose(values, image.values)
