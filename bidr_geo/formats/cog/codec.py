"""Compressing tiles: with ISA-L for the default DEFLATE, and with GDAL for everything else."""

from threading import Lock
from typing import Any

import numpy as np
from numpy.typing import NDArray
from rasterio.io import MemoryFile
from rasterio.windows import Window

from bidr_geo.formats.cog import ifd

try:
    from isal import igzip_lib
except ImportError:  # It has no wheel for some platforms.
    igzip_lib = None  # type: ignore[assignment]

# Opening a GeoTIFF costs a tenth as much as compressing a tile, so each is used for several.
_BATCH_BYTES = 8 << 20
_BATCH_TILES = 64


class _Batch:
    """A GeoTIFF in memory, one tile wide. Each tile is written once, and read back compressed."""

    def __init__(self, profile: dict[str, Any], tiles: int) -> None:
        self._side, self._tiles, self._used = profile["height"], tiles, 0
        self._memory = MemoryFile()
        self._dataset = self._memory.open(
            **profile | {"height": tiles * self._side}, sparse_ok=True
        )

    @property
    def is_full(self) -> bool:
        return self._used == self._tiles

    def compress(self, tile: NDArray[Any]) -> bytes | None:
        """The compressed tile; None if GDAL skipped it, as it does zeros, or holds it back."""
        row, self._used = self._used, self._used + 1
        self._dataset.write(tile, window=Window(0, row * self._side, self._side, self._side))
        offset, size = (
            int(self._dataset.get_tag_item(f"BLOCK_{what}_0_{row}", "TIFF", bidx=1) or 0)
            for what in ("OFFSET", "SIZE")
        )
        if not (offset and size):
            return None
        content = bytes(memoryview(self._memory.getbuffer())[offset : offset + size])
        return content if len(content) == size else None

    def close(self) -> None:
        self._dataset.close()
        self._memory.close()


def _compress_alone(tile: NDArray[Any], profile: dict[str, Any]) -> bytes:
    """Compress a tile in a GeoTIFF of its own, which is slower but always stores it."""
    with MemoryFile() as memory:
        with memory.open(**profile) as dataset:
            dataset.write(tile)
        content = bytes(memory.getbuffer())
    tags = ifd.first_directory_in(content)
    (offset,), (size,) = tags[ifd.TILE_OFFSETS].numbers(), tags[ifd.TILE_SIZES].numbers()
    return content[offset : offset + size]


class Codec:
    """Compresses tiles for a GeoTIFF with this one-tile `profile`. Threads may share it."""

    def __init__(self, profile: dict[str, Any]) -> None:
        self._profile = profile
        self._idle: list[_Batch] = []
        self._lock = Lock()

    def compress(self, tile: NDArray[Any]) -> bytes:
        """Compress a contiguous array whose axes are row, column and band."""
        settings = [self._profile.get(name) for name in ("compress", "zlevel", "predictor")]
        if igzip_lib and settings == ["DEFLATE", 1, 1]:
            content = tile.astype(tile.dtype.newbyteorder("<"), copy=False).data
            # Pixels repeat those beside and above them, so it need look only one row back.
            window_bits = min(max(tile[0].nbytes.bit_length(), 10), 15)
            return igzip_lib.compress(
                content, 1, igzip_lib.COMP_ZLIB, igzip_lib.MEM_LEVEL_EXTRA_LARGE, window_bits
            )
        return self._compress_with_gdal(np.moveaxis(tile, -1, 0))

    def _compress_with_gdal(self, tile: NDArray[Any]) -> bytes:
        with self._lock:
            batch = self._idle.pop() if self._idle else None
        tiles = min(max(_BATCH_BYTES // tile.nbytes, 1), _BATCH_TILES)
        batch = batch or _Batch(self._profile, tiles)
        try:
            return batch.compress(tile) or _compress_alone(tile, self._profile)
        finally:
            if batch.is_full:
                batch.close()
            else:
                self._idle.append(batch)

    def close(self) -> None:
        while self._idle:
            self._idle.pop().close()
