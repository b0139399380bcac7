"""Choosing the images that a map shows, and reading them onto its grid."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import shapely
from numpy.lib.stride_tricks import sliding_window_view
from rasterio.windows import Window

from bidr_geo.array_types import Bools, Floats, Ints
from bidr_geo.errors import OptionError, listed, printable, warn
from bidr_geo.figures.band_colours import PLAIN_VALUES, is_backscatter, plane_merit
from bidr_geo.figures.map_frame import extent_of_points
from bidr_geo.figures.plot_inputs import PlotInput
from bidr_geo.formats.provenance import MOSAIC, STACK, USERS_OWN, BandInfo
from bidr_geo.geometry.region import Region
from bidr_geo.inputs.ancillaries import AncillaryFinder
from bidr_geo.inputs.outputs.folder import lies_on_top
from bidr_geo.inputs.outputs.readers import CogReader
from bidr_geo.options import RasterOptions
from bidr_geo.products.bidr.reader import BidrReader
from bidr_geo.products.identify import ProductRef
from bidr_geo.products.ids import ProductId
from bidr_geo.products.kinds import PLANES, is_power
from bidr_geo.products.sampling import sample
from bidr_geo.products.swaths import Swath, sharpest_first
from bidr_geo.projection.crs import map_projection
from bidr_geo.projection.grid import Grid, GroundExtent
from bidr_geo.raster.bands import Values, power_of
from bidr_geo.raster.in_memory import resample_planes, valid_extent
from bidr_geo.raster.output_grid import OutputGrid
from bidr_geo.results import SkippedFile

# The side of what is read from a COG at once, in pixels of the overview.
_BLOCK = 1024


@dataclass(frozen=True)
class Picture:
    """Values on a grid, with NaN for missing. Backscatter is linear power."""

    values: Values
    grid: Grid
    name: str
    units: str
    # For the sources of a mosaic, what each value stands for.
    key: dict[int, str] = field(default_factory=dict)
    # The colour bar's title, if `name` does not give it.
    label: str | None = None


@dataclass(frozen=True, eq=False)
class ImageBand:
    """One band of a source."""

    source: PlotInput
    name: str
    units: str
    index: int = 0

    @property
    def id(self) -> ProductId:
        return self.source.id

    @property
    def quantity(self) -> str:
        """The band's name, whether it is in dB or not."""
        if self.source.kind == USERS_OWN:
            return PLAIN_VALUES
        return self.name.replace("_db", "") if is_power(self.name) else self.name

    @property
    def label(self) -> str | None:
        """For a user's own raster, the title of its colour bar."""
        if self.source.kind != USERS_OWN:
            return None
        name = self.source.path.stem if self.name.isdecimal() else self.name
        return printable(name + f" ({self.units})" * bool(self.units))

    @property
    def is_backscatter(self) -> bool:
        return is_backscatter(BandInfo(name=self.quantity, units=self.units, stretch=[]))

    @property
    def working_units(self) -> str:
        """The units that `read` gives."""
        return "linear" if is_power(self.quantity) else self.units

    @cached_property
    def ppd(self) -> float:
        data = self.source.data
        if isinstance(data, ProductRef):
            return data.id.ppd or BidrReader(data).grid.ppd
        assert isinstance(data, CogReader)
        return round(data.grid.ppd, 6)

    @cached_property
    def extent(self) -> GroundExtent | None:
        """Where its data are; None if it has none. An archive image is read through for this."""
        data = self.source.data
        if isinstance(data, ProductRef):
            spans = valid_extent([data])
            return GroundExtent.of_swaths(spans) if spans else None
        assert isinstance(data, CogReader)
        if data.provenance.outline:
            return GroundExtent.of_region(Region(shapely.from_wkb(data.provenance.outline)))
        # Just inside, since a whole map's edges are one meridian.
        sizes = data.grid.height, data.grid.width
        rows, cols = (np.linspace(1e-6, size - 1e-6, 181) for size in sizes)
        lon, lat = data.grid.to_lonlat(rows, cols)
        if self.source.kind == USERS_OWN:
            # The corners of the cells that have data, or of all if none shows at this size.
            empty = np.pad(np.isnan(data.read(self.index, shape=(180, 180))), 1, constant_values=1)
            is_out = sliding_window_view(empty, (2, 2)).all(axis=(2, 3)) & ~empty.all()
            lon = np.where(is_out, np.nan, lon)
        return extent_of_points(lon, lat, data.grid.shows)

    def read(
        self,
        grid: Grid,
        wanted: Bools,
        threads: int,
        options: RasterOptions | None = None,
        finder: AncillaryFinder | None = None,
    ) -> Values:
        """Its values on `grid`, in `working_units`, at least for the `wanted` pixels.

        `options` apply only to an image of the archive, and `finder` gives that its backplanes.
        """
        data = self.source.data
        if isinstance(data, ProductRef):
            units = "linear" if is_power(self.name) else None
            options = replace(options or RasterOptions(), units=units)
            finder, output = finder or AncillaryFinder([data]), OutputGrid(grid)
            return resample_planes([data], finder, output, options, threads=threads)[0].values
        assert isinstance(data, CogReader)
        values = np.full(wanted.shape, np.nan, np.float32)
        # The extent of another program's raster is only sampled, and may miss a little of it.
        is_ours = self.source.kind != USERS_OWN
        rows, cols = _near(self.extent, grid, wanted) if is_ours else np.nonzero(wanted)
        if len(rows):
            step = 2 ** max(int(np.log2(self.ppd / grid.ppd) + 1e-6), 0)
            values[rows, cols] = _sample(data, self.index, *_pixels(data, grid, rows, cols), step)
        return values if self.units == self.working_units else power_of(values)

    def at(self, lon: Floats, lat: Floats) -> Values:
        """The pixels at those places, in `working_units`, with NaN where there are none."""
        data = self.source.data
        if isinstance(data, ProductRef):
            values = sample(BidrReader(data), lon, lat)[2].astype(np.float32)
        else:
            assert isinstance(data, CogReader)
            values = _sample(data, self.index, *data.grid.to_pixel(lon, lat), 1)
        return values if self.units == self.working_units else power_of(values)


