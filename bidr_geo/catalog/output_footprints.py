"""The ground that an output covers, in east-positive degrees cut at 180."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from sqlite3 import DatabaseError
from typing import Any

import numpy as np
import shapely
from numpy.typing import NDArray
from shapely.geometry.base import BaseGeometry

from bidr_geo.formats.gpkg.database import quoted, read_only
from bidr_geo.geometry.bounds import Bounds
from bidr_geo.geometry.coverage import Coverage
from bidr_geo.inputs.outputs.folder import Output

# The bytes before the WKB of a GeoPackage geometry, by the kind of envelope that they hold.
_HEADER_BYTES = (8, 40, 56, 56, 72)
_FEATURES_AT_ONCE = 4096


def ground_of(output: Output) -> BaseGeometry:
    """An image's valid pixels, or an area that covers all of a table's features. May be empty."""
    provenance = output.provenance
    stored = provenance.outline if output.is_image else provenance.coverage
    if stored:
        return _parsed(stored)
    layers = tuple(name for name, layer in provenance.layers.items() if layer["geometry"])
    if not layers:
        return shapely.MultiPolygon()
    return _covering_features(output.path, output.path.stat().st_mtime_ns, layers)


@lru_cache(maxsize=1024)
def _parsed(hex_wkb: str) -> BaseGeometry:
    return shapely.from_wkb(bytes.fromhex(hex_wkb))


@lru_cache(maxsize=256)
def _covering_features(path: Path, modified: int, layers: tuple[str, ...]) -> BaseGeometry:
    """For tables written before their coverage was stored. `modified` keeps the cache current."""
    coverage = Coverage()
    for layer in layers:
        # The user may have deleted the layer.
        with suppress(DatabaseError):
            for shapes in _geometries(path, layer):
                coverage.add(shapes)
    return coverage.outline()


def _geometries(path: Path, layer: str) -> Iterator[NDArray[Any]]:
    with read_only(path) as database:
        cursor = database.execute(f"SELECT geom FROM {quoted(layer)} WHERE geom IS NOT NULL")
        while rows := cursor.fetchmany(_FEATURES_AT_ONCE):
            yield shapes_from_blobs([blob for (blob,) in rows])


def shapes_from_blobs(blobs: Sequence[bytes]) -> NDArray[Any]:
    """Geometries as a GeoPackage stores them, with None for any that cannot be read."""
    bodies = [blob[_HEADER_BYTES[blob[3] >> 1 & 7] :] for blob in blobs]
    return np.asarray(shapely.from_wkb(np.array(bodies, object), on_invalid="ignore"))


def narrowest_bounds(geometry: BaseGeometry, period: float = 360) -> Bounds:
    """The least box around a geometry on a map that repeats every `period` in x.

    West is greater than east where the box crosses the map's edge, as GeoJSON has it.
    """
    west, south, east, north = geometry.bounds
    spans = shapely.bounds(shapely.get_parts(geometry))[:, ::2]
    spans = spans[np.argsort(spans[:, 0])]
    reached = np.maximum.accumulate(spans[:, 1])
    gaps = spans[1:, 0] - reached[:-1]
    if len(gaps) and gaps.max() > period - (east - west) + period * 1e-9:
        west, east = spans[gaps.argmax() + 1, 0], reached[gaps.argmax()]
    return float(west), south, float(east), north
