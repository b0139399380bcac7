"""Choosing an output's grid from the options, the selected area and the data."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import rasterio
from rasterio.errors import RasterioError

from bidr_geo import limits
from bidr_geo.errors import InputError, OptionError
from bidr_geo.formats.cog.profile import CreationOptions
from bidr_geo.formats.gdal_paths import gdal_path
from bidr_geo.geometry.bounds import Bounds
from bidr_geo.geometry.region import Region
from bidr_geo.inputs.selected_area import Area
from bidr_geo.options import RasterOptions
from bidr_geo.pds3.source import FileBytes
from bidr_geo.projection.bodies import ABOUT_0, NORTH_POLAR, SOUTH_POLAR, Body
from bidr_geo.projection.crs import map_projection, require_on, standard_code
from bidr_geo.projection.grid import Grid, GroundExtent, check_size, pixel_size
from bidr_geo.projection.oblique import ObliqueGrid
from bidr_geo.projection.valid_extent import RowSpans

_POLAR = {"north": NORTH_POLAR, "south": SOUTH_POLAR}


@dataclass(frozen=True)
class OutputGrid:
    """An output's pixels, and the ground among them that is to be filled."""

    grid: Grid
    # Pixels outside it are left empty.
    region: Region | None = None
    # Whether some of the data may fall outside the grid or the region.
    is_partial: bool = False


@dataclass(frozen=True)
class GridRequest:
    """What the user asked of an output's grid. The data supply whatever that leaves open."""

    body: Body
    options: RasterOptions
    bounds: Bounds | None = None
    clip: Region | None = None
    # Whether the grid holds all of `clip`, as for a named place, or only its part with data.
    shows_whole_clip: bool = False

    @classmethod
    def of(cls, body: Body, options: RasterOptions, area: Area) -> "GridRequest":
        return cls(body, options, area.bounds, area.mask(body), area.place is not None)

    def _crs(self, extent: GroundExtent | None) -> str:
        """The CRS asked for. "auto" is the one that suits `extent`."""
        asked = self.options.dst_crs
        if asked in _POLAR:
            return self.body.code(_POLAR[asked])
        if asked == "auto":
            return extent.best_crs(self.body) if extent else self.body.code(ABOUT_0)
        require_on(asked, self.body)
        return standard_code(asked, self.body)

    def asked_ppd(self) -> float | None:
        """The pixels per degree that `res` or `like` asks for; None without either."""
        options = self.options
        if options.like is not None:
            return like_grid(Path(options.like), self.body).ppd
        if options.res is None:
            return None
        crs = self._crs(None)
        return map_projection(crs).units_per_degree / pixel_size(crs, options.res)

    def check(self, sources: Sequence[ObliqueGrid]) -> None:
        """Refuse impossible options from the labels alone, before any pixel is read."""
        options = self.options
        if options.like is not None:
            self._checked(like_grid(Path(options.like), self.body))
        elif options.dst_crs != "native":
            self._crs(None)
            if self.bounds and sources:
                self.around_area(max(source.ppd for source in sources))
            elif not self.clip and (ppd := self.asked_ppd()):
                for source in sources:
                    check_size(source.rows / source.ppd * ppd, source.cols / source.ppd * ppd)

    def output_grid(self, swaths: Sequence[RowSpans]) -> OutputGrid:
        """The grid for the valid pixels of `swaths`, at the finest resolution among them."""
        if self.options.dst_crs == "native":
            region = Region.of(self.bounds, self.clip)
            return OutputGrid(
                self._checked(Grid.from_native(swaths[0].grid)), region, region is not None
            )
        ppd = max(swath.grid.ppd for swath in swaths)
        return self.around_data(lambda: GroundExtent.of_swaths(swaths), ppd)

    def around_data(self, data_extent: Callable[[], GroundExtent], ppd: float) -> OutputGrid:
        """The grid for data of `ppd` pixels per degree, whose extent is asked for if it matters."""
        if self.clip and not (self.bounds or self.options.like or self.shows_whole_clip):
            extents = [GroundExtent.of_region(self.clip), data_extent()]
            return OutputGrid(self._over(extents, ppd), self.clip, is_partial=True)
        return self.around_area(ppd) or OutputGrid(self._over([data_extent()], ppd))

    def around_area(self, ppd: float) -> OutputGrid | None:
        """The grid over all of `like`, `bounds` or `clip`, whatever the data; None without any."""
        if self.options.like is not None:
            grid = self._checked(like_grid(Path(self.options.like), self.body))
            return OutputGrid(grid, Region.of(self.bounds, self.clip), is_partial=True)
        if self.bounds is None:
            if self.clip is None:
                return None
            grid = self._over([GroundExtent.of_region(self.clip)], ppd)
            return OutputGrid(grid, self.clip, is_partial=True)
        extent = GroundExtent.of_bounds(self.bounds)
        grid = self._over([extent], ppd)
        projection = map_projection(grid.crs)
        # Bounds across a map's seam make a grid of the whole width, to be kept empty between.
        is_cut = not projection.is_polar and extent.is_cut(projection.central_meridian)
        has_gap = is_cut and self.bounds[2] - self.bounds[0] < 360
        region = Region.of(self.bounds, self.clip) if has_gap else self.clip
        return OutputGrid(grid, region, is_partial=True)

    def _over(self, extents: Sequence[GroundExtent], ppd: float) -> Grid:
        """The grid over what `extents` share, in the CRS that suits the first."""
        res = self.options.res or f"{ppd}ppd"
        crs = self._crs(extents[0])
        if map_projection(crs).is_polar and all(len(extent.poles()) == 2 for extent in extents):
            raise OptionError("A polar map cannot hold both poles. Give `bounds`, or no `dst_crs`.")
        return self._checked(Grid.from_extents(extents, crs, res))

    def _checked(self, grid: Grid) -> Grid:
        side = CreationOptions(self.options.co).side
        if grid.height * grid.width > limits.OUTPUT_TILES * side**2:
            raise OptionError("The output would have too many tiles. Use a larger `co` BLOCKSIZE.")
        return grid


def like_grid(path: Path, body: Body) -> Grid:
    """The grid of the raster at `path`, which must be a map of `body`."""
    FileBytes.of_file(path)
    try:
        with gdal_path(path) as name, rasterio.open(name) as dataset:
            crs, grid = dataset.crs, (dataset.transform, dataset.width, dataset.height)
    except RasterioError as error:
        raise InputError(
            path, "is not a raster that GDAL reads", "Pass `like` a GeoTIFF"
        ) from error
    if not crs or grid[0].is_degenerate:
        raise InputError(path, "has no CRS", "Pass `like` a georeferenced raster, with its sidecar")
    definition = crs.to_wkt(version="WKT2_2019")
    try:
        require_on(definition, body)
    except OptionError as error:
        raise OptionError(f"`like` {path}: {error}") from None
    return Grid(standard_code(definition, body), *grid, reference_crs=definition)
