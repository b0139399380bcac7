"""One swath's readings on one block of the output."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bidr_geo.projection.grid import Grid
from bidr_geo.projection.valid_extent import Spans
from bidr_geo.raster.aggregate import Tally
from bidr_geo.raster.band_sources import Reading
from bidr_geo.raster.bands import Values
from bidr_geo.raster.warp import Cells, Lookup, look_up, samples_per_pixel
from bidr_geo.raster.windows import Block, inside, within_reach

# Bounds on what one step holds: samples along a side, and source pixels.
_SAMPLES_A_SIDE = 512
_WINDOW_PIXELS = 1 << 22


def resolve_method(asked: str, grid: Grid, source_ppd: float) -> str:
    if grid.native is not None:
        return "nearest"
    if asked != "auto":
        return asked
    return "average" if source_ppd > grid.ppd * 1.001 else "nearest"


@dataclass(frozen=True, eq=False)
class Sampler:
    grid: Grid
    spans: Spans
    readings: Sequence[Reading]
    method: str

    @property
    def _ratio(self) -> int:
        """Source pixels across an output pixel, where the map is true to scale."""
        return min(math.ceil(self.spans.grid.ppd / self.grid.ppd - 1e-6), _SAMPLES_A_SIDE)

    def sample(self, block: Block) -> list[Values] | None:
        """One array for each reading, or None if the block surely has no data."""
        if self.method == "average":
            return self._averaged(block)
        side = max(block.shape)
        if side > _SAMPLES_A_SIDE:
            return self._in_parts(block, _SAMPLES_A_SIDE)
        lookup = look_up(self.grid, *block.samples(), self.spans)
        if lookup is None:
            return None
        if lookup.height * lookup.width > _WINDOW_PIXELS and side > 1:
            return self._in_parts(block, -(-side // 2))
        if self.method == "bilinear":
            return _bilinear(lookup, self.readings)
        return [reading.values(lookup) for reading in self.readings]

    def _averaged(self, block: Block) -> list[Values] | None:
        side, ratio = max(block.shape), self._ratio
        longest = _SAMPLES_A_SIDE // max(ratio, 2)
        cells = Cells.of(self.grid, block, self.spans) if side <= 2 * longest else None
        if side > longest and not cells:
            return self._in_parts(block, -(-side // 2))
        lookup: Lookup | None
        if cells:
            if not cells.near.any():
                return None
            per_pixel = samples_per_pixel(cells.corners, (cells.side, cells.side), ratio)
            lookup = cells.look_up(self.spans, per_pixel)
        else:
            nodes = np.array(self.spans.grid.to_pixel(*block.lattice(self.grid)))
            steps = nodes.shape[1] - 1
            per_pixel = samples_per_pixel(nodes, (block.height / steps, block.width / steps), ratio)
            lookup = look_up(self.grid, *block.samples(*per_pixel), self.spans)
        if lookup is None:
            return None
        if lookup.height * lookup.width > _WINDOW_PIXELS and side > 1:
            return self._in_parts(block, -(-side // 2))
        tallies = (Tally.of(reading.values(lookup), reading.blend) for reading in self.readings)
        means = [tally.shrunk(*per_pixel).values() for tally in tallies]
        return [cells.placed(mean) for mean in means] if cells else means

    def _in_parts(self, block: Block, side: int) -> list[Values] | None:
        arrays = None
        for part in block.quarters(side):
            sampled = self.sample(part) if within_reach(self.grid, part, [self.spans])[0] else None
            if sampled is not None:
                arrays = arrays or [np.full(block.shape, np.nan, np.float32) for _ in sampled]
                for array, values in zip(arrays, sampled, strict=True):
                    array[inside(block, part)] = values
        return arrays


def _bilinear(lookup: Lookup, readings: Sequence[Reading]) -> list[Values]:
    """Valid just where the nearest pixel is, so that the swath neither grows nor shrinks."""
    first = lookup.shifted(-0.5, -0.5)
    down, across = first.rows % 1, first.cols % 1
    tallies: dict[int, Tally] = {}
    for row, col in np.ndindex(2, 2):
        corner = first.shifted(row, col)
        share = (down if row else 1 - down) * (across if col else 1 - across)
        for at, reading in enumerate(readings):
            if reading.blend != "pick":
                tally = Tally.of(reading.values(corner), reading.blend).scaled(share)
                if tallies.setdefault(at, tally) is not tally:
                    tallies[at].add(tally)
    nearest = [reading.values(lookup) for reading in readings]
    return [
        np.where(np.isnan(values), values, tallies[at].values()) if at in tallies else values
        for at, values in enumerate(nearest)
    ]
