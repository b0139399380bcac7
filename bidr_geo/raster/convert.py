"""The planes of one segment, onto one grid, with their coordinates computed once."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from bidr_geo.formats.provenance import Provenance
from bidr_geo.geometry.antimeridian import hex_wkb
from bidr_geo.inputs.ancillaries import Ancillaries
from bidr_geo.products.identify import ProductRef
from bidr_geo.products.kinds import COORDINATE_KINDS, DERIVED_PLANES
from bidr_geo.products.reader import provenance_of
from bidr_geo.projection.oblique import ObliqueGrid
from bidr_geo.projection.valid_extent import RowSpans
from bidr_geo.raster.band_sources import BandSource
from bidr_geo.raster.bands import Band, Values
from bidr_geo.raster.footprint import outline
from bidr_geo.raster.inputs import InputCache
from bidr_geo.raster.output_grid import GridRequest, OutputGrid
from bidr_geo.raster.pyramid import RasterSpec
from bidr_geo.raster.reader import WindowReader
from bidr_geo.raster.resampling import Sampler, resolve_method
from bidr_geo.raster.tiling import write_rasters
from bidr_geo.raster.windows import TileWindow


@dataclass(frozen=True)
class OutputRaster:
    """One output, ready to be written: for each band, what to read and whose pixels bound it."""

    spec: RasterSpec
    sources: Sequence[tuple[BandSource, WindowReader]]

    @classmethod
    def of(
        cls,
        path: Path,
        planes: Sequence[ProductRef],
        derived: Sequence[str],
        ground: ProductRef,
        ancillaries: Ancillaries,
        *,
        cache: InputCache,
        request: GridRequest,
    ) -> "OutputRaster":
        """`ground` is the plane whose valid pixels get the `derived` values."""
        options = request.options
        sources: list[tuple[BandSource, WindowReader]] = []
        bands: list[Band] = []
        for ref in planes:
            source = cache.plane(ref, ancillaries, options.incidence_correction)
            sources.append((source, source.pixels))
            band = source.band(options.units, as_float=options.stack)
            if any(band.plane.name == other.plane.name for other in bands):
                name = f"{band.plane.name}_from_{ref.kind.lower()}"
                band = replace(band, plane=replace(band.plane, name=name))
            bands.append(band)
        for name in derived:
            sources.append((cache.derived(name, ground, ancillaries), cache.pixels(ground)))
            bands.append(Band(DERIVED_PLANES[name]))
        image = cache.image(ground)
        provenance = replace(
            provenance_of(image),
            product_id=path.stem,
            kind="STACK" if options.stack else "DERIVED" if derived else ground.kind,
            sources=list(dict.fromkeys(e.id.text for e in (*planes, ground, *ancillaries.refs))),
            ppd=image.grid.ppd,
            look_direction=image.label.get("LOOK_DIRECTION"),
        )
        return cls(RasterSpec(path, bands, provenance, image.label), sources)


def swath_of(planes: Sequence[WindowReader]) -> list[RowSpans]:
    """Where the data are. Latitude and longitude count only if there is nothing else."""
    measured = [pixels for pixels in planes if pixels.bidr.kind not in COORDINATE_KINDS]
    return _merged([pixels.scan.spans for pixels in measured or planes])


def _merged(spans: Sequence[RowSpans]) -> list[RowSpans]:
    by_grid: dict[ObliqueGrid, list[RowSpans]] = defaultdict(list)
    for each in spans:
        if not each.is_empty:
            by_grid[each.grid].append(each)
    return [RowSpans.union(same) for same in by_grid.values()]


def write_segment(
    layers: Sequence[OutputRaster],
    output_grid: OutputGrid,
    request: GridRequest,
    *,
    threads: int,
    advance: Callable[[float], None],
) -> list[Provenance | None]:
    options = request.options
    sources = [pair for layer in layers for pair in layer.sources]
    swaths = _merged([pixels.scan.spans for _, pixels in sources])
    members = [[at for at, (_, p) in enumerate(sources) if p.grid == s.grid] for s in swaths]
    samplers = [
        Sampler(
            output_grid.grid,
            spans,
            [sources[at][0] for at in places],
            resolve_method(options.resampling, output_grid.grid, spans.grid.ppd),
        )
        for spans, places in zip(swaths, members, strict=True)
    ]

    def render(window: TileWindow, near: list[int]) -> list[Values | None] | None:
        bands: dict[int, Values] = {}
        for swath in near:
            bands.update(zip(members[swath], samplers[swath].sample(window) or [], strict=False))
        return [bands.get(at) for at in range(len(sources))] if bands else None

    def traced(pixels: WindowReader) -> str | None:
        return hex_wkb(outline(pixels.scan, output_grid))

    outlines = {pixels: partial(traced, pixels) for _, pixels in sources}
    specs = [
        replace(
            layer.spec,
            outline=outlines[layer.sources[0][1]],
            tags={"RESAMPLING": samplers[0].method if samplers else ""},
        )
        for layer in layers
    ]
    return write_rasters(
        specs, output_grid, swaths, render, co=options.co, threads=threads, advance=advance
    )
