"""A user's own polygons, lines and points on a map, with their names."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import cycle

import numpy as np
import shapely
from matplotlib.axes import Axes
from matplotlib.patheffects import Normal, Stroke

from bidr_geo.array_types import Geometries
from bidr_geo.figures.map_frame import MapFrame
from bidr_geo.figures.map_layers import draw_shapes
from bidr_geo.geometry.antimeridian import split_lines
from bidr_geo.projection.crs import map_projection

# They stand out from grey images, and from one another with any colour vision.
_COLOURS = ("#ffd400", "#00e5ff", "#ff6ec7", "#ff8c1a", "#ffffff")
_STEP_DEGREES = 0.05


@dataclass(frozen=True)
class Overlay:
    """Shapes in east-positive degrees, and the name of each if it has one."""

    shapes: Geometries
    names: Sequence[str | None]


@dataclass(frozen=True)
class Label:
    """A name to write at a place, in the units of the map's CRS."""

    text: str
    x: float
    y: float
    colour: str = "white"
    # Whether it is a named feature's, which gets a dot and gives way to others.
    is_feature: bool = False


def draw_overlays(ax: Axes, overlays: Sequence[Overlay], view: MapFrame) -> list[Label]:
    """Draw each overlay in a colour of its own, and return the labels of what is in view."""
    labels, projection = [], map_projection(view.crs)
    halo = [Stroke(linewidth=1.7, foreground="black", alpha=0.7), Normal()]
    for overlay, colour in zip(overlays, cycle(_COLOURS)):
        is_point = shapely.get_dimensions(overlay.shapes) == 0
        dense = np.asarray(shapely.segmentize(_cut_at_180(overlay.shapes), _STEP_DEGREES))
        draw_shapes(
            ax, dense[~is_point], view.crs, color=colour, linewidth=0.9, path_effects=halo, zorder=4
        )
        x, y = projection.to_map(*shapely.get_coordinates(overlay.shapes[is_point]).T)
        ax.plot(x, y, "o", color=colour, mec="black", ms=4, mew=0.5, zorder=5)
        for shape, name in zip(dense, overlay.names, strict=True):
            if name and (place := _label_point(shape, view)):
                labels.append(Label(name, *place, colour))
    return labels


def _cut_at_180(shapes: Geometries) -> Geometries:
    """The shapes, with their lines cut as their polygons already are."""
    cut = shapes.copy()
    for at in np.flatnonzero(shapely.get_dimensions(shapes) == 1):
        coords, part = shapely.get_coordinates(shapely.get_parts(shapes[at]), return_index=True)
        if (np.abs(np.diff(coords[:, 0])) > 180).any():
            cut[at] = shapely.multilinestrings(shapely.get_parts(split_lines(coords, part)))
    return cut


def _label_point(shape: shapely.Geometry, view: MapFrame) -> tuple[float, float] | None:
    """Inside a polygon, or else the middle one of the vertices in view; None if none is."""
    coords = shapely.get_coordinates(shape)
    coords = coords[view.shows(*coords.T)]
    inside = shapely.get_coordinates(shapely.point_on_surface(shape))
    if shapely.get_dimensions(shape) == 2 and view.shows(*inside.T).any():
        coords = inside
    if not len(coords):
        return None
    x, y = map_projection(view.crs).to_map(*coords[[len(coords) // 2]].T)
    return float(x[0]), float(y[0])
