"""One pass over an image, to learn where its data are and whether they are intact."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bidr_geo.errors import DOWNLOAD_AGAIN, InputError
from bidr_geo.products.bidr.reader import STRIP_LINES, BidrReader
from bidr_geo.projection.valid_extent import RowSpans

Keep = Callable[[int, int, NDArray[Any]], None]
"""Given a strip's first row, and the first column and stored values of its part with data."""


@dataclass(frozen=True, eq=False)
class ImageScan:
    spans: RowSpans
    cell: int
    error: InputError | None
    # Packed, because a mosaic holds hundreds.
    _coarse_mask_bits: NDArray[np.uint8]

    def coarse_mask(self) -> NDArray[np.bool_]:
        """Whether the middle pixel of each square of `cell` pixels is valid."""
        return np.unpackbits(self._coarse_mask_bits, axis=1).view(bool)


def scan_image(bidr: BidrReader, *, keep: Keep | None = None, threads: int = 1) -> ImageScan:
    image, data = bidr.image, bidr.data
    start, stop = np.full(image.lines, image.samples), np.zeros(image.lines, np.intp)
    cell = 2 ** int(np.clip(np.log2(bidr.grid.ppd / 32), 0, 6))
    middle = cell // 2
    shape = len(range(middle, image.lines, cell)), len(range(middle, image.samples, cell))
    coarse_mask, zeroed = np.zeros(shape, bool), np.zeros(image.lines, bool)

    def scan_rows(rows: range) -> int:
        total = 0
        strips = image.strips(data, rows, STRIP_LINES)
        for top, stored in zip(rows[::STRIP_LINES], strips, strict=True):
            if image.checksum:
                total += int(stored.view(np.uint8).sum(axis=0, dtype=np.uint16).sum(dtype=np.int64))
            columns = np.flatnonzero(image.valid_columns(stored))
            if not len(columns):
                continue
            left, right = int(columns[0]) // cell * cell, int(columns[-1]) + 1
            if len(columns) == image.samples and image.dtype.kind == "f":
                zeroed[top : top + len(stored)] = ~stored.view(np.uint8).any(axis=1)
            valid = image.valid(stored[:, left:right])
            filled = np.flatnonzero(valid.any(axis=1))
            start[top + filled] = left + valid.argmax(axis=1)[filled]
            stop[top + filled] = right - valid[:, ::-1].argmax(axis=1)[filled]
            part = valid[middle::cell, middle::cell]
            coarse_mask[top // cell :, left // cell :][: part.shape[0], : part.shape[1]] = part
            if keep:
                keep(top, left, stored[:, left:right])
        return total

    if data.source.member or threads == 1:
        total = scan_rows(range(image.lines))
    else:
        share = -(-image.lines // (threads * STRIP_LINES)) * STRIP_LINES
        parts = [range(top, min(top + share, image.lines)) for top in range(0, image.lines, share)]
        with ThreadPoolExecutor(threads) as pool:
            total = sum(pool.map(scan_rows, parts))
    fault = None
    if image.checksum and total % 2**32 != image.checksum:
        cause = f"its pixels sum to {total % 2**32}, but the label's CHECKSUM is {image.checksum}"
        fault = InputError(data.source.path, cause, DOWNLOAD_AGAIN)
    # A downloader may set aside the whole file first. A swath's lines have missing pixels at their
    # ends, and a ZIP has its CRC.
    has_margins = ((start > 0) | (stop < image.samples))[~zeroed].any()
    if zeroed.sum() > 1 and has_margins and not data.source.member:
        cause = f"{zeroed.sum()} of its lines are all zero bytes, as in an unfinished download"
        fault = InputError(data.source.path, cause, DOWNLOAD_AGAIN)
    return ImageScan(
        RowSpans(bidr.grid, start, stop), cell, fault, np.packbits(coarse_mask, axis=1)
    )
