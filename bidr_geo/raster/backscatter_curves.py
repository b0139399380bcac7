"""Backscatter against incidence: area-weighted sums of an image's own pixels, by region and bin."""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bidr_geo.array_types import Floats, Ints
from bidr_geo.errors import DOWNLOAD_AGAIN, InputError, warn
from bidr_geo.products.bidr.incidence import IncidenceModel, model_of
from bidr_geo.products.bidr.reader import BidrReader
from bidr_geo.projection.bodies import TITAN
from bidr_geo.raster.bands import power_of
from bidr_geo.raster.region_pixels import Block, LineReader, PixelCentres, RegionIndex

# The byte that stands for every value at or below a byte image's darkest.
_CLIP_FLOOR = 1
# A few pixels along a swath's edge lack an incidence when the E plane has another resolution.
_TOLERATED_LOSS = 0.02


@dataclass(frozen=True)
class IncidenceBin:
    """The pixels of one region in one bin of incidence. Means are weighted by area.

    Attributes:
        region: The region's place in the index.
        mean: Of the uncorrected backscatter in linear power, and `std` its standard deviation.
        clipped_share: The share of the area at a byte image's floor.
    """

    region: int
    pixels: int
    area_km2: float
    incidence_deg: float
    mean: float
    std: float
    clipped_share: float

    @classmethod
    def of(cls, region: int, sums: Floats) -> "IncidenceBin":
        """From the sums of the rows of `_terms`."""
        pixels, area = sums[:2].tolist()
        incidence, mean, square, clipped = (sums[2:] / area).tolist()
        std = math.sqrt(max(square - mean * mean, 0))
        return cls(region, round(pixels), area, incidence, mean, std, clipped)


def has_data_in(image: BidrReader, regions: RegionIndex) -> bool:
    """Whether any valid pixel of the image lies in a region."""
    pixels = _valid_pixels(image, regions)
    return any(any(regions.members(block, points)) for block, points, _ in pixels)


def bin_by_incidence(
    image: BidrReader, incidence: BidrReader, regions: RegionIndex, width_deg: float
) -> list[IncidenceBin]:
    """Average an S, F or B image in each region and bin, free of the incidence correction.

    A pixel belongs to a region if its centre does. Bin edges are whole multiples of `width_deg`.
    """
    totals: dict[tuple[int, int], Floats] = defaultdict(lambda: np.zeros(6))
    angle_lines, lost = LineReader(incidence), 0
    model = None
    for block, points, stored in _valid_pixels(image, regions):
        members = list(regions.members(block, points))
        if not members:
            continue
        if model is None and image.kind != "S":
            model = _correction_of(image)
        angles = _angles_at(points, block, incidence, angle_lines)
        known = (angles >= 0) & (angles < 90)
        terms = _terms(image, points, stored, angles, model)
        for region, inside in members:
            lost += int(np.count_nonzero(inside & ~known))
            used = inside & known
            for number, sums in _sums_by_bin(angles[used], terms[:, used], width_deg):
                totals[region, number] += sums
    angle_lines.finish()
    bins = [IncidenceBin.of(region, totals[region, number]) for region, number in sorted(totals)]
    if lost > _TOLERATED_LOSS * sum(each.pixels for each in bins):
        warn(
            f"{incidence.path}: has no incidence for {lost} pixels of {image.product_id} in the "
            "regions, which were left out. Check the file with validate."
        )
    return bins


def _valid_pixels(
    image: BidrReader, regions: RegionIndex
) -> Iterator[tuple[Block, PixelCentres, NDArray[Any]]]:
    """Each block near a region that has data, with its valid pixels and their stored values."""
    lines, axes, blank = LineReader(image), image.grid.axes(), {}
    for block in regions.blocks(image.grid):
        strip = lines.read(block.rows.start, block.rows.stop)
        if strip.dtype.kind == "f" and block.rows.start not in blank:
            blank[block.rows.start] = np.count_nonzero(~strip.view(np.uint32).any(axis=1))
        stored = strip[:, block.cols]
        rows, cols = np.nonzero(image.image.valid(stored))
        if len(rows):
            points = PixelCentres(
                image.grid, axes, rows + block.rows.start, cols + block.cols.start
            )
            yield block, points, stored[rows, cols]
    lines.finish()
    # A downloader may fill a file with zeros first, and those would pass for dark ground.
    if (count := sum(blank.values())) > 1 and not image.data.source.member:
        warn(
            f"{image.data.source.path}: {count} of the lines read are all zero bytes, as in an "
            f"unfinished download. {DOWNLOAD_AGAIN}."
        )


def _correction_of(image: BidrReader) -> IncidenceModel:
    if image.target != TITAN.name:
        raise InputError(
            image.path,
            f"is corrected for incidence by a law of {image.target.title()} that is not known",
            "Use the segment's S plane",
        )
    return model_of(image)


def _angles_at(
    points: PixelCentres, block: Block, incidence: BidrReader, lines: LineReader
) -> Floats:
    """The incidence at each pixel's centre, from a plane of any resolution; NaN if missing."""
    grid = incidence.grid
    if grid == points.grid:
        strip = lines.read(block.rows.start, block.rows.stop)
        stored = strip[points.rows - block.rows.start, points.cols]
        return incidence.image.physical(stored).astype(float)
    rows, cols = grid.to_pixel(*points.lonlat)
    inside, angles = grid.contains(rows, cols), np.full(len(rows), np.nan)
    if inside.any():
        down, across = rows[inside].astype(np.intp), cols[inside].astype(np.intp)
        # From the block's first line, valid or not, so that its neighbours never read backwards.
        first = grid.to_pixel(*points.grid.to_lonlat(block.rows.start, points.cols[0]))[0]
        top = int(np.clip(first - 1.5, 0, down.min()))
        strip = lines.read(top, int(down.max()) + 1)
        angles[inside] = incidence.image.physical(strip[down - top, across])
    return angles


def _terms(
    image: BidrReader,
    points: PixelCentres,
    stored: NDArray[Any],
    angles: Floats,
    correction: IncidenceModel | None,
) -> Floats:
    """What each pixel adds: 1, area, and area times incidence, power, its square and clipping."""
    power = image.image.physical(stored).astype(float)
    is_clipped = np.zeros(len(stored), bool)
    if image.kind == "B":
        power, is_clipped = power_of(power), stored == _CLIP_FLOOR
    if correction is not None:
        power /= correction.factor(angles)
    area = points.areas_km2()
    weighted = (area * each for each in (angles, power, power * power, is_clipped))
    return np.stack([np.ones(len(area)), area, *weighted])


def _sums_by_bin(angles: Floats, terms: Floats, width_deg: float) -> Iterator[tuple[int, Floats]]:
    """The number of each bin that has pixels, and the sum of their terms."""
    if not len(angles):
        return
    # An angle on an edge belongs to the bin above, however the division rounds.
    numbers: Ints = np.floor(angles / width_deg + 1e-9).astype(np.intp)
    lowest = int(numbers.min())
    sums = np.array([np.bincount(numbers - lowest, weights=term) for term in terms], float)
    for at in np.flatnonzero(sums[0]).tolist():
        yield lowest + at, sums[:, at]
