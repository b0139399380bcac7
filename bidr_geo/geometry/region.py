"""The ground that a selection keeps: its bounds, clip file or place."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from threading import Lock

import numpy as np
import shapely
from numpy.typing import NDArray
from shapely.geometry.base import BaseGeometry

from bidr_geo.array_types import Bools, Floats
from bidr_geo.geometry.antimeridian import bounds_area, polygons_of
from bidr_geo.geometry.bounds import Bounds
from bidr_geo.geometry.sphere import wrap

_ROUNDING_DEGREES = 1e-9
_FEW_POLYGONS = 100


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
        lon = wrap(lon)
        with self._prepared() as area:
            if shapely.get_num_geometries(area) > _FEW_POLYGONS and np.size(lon):
                box = shapely.box(np.min(lon), np.min(lat), np.max(lon), np.max(lat))
                near = self._tree.geometries[self._tree.query(box)]
                # An index of just these costs less than testing each point against them all.
                if 0 < np.sum(shapely.get_num_coordinates(near)) < np.size(lon):
                    area = shapely.MultiPolygon(near.tolist())
                    shapely.prepare(area)
            return np.asarray(shapely.intersects_xy(area, lon, lat))

    def touches(self, geometries: NDArray[np.object_]) -> NDArray[np.bool_]:
        """Which geometries share a point with the region."""
        with self._prepared() as area:
            return np.asarray(shapely.intersects(area, geometries))

    def covers(self, geometry: BaseGeometry) -> bool:
        """Whether the whole geometry lies in the region."""
        # A vertex outside settles it without comparing every polygon.
        if not self.contains(*shapely.get_coordinates(geometry).T).all():
            return False
        with self._prepared() as area:
            return bool(area.covers(geometry))

    def classify_patches(self, lon: Floats, lat: Floats) -> tuple[Bools, Bools]:
        """For lattices of 3 by 3 points, whose ground is surely all inside, and all outside."""
        limits = []
        for nodes in (lon, lat):
            # The patch bulges between its nodes by far less than the lattice bends.
            bends = (np.abs(np.diff(nodes, 2, axis)).max(axis=(1, 2)) for axis in (1, 2))
            pad = sum(bends) + _ROUNDING_DEGREES
            limits += [nodes.min(axis=(1, 2)) - pad, nodes.max(axis=(1, 2)) + pad]
        west, east, south, north = limits
        plain = np.flatnonzero((west >= -180) & (east <= 180) & (east - west < 90))
        boxes = np.asarray(shapely.box(west[plain], south[plain], east[plain], north[plain]))
        is_inside, is_outside = np.zeros((2, len(lon)), bool)
        is_outside[plain] = True
        with self._lock:
            near, parts = self._tree.query(boxes)
            polygons = self._tree.geometries[parts]
            touching = shapely.intersects(polygons, boxes[near])
            near, polygons = near[touching], polygons[touching]
            is_inside[plain[near[shapely.contains_properly(polygons, boxes[near])]]] = True
        is_outside[plain[near]] = False
        return is_inside, is_outside

    @cached_property
    def _tree(self) -> shapely.STRtree:
        """Of the polygons, since each test of a whole MultiPolygon visits them all."""
        polygons = shapely.get_parts(self.area)
        shapely.prepare(polygons)
        return shapely.STRtree(polygons)
