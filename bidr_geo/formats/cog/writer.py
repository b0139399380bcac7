"""A Cloud-Optimized GeoTIFF, put together from tiles that arrive compressed and in any order.

GDAL's own COG driver copies a finished image, which would compress every tile a second time.
"""

import struct
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bidr_geo.formats import checksum, replacing
from bidr_geo.formats.cog import ifd
from bidr_geo.formats.cog.codec import Codec
from bidr_geo.formats.cog.profile import BandFormat, CreationOptions, crs_sidecar
from bidr_geo.formats.scratch import ScratchFile
from bidr_geo.projection.grid import Grid

# GDAL's description of a COG's layout. The trailing space is required.
_STRUCTURAL_METADATA = (
    b"LAYOUT=IFDS_BEFORE_DATA\nBLOCK_ORDER=ROW_MAJOR\nBLOCK_LEADER=SIZE_AS_UINT4\n"
    b"BLOCK_TRAILER=LAST_4_BYTES_REPEATED\nKNOWN_INCOMPATIBLE_EDITION=NO\n "
)
_GHOST_AREA = b"GDAL_STRUCTURAL_METADATA_SIZE=%06d bytes\n%s" % (
    len(_STRUCTURAL_METADATA),
    _STRUCTURAL_METADATA,
)
_GHOST_AREA += b"\0" * (len(_GHOST_AREA) % 2)


def _level_shapes(grid: Grid, creation: CreationOptions) -> list[tuple[int, int]]:
    """The height and width of the image and its overviews, down to one that fits in a tile."""
    shapes = [(grid.height, grid.width)]
    while max(shapes[-1]) > creation.side and creation.has_overviews:
        height, width = shapes[-1]
        shapes.append((-(-height // 2), -(-width // 2)))
    return shapes


class CogWriter:
    """Compresses tiles into a scratch file as they come, and puts them in order at the end."""

    def __init__(
        self, path: Path, grid: Grid, bands: Sequence[BandFormat], creation: CreationOptions
    ) -> None:
        self.path, self._grid, self._creation = path, grid, creation
        self.profile, self._nodata = creation.profile(bands), bands[0].nodata
        self.shapes = _level_shapes(grid, creation)
        self._scratch, self._codec = ScratchFile(path), Codec(self.profile)
        # By level, then row and column of tiles: the offset in the scratch file, and the size.
        self._tiles: list[dict[tuple[int, int], tuple[int, int]]] = [{} for _ in self.shapes]

    @property
    def is_empty(self) -> bool:
        return not self._tiles[0]

    def _tile_counts(self, level: int) -> tuple[int, int]:
        """The number of tiles down and across a level."""
        height, width = self.shapes[level]
        return -(-height // self._creation.side), -(-width // self._creation.side)

    def _packed(self, top: int, left: int, bands: Sequence[NDArray[Any]]) -> tuple[int, int]:
        """Compress a tile into the scratch file, and return its offset and size there."""
        side, count = self._creation.side, self.profile["count"]
        if count == len(bands) == 1 and bands[0].shape == (side, side):
            tile = np.ascontiguousarray(bands[0])[..., None]
        else:
            tile = np.full((side, side, count), self._nodata, self.profile["dtype"])
            for at, values in enumerate(bands):
                tile[top : top + values.shape[0], left : left + values.shape[1], at] = values
        content = self._codec.compress(tile)
        return self._scratch.append(content), len(content)

    def add(self, level: int, top: int, left: int, bands: Sequence[NDArray[Any]]) -> None:
        """Add a tile, from the stored values of a part of it. Threads may call this at once.

        The part starts at that row and column of the level. The rest of the tile is nodata.
        """
        (row, down), (col, across) = (divmod(at, self._creation.side) for at in (top, left))
        self._tiles[level][row, col] = self._packed(down, across, bands)

    def _fill_gaps(self) -> None:
        """Give every tile that was not added a place in the file, as a tile of nodata."""
        blank = self._packed(0, 0, [])
        for level, tiles in enumerate(self._tiles):
            for row, col in np.ndindex(self._tile_counts(level)):
                tiles.setdefault((row, col), blank)

    def _front(self, tags: ifd.Directory, data_start: int, big: bool) -> bytes:
        """The bytes before the tiles, which follow from the smallest overview to the image."""
        chain: list[ifd.Directory] = []
        for level in reversed(range(len(self.shapes))):
            down, across = self._tile_counts(level)
            offsets, sizes = [0] * (down * across), [0] * (down * across)
            for (row, col), (_, size) in sorted(self._tiles[level].items()):
                offsets[row * across + col], sizes[row * across + col] = data_start + 4, size
                data_start += size + 8
            own = {
                ifd.HEIGHT: ifd.Tag.of(ifd.LONG, self.shapes[level][:1]),
                ifd.WIDTH: ifd.Tag.of(ifd.LONG, self.shapes[level][1:]),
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
        """Write the file, with `tags` in its first directory, and give it its name."""
        if not self._creation.is_sparse:
            self._fill_gaps()
        tiles = [place for level in self._tiles[::-1] for _, place in sorted(level.items())]
        big = self._creation.co.get("BIGTIFF") == "YES" or sum(s for _, s in tiles) > 4e9
        front = self._front(tags, len(self._front(tags, 0, big)), big)
        with replacing.staged_output(self.path, crs_sidecar(self._grid)) as partial:
            checksum.write(partial, front, self._contents(tiles))

    def _contents(self, tiles: Sequence[tuple[int, int]]) -> Iterator[bytes]:
        """Each tile, between the leader and trailer that the structural metadata describes."""
        for offset, size in tiles:
            content = self._scratch.read(offset, size)
            yield from (struct.pack("<I", size), content, content[-4:])

    def close(self) -> None:
        self._codec.close()
        self._scratch.close()
