"""The picture of an altimeter track's echoes, by height and distance."""

import math

import numpy as np
from PIL import Image, ImageDraw

from bidr_geo import colours
from bidr_geo.array_types import Floats
from bidr_geo.figures.page import number_label
from bidr_geo.figures.quicklook.text import INK, PAPER, write, write_upwards
from bidr_geo.formats.png import encode_png
from bidr_geo.vector.radargram import Radargram

# The frame, in pixels.
_WIDTH, _HEIGHT, _LEFT, _TOP = 960, 420, 110, 44
_BOTTOM, _BAR_LEFT, _BAR_WIDTH = _TOP + _HEIGHT, _LEFT + _WIDTH + 20, 16
_RANGE_DB = 40
# How far the picture reaches beyond the lowest and the highest surface.
_BELOW_M, _ABOVE_M = 1500, 1000


def draw_radargram(radargram: Radargram) -> bytes:
    """A PNG of the echo power, with axes and a colour bar."""
    low = float(radargram.height_m.min()) - _BELOW_M
    high = float(radargram.height_m.max()) + _ABOVE_M
    length = max(float(radargram.distance_km[-1]), 1.0)
    picture = Image.new("RGB", (_BAR_LEFT + 110, _BOTTOM + 64), PAPER)
    write(picture, (_LEFT, _TOP / 2), radargram.title, "lm", 17)
    _paste_framed(picture, _LEFT, _power_db(radargram, length, low, high))
    draw = ImageDraw.Draw(picture)
    for distance in _ticks(0, length):
        x = _LEFT + distance / length * _WIDTH
        draw.line((x, _BOTTOM, x, _BOTTOM + 6), INK)
        write(picture, (x, _BOTTOM + 18), number_label(distance))
    for height in _ticks(low, high):
        y = _TOP + (high - height) / (high - low) * _HEIGHT
        draw.line((_LEFT - 7, y, _LEFT - 1, y), INK)
        write(picture, (_LEFT - 11, y), number_label(height), "rm")
    write(picture, (_LEFT + _WIDTH / 2, _BOTTOM + 44), "Distance along track (km)")
    write_upwards(picture, (28, _TOP + _HEIGHT // 2), "Height above the sphere (m)")
    _draw_colour_bar(picture)
    return encode_png(picture)


def _power_db(radargram: Radargram, length_km: float, low_m: float, high_m: float) -> Floats:
    """Each pixel's power in dB from the strongest, taken from the nearest burst."""
    heights = high_m - (np.arange(_HEIGHT) + 0.5) * (high_m - low_m) / _HEIGHT
    middles = (radargram.distance_km[1:] + radargram.distance_km[:-1]) / 2
    nearest = np.searchsorted(middles, (np.arange(_WIDTH) + 0.5) * length_km / _WIDTH)
    power = np.full((_HEIGHT, _WIDTH), np.nan)
    for burst in np.unique(nearest):
        if trace := radargram.traces[burst]:
            bins = (trace.top_m - heights) / trace.step_m
            column = np.interp(bins, np.arange(len(trace.power)), trace.power, np.nan, np.nan)
            power[:, nearest == burst] = column[:, None]
    peak = max(float(np.nan_to_num(power).max()), 1e-300)
    return np.asarray(10 * np.log10(np.maximum(power / peak, 1e-30)))


def _ticks(low: float, high: float) -> list[float]:
    """Up to about ten round numbers between the two."""
    rough = (high - low) / 10
    power = 10 ** math.floor(math.log10(rough))
    step = next(power * factor for factor in (1, 2, 5, 10) if power * factor >= rough)
    return [step * n for n in range(math.ceil(low / step), math.floor(high / step) + 1)]


def _paste_framed(picture: Image.Image, left: int, decibels: Floats) -> None:
    shaded = Image.fromarray(colours.shaded(decibels, -_RANGE_DB, 0, colours.EMBER))
    picture.paste(shaded, (left, _TOP), shaded)
    ImageDraw.Draw(picture).rectangle((left - 1, _TOP - 1, left + shaded.width, _BOTTOM), None, INK)


def _draw_colour_bar(picture: Image.Image) -> None:
    scale = np.linspace(0, -_RANGE_DB, _HEIGHT)[:, None].repeat(_BAR_WIDTH, axis=1)
    _paste_framed(picture, _BAR_LEFT, scale)
    right = _BAR_LEFT + _BAR_WIDTH
    for level in range(-_RANGE_DB, 1, 10):
        y = _TOP - level / _RANGE_DB * _HEIGHT
        ImageDraw.Draw(picture).line((right, y, right + 5, y), INK)
        write(picture, (right + 9, y), number_label(level), "lm")
    write_upwards(picture, (right + 66, _TOP + _HEIGHT // 2), "Echo power (dB from the peak)")
