"""The planes of one segment on one grid, with their source coordinates computed once."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from bidr_geo.formats.provenance import DERIVED, STACK, Provenance
from bidr_geo.geometry.antimeridian import hex_wkb
from bidr_geo.inputs.ancillaries import Ancillaries
from bidr_geo.options import RasterOptions
from bidr_geo.products.identify import ProductRef
from bidr_geo.products.kinds import COORDINATE_KINDS
from bidr_geo.products.reader import provenance_of
from bidr_geo.projection.oblique import ObliqueGrid
from bidr_geo.projection.valid_extent import RowSpans
from bidr_geo.raster.bands import Band, Pixels
from bidr_geo.raster.footprint import outline
from bidr_geo.raster.output_grid import OutputGrid
from bidr_geo.raster.resample.methods import Sampler, resolve_method
from bidr_geo.raster.sources.band_values import BandSource, ByteSource
from bidr_geo.raster.sources.image_cache import InputCache
from bidr_geo.raster.sources.pixel_windows import WindowReader
from bidr_geo.raster.swath_bands import Composition, SwathBands
from bidr_geo.raster.tiles.rendering import TileBands
from bidr_geo.raster.tiles.windows import TileWindow
from bidr_geo.raster.tiles.writer import RasterSpec
from bidr_geo.results import Advance


@dataclass(frozen=True)
class BandInput:
    """An output band, the source of its values, and the image whose valid pixels bound it."""

    band: Band
    source: BandSource
    image: WindowReader

    @property
    def byte_source(self) -> BandSource:
        """The source to use where pixels are only copied."""
        return ByteSource(self.image) if self.band.dtype == "uint8" else self.source


def plane_bands(
    planes: Sequence[ProductRef],
    ancillaries: Ancillaries,
    cache: InputCache,
    options: RasterOptions,
) -> list[BandInput]:
    """One band for each plane. Where two would have one name, the later gets its kind added."""
    inputs: list[BandInput] = []
    for ref in planes:
        source = cache.plane(ref, ancillaries, options)
        band = source.band(options.units, as_float=options.stack)
        if any(band.name == other.band.name for other in inputs):
            name = f"{band.name}_from_{ref.kind.lower()}"
            band = replace(band, plane=replace(band.plane, name=name))
        inputs.append(BandInput(band, source, source.pixels))
    return inputs


@dataclass(frozen=True)
class OutputRaster:
    """One file of a segment, ready to be written."""

    spec: RasterSpec
    inputs: Sequence[BandInput]

    @classmethod
    def of(
        cls,
        path: Path,
        planes: Sequence[ProductRef],
        derived: Sequence[str],
        main_plane: ProductRef,
        ancillaries: Ancillaries,
        *,
        cache: InputCache,
        options: RasterOptions,
    ) -> "OutputRaster":
        """Open `planes`, and the burst values named in `derived` for the pixels of `main_plane`."""
        inputs = plane_bands(planes, ancillaries, cache, options)
        for name in derived:
            source = cache.derived(name, main_plane, ancillaries)
            inputs.append(BandInput(source.band, source, cache.pixels(main_plane)))
        bands = [each.band for each in inputs]
        if any(band.dtype == "float64" for band in bands):
            # A GeoTIFF has one type for all its bands.
            bands = [replace(band, dtype="float64") for band in bands]
        image, refs = cache.image(main_plane), (*planes, main_plane, *ancillaries.refs)
        provenance = replace(
            provenance_of(image),
            product_id=path.stem,
            kind=STACK if options.stack else DERIVED if derived else main_plane.kind,
            sources=list(dict.fromkeys(ref.id.text for ref in refs)),
            ppd=image.grid.ppd,
            look_direction=image.label.get("LOOK_DIRECTION"),
        )
        return cls(RasterSpec(path, bands, provenance, image.label), inputs)


def swath_of(planes: Sequence[tuple[str, RowSpans]]) -> list[RowSpans]:
    """Where a segment's data are, from each plane's kind and valid pixels.

    Latitude and longitude planes fill their rectangle, so they count only if there is no other.
    """
    measured = [spans for kind, spans in planes if kind not in COORDINATE_KINDS]
    return _union_by_grid(measured or [spans for _, spans in planes])


def _union_by_grid(all_spans: Iterable[RowSpans]) -> list[RowSpans]:
    """One set of spans for each image grid that has data."""
    by_grid: dict[ObliqueGrid, list[RowSpans]] = defaultdict(list)
    for spans in all_spans:
        if not spans.is_empty:
            by_grid[spans.grid].append(spans)
    return [RowSpans.union(same) for same in by_grid.values()]


def compose_segment(inputs: Sequence[BandInput]) -> Composition:
    """One output band for each input. Those on the same image grid are resampled together."""
    all_spans = _union_by_grid(each.image.scan.spans for each in inputs)
    members = [[at for at, i in enumerate(inputs) if i.image.grid == s.grid] for s in all_spans]

    def combine(
        samplers: Sequence[Sampler], window: TileWindow, near: list[int]
    ) -> TileBands | None:
        bands: dict[int, Pixels] = {}
        for swath in near:
            bands.update(zip(members[swath], samplers[swath].sample(window) or [], strict=False))
        return [bands.get(at) for at in range(len(inputs))] if bands else None

    swaths = [
        SwathBands(
            spans, [inputs[at].source for at in indices], [inputs[at].byte_source for at in indices]
        )
        for spans, indices in zip(all_spans, members, strict=True)
    ]
    return Composition(swaths, combine)


def write_segment(
    rasters: Sequence[OutputRaster],
    output_grid: OutputGrid,
    options: RasterOptions,
    *,
    threads: int,
    advance: Advance,
) -> list[Provenance | None]:
    """Write a segment's files in one pass. None stands for a file left out as empty."""

    def traced(image: WindowReader) -> str | None:
        return hex_wkb(outline(image.scan, output_grid))

    # One function for each image, so that files which share an outline trace it once.
    outlines = {r.inputs[0].image: partial(traced, r.inputs[0].image) for r in rasters}
    method = resolve_method(
        options.resampling, output_grid.grid, rasters[0].inputs[0].image.grid.ppd
    )
    specs = [
        replace(r.spec, outline=outlines[r.inputs[0].image], tags={"RESAMPLING": method})
        for r in rasters
    ]
    composition = compose_segment([each for raster in rasters for each in raster.inputs])
    return composition.write(specs, output_grid, options, threads=threads, advance=advance)
