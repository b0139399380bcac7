"""Many swaths on one grid, each resampled once from its source."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import shapely
from numpy.typing import NDArray

from bidr_geo.array_types import Bools, Floats
from bidr_geo.errors import listed
from bidr_geo.formats.provenance import DERIVED, MOSAIC, Provenance, SourceShare
from bidr_geo.geometry.antimeridian import hex_wkb, polygons_of
from bidr_geo.geometry.sphere import length, vectors
from bidr_geo.inputs.outputs.folder import SOURCE_BAND
from bidr_geo.products.identify import ProductRef
from bidr_geo.products.kinds import Plane
from bidr_geo.products.reader import provenance_of
from bidr_geo.products.swaths import Swath
from bidr_geo.projection.grid import Grid
from bidr_geo.projection.valid_extent import RowSpans
from bidr_geo.raster.bands import Band, Pixels, Values, is_valid, missing_like
from bidr_geo.raster.footprint import outline
from bidr_geo.raster.output_grid import OutputGrid
from bidr_geo.raster.resample.methods import Sampler
from bidr_geo.raster.resample.weighted_sums import WeightedSum
from bidr_geo.raster.sources.band_values import ByteSource, PlaneSource
from bidr_geo.raster.swath_bands import Composition, SwathBands
from bidr_geo.raster.tiles.rendering import kept_pixels
from bidr_geo.raster.tiles.windows import TileWindow
from bidr_geo.raster.tiles.writer import RasterSpec
from bidr_geo.results import percentage

_SOURCE = Plane(SOURCE_BAND, "index", "the pixel's product: n in the tag SOURCE_n", "nearest")
_COUNT = Plane("count", "count", "number of swaths averaged", "nearest")
_NAMES_LISTED = 5

# A pixel's true area is taken as the same throughout one of this many cells down and across.
_CELLS = 128


def _pixel_areas(grid: Grid) -> Floats:
    """The true area of a pixel at the middle of each cell, to a common factor."""
    rows, cols = ((np.arange(_CELLS) + 0.5) * size / _CELLS for size in (grid.height, grid.width))
    here, below, beside = (
        vectors(*grid.to_lonlat(rows + down, cols + across))
        for down, across in ((0, 0), (0.01, 0), (0, 0.01))
    )
    areas = np.nan_to_num(length(np.cross(below - here, beside - here)))
    # A cell whose middle is off the map may still have data at its edge.
    return np.asarray(np.maximum(areas, 1e-6 * areas.max()) if areas.any() else areas + 1)


class AreaTally:
    """Adds up the ground that is given to each of the numbers 1 to `count`, from any thread."""

    def __init__(self, output_grid: OutputGrid, count: int) -> None:
        self._output_grid, self._count = output_grid, count
        self._pixel_areas = _pixel_areas(output_grid.grid)
        self._parts: list[tuple[int, int, Floats]] = []

    def add(self, window: TileWindow, numbers: NDArray[np.uint16]) -> None:
        """Count a tile's pixels, but for those numbered 0 and those outside the output's region."""
        grid = self._output_grid.grid
        numbers = numbers * kept_pixels(self._output_grid, window)
        down = (window.top + np.arange(window.height)) * _CELLS // grid.height
        across = (window.left + np.arange(window.width)) * _CELLS // grid.width
        # Runs of equal pixels within a cell are counted at once, which is ten times quicker.
        is_start = np.ones(numbers.shape, bool)
        is_start[:, 1:] = (numbers[:, 1:] != numbers[:, :-1]) | (across[1:] != across[:-1])
        starts = np.flatnonzero(is_start)
        rows, cols = np.divmod(starts, window.width)
        areas = np.diff(starts, append=numbers.size) * self._pixel_areas[down[rows], across[cols]]
        sums = np.bincount(numbers[rows, cols], areas, self._count + 1)[1:]
        self._parts.append((window.top, window.left, sums.astype(float)))

    @property
    def areas(self) -> Floats:
        """Each number's ground, in units that only serve for ratios."""
        # In one order whatever the threads did, so that the same mosaic is the same bytes.
        parts = sorted(self._parts, key=lambda part: part[:2])
        return np.asarray(sum((sums for _, _, sums in parts), np.zeros(self._count)))


@dataclass(frozen=True)
class MosaicInput:
    """One swath of a mosaic, with its plane of looks if those decide overlaps."""

    swath: Swath[ProductRef]
    image: PlaneSource
    looks: PlaneSource | None = None

    @property
    def spans(self) -> RowSpans:
        return self.image.pixels.scan.spans


def companion_of(output: Path, method: str) -> Path:
    """The file beside a mosaic that holds each pixel's source, or its count for a mean."""
    return output.with_name(f"{output.stem}_{'count' if method == 'mean' else 'source'}.tif")


