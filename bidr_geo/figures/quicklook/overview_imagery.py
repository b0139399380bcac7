"""A folder's swaths on one coarse grid of longitude and latitude, made from their previews."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import shapely
from numpy.typing import NDArray
from PIL import Image, ImageDraw
from shapely.geometry.base import BaseGeometry

from bidr_geo.array_types import Floats, Ints
from bidr_geo.figures.band_colours import (
    backscatter_range_db,
    gamma_of,
    is_backscatter,
    plane_merit,
)
from bidr_geo.formats.png import is_unedited_png
from bidr_geo.formats.provenance import BandInfo
from bidr_geo.inputs.outputs.folder import Output, stacked, swaths_among

PIXELS_PER_DEGREE = 4
_WIDTH, _HEIGHT = 360 * PIXELS_PER_DEGREE, 180 * PIXELS_PER_DEGREE
# A pixel is 0 without a swath, PLAIN_SWATH for one without backscatter, and else a grey from BLACK
# to 255. The numbers between are free for the colours of a palette.
PLAIN_SWATH, BLACK = 1, 6


@dataclass(frozen=True)
class Imagery:
    """The whole body from 180 W and 90 N in one byte a pixel."""

    pixels: NDArray[np.uint8]
    # From black to white; None without any backscatter.
    range_db: tuple[float, float] | None
    # The outline of each flyby's uppermost swath, from the top down.
    flybys: dict[str, BaseGeometry]

    def at(self, lon: Floats, lat: Floats) -> NDArray[np.uint8]:
        """The pixels at those east-positive degrees."""
        rows = np.clip((90 - lat) * PIXELS_PER_DEGREE, 0, _HEIGHT - 1).astype(np.intp)
        cols = ((lon + 180) * PIXELS_PER_DEGREE).astype(np.intp) % _WIDTH
        return self.pixels.take(rows * _WIDTH + cols)

    def reaches(self, lat: float) -> bool:
        """Whether a swath lies between that latitude and the nearer pole."""
        row = round((90 - lat) * PIXELS_PER_DEGREE)
        return bool((self.pixels[:row] if lat > 0 else self.pixels[row:]).any())


def imagery_of(outputs: Sequence[Output]) -> Imagery:
    """Paint one plane of each segment, all in one stretch, with the sharpest on top."""
    swaths = _from_the_bottom_up(swaths_among(outputs))
    bands = [_band(swath) for swath in swaths if is_backscatter(_band(swath))]
    range_db = backscatter_range_db(bands) if bands else None
    pixels = np.zeros((_HEIGHT, _WIDTH), np.uint8)
    flybys: dict[str, BaseGeometry] = {}
    for swath in swaths:
        area = _coarse_outline(swath)
        rows, cols = _pixels_inside(area)
        if range_db and is_backscatter(_band(swath)) and is_unedited_png(swath.preview):
            grey, alpha = _sample_preview(swath, rows, cols)
            seen = alpha > 0
            pixels[rows[seen], cols[seen]] = _restretched(_band(swath), range_db)[grey[seen]]
        else:
            pixels[rows, cols] = PLAIN_SWATH
        if swath.flyby:
            flybys.pop(swath.flyby, None)
            flybys[swath.flyby] = area
    return Imagery(pixels, range_db, dict(reversed(flybys.items())))


def _band(swath: Output) -> BandInfo:
    return swath.provenance.raster["bands"][0]


def _merit(image: Output) -> tuple[bool, ...]:
    return is_backscatter(_band(image)), *plane_merit(_band(image)["name"])


def _from_the_bottom_up(images: Sequence[Output]) -> list[Output]:
    """One image of each swath. Backplanes lie lowest, then mosaics, whose previews are coarse."""
    shown = [swath.best(_merit).at() for swath in reversed(stacked(images))]
    return sorted(shown, key=lambda image: (is_backscatter(_band(image)), bool(image.id.flyby)))


def _coarse_outline(swath: Output) -> BaseGeometry:
    outline = shapely.from_wkb(swath.provenance.outline or "")
    coarse = outline.simplify(0.5 / PIXELS_PER_DEGREE, preserve_topology=False)
    # One that is smaller than a pixel would vanish.
    return outline if coarse.is_empty else coarse


def _pixels_inside(area: BaseGeometry) -> tuple[Ints, Ints]:
    """The rows and columns within an area's outer rings."""
    mask = Image.new("1", (_WIDTH, _HEIGHT))
    for ring in shapely.get_exterior_ring(shapely.get_parts(area)):
        corners = (shapely.get_coordinates(ring) * (1, -1) + (180, 90)) * PIXELS_PER_DEGREE
        ImageDraw.Draw(mask).polygon(corners.ravel().tolist(), 1)
    box = mask.getbbox() or (0, 0, 0, 0)
    rows, cols = np.nonzero(np.asarray(mask.crop(box)))
    return rows + box[1], cols + box[0]


def _sample_preview(swath: Output, rows: Ints, cols: Ints) -> NDArray[np.uint8]:
    """The grey and the alpha of the swath's preview under those pixels of the whole body."""
    grid = swath.grid
    try:
        with Image.open(swath.preview, formats=["PNG"]) as picture:
            preview = np.asarray(picture.convert("LA"))
    except OSError:
        return np.zeros((2, len(rows)), np.uint8)
    lon, lat = (cols + 0.5) / PIXELS_PER_DEGREE - 180, 90 - (rows + 0.5) / PIXELS_PER_DEGREE
    down, across = grid.to_pixel(lon, lat)
    height, width = preview.shape[:2]
    down = np.clip(np.nan_to_num(down * height / grid.height), 0, height - 1)
    across = np.clip(np.nan_to_num(across * width / grid.width), 0, width - 1)
    return np.asarray(preview[down.astype(np.intp), across.astype(np.intp)].T)


def _restretched(band: BandInfo, range_db: tuple[float, float]) -> NDArray[np.uint8]:
    """For each grey of a preview, which has its own stretch, the grey in the common one."""
    low, high = band["stretch"]
    values = low + (high - low) * np.linspace(0, 1, 256) ** gamma_of(band)
    decibels = values if band["units"] == "dB" else 10 * np.log10(np.maximum(values, 1e-30))
    return np.asarray(np.rint(np.interp(decibels, range_db, (BLACK, 255))), np.uint8)
