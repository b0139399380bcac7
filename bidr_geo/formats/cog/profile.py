"""A COG's creation options, and its CRS and metadata as GDAL encodes them."""

import html
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, Protocol

import numpy as np
import rasterio
from rasterio.crs import CRS
from rasterio.io import MemoryFile
from rasterio.transform import Affine

from bidr_geo.errors import OptionError, printable
from bidr_geo.formats.cog import ifd
from bidr_geo.projection.bodies import BODIES, USUAL_PROJECTIONS
from bidr_geo.projection.crs import anonymous_wkt, same_map
from bidr_geo.projection.grid import Grid

# Not the identity, which rasterio treats as not georeferenced.
_SOME_TRANSFORM = Affine(2, 0, 0, 0, -2, 0)
_USUAL_CODES = {body.code(number) for body in BODIES.values() for number in USUAL_PROJECTIONS}
_LEVEL_OPTIONS = {"DEFLATE": ("zlevel", 12), "ZSTD": ("zstd_level", 22), "LZMA": ("lzma_preset", 9)}


class BandFormat(Protocol):
    """What a GeoTIFF records of a band."""

    @property
    def name(self) -> str: ...
    @property
    def units(self) -> str: ...
    @property
    def dtype(self) -> str: ...
    @property
    def scale(self) -> float: ...
    @property
    def offset(self) -> float: ...
    @property
    def nodata(self) -> float: ...


@dataclass(frozen=True)
class CreationOptions:
    """The options in `co`, with their defaults. Speckle hardly compresses, so the level is 1."""

    co: Mapping[str, str | int]

    @property
    def side(self) -> int:
        """The side of a tile, in pixels."""
        return int(self.co.get("BLOCKSIZE", 512))

    @property
    def has_overviews(self) -> bool:
        return self.co.get("OVERVIEWS") != "NONE"

    @property
    def is_sparse(self) -> bool:
        """Whether tiles without data are left out of the file."""
        return self.co.get("SPARSE_OK") not in ("FALSE", "NO")

    def profile(self, bands: Sequence[BandFormat]) -> dict[str, Any]:
        """rasterio's arguments for a GeoTIFF of one such tile."""
        codec, dtype = str(self.co.get("COMPRESS", "DEFLATE")), bands[0].dtype
        best = 3 if dtype.startswith("float") else 2
        predictor = {"NO": 1, "1": 1, "STANDARD": 2, "2": 2}.get(
            str(self.co.get("PREDICTOR", 1)), best
        )
        profile: dict[str, Any] = {
            "driver": "GTiff",
            "width": self.side,
            "height": self.side,
            "count": len(bands),
            "dtype": dtype,
            "tiled": True,
            "blockxsize": self.side,
            "blockysize": self.side,
            "interleave": "pixel",
            "photometric": "minisblack",
            "endianness": "little",
            "compress": codec,
            "transform": _SOME_TRANSFORM,
        }
        if codec in _LEVEL_OPTIONS:
            name, highest = _LEVEL_OPTIONS[codec]
            profile[name] = min(int(self.co.get("LEVEL", 1)), highest)
        if codec in ("DEFLATE", "ZSTD", "LZW"):
            profile["predictor"] = predictor
        return profile


@lru_cache(maxsize=32)
def _gdal_crs(definition: str) -> CRS:
    return CRS.from_wkt(anonymous_wkt(definition))


@lru_cache(maxsize=32)
def _geotiff_in(definition: str) -> bytes:
    """A GeoTIFF of one pixel with this CRS. GDAL takes long to look a CRS up, so it is kept."""
    profile = {"driver": "GTiff", "width": 1, "height": 1, "count": 1, "dtype": "uint8"}
    with rasterio.Env(GDAL_PAM_ENABLED="NO"), MemoryFile() as memory:
        with memory.open(
            **profile, crs=_gdal_crs(definition), transform=_SOME_TRANSFORM
        ) as dataset:
            dataset.write(np.zeros((1, 1, 1), np.uint8))
        return bytes(memory.getbuffer())


@lru_cache(maxsize=32)
def crs_read_back(definition: str) -> CRS | None:
    """What GDAL reads from a GeoTIFF that was given this CRS; None if that is another map."""
    if "ob_tran" in anonymous_wkt(definition):
        return None
    with MemoryFile(_geotiff_in(definition)) as memory, memory.open() as dataset:
        stored = dataset.crs
    try:
        return stored if stored and same_map(stored.to_wkt(), definition) else None
    except OptionError:
        return None


def _crs_tags(grid: Grid) -> ifd.Directory:
    """The GeoTIFF keys of the grid's CRS; none if they cannot hold it."""
    definition = grid.reference_crs or grid.crs
    if definition not in _USUAL_CODES and not crs_read_back(definition):
        return {}
    tags = ifd.first_directory_in(_geotiff_in(definition))
    return {code: tags[code] for code in ifd.GEO_KEY_TAGS if code in tags}


def crs_sidecar(grid: Grid) -> bytes | None:
    """The .aux.xml that gives the grid's CRS; None if the GeoTIFF says it all.

    A reference's CRS must come back to the letter, or GDAL would not stack the two rasters.
    """
    definition = grid.reference_crs or grid.crs
    if _crs_tags(grid) and (
        grid.reference_crs is None or crs_read_back(definition) == _gdal_crs(definition)
    ):
        return None
    wkt = html.escape(anonymous_wkt(definition), quote=False)
    return f"<PAMDataset>\n  <SRS>{wkt}</SRS>\n</PAMDataset>\n".encode()


def header_tags(
    grid: Grid,
    bands: Sequence[BandFormat],
    profile: dict[str, Any],
    metadata: Mapping[str | None, Mapping[str, str]],
    band_metadata: Sequence[Mapping[str, str]],
) -> ifd.Directory:
    """The TIFF tags that describe an image, as GDAL writes them for an empty one of one tile.

    `metadata` holds items by domain, with None for the default one.
    """
    profile = profile | {"transform": grid.transform, "nodata": bands[0].nodata}
    with rasterio.Env(GDAL_PAM_ENABLED="NO"), MemoryFile() as memory:
        with memory.open(**profile, sparse_ok=True) as dataset:
            for domain, items in metadata.items():
                plain = {re.sub(r"\W", "_", k).upper(): printable(v) for k, v in items.items() if v}
                dataset.update_tags(ns=domain, **plain)
            dataset.descriptions = [band.name for band in bands]
            dataset.units = [band.units for band in bands]
            dataset.scales = [band.scale for band in bands]
            dataset.offsets = [band.offset for band in bands]
            for number, items in enumerate(band_metadata, 1):
                dataset.update_tags(number, **items)
        return ifd.first_directory_in(bytes(memory.getbuffer())) | _crs_tags(grid)
