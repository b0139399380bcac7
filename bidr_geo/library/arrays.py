"""Images as arrays on a map grid, and those as xarray objects that rioxarray understands."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

import numpy as np
from rasterio import windows
from rasterio.transform import Affine
from rasterio.windows import Window

from bidr_geo.alignment.reports import caption_of, reported
from bidr_geo.alignment.segments import Focus, alignments_of
from bidr_geo.array_types import Floats
from bidr_geo.batch.workers.resources import cores, memory_bytes
from bidr_geo.errors import InputError, OptionError, warn
from bidr_geo.formats.cog.profile import crs_read_back
from bidr_geo.formats.provenance import Provenance
from bidr_geo.geometry.region import Region
from bidr_geo.inputs.ancillaries import AncillaryFinder
from bidr_geo.inputs.outputs.readers import CogReader
from bidr_geo.inputs.selected_area import Area
from bidr_geo.options import RasterOptions
from bidr_geo.products.bidr.reader import BidrReader
from bidr_geo.projection.crs import anonymous_wkt
from bidr_geo.projection.grid import Grid, GroundExtent
from bidr_geo.projection.valid_extent import RowSpans
from bidr_geo.raster.bands import Values
from bidr_geo.raster.in_memory import BandArray, resample_planes, valid_extent
from bidr_geo.raster.output_grid import GridRequest, OutputGrid
from bidr_geo.raster.tiles.windows import TileWindow, region_mask
from bidr_geo.results import Alignment

if TYPE_CHECKING:
    import xarray

_Labelled = TypeVar("_Labelled", "xarray.DataArray", "xarray.Dataset")

# The rest is left for Python itself, for resampling and for the user's own sums.
_SHARE_OF_MEMORY = 0.75


def fits_in_memory(grid: Grid, planes: int) -> bool:
    """Whether that many float32 planes on the grid can be held; True if the system does not say."""
    memory = memory_bytes()
    return memory is None or 4 * planes * grid.height * grid.width <= memory * _SHARE_OF_MEMORY


def check_memory(grid: Grid, planes: int, remedy: str) -> None:
    """Refuse arrays that memory cannot hold, before they are made."""
    if not fits_in_memory(grid, planes):
        raise OptionError(
            f"The result would need {4e-9 * planes * grid.height * grid.width:.3g} GB of memory "
            f"({planes} x {grid.height} x {grid.width} values), and this machine has "
            f"{(memory_bytes() or 0) / 1e9:.3g} GB in all. {remedy}."
        )


def aligned_alone(image: BidrReader, options: RasterOptions, area: Area) -> BidrReader:
    """The image as `options.align` places it. Only tie points can move one by itself."""
    if options.align is None:
        return image
    focus = Focus.of(area, options.like, image.grid.body)
    (alignment,) = reported(alignments_of([image.ref], options.align, focus).values())
    return BidrReader(replace(image.ref, alignment=alignment))


def grid_for(image: BidrReader, options: RasterOptions, area: Area) -> OutputGrid:
    """The grid that `convert` would choose. The image is read only if its extent matters."""
    image.ref.require_name()
    area.checked_region(image.grid.body)
    request = GridRequest.of(image.grid.body, options, area)
    request.check([image.grid])
    if options.dst_crs == "native":
        return request.output_grid([RowSpans.whole(image.grid)])

    def data_extent() -> GroundExtent:
        if swaths := valid_extent([image.ref], cores(None)):
            return GroundExtent.of_swaths(swaths)
        raise InputError(image.path, "has no valid pixel", "Check it with validate")

    return request.around_data(data_extent, image.grid.ppd)


def resample(image: BidrReader, output_grid: OutputGrid, options: RasterOptions) -> BandArray:
    """One image on a grid, with a warning if it has no data there."""
    check_memory(output_grid.grid, 1, "Use a coarser `res`, such as 32ppd, or smaller `bounds`")
    finder = AncillaryFinder([image.ref])
    (plane,) = resample_planes([image.ref], finder, output_grid, options, threads=cores(None))
    warn_if_empty(plane.values, image.path)
    return plane


def warn_if_empty(values: Values, path: Path) -> None:
    """Say so if the part of an image that was asked for is all NaN."""
    if not has_data(values):
        warn(f"{path}: has no valid pixel on the ground asked for.")


def has_data(values: Values) -> bool:
    """Whether any value is not NaN. It makes no array of the same size."""
    return not np.isnan(np.fmax.reduce(values, axis=None))


def _part_of(image: CogReader, region: Region | None) -> tuple[Window, Grid]:
    """The window of one of our images that holds a region, and that window's grid."""
    grid = image.grid
    window = Window(0, 0, grid.width, grid.height)
    if region is not None:
        extent = GroundExtent.of_region(region)
        rows, cols = grid.to_pixel(extent.lon, extent.lat)
        # The region's own outline, and the points of the image's outline that are in the region.
        rim_rows, rim_cols = _rim_within(grid, region)
        shown = grid.shows(extent.lon, extent.lat)
        rows, cols = np.append(rows[shown], rim_rows), np.append(cols[shown], rim_cols)
        if not len(rows):
            raise InputError(image.path, "lies outside the ground asked for", "Check the ground")
        top, left = int(rows.min()), int(cols.min())
        window = Window(left, top, int(cols.max()) + 1 - left, int(rows.max()) + 1 - top)
    return window, Grid(
        grid.crs, windows.transform(window, grid.transform), window.width, window.height
    )


