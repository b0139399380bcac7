"""Text on the pictures that `convert` draws with Pillow, since matplotlib is slow to load."""

from functools import cache
from importlib.util import find_spec
from pathlib import Path

from PIL import Image, ImageDraw, ImageFont

from bidr_geo.errors import printable

# As text, which Pillow takes for grey pictures as well as for coloured ones.
INK, PAPER = "#1e1e1e", "white"
_FONT = "DejaVuSans.ttf"


@cache
def _font(size: int) -> ImageFont.FreeTypeFont:
    """The font that matplotlib ships, found without importing it. Pillow's own has no sigma."""
    package = find_spec("matplotlib")
    folder = Path(package.origin).parent if package and package.origin else Path()
    # Where a distribution has moved the file, Pillow looks for its name among the system's fonts.
    path = folder / "mpl-data" / "fonts" / "ttf" / _FONT
    return ImageFont.truetype(path, size, layout_engine=ImageFont.Layout.BASIC)


def write(
    picture: Image.Image, at: tuple[float, float], text: str, anchor: str = "mm", size: int = 15
) -> None:
    """Write a line of text. `anchor` is Pillow's: "lm" puts its left middle `at` that pixel."""
    ImageDraw.Draw(picture).text(at, printable(text), INK, _font(size), anchor)


def write_upwards(picture: Image.Image, centre: tuple[int, int], text: str, size: int = 15) -> None:
    """Write the title of a vertical axis."""
    length = round(_font(size).getlength(text))
    strip = Image.new(picture.mode, (length, 2 * size), PAPER)
    write(strip, (0, size), text, "lm", size)
    picture.paste(strip.rotate(90, expand=True), (centre[0] - size, centre[1] - length // 2))


def write_on_plate(picture: Image.Image, centre: tuple[float, float], text: str) -> None:
    """Write small text on a light background, so that it can be read over an image."""
    draw = ImageDraw.Draw(picture)
    left, top, right, bottom = draw.textbbox(centre, printable(text), _font(12), "mm")
    draw.rectangle((left - 2, top - 2, right + 1, bottom + 1), PAPER)
    write(picture, centre, text, size=12)
