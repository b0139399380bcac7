"""Reducing a product's footprint to the few lines that follow it within a tolerance."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from bidr_geo.array_types import Floats, Ints
from bidr_geo.geometry.sphere import simplify, unit, vectors
from bidr_geo.products import tracks
from bidr_geo.products.bursts.nearest_burst import BurstLocator
from bidr_geo.products.bursts.records import Bursts
from bidr_geo.products.heights import HeightReader
from bidr_geo.projection.valid_extent import RowSpans

_CENTRAL_BEAM = 3


@dataclass(frozen=True)
class Observation:
    """One continuous footprint, as a series of lines.

    Attributes:
        start: The unit vector of each line's first end, NaN off the surface; `centre` and `end`
            likewise.
        bursts: The burst that gives each line its time and its viewing geometry.
        scales: Each line's horizontal and vertical pixel scale, in metres.
    """

    start: Floats
    centre: Floats
    end: Floats
    bursts: Bursts
    scales: Floats


def _runs(breaks: np.typing.NDArray[np.bool_]) -> list[Ints]:
    """The indices of each run, given whether a break lies between each pair of neighbours."""
    return np.split(np.arange(len(breaks) + 1), np.flatnonzero(breaks) + 1)


def across_swath(spans: RowSpans, locator: BurstLocator, tolerance: float) -> Iterator[Observation]:
    """An image's footprint, as lines from a row's first valid pixel to its last.

    `tolerance` is in radians.
    """
    grid, filled = spans.grid, np.flatnonzero(spans.stop)
    pixel = np.radians(1 / grid.ppd)
    for run in _runs((np.diff(filled) - 1) * pixel > tolerance) if len(filled) else []:
        lines = filled[np.concatenate([run[:1], run, run[-1:]])]
        rows = lines + np.concatenate([[0], np.full(len(run), 0.5), [1]])
        edges = [vectors(*grid.to_lonlat(rows, cols[lines])) for cols in (spans.start, spans.stop)]
        # Closer than a pixel, the lines would only trace the pixels' corners.
        kept = simplify(edges, max(tolerance, float(pixel) / 2))
        middle = (spans.start + spans.stop)[lines[kept]] / 2
        centre = vectors(*grid.to_lonlat(rows[kept], middle))
        scales = np.full((len(kept), 2), pixel * grid.radius_m)
        yield Observation(
            edges[0][kept], centre, edges[1][kept], locator.bursts[locator.nearest(centre)], scales
        )


def _along(
    points: Floats, bursts: Bursts, rows: Ints, scales: Floats, tolerance: float
) -> Observation:
    """A track as lines that each start where the last one ends. `rows` are the points' bursts."""
    kept = simplify([points], tolerance)
    first, last = (kept[:-1], kept[1:]) if len(kept) > 1 else (kept, kept)
    middle = (first + last) // 2
    centre = np.where(
        (middle == first)[:, None], unit(points[first] + points[last]), points[middle]
    )
    return Observation(points[first], centre, points[last], bursts[rows[middle]], scales[middle])


def along_boresights(bursts: Bursts, tolerance: float) -> Iterator[Observation]:
    """A burst table's boresights: one observation for each run of a mode.

    Of five beams side by side, it follows the central one.
    """
    active, passive = bursts.has_centroid["ACT"], bursts.has_centroid["PASS"]
    points = np.where(active[:, None], bursts.centroid("ACT"), bursts.centroid("PASS"))
    active_km, passive_km = (
        np.column_stack([bursts.measured(f"{side}_{axis}_WIDTH") for axis in ("MAJOR", "MINOR")])
        for side in ("ACT", "PASS")
    )
    scales = np.where(active[:, None], active_km, passive_km) * 1000
    beams, seconds = bursts.records["BEAM_NUMBER"], tracks.seconds_of(bursts)
    in_space = ~(active | passive) & (bursts.misses_surface("ACT") | bursts.misses_surface("PASS"))
    gaps = tracks.MODE_GAP_SECONDS.after(np.diff(seconds))
    for run in _runs(gaps | (bursts.mode[1:] != bursts.mode[:-1])):
        rows = run[(active | passive)[run]]
        if not len(rows):
            nowhere = np.full((1, 3), np.nan)
            yield Observation(
                nowhere, nowhere, nowhere, bursts[run[[len(run) // 2]]], nowhere[:, :2]
            )
            continue
        numbers, counts = np.unique(beams[rows], return_counts=True)
        beam = _CENTRAL_BEAM if _CENTRAL_BEAM in numbers else numbers[counts.argmax()]
        rows = rows[beams[rows] == beam]
        missed = np.cumsum(in_space[run] & (beams[run] == beam))[rows - run[0]]
        paused = tracks.MODE_GAP_SECONDS.after(np.diff(seconds[rows]))
        # A scan that leaves the limb comes back elsewhere, and has seen nothing in between.
        for part in (rows[at] for at in _runs((np.diff(missed) > 0) | paused)):
            yield _along(points[part], bursts, part, scales[part], tolerance)


def along_heights(product: HeightReader, bursts: Bursts, tolerance: float) -> Iterator[Observation]:
    """A height table's tracks, with the geometry of the bursts nearest in time."""
    table = product.along_track()
    time = table["time_from_closest_approach_s"]
    table = table[~np.isnan(table["lon_east"]) & ~np.isnan(time)]
    if not len(table):
        return
    time, points = (
        table["time_from_closest_approach_s"],
        vectors(table["lon_east"], table["lat"]),
    )
    clock = bursts.number("TIME_FROM_CLOSEST_APPROACH")
    order = np.argsort(clock)
    rows = order[np.rint(np.interp(time, clock[order], np.arange(len(order)))).astype(np.intp)]
    breaks = tracks.height_breaks(
        time, tracks.steps_km(points, bursts.body.radius_km), product.kind == "STDR"
    )
    for run in _runs(breaks):
        # Without a burst at that moment there is no geometry to give.
        run = run[np.abs(clock[rows[run]] - time[run]) <= tracks.MODE_GAP_SECONDS.least]
        if len(run):
            yield _along(points[run], bursts, rows[run], np.full((len(run), 2), np.nan), tolerance)
