"""Fetch Ta's byte image and SBDR from the archive, convert them, and check what comes out.

The tests have only simulated pixels and bursts, so this is the one check on real ones.
"""

import argparse
import hashlib
import sys
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import rasterio
from pyproj import CRS, Transformer

import bidr_geo
from bidr_geo import Selection
from bidr_geo.cli.terminal import Terminal
from bidr_geo.formats.vector_files import read_layer

Check = tuple[bool, str]
"""Whether it passed, and what was found."""

TA_IMAGE, T16_IMAGE = "BIBQH49N071_D035_T00AS01_V03", "BIBQH18N341_D087_T016S03_V03"
# The processor leaves out bursts at the swath's ends, and those that lost their echo.
LEAST_SHARE = 0.8


@dataclass(frozen=True)
class Figures:
    """What others have published of the two images."""

    ta_zip_bytes: int = 6_696_293
    ta_zip_md5: str = "a32d4e4250acebe14a5d4c01cc447afe"
    ta_shape: tuple[int, int] = (13184, 2048)
    ta_checksum: int = 943_157_286
    t16_zip_bytes: int = 163_696
    t16_valid_pixels: int = 182_572


def _equal(what: str, found: object, published: object) -> Check:
    return found == published, f"{what} is {found}; published: {published}"


def _most(what: str, are_so: np.ndarray) -> Check:
    count = np.count_nonzero(are_so)
    return count >= max(LEAST_SHARE * len(are_so), 1), f"{count} of {len(are_so)} {what}"


def _image_checks(ta: Path, t16: Path, figures: Figures) -> Iterator[Check]:
    yield _equal("The size of Ta's ZIP", ta.stat().st_size, figures.ta_zip_bytes)
    yield _equal("Its MD5", hashlib.md5(ta.read_bytes()).hexdigest(), figures.ta_zip_md5)
    image = bidr_geo.open(ta)
    assert isinstance(image, bidr_geo.Bidr)
    yield _equal("Its image's shape", image.shape, figures.ta_shape)
    # The pixels end the file, so they can be summed without our reader.
    with zipfile.ZipFile(ta) as packed:
        content = packed.read(max(packed.infolist(), key=lambda member: member.file_size))
    pixels = np.frombuffer(content, np.uint8)[-image.shape[0] * image.shape[1] :]
    yield _equal("The sum of its pixels", int(pixels.sum(dtype=np.uint32)), figures.ta_checksum)
    yield _equal("The size of T16's ZIP", t16.stat().st_size, figures.t16_zip_bytes)
    valid = int(np.ma.count(bidr_geo.open(t16).read()))
    yield _equal("The number of its valid pixels", valid, figures.t16_valid_pixels)


def _burst_checks(cog: Path, geopackage: Path) -> Iterator[Check]:
    rows = read_layer(geopackage, "active_footprints").rows
    bursts = [row.attributes for row in rows if row.attributes["mode"] == "sar"]
    lon, lat, sigma0 = (
        np.array([burst[name] for burst in bursts], float) for name in ("lon_east", "lat", "sigma0")
    )
    with rasterio.open(cog) as image:
        crs = CRS.from_wkt(image.crs.to_wkt())
        x, y = Transformer.from_crs(crs.geodetic_crs, crs, always_xy=True).transform(lon, lat)
        values = [pixel[0] for pixel in image.sample(zip(x, y, strict=True))]
        on_swath = np.array(values) != image.nodata
    yield _most("SAR footprints are centred on a valid pixel of the converted swath", on_swath)
    yield _most("SAR footprints have a sigma0", np.nan_to_num(sigma0) != 0)


def checks(folder: Path, archive: str | None, figures: Figures) -> Iterator[Check]:
    """Do the work in `folder`, and give each check as it is made."""
    downloads, layers = folder / "downloads", folder / "layers"
    progress = Terminal({"as_json": False, "quiet": False, "verbose": False}).progress
    paths = {}
    for selection in (
        Selection(flybys=["TA"], segments=[1], kinds=["B", "SBDR"]),
        Selection(flybys=["T16"], segments=[3]),
    ):
        fetched = bidr_geo.fetch(
            None, downloads, selection=selection, archive=archive, progress=progress
        )
        yield fetched.ok, " ".join([f"Fetching {selection.flybys[0]}.", *fetched.errors])
        paths |= {file.path.name: file.path for file in fetched.files if file.path.exists()}
    zips = [paths.get(f"{name}.ZIP") for name in (TA_IMAGE, T16_IMAGE)]
    yield all(zips), f"Finding {TA_IMAGE}.ZIP and {T16_IMAGE}.ZIP."
    if zips[0] and zips[1]:
        yield from _image_checks(zips[0], zips[1], figures)
    converted = bidr_geo.convert(downloads, layers, progress=progress)
    yield converted.ok, " ".join(["Converting.", *converted.errors])
    cog, geopackage = (
        layers / f"{TA_IMAGE}.tif",
        max(layers.glob("SBDR_*_D035_*.gpkg"), default=None),
    )
    if cog.exists() and geopackage:
        yield from _burst_checks(cog, geopackage)
    else:
        yield False, "Ta's image and SBDR were not both converted, so they cannot be compared."


def main(arguments: list[str], figures: Figures) -> int:
    """Print every check, and return 1 if any fails."""
    parser = argparse.ArgumentParser("scripts/check_real_archive", description=__doc__)
    parser.add_argument(
        "folder", nargs="?", type=Path, default="out/real", help="to work in (default: out/real)"
    )
    parser.add_argument("--archive", help="as for search (default: BIDR_GEO_ARCHIVE, else usgs)")
    given, failures = parser.parse_args(arguments), 0
    try:
        for passed, finding in checks(given.folder, given.archive, figures):
            print("ok    " if passed else "FAILED", finding, flush=True)
            failures += not passed
    except bidr_geo.BidrGeoError as error:
        print("FAILED", str(error).replace("`archive`", "--archive"))
        failures += 1
    print(f"{failures} of the checks failed." if failures else "Every check passed.")
    return bool(failures)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:], Figures()))
