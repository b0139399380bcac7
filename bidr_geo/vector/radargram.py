"""An altimeter track's echo power by height and distance."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bidr_geo import colours
from bidr_geo.array_types import Floats
from bidr_geo.figures.canvas import Canvas, png, ticks
from bidr_geo.geometry.sphere import length
from bidr_geo.products.bursts.reader import pulses_of
from bidr_geo.products.bursts.records import Bursts

_KEPT_BINS = 256
_WIDTH, _HEIGHT, _LEFT, _TOP = 960, 420, 110, 44
_RANGE_DB = 40
_BELOW_M, _ABOVE_M = 1500, 1000


@dataclass(frozen=True)
class Trace:
    """One burst's power, averaged over its pulses, from `top_m` downwards."""

    top_m: float
    step_m: float
    power: Floats


def traces(bursts: Bursts) -> list[Trace | None]:
    offset = np.nan_to_num(bursts.number("ACT_GEOM_TIME_OFFSET"))[:, None]
    radius = length(bursts.vector("SC_POS_TARGET") + bursts.vector("SC_VEL_TARGET") * offset)
    tops = (radius - bursts.body.radius_km - bursts.number("ALTIMETER_PROFILE_RANGE_START")) * 1000
    steps = bursts.number("ALTIMETER_PROFILE_RANGE_STEP") * 1000
    return list(
        map(_trace, bursts.records, tops.tolist(), steps.tolist(), bursts.height_m.tolist())
    )


def _trace(record: np.void, top: float, step: float, surface: float) -> Trace | None:
    with np.errstate(invalid="ignore"):
        pulses = np.nan_to_num(pulses_of(record).astype(float), posinf=0, neginf=0)
    if not (pulses.size and 1e-3 < step < 1e5 and np.isfinite(top)):
        return None
    # The specification says intensity; values of both signs can only be amplitudes.
    power = (pulses**2 if pulses.min() < 0 else pulses).mean(axis=0)
    # Ranges repeat with each pulse, so an echo may be whole windows out, or wrap round one's end.
    kept = min(_KEPT_BINS, len(power))
    first = math.floor((top - surface) / step) - kept // 2
    around = np.roll(power, -first % len(power))[:kept]
    return Trace(top - first * step, step, around.astype(np.float32))


def draw(title: str, track: Sequence[Trace | None], distance_km: Floats, height_m: Floats) -> bytes:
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
