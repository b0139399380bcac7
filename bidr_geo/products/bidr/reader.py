"""The Basic Image Data Record: one plane of one swath."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pyproj import CRS
from rasterio.transform import Affine
from rasterio.windows import Window

from bidr_geo.array_types import Floats
from bidr_geo.errors import InputError, OptionError, warn
from bidr_geo.geometry.sphere import rotated, west_of
from bidr_geo.pds3.image import Image
from bidr_geo.pds3.pointer import DataLocation
from bidr_geo.products.bidr import map_label
from bidr_geo.products.identify import ProductRef
from bidr_geo.products.kinds import COORDINATE_KINDS, PLANES
from bidr_geo.products.reader import ProductReader, summary
from bidr_geo.unpacked_paths import original_path

STRIP_LINES = 64
_DECISIVE_KEYWORDS = (
    *("SCALING_FACTOR", "OFFSET", "MAP_RESOLUTION"),
    *(f"{axis}_PROJECTION_OFFSET" for axis in ("LINE", "SAMPLE")),
    *(f"OBLIQUE_PROJ_POLE_{angle}" for angle in ("LATITUDE", "LONGITUDE", "ROTATION")),
)


class BidrReader(ProductReader):
    """An image. Row 0 is the label's line 1, and column 0 its sample 1."""

    def __init__(self, ref: ProductRef) -> None:
        super().__init__(ref)
        image = self.data_block.child("IMAGE")
        projection = self.data_block.child("IMAGE_MAP_PROJECTION") or self.root_block.child(
            "IMAGE_MAP_PROJECTION"
        )
        if image is None or projection is None:
            raise self.root_block.fault("its label lacks the IMAGE or IMAGE_MAP_PROJECTION object")
        self.projection_block = projection
        self.image = self._checked(Image.of(image), image.get("SCALING_FACTOR") is not None)
        self.grid = map_label.read_grid(projection, ref.target, *self.shape)
        self.disagreements = map_label.disagreements(projection, self.grid)
        if ref.id.ppd not in (None, self.grid.ppd):
            self.disagreements.append(
                f"its MAP_RESOLUTION is {self.grid.ppd:g}, but its id says {ref.id.ppd}"
            )
        for disagreement in self.disagreements:
            warn(
                f"{self.path}: {disagreement}. The pole angles and offsets were used; check "
                "the label against the archive's before you trust the position."
            )
        if ref.rotation:
            self.grid = self.grid.rotated(ref.rotation)

    def as_labelled(self, points: Floats) -> Floats:
        """Where unit vectors on the image were before its alignment, as its bursts still are."""
        return rotated(points, np.negative(self.ref.rotation)) if self.ref.rotation else points

    def _checked(self, image: Image, is_scaled: bool) -> Image:
        """`image` with the missing value that its kind has, if its scaling makes sense."""
        if self.kind == "B" and image.dtype.kind != "f":
            if not is_scaled or "OFFSET" not in self.label:
                raise self.root_block.fault("its label has no SCALING_FACTOR or OFFSET to give dB")
            if abs(image.offset) + 255 * image.scale > 300:
                raise self.root_block.fault("its SCALING_FACTOR and OFFSET reach past 300 dB")
        if image.dtype.kind == "f" and image.dtype.byteorder == ">":
            warn(f"{self.path}: is labelled big-endian, as no BIDR is. Check SAMPLE_TYPE.")
        if self.kind in COORDINATE_KINDS:
            # The equator is not missing, whatever constant the label carries.
            return replace(image, missing=image.missing or None)
        if image.dtype.kind != "f" and image.missing is None:
            return replace(image, missing=0)
        return image

    @property
    def target(self) -> str:
        return self.grid.body.name

    @property
    def shape(self) -> tuple[int, int]:
        return self.image.lines, self.image.samples

    @cached_property
    def crs(self) -> CRS:
        return self.grid.crs

    @property
    def transform(self) -> Affine:
        """From (column, row) to x and y in `crs`."""
        return self.grid.transform

    @property
    def units(self) -> str | None:
        return PLANES[self.kind].units if self.kind in PLANES else None

    @cached_property
    def data(self) -> DataLocation:
        """Where the pixels are, in a file that is known to hold them all."""
        labelled, image = self.ref.labelled, self.image
        if labelled is None:
            raise InputError(self.path, "has no label", "Put its .LBL file in the same folder")
        record = self.data_block.number("RECORD_BYTES", default=0)
        records = self.data_block.number("FILE_RECORDS", default=0)
        data = DataLocation.of(labelled, self.data_block, "IMAGE", image.lines * image.line_bytes)
        spare = records * record - data.offset - image.lines * image.line_bytes
        if spare >= max(record, 1):
            raise self.root_block.fault(
                f"its IMAGE of {image.lines} x {image.samples} pixels leaves {spare:.0f} bytes "
                "of the file unexplained"
            )
        if differences := labelled.disagreements_with(data.source, _DECISIVE_KEYWORDS):
            warn(
                f"{original_path(data.source.path)}: inside it, {differences[0]}. "
                f"{self.path.name} was used; restore it from the archive, or remove it to use the "
                "label inside.",
                mismatch=True,
            )
        return data

    def read(
        self, window: Window | tuple[tuple[int, int], tuple[int, int]] | None = None
    ) -> np.ma.MaskedArray[Any, np.dtype[np.float32]]:
        """Values in `units`, masked where missing. `window` is rasterio's, or its two ranges."""
        if window is None:
            window = (0, self.shape[0]), (0, self.shape[1])
        ranges = window.toranges() if isinstance(window, Window) else window
        try:
            (top, bottom), (left, right) = ((int(low), int(high)) for low, high in ranges)
        except (TypeError, ValueError):
            raise OptionError(
                f"{window!r} is not a window. An image has one band: call read() for all of it, "
                "or read(((top, bottom), (left, right)))."
            ) from None
        if not (0 <= top < bottom <= self.shape[0] and 0 <= left < right <= self.shape[1]):
            raise OptionError(
                f"Rows {top}:{bottom} and columns {left}:{right} are not inside the image, "
                f"which has {self.shape[0]} rows and {self.shape[1]} columns."
            )
        strips = self.image.strips(self.data, range(top, bottom), STRIP_LINES)
        values = np.empty((bottom - top, right - left), np.float32)
        for at, strip in zip(range(0, len(values), STRIP_LINES), strips, strict=True):
            values[at : at + STRIP_LINES] = self.image.physical(strip[:, left:right])
        return np.ma.masked_invalid(values, copy=False)


