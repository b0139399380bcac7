"""The ground that a selection keeps: its bounds, clip file or place."""

from collections.abc import Iterator
from contextlib import contextmanager
from threading import Lock

import numpy as np
import shapely
from numpy.typing import NDArray
from shapely.geometry.base import BaseGeometry

from bidr_geo.array_types import Floats
from bidr_geo.geometry.antimeridian import bounds_area, polygons_of
from bidr_geo.geometry.bounds import Bounds
from bidr_geo.geometry.sphere import wrap


class Region:
    """An area in east-positive degrees, from -180 to 180. Threads may share one."""

    def __init__(self, area: BaseGeometry) -> None:
        self.area = area
        self._lock = Lock()
        shapely.prepare(area)

    @classmethod
    def of(cls, bounds: Bounds | None, clip: "Region | None") -> "Region | None":
        """The ground that bounds and another region share; None if neither is given."""
        if bounds is None:
            return clip
        return cls(polygons_of(bounds_area(bounds) & clip.area) if clip else bounds_area(bounds))

    @contextmanager
    def _prepared(self) -> Iterator[BaseGeometry]:
        # GEOS builds a prepared geometry's index on first use, without a lock of its own.
        with self._lock:
            yield self.area

    def contains(self, lon: Floats, lat: Floats) -> NDArray[np.bool_]:
        """Which points are inside or on the edge. Longitudes may run past 180."""
        with self._prepared() as area:
            return np.asarray(shapely.intersects_xy(area, wrap(lon), lat))

    def touches(self, geometries: NDArray[np.object_]) -> NDArray[np.bool_]:
        """Which geometries share a point with the region."""
        with self._prepared() as area:
            return np.asarray(shapely.intersects(area, geometries))

    def covers(self, geometry: BaseGeometry) -> bool:
        """Whether the whole geometry lies in the region."""
        with self._prepared() as area:
            return bool(area.covers(geometry))

    def classify_patch(self, lon: Floats, lat: Floats) -> bool | None:
        """Whether the ground under a square lattice is all inside or all outside; else None."""
        if not np.isfinite(lon).all() or np.ptp(lon) > 170 or np.abs(lon).max() > 180:
            return None
        # The patch bulges between its nodes by less than one step of the lattice.
        pad_lon, pad_lat = np.ptp(lon) / (len(lon) - 1), np.ptp(lat) / (len(lat) - 1)
        west, east = lon.min() - pad_lon, lon.max() + pad_lon
        if west < -180 or east > 180:
            return None
        box = shapely.box(west, lat.min() - pad_lat, east, lat.max() + pad_lat)
        with self._prepared() as area:
            return True if area.covers(box) else False if area.disjoint(box) else None
