"""The layers of one product as they are written, and an account of what is left out."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import shapely
from numpy.typing import NDArray
from shapely.geometry.base import BaseGeometry

from bidr_geo.array_types import Bools
from bidr_geo.formats.gpkg.writer import Columns, GeoPackage
from bidr_geo.geometry.region import Region
from bidr_geo.options import VectorOptions
from bidr_geo.vector.radargram import Radargram


def rows_of(columns: Columns, which: NDArray[Any] | slice) -> dict[str, NDArray[Any]]:
    return {name: values[which] for name, values in columns.items()}


def joined(parts: Sequence[Columns]) -> dict[str, NDArray[Any]]:
    join: dict[bool, Any] = {True: np.ma.concatenate, False: np.concatenate}
    return {
        name: join[np.ma.isMaskedArray(first)]([part[name] for part in parts])
        for name, first in parts[0].items()
    }


def outside_times(times: NDArray[np.datetime64], options: VectorOptions) -> dict[str, Bools]:
    exclusions = {}
    if options.start is not None:
        exclusions["before --start"] = ~(times >= np.datetime64(options.start))
    if options.stop is not None:
        exclusions["after --stop"] = ~(times <= np.datetime64(options.stop))
    return exclusions


def _lines_within(line: BaseGeometry, area: BaseGeometry) -> BaseGeometry:
    if line is None or area.covers(line):
        return line
    parts = shapely.get_parts(shapely.get_parts(line & area))
    return shapely.MultiLineString([p for p in parts if p.geom_type == "LineString" and p.length])


class LayerWriter:
    def __init__(self, geopackage: GeoPackage, region: Region | None) -> None:
        self.geopackage, self._region = geopackage, region
        self.left_out: dict[str, Counter[str]] = defaultdict(Counter)
        # Coarse copies of the paths, for the catalog.
        self._tracks: list[BaseGeometry] = []
        # By track number, to be drawn beside the GeoPackage.
        self.radargrams: dict[int, Radargram] = {}

    def filter_rows(self, layer: str, count: int, exclusions: Mapping[str, Bools]) -> Bools:
        """Which of `count` rows have no fault. Each of the others counts under its first."""
        keep = np.ones(count, bool)
        for reason, faulty in exclusions.items():
            if lost := int((keep & faulty).sum()):
                self.left_out[layer][reason] += lost
            keep &= ~faulty
        return keep

    def add(self, layer: str, geometry: str, shapes: NDArray[Any], columns: Columns) -> Bools:
        """Returns the rows written. Tracks are cut to the region; a footprint stays whole."""
        keep = np.ones(len(shapes), bool)
        if self._region is not None:
            if "Line" in geometry:
                shapes = shapes.copy()
                for at in np.flatnonzero(self._region.touches(shapes)):
                    shapes[at] = _lines_within(shapes[at], self._region.area)
            outside = {"outside --bounds or --clip": ~self._region.touches(shapes)}
            keep = self.filter_rows(layer, len(shapes), outside)
            shapes, columns = shapes[keep], rows_of(columns, keep)
        self.geopackage.add(layer, geometry, shapes, columns)
        if layer.endswith(("_track", "_tracks")) and len(self._tracks) < 2000:
            self._tracks += list(shapely.simplify(shapely.force_2d(shapes[:2000]), 0.05))
        return keep

    def simplified_tracks(self) -> BaseGeometry:
        return shapely.MultiLineString(list(shapely.get_parts(np.array(self._tracks, object))))
