"""A whole map on a page: its layers, graticule, scale bar, colour bars, names and title."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.lines import Line2D
from matplotlib.patheffects import Stroke
from matplotlib.text import Annotation
from matplotlib.ticker import MaxNLocator
from matplotlib.transforms import Bbox

from bidr_geo import colours
from bidr_geo.errors import printable
from bidr_geo.figures import map_layers
from bidr_geo.figures.graticule import draw_graticule
from bidr_geo.figures.image_inputs import Picture
from bidr_geo.figures.map_frame import MapFrame
from bidr_geo.figures.map_layers import draw_scale_bar
from bidr_geo.figures.page import mark_simulated, new_figure, save_figure
from bidr_geo.formats.layer import Layer
from bidr_geo.geometry.places import Place
from bidr_geo.projection.crs import crs_of, map_projection

# Room around the frame, most of which is trimmed off when the figure is saved.
_MARGIN_INCHES = 1.5

# Any more would bury the image.
_NAMES_A_SQUARE_INCH = 0.8
# From a feature's centre, in points, with the alignment of the text there.
_POSITIONS = (
    ((4, 3), "left", "bottom"),
    ((4, -3), "left", "top"),
    ((-4, 3), "right", "bottom"),
    ((-4, -3), "right", "top"),
    ((0, 5), "center", "bottom"),
    ((0, -5), "center", "top"),
)


@dataclass(frozen=True, kw_only=True)
class MapContent:
    """What a map shows. Of the `places`, the first are named first."""

    view: MapFrame
    title: str
    simulated: bool
    # Said beside the projection's name, such as that the images were filtered.
    note: str = ""
    picture: Picture | None = None
    stretch: tuple[float, float] | None = None
    footprints: Sequence[Layer] = ()
    heights: Sequence[Layer] = ()
    places: Sequence[Place] = ()


def write_map(content: MapContent, path: Path) -> list[str]:
    """Draw the map into a file, and return the names of the features that it labels."""
    view, (width, height) = content.view, content.view.inches
    page = width + 2 * _MARGIN_INCHES, height + 2 * _MARGIN_INCHES
    with new_figure(*page) as figure:
        left, bottom = _MARGIN_INCHES / page[0], _MARGIN_INCHES / page[1]
        ax = figure.add_axes((left, bottom, width / page[0], height / page[1]))
        ax.set_facecolor(map_layers.hex_colour(colours.BACKGROUND))
        scales = _draw_layers(ax, content)
        ax.set(xlim=view.limits[0::2], ylim=view.limits[1::2], aspect="auto")
        draw_graticule(ax, view.crs)
        draw_scale_bar(ax, view.crs, view.body, view.true_lat, _emptiest_corner(content.picture))
        if content.simulated:
            mark_simulated(ax)
        obstacles: list[Artist] = [*ax.texts, *ax.artists]
        names = draw_names(ax, content.places, view.crs, obstacles)
        _draw_keys(ax, scales, content)
        has_top_labels = map_projection(view.crs).period is None
        ax.set_title(printable(content.title), y=1, pad=17 if has_top_labels else 6)
        save_figure(figure, path)
    return names


def _draw_layers(ax: Axes, content: MapContent) -> list[tuple[ScalarMappable, str]]:
    """Draw the data, and return what needs a colour bar, with its title."""
    crs, picture = content.view.crs, content.picture
    scales: list[tuple[ScalarMappable, str]] = []
    if picture is not None and picture.key:
        map_layers.draw_sources(ax, picture.values, picture.grid.transform, picture.key)
    elif picture is not None:
        image = map_layers.draw_image(
            ax, picture.values, picture.grid.transform, picture.name, picture.units, content.stretch
        )
        scales.append((image, str(image.get_label())))
    if content.footprints:
        shapes = np.concatenate([np.asarray(layer.shapes) for layer in content.footprints])
        modes = np.concatenate([layer.columns["mode"] for layer in content.footprints])
        map_layers.draw_footprints(ax, shapes, modes, crs)
    if content.heights:
        lon, lat, height = (
            np.concatenate([layer.columns[name] for layer in content.heights])
            for name in ("lon_east", "lat", "height_m")
        )
        scales.append((map_layers.draw_heights(ax, lon, lat, height, crs), map_layers.HEIGHT_LABEL))
    return scales


def _emptiest_corner(picture: Picture | None) -> str:
    """Where the scale bar hides least. The upper right is kept for the mark of simulated data."""
    if picture is None:
        return "lower left"
    rows, cols = picture.grid.height // 6 + 1, picture.grid.width // 4 + 1
    corners = {
        "lower left": picture.values[-rows:, :cols],
        "lower right": picture.values[-rows:, -cols:],
        "upper left": picture.values[:rows, :cols],
    }
    return min(corners, key=lambda corner: round(np.isfinite(corners[corner]).mean(), 1))


def _projection_name(view: MapFrame) -> str:
    projection = map_projection(view.crs)
    if projection.is_polar:
        from_centre = np.hypot(*projection.to_map(np.zeros(2), np.array([45.0, -45.0])))
        return f"{('North', 'South')[from_centre.argmin()]} polar stereographic"
    operation = crs_of(view.crs).coordinate_operation
    name = operation.method_name if operation else "Equirectangular"
    return "Equirectangular" if name.startswith("Equidistant Cylindrical") else name


def _draw_keys(ax: Axes, scales: Sequence[tuple[ScalarMappable, str]], content: MapContent) -> None:
    """Put the colour bars to the right of the frame, and the legend and projection below it."""
    dpi, frame = ax.figure.dpi, ax.bbox
    below = (frame.y0 - (ax.get_tightbbox() or frame).y0) / dpi * 72 + 5
    bar_height = min(3 * dpi / frame.height, 1) if frame.height > dpi else 1.4 * dpi / frame.height

    def free() -> float:
        return float((ax.get_tightbbox() or frame).x1 + 0.12 * dpi - frame.x0) / float(frame.width)

    if content.picture and content.picture.key:
        map_layers.draw_source_key(ax, content.picture.key, free())
    for scale, title in scales:
        bar = ax.inset_axes((free(), (1 - bar_height) / 2, 0.12 * dpi / frame.width, bar_height))
        ticks = MaxNLocator(6, steps=[1, 2, 5, 10])
        ax.figure.colorbar(scale, cax=bar, label=title, ticks=ticks).ax.tick_params(length=2.5)
    lines = [line for line in ax.lines if not str(line.get_label()).startswith("_")]
    if lines:
        handles = [Line2D([], [], color=line.get_color()) for line in lines]
        ax.legend(
            handles,
            [f"{line.get_label()} footprints" for line in lines],
            loc="upper left",
            bbox_to_anchor=(0, -(below + 11) / 72 * dpi / frame.height),
            ncols=3,
            fontsize=7,
            borderpad=0,
            borderaxespad=0,
        )
    ax.annotate(
        f"{_projection_name(content.view)} projection{content.note and '; '}{content.note}",
        (0, 0),
        (0, -below),
        xycoords="axes fraction",
        textcoords="offset points",
        va="top",
        fontsize=6.5,
        color="0.35",
    )


def draw_names(
    ax: Axes, places: Sequence[Place], crs: str, obstacles: Sequence[Artist]
) -> list[str]:
    """Mark and name the places in view, the first ones first. Returns the names that found room."""
    lon, lat = np.array([[place.lon_east, place.lat] for place in places]).reshape(-1, 2).T
    (left, right), (bottom, top) = ax.get_xlim(), ax.get_ylim()
    x, y = map_projection(crs).to_map(lon, lat)
    taken = [artist.get_window_extent() for artist in obstacles]
    names: list[str] = []
    most = max(_NAMES_A_SQUARE_INCH * ax.bbox.width * ax.bbox.height / ax.figure.dpi**2, 5)
    for at in np.flatnonzero((left < x) & (x < right) & (bottom < y) & (y < top)).tolist():
        dot = Bbox([ax.transData.transform((x[at], y[at]))] * 2).padded(ax.figure.dpi / 50)
        if len(names) >= most or dot.count_overlaps(taken):
            continue
        if box := _write_name(ax, printable(places[at].name), (x[at], y[at]), taken):
            ax.plot(x[at], y[at], "o", color="white", mec="black", ms=2.8, mew=0.5, zorder=5)
            taken += [box, dot]
            names.append(places[at].name)
    return names


def _write_name(ax: Axes, name: str, at: tuple[float, float], taken: list[Bbox]) -> Bbox | None:
    """Write a name in the first free position beside its point, and return the space it takes."""
    for offset, across, up in _POSITIONS:
        halo, text = (
            Annotation(name, at, offset, textcoords="offset points", ha=across, va=up, zorder=6)
            for _ in range(2)
        )
        for artist in (halo, text):
            artist.set(fontsize=7, fontweight="bold", color="white")
            ax.add_artist(artist)
        box = text.get_window_extent().padded(ax.figure.dpi / 40)
        if not box.count_overlaps(taken) and ax.bbox.count_contains(box.corners()) == 4:
            # The outline is a copy, since a PDF or an SVG would hold outlined text as shapes.
            halo.set_path_effects([Stroke(linewidth=1.4, foreground="black")])
            return box
        halo.remove()
        text.remove()
    return None
