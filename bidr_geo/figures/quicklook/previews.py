"""A small picture of each image, made from its overviews."""

from pathlib import Path

import numpy as np
import rasterio
from PIL import Image

from bidr_geo import atomic, colours
from bidr_geo.figures.band_colours import BEAM_MASK, gamma_of, ramp_of
from bidr_geo.formats.gdal_paths import gdal_path
from bidr_geo.formats.png import encode_png, is_unedited_png
from bidr_geo.formats.provenance import Provenance
from bidr_geo.inputs.outputs.folder import SOURCE_BAND, preview_of

_SIDE = 512


def write_preview(image: Path, provenance: Provenance) -> None:
    """Draw the first band of one of our COGs, transparent where it has no data."""
    with gdal_path(image) as name, rasterio.open(name, GEOREF_SOURCES="INTERNAL") as dataset:
        shrink = max(max(dataset.shape) / _SIDE, 1)
        shape = tuple(max(round(size / shrink), 1) for size in dataset.shape)
        stored = dataset.read(1, out_shape=shape)
        values = stored * np.float32(dataset.scales[0]) + np.float32(dataset.offsets[0])
        values[stored == dataset.nodata] = np.nan
    band = provenance.raster["bands"][0]
    if band["name"] == BEAM_MASK:
        table = np.array([(*colours.beam_colour(mask), 255 * (mask > 0)) for mask in range(32)])
        masks = np.clip(np.nan_to_num(values), 0, 255).astype(np.uint8) & 31
        pixels = table.astype(np.uint8)[masks]
    elif band["name"] == SOURCE_BAND:
        pixels = colours.by_source(values)
    else:
        low, high = band["stretch"]
        share = (np.clip(values.astype(float), low, high) - low) / (high - low)
        pixels = colours.shaded(share ** (1 / gamma_of(band)), 0, 1, ramp_of(band))
    atomic.write_if_ours(preview_of(image), encode_png(Image.fromarray(pixels)), is_unedited_png)
