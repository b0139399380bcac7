"""Cutting a series of measurements into tracks and observations."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bidr_geo.array_types import Floats, Ints
from bidr_geo.geometry.sphere import angle, dot, simplify, unit
from bidr_geo.products.bursts.records import Bursts


@dataclass(frozen=True)
class Gap:
    """A step counts as a gap if it exceeds both `least` and `times` the usual step."""

    least: float
    times: float

    def after(self, steps: Floats) -> NDArray[np.bool_]:
        """Which of `steps` are gaps."""
        steps = np.abs(steps)
        moving = steps[steps > 0]
        usual = float(np.median(moving)) if len(moving) > 1 else 0
        return steps > max(self.least, self.times * usual)


_HEIGHT_GAP_SECONDS = Gap(10, 5)
_HEIGHT_GAP_KM = Gap(50, 10)
MODE_GAP_SECONDS = Gap(60, 10)


def seconds_of(bursts: Bursts) -> Floats:
    """Burst times in seconds. They mix UTC and ephemeris time, so use only their differences."""
    seconds = (bursts.time - np.datetime64("2000-01-01T12:00")) / np.timedelta64(1, "s")
    return np.where(np.isnan(seconds), bursts.number("T_ET"), seconds)


def seconds_of_rows(columns: Mapping[str, NDArray[Any]]) -> Floats:
    """The times in a table of heights. A spreadsheet may have dropped the UTC's seconds."""
    seconds = columns["time_from_closest_approach_s"]
    if np.ptp(seconds) > 0 or "time_utc" not in columns or np.isnat(columns["time_utc"]).any():
        return seconds
    return np.asarray((columns["time_utc"] - columns["time_utc"][0]) / np.timedelta64(1, "s"))


def numbered(breaks: NDArray[np.bool_]) -> Ints:
    """Number the runs from 0, given whether a break lies between each pair of neighbours."""
    return np.concatenate([[0], np.cumsum(breaks)])


def firsts(numbers: NDArray[Any]) -> Ints:
    """Where each run of equal values starts."""
    return np.flatnonzero(np.concatenate([[True], numbers[1:] != numbers[:-1]]))


def steps_km(points: Floats, radius_km: float) -> Floats:
    """The great-circle distance from each unit vector to the next."""
    return angle(points[:-1], points[1:]) * radius_km


def distance_along(steps: Floats, track: Ints) -> Floats:
    """Each point's distance from the start of its own track."""
    total = np.concatenate([[0], np.cumsum(steps)])
    return np.asarray(total - total[firsts(track)][track])


def smoothed_distance(points: Floats, track: Ints, rounding: float) -> Floats:
    """Each point's distance along its track in radians, without the zigzag of `rounding`."""
    distances = []
    for path in np.split(points, firsts(track)[1:]):
        corners = simplify([path], 1.5 * rounding)
        ends = path[np.append(corners, corners[-1])]
        lengths = angle(ends[:-1], ends[1:])
        leg = np.searchsorted(corners, np.arange(len(path)), "right") - 1
        start, stop = ends[leg], ends[leg + 1]
        ahead = unit(stop - dot(start, stop)[:, None] * start)
        along = np.clip(np.arctan2(dot(path, ahead), dot(path, start)), 0, lengths[leg])
        distances.append(np.maximum.accumulate((np.cumsum(lengths) - lengths)[leg] + along))
    return np.concatenate(distances)


def height_breaks(seconds: Floats, steps: Floats, is_sartopo: bool) -> NDArray[np.bool_]:
    """Whether a track of heights ends at each step: at a gap in time, or SARTopo's in distance.

    A SARTopo file can hold the profiles of two pairs of beams, which share their times.
    """
    breaks = _HEIGHT_GAP_SECONDS.after(np.diff(seconds))
    return breaks | _HEIGHT_GAP_KM.after(steps) if is_sartopo else breaks
