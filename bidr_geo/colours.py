"""The colours that pictures and QGIS styles share."""

import colorsys
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

Rgba = NDArray[np.uint8]
Colour = tuple[int, int, int]

# Where there are no data. It is tinted, so that no grey of an image merges with it.
BACKGROUND: Colour = (176, 190, 204)

# Each ramp gets lighter throughout, so it still reads in grey.
GREY: Sequence[Colour] = ((0, 0, 0), (255, 255, 255))
SEA_TO_SAND: Sequence[Colour] = (
    (48, 20, 92),
    (44, 92, 150),
    (36, 156, 140),
    (130, 204, 90),
    (250, 232, 70),
)
EMBER: Sequence[Colour] = (
    (4, 4, 16),
    (84, 22, 108),
    (188, 56, 80),
    (246, 142, 20),
    (252, 250, 180),
)

# By the radar's mode.
MODES: dict[str, Colour] = {
    "sar": (230, 120, 0),
    "altimeter": (200, 30, 140),
    "scatterometer": (0, 158, 115),
    "radiometer": (0, 114, 200),
    "passive": (120, 120, 120),
}
_SOURCES: Sequence[Colour] = (
    (0, 110, 180),
    (235, 160, 0),
    (0, 155, 110),
    (205, 80, 20),
    (200, 120, 170),
    (240, 225, 70),
    (90, 40, 130),
    (110, 70, 30),
    (80, 215, 235),
    (150, 215, 60),
    (230, 30, 160),
    (10, 20, 90),
    (255, 205, 170),
    (130, 0, 30),
    (0, 80, 50),
    (160, 130, 255),
    (140, 135, 0),
    (190, 255, 200),
    (250, 250, 250),
    (25, 25, 25),
)
DISTINCT_SOURCES = len(_SOURCES)
_BEAMS = np.array([(214, 60, 50), (240, 180, 30), (60, 170, 80), (50, 150, 220), (140, 80, 190)])


def beams_of(mask: int) -> list[int]:
    """The numbers, 1 to 5, of the beams whose bits are set in a beam mask."""
    return [beam for beam in range(1, 6) if mask >> (beam - 1) & 1]


def beam_colour(mask: int) -> Colour:
    """The colour of a beam mask's value. Where beams overlap it is a darker mix of theirs."""
    beams = beams_of(mask)
    if not beams:
        return 0, 0, 0
    mixed = _BEAMS[np.array(beams) - 1].mean(axis=0) * (1 if len(beams) == 1 else 0.6)
    return int(mixed[0]), int(mixed[1]), int(mixed[2])


def source_colour(number: int) -> Colour:
    """The colour of a mosaic's swath, numbered from 1. Near numbers get unlike colours."""
    if number <= len(_SOURCES):
        return _SOURCES[number - 1]
    saturation, value = ((0.45, 1), (0.9, 0.55), (0.8, 0.9))[number % 3]
    red, green, blue = colorsys.hsv_to_rgb(number * 0.381966 % 1, saturation, value)
    return round(255 * red), round(255 * green), round(255 * blue)


def by_source(numbers: NDArray[Any]) -> Rgba:
    """Colour the pixels of a mosaic's _source.tif. NaN becomes transparent."""
    index = np.nan_to_num(numbers).astype(np.intp)
    table = [(0, 0, 0, 0), *((*source_colour(n), 255) for n in range(1, index.max() + 1))]
    picture: Rgba = np.array(table, np.uint8)[index]
    return picture


def shaded(values: NDArray[Any], low: float, high: float, ramp: Sequence[Colour]) -> Rgba:
    """Colour `values` along a ramp that runs from `low` to `high`. NaN becomes transparent."""
    levels = np.linspace(0, len(ramp) - 1, 256)
    channels = [np.interp(levels, np.arange(len(ramp)), each) for each in np.transpose(ramp)]
    table = np.rint(np.column_stack([*channels, np.full(256, 255)])).astype(np.uint8)
    share = np.clip((values.astype(float) - low) / (high - low), 0, 1)
    picture: Rgba = table[np.rint(np.nan_to_num(share) * 255).astype(np.intp)]
    picture[np.isnan(values)] = 0
    return picture
