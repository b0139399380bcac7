"""Readers of the COGs and GeoPackages that bidr-geo wrote, under any name and by any release."""

from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any

import numpy as np
import rasterio
from numpy.typing import NDArray
from rasterio.enums import MaskFlags
from rasterio.errors import RasterioError
from rasterio.windows import Window

from bidr_geo.array_types import Floats
from bidr_geo.errors import InputError, OptionError
from bidr_geo.formats.gdal_paths import gdal_path
from bidr_geo.formats.layer import Layer
from bidr_geo.formats.provenance import Provenance
from bidr_geo.formats.vector_files import UnreadableError, count_features, layer_names, read_layer
from bidr_geo.inputs.outputs.folder import CONVERT_AGAIN, Output
from bidr_geo.projection.bodies import Body, body_named
from bidr_geo.projection.crs import standard_code
from bidr_geo.projection.grid import Grid


def open_output(output: Output) -> "CogReader | GeoPackageReader":
    """The reader for one of our outputs."""
    return (CogReader if output.is_image else GeoPackageReader)(output.path, output.provenance)


class CogReader:
    """One of our images.

    Attributes:
        grid: Where its pixels are.
        bands: The names of its bands, and `units` theirs.
        label: The keywords of its source's label; empty for a mosaic.
    """

    def __init__(self, path: Path, provenance: Provenance) -> None:
        self.path, self.provenance = path, provenance
        body = body_named(provenance.target)
        if body is None:
            raise InputError(path, "is of a body that has no CRS", CONVERT_AGAIN)
        self.body: Body = body
        with self._dataset() as dataset:
            # The provenance still has the CRS when the .aux.xml file that held it is lost.
            crs = dataset.crs.to_wkt(version="WKT2_2019") if dataset.crs else None
            crs = standard_code(crs or provenance.raster["crs"], body)
            self.grid = Grid(crs, dataset.transform, dataset.width, dataset.height)
            self.bands: list[str] = [name or "" for name in dataset.descriptions]
            self.units: list[str] = [
                units or dataset.tags(band).get("units") or dataset.tags().get("units", "")
                for band, units in enumerate(dataset.units, 1)
            ]
            self.label: dict[str, str] = dataset.tags(ns="PDS3")
            self._dtype = np.result_type(dataset.dtypes[0], np.float32)

    @contextmanager
    def _dataset(self) -> Iterator[Any]:
        try:
            with gdal_path(self.path) as name, rasterio.open(name, driver="GTiff") as dataset:
                yield dataset
        except RasterioError as error:
            raise InputError(self.path, "is cut short or damaged", CONVERT_AGAIN) from error

    def band_index(self, band: str | None) -> int:
        """The 0-based place of the band of that name; the first for None."""
        if band is not None and band not in self.bands:
            raise OptionError(f"`band` cannot be {band!r}. Use {', '.join(self.bands)}.")
        return 0 if band is None else self.bands.index(band)

    def read(
        self, band: int = 0, window: Window | None = None, shape: tuple[int, int] | None = None
    ) -> NDArray[Any]:
        """Read a band in its physical units, with NaN for missing: float32, or float64 if it is.

        Args:
            band: Its 0-based place in `bands`.
            window: A part of the image. Default: all of it.
            shape: The rows and columns to return. Fewer than the window's come from an overview.
        """
        with self._dataset() as dataset:
            return _physical(dataset, band, window, shape)

    def values_at(self, rows: Floats, cols: Floats) -> NDArray[Any]:
        """Each band's values at places from `grid.to_pixel`, a band to a row; NaN for none."""
        values = np.full((len(self.bands), len(rows)), np.nan, self._dtype)
        inside = (rows >= 0) & (rows < self.grid.height) & (cols >= 0) & (cols < self.grid.width)
        with self._dataset() as dataset:
            for at in np.flatnonzero(inside):
                pixel = Window(int(cols[at]), int(rows[at]), 1, 1)
                values[:, at] = [_physical(dataset, n, pixel).item() for n in range(len(values))]
        return values


def _physical(
    dataset: Any, band: int, window: Window | None, shape: tuple[int, int] | None = None
) -> NDArray[Any]:
    stored: NDArray[Any] = dataset.read(band + 1, window=window, out_shape=shape)
    scale, offset = dataset.scales[band], dataset.offsets[band]
    scaled = stored if (scale, offset) == (1, 0) else stored * scale + offset
    values = scaled.astype(np.result_type(stored, np.float32), copy=False)
    values[stored == dataset.nodatavals[band]] = np.nan
    # Other programs may mark what is missing with a mask or an alpha band.
    if MaskFlags.per_dataset in dataset.mask_flag_enums[band]:
        values[dataset.read_masks(band + 1, window=window, out_shape=shape) == 0] = np.nan
    return values


class GeoPackageReader:
    """One of our GeoPackages, with any edits that were made to its layers.

    Attributes:
        body: None if its rows are on no surface.
        layers: The number of features in each of the layers that we wrote and that remain.
    """

    def __init__(self, path: Path, provenance: Provenance) -> None:
        self.path, self.provenance = path, provenance
        self.body = body_named(provenance.target)
        with self._file_for_gdal() as file:
            present = layer_names(file)
            self.layers = {n: count_features(file, n) for n in provenance.layers if n in present}

    @contextmanager
    def _file_for_gdal(self) -> Iterator[Path]:
        try:
            with gdal_path(self.path) as file:
                yield file
        except (UnreadableError, UnicodeDecodeError) as error:
            raise InputError(self.path, "is cut short or damaged", CONVERT_AGAIN) from error

    def read(self, name: str) -> Layer:
        """Read all the features of one of `layers`."""
        with self._file_for_gdal() as file:
            layer = read_layer(file, name)
        columns = {
            field: _column([row.attributes[field] for row in layer.rows], type)
            for field, type in layer.fields.items()
        }
        geometry = self.provenance.layers[name]["geometry"]
        shapes = [row.shape for row in layer.rows]
        return Layer(geometry, np.array(shapes, object) if geometry else None, columns)


def _column(cells: list[Any], type: str) -> NDArray[Any]:
    if type == "float":
        return np.array(cells, float)
    if type == "datetime":
        return np.array([_utc(cell) for cell in cells], "datetime64[ms]")
    if type in ("int", "bool"):
        values = np.array([cell or 0 for cell in cells], bool if type == "bool" else np.int64)
        nulls = [cell is None for cell in cells]
        return np.ma.masked_array(values, nulls) if any(nulls) else values
    return np.array(["" if cell is None else str(cell) for cell in cells], str)


def _utc(text: str | None) -> datetime | None:
    """A time that is right once cut to milliseconds: fiona gives 14.8 s as 14.799999."""
    if not text:
        return None
    time = datetime.fromisoformat(text) + timedelta(microseconds=500)
    return time.astimezone(UTC).replace(tzinfo=None) if time.tzinfo else time
