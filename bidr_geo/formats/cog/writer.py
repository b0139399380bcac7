"""A Cloud-Optimized GeoTIFF, put together from tiles that arrive compressed and in any order.

GDAL's own COG driver copies a finished image, which would compress every tile a second time.
"""

import struct
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bidr_geo.formats import checksum, replacing
from bidr_geo.formats.cog import ifd
from bidr_geo.formats.cog.codec import Codec
from bidr_geo.formats.cog.profile import BandFormat, CreationOptions, crs_sidecar, fits_in_geotiff
from bidr_geo.formats.scratch import ScratchFile
from bidr_geo.projection.grid import Grid

# GDAL reads these promises about the layout, and needs the space that follows the last.
_STRUCTURAL_METADATA = (
    b"LAYOUT=IFDS_BEFORE_DATA\nBLOCK_ORDER=ROW_MAJOR\nBLOCK_LEADER=SIZE_AS_UINT4\n"
    b"BLOCK_TRAILER=LAST_4_BYTES_REPEATED\nKNOWN_INCOMPATIBLE_EDITION=NO\n "
)
_GHOST_AREA = b"GDAL_STRUCTURAL_METADATA_SIZE=%06d bytes\n%s" % (
    len(_STRUCTURAL_METADATA),
    _STRUCTURAL_METADATA,
)
_GHOST_AREA += b"\0" * (len(_GHOST_AREA) % 2)


def level_shapes(grid: Grid, layout: CreationOptions) -> list[tuple[int, int]]:
    """Readers stretch an overview over the whole image, so its size is rounded to nearest."""
    shapes = [(grid.height, grid.width)]
    while max(shapes[-1]) > layout.side and layout.co.get("OVERVIEWS") != "NONE":
        factor = 2 ** len(shapes)
        height, width = (max((size + factor // 2) // factor, 1) for size in shapes[0])
        shapes.append((height, width))
    return shapes


class CogWriter:
    def __init__(
        self, path: Path, grid: Grid, bands: Sequence[BandFormat], layout: CreationOptions
    ) -> None:
        self.path, self._grid, self._layout = path, grid, layout
        self.profile = layout.profile(bands)
        self._shapes = level_shapes(grid, layout)
        self._scratch, self._codec = ScratchFile(path), Codec(self.profile)
        # By level, then row and column of tiles: the offset in the spool, and the size.
        self._tiles: list[dict[tuple[int, int], tuple[int, int]]] = [{} for _ in self._shapes]

    @property
    def is_empty(self) -> bool:
        return not self._tiles[0]

    def _tile_counts(self, level: int) -> tuple[int, int]:
        height, width = self._shapes[level]
        return -(-height // self._layout.side), -(-width // self._layout.side)

    def add(self, level: int, row: int, col: int, tile: NDArray[Any]) -> None:
        """Threads may call this at once. Tiles never added are left sparse."""
        down, across = self._tile_counts(level)
        if row < down and col < across:
            content = self._codec.compress(tile)
            framed = b"".join([struct.pack("<I", len(content)), content, content[-4:]])
            self._tiles[level][row, col] = self._scratch.append(framed), len(content)

    def _front(self, tags: ifd.Directory, data_start: int, big: bool) -> bytes:
        """All that comes before the tiles, which run from the smallest overview to the image."""
        chain: list[ifd.Directory] = []
        for level in reversed(range(len(self._shapes))):
            down, across = self._tile_counts(level)
            offsets, sizes = [0] * (down * across), [0] * (down * across)
            for (row, col), (_, size) in sorted(self._tiles[level].items()):
                offsets[row * across + col], sizes[row * across + col] = data_start + 4, size
                data_start += size + 8
            own = {
                ifd.HEIGHT: ifd.Tag.of(ifd.LONG, self._shapes[level][:1]),
                ifd.WIDTH: ifd.Tag.of(ifd.LONG, self._shapes[level][1:]),
                ifd.TILE_OFFSETS: ifd.Tag.of(ifd.LONG8 if big else ifd.LONG, offsets),
                ifd.TILE_SIZES: ifd.Tag.of(ifd.LONG, sizes),
            }
            if level:
                own[ifd.SUBFILE_TYPE] = ifd.Tag.of(ifd.LONG, [1])
            shared = (c for c in tags if not level or c < ifd.FIRST_GEO_TAG or c == ifd.GDAL_NODATA)
            chain.insert(0, {code: tags[code] for code in shared} | own)
        start = len(ifd.header(0, big)) + len(_GHOST_AREA)
        return ifd.header(start, big) + _GHOST_AREA + ifd.directories(chain, start, big)

    def finish(self, tags: ifd.Directory) -> None:
        tiles = [place for level in self._tiles[::-1] for _, place in sorted(level.items())]
        big = self._layout.co.get("BIGTIFF") == "YES" or sum(s for _, s in tiles) > 4e9
        front = self._front(tags, len(self._front(tags, 0, big)), big)
        crs = None if fits_in_geotiff(self._grid.crs) else crs_sidecar(self._grid.crs)
        with replacing.staged_output(self.path, crs) as partial:
            contents = (self._scratch.read(offset, size + 8) for offset, size in tiles)
            checksum.write(partial, front, contents)

    def close(self) -> None:
        self._codec.close()
        self._scratch.close()


def padded(values: NDArray[Any], side: int) -> NDArray[Any]:
    if values.shape == (side, side):
        return values
    tile = np.full((side, side), np.nan, np.float32)
    tile[: values.shape[0], : values.shape[1]] = values
    return tile