def _rim_within(grid: Grid, region: Region) -> tuple[Floats, Floats]:
    """The rows and columns of the centres of a grid's outermost pixels that are in a region."""
    down, across = np.arange(grid.height) + 0.5, np.arange(grid.width) + 0.5
    found = [
        np.array(np.meshgrid(rows, cols, indexing="ij"))[
            :, region.contains(*grid.to_lonlat(rows, cols))
        ]
        for rows, cols in ((down, across[[0, -1]]), (down[[0, -1]], across))
    ]
    rows, cols = np.concatenate(found, axis=1)
    return rows, cols


def read_part(image: CogReader, band: int, region: Region | None) -> tuple[Values, Grid]:
    """A band of one of our images, cut to a region and NaN outside it."""
    window, grid = _part_of(image, region)
    check_memory(grid, 1, "Name some ground with `bounds` or `place`")
    values = image.read(band, window)
    keep_inside(values, grid, region)
    warn_if_empty(values, image.path)
    return values, grid


def keep_inside(values: Values, grid: Grid, region: Region | None) -> None:
    """Set to NaN, in place, the pixels whose centres are outside a region."""
    if region is not None:
        inside = region_mask(grid, TileWindow(0, 0, grid.height, grid.width), region)
        np.copyto(values, np.nan, where=np.logical_not(inside))


def band_attributes(name: str, units: str) -> dict[str, str]:
    """What xarray labels a plot with, and rioxarray names a band by."""
    return {"long_name": name, "units": units}


def source_attributes(
    target: str, simulated: bool, alignments: Sequence[Alignment | None]
) -> dict[str, str]:
    """The body, and whether the data are simulated or aligned, as text that netCDF can hold."""
    notes = {"simulated": "YES" * simulated, "alignment": caption_of(alignments)}
    return {"target": target} | {name: text for name, text in notes.items() if text}


def data_array(
    values: Values, grid: Grid, attributes: dict[str, str], source: Provenance
) -> "xarray.DataArray":
    """A band as a DataArray with dimensions y and x. `attributes` are its `band_attributes`."""
    import xarray

    t = grid.transform
    if t.a == t.e == 0:
        # A BIDR's own lines run along x. Turned upright, its pixels get plain x and y coordinates.
        values = values.T[::-1]
        upright = Affine(t.b, 0, t.c, 0, -t.d, t.f + t.d * grid.width)
        grid = Grid(grid.crs, upright, grid.height, grid.width)
    known = {name: getattr(source, name) for name in ("product_id", "flyby", "start_time")}
    attributes = attributes | {name: value for name, value in known.items() if value}
    attributes |= source_attributes(source.target, source.simulated, source.alignments)
    array = xarray.DataArray(
        values, dims=("y", "x"), name=attributes["long_name"], attrs=attributes
    )
    array.encoding["_FillValue"] = np.nan
    return georeferenced(array, grid)


def georeferenced(labelled: _Labelled, grid: Grid) -> _Labelled:
    """Give an xarray object the grid's CRS, its transform, and the centres of its pixels."""
    t = grid.transform
    if t.b == t.d == 0:
        labelled = labelled.assign_coords(
            y=t.f + t.e * (np.arange(grid.height) + 0.5),
            x=t.c + t.a * (np.arange(grid.width) + 0.5),
        )
    # As GDAL reads it from a COG, so that the two compare equal: a polar map's axes differ.
    crs = grid.reference_crs or crs_read_back(grid.crs) or anonymous_wkt(grid.crs)
    labelled.rio.write_crs(crs, inplace=True)
    labelled.rio.write_transform(t, inplace=True)
    if "x" in labelled.coords:
        labelled.rio.write_coordinate_system(inplace=True)
    return labelled
