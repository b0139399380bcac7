"""A GeoTIFF that another program wrote, described as our outputs are so that it can be drawn."""

import warnings
from pathlib import Path

import rasterio
from pyproj import CRS
from rasterio.errors import NotGeoreferencedWarning, RasterioError

from bidr_geo.errors import WARNING_FILTERS, InputError, OptionError
from bidr_geo.formats.gdal_paths import gdal_path
from bidr_geo.formats.provenance import USERS_OWN, Provenance, RasterInfo
from bidr_geo.inputs.outputs.folder import Output
from bidr_geo.pds3.source import FileBytes
from bidr_geo.projection.bodies import BODIES, TITAN
from bidr_geo.projection.crs import is_on, map_projection, not_on

_ASSIGN = f"Assign it the CRS that it was made in, such as {TITAN.code()} for east-positive degrees"


def user_raster_at(path: Path) -> Output:
    """A GeoTIFF in a CRS of some body. Any other file raises an InputError."""
    FileBytes.of_file(path)
    try:
        with WARNING_FILTERS, warnings.catch_warnings(), gdal_path(path) as name:
            warnings.simplefilter("ignore", NotGeoreferencedWarning)
            with rasterio.open(name, driver="GTiff") as dataset:
                stated, transform, shape = dataset.crs, dataset.transform, dataset.shape
                is_complex, tags = "complex" in dataset.dtypes[0], dataset.tags()
    except RasterioError as error:
        raise InputError(path, "is not a GeoTIFF, or is damaged", "Save it again") from error
    if is_complex:
        raise InputError(path, "holds complex numbers", "Save their magnitude instead")
    if not stated or transform.is_identity or transform.is_degenerate:
        raise InputError(path, "is not georeferenced", _ASSIGN)
    crs = CRS(definition := stated.to_wkt(version="WKT2_2019"))
    # Some moons are of nearly one size, so a name comes before a radius.
    bodies = [body for body in (TITAN, *BODIES.values()) if is_on(crs, body)]
    named = (body for body in bodies if body.name in definition.upper())
    body = next(named, None) or next(iter(bodies), None)
    if body is None or body.name == "EARTH":
        raise InputError(path, not_on(crs, TITAN), _ASSIGN)
    try:
        map_projection(definition)
    except OptionError as error:
        raise InputError(path, str(error).partition(". ")[0], f"Save it in {body.code()}") from None
    provenance = Provenance(
        product_id=path.name,
        kind=USERS_OWN,
        target=body.name,
        # `load` and `to_xarray` leave this mark, and rioxarray saves it.
        simulated="YES" in (tags.get("simulated"), tags.get("SIMULATED")),
        raster=RasterInfo(crs=definition, transform=list(transform)[:6], shape=list(shape)),
    )
    return Output(path, provenance, None)
