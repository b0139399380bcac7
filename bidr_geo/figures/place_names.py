"""The names of features on a map, placed so that none covers another."""

from collections.abc import Sequence

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.patheffects import Stroke
from matplotlib.text import Annotation
from matplotlib.transforms import Bbox

from bidr_geo.errors import printable
from bidr_geo.geometry.places import Place
from bidr_geo.projection.crs import map_projection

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