def choose_swaths(
    sources: Sequence[PlotInput], band: str | None, known: Sequence[ProductId]
) -> tuple[list[Swath[ImageBand]], list[SkippedFile]]:
    """Take one quantity from the images: `band`, or else backscatter if there is any.

    Returns the swaths from the top down, and the images that are not needed. Files that were named
    keep their order. Under them lie the images in folders, sharpest first.
    """
    matching = _of_one_quantity([image for s in sources for image in _bands_of(s)], band)
    # At one resolution, floats come before bytes, whose dark ground is clipped.
    matching.sort(key=lambda image: image.units == "dB")
    named = (
        [image for image in matching if image.source is source]
        for source in sources
        if source.is_named
    )
    in_order = [sharpest_first([max(own, key=_merit)], ppd_of=_ppd)[0] for own in named if own]
    in_folders = [image for image in matching if not image.source.is_named]
    others = sharpest_first(in_folders, known, ppd_of=_ppd)
    others.sort(key=lambda swath: not _lies_on_top(swath.at().source))
    swaths = [*in_order, *(swath.best(_merit) for swath in others)]
    used = {image.source for swath in swaths for image in swath.images}
    repeated = {image.source for image in matching}
    skipped = [
        source.skipped(
            "shows the same segment as another image"
            if source in repeated
            else "holds another quantity than the figure's; choose with `kinds` or `band`"
        )
        for source in sources
        if source not in used
    ]
    return swaths, skipped


def _bands_of(source: PlotInput) -> list[ImageBand]:
    if isinstance(source.data, CogReader):
        pairs = zip(source.data.bands, source.data.units, strict=True)
        return [ImageBand(source, name or str(n + 1), u, n) for n, (name, u) in enumerate(pairs)]
    return [ImageBand(source, PLANES[source.kind].name, PLANES[source.kind].units)]


