"""`open`, and the public classes of the archive's products. Each wraps an internal reader."""

from collections.abc import Collection
from pathlib import Path
from typing import TYPE_CHECKING, Any, Generic, TypeVar, Unpack

import numpy as np
from numpy.typing import NDArray
from pyproj import CRS
from rasterio.transform import Affine
from rasterio.windows import Window

from bidr_geo.formats.geodataframes import require_notebook
from bidr_geo.formats.layer import Layer
from bidr_geo.geometry.region import Region
from bidr_geo.inputs.outputs.folder import Output
from bidr_geo.inputs.outputs.readers import CogReader, open_output
from bidr_geo.inputs.resolve import resolve_product
from bidr_geo.inputs.selected_area import Ground, area_of
from bidr_geo.library import arrays
from bidr_geo.library.base import BaseProduct, BaseTable
from bidr_geo.library.converted import ConvertedImage, ConvertedTable
from bidr_geo.options import StrPath, split_image_options
from bidr_geo.products.bidr.reader import BidrReader
from bidr_geo.products.bursts.reader import BurstReader
from bidr_geo.products.heights import HeightReader
from bidr_geo.products.mode_transitions import TransitionReader
from bidr_geo.products.reader import ProductReader, open_reader, provenance_of
from bidr_geo.projection.bodies import Body
from bidr_geo.psa_index.reader import IndexReader
from bidr_geo.vector.layer_writer import read_layers

if TYPE_CHECKING:
    import xarray
    from matplotlib.axes import Axes

_Reader = TypeVar("_Reader", bound=ProductReader)


class Bidr(BaseProduct):
    """A radar image or backplane. Row 0 is the label's line 1, and column 0 its sample 1."""

    def __init__(self, reader: BidrReader) -> None:
        super().__init__(reader.path, provenance_of(reader), reader.label)
        self._reader = reader

    def _size(self) -> str:
        return f": {self.shape[0]} x {self.shape[1]} pixels, {self.units}"

    @property
    def shape(self) -> tuple[int, int]:
        """The number of rows (lines) and of columns (samples)."""
        return self._reader.shape

    @property
    def crs(self) -> CRS:
        """The image's own oblique cylindrical CRS, in metres."""
        return self._reader.crs

    @property
    def transform(self) -> Affine:
        """From (column, row) to x and y in `crs`."""
        return self._reader.transform

    @property
    def units(self) -> str | None:
        """Those of `read`, such as "linear", "dB" or "degree"."""
        return self._reader.units

    def read(
        self, window: Window | tuple[tuple[int, int], tuple[int, int]] | None = None
    ) -> np.ma.MaskedArray[Any, np.dtype[np.float32]]:
        """Read the pixels in physical `units`, masked where they are missing.

        Args:
            window: A rasterio window, or ((top, bottom), (left, right)) in 0-based pixels.
                Default: the whole image.
        """
        return self._reader.read(window)

    def to_xarray(self, **options: Any) -> "xarray.DataArray":
        """Resample the image onto a map, as `convert` would. Needs the extra `notebook`.

        Args:
            options: `dst_crs`, `res`, `like`, `resampling`, `units`, `incidence_correction`,
                `despeckle`, `despeckle_size` and `align`, as in `RasterOptions`; and `place`,
                `radius`, `gazetteer`, `bounds` and `clip`, as in `Selection`. Default: the whole
                image, on an automatic grid. A backplane that is needed must lie beside it.

        Returns:
            A float32 DataArray with the dimensions y and x, named as the band is. It is in
            physical units, with NaN for missing, and `rio` knows its CRS and transform.
        """
        require_notebook("to_xarray", "xarray", "rioxarray")
        raster, ground = split_image_options(options)
        area = area_of(ground)
        image = arrays.aligned_alone(self._reader, raster, area)
        output_grid = arrays.grid_for(image, raster, area)
        plane = arrays.resample(image, output_grid, raster)
        attributes = arrays.band_attributes(plane.band.name, plane.band.units)
        return arrays.data_array(plane.values, output_grid.grid, attributes, provenance_of(image))

    def plot(
        self, ax: "Axes | None" = None, *, crs: object = None, **ground: Unpack[Ground]
    ) -> "Axes":
        """Draw the image on a map, backscatter in dB, and return the axes.

        Args:
            ax: The matplotlib axes to draw on. Default: those of a new figure.
            crs: The CRS of the axes' x and y. Default: that of the product drawn there before,
                else the one that `to_xarray` would choose.
            ground: `place`, `radius`, `gazetteer`, `bounds` and `clip`, as in `Selection`. Only
                that ground is drawn. Default: all.
        """
        from bidr_geo.library.plotting import band_of, plot_image

        band = band_of(self._reader.ref, self._provenance)
        return plot_image(ax, band, self._reader.grid.body, crs, area_of(ground))


