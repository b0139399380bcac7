"""The public product classes. Each shows users a part of an internal reader."""

from datetime import datetime
from pathlib import Path
from typing import Any, Generic, TypeVar

import numpy as np
from numpy.typing import NDArray
from pyproj import CRS
from rasterio.transform import Affine
from rasterio.windows import Window

from bidr_geo.options import StrPath
from bidr_geo.products.bidr.reader import BidrReader
from bidr_geo.products.bursts.reader import BurstReader
from bidr_geo.products.heights import HeightReader
from bidr_geo.products.identify import identify
from bidr_geo.products.mode_transitions import TransitionReader
from bidr_geo.products.reader import ProductReader, open_reader
from bidr_geo.psa_index.reader import IndexReader

_Reader = TypeVar("_Reader", bound=ProductReader)


class _Product(Generic[_Reader]):
    """What every product has. Get one from `bidr_geo.open`."""

    def __init__(self, reader: _Reader) -> None:
        self._reader = reader

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self.product_id or self.path}{self._size()}>"

    def _size(self) -> str:
        return ""

    @property
    def path(self) -> Path:
        """The file that holds the label."""
        return self._reader.path

    @property
    def product_id(self) -> str | None:
        """The archive's name for the product; None if its label has none."""
        return self._reader.product_id

    @property
    def kind(self) -> str:
        """An image's letter, such as "F", or a table's abbreviation, such as "SBDR"."""
        return self._reader.kind

    @property
    def target(self) -> str:
        """What was observed, in capitals: usually "TITAN"."""
        return self._reader.target

    @property
    def label(self) -> dict[str, str]:
        """Every keyword of the label, at any depth, as text."""
        return self._reader.label

    @property
    def start_time(self) -> datetime | None:
        """When the observation began, in UTC; None if the label does not say."""
        return self._reader.start_time

    @property
    def stop_time(self) -> datetime | None:
        """When the observation ended, in UTC; None if the label does not say."""
        return self._reader.stop_time


class Bidr(_Product[BidrReader]):
    """A radar image or backplane. Row 0 is the label's line 1, and column 0 its sample 1."""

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


class BurstTable(_Product[BurstReader]):
    """An SBDR, LBDR or ABDR: one row for each burst of the radar. `len` counts the rows."""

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


class HeightTable(_Product[HeightReader]):
    """An altimeter summary or a SARTopo profile: one row for each height."""

    def read(self) -> NDArray[np.void]:
        """Read a structured array with the names of the layer's fields, and NaN for blanks."""
        return self._reader.read()


class Transitions(_Product[TransitionReader]):
    """A CRT file: one row for each change of the radar's mode."""

    def read(self) -> NDArray[np.void]:
        """Read a structured array: time_utc, code, transition, record_id, mode and event."""
        return self._reader.read()


class GeometryIndex(_Product[IndexReader]):
    """A geometry index of ESA's Planetary Science Archive, of any mission."""

    def read(self) -> NDArray[np.void]:
        """Read a structured array with the label's names, and NaN where a number does not apply."""
        return self._reader.read()


Product = Bidr | BurstTable | HeightTable | Transitions | GeometryIndex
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
        path: A label, a ZIP or a data file.
    """
    reader = open_reader(identify(Path(path)))
    product: Product = _CLASSES[type(reader)](reader)
    return product
