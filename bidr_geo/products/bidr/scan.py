"""One pass over an image, to learn where its data are and whether they are intact."""

from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bidr_geo.array_types import Bools
from bidr_geo.errors import DOWNLOAD_AGAIN, InputError
from bidr_geo.pds3.image import Image
from bidr_geo.products.bidr.reader import BidrReader
from bidr_geo.projection.valid_extent import RowSpans

Keep = Callable[[int, int, NDArray[Any]], None]
"""Takes a strip's first row, and the first column and stored values of its part with data."""

_STRIPS_UNPACKED_AHEAD = 4


@dataclass(frozen=True, eq=False)
class ImageScan:
    """Where an image's valid pixels are, and the `error` if they show it to be damaged."""

    spans: RowSpans
    # The side of a cell of the coarse mask, in pixels.
    cell: int
    error: InputError | None
    # Packed, because a mosaic holds hundreds.
    _coarse_mask_bits: NDArray[np.uint8]

    def coarse_mask(self) -> Bools:
        """Whether the middle pixel of each square of `cell` pixels is valid."""
        return np.unpackbits(self._coarse_mask_bits, axis=1).view(bool)


def strip_lines(image: Image) -> int:
    """The height of the strips in which an image is scanned: about 2 MB, if it can be."""
    return 64 * min(max((1 << 15) // image.line_bytes, 1), 4)


class _Scanner:
    """Gathers what the strips of one image show. Threads may add different strips at once."""

    def __init__(self, bidr: BidrReader, keep: Keep | None) -> None:
        self._bidr, self._keep = bidr, keep
        lines, samples = bidr.shape
        self._start, self._stop = np.full(lines, samples), np.zeros(lines, np.intp)
        self._cell = cell = 2 ** int(np.clip(np.log2(bidr.grid.ppd / 32), 0, 6))
        shape = len(range(cell // 2, lines, cell)), len(range(cell // 2, samples, cell))
        self._coarse_mask, self._is_zeroed = np.zeros(shape, bool), np.zeros(lines, bool)
        self._byte_sums: list[int] = []

    def strips(self, rows: range) -> Iterator[tuple[int, NDArray[Any]]]:
        """The first row and the stored values of each strip."""
        image, lines = self._bidr.image, strip_lines(self._bidr.image)
        return zip(rows[::lines], image.strips(self._bidr.data, rows, lines), strict=True)

    def add_rows(self, rows: range) -> None:
        for top, stored in self.strips(rows):
            self.add(top, stored)

    def add(self, top: int, stored: NDArray[Any]) -> None:
        image, cell = self._bidr.image, self._cell
        if image.checksum:
            # 16 bits hold the sum of 257 lines.
            by_column = stored.view(np.uint8).sum(axis=0, dtype=np.uint16)
            self._byte_sums.append(int(by_column.sum(dtype=np.int64)))
        columns = np.flatnonzero(image.valid_columns(stored))
        if not len(columns):
            return
        left, right = int(columns[0]) // cell * cell, int(columns[-1]) + 1
        if len(columns) == image.samples and image.dtype.kind == "f":
            self._is_zeroed[top : top + len(stored)] = ~stored.view(np.uint8).any(axis=1)
        valid = image.valid(stored[:, left:right])
        filled = np.flatnonzero(valid.any(axis=1))
        self._start[top + filled] = left + valid.argmax(axis=1)[filled]
        self._stop[top + filled] = right - valid[:, ::-1].argmax(axis=1)[filled]
        part = valid[cell // 2 :: cell, cell // 2 :: cell]
        self._coarse_mask[top // cell :, left // cell :][: part.shape[0], : part.shape[1]] = part
        if self._keep:
            self._keep(top, left, stored[:, left:right])

    def _damage(self, is_whole: bool) -> str | None:
        image, zeroed = self._bidr.image, self._is_zeroed
        # A downloader may set aside the whole file first. A swath's lines have missing pixels at
        # their ends, and a ZIP has its CRC.
        has_margins = ((self._start > 0) | (self._stop < image.samples))[~zeroed].any()
        if zeroed.sum() > 1 and has_margins and not self._bidr.data.source.member:
            return f"{zeroed.sum()} of its lines are all zero bytes, as in an unfinished download"
        total = sum(self._byte_sums) % 2**32
        if is_whole and image.checksum and total != image.checksum:
            return f"its pixels sum to {total}, but the label's CHECKSUM is {image.checksum}"
        return None

    def result(self, is_whole: bool) -> ImageScan:
        cause = self._damage(is_whole)
        error = InputError(self._bidr.data.source.path, cause, DOWNLOAD_AGAIN) if cause else None
        spans = RowSpans(self._bidr.grid, self._start, self._stop)
        return ImageScan(spans, self._cell, error, np.packbits(self._coarse_mask, axis=1))


def _scan_while_unpacking(scanner: _Scanner, rows: range) -> None:
    """A packed file can only be read in order, so a second thread takes the strips from there."""
    pending: deque[Future[None]] = deque()
    with ThreadPoolExecutor(1) as pool:
        for top, stored in scanner.strips(rows):
            pending.append(pool.submit(scanner.add, top, stored))
            if len(pending) > _STRIPS_UNPACKED_AHEAD:
                pending.popleft().result()
        for future in pending:
            future.result()


def scan_image(
    bidr: BidrReader, *, keep: Keep | None = None, threads: int = 1, rows: range | None = None
) -> ImageScan:
    """Read through an image, passing each strip that holds data to `keep`.

    With `rows`, which start at a multiple of `strip_lines`, the other rows count as empty and the
    label's checksum is not tested.
    """
    rows = range(bidr.image.lines) if rows is None else rows
    scanner = _Scanner(bidr, keep)
    if rows and threads == 1:
        scanner.add_rows(rows)
    elif rows and bidr.data.source.member:
        _scan_while_unpacking(scanner, rows)
    elif rows:
        lines = strip_lines(bidr.image)
        share = -(-len(rows) // (threads * lines)) * lines
        parts = [rows[first : first + share] for first in range(0, len(rows), share)]
        with ThreadPoolExecutor(threads) as pool:
            list(pool.map(scanner.add_rows, parts))
    return scanner.result(is_whole=len(rows) == bidr.image.lines)
