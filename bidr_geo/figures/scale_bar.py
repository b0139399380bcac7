"""A map's scale bar, measured on the body rather than in the projection's units."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.offsetbox import AnchoredOffsetbox, AuxTransformBox, TextArea, VPacker
from matplotlib.patches import Rectangle
from matplotlib.transforms import Affine2D

from bidr_geo.array_types import Floats
from bidr_geo.figures.axis_labels import latitude_label
from bidr_geo.geometry.sphere import angle, vectors
from bidr_geo.projection.bodies import Body
from bidr_geo.projection.crs import map_projection

# Where the scale varies by more than this across the map, the bar says where it holds.
_TOLERANCE = 0.02


def draw_scale_bar(ax: Axes, crs: str, body: Body, lat: float, corner: str) -> None:
    """Draw a bar of a round length that is true at latitude `lat`, in a corner of the frame."""
    projection, (left, right) = map_projection(crs), ax.get_xlim()
    x, y = np.meshgrid(np.linspace(left, right, 9)[1:-1], np.linspace(*ax.get_ylim(), 9))
    lon = np.nan_to_num(projection.to_lonlat(x[4, 3:4], y[4, 3:4])[0])
    scale = float(_km_per_unit(*projection.to_map(lon, np.array([float(lat)])), crs, body)[0])
    rough = (right - left) * scale / 4
    power = 10 ** math.floor(math.log10(rough))
    length_km = max(power * factor for factor in (1, 2, 5) if power * factor <= rough)
    varies = (np.abs(_km_per_unit(x, y, crs, body) / scale - 1) > _TOLERANCE).any()
    label = f"{length_km:g} km" + (f" at {latitude_label(lat)}" if varies else "")

    pixels = length_km / scale / (right - left) * ax.bbox.width
    # In inches, so that the bar keeps its length at whatever resolution the figure is saved.
    bar = AuxTransformBox(Affine2D().scale(1 / ax.figure.dpi) + ax.figure.dpi_scale_trans)
    bar.add_artist(Rectangle((0, 0), pixels, ax.figure.dpi / 30, color="black", linewidth=0))
    parts = VPacker(children=[TextArea(label, textprops={"size": 7}), bar], align="center", sep=2)
    box = AnchoredOffsetbox(corner, child=parts, pad=0.35, borderpad=0.6, zorder=10)
    box.patch.set(linewidth=0, alpha=0.85)
    ax.add_artist(box)


def _km_per_unit(x: Floats, y: Floats, crs: str, body: Body) -> Floats:
    """The ground that one unit of x spans at each of those points of the map."""
    projection = map_projection(crs)
    step = projection.units_per_degree / 1000
    one, other = (vectors(*projection.to_lonlat(x + side * step, y)) for side in (-0.5, 0.5))
    return angle(one, other) * body.radius_km / step
