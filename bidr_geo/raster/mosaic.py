"""Many swaths on one grid, each resampled once from its source."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np
import shapely

from bidr_geo.formats.provenance import Provenance
from bidr_geo.geometry.antimeridian import hex_wkb, polygons_of
from bidr_geo.products.kinds import Plane
from bidr_geo.products.reader import provenance_of
from bidr_geo.projection.valid_extent import RowSpans
from bidr_geo.raster.bands import Band, Pixels, Values, is_valid, missing_like
from bidr_geo.raster.footprint import outline
from bidr_geo.raster.output_grid import OutputGrid
from bidr_geo.raster.resample.methods import Sampler
from bidr_geo.raster.resample.weighted_sums import WeightedSum
from bidr_geo.raster.sources.band_values import ByteSource, PlaneSource
from bidr_geo.raster.swath_bands import Composition, SwathBands
from bidr_geo.raster.tiles.windows import TileWindow
from bidr_geo.raster.tiles.writer import RasterSpec

_SOURCE = Plane("source", "index", "the pixel's product: n in the tag SOURCE_n", "nearest")
_COUNT = Plane("count", "count", "number of swaths averaged", "nearest")


@dataclass(frozen=True)
class MosaicInput:
    """One swath of a mosaic, with its plane of looks if those decide overlaps."""

    image: PlaneSource
    looks: PlaneSource | None = None

    @property
    def spans(self) -> RowSpans:
        return self.image.pixels.scan.spans


def companion_of(output: Path, method: str) -> Path:
    """The file beside a mosaic that holds each pixel's source, or its count for a mean."""
    return output.with_name(f"{output.stem}_{'count' if method == 'mean' else 'source'}.tif")


def _mean(samplers: Sequence[Sampler], window: TileWindow, near: list[int]) -> list[Values] | None:
    """The mean of the swaths at each pixel, and their number."""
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


def _best(
    method: str, samplers: Sequence[Sampler], window: TileWindow, near: list[int]
) -> list[Pixels] | None:
    """The value of the swath that `method` prefers at each pixel, and that swath's number."""
    if method == "finest":
        near = sorted(near, key=lambda at: -samplers[at].spans.grid.ppd)
    image, source = None, np.full(window.shape, np.nan, np.float32)
    most_looks = np.full(window.shape, -1, np.float32)
    for at in near[::-1] if method == "last" else near:
        if sampled := samplers[at].sample(window):
            values, looks = sampled[0], np.fmax(sampled[1], 0) if sampled[1:] else np.float32(0)
            if image is None:
                image = np.full(window.shape, missing_like(values))
            wins = is_valid(values) & (looks > most_looks)
            for array, new in ((image, values), (source, np.float32(at + 1)), (most_looks, looks)):
                np.copyto(array, new, where=wins)
            if len(sampled) == 1 and most_looks.min() == 0:
                break
    return None if image is None else [image, source]


def mosaic_band(members: Sequence[MosaicInput], method: str, units: str | None) -> Band:
    """The mosaic's band. Bytes stay bytes only if all the images have one scale and offset."""
    as_float = method == "mean" or len({m.image.band(units, False) for m in members}) > 1
    return members[0].image.band(units, as_float)


def compose_mosaic(members: Sequence[MosaicInput], method: str, band: Band) -> Composition:
    """Two bands: the mosaic, and each pixel's source or count."""
    swaths = []
    for member in members:
        looks = [member.looks] if member.looks else []
        copied = ByteSource(member.image.pixels) if band.dtype == "uint8" else member.image
        swaths.append(SwathBands(member.spans, [member.image, *looks], [copied, *looks]))
    return Composition(swaths, _mean if method == "mean" else partial(_best, method))


def mosaic_specs(
    members: Sequence[MosaicInput],
    output: Path,
    method: str,
    band: Band,
    output_grid: OutputGrid,
) -> list[RasterSpec]:
    """The two files of a mosaic: the image, and its companion."""

    def traced() -> str | None:
        areas = [outline(member.image.pixels.scan, output_grid) for member in members]
        return hex_wkb(polygons_of(shapely.union_all(areas)))

    provenance = _provenance(members, output.stem, output_grid)
    companion = companion_of(output, method)
    names = {f"SOURCE_{n}": name for n, name in enumerate(provenance.sources, 1)}
    return [
        RasterSpec(
            output,
            [band],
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


def _provenance(members: Sequence[MosaicInput], name: str, output_grid: OutputGrid) -> Provenance:
    sources = [provenance_of(member.image.pixels.bidr) for member in members]
    return Provenance(
        product_id=name,
        kind="MOSAIC",
        target=sources[0].target,
        sources=[source.product_id for source in sources],
        start_time=min((s.start_time for s in sources if s.start_time), default=None),
        stop_time=max((s.stop_time for s in sources if s.stop_time), default=None),
        simulated=any(source.simulated for source in sources),
        ppd=round(output_grid.grid.ppd, 6),
    )
