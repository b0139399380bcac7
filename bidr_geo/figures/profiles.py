"""Height against distance, for altimetry and SARTopo."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from bidr_geo.array_types import Floats
from bidr_geo.errors import printable
from bidr_geo.figures.map_layers import HEIGHT_LABEL, MOST_VECTOR_POINTS, topmost
from bidr_geo.figures.page import (
    add_note,
    latitude_label,
    longitude_label,
    mark_simulated,
    new_figure,
    save_figure,
)
from bidr_geo.geometry.sphere import angle, vectors
from bidr_geo.projection.bodies import Body
from bidr_geo.vector.layer_writer import Columns, rows_of

MOST_PROFILES = 24
# A longer gap starts a new profile, as between the altimeter's inbound and outbound tracks.
_LONGEST_GAP_KM = 1000
_CATEGORY_COLOURS = {1: "#0b4f8a", 2: "#2a9d8f", 3: "#e69f00"}


@dataclass(frozen=True)
class Profile:
    """Heights along one line, which may have gaps."""

    name: str
    # From the first point, including the gaps.
    distance_km: Floats
    # The fields of a layer of height points.
    columns: Columns
    simulated: bool = False


def profiles_of(name: str, columns: Columns, body: Body, simulated: bool) -> list[Profile]:
    """Join a layer's tracks end to end, each gap as long as it is on the ground."""
    points = vectors(columns["lon_east"], columns["lat"])
    in_one_track = np.diff(columns["track"]) == 0
    steps = np.where(
        in_one_track,
        np.diff(columns["distance_km"]),
        angle(points[:-1], points[1:]) * body.radius_km,
    )
    distance = np.concatenate([[0], np.cumsum(steps)])
    runs = np.split(np.arange(len(points)), np.flatnonzero(steps > _LONGEST_GAP_KM) + 1)
    return [
        Profile(name, distance[run] - distance[run[0]], rows_of(columns, run), simulated)
        for run in runs
    ]


def write_profiles(profiles: Sequence[Profile], path: Path, title: str | None, note: str) -> None:
    """Draw each profile in a panel of its own, all on one scale of height."""
    columns = 1 if len(profiles) <= 6 else 2
    rows = math.ceil(len(profiles) / columns)
    with new_figure(6.8 if columns == 1 else 10, 1 + 1.6 * rows, "constrained") as figure:
        panels = figure.subplots(rows, columns, sharey=True, squeeze=False).ravel()
        for ax, profile in zip(panels, profiles, strict=False):
            _draw_profile(ax, profile)
        for ax in panels[len(profiles) :]:
            ax.remove()
        figure.supxlabel("Distance along track (km)", fontsize=8)
        figure.supylabel(HEIGHT_LABEL, fontsize=8)
        keys = {
            label: handle
            for ax in figure.axes
            for handle, label in zip(*ax.get_legend_handles_labels(), strict=True)
        }
        if keys:
            labels = sorted(keys)
            handles = [keys[label] for label in labels]
            figure.legend(handles, labels, loc="outside upper right", ncols=4, markerscale=2.5)
        if title:
            figure.suptitle(printable(title), x=0.01, ha="left", fontsize=10)
        add_note(figure, note)
        save_figure(figure, path)


def category_style(category: int) -> tuple[str, str]:
    """The colour and the name of a category of SARTopo."""
    name = f"category {category:g}" if category in _CATEGORY_COLOURS else "no category"
    return _CATEGORY_COLOURS.get(category, "0.5"), name


def _draw_profile(ax: Axes, profile: Profile) -> None:
    columns, distance = profile.columns, profile.distance_km
    height = columns["height_m"]
    dots: dict[str, Any] = {"markeredgewidth": 0, "rasterized": len(height) > MOST_VECTOR_POINTS}
    size = 2.6 if len(height) < 2000 else 1.4
    if "category" in columns:
        category = np.ma.filled(columns["category"], 0)
        # The worst first, so that the best are drawn over them.
        for value in np.unique(category)[::-1].tolist():
            (colour, label), own = category_style(value), np.flatnonzero(category == value)
            # A panel is about this many dots wide and high.
            cells = (v[own] / (np.ptp(v) + 1e-9) * n for v, n in ((distance, 1000), (height, 200)))
            own = own[topmost(*cells)]
            ax.plot(distance[own], height[own], "o", ms=size, c=colour, label=label, **dots)
    else:
        gaps = np.flatnonzero(np.diff(columns["track"])) + 1
        x, y = (np.insert(values.astype(float), gaps, np.nan) for values in (distance, height))
        ax.plot(x, y, "o-", ms=size * 0.8, linewidth=0.6, c=_CATEGORY_COLOURS[1], **dots)
    start, end = (
        f"{latitude_label(round(float(columns['lat'][at]), 1))} "
        f"{longitude_label(round(float(columns['lon_east'][at]), 1))}"
        for at in (0, -1)
    )
    ax.set_title(f"{printable(profile.name)}: {start} to {end}", fontsize=8)
    ax.margins(0.01, 0.15)
    ax.grid(color="0.9", linewidth=0.5)
    if profile.simulated:
        mark_simulated(ax)
