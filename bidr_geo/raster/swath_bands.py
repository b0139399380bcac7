"""From swaths to output bands: the steps that `convert`, `mosaic` and in-memory reads share."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

from bidr_geo.formats.cog.profile import CreationOptions
from bidr_geo.formats.provenance import Provenance
from bidr_geo.options import RasterOptions
from bidr_geo.projection.grid import Grid
from bidr_geo.projection.valid_extent import RowSpans
from bidr_geo.raster.output_grid import OutputGrid
from bidr_geo.raster.resample.methods import Sampler, resolve_method
from bidr_geo.raster.sources.band_values import BandSource
from bidr_geo.raster.tiles.rendering import Tile, TileBands, write_rasters
from bidr_geo.raster.tiles.windows import TileWindow, tiles_near
from bidr_geo.raster.tiles.writer import RasterSpec
from bidr_geo.results import Advance

Combine = Callable[[Sequence[Sampler], TileWindow, list[int]], TileBands | None]
"""Makes a tile's bands from every swath's sampler, the tile, and the indices of swaths near it."""


@dataclass(frozen=True)
class SwathBands:
    """Band sources on one image grid, and the part of that grid that holds their data."""

    spans: RowSpans
    sources: Sequence[BandSource]
    # The same, but with a `ByteSource` for each byte band. They serve where nothing is blended.
    byte_sources: Sequence[BandSource]


@dataclass(frozen=True)
class Composition:
    """The swaths to resample, and the rule that combines their values into output bands."""

    swaths: Sequence[SwathBands]
    combine: Combine

    @property
    def spans(self) -> list[RowSpans]:
        return [swath.spans for swath in self.swaths]

    def tiles(self, grid: Grid, options: RasterOptions) -> list[Tile]:
        """The tiles of `grid` that may hold data, ready to be rendered."""
        methods = [resolve_method(options.resampling, grid, s.grid.ppd) for s in self.spans]
        only_copies = set(methods) == {"nearest"}
        found = tiles_near(grid, CreationOptions(options.co).side, self.spans)
        samplers = []
        for at, (swath, method) in enumerate(zip(self.swaths, methods, strict=True)):
            sources = swath.byte_sources if only_copies else swath.sources
            own = [window for window, near in found if at in near]
            samplers.append(Sampler(grid, swath.spans, sources, method, own))
        return [
            Tile(window, partial(self.combine, samplers, window, near)) for window, near in found
        ]

    def write(
        self,
        specs: Sequence[RasterSpec],
        output_grid: OutputGrid,
        options: RasterOptions,
        *,
        threads: int,
        advance: Advance,
    ) -> list[Provenance | None]:
        """Write the bands to the files of `specs`. None stands for a file left out as empty."""
        tiles = self.tiles(output_grid.grid, options)
        return write_rasters(
            specs, output_grid, tiles, co=options.co, threads=threads, advance=advance
        )
