"""Running the product, and reading what it wrote with GDAL."""

import hashlib
import math
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace
from unittest.mock import patch

import fiona
import numpy as np
import pdr
import rasterio
import shapely
from click.testing import CliRunner

import bidr_geo
from bidr_geo.cli.main import cli

COMMAND = [sys.executable, "-m", "bidr_geo"]


def run(*arguments):
    """The command, in this process. An exception that is not an exit fails the test."""
    # A slow machine would otherwise add lines of progress to the messages that tests count.
    with patch("bidr_geo.cli.terminal._LOG_SECONDS", math.inf):
        return CliRunner().invoke(cli, list(map(str, arguments)), catch_exceptions=False)


def raster(path, band=1, **how):
    """`values` are physical, with NaN for nodata."""
    with rasterio.open(path, **how) as dataset, rasterio.open(path) as whole:
        stored = dataset.read(band, masked=True)
        scale, offset = whole.scales[band - 1], whole.offsets[band - 1]
        return SimpleNamespace(
            path=path,
            stored=stored.data,
            values=(stored.astype(float) * scale + offset).filled(np.nan),
            crs=dataset.crs,
            transform=dataset.transform,
            tags=dataset.tags(),
            names=dataset.descriptions,
            units=dataset.units,
        )


def outputs(inputs, out, **options):
    """The main file of each job, all of which must succeed."""
    # A thread spares the start of a worker process.
    with ThreadPoolExecutor(1) as executor:
        report = bidr_geo.convert(inputs, out, **{"executor": executor} | options)
    assert report.errors == []
    return [job.outputs[0] for job in report.jobs if job.outputs]


def converted(source, out, *, selection=None, **options):
    """The one image that `source` makes."""
    (path,) = outputs(source, out, raster=bidr_geo.RasterOptions(**options), selection=selection)
    return raster(path)


def without_sidecars():
    """Reading must leave a folder as it was, since tests share some."""
    return fiona.Env(GDAL_PAM_ENABLED="NO")


class Layer:
    def __init__(self, path, name):
        with without_sidecars(), fiona.open(path, layer=name) as layer:
            self.schema, self.crs, features = layer.schema, layer.crs, list(layer)
        self.rows = [dict(feature.properties) for feature in features]
        shapes = [f.geometry and shapely.geometry.shape(f.geometry) for f in features]
        self.shapes = np.array(shapes, object)

    def __len__(self):
        return len(self.rows)

    def __getitem__(self, field):
        return [row[field] for row in self.rows]


def read_with_pdr(path, name):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return pdr.read(str(path))[name]


def layer_names(path):
    with without_sidecars():
        return set(fiona.listlayers(path)) - {"layer_styles"}


def content(path):
    """What a user gets from an output, in a form that compares equal."""
    if path.suffix == ".tif":
        image = raster(path)
        return path.name, image.stored.tobytes(), image.transform, image.crs.to_wkt()
    layers = {name: Layer(path, name) for name in layer_names(path)}
    return {
        name: (each.rows, shapely.to_wkb(each.shapes).tolist()) for name, each in layers.items()
    }


def snapshot(folder):
    """Every file under `folder`, with a hash of it."""
    files = (path for path in folder.rglob("*") if path.is_file())
    return {path.relative_to(folder): hashlib.sha256(path.read_bytes()).digest() for path in files}
