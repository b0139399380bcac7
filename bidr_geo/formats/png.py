"""PNG files, marked as ours so that a rerun knows which it may replace."""

import struct
import zlib

import numpy as np

from bidr_geo.colours import Rgba

PNG_MARK = b"Software\0bidr-geo"


def png(picture: Rgba) -> bytes:
    def chunk(name: bytes, content: bytes) -> bytes:
        return (
            struct.pack(">I", len(content))
            + name
            + content
            + struct.pack(">I", zlib.crc32(name + content))
        )

    height, width = picture.shape[:2]
    # Each row starts with the number of its filter: none.
    rows = np.pad(picture.reshape(height, -1), ((0, 0), (1, 0)))
    header = chunk(b"IHDR", struct.pack(">IIBBBBB", width, height, 8, 6, 0, 0, 0))
    header += chunk(b"tEXt", PNG_MARK)
    return (
        b"\x89PNG\r\n\x1a\n"
        + header
        + chunk(b"IDAT", zlib.compress(rows.tobytes(), 3))
        + chunk(b"IEND", b"")
    )
