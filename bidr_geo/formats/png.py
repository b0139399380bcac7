"""PNG files, marked as ours so that a rerun knows which it may replace."""

import io
import struct
import zlib
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from PIL.Image import Image

SOFTWARE = "bidr-geo"
# The content of the text chunk that every release has written near the start of the file.
_MARK = b"Software\0" + SOFTWARE.encode()
_CHECKSUM_KEY = b"tEXtbidr-geo checksum\0"
# The signature and the header chunk, and the chunk that ends the file.
_HEAD_BYTES, _END = 33, b"\0\0\0\0IEND\xaeB`\x82"
# How the pixels begin in the first release's files, which have no checksum.
_FIRST_RELEASE = b"IDATx^"


def _with_checksum(png: bytes) -> bytes:
    chunk = _CHECKSUM_KEY + b"%08x" % zlib.crc32(png)
    framed = struct.pack(">I", len(chunk) - 4) + chunk + struct.pack(">I", zlib.crc32(chunk))
    return png[:_HEAD_BYTES] + framed + png[_HEAD_BYTES:]


def is_unedited_png(path: Path) -> bool:
    """Whether the file is a PNG of ours, just as we wrote it."""
    with suppress(OSError):
        content = path.read_bytes()
        if _CHECKSUM_KEY in content:
            rest = content[_HEAD_BYTES + len(_CHECKSUM_KEY) + 16 :]
            return content == _with_checksum(content[:_HEAD_BYTES] + rest)
        head = content[:100]
        return _MARK in head and _FIRST_RELEASE in head and content.endswith(_END)
    return False


def encode_png(picture: "Image") -> bytes:
    """The picture as a marked PNG, compressed for speed rather than size."""
    from PIL.PngImagePlugin import PngInfo

    text, stream = PngInfo(), io.BytesIO()
    text.add_text("Software", SOFTWARE)
    picture.save(stream, "PNG", pnginfo=text, compress_level=1)
    return _with_checksum(stream.getvalue())
