"""Meridians and parallels on a map in any projection, labelled in west longitude."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np
import shapely
from matplotlib.axes import Axes

from bidr_geo.array_types import Floats
from bidr_geo.figures.map_frame import visible_bounds
from bidr_geo.figures.map_layers import projected_path
from bidr_geo.figures.page import latitude_label, longitude_label
from bidr_geo.geometry.sphere import wrap
from bidr_geo.projection.crs import map_projection

Side = Literal["bottom", "top", "left", "right"]

_STEPS = (0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1, 2, 5, 10, 15, 30, 60)
_SAMPLES = 361
# The least distance between lines, and between labels side by side and one above another.
_LINE_INCHES, _ACROSS_INCHES, _DOWN_INCHES = 0.8, 0.5, 0.16


@dataclass(frozen=True)
class _Edge:
    """Points along one side of the frame: their x or y, and where on the body they are."""

    side: Side
    position: Floats
    # Continuous, so it may run past 180.
    lon: Floats
    lat: Floats

    @property
    def is_horizontal(self) -> bool:
        return self.side in ("bottom", "top")

    def eastward_share(self) -> float:
        """From 1 if the side runs along a parallel, to 0 if it runs along a meridian."""
        east = np.nansum(np.abs(np.diff(self.lon)) * np.cos(np.radians(self.lat[1:])))
        return float(east / max(east + np.nansum(np.abs(np.diff(self.lat))), 1e-12))


def draw_graticule(ax: Axes, crs: str) -> None:
    """Draw the graticule within the axes' present limits, with its labels as their ticks."""
    ax.apply_aspect()
    inches = np.array(ax.bbox.size) / ax.figure.dpi
    (left, right), (bottom, top) = ax.get_xlim(), ax.get_ylim()
    west, south, east, north = visible_bounds(crs, (left, bottom, right, top))
    is_rectangular = map_projection(crs).period is not None
    surrounds_pole = not is_rectangular and east - west > 150
    lon_step = _step(east - west, inches[0] if is_rectangular else inches.max())
    lat_step = min(_step(north - south, 1.5 * inches[1] if is_rectangular else inches.max()), 30)
    if surrounds_pole:
        lon_step = 30
    parallels = [lat for lat in _multiples(south, north, lat_step) if abs(lat) < 90]
    # Meridians stop short of a pole, where they would make a blot.
    limit = 90 if is_rectangular else 90 - lat_step / 4
    along = np.linspace(max(south - lat_step, -limit), min(north + lat_step, limit), _SAMPLES)
    for lon in _multiples(west, min(east, west + 360 - 1e-6), lon_step):
        _draw_line(ax, np.full(_SAMPLES, lon), along, crs)
    margin = min(lon_step, (360 - (east - west)) / 2)
    for lat in parallels:
        around = np.linspace(west - margin, east + margin, _SAMPLES)
        _draw_line(ax, around, np.full(_SAMPLES, lat), crs)

    sides: tuple[Side, ...] = ("bottom", "left", *(() if is_rectangular else ("top", "right")))
    edges = [_edge(ax, crs, side) for side in sides]
    # Near a pole the map may lie on its side, with meridians running from left to right.
    upright = sum(e.eastward_share() * (1 if e.is_horizontal else -1) for e in edges) >= 0
    for edge in edges:
        shows_lon = surrounds_pole or edge.is_horizontal == upright
        _label_edge(ax, edge, shows_lon, lon_step if shows_lon else lat_step, inches)
    if surrounds_pole:
        _label_parallels_inside(ax, crs, parallels, _multiples(west, east, lon_step))


def _step(degrees: float, inches: float) -> float:
    least = degrees / max(inches / _LINE_INCHES, 2.5)
    return next((step for step in _STEPS if step >= least), _STEPS[-1])


def _multiples(low: float, high: float, step: float) -> list[float]:
    first, last = math.ceil(low / step - 1e-6), math.floor(high / step + 1e-6)
    return [n * step for n in range(first, last + 1)]


