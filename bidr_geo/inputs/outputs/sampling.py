"""What our own COGs and GeoPackages hold at given places."""

from collections.abc import Iterator

import numpy as np
import shapely

from bidr_geo.array_types import Floats
from bidr_geo.formats.layer import Layer
from bidr_geo.geometry.sphere import angle, unit, vectors
from bidr_geo.inputs.outputs.readers import CogReader, GeoPackageReader
from bidr_geo.products.sampling import (
    Hit,
    QueryPoints,
    describe_bursts,
    nearest_in_reach,
    pixel_fields,
)

_FOOTPRINTS = "active_footprints"


def can_be_sampled(output: CogReader | GeoPackageReader) -> bool:
    """Whether it is an image, or a table with the footprints of active bursts."""
    return isinstance(output, CogReader) or _FOOTPRINTS in output.layers


def in_cog(image: CogReader, points: QueryPoints, *, even_if_missing: bool) -> Iterator[Hit]:
    """Each band's value at each place that it covers. Lines and samples are the file's own."""
    rows, cols = (np.round(pixels, 6) for pixels in image.grid.to_pixel(points.lon, points.lat))
    bands = zip(image.bands, image.units, image.values_at(rows, cols), strict=True)
    for name, units, values in bands:
        for at in np.flatnonzero(~np.isnan(values) | even_if_missing).tolist():
            fields = pixel_fields(rows[at], cols[at], values[at])
            yield points.hit(at, image.provenance.product_id, quantity=name, units=units, **fields)


def _centres_and_reaches(layer: Layer) -> tuple[Floats, Floats]:
    """Each footprint's boresight, and its length in radians, judged from its outline."""
    count = len(next(iter(layer.columns.values())))
    coords, owner = shapely.get_coordinates(np.asarray(layer.shapes), return_index=True)
    vertices = vectors(*coords.T)
    if {"lon_east", "lat"} <= layer.columns.keys():
        centres = vectors(layer.columns["lon_east"], layer.columns["lat"])
    else:
        centres = unit(np.column_stack([np.bincount(owner, axis, count) for axis in vertices.T]))
    reaches = np.zeros(count)
    np.maximum.at(reaches, owner, 2 * angle(vertices, centres[owner]))
    return centres, reaches


def in_geopackage(table: GeoPackageReader, points: QueryPoints) -> Iterator[Hit]:
    """For each place, the nearest active footprint that is within its own length of it."""
    if table.body is None or not table.layers[_FOOTPRINTS]:
        return
    layer = table.read(_FOOTPRINTS)
    centres, reaches = _centres_and_reaches(layer)
    nearest = nearest_in_reach(points.vectors, centres, reaches)
    served = np.flatnonzero(nearest >= 0)
    rows = nearest[served]
    distances = angle(points.vectors[served], centres[rows]) * table.body.radius_km
    bursts = describe_bursts(
        {name: cells[rows] for name, cells in layer.columns.items()}, distances
    )
    for at, burst in zip(served.tolist(), bursts, strict=True):
        yield points.hit(at, table.provenance.product_id, burst=burst)