def _of_one_quantity(offered: Sequence[ImageBand], band: str | None) -> list[ImageBand]:
    if band is not None:
        quantities = {image.quantity for image in offered if band in (image.name, image.quantity)}
        if not quantities:
            names = ", ".join(dict.fromkeys(image.name for image in offered))
            remedy = f"Use {names}" if names else "No image is selected, so leave it out"
            raise OptionError(f"`band` cannot be {band!r}. {remedy}.")
        # The bands of a user's raster are all one quantity to us, so only the named one is taken.
        wanted = (image for image in offered if image.quantity in quantities)
        return [image for image in wanted if image.quantity != PLAIN_VALUES or image.name == band]
    if offered and offered[0].quantity == PLAIN_VALUES:
        if offered[1:] and offered[1].source is offered[0].source:
            names = listed(image.name for image in offered if image.source is offered[0].source)
            warn(f"{offered[0].source.path}: its first band was drawn. `band` can be {names}.")
        return [image for image in offered if image.quantity == PLAIN_VALUES and image.index == 0]
    # A folder's gridded tables and derived planes are drawn only if it has nothing else.
    kinds = (*PLANES, STACK, MOSAIC)
    main = [i for i in offered if i.source.is_named or i.source.kind in kinds] or offered
    backscatter = [image for image in main if image.is_backscatter]
    return backscatter or [image for image in main if image.quantity == main[0].quantity]


def _ppd(image: ImageBand) -> float:
    return image.ppd


def _lies_on_top(source: PlotInput) -> bool:
    return isinstance(source.data, CogReader) and lies_on_top(source.data.provenance)


def _merit(image: ImageBand) -> tuple[bool, ...]:
    """Higher for corrected backscatter, then for that without noise, then for an output."""
    return *plane_merit(image.name), image.source.is_output


def _near(extent: GroundExtent | None, grid: Grid, wanted: Bools) -> tuple[Ints, Ints]:
    """The rows and columns of the `wanted` pixels within the box around some ground."""
    near = np.zeros_like(wanted)
    if extent is not None:
        (left, bottom, right, top), _ = extent.box(map_projection(grid.crs))
        # An outline may be out by a little.
        slack, t = 0.2 * map_projection(grid.crs).units_per_degree, grid.transform
        x = t.c + t.a * (np.arange(grid.width) + 0.5)
        y = t.f + t.e * (np.arange(grid.height) + 0.5)
        across = (x > left - slack) & (x < right + slack)
        near = wanted & across & ((y > bottom - slack) & (y < top + slack))[:, None]
    rows, cols = np.nonzero(near)
    return rows, cols


def _pixels(cog: CogReader, grid: Grid, rows: Ints, cols: Ints) -> tuple[Floats, Floats]:
    """Where the centres of those pixels of `grid` are in the COG."""
    t = grid.transform
    x, y = t.c + t.a * (cols + 0.5), t.f + t.e * (rows + 0.5)
    # Another program's map may run on past its seam.
    is_ours = cog.provenance.kind != USERS_OWN
    if cog.grid.crs != grid.crs or cog.grid.transform.b or cog.grid.transform.d or not is_ours:
        return cog.grid.to_pixel(*map_projection(grid.crs).to_lonlat(x, y))
    own = cog.grid.transform
    return (y - own.f) / own.e, (x - own.c) / own.a


def _sample(cog: CogReader, band: int, rows: Floats, cols: Floats, step: int) -> Values:
    """The values at those places, from the overview that is `step` times coarser."""
    values = np.full(len(rows), np.nan, np.float32)
    height, width, side = cog.grid.height, cog.grid.width, _BLOCK * step
    inside = np.flatnonzero((rows >= 0) & (rows < height) & (cols >= 0) & (cols < width))
    row, col = rows[inside].astype(np.intp), cols[inside].astype(np.intp)
    blocks = row // side * (width // side + 1) + col // side
    for block in np.flatnonzero(np.bincount(blocks)):
        members = np.flatnonzero(blocks == block)
        down, across = row[members] // step, col[members] // step
        top, left = int(down.min()), int(across.min())
        shape = int(down.max()) - top + 1, int(across.max()) - left + 1
        window = Window(left * step, top * step, shape[1] * step, shape[0] * step)
        part = cog.read(band, window.intersection(Window(0, 0, width, height)), shape)
        values[inside[members]] = part[down - top, across - left]
    return values
