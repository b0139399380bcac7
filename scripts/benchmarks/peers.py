"""gdalwarp, set to write what we write as quickly as it can."""

import shutil
import sys
from pathlib import Path

import rasterio

from benchmarks.measuring import Command
from bidr_geo.formats.replacing import read_provenance

_GDALWARP = (
    "gdalwarp -multi -wo NUM_THREADS=ALL_CPUS -wm 1000 -of COG -co NUM_THREADS=ALL_CPUS "
    "-co COMPRESS=DEFLATE -co LEVEL=1 -co PREDICTOR=NO -co SPARSE_OK=TRUE "
    "-co OVERVIEW_RESAMPLING=AVERAGE"
)


def gdalwarp(sources: list[str], like: Path, output: Path, resampling: str) -> Command:
    """The command that warps `sources` onto the CRS and grid of our output `like`."""
    if not shutil.which("gdalwarp"):
        sys.exit("This case needs gdalwarp. Install GDAL's programs (gdal-bin on Debian).")
    provenance, _ = read_provenance(like)
    assert provenance, f"{like} is not one of our outputs"
    with rasterio.open(like) as ours:
        grid = ["-te", *ours.bounds, "-ts", ours.width, ours.height]
    crs = ["-t_srs", provenance.raster["crs"]]
    return [*_GDALWARP.split(), *crs, *grid, "-r", resampling, *sources, output]


def inside_zip(path: Path) -> str:
    """GDAL's name for the image in one of the archive's ZIPs."""
    return f"/vsizip/{path}/{path.stem}.IMG"
