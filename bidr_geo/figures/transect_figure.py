"""The figure of `profile`: a small map of each line, and its heights and backscatter below."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from pathlib import Path

import numpy as np
import shapely
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bidr_geo.errors import printable
from bidr_geo.figures.map_figure import MapContent, draw_map
from bidr_geo.figures.map_frame import MapFrame, extent_of_points
from bidr_geo.figures.map_layers import HEIGHT_LABEL, MOST_VECTOR_POINTS, band_label
from bidr_geo.figures.overlays import Overlay
from bidr_geo.figures.page import add_note, mark_simulated, new_figure, save_figure
from bidr_geo.figures.plotting import PlotRequest, Plotter
from bidr_geo.figures.profiles import category_style
from bidr_geo.formats.layer import Layer
from bidr_geo.geometry.sphere import lonlat
from bidr_geo.geometry.transects import Transect
from bidr_geo.inputs.resolve import ResolvedInputs
from bidr_geo.projection.bodies import Body
from bidr_geo.results import BackscatterSample, ProfilePoint, ProfileResult

# In inches: the panels' width, the heights of the three kinds, and the room above a line's panels.
_WIDTH, _MAP, _HEIGHTS, _BACKSCATTER, _GAP = 5.6, 2.8, 1.9, 1.1, 0.8
_ALTIMETER_COLOUR = "#b2182b"
_SWATH_COLOURS = ("0.15", "#7b3294", "#008837", "#a6611a", "0.6")
_PRIME = "\N{PRIME}"


@dataclass(frozen=True, kw_only=True)
class TransectFigure:
    """What the figure shows. `heights` are the layers of those in the corridors."""

    lines: Sequence[Transect]
    width_km: float
    body: Body
    result: ProfileResult
    heights: Sequence[Layer]
    simulated: bool
    note: str

    def write(self, path: Path, resolved: ResolvedInputs, paths: Sequence[Path]) -> None:
        """Draw it into a file. The map shows the images among the inputs."""
        content = self._map(resolved, paths)
        below = _BACKSCATTER + 0.08 if self.result.backscatter else 0
        each = _GAP + _HEIGHTS + below
        page = _WIDTH + 3, _MAP + len(self.lines) * each + 1
        with new_figure(*page) as figure:
            draw_map(_panel(figure, page, 0.5, _MAP), content)
            for at, line in enumerate(self.lines):
                top = 0.5 + _MAP + _GAP + at * each
                axes = [_panel(figure, page, top, _HEIGHTS)]
                _draw_heights(axes[0], [row for row in self.result.rows if row.line == line.name])
                if below:
                    axes.append(_panel(figure, page, top + _HEIGHTS + 0.08, _BACKSCATTER))
                    samples = [s for s in self.result.backscatter if s.line == line.name]
                    _draw_backscatter(axes[1], samples)
                self._label(axes, line, chr(ord("A") + at))
            add_note(figure, "; ".join(filter(None, self._notes())), (1 / page[0], 0.05 / page[1]))
            save_figure(figure, path)

    def _notes(self) -> list[str]:
        has_bars = any(row.height_error_m for row in self.result.rows)
        bars = "bars are SARTopo's random error" * has_bars
        return [f"heights within {self.width_km / 2:g} km of the line", bars, self.note]

    def _map(self, resolved: ResolvedInputs, paths: Sequence[Path]) -> MapContent:
        reach = min(self.width_km / 2 / self.body.radius_km, 1)
        shapes, names, edges = [], [], []
        for at, line in enumerate(self.lines):
            marks, letter = line.spaced(200), chr(ord("A") + at)
            middle = np.column_stack(lonlat(line.at(marks)))
            shapes += [shapely.LineString(middle), *map(shapely.Point, middle[[0, -1]])]
            names += [None, letter, letter + _PRIME]
            edges += [line.at(marks, side * reach) for side in (-1, 1)]
        view = MapFrame.of(extent_of_points(*lonlat(np.concatenate(edges))), self.body, margin=0.15)
        images = replace(
            resolved,
            selected=tuple(ref for ref in resolved.selected if ref.is_image),
            outputs=tuple(output for output in resolved.outputs if output.is_image),
        )
        content, _ = Plotter(images, paths, PlotRequest()).map_content(view)
        return replace(
            content or MapContent(view=view, title="", simulated=False),
            simulated=self.simulated,
            heights=self.heights,
            overlays=[Overlay(np.array(shapes, object), names)],
        )

    def _label(self, axes: Sequence[Axes], line: Transect, letter: str) -> None:
        for ax in axes:
            ax.set_xlim(0, line.length * self.body.radius_km)
            ax.grid(color="0.9", linewidth=0.5)
            ax.set_axisbelow(True)
            ax.tick_params(labelbottom=ax is axes[-1], length=2.5)
            if ax.get_legend_handles_labels()[0]:
                ax.legend(loc="upper left", bbox_to_anchor=(1.01, 1), fontsize=7, borderaxespad=0)
        axes[-1].set_xlabel("Distance along the line (km)")
        name = "" if line.name.isdecimal() and not self.lines[1:] else printable(line.name)
        for title, side in ((letter, "left"), (name, "center"), (letter + _PRIME, "right")):
            axes[0].set_title(title, loc=side, fontsize=9, pad=3)  # type: ignore[arg-type]
        if self.simulated:
            mark_simulated(axes[0])


def _panel(figure: Figure, page: tuple[float, float], top: float, height: float) -> Axes:
    """Axes that many inches from the top of the page, and that high."""
    return figure.add_axes(
        (1 / page[0], 1 - (top + height) / page[1], _WIDTH / page[0], height / page[1])
    )


def _draw_heights(ax: Axes, rows: Sequence[ProfilePoint]) -> None:
    def group(row: ProfilePoint) -> tuple[bool, int]:
        return row.method == "altimeter", -(row.category or 0)

    # The worst first, so that the best are drawn over them.
    for (is_altimeter, category), members in groupby(sorted(rows, key=group), group):
        cells = [(row.distance_km, row.height_m, row.height_error_m) for row in members]
        distance, height, error = np.array(cells, float).T
        colour, label = category_style(-category)
        colour, label = (
            (_ALTIMETER_COLOUR, "altimeter") if is_altimeter else (colour, f"SARTopo, {label}")
        )
        rasterized = len(height) > MOST_VECTOR_POINTS / 4
        ax.vlines(
            distance,
            height - error,
            height + error,
            colour,
            lw=0.4,
            alpha=0.35,
            rasterized=rasterized,
        )
        size = 2.8 if len(rows) < 1000 else 1.4
        marker = "s" if is_altimeter else "o"
        ax.plot(
            distance, height, marker, c=colour, ms=size, mew=0, label=label, rasterized=rasterized
        )
    if not rows:
        ax.text(0.5, 0.5, "No height in the corridor", ha="center", transform=ax.transAxes)
        ax.set_yticks([])
    ax.set_ylabel(HEIGHT_LABEL)
    ax.margins(y=0.15)


def _draw_backscatter(ax: Axes, samples: Sequence[BackscatterSample]) -> None:
    products = {sample.product_id: sample.flyby for sample in samples}
    for at, (product, flyby) in enumerate(products.items()):
        own = [(s.distance_km, s.sigma0_db) for s in samples if s.product_id == product]
        distance, decibels = np.array(own, float).T
        gaps = np.flatnonzero(np.diff(distance) > 1.5 * samples[0].length_km) + 1
        is_named = at < len(_SWATH_COLOURS)
        ax.plot(
            *(np.insert(values, gaps, np.nan) for values in (distance, decibels)),
            color=_SWATH_COLOURS[min(at, len(_SWATH_COLOURS) - 1)],
            linewidth=0.6,
            label=printable(flyby or product).lstrip("_") if is_named else None,
        )
    quantities = {sample.quantity for sample in samples}
    ax.set_ylabel(band_label(quantities.pop() if len(quantities) == 1 else "sigma0", "dB"))