def values_at(
    bidr: BidrReader, rows: NDArray[np.intp], cols: NDArray[np.intp]
) -> NDArray[np.float32]:
    """Read scattered pixels, with NaN where missing. It takes one pass, as a ZIP requires."""
    image, data = bidr.image, bidr.data
    size = image.dtype.itemsize
    offsets, back = np.unique(rows * image.line_bytes + cols * size, return_inverse=True)
    content = bytearray()
    with data.source.open() as stream, data.source.guard():
        for offset in offsets.tolist():
            stream.seek(data.offset + offset)
            content += stream.read(size)
    if len(content) < size * len(offsets):
        raise data.source.truncated(size * len(offsets) - len(content))
    return image.physical(np.frombuffer(content, image.dtype))[back]


def image_summary(bidr: BidrReader) -> dict[str, Any]:
    """The details that `info` gives of an image."""
    grid = bidr.grid
    lon, lat = grid.to_lonlat(grid.rows / 2, grid.cols / 2)
    bounds = ("MINIMUM_LATITUDE", "MAXIMUM_LATITUDE", "WESTERNMOST_LONGITUDE")
    return summary(bidr) | {
        "units": bidr.units,
        "lines": grid.rows,
        "samples": grid.cols,
        "dtype": bidr.image.dtype.name,
        "ppd": grid.ppd,
        "pixel_m": round(float(np.radians(grid.radius_m)) / grid.ppd, 3),
        "look_direction": bidr.label.get("LOOK_DIRECTION"),
        "centre_lat": round(float(lat), 5),
        "centre_lon_east": round(float(lon), 5),
        "centre_lon_west": round(float(west_of(lon)), 5),
        **{name.lower(): bidr.label.get(name) for name in (*bounds, "EASTERNMOST_LONGITUDE")},
        "proj": grid.proj,
    }
