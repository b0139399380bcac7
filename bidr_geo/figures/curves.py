"""The figure of `stats`: backscatter against incidence, a colour for each region."""

from collections.abc import Sequence
from itertools import cycle, groupby
from pathlib import Path
from typing import Any, Protocol

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from bidr_geo.errors import printable
from bidr_geo.figures.page import SIGMA0, add_note, mark_simulated, new_figure, save_figure

_COLOURS = [f"C{number}" for number in range(10)]
_MARKERS = "os^Dv<>pPX"
_LONGEST_LABEL = 40
# A bin at a region's edge may hold a few pixels. Below this share of the largest, it is set apart.
_SMALL_BIN = 0.1
_HOLLOW: dict[str, Any] = {"linestyle": "", "markerfacecolor": "none", "markeredgewidth": 0.5}


class Point(Protocol):
    """What is drawn of one row of the table."""

    @property
    def region(self) -> str: ...
    @property
    def product_id(self) -> str: ...
    @property
    def flyby(self) -> str | None: ...
    @property
    def incidence_deg(self) -> float: ...
    @property
    def sigma0_uncorrected_db(self) -> float | None: ...
    @property
    def area_km2(self) -> float: ...


def write_curves(path: Path, points: Sequence[Point], *, simulated: bool, note: str = "") -> None:
    """Draw a line for each region in each segment, whose `points` must follow one another."""
    colours = dict(zip(dict.fromkeys(p.region for p in points), cycle(_COLOURS)))
    markers = dict(zip(dict.fromkeys(p.flyby or "" for p in points), cycle(_MARKERS)))
    with new_figure(5.5, 3.8) as figure:
        ax, has_small_bins = figure.add_subplot(), False
        for (region, flyby, _), curve in groupby(
            points, lambda p: (p.region, p.flyby or "", p.product_id)
        ):
            has_small_bins |= _draw_curve(ax, list(curve), colours[region], markers[flyby])
        ax.set_xlabel("Incidence angle (°)")
        ax.set_ylabel(f"{SIGMA0} without incidence correction (dB)")
        ax.grid(color="0.9", linewidth=0.5)
        _add_legend(ax, colours, markers, has_small_bins)
        if hidden := sum(p.sigma0_uncorrected_db is None for p in points):
            ax.set_title(f"Bins left out because their mean is not above 0: {hidden}", fontsize=7)
        if simulated:
            mark_simulated(ax)
        add_note(figure, note)
        save_figure(figure, path)


def _draw_curve(ax: Axes, points: Sequence[Point], colour: str, marker: str) -> bool:
    """Join the bins, and leave the small ones hollow and apart. Returns whether any is small."""
    columns = [(p.incidence_deg, p.sigma0_uncorrected_db, p.area_km2) for p in points]
    angles, decibels, areas = np.array(columns, float).T
    small = areas < _SMALL_BIN * areas.max()
    style: dict[str, Any] = {"color": colour, "marker": marker, "markersize": 3.5}
    ax.plot(angles[~small], decibels[~small], linewidth=0.8, **style)
    if small.any():
        ax.plot(angles[small], decibels[small], **style | _HOLLOW)
    return bool(small.any())


def _add_legend(
    ax: Axes, colours: dict[str, str], markers: dict[str, str], has_small_bins: bool
) -> None:
    """Name the regions and the flybys, unless there are so many that their styles repeat."""
    blank = Line2D([], [], linestyle="")
    entries: list[tuple[Line2D, str]] = []
    if len(colours) <= len(_COLOURS):
        entries += [(Line2D([], [], color=colour), name) for name, colour in colours.items()]
    else:
        entries.append((blank, f"{len(colours)} regions"))
    entries.append((blank, " "))
    if len(markers) <= len(_MARKERS):
        entries += [
            (Line2D([], [], color="0.3", marker=marker, markersize=3.5, linestyle=""), name)
            for name, marker in markers.items()
        ]
    else:
        entries.append((blank, f"{len(markers)} flybys"))
    if has_small_bins:
        hollow = Line2D([], [], color="0.3", marker="o", markersize=3.5, **_HOLLOW)
        entries.append((hollow, "few pixels"))
    handles = [handle for handle, _ in entries]
    legend = ax.legend(handles, [" "] * len(handles), loc="upper left", bbox_to_anchor=(1.01, 1))
    # Set afterwards, since matplotlib drops an entry whose label starts with an underscore.
    for text, (_, name) in zip(legend.get_texts(), entries, strict=True):
        text.set_text(printable(name[:_LONGEST_LABEL]) + "…" * (len(name) > _LONGEST_LABEL))