class Overlaps:
    """Combines the swaths of each tile by `method`, and keeps account of what each gives."""

    def __init__(
        self, members: Sequence[MosaicInput], method: str, output_grid: OutputGrid
    ) -> None:
        self._members, self._method = members, method
        self._given, self._buried = (AreaTally(output_grid, len(members)) for _ in range(2))
        self._averaged = AreaTally(output_grid, 1)

    def __call__(
        self, samplers: Sequence[Sampler], window: TileWindow, near: list[int]
    ) -> list[Pixels] | None:
        """A tile's two bands, or None if it has no data."""
        return (self._mean if self._method == "mean" else self._best)(samplers, window, near)

    def _mean(
        self, samplers: Sequence[Sampler], window: TileWindow, near: list[int]
    ) -> list[Values] | None:
        """The mean of the swaths at each pixel, and their number."""
        total = None
        for at in near:
            if sampled := samplers[at].sample(window):
                self._given.add(window, is_valid(sampled[0]) * np.uint16(at + 1))
                weighted = WeightedSum.of(sampled[0], samplers[at].sources[0].blend).scaled(1.0)
                if total is None:
                    total = weighted
                else:
                    total.add(weighted)
        if total is None:
            return None
        has_data = total.weight > 0
        self._averaged.add(window, has_data.astype(np.uint16))
        return [total.values(), np.where(has_data, total.weight, np.nan).astype(np.float32)]

    def _best(
        self, samplers: Sequence[Sampler], window: TileWindow, near: list[int]
    ) -> list[Pixels] | None:
        """The value of the swath that the method prefers at each pixel, and that swath's number."""
        if self._method == "finest":
            near = sorted(near, key=lambda at: -samplers[at].spans.grid.ppd)
        image, source = None, np.full(window.shape, np.nan, np.float32)
        most_looks = np.full(window.shape, -1, np.float32)
        rivals: dict[int, Bools] = {}
        for at in near[::-1] if self._method == "last" else near:
            if sampled := samplers[at].sample(window):
                values, looks = sampled[0], np.fmax(sampled[1], 0) if sampled[1:] else np.float32(0)
                if image is None:
                    image = np.full(window.shape, missing_like(values))
                wins = (valid := is_valid(values)) & (looks > most_looks)
                for band, new in (
                    (image, values),
                    (source, np.float32(at + 1)),
                    (most_looks, looks),
                ):
                    np.copyto(band, new, where=wins)
                if sampled[1:]:
                    rivals[at + 1] = valid
                elif most_looks.min() == 0:
                    break
        if image is None:
            return None
        numbers = np.fmax(source, 0).astype(np.uint16)
        self._given.add(window, numbers)
        if len(rivals) > 1:
            self._note_buried(window, numbers, rivals)
        return [image, source]

    def _note_buried(
        self, window: TileWindow, winners: NDArray[np.uint16], rivals: dict[int, Bools]
    ) -> None:
        """Count the pixels at which a swath lost to a much more blurred one."""
        buried = np.zeros_like(winners)
        swaths = {number: self._members[number - 1].swath for number in rivals}
        for number, swath in swaths.items():
            blurred = [other for other in swaths if swath.is_much_sharper(swaths[other])]
            buried[rivals[number] & np.isin(winners, blurred)] = number
        self._buried.add(window, buried)

    def shares(self) -> list[SourceShare]:
        """What each swath has given."""
        areas = self._given.areas
        whole = (self._averaged.areas if self._method == "mean" else areas).sum()
        shares = []
        for member, area in zip(self._members, areas, strict=True):
            known = member.swath.sharpness(member.swath.images[0].target)
            share, km = float(f"{area / whole:.4g}"), known.resolution_km
            shares.append(SourceShare(share=share, resolution_km=km, is_estimate=known.is_estimate))
        return shares

    def warnings(self) -> list[str]:
        """One that names the sharp swaths which the looks have buried, if there are any."""
        buried = self._buried.areas
        if not buried.any():
            return []
        largest = np.argsort(-buried, kind="stable")[: np.count_nonzero(buried)]
        names = [self._members[at].swath.images[0].id.swath_name for at in largest]
        return [
            f"On {percentage(buried.sum() / self._given.areas.sum())} of the mosaic, `method` "
            f"most-looks buries a sharper swath under a blurred one: "
            f"{listed(names, _NAMES_LISTED)}. Use `method` sharpest to keep the detail."
        ]


def mosaic_band(members: Sequence[MosaicInput], method: str, units: str | None) -> Band:
    """The mosaic's band. Bytes stay bytes only if all the images have one scale and offset."""
    as_float = method == "mean" or len({m.image.band(units, False) for m in members}) > 1
    return members[0].image.band(units, as_float)


def compose_mosaic(members: Sequence[MosaicInput], overlaps: Overlaps, band: Band) -> Composition:
    """Two bands: the mosaic, and each pixel's source or count."""
    swaths = []
    for member in members:
        looks = [member.looks] if member.looks else []
        copied = ByteSource(member.image.pixels) if band.dtype == "uint8" else member.image
        swaths.append(SwathBands(member.spans, [member.image, *looks], [copied, *looks]))
    return Composition(swaths, overlaps)


def mosaic_specs(
    members: Sequence[MosaicInput],
    output: Path,
    method: str,
    band: Band,
    output_grid: OutputGrid,
    overlaps: Overlaps,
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
            warnings=overlaps.warnings,
            shares=overlaps.shares,
        ),
        RasterSpec(
            companion,
            [Band(_COUNT if method == "mean" else _SOURCE, "uint16")],
            replace(provenance, product_id=companion.stem, kind=DERIVED),
            tags={} if method == "mean" else names,
            outline=traced,
            shares=overlaps.shares,
        ),
    ]


def _provenance(members: Sequence[MosaicInput], name: str, output_grid: OutputGrid) -> Provenance:
    sources = [provenance_of(member.image.pixels.bidr) for member in members]
    return Provenance(
        product_id=name,
        kind=MOSAIC,
        target=sources[0].target,
        sources=[source.product_id for source in sources],
        start_time=min((s.start_time for s in sources if s.start_time), default=None),
        stop_time=max((s.stop_time for s in sources if s.stop_time), default=None),
        simulated=any(source.simulated for source in sources),
        alignments=[each for source in sources for each in source.alignments],
        ppd=round(output_grid.grid.ppd, 6),
    )
