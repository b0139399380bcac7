"""An altimeter track's echo power by height and distance."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bidr_geo.array_types import Floats
from bidr_geo.geometry.sphere import length
from bidr_geo.products.bursts.reader import pulses_of
from bidr_geo.products.bursts.records import Bursts

_KEPT_BINS = 256


@dataclass(frozen=True)
class Trace:
    """One burst's power, averaged over its pulses, from `top_m` downwards."""

    top_m: float
    step_m: float
    power: Floats


@dataclass(frozen=True)
class Radargram:
    """One track's traces, each with its distance along the track and its surface height."""

    title: str
    traces: Sequence[Trace | None]
    distance_km: Floats
    height_m: Floats


def traces(bursts: Bursts) -> list[Trace | None]:
    """The range profile of each ABDR burst on a scale of height; None where it has none."""
    offset = np.nan_to_num(bursts.number("ACT_GEOM_TIME_OFFSET"))[:, None]
    radius = length(bursts.vector("SC_POS_TARGET") + bursts.vector("SC_VEL_TARGET") * offset)
    tops = (radius - bursts.body.radius_km - bursts.number("ALTIMETER_PROFILE_RANGE_START")) * 1000
    steps = bursts.number("ALTIMETER_PROFILE_RANGE_STEP") * 1000
    return list(
        map(_trace, bursts.records, tops.tolist(), steps.tolist(), bursts.height_m.tolist())
    )


def _trace(record: np.void, top: float, step: float, surface: float) -> Trace | None:
    """The bins about the surface echo. `top` is the first bin's height; all are in metres."""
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
