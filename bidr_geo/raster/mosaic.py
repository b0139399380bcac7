"""Many swaths on one grid, each resampled once from its source."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import shapely

from bidr_geo.formats.provenance import Record
from bidr_geo.geometry.antimeridian import hex_wkb, polygons_of
from bidr_geo.products.kinds import Plane
from bidr_geo.products.reader import record_of
from bidr_geo.raster.aggregate import Tally
from bidr_geo.raster.band_sources import PlaneReading
from bidr_geo.raster.bands import Band, Values
from bidr_geo.raster.footprint import outline
from bidr_geo.raster.output_grid import Frame, Framing
from bidr_geo.raster.pyramid import Target
from bidr_geo.raster.resampling import Sampler, resolve_method
from bidr_geo.raster.tiling import write_rasters
from bidr_geo.raster.windows import Block

_SOURCE = Plane("source", "index", "the pixel's product: n in the tag SOURCE_n", "pick")
_COUNT = Plane("count", "count", "number of swaths averaged", "pick")


@dataclass(frozen=True)
class Piece:
    image: PlaneReading
    looks: PlaneReading | None = None


def companion_of(output: Path, method: str) -> Path:
    return output.with_name(f"{output.stem}_{'count' if method == 'mean' else 'source'}.tif")


def _mean(samplers: Sequence[Sampler], block: Block, near: list[int]) -> list[Values] | None:
    total = None
    for at in near:
        if sampled := samplers[at].sample(block):
            tally = Tally.of(sampled[0], samplers[at].readings[0].blend).scaled(1.0)
            if total is None:
                total = tally
            else:
                total.add(tally)
    if total is None:
        return None
    return [total.values(), np.where(total.weight > 0, total.weight, np.nan).astype(np.float32)]


def _best(samplers: Sequence[Sampler], block: Block, near: list[int]) -> list[Values] | None:
    """The earliest of `near` with data wins, unless a later one has more looks."""
    image, source = (np.full(block.shape, np.nan, np.float32) for _ in range(2))
    best = np.full(block.shape, -1, np.float32)
    for at in near:
        if sampled := samplers[at].sample(block):
            looks = np.fmax(sampled[1], 0) if len(sampled) > 1 else np.float32(0)
            wins = ~np.isnan(sampled[0]) & (looks > best)
            for array, values in ((image, sampled[0]), (source, np.float32(at + 1)), (best, looks)):
                np.copyto(array, values, where=wins)
            if len(sampled) == 1 and best.min() == 0:
                break
    return [image, source] if best.max() >= 0 else None


def write_mosaic(
    pieces: Sequence[Piece],
    output: Path,
    method: str,
    framing: Framing,
    *,
    options_record: dict[str, object],
    threads: int,
    advance: Callable[[float], None],
) -> tuple[Record | None, Frame]:
    options = framing.options
    swaths = [piece.image.pixels.survey.spans for piece in pieces]
    frame = framing.frame(swaths)
    samplers = [
        Sampler(
            frame.grid,
            spans,
            [piece.image, *([piece.looks] if piece.looks else [])],
            resolve_method(options.resampling, frame.grid, spans.grid.ppd),
        )
        for piece, spans in zip(pieces, swaths, strict=True)
    ]

    def paint(block: Block, near: list[int]) -> list[Values] | None:
        if method == "finest":
            near = sorted(near, key=lambda at: -swaths[at].grid.ppd)
        combine = _mean if method == "mean" else _best
        return combine(samplers, block, near[::-1] if method == "last" else near)

    def traced() -> str | None:
        areas = [outline(piece.image.pixels.survey, frame) for piece in pieces]
        return hex_wkb(polygons_of(shapely.union_all(areas)))

    # Bytes stay bytes only where every product means the same by them.
    as_float = method == "mean" or len({p.image.band(options.units, False) for p in pieces}) > 1
    record = replace(_record(pieces, frame), product_id=output.stem, options=options_record)
    companion = companion_of(output, method)
    names = {f"SOURCE_{n}": name for n, name in enumerate(record.sources, 1)}
    targets = [
        Target(
            output,
            [pieces[0].image.band(options.units, as_float)],
            replace(record, companions=[companion.name]),
            tags={"MOSAIC_METHOD": method},
            outline=traced,
        ),
        Target(
            companion,
            [Band(_COUNT if method == "mean" else _SOURCE, "uint16")],
            replace(record, product_id=companion.stem, kind="DERIVED"),
            tags={} if method == "mean" else names,
            outline=traced,
        ),
    ]
    written = write_rasters(
        targets, frame, swaths, paint, co=options.co, threads=threads, advance=advance
    )
    return written[0], frame


def _record(pieces: Sequence[Piece], frame: Frame) -> Record:
    records = [record_of(piece.image.pixels.bidr) for piece in pieces]
    return Record(
        product_id="",
        kind="MOSAIC",
        target=records[0].target,
        sources=[record.product_id for record in records],
        start_time=min(filter(None, (record.start_time for record in records)), default=None),
        stop_time=max(filter(None, (record.stop_time for record in records)), default=None),
        simulated=any(record.simulated for record in records),
        ppd=round(frame.grid.ppd, 6),
    )
