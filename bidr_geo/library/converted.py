"""The public classes of our own outputs, which have the methods of the products they came from."""

from collections.abc import Collection
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np
from numpy.typing import NDArray
from pyproj import CRS
from rasterio.transform import Affine
from rasterio.windows import Window

from bidr_geo.errors import OptionError
from bidr_geo.formats.geodataframes import plain_column, require_notebook
from bidr_geo.formats.layer import Layer
from bidr_geo.geometry.region import Region
from bidr_geo.inputs.outputs.readers import CogReader, GeoPackageReader
from bidr_geo.inputs.selected_area import Ground, area_of
from bidr_geo.library import arrays
from bidr_geo.library.base import BaseProduct, BaseTable
from bidr_geo.projection.bodies import Body
from bidr_geo.projection.crs import crs_of

if TYPE_CHECKING:
    import xarray
    from matplotlib.axes import Axes


class ConvertedImage(BaseProduct):
    """A COG that bidr-geo wrote: a converted image, a stack, a mosaic or a grid."""

    def __init__(self, reader: CogReader) -> None:
        super().__init__(reader.path, reader.provenance, reader.label)
        self._reader = reader

    def _size(self) -> str:
        return f": {self.shape[0]} x {self.shape[1]} pixels, {', '.join(self.bands)}"

    @property
    def shape(self) -> tuple[int, int]:
        """The number of rows and of columns."""
        return self._reader.grid.height, self._reader.grid.width

    @property
    def crs(self) -> CRS:
        """The CRS of the map that it was written on."""
        return crs_of(self._reader.grid.crs)

    @property
    def transform(self) -> Affine:
        """From (column, row) to x and y in `crs`."""
        return self._reader.grid.transform

    @property
    def bands(self) -> list[str]:
        """The names of its bands, such as "sigma0"."""
        return list(self._reader.bands)

    @property
    def units(self) -> str | None:
        """Those of the first band, such as "linear", "dB" or "degree"."""
        return self._reader.units[0] or None

    def read(
        self,
        window: Window | tuple[tuple[int, int], tuple[int, int]] | None = None,
        *,
        band: str | None = None,
    ) -> np.ma.MaskedArray[Any, np.dtype[np.floating[Any]]]:
        """Read a band in its physical units, masked where it has no data.

        Args:
            window: A rasterio window, or ((top, bottom), (left, right)) in 0-based pixels.
                What lies beyond the image is left off. Default: the whole image.
            band: One of `bands`. Default: the first.
        """
        if not (window is None or isinstance(window, Window | tuple | list)):
            raise OptionError(f"{window!r} is not a window. Name a band with `band`.")
        values = self._reader.read(self._reader.band_index(band), window)
        return np.ma.masked_invalid(values, copy=False)

    def to_xarray(self, *, band: str | None = None, **ground: Unpack[Ground]) -> "xarray.DataArray":
        """Give a band on the file's own grid, in physical units. Needs the extra `notebook`.

        Missing values are NaN. For another grid, resample the source product instead.

        Args:
            band: One of `bands`. Default: the first.
            ground: `place`, `radius`, `gazetteer`, `bounds` and `clip`, as in `Selection`. Only
                that ground is read. Default: all.
        """
        require_notebook("to_xarray", "xarray", "rioxarray")
        image, at = self._reader, self._reader.band_index(band)
        values, grid = arrays.read_part(image, at, area_of(ground).checked_region(image.body))
        attributes = arrays.band_attributes(image.bands[at], image.units[at])
        return arrays.data_array(values, grid, attributes, self._provenance)

    def plot(
        self,
        ax: "Axes | None" = None,
        *,
        band: str | None = None,
        crs: object = None,
        **ground: Unpack[Ground],
    ) -> "Axes":
        """Draw a band on a map, backscatter in dB, and return the axes.

        Args:
            ax: The matplotlib axes to draw on. Default: those of a new figure.
            band: One of `bands`. Default: the first.
            crs: The CRS of the axes' x and y. Default: that of the product drawn there before,
                else one that suits its ground.
            ground: `place`, `radius`, `gazetteer`, `bounds` and `clip`, as in `Selection`. Only
                that ground is drawn. Default: all.
        """
        from bidr_geo.library.plotting import band_of, plot_image

        chosen = band_of(self._reader, self._provenance, self._reader.band_index(band))
        return plot_image(ax, chosen, self._reader.body, crs, area_of(ground))


class ConvertedTable(BaseTable):
    """A GeoPackage that bidr-geo wrote, with any edits that were made to its layers."""

    _MAIN_LAYERS = ("active_footprints", "altimeter_points", "sartopo_points")

    def __init__(self, reader: GeoPackageReader) -> None:
        super().__init__(reader.path, reader.provenance, {})
        self._reader = reader

    def _size(self) -> str:
        return f": {', '.join(self.layers)}"

    def _body(self) -> Body | None:
        return self._reader.body

    def _layers(self, only: Collection[str] | None, region: Region | None) -> dict[str, Layer]:
        layers = {}
        for name in (name for name in self.layers if only is None or name in only):
            layer = self._reader.read(name)
            if region is not None and layer.shapes is not None:
                layer = layer.take(region.touches(layer.shapes))
            layers[name] = layer
        return layers

    @property
    def layers(self) -> list[str]:
        """The names of its layers."""
        return list(self._reader.layers)

    def read(self, layer: str | None = None) -> NDArray[np.void]:
        """Read a layer's fields as a structured array, with NaN, NaT or None for missing.

        Args:
            layer: One of `layers`. Default: the active footprints, or the heights as points.
        """
        features = self._layer(layer, {})
        columns = {name: plain_column(values) for name, values in features.columns.items()}
        rows = np.empty(len(features), [(name, values.dtype) for name, values in columns.items()])
        for name, values in columns.items():
            rows[name] = values
        return rows
