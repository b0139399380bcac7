"""The planes of one segment, onto one grid, with their coordinates computed once."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from bidr_geo.formats.provenance import Record
from bidr_geo.geometry.antimeridian import hex_wkb
from bidr_geo.inputs.ancillaries import Needs
from bidr_geo.products.identify import Entry
from bidr_geo.products.kinds import COORDINATE_KINDS, DERIVED_PLANES
from bidr_geo.products.reader import record_of
from bidr_geo.projection.oblique import ObliqueGrid
from bidr_geo.projection.valid_extent import Spans
from bidr_geo.raster.band_sources import Reading
from bidr_geo.raster.bands import Band, Values
from bidr_geo.raster.footprint import outline
from bidr_geo.raster.inputs import Shelf
from bidr_geo.raster.output_grid import Frame, Framing
from bidr_geo.raster.pyramid import Target
from bidr_geo.raster.reader import Pixels
from bidr_geo.raster.resampling import Sampler, resolve_method
from bidr_geo.raster.tiling import write_rasters
from bidr_geo.raster.windows import Block


@dataclass(frozen=True)
class Layer:
    """One output, ready to be written: for each band, what to read and whose pixels bound it."""

    target: Target
    readings: Sequence[tuple[Reading, Pixels]]

    @classmethod
    def of(
        cls,
        path: Path,
        planes: Sequence[Entry],
        derived: Sequence[str],
        ground: Entry,
        needs: Needs,
        *,
        shelf: Shelf,
        framing: Framing,
    ) -> "Layer":
        """`ground` is the plane whose valid pixels get the `derived` values."""
        options = framing.options
        readings: list[tuple[Reading, Pixels]] = []
        bands: list[Band] = []
        for entry in planes:
            reading = shelf.plane(entry, needs, options.incidence_correction)
            readings.append((reading, reading.pixels))
            band = reading.band(options.units, as_float=options.stack)
            if any(band.plane.name == other.plane.name for other in bands):
                name = f"{band.plane.name}_from_{entry.kind.lower()}"
                band = replace(band, plane=replace(band.plane, name=name))
            bands.append(band)
        for name in derived:
            readings.append((shelf.derived(name, ground, needs), shelf.pixels(ground)))
            bands.append(Band(DERIVED_PLANES[name]))
        image = shelf.image(ground)
        record = replace(
            record_of(image),
            product_id=path.stem,
            kind="STACK" if options.stack else "DERIVED" if derived else ground.kind,
            sources=list(dict.fromkeys(e.id.text for e in (*planes, ground, *needs.entries))),
            ppd=image._grid.ppd,
            look_direction=image.label.get("LOOK_DIRECTION"),
        )
        return cls(Target(path, bands, record, image.label), readings)


def swath_of(planes: Sequence[Pixels]) -> list[Spans]:
    """Where the data are. Latitude and longitude count only if there is nothing else."""
    measured = [pixels for pixels in planes if pixels.bidr.kind not in COORDINATE_KINDS]
    return _merged([pixels.survey.spans for pixels in measured or planes])


def _merged(spans: Sequence[Spans]) -> list[Spans]:
    by_grid: dict[ObliqueGrid, list[Spans]] = defaultdict(list)
    for each in spans:
        if not each.is_empty:
            by_grid[each.grid].append(each)
    return [Spans.union(same) for same in by_grid.values()]


def write_layers(
    layers: Sequence[Layer],
    frame: Frame,
    framing: Framing,
    *,
    threads: int,
    advance: Callable[[float], None],
) -> list[Record | None]:
    options = framing.options
    readings = [pair for layer in layers for pair in layer.readings]
    swaths = _merged([pixels.survey.spans for _, pixels in readings])
    members = [[at for at, (_, p) in enumerate(readings) if p.grid == s.grid] for s in swaths]
    samplers = [
        Sampler(
            frame.grid,
            spans,
            [readings[at][0] for at in places],
            resolve_method(options.resampling, frame.grid, spans.grid.ppd),
        )
        for spans, places in zip(swaths, members, strict=True)
    ]

    def paint(block: Block, near: list[int]) -> list[Values | None] | None:
        bands: dict[int, Values] = {}
        for swath in near:
            bands.update(zip(members[swath], samplers[swath].sample(block) or [], strict=False))
        return [bands.get(at) for at in range(len(readings))] if bands else None

    def traced(pixels: Pixels) -> str | None:
        return hex_wkb(outline(pixels.survey, frame))

    outlines = {pixels: partial(traced, pixels) for _, pixels in readings}
    targets = [
        replace(
            layer.target,
            outline=outlines[layer.readings[0][1]],
            tags={"RESAMPLING": samplers[0].method if samplers else ""},
        )
        for layer in layers
    ]
    return write_rasters(
        targets, frame, swaths, paint, co=options.co, threads=threads, advance=advance
    )
