"""One output file: its tiles, overviews, statistics and metadata."""

import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bidr_geo.array_types import Bools
from bidr_geo.formats.cog import ifd
from bidr_geo.formats.cog.profile import CreationOptions, crs_sidecar, header_tags
from bidr_geo.formats.cog.writer import CogWriter
from bidr_geo.formats.provenance import BandInfo, Provenance, RasterInfo, SourceShare
from bidr_geo.projection.grid import Grid
from bidr_geo.raster.bands import DB_FLOOR, Band, Pixels, Values, is_valid
from bidr_geo.raster.resample.weighted_sums import WeightedSum
from bidr_geo.raster.tiles.overviews import ALIGNMENT, Overviews, TileKey, WindowSums
from bidr_geo.raster.tiles.statistics import Statistics
from bidr_geo.raster.tiles.threads import Step
from bidr_geo.raster.tiles.windows import TileWindow, inside

_SAMPLE_PIXELS = 1 << 18
_SHOWN_KEYWORDS = ("PRODUCT_ID", "TARGET_NAME", "START_TIME", "STOP_TIME", "LOOK_DIRECTION")


@dataclass(frozen=True)
class RasterSpec:
    """A file to write. `label` holds the keywords of its PDS3 label, and `tags` any others."""

    path: Path
    bands: Sequence[Band]
    provenance: Provenance
    label: Mapping[str, str] = field(default_factory=dict)
    tags: Mapping[str, str] = field(default_factory=dict)
    # Gives the provenance's outline. That takes a while, so it runs beside the tiles.
    outline: Callable[[], str | None] = lambda: None
    # Gives the provenance's warnings. It is called last, when all that can warn has run.
    warnings: Callable[[], list[str]] = list
    # Gives a mosaic's shares, once its tiles are computed.
    shares: Callable[[], list[SourceShare]] = list


class RasterWriter:
    """Writes one file from the tiles at `windows`, which threads may add at once in any order.

    Compressing is left to `defer`, which must have done all of it before `finish` is called.
    """

    def __init__(
        self,
        spec: RasterSpec,
        grid: Grid,
        creation: CreationOptions,
        windows: Sequence[TileWindow],
        defer: Callable[[Step, int], None],
    ) -> None:
        self.spec, self._grid, self._side, self._defer = spec, grid, creation.side, defer
        self._cog = CogWriter(spec.path, grid, spec.bands, creation)
        self._overviews = Overviews(
            self._cog.shapes, self._side, map(self._key, windows), self._add_overview
        )
        self._statistics: dict[TileKey, list[Statistics]] = {}
        pixels = min(len(windows) * self._side**2, grid.width * grid.height)
        # Odd, so that the sample does not follow the columns of a tile.
        self._stride = pixels // _SAMPLE_PIXELS | 1

    def _key(self, window: TileWindow) -> TileKey:
        return 0, window.top // self._side, window.left // self._side

    def _store(self, level: int, window: TileWindow, bands: Sequence[Pixels]) -> list[NDArray[Any]]:
        """Write the tile whose data are in `window`, and return their stored values."""
        each_band = zip(self.spec.bands, bands, strict=True)
        stored = [band.encode(values, is_overview=level > 0) for band, values in each_band]
        compress = partial(self._cog.add, level, window.top, window.left, stored)
        self._defer(compress, sum(self._side**2 * values.itemsize for values in stored))
        return stored

    def _add_overview(self, level: int, window: TileWindow, bands: Sequence[Values]) -> None:
        if any(is_valid(values).any() for values in bands):
            self._store(level, window, bands)

    def add_tile(self, tile: TileWindow, bands: Sequence[Pixels]) -> None:
        """Write a tile of the image, given as one array for each band, or none if it is empty."""
        key, block, masks = self._key(tile), None, [is_valid(values) for values in bands]
        if window := _window_with_data(tile, masks):
            part, stored = inside(tile, window), self._store(0, tile, bands)
            self._statistics[key] = [
                Statistics.of(values[part], valid[part], self._stride)
                for values, valid in zip(stored, masks, strict=True)
            ]
            each_band = zip(self.spec.bands, bands, masks, strict=True)
            sums = [_sums(band, values[part], valid[part]) for band, values, valid in each_band]
            block = WindowSums(window, sums)
        self._overviews.add(key, block)

    def finish(self, outline: str | None) -> Provenance | None:
        """Write the file's metadata and give it its name. Without any data, write nothing."""
        if self._cog.is_empty:
            return None
        grid, spec = self._grid, self.spec
        by_band = zip(*(tile for _, tile in sorted(self._statistics.items())), strict=True)
        bands = list(zip(spec.bands, map(Statistics.joined, by_band), strict=True))
        raster = RasterInfo(
            crs=grid.crs,
            transform=list(grid.transform)[:6],
            shape=[grid.height, grid.width],
            sidecar=crs_sidecar(grid) is not None,
            bands=[_band_info(band, statistics) for band, statistics in bands],
        )
        provenance = replace(
            spec.provenance,
            outline=outline,
            warnings=spec.warnings(),
            shares=spec.shares(),
            raster=raster,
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
        self._cog.finish(header_tags(grid, spec.bands, self._cog.profile, metadata, band_metadata))
        return provenance

    def close(self) -> None:
        """Release the scratch file, whether or not the output was finished."""
        self._cog.close()


def _window_with_data(tile: TileWindow, masks: Sequence[Bools]) -> TileWindow | None:
    """The aligned part of a tile that holds its valid pixels; None if it has none."""
    parts = []
    for valid in masks:
        if valid.all():
            return tile
        rows, cols = (np.flatnonzero(valid.any(axis=axis)).tolist() for axis in (1, 0))
        if rows:
            shape = rows[-1] + 1 - rows[0], cols[-1] + 1 - cols[0]
            parts.append(TileWindow(tile.top + rows[0], tile.left + cols[0], *shape))
    return tile.around(parts, ALIGNMENT) if parts else None


def _sums(band: Band, pixels: Pixels, valid: Bools) -> WeightedSum:
    """A tile of the image, ready to be summed into overviews."""
    blend = band.plane.blend
    if pixels.dtype != np.uint8:
        return WeightedSum.of(pixels, blend, valid)
    if blend != "mean":
        return WeightedSum.of(band.byte_values.take(pixels), blend, valid)
    addends = band.byte_values.copy()
    addends[0] = 0
    return WeightedSum(blend, addends.take(pixels, mode="wrap"), valid)


def _band_info(band: Band, statistics: Statistics) -> BandInfo:
    return BandInfo(
        name=band.name,
        units=band.units,
        stretch=statistics.stretch(band),
        description=band.plane.description,
        dtype=band.dtype,
        scale=band.scale,
        offset=band.offset,
    )


def _band_tags(band: Band) -> dict[str, str]:
    floored = band.plane.in_db and band.is_float
    return {"CONTENT": band.plane.description} | (
        {"DB_FLOOR": json.dumps(DB_FLOOR)} if floored else {}
    )
