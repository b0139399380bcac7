"""How an image's bands are stored, read from its TIFF tags without loading GDAL."""

import re
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

from bidr_geo.formats.cog import ifd

_BITS_PER_SAMPLE, _SAMPLE_FORMAT = 258, 339
_NUMBER_KINDS = {1: "uint", 2: "int", 3: "float"}
_BAND_ITEM = re.compile(r'<Item name="(\w+)" sample="(\d+)"[^>]*>([^<]*)<')


@dataclass(frozen=True)
class StoredBand:
    """One band. Its physical value is the stored value times `scale`, plus `offset`."""

    # As numpy names it, such as "uint8".
    dtype: str
    nodata: float | None
    scale: float
    offset: float
    description: str
    # Of stored values, under GDAL's names without their prefix: MINIMUM, MEAN and so on.
    statistics: dict[str, float]


def stored_bands(image: Path) -> list[StoredBand]:
    """The bands of one of our COGs, in order."""
    return _read(image, image.stat().st_mtime_ns)


@lru_cache(maxsize=1024)
def _read(image: Path, modified: int) -> list[StoredBand]:
    """Each view asks again. `modified` keeps the cache current."""
    tags = ifd.first_directory_of(image)
    bits = tags[_BITS_PER_SAMPLE].numbers()
    kind = tags[_SAMPLE_FORMAT].numbers()[0] if _SAMPLE_FORMAT in tags else 1
    nodata = float(tags[ifd.GDAL_NODATA].content.strip(b"\0")) if ifd.GDAL_NODATA in tags else None
    found = _BAND_ITEM.findall(tags[ifd.GDAL_METADATA].content.decode("utf-8", "replace"))
    return [
        _band(
            f"{_NUMBER_KINDS[kind]}{size}",
            nodata,
            {name: text for name, sample, text in found if int(sample) == index},
        )
        for index, size in enumerate(bits)
    ]


def _band(dtype: str, nodata: float | None, metadata: dict[str, str]) -> StoredBand:
    return StoredBand(
        dtype=dtype,
        nodata=nodata,
        scale=float(metadata.get("SCALE", 1)),
        offset=float(metadata.get("OFFSET", 0)),
        description=ifd.metadata_text(metadata.get("CONTENT", "")),
        statistics={
            name: float(metadata[f"STATISTICS_{name}"])
            for name in ("MINIMUM", "MAXIMUM", "MEAN", "STDDEV", "VALID_PERCENT")
            if f"STATISTICS_{name}" in metadata
        },
    )
