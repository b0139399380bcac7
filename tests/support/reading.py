"""Running the product, and reading what it wrote with GDAL."""

import hashlib
import importlib
import math
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from datetime import datetime
from types import SimpleNamespace
from unittest.mock import patch

import numpy as np
import pdr
import pyogrio.raw
import pytest
import rasterio
import shapely
from click.testing import CliRunner
from pyproj import CRS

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


@contextmanager
def without_sidecars():
    """Reading must leave a folder as it was, since tests share some."""
    pyogrio.set_gdal_config_options({"GDAL_PAM_ENABLED": False})
    try:
        yield
    finally:
        pyogrio.set_gdal_config_options({"GDAL_PAM_ENABLED": None})


def _cells(values, dtype):
    """Plain values, with None for null. Times are ISO text."""
    plain = {"i": int, "b": bool, "M": lambda text: datetime.fromisoformat(text).isoformat()}
    convert = plain.get(np.dtype(dtype).kind, lambda value: value)
    return [None if v is None or v != v else convert(v) for v in values.tolist()]


class Layer:
    def __init__(self, path, name, bbox=None):
        with without_sidecars():
            meta, self.fids, shapes, columns = pyogrio.raw.read(
                path, name, bbox=bbox and tuple(bbox), return_fids=True, datetime_as_string=True
            )
        self.fields = dict(zip(meta["fields"], meta["ogr_types"], strict=True))
        self.crs = meta["crs"] and CRS(meta["crs"])
        cells = map(_cells, columns, meta["dtypes"])
        self.rows = [
            dict(zip(self.fields, row, strict=True))
            for _, *row in zip(self.fids, *cells, strict=True)
        ]
        self.shapes = shapely.from_wkb(np.full(len(self), None) if shapes is None else shapes)

    def __len__(self):
        return len(self.rows)

    def __getitem__(self, field):
        return [row[field] for row in self.rows]


def import_unless_wine(module):
    """Wine 8 cannot load libraries that are written in Rust, which some validators need."""
    if sys.platform == "win32":
        return pytest.importorskip(module, exc_type=ImportError)
    return importlib.import_module(module)


def cog_validate(path, **how):
    return import_unless_wine("rio_cogeo.cogeo").cog_validate(path, **how)


def read_with_pdr(path, name):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return pdr.read(str(path))[name]


def layer_names(path):
    with without_sidecars():
        return set(pyogrio.list_layers(path)[:, 0]) - {"layer_styles"}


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
