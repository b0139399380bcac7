"""Pictures as arrays of RGBA bytes, and as PNG."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bidr_geo.colours import Colour, Rgba
from bidr_geo.figures import font

INK, PAPER = (30, 30, 30), (255, 255, 255)


def ticks(low: float, high: float, about: int = 6) -> list[float]:
    rough = (high - low) / about
    power = 10 ** math.floor(math.log10(rough))
    step = next(power * factor for factor in (1, 2, 5, 10) if power * factor >= rough)
    return [step * n for n in range(math.ceil(low / step), math.floor(high / step) + 1)]


class Canvas:
    """x runs right and y down, in pixels. Whatever falls off the edge is dropped."""

    def __init__(self, width: int, height: int) -> None:
        self.pixels: Rgba = np.full((height, width, 4), (*PAPER, 255), np.uint8)

    def dots(self, x: NDArray[Any], y: NDArray[Any], colour: Colour) -> None:
        height, width = self.pixels.shape[:2]
        seen = (x >= 0) & (x < width) & (y >= 0) & (y < height)
        self.pixels[y[seen].astype(int), x[seen].astype(int), :3] = colour

    def line(self, x: ArrayLike, y: ArrayLike, colour: Colour = INK, width: int = 1) -> None:
        xs, ys = np.asarray(x, float), np.asarray(y, float)
        along = np.concatenate([[0], np.cumsum(np.hypot(np.diff(xs), np.diff(ys)))])
        steps = np.linspace(0, along[-1], int(along[-1] * 2) + 2)
        for down, across in np.ndindex(width, width):
            self.dots(
                np.interp(steps, along, xs) + across, np.interp(steps, along, ys) + down, colour
            )

    def box(self, left: int, top: int, width: int, height: int) -> None:
        """A frame just outside that rectangle."""
        right, bottom = left + width, top + height
        self.line(
            [left - 1, right, right, left - 1, left - 1],
            [top - 1, top - 1, bottom, bottom, top - 1],
        )

    def text(
        self,
        x: float,
        y: float,
        text: str,
        *,
        align: float = 0,
        scale: int = 2,
        upright: bool = True,
        colour: Colour = INK,
    ) -> None:
        """Centred across its line on `x`, `y`. `align` 0 starts there, and 1 ends there."""
        bitmap = font.render(text).repeat(scale, axis=0).repeat(scale, axis=1)
        rows, cols = np.nonzero(bitmap)
        along, across = cols - int(align * bitmap.shape[1]), rows - len(bitmap) // 2
        self.dots(*((x + along, y + across) if upright else (x + across, y - along)), colour)

    def paste(self, left: int, top: int, picture: Rgba) -> None:
        under = self.pixels[top : top + picture.shape[0], left : left + picture.shape[1], :3]
        inked = np.nonzero(picture[..., 3])
        alpha = picture[inked][:, 3:] / 255
        under[inked] = np.rint(picture[inked][:, :3] * alpha + under[inked] * (1 - alpha))
