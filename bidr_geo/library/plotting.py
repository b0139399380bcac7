"""Products on matplotlib axes. Axes keep the CRS of their first product, so later ones line up."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import shapely
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.transforms import Bbox
from mpl_toolkits.axes_grid1 import make_axes_locatable  # type: ignore[import-untyped]

from bidr_geo import colours
from bidr_geo.array_types import Geometries
from bidr_geo.batch.workers.resources import cores
from bidr_geo.errors import InputError, OptionError
from bidr_geo.figures import map_layers
from bidr_geo.figures.graticule import draw_graticule
from bidr_geo.figures.image_inputs import ImageBand
from bidr_geo.figures.map_frame import MapFrame, extent_of_points
from bidr_geo.figures.page import mark_simulated
from bidr_geo.figures.plot_inputs import PlotInput
from bidr_geo.figures.swaths_shown import SwathsShown
from bidr_geo.formats.geodataframes import crs_named
from bidr_geo.formats.layer import Layer
from bidr_geo.formats.provenance import Provenance
from bidr_geo.inputs.outputs.folder import SOURCE_BAND, archive_id
from bidr_geo.inputs.outputs.readers import CogReader
from bidr_geo.inputs.selected_area import Area
from bidr_geo.library import arrays
from bidr_geo.products.identify import ProductRef
from bidr_geo.products.kinds import PLANES
from bidr_geo.projection.bodies import Body
from bidr_geo.projection.crs import map_projection, same_map
from bidr_geo.projection.grid import GroundExtent

# More than a screen shows, and little enough for matplotlib to draw at once.
_DOTS_PER_INCH = 300
_BACKGROUND = map_layers.hex_colour(colours.BACKGROUND)
_ATTRIBUTE = "bidr_geo_map"


@dataclass
class _Map:
    """What has been drawn on some axes. They hold it as an attribute."""

    ax: Axes
    body: Body
    crs: str
    # In map units, the extents of the images and those of the tables.
    images: list[Bbox] = field(default_factory=list)
    tables: list[Bbox] = field(default_factory=list)
    # By the title of a colour bar, the range that it shows.
    stretches: dict[str, tuple[float, float]] = field(default_factory=dict)
    simulated: bool = False
    # The graticule and the mark, which are drawn again for each product.
    decorations: list[Artist] = field(default_factory=list)
    divider: Any = None

    def add_colour_bar(self, drawn: Any) -> None:
        """Give an image or heights a colour bar, or the range of the one that has their title."""
        title = drawn.get_label()
        drawn.set_label(f"_{title}")
        if title in self.stretches:
            drawn.set_clim(self.stretches[title])
            return
        self.divider = self.divider or make_axes_locatable(self.ax)
        # Room for the labels of an earlier bar, or for a polar map's own.
        is_tight = not self.stretches and map_projection(self.crs).period is not None
        bar = self.divider.append_axes("right", size=0.12, pad=0.1 if is_tight else 0.75)
        self.ax.figure.colorbar(drawn, cax=bar, label=title)
        self.ax.figure.sca(self.ax)
        self.stretches[title] = drawn.get_clim()

    def decorate(self) -> None:
        """Show the images whole, or else the tables, and draw the graticule for that view."""
        ax, view = self.ax, Bbox.union(self.images or self.tables)
        for artist in self.decorations:
            artist.remove()
        ax.set(xlim=view.intervalx, ylim=view.intervaly, aspect="equal", facecolor=_BACKGROUND)
        before = set(ax.get_children())
        draw_graticule(ax, self.crs)
        if self.simulated:
            mark_simulated(ax)
        self.decorations = [artist for artist in ax.get_children() if artist not in before]


def _crs_for(ax: Axes | None, body: Body, asked: object) -> str | None:
    """The CRS in which a product must be drawn on these axes; None if it may choose its own."""
    crs = None if asked is None or asked == "auto" else crs_named(asked, body)
    if (drawn := _map_on(ax)) is None:
        return crs
    if drawn.body != body:
        raise OptionError(f"`ax` shows {drawn.body.name.title()}. Use other axes for this body.")
    if crs is not None and not same_map(crs, drawn.crs):
        raise OptionError("`ax` already shows a map in another CRS. Leave out `crs`.")
    return drawn.crs


def _map_on(ax: Axes | None) -> _Map | None:
    drawn: _Map | None = getattr(ax, _ATTRIBUTE, None)
    # Axes that were cleared have lost their decorations.
    is_intact = drawn is not None and set(drawn.decorations) & set(drawn.ax.get_children())
    return drawn if is_intact else None


@contextmanager
def _drawing(ax: Axes | None, body: Body, crs: str, simulated: bool) -> Iterator[_Map]:
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.figure(figsize=(8, 6)).add_subplot()
    if (drawn := _map_on(ax)) is None:
        # What the user drew before stays in view, as an image of ours would.
        drawn = _Map(ax, body, crs, images=[ax.viewLim.frozen()] if ax.has_data() else [])
        setattr(ax, _ATTRIBUTE, drawn)
        # The ticks will be in degrees, whatever these said.
        ax.set(xlabel="", ylabel="")
    drawn.simulated |= simulated
    yield drawn
    drawn.decorate()


def plot_image(ax: Axes | None, image: ImageBand, body: Body, crs: object, area: Area) -> Axes:
    """Draw a band of an archive image or of one of our own, at the size of a screen."""
    region = area.checked_region(body)
    extent = GroundExtent.of_region(region) if region else image.extent
    if extent is None:
        raise InputError(image.source.path, "has no valid pixel", "Check it with validate")
    view = MapFrame.of(extent, body, _crs_for(ax, body, crs) or extent.best_crs(body))
    grid = view.grid(min(image.ppd, view.ppd(_DOTS_PER_INCH)))
    values = image.read(grid, np.ones((grid.height, grid.width), bool), cores(None))
    arrays.keep_inside(values, grid, region)
    arrays.warn_if_empty(values, image.source.path)
    with _drawing(ax, body, grid.crs, image.source.simulated) as drawn:
        if image.name == SOURCE_BAND:
            seen = SwathsShown()
            numbers = seen.add(image, values, grid, ~np.isnan(values))
            picture = map_layers.draw_sources(drawn.ax, numbers, grid.transform, seen.key)
            map_layers.draw_source_key(drawn.ax, seen.key, 1.12)
        else:
            picture = map_layers.draw_image(
                drawn.ax, values, grid.transform, image.name, image.working_units
            )
            drawn.add_colour_bar(picture)
        left, right, bottom, top = picture.get_extent()
        drawn.images.append(Bbox.from_extents(left, bottom, right, top))
    return drawn.ax


def band_of(data: ProductRef | CogReader, stored: Provenance, index: int = 0) -> ImageBand:
    """One band of an image, as the code for figures takes it."""
    id = archive_id(stored) if isinstance(data, CogReader) else data.id
    source = PlotInput(
        data.path, id, stored.kind, stored.target, stored.flyby, stored.simulated, True, data
    )
    if isinstance(data, CogReader):
        return ImageBand(source, data.bands[index], data.units[index], index)
    data.require_name()
    return ImageBand(source, PLANES[data.kind].name, PLANES[data.kind].units)


def plot_layer(ax: Axes | None, layer: Layer, body: Body, crs: object, *, simulated: bool) -> Axes:
    """Draw heights as coloured dots, bursts by their radar mode, and other shapes plainly."""
    shapes, modes = layer.shapes, layer.columns.get("mode")
    if shapes is None or not shapely.count_coordinates(shapes):
        raise OptionError("There is no feature to draw. Check `layer` and the ground asked for.")
    # SAR bursts are where the image is, so they choose the map that suits it too.
    leading = shapes[modes == "sar"] if modes is not None and "sar" in modes else shapes
    extent = extent_of_points(*shapely.get_coordinates(leading).T)
    crs = _crs_for(ax, body, crs) or extent.best_crs(body)
    with _drawing(ax, body, crs, simulated) as drawn:
        drawn.tables.append(_view_of(shapes, crs))
        if "Point" in (layer.geometry or ""):
            _draw_points(drawn, layer, shapes)
        elif modes is not None:
            map_layers.draw_footprints(drawn.ax, shapes, modes, crs)
            _add_legend(drawn.ax)
        else:
            map_layers.draw_shapes(drawn.ax, shapes, crs, linewidth=1)
    return drawn.ax


def _add_legend(ax: Axes) -> None:
    """Name each radar mode once, below the map and the labels of its meridians."""
    handles, labels = ax.get_legend_handles_labels()
    by_label = dict(zip(labels, handles, strict=True))
    below: dict[str, Any] = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "borderaxespad": 2}
    ax.legend(by_label.values(), by_label.keys(), ncols=5, fontsize="small", frameon=False, **below)


def _draw_points(drawn: _Map, layer: Layer, shapes: Geometries) -> None:
    coordinates, rows = shapely.get_coordinates(shapes, return_index=True)
    lon, lat = coordinates.T
    if "height_m" in layer.columns:
        heights = layer.columns["height_m"][rows]
        drawn.add_colour_bar(map_layers.draw_heights(drawn.ax, lon, lat, heights, drawn.crs))
    else:
        drawn.ax.scatter(*map_projection(drawn.crs).to_map(lon, lat), s=5, zorder=3)


def _view_of(shapes: Geometries, crs: str) -> Bbox:
    """The box round the shapes, without those that a polar map throws far beyond its equator."""
    projection = map_projection(crs)
    points = np.array(projection.to_map(*shapely.get_coordinates(shapes).T))
    points = points[:, np.isfinite(points).all(axis=0)]
    near = np.hypot(*points) < 120 * projection.units_per_degree
    points = points[:, near] if projection.is_polar and near.any() else points
    if not points.size:
        raise OptionError("`crs` cannot show this side of the body. Leave it out.")
    box = Bbox([points.min(axis=1), points.max(axis=1)])
    return box.padded(max(0.03 * max(box.size), 0.05 * projection.units_per_degree))