class _ArchiveTable(BaseTable, Generic[_Reader]):
    """A table of the archive, whose layers are made by the code that writes its GeoPackage."""

    def __init__(self, reader: _Reader) -> None:
        super().__init__(reader.path, provenance_of(reader), reader.label)
        self._reader = reader

    def _body(self) -> Body | None:
        return self._reader.body

    def _layers(self, only: Collection[str] | None, region: Region | None) -> dict[str, Layer]:
        return read_layers(self._reader, region=region, only=only)


class BurstTable(_ArchiveTable[BurstReader]):
    """An SBDR, LBDR or ABDR: one row for each burst of the radar. `len` counts the rows."""

    _MAIN_LAYERS = ("active_footprints",)

    def __len__(self) -> int:
        return len(self._reader)

    def _size(self) -> str:
        return f": {len(self)} bursts"

    def read(self) -> NDArray[np.void]:
        """Read the columns of SBDR.FMT as archived: west longitudes, and 0 for invalid."""
        return self._reader.read()

    def echo(self, row: int) -> NDArray[np.float32]:
        """Read the valid samples of an LBDR record. A summed echo ends with its DC offset.

        Args:
            row: The record, from 0. With several bursts in flight it holds an earlier one's echo.
        """
        return self._reader.echo(row)

    def profile(self, row: int) -> NDArray[np.float32]:
        """Read an ABDR burst's range profile, by pulse and range bin.

        Args:
            row: The record, from 0.
        """
        return self._reader.profile(row)


class HeightTable(_ArchiveTable[HeightReader]):
    """An altimeter summary or a SARTopo profile: one row for each height."""

    _MAIN_LAYERS = ("altimeter_points", "sartopo_points")

    def read(self) -> NDArray[np.void]:
        """Read a structured array with the names of the layer's fields, and NaN for blanks."""
        return self._reader.read()


class Transitions(_ArchiveTable[TransitionReader]):
    """A CRT file: one row for each change of the radar's mode."""

    def read(self) -> NDArray[np.void]:
        """Read a structured array: time_utc, code, transition, record_id, mode and event."""
        return self._reader.read()


class GeometryIndex(_ArchiveTable[IndexReader]):
    """A geometry index of ESA's Planetary Science Archive, of any mission."""

    def read(self) -> NDArray[np.void]:
        """Read a structured array with the label's names, and NaN where a number does not apply."""
        return self._reader.read()


Product = (
    Bidr | BurstTable | HeightTable | Transitions | GeometryIndex | ConvertedImage | ConvertedTable
)
_CLASSES: dict[type[ProductReader], type[Any]] = {
    BidrReader: Bidr,
    BurstReader: BurstTable,
    HeightReader: HeightTable,
    TransitionReader: Transitions,
    IndexReader: GeometryIndex,
}


def open(path: StrPath) -> Product:
    """Open the product that a file is part of. Only its label is read.

    Args:
        path: A label, a data file or a download that holds one product; or a COG or GeoPackage
            that bidr-geo wrote.

    Example:
        >>> folder = "out/simulated_archive/CORADR_9901/DATA/BIDR"
        >>> bidr_geo.open(f"{folder}/BIBQD18N069_D901_T901S01_V03.LBL").units
        'dB'
    """
    found = resolve_product(Path(path), takes_outputs=True)
    if isinstance(found, Output):
        output = open_output(found)
        return ConvertedImage(output) if isinstance(output, CogReader) else ConvertedTable(output)
    reader = open_reader(found)
    product: Product = _CLASSES[type(reader)](reader)
    return product
