"""Many swaths on one grid, each resampled once from its source."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import shapely

from bidr_geo.formats.provenance import Provenance
from bidr_geo.geometry.antimeridian import hex_wkb, polygons_of
from bidr_geo.products.kinds import Plane
from bidr_geo.products.reader import provenance_of
from bidr_geo.raster.aggregate import WeightedSum
from bidr_geo.raster.band_sources import PlaneSource
from bidr_geo.raster.bands import Band, Values
from bidr_geo.raster.footprint import outline
from bidr_geo.raster.output_grid import GridRequest, OutputGrid
from bidr_geo.raster.pyramid import RasterSpec
from bidr_geo.raster.resampling import Sampler, resolve_method
from bidr_geo.raster.tiling import write_rasters
from bidr_geo.raster.windows import TileWindow

_SOURCE = Plane("source", "index", "the pixel's product: n in the tag SOURCE_n", "nearest")
_COUNT = Plane("count", "count", "number of swaths averaged", "nearest")


@dataclass(frozen=True)
class MosaicInput:
    image: PlaneSource
    looks: PlaneSource | None = None


def companion_of(output: Path, method: str) -> Path:
    return output.with_name(f"{output.stem}_{'count' if method == 'mean' else 'source'}.tif")


def _mean(samplers: Sequence[Sampler], window: TileWindow, near: list[int]) -> list[Values] | None:
    total = None
    for at in near:
        if sampled := samplers[at].sample(window):
            weighted = WeightedSum.of(sampled[0], samplers[at].sources[0].blend).scaled(1.0)
            if total is None:
                total = weighted
            else:
                total.add(weighted)
    if total is None:
        return None
    return [total.values(), np.where(total.weight > 0, total.weight, np.nan).astype(np.float32)]


def _best(samplers: Sequence[Sampler], window: TileWindow, near: list[int]) -> list[Values] | None:
    """The earliest of `near` with data wins, unless a later one has more looks."""
    image, source = (np.full(window.shape, np.nan, np.float32) for _ in range(2))
    best = np.full(window.shape, -1, np.float32)
    for at in near:
        if sampled := samplers[at].sample(window):
            looks = np.fmax(sampled[1], 0) if len(sampled) > 1 else np.float32(0)
            wins = ~np.isnan(sampled[0]) & (looks > best)
            for array, values in ((image, sampled[0]), (source, np.float32(at + 1)), (best, looks)):
                np.copyto(array, values, where=wins)
            if len(sampled) == 1 and best.min() == 0:
                break
    return [image, source] if best.max() >= 0 else None


def write_mosaic(
    members: Sequence[MosaicInput],
    output: Path,
    method: str,
    request: GridRequest,
    *,
    stored_options: dict[str, object],
    threads: int,
    advance: Callable[[float], None],
) -> tuple[Provenance | None, OutputGrid]:
    options = request.options
    swaths = [member.image.pixels.scan.spans for member in members]
    output_grid = request.output_grid(swaths)
    samplers = [
        Sampler(
            output_grid.grid,
            spans,
            [member.image, *([member.looks] if member.looks else [])],
            resolve_method(options.resampling, output_grid.grid, spans.grid.ppd),
        )
        for member, spans in zip(members, swaths, strict=True)
    ]

    def render(window: TileWindow, near: list[int]) -> list[Values] | None:
        if method == "finest":
            near = sorted(near, key=lambda at: -swaths[at].grid.ppd)
        combine = _mean if method == "mean" else _best
        return combine(samplers, window, near[::-1] if method == "last" else near)

    def traced() -> str | None:
        areas = [outline(member.image.pixels.scan, output_grid) for member in members]
        return hex_wkb(polygons_of(shapely.union_all(areas)))

    # Bytes stay bytes only where every product means the same by them.
    as_float = method == "mean" or len({p.image.band(options.units, False) for p in members}) > 1
    provenance = replace(
        _record(members, output_grid), product_id=output.stem, options=stored_options
    )
    companion = companion_of(output, method)
    names = {f"SOURCE_{n}": name for n, name in enumerate(provenance.sources, 1)}
    specs = [
        RasterSpec(
            output,
            [members[0].image.band(options.units, as_float)],
            replace(provenance, companions=[companion.name]),
            tags={"MOSAIC_METHOD": method},
            outline=traced,
        ),
        RasterSpec(
            companion,
            [Band(_COUNT if method == "mean" else _SOURCE, "uint16")],
            replace(provenance, product_id=companion.stem, kind="DERIVED"),
            tags={} if method == "mean" else names,
            outline=traced,
        ),
    ]
    written = write_rasters(
        specs, output_grid, swaths, render, co=options.co, threads=threads, advance=advance
    )
    return written[0], output_grid


def _record(members: Sequence[MosaicInput], output_grid: OutputGrid) -> Provenance:
    provenances = [provenance_of(member.image.pixels.bidr) for member in members]
    return Provenance(
        product_id="",
        kind="MOSAIC",
        target=provenances[0].target,
        sources=[provenance.product_id for provenance in provenances],
        start_time=min(
            filter(None, (provenance.start_time for provenance in provenances)), default=None
        ),
        stop_time=max(
            filter(None, (provenance.stop_time for provenance in provenances)), default=None
        ),
        simulated=any(provenance.simulated for provenance in provenances),
        ppd=round(output_grid.grid.ppd, 6),
    )
