"""The picture of an altimeter track's echoes."""

import numpy as np

from bidr_geo import colours
from bidr_geo.figures.canvas import Canvas, ticks
from bidr_geo.formats.png import png
from bidr_geo.vector.radargram import Radargram

_WIDTH, _HEIGHT, _LEFT, _TOP = 960, 420, 110, 44


_RANGE_DB = 40


_BELOW_M, _ABOVE_M = 1500, 1000


def draw_radargram(radargram: Radargram) -> bytes:
    """A PNG of the echo power by height and distance."""
    title, track = radargram.title, radargram.traces
    distance_km, height_m = radargram.distance_km, radargram.height_m
    low, high = float(height_m.min()) - _BELOW_M, float(height_m.max()) + _ABOVE_M
    span = max(float(distance_km[-1]), 1.0)
    heights = high - (np.arange(_HEIGHT) + 0.5) * (high - low) / _HEIGHT
    middles = (distance_km[1:] + distance_km[:-1]) / 2
    power = np.full((_HEIGHT, _WIDTH), np.nan)
    for x, at in enumerate(np.searchsorted(middles, (np.arange(_WIDTH) + 0.5) * span / _WIDTH)):
        if trace := track[at]:
            bins = (trace.top_m - heights) / trace.step_m
            power[:, x] = np.interp(bins, np.arange(len(trace.power)), trace.power, np.nan, np.nan)
    peak = max(float(np.nan_to_num(power).max()), 1e-300)
    decibels = 10 * np.log10(np.maximum(power / peak, 1e-30))

    canvas = Canvas(_LEFT + _WIDTH + 130, _TOP + _HEIGHT + 70)
    canvas.text(_LEFT, _TOP / 2, title)
    canvas.paste(_LEFT, _TOP, colours.shaded(decibels, -_RANGE_DB, 0, colours.EMBER))
    canvas.box(_LEFT, _TOP, _WIDTH, _HEIGHT)
    bottom, bar = _TOP + _HEIGHT, _LEFT + _WIDTH + 20
    for tick in ticks(0, span, 8):
        at_x = _LEFT + tick / span * _WIDTH
        canvas.line([at_x, at_x], [bottom, bottom + 6])
        canvas.text(at_x, bottom + 20, f"{tick:g}", align=0.5)
    for tick in ticks(low, high):
        y = _TOP + (high - tick) / (high - low) * _HEIGHT
        canvas.line([_LEFT - 7, _LEFT - 1], [y, y])
        canvas.text(_LEFT - 10, y, f"{tick:g}", align=1)
    canvas.text(_LEFT + _WIDTH / 2, bottom + 48, "Distance along track (km)", align=0.5)
    canvas.text(16, _TOP + _HEIGHT / 2, "Height above sphere (m)", align=0.5, upright=False)
    scale = np.linspace(0, -_RANGE_DB, _HEIGHT)[:, None].repeat(16, axis=1)
    canvas.paste(bar, _TOP, colours.shaded(scale, -_RANGE_DB, 0, colours.EMBER))
    canvas.box(bar, _TOP, 16, _HEIGHT)
    for tick in ticks(-_RANGE_DB, 0, 4):
        canvas.text(bar + 24, _TOP - tick / _RANGE_DB * _HEIGHT, f"{tick:g}")
    canvas.text(bar + 86, _TOP + _HEIGHT / 2, "Power (dB from peak)", align=0.5, upright=False)
    return png(canvas.pixels)
