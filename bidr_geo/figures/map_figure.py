"""A whole map on a page: its layers, graticule, scale bar, colour bars, names and title."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from matplotlib import rcParams
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Colormap
from matplotlib.lines import Line2D
from matplotlib.patheffects import Stroke
from matplotlib.text import Annotation
from matplotlib.ticker import MaxNLocator
from matplotlib.transforms import Bbox

from bidr_geo import colours
from bidr_geo.errors import listed, printable, warn
from bidr_geo.figures import map_layers
from bidr_geo.figures.graticule import draw_graticule
from bidr_geo.figures.image_inputs import Picture
from bidr_geo.figures.map_frame import MapFrame
from bidr_geo.figures.map_layers import draw_scale_bar
from bidr_geo.figures.overlays import Label, Overlay, draw_overlays
from bidr_geo.figures.page import DPI, mark_simulated, new_figure, save_figure
from bidr_geo.formats.layer import Layer
from bidr_geo.geometry.places import Place
from bidr_geo.projection.crs import crs_of, map_projection

# Room around the frame, most of which is trimmed off when the figure is saved.
_MARGIN_INCHES = 1.5

# Any more would bury the image.
_NAMES_A_SQUARE_INCH, _MORE_OF_THE_USERS = 0.8, 4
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
    overlays: Sequence[Overlay] = ()
    # With `stretch`, it is that of the picture, or of the heights if there is none.
    cmap: Colormap | None = None
    has_colour_bars: bool = True


@dataclass(frozen=True)
class DrawnMap:
    """The names that a map shows, and the ends of its first colour scale if it has one."""

    names: list[str]
    stretch: tuple[float, float] | None


def write_map(content: MapContent, path: Path) -> DrawnMap:
    """Draw the map into a file."""
    width, height = content.view.inches
    page = width + 2 * _MARGIN_INCHES, height + 2 * _MARGIN_INCHES
    with new_figure(*page) as figure:
        left, bottom = _MARGIN_INCHES / page[0], _MARGIN_INCHES / page[1]
        ax = figure.add_axes((left, bottom, width / page[0], height / page[1]))
        drawn = draw_map(ax, content)
        save_figure(figure, path)
    return drawn


def draw_map(ax: Axes, content: MapContent) -> DrawnMap:
    """Draw the map on axes, which shrink to its shape. Its keys go beside and below them."""
    view = content.view
    ax.set_facecolor(map_layers.hex_colour(colours.BACKGROUND))
    scales = _draw_layers(ax, content)
    labels = draw_overlays(ax, content.overlays, view)
    ax.set(xlim=view.limits[0::2], ylim=view.limits[1::2], aspect=view.aspect)
    draw_graticule(ax, view.crs)
    draw_scale_bar(ax, view.crs, view.body, view.true_lat, _emptiest_corner(content.picture))
    if content.simulated:
        mark_simulated(ax)
    obstacles: list[Artist] = [*ax.texts, *ax.artists]
    names = draw_names(ax, [*labels, *_labels_of(content.places, view)], obstacles)
    _draw_keys(ax, scales if content.has_colour_bars else (), content)
    has_top_labels = map_projection(view.crs).period is None
    ax.set_title(
        printable(content.title), y=1, pad=6 + 1.4 * rcParams["font.size"] * has_top_labels
    )
    low, high = scales[0][0].get_clim() if scales else (None, None)
    return DrawnMap(names, None if low is None or high is None else (float(low), float(high)))


def _draw_layers(ax: Axes, content: MapContent) -> list[tuple[ScalarMappable, str]]:
    """Draw the data, and return what needs a colour bar, with its title."""
    crs, picture = content.view.crs, content.picture
    scales: list[tuple[ScalarMappable, str]] = []
    if picture is not None and picture.key:
        map_layers.draw_sources(ax, picture.values, picture.grid.transform, picture.key)
    elif picture is not None:
        image = map_layers.draw_image(
            ax,
            picture.values,
            picture.grid.transform,
            picture.name,
            picture.units,
            content.stretch,
            content.cmap,
        )
        scales.append((image, picture.label or str(image.get_label())))
    if content.footprints:
        shapes = np.concatenate([np.asarray(layer.shapes) for layer in content.footprints])
        modes = np.concatenate([layer.columns["mode"] for layer in content.footprints])
        map_layers.draw_footprints(ax, shapes, modes, crs)
    if content.heights:
        lon, lat, height = (
            np.concatenate([layer.columns[name] for layer in content.heights])
            for name in ("lon_east", "lat", "height_m")
        )
        stretch, cmap = (None, None) if picture else (content.stretch, content.cmap)
        # Two of the figure's pixels, since a dot is six across.
        pixel = 2 * map_projection(crs).units_per_degree / content.view.ppd(DPI)
        dots = map_layers.draw_heights(
            ax, lon, lat, height, crs, stretch=stretch, cmap=cmap, pixel=pixel
        )
        scales.append((dots, map_layers.HEIGHT_LABEL))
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


def _labels_of(places: Sequence[Place], view: MapFrame) -> list[Label]:
    lon, lat = np.array([[place.lon_east, place.lat] for place in places]).reshape(-1, 2).T
    x, y = map_projection(view.crs).to_map(lon, lat)
    shown = np.flatnonzero(view.shows(lon, lat)).tolist()
    return [Label(places[at].name, x[at], y[at], is_feature=True) for at in shown]


def draw_names(ax: Axes, labels: Sequence[Label], obstacles: Sequence[Artist]) -> list[str]:
    """Write labels, the first ones first. Returns the names that found room."""
    taken = [artist.get_window_extent() for artist in obstacles]
    names: list[str] = []
    crowded_out = []
    most = max(_NAMES_A_SQUARE_INCH * ax.bbox.width * ax.bbox.height / ax.figure.dpi**2, 5)
    for label in labels:
        dot = Bbox([ax.transData.transform((label.x, label.y))] * 2).padded(ax.figure.dpi / 50)
        is_full = len(names) >= most * (1 if label.is_feature else _MORE_OF_THE_USERS)
        has_room = not (is_full or (label.is_feature and dot.count_overlaps(taken)))
        if has_room and (box := _write_name(ax, label, taken)):
            if label.is_feature:
                ax.plot(
                    label.x, label.y, "o", color="white", mec="black", ms=2.8, mew=0.5, zorder=5
                )
            taken += [box, dot]
            names.append(label.text)
        elif not label.is_feature:
            crowded_out.append(label.text)
    if crowded_out:
        warn(f"These shapes of `overlay` have no room for their names: {listed(crowded_out)}.")
    return names


def _write_name(ax: Axes, label: Label, taken: list[Bbox]) -> Bbox | None:
    """Write a name in the first free position beside its point, and return the space it takes."""
    name, at = printable(label.text), (label.x, label.y)
    for offset, across, up in _POSITIONS:
        halo, text = (
            Annotation(name, at, offset, textcoords="offset points", ha=across, va=up, zorder=6)
            for _ in range(2)
        )
        for artist in (halo, text):
            artist.set(fontsize=7, fontweight="bold", color=label.colour)
            ax.add_artist(artist)
        box = text.get_window_extent().padded(ax.figure.dpi / 40)
        if not box.count_overlaps(taken) and ax.bbox.count_contains(box.corners()) == 4:
            # The outline is a copy, since a PDF or an SVG would hold outlined text as shapes.
            halo.set_path_effects([Stroke(linewidth=1.4, foreground="black")])
            return box
        halo.remove()
        text.remove()
    return None
