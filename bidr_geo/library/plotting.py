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
from rasterio.transform import Affine

from bidr_geo.array_types import Floats, Geometries
from bidr_geo.errors import OptionError
from bidr_geo.figures import map_layers
from bidr_geo.figures.graticule import draw_graticule
from bidr_geo.figures.page import mark_simulated
from bidr_geo.formats.geodataframes import crs_named
from bidr_geo.formats.layer import Layer
from bidr_geo.geometry.region import Region
from bidr_geo.inputs.areas import Area
from bidr_geo.inputs.own_outputs import CogReader
from bidr_geo.library import arrays
from bidr_geo.options import RasterOptions
from bidr_geo.products.bidr.reader import BidrReader
from bidr_geo.projection.bodies import Body
from bidr_geo.projection.crs import map_projection, same_map
from bidr_geo.projection.grid import Grid, GroundExtent
from bidr_geo.raster.bands import Values
from bidr_geo.raster.output_grid import GridRequest, OutputGrid

# More than a screen shows, and little enough for matplotlib to draw at once.
_LONGEST_SIDE = 2000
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
        ax.set(xlim=view.intervalx, ylim=view.intervaly, aspect="equal", facecolor="#e4ebf2")
        before = set(ax.get_children())
        draw_graticule(ax, self.crs)
        if self.simulated:
            mark_simulated(ax)
        self.decorations = [artist for artist in ax.get_children() if artist not in before]


def crs_for(ax: Axes | None, body: Body, asked: object) -> str | None:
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
    drawn = _map_on(ax) or _Map(ax, body, crs)
    setattr(ax, _ATTRIBUTE, drawn)
    drawn.simulated |= simulated
    yield drawn
    drawn.decorate()


def _coarsened(grid: Grid) -> Grid:
    """The same ground in pixels a whole number of times larger, if there are too many to show."""
    step = -(-max(grid.height, grid.width) // _LONGEST_SIDE)
    transform = grid.transform * Affine.scale(step)
    return Grid(grid.crs, transform, -(-grid.width // step), -(-grid.height // step))


def _draw_image(drawn: _Map, values: Values, grid: Grid, name: str, units: str) -> None:
    image = map_layers.draw_image(drawn.ax, values, grid.transform, name, units)
    left, right, bottom, top = image.get_extent()
    drawn.images.append(Bbox.from_extents(left, bottom, right, top))
    drawn.add_colour_bar(image)


def plot_bidr(ax: Axes | None, image: BidrReader, crs: object, area: Area) -> Axes:
    """Draw an archive image, averaged down to the size of a screen."""
    body = image.grid.body
    options = RasterOptions(dst_crs=crs_for(ax, body, crs) or "auto")
    full = arrays.grid_for(image, options, area)
    grid = _coarsened(full.grid)
    plane = arrays.resample(image, OutputGrid(grid, full.region, full.is_partial), options)
    with _drawing(ax, body, grid.crs, image.ref.simulated) as drawn:
        _draw_image(drawn, plane.values, grid, plane.band.name, plane.band.units)
    return drawn.ax


def plot_cog(ax: Axes | None, image: CogReader, band: int, crs: object, area: Area) -> Axes:
    """Draw a band of one of our images from its overviews, in any CRS."""
    asked, region = crs_for(ax, image.body, crs), area.region(image.body, quiet=False)
    window, part = arrays.part_of(image, region)
    coarse = _coarsened(part)
    values = image.read(band, window, (coarse.height, coarse.width))
    scale = Affine.scale(part.width / coarse.width, part.height / coarse.height)
    grid = Grid(part.crs, part.transform * scale, coarse.width, coarse.height)
    is_upright = grid.transform.b == grid.transform.d == 0
    if not is_upright or (asked is not None and not same_map(asked, grid.crs)):
        values, grid = _warped(values, grid, image.body, asked or "auto")
    arrays.keep_inside(values, grid, region)
    with _drawing(ax, image.body, grid.crs, image.provenance.simulated) as drawn:
        _draw_image(drawn, values, grid, image.bands[band], image.units[band])
    return drawn.ax


def _warped(values: Values, grid: Grid, body: Body, crs: str) -> tuple[Values, Grid]:
    """A small image in another CRS, by nearest pixel."""

    def centres(of: Grid) -> tuple[Floats, Floats]:
        return of.to_lonlat(np.arange(of.height) + 0.5, np.arange(of.width) + 0.5)

    lon, lat = centres(grid)
    valid = ~np.isnan(values) & ~np.isnan(lon)
    extent = _extent_of(lon[valid], lat[valid]) if valid.any() else _extent_of(lon, lat)
    request = GridRequest(body, RasterOptions(dst_crs=crs))
    target = _coarsened(request.around_data(lambda: extent, grid.ppd).grid)
    rows, cols = grid.to_pixel(*centres(target))
    shown = (rows >= 0) & (rows < grid.height) & (cols >= 0) & (cols < grid.width)
    warped = np.full(shown.shape, np.nan, np.float32)
    warped[shown] = values[rows[shown].astype(np.intp), cols[shown].astype(np.intp)]
    return warped, target


def _extent_of(lon: Floats, lat: Floats) -> GroundExtent:
    """The ground of scattered points, taken as the cells of one degree that they fall in."""
    known = np.isfinite(lon) & np.isfinite(lat)
    cells = np.zeros((360, 180), bool)
    across, up = (lon[known] + 180) % 360, np.minimum(lat[known] + 90, 179)
    cells[across.astype(np.intp) % 360, up.astype(np.intp)] = True
    west, south = np.nonzero(cells) - np.array([[180], [90]])
    area = shapely.coverage_union_all(shapely.box(west, south, west + 1, south + 1))
    return GroundExtent.of_region(Region(area))


def plot_layer(ax: Axes | None, layer: Layer, body: Body, crs: object, *, simulated: bool) -> Axes:
    """Draw heights as coloured dots, bursts by their radar mode, and other shapes plainly."""
    shapes, modes = layer.shapes, layer.columns.get("mode")
    if shapes is None or not shapely.count_coordinates(shapes):
        raise OptionError("There is no feature to draw. Check `layer` and the ground asked for.")
    # SAR bursts are where the image is, so they choose the map that suits it too.
    leading = shapes[modes == "sar"] if modes is not None and "sar" in modes else shapes
    crs = crs_for(ax, body, crs) or _extent_of(*shapely.get_coordinates(leading).T).best_crs(body)
    with _drawing(ax, body, crs, simulated) as drawn:
        drawn.tables.append(_view_of(shapes, crs))
        if "Point" in (layer.geometry or ""):
            _draw_points(drawn, layer, shapes)
        elif modes is not None:
            map_layers.draw_footprints(drawn.ax, shapes, modes, crs)
            handles = dict(zip(*drawn.ax.get_legend_handles_labels()[::-1], strict=True))
            drawn.ax.legend(handles.values(), handles.keys(), loc="lower left", fontsize="x-small")
        else:
            map_layers.draw_shapes(drawn.ax, shapes, crs, linewidth=1)
    return drawn.ax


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
