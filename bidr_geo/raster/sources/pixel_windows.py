"""Reading windows of an image in any order, from several threads, in little memory."""

import mmap
from collections.abc import Callable, Hashable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from threading import Lock
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from bidr_geo.errors import warn
from bidr_geo.formats.scratch import ScratchFile
from bidr_geo.pds3.source import reading
from bidr_geo.products.bidr.reader import BidrReader
from bidr_geo.products.bidr.scan import scan_image, strip_lines
from bidr_geo.products.kinds import PLANES
from bidr_geo.projection.oblique import ObliqueGrid
from bidr_geo.raster.bands import Values, power_of

# Neighbouring tiles read the same lines, and mapping those costs more than copying from them.
_MAPPED_BYTES = 48 << 20
# Each holds a file descriptor.
_MAPPED_FILES = 16


class MmapCache:
    """Keeps files mapped until much of them has been read, since what is read counts as memory.

    Threads may share it. A mapping that is let go lasts while one of them still reads it.
    """

    def __init__(self) -> None:
        self._maps: dict[Hashable, mmap.mmap] = {}
        self._touched: dict[tuple[Hashable, int], int] = {}
        self._lock = Lock()

    def get(
        self, owner: Hashable, make: Callable[[], mmap.mmap], parts: Mapping[int, int]
    ) -> mmap.mmap:
        """`owner`'s mapping, made if need be. `parts` are the sizes to be read, by offset."""
        wanted = {(owner, offset): size for offset, size in parts.items()}
        with self._lock:
            self._touched |= wanted
            if sum(self._touched.values()) > _MAPPED_BYTES or len(self._maps) >= _MAPPED_FILES:
                self._maps, self._touched = {}, wanted
            content = self._maps[owner] if owner in self._maps else make()
            if sum(wanted.values()) <= _MAPPED_BYTES:
                self._maps[owner] = content
            return content

    def close(self) -> None:
        self._maps, self._touched = {}, {}


class PixelReader(Protocol):
    """Reads windows of an image, as archived or filtered. Threads call it at once."""

    @property
    def grid(self) -> ObliqueGrid: ...

    def read_padded(self, top: int, left: int, height: int, width: int) -> NDArray[Any]:
        """A contiguous window, which is missing beyond the image and in its outermost pixels."""

    def to_linear(self, stored: NDArray[Any]) -> Values:
        """From stored values to working ones: scaled, out of dB, and NaN where missing."""


@dataclass(frozen=True)
class _Strip:
    """The part of a strip of lines that holds data: in memory, or at an offset in a file."""

    left: int
    shape: tuple[int, ...]
    offset: int = 0
    line_bytes: int = 0
    values: NDArray[Any] | None = None


class WindowReader:
    """Reads windows of an archived image, after one pass through `rows` to find its data.

    A plain file is read in place. A packed one is unpacked once, without its empty margins, to
    `scratch`, or into memory if that is None.
    """

    def __init__(
        self,
        bidr: BidrReader,
        rows: range,
        scratch: ScratchFile | None,
        mmaps: MmapCache,
        threads: int,
    ) -> None:
        self.bidr, self.grid, self.plane = bidr, bidr.grid, PLANES[bidr.kind]
        self.image, self.data = bidr.image, bidr.data
        self._scratch = scratch if self.data.source.member else None
        self._mmaps = mmaps
        self._strips: dict[int, _Strip] = {}
        self._lines = lines = strip_lines(self.image)
        last = min(-(-rows.stop // lines) * lines, self.grid.rows)
        self._rows = range(rows.start // lines * lines, last)
        # A packed file is read to its end, because only its CRC can show that it is damaged.
        scanned = None if self.data.source.member and rows else self._rows
        self.scan = scan_image(bidr, keep=self._keep, threads=threads, rows=scanned)
        if self.scan.error:
            warn(str(self.scan.error))

    def _keep(self, top: int, left: int, stored: NDArray[Any]) -> None:
        """Note where a strip's data are, and store them first if the file is packed."""
        if top not in self._rows:
            return
        if self._scratch:
            offset = self._scratch.append(stored.tobytes())
            self._strips[top] = _Strip(left, stored.shape, offset, stored[0].nbytes)
        elif self.data.source.member:
            self._strips[top] = _Strip(left, stored.shape, values=stored.copy())
        else:
            line_bytes = self.image.line_bytes
            offset = self.data.offset + top * line_bytes + left * stored.itemsize
            self._strips[top] = _Strip(left, stored.shape, offset, line_bytes)

    def _mapped(self) -> mmap.mmap:
        if self._scratch:
            return self._scratch.mapped()
        source = self.data.source
        with reading(source.path), open(source.path, "rb") as stream:
            if (missing := source.size - stream.seek(0, 2)) > 0:
                raise source.truncated(missing)
            return mmap.mmap(stream.fileno(), 0, access=mmap.ACCESS_READ)

    def _strips_in(self, top: int, bottom: int) -> Iterator[tuple[int, int, NDArray[Any]]]:
        """The first row, first column and stored values of each strip with data in those rows."""
        tops = range(top // self._lines * self._lines, bottom, self._lines)
        strips = {first: self._strips[first] for first in tops if first in self._strips}
        parts = {s.offset: s.line_bytes * s.shape[0] for s in strips.values() if s.values is None}
        content = self._mmaps.get(self, self._mapped, parts) if parts else None
        dtype = self.image.dtype
        for first, strip in strips.items():
            values = strip.values
            if values is None:
                strides = strip.line_bytes, dtype.itemsize
                values = np.ndarray(strip.shape, dtype, content, strip.offset, strides)
            yield first, strip.left, values

    def read_padded(self, top: int, left: int, height: int, width: int) -> NDArray[Any]:
        """A window of stored values, which is missing beyond the image and in its outermost pixels.

        Positions that are off the image can thus be clipped to the window's edge.
        """
        dtype, missing = self.image.dtype, self.image.missing
        if dtype.kind == "f" or missing is None:
            window = np.full((height, width), np.nan, np.float32)
        else:
            window = np.full((height, width), missing, dtype)
        for first, start, values in self._strips_in(top + 1, top + height - 1):
            low, high = max(top + 1, first), min(top + height - 1, first + len(values))
            begin, end = max(left + 1, start), min(left + width - 1, start + values.shape[1])
            if low < high and begin < end:
                part = values[low - first : high - first, begin - start : end - start]
                window[low - top : high - top, begin - left : end - left] = part
        return window

    def _convert(self, stored: NDArray[Any]) -> Values:
        values = self.image.physical(stored)
        if self.plane.in_db:
            return np.asarray(power_of(np.minimum(values, 300).astype(float)), np.float32)
        return values

    @cached_property
    def _byte_values(self) -> Values:
        return self._convert(np.arange(256, dtype=np.uint8))

    def to_linear(self, stored: NDArray[Any]) -> Values:
        if stored.dtype == np.uint8:
            return self._byte_values.take(stored)
        return self._convert(stored)
