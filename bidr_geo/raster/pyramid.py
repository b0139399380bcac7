"""One output file's tiles, overviews and statistics, made from each tile while it is in hand."""

import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bidr_geo.formats.cog import ifd
from bidr_geo.formats.cog.profile import CreationOptions, fits_in_geotiff, header_tags
from bidr_geo.formats.cog.writer import CogWriter, level_shapes, padded
from bidr_geo.formats.provenance import Provenance
from bidr_geo.projection.grid import Grid
from bidr_geo.raster.aggregate import WeightedSum
from bidr_geo.raster.bands import DB_FLOOR, Band, Statistics, Values
from bidr_geo.raster.windows import TileWindow

_SAMPLE_PIXELS = 1 << 20
_SHOWN_KEYWORDS = ("PRODUCT_ID", "TARGET_NAME", "START_TIME", "STOP_TIME", "LOOK_DIRECTION")

Defer = Callable[[Callable[[], None]], None]


@dataclass(frozen=True)
class RasterSpec:
    """A file to write."""

    path: Path
    bands: Sequence[Band]
    provenance: Provenance
    label: Mapping[str, str] = field(default_factory=dict)
    tags: Mapping[str, str] = field(default_factory=dict)
    # For the record. It takes a while, so it is traced beside the tiles.
    outline: Callable[[], str | None] = lambda: None
    # Asked last, when all that can warn has run.
    warnings: Callable[[], list[str]] = list


@dataclass(frozen=True)
class TileSummary:
    """What remains to be done with a tile once it is written."""

    row: int
    col: int
    statistics: list[Statistics]
    halved: list[WeightedSum]


class Pyramid:
    def __init__(self, spec: RasterSpec, grid: Grid, layout: CreationOptions, tiles: int) -> None:
        self.spec, self._grid, self._side = spec, grid, layout.side
        self._cog = CogWriter(spec.path, grid, spec.bands, layout)
        self._levels = len(level_shapes(grid, layout))
        self._statistics = [Statistics() for _ in spec.bands]
        # Odd, so that the sample does not follow the columns of a tile.
        self._stride = min(tiles * layout.side**2, grid.width * grid.height) // _SAMPLE_PIXELS | 1
        # By level: the row, column and content of the one overview tile being filled.
        self._open: dict[int, tuple[int, int, list[WeightedSum]]] = {}

    def _store(self, level: int, row: int, col: int, tile: Sequence[Values]) -> NDArray[Any]:
        encoded = [band.encode(v) for band, v in zip(self.spec.bands, tile, strict=True)]
        stored = encoded[0][None] if len(encoded) == 1 else np.stack(encoded)
        self._cog.add(level, row, col, stored)
        return stored

    def write_tile(self, window: TileWindow, arrays: Sequence[Values]) -> TileSummary | None:
        """Threads may call this at once."""
        tile = [padded(values, self._side) for values in arrays]
        valid = [~np.isnan(values) for values in tile]
        if not any(mask.any() for mask in valid):
            return None
        row, col = window.top // self._side, window.left // self._side
        stored = self._store(0, row, col, tile)
        statistics = [Statistics.of(s[v], self._stride) for s, v in zip(stored, valid, strict=True)]
        sums = (
            WeightedSum.of(v, b.plane.blend) for b, v in zip(self.spec.bands, tile, strict=True)
        )
        halved = [weighted.downsample() for weighted in sums] if self._levels > 1 else []
        return TileSummary(row, col, statistics, halved)

    def add_summary(self, summary: TileSummary, defer: Defer) -> None:
        """From one thread, in Z order."""
        for total, part in zip(self._statistics, summary.statistics, strict=True):
            total.add(part)
        self._add_to_overview(1, summary.row, summary.col, summary.halved, defer)

    def _add_to_overview(
        self, level: int, row: int, col: int, halved: list[WeightedSum], defer: Defer
    ) -> None:
        if level >= self._levels:
            return
        parent = row // 2, col // 2
        if level in self._open and self._open[level][:2] != parent:
            self._flush(level, defer)
        if level not in self._open:
            self._open[level] = (*parent, [part.blank(self._side) for part in halved])
        for weighted, part in zip(self._open[level][2], halved, strict=True):
            weighted.put(row % 2 * self._side // 2, col % 2 * self._side // 2, part)

    def _flush(self, level: int, defer: Defer) -> None:
        row, col, sums = self._open.pop(level)

        def store() -> None:
            self._store(level, row, col, [weighted.values() for weighted in sums])

        defer(store)
        self._add_to_overview(
            level + 1, row, col, [weighted.downsample() for weighted in sums], defer
        )

    def flush(self, defer: Defer) -> None:
        while self._open:
            self._flush(min(self._open), defer)

    def finish(self, outline: str | None) -> Provenance | None:
        """Give the file its name. Without any data, write nothing and return None."""
        if self._cog.is_empty:
            return None
        grid, spec = self._grid, self.spec
        bands = list(zip(spec.bands, self._statistics, strict=True))
        provenance = replace(
            spec.provenance,
            outline=outline,
            warnings=spec.warnings(),
            raster={
                "crs": grid.crs,
                "transform": list(grid.transform)[:6],
                "shape": [grid.height, grid.width],
                "sidecar": not fits_in_geotiff(grid.crs),
                "bands": [
                    {"name": b.plane.name, "units": b.plane.units, "stretch": s.stretch(b)}
                    for b, s in bands
                ],
            },
        )
        shown = {name: spec.label[name] for name in _SHOWN_KEYWORDS if name in spec.label}
        metadata = {
            None: {**shown, **provenance.tags(), **spec.tags},
            "PDS3": spec.label,
            ifd.RECORD_DOMAIN: {ifd.RECORD_KEY: provenance.to_json()},
        }
        band_metadata = [
            statistics.tags(grid.width * grid.height) | _band_tags(band)
            for band, statistics in bands
        ]
        profile = self._cog.profile
        self._cog.finish(header_tags(grid, spec.bands, profile, metadata, band_metadata))
        return provenance

    def close(self) -> None:
        self._cog.close()


def _band_tags(band: Band) -> dict[str, str]:
    floored = band.plane.in_db and band.is_float
    return {"CONTENT": band.plane.description} | (
        {"DB_FLOOR": json.dumps(DB_FLOOR)} if floored else {}
    )
