"""Windows of an image in any order, from several threads, in little memory."""

import mmap
from collections.abc import Callable, Hashable, Mapping
from functools import cached_property
from threading import Lock
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bidr_geo.errors import warn
from bidr_geo.formats.scratch import ScratchFile
from bidr_geo.pds3.source import reading
from bidr_geo.products.bidr.reader import STRIP_LINES, BidrReader
from bidr_geo.products.bidr.scan import scan_image
from bidr_geo.products.kinds import PLANES
from bidr_geo.raster.bands import Values

# Neighbouring tiles read the same lines, and mapping those costs more than copying from them.
_MAPPED_BYTES = 48 << 20
# Each holds a file descriptor.
_MAPPED_FILES = 16


class MmapCache:
    """Threads may share it. A mapping that is let go lasts while one of them still reads it."""

    def __init__(self) -> None:
        self._maps: dict[Hashable, mmap.mmap] = {}
        self._touched: dict[tuple[Hashable, int], int] = {}
        self._lock = Lock()

    def get(
        self, owner: Hashable, make: Callable[[], mmap.mmap], parts: Mapping[int, int]
    ) -> mmap.mmap:
        """`parts` are the sizes, by offset, of what is about to be read."""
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


class WindowReader:
    """A plain file is read in place. A ZIP is unpacked once to `spool`, without its margins."""

    def __init__(
        self, bidr: BidrReader, scratch: ScratchFile, mmaps: MmapCache, threads: int
    ) -> None:
        self.bidr, self.grid, self.plane = bidr, bidr.grid, PLANES[bidr.kind]
        self.image, self.data, self._scratch = bidr.image, bidr.data, scratch
        self._mmaps = mmaps
        # By a strip's first row: its offset, bytes from line to line, first column and shape.
        self._strips: dict[int, tuple[int, int, int, tuple[int, ...]]] = {}
        self.scan = scan_image(bidr, keep=self._keep, threads=threads)
        if self.scan.error:
            warn(str(self.scan.error))

    def _keep(self, top: int, left: int, stored: NDArray[Any]) -> None:
        if self.data.source.member:
            offset, stride = self._scratch.append(stored.tobytes()), stored[0].nbytes
        else:
            stride = self.image.line_bytes
            offset = self.data.offset + top * stride + left * stored.itemsize
        self._strips[top] = offset, stride, left, stored.shape

    def _mapped(self) -> mmap.mmap:
        if self.data.source.member:
            return self._scratch.mapped()
        source = self.data.source
        with reading(source.path), open(source.path, "rb") as stream:
            if (missing := source.size - stream.seek(0, 2)) > 0:
                raise source.truncated(missing)
            return mmap.mmap(stream.fileno(), 0, access=mmap.ACCESS_READ)

    def read_padded(self, top: int, left: int, height: int, width: int) -> NDArray[Any]:
        """Stored values, missing beyond the image and all along the window's own edge."""
        dtype, missing = self.image.dtype, self.image.missing
        if dtype.kind == "f" or missing is None:
            window = np.full((height, width), np.nan, np.float32)
        else:
            window = np.full((height, width), missing, dtype)
        tops = range((top + 1) // STRIP_LINES * STRIP_LINES, top + height - 1, STRIP_LINES)
        present = {first: self._strips[first] for first in tops if first in self._strips}
        if not present:
            return window
        parts = {offset: stride * shape[0] for offset, stride, _, shape in present.values()}
        content = self._mmaps.get(self, self._mapped, parts)
        for first, (offset, stride, start, shape) in present.items():
            low, high = max(top + 1, first), min(top + height - 1, first + shape[0])
            begin, end = max(left + 1, start), min(left + width - 1, start + shape[1])
            if low < high and begin < end:
                window[low - top : high - top, begin - left : end - left] = np.ndarray(
                    shape, dtype, content, offset, (stride, dtype.itemsize)
                )[low - first : high - first, begin - start : end - start]
        return window

    def _convert(self, stored: NDArray[Any]) -> Values:
        values = self.image.physical(stored)
        if self.plane.in_db:
            return np.asarray(10 ** (np.minimum(values, 300).astype(float) / 10), np.float32)
        return values

    @cached_property
    def _byte_values(self) -> Values:
        return self._convert(np.arange(256, dtype=np.uint8))

    def to_linear(self, stored: NDArray[Any]) -> Values:
        if stored.dtype == np.uint8:
            return self._byte_values.take(stored)
        return self._convert(stored)
