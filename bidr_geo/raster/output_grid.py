"""From the options and the data to the output's grid."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import rasterio
from rasterio.errors import RasterioError

from bidr_geo.errors import InputError, OptionError
from bidr_geo.geometry.bounds import Bounds
from bidr_geo.geometry.region import Region
from bidr_geo.options import RasterOptions
from bidr_geo.pds3.source import Source
from bidr_geo.projection.bodies import ABOUT_0, Body
from bidr_geo.projection.crs import map_projection, require_on, standard_code
from bidr_geo.projection.grid import Grid, GroundExtent, check_size, pixel_size
from bidr_geo.projection.oblique import ObliqueGrid
from bidr_geo.projection.valid_extent import RowSpans


@dataclass(frozen=True)
class OutputGrid:
    grid: Grid
    # Pixels outside it are left empty.
    region: Region | None
    # Whether some of the data may fall outside the grid or the region.
    is_partial: bool


@dataclass(frozen=True)
class GridRequest:
    body: Body
    options: RasterOptions
    bounds: Bounds | None = None
    clip: Region | None = None

    def _crs(self, extent: GroundExtent) -> str:
        if self.options.dst_crs == "auto":
            return extent.best_crs(self.body)
        require_on(self.options.dst_crs, self.body)
        return standard_code(self.options.dst_crs, self.body)

    def check(self, sources: Sequence[ObliqueGrid]) -> None:
        """Refuse impossible options from the labels alone, before any pixel is read."""
        options = self.options
        if options.like is not None:
            like_grid(Path(options.like), self.body)
        elif options.dst_crs != "native":
            crs = self.body.code(ABOUT_0) if options.dst_crs == "auto" else options.dst_crs
            require_on(crs, self.body)
            degree = map_projection(crs).units_per_degree
            if self.bounds:
                self.output_grid([RowSpans.whole(source) for source in sources])
            elif options.res is not None and not self.clip:
                ppd = degree / pixel_size(crs, options.res)
                for source in sources:
                    check_size(source.rows / source.ppd * ppd, source.cols / source.ppd * ppd)

    def output_grid(self, swaths: Sequence[RowSpans]) -> OutputGrid:
        options, bounds = self.options, self.bounds
        is_partial = bool(bounds or self.clip or options.like)
        if options.like is not None:
            return OutputGrid(like_grid(Path(options.like), self.body), self.region(), is_partial)
        if options.dst_crs == "native":
            return OutputGrid(Grid.from_native(swaths[0].grid), self.region(), is_partial)
        res = options.res or f"{max(swath.grid.ppd for swath in swaths)}ppd"
        if bounds:
            extent = GroundExtent.of_bounds(bounds)
            crs = self._crs(extent)
            projection = map_projection(crs)
            # Bounds across a map's seam make a grid of the whole width, to be kept empty between.
            is_cut = not projection.is_polar and extent.is_cut(projection.central_meridian)
            region = self.region() if is_cut and bounds[2] - bounds[0] < 360 else self.clip
            return OutputGrid(Grid.from_extents([extent], crs, res), region, is_partial)
        extents = [
            *([GroundExtent.of_region(self.clip)] if self.clip else []),
            GroundExtent.of_swaths(swaths),
        ]
        return OutputGrid(
            Grid.from_extents(extents, self._crs(extents[0]), res), self.clip, is_partial
        )

    def region(self) -> Region | None:
        return Region.of(self.bounds, self.clip)


def like_grid(path: Path, body: Body) -> Grid:
    Source.of_file(path)
    try:
        with rasterio.open(path.absolute()) as dataset:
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
    return Grid(standard_code(definition, body), *grid)
