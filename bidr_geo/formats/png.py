"""PNG files, marked as ours so that a rerun knows which it may replace."""

import io
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from PIL.Image import Image

SOFTWARE = "bidr-geo"
# The content of the text chunk that every release has written near the start of the file.
PNG_MARK = b"Software\0" + SOFTWARE.encode()


def encode_png(picture: "Image") -> bytes:
    """The picture as a marked PNG, compressed for speed rather than size."""
    from PIL.PngImagePlugin import PngInfo

    text, stream = PngInfo(), io.BytesIO()
    text.add_text("Software", SOFTWARE)
    picture.save(stream, "PNG", pnginfo=text, compress_level=1)
    return stream.getvalue()