def _draw_line(ax: Axes, lon: Floats, lat: Floats, crs: str) -> None:
    """Draw the part that is in view, since some readers of SVG do not clip to the frame."""
    points = np.column_stack(projected_path(wrap(lon), lat, crs))
    known = np.isfinite(points).all(axis=1)
    runs = np.split(points[known], np.flatnonzero(np.diff(np.flatnonzero(known)) > 1) + 1)
    (left, right), (bottom, top) = ax.get_xlim(), ax.get_ylim()
    line = shapely.MultiLineString([run for run in runs if len(run) > 1])
    for part in shapely.get_parts(shapely.clip_by_rect(line, left, bottom, right, top)):
        x, y = shapely.get_coordinates(part).T
        # Two strokes, so that the line shows on dark ground and on bright.
        for colour, width, alpha in (("black", 0.9, 0.2), ("white", 0.45, 0.9)):
            ax.plot(x, y, color=colour, linewidth=width, alpha=alpha, scalex=False, scaley=False)


def _edge(ax: Axes, crs: str, side: Side) -> _Edge:
    # Just inside the frame, which may be the very edge of the body's map.
    shares = np.linspace(1e-9, 1 - 1e-9, _SAMPLES)
    fixed = np.full(_SAMPLES, shares[0 if side in ("bottom", "left") else -1])
    horizontal = side in ("bottom", "top")
    x = np.interp(shares if horizontal else fixed, (0, 1), ax.get_xlim())
    y = np.interp(fixed if horizontal else shares, (0, 1), ax.get_ylim())
    lon, lat = map_projection(crs).to_lonlat(x, y)
    on_map = np.isfinite(lon)
    lon[on_map] = np.unwrap(lon[on_map], period=360)
    return _Edge(side, x if horizontal else y, lon, lat)


def _crossings(position: Floats, degrees: Floats, step: float) -> list[tuple[float, float]]:
    """Each position at which `degrees` passes a multiple of `step`, with that multiple."""
    found = []
    for at in np.flatnonzero(np.abs(np.diff(degrees)) > 0):
        before, after = degrees[at], degrees[at + 1]
        for value in _multiples(min(before, after), max(before, after), step):
            share = min(max((value - before) / (after - before), 0), 1)
            found.append((position[at] + share * (position[at + 1] - position[at]), value))
    return sorted(found)


def _label_edge(ax: Axes, edge: _Edge, shows_lon: bool, step: float, inches: Floats) -> None:
    room = _ACROSS_INCHES / inches[0] if edge.is_horizontal else _DOWN_INCHES / inches[1]
    label = longitude_label if shows_lon else latitude_label
    ticks: dict[float, str] = {}
    last = -math.inf
    for position, value in _crossings(edge.position, edge.lon if shows_lon else edge.lat, step):
        if position - last >= room * np.ptp(edge.position):
            ticks[position], last = label(value), position
    if edge.side == "top":
        axis = ax.secondary_xaxis("top").xaxis
    elif edge.side == "right":
        axis = ax.secondary_yaxis("right").yaxis  # type: ignore[assignment]
    else:
        axis = ax.xaxis if edge.is_horizontal else ax.yaxis  # type: ignore[assignment]
    axis.set_ticks(list(ticks), list(ticks.values()))
    axis.set_tick_params(length=2.5)


def _label_parallels_inside(
    ax: Axes, crs: str, parallels: list[float], meridians: list[float]
) -> None:
    """Label the parallels along the line, between two meridians, that crosses most of them."""
    lon, lat = np.meshgrid(np.add(meridians, 15), parallels, indexing="ij")
    x, y = map_projection(crs).to_map(wrap(lon), lat)
    across, up = (np.interp(v, lim, (0, 1)) for v, lim in ((x, ax.get_xlim()), (y, ax.get_ylim())))
    inside = (np.abs(across - 0.5) < 0.45) & (np.abs(up - 0.5) < 0.45)
    best = inside.sum(axis=1).argmax()
    for at in np.flatnonzero(inside[best]):
        ax.text(
            x[best, at],
            y[best, at],
            latitude_label(parallels[at]),
            ha="center",
            va="center",
            fontsize=6.5,
            bbox={"facecolor": "white", "edgecolor": "none", "alpha": 0.75, "pad": 1},
            zorder=4,
        )
