"""What a map shows: its projection, its limits, and its shape on the page."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from rasterio.transform import Affine

from bidr_geo.array_types import Bools, Floats
from bidr_geo.geometry.antimeridian import MAX_STEP_DEGREES
from bidr_geo.geometry.bounds import Bounds
from bidr_geo.geometry.places import Place
from bidr_geo.geometry.sphere import angle, lonlat, unit, vectors, wrap
from bidr_geo.projection.bodies import ABOUT_0, NORTH_POLAR, Body
from bidr_geo.projection.crs import map_projection
from bidr_geo.projection.grid import Grid, GroundExtent

# The frame's longer side fits a page. Its shorter side leaves room for the scale bar.
_LONG_INCHES, _SHORT_INCHES = 5.6, 1.7
_SMALLEST_DEGREES = 0.01
_LOWEST_POLAR_LATITUDE = 65
# On ground of a greater radius, north points in too many directions for any to be up.
_WIDEST_TURNED_DEGREES = 20


@dataclass(frozen=True)
class MapFrame:
    """A rectangle of a map."""

    body: Body
    crs: str
    # Left, bottom, right and top, in the units of the CRS.
    limits: Bounds
    # The latitude at which the scale bar holds.
    true_lat: float
    # How much longer a unit of y is drawn than a unit of x.
    aspect: float = 1

    @classmethod
    def of(
        cls,
        extent: GroundExtent,
        body: Body,
        crs: str | None = None,
        margin: float = 0,
        centre: Place | None = None,
    ) -> "MapFrame":
        """The view of some ground, with a `margin` as a share of its size.

        Without a `crs` it takes the one that suits the ground. If that is equirectangular, it is
        drawn narrower, so that shapes are true at its middle latitude. If it is polar, north is up
        at the place `centre`, or at the middle of ground that is small and holds no pole.
        """
        chosen = crs or _north_up(_best_crs(extent, body), extent, body, centre)
        projection = map_projection(chosen)
        limits = extent.box(projection)[0]
        south, north = float(extent.lat.min()), float(extent.lat.max())
        lat = (south + north) / 2
        if projection.is_polar:
            middle = np.add(limits[:2], limits[2:])[:, None] / 2
            lat = float(projection.to_lonlat(*middle)[1][0])
        elif south < 0 < north:
            lat = 0
        view = cls(body, chosen, limits, round(lat))
        if crs is None and projection.period is not None:
            view = replace(view, aspect=1 / math.cos(math.radians(view.true_lat)))
        is_sliver = margin == 0 and min(view.inches) < _SHORT_INCHES / 2
        return view.with_margin(margin) if margin or is_sliver else view

    def with_margin(self, margin: float) -> "MapFrame":
        """The view grown by that share of its longer side, and to a shape that is not too thin."""
        projection, limits = map_projection(self.crs), np.reshape(self.limits, (2, 2))
        size = (limits[1] - limits[0]) * (1, self.aspect)
        longer = max(size.max(), _SMALLEST_DEGREES * projection.units_per_degree)
        wanted = np.maximum(size + 2 * margin * longer, longer * _SHORT_INCHES / _LONG_INCHES)
        limits = limits + np.outer((-0.5, 0.5), (wanted - size) / (1, self.aspect))
        if projection.period is not None:
            lon = projection.central_meridian + np.array([-180 + 1e-9, 180 - 1e-9])
            world = np.transpose(projection.to_map(wrap(lon), np.array([-90.0, 90.0])))
            limits = np.clip(limits, world.min(axis=0), world.max(axis=0))
        left, bottom, right, top = limits.ravel().tolist()
        return replace(self, limits=(left, bottom, right, top))

    @property
    def inches(self) -> tuple[float, float]:
        """The width and height of the frame."""
        left, bottom, right, top = self.limits
        width, height = right - left, (top - bottom) * self.aspect
        return _LONG_INCHES * min(width / height, 1), _LONG_INCHES * min(height / width, 1)

    def shows(self, lon: Floats, lat: Floats) -> Bools:
        """Whether each place is inside the frame."""
        x, y = map_projection(self.crs).to_map(lon, lat)
        left, bottom, right, top = self.limits
        return np.asarray((left <= x) & (x <= right) & (bottom <= y) & (y <= top))

    def ppd(self, dpi: float) -> float:
        """The pixels per degree that a picture at that many dots per inch can show."""
        degrees = (self.limits[2] - self.limits[0]) / map_projection(self.crs).units_per_degree
        return self.inches[0] * dpi / degrees

    def grid(self, ppd: float) -> Grid:
        """A grid over the view, whose pixel edges are whole multiples of their size."""
        size = map_projection(self.crs).units_per_degree / ppd
        left, bottom = (math.floor(limit / size + 1e-6) for limit in self.limits[:2])
        right, top = (math.ceil(limit / size - 1e-6) for limit in self.limits[2:])
        transform = Affine(size, 0, left * size, 0, -size, top * size)
        return Grid(self.crs, transform, max(right - left, 1), max(top - bottom, 1))


def _best_crs(extent: GroundExtent, body: Body) -> str:
    """The CRS that `convert` would choose, except that a belt around the body is unrolled."""
    crs = extent.best_crs(body)
    is_belt = not extent.poles() and np.abs(extent.lat).max() < _LOWEST_POLAR_LATITUDE
    return body.code(ABOUT_0) if is_belt and map_projection(crs).is_polar else crs


def _north_up(crs: str, extent: GroundExtent, body: Body, centre: Place | None) -> str:
    """A polar map turned so that the meridian of the ground runs upright; any other as it is."""
    if not map_projection(crs).is_polar:
        return crs
    rim = vectors(extent.lon, extent.lat).reshape(-1, 3)
    middle = unit(rim.min(axis=0) + rim.max(axis=0))
    lon, lat = (centre.lon_east, centre.lat) if centre else map(float, lonlat(middle))
    is_wide = angle(rim, middle).max() > math.radians(_WIDEST_TURNED_DEGREES)
    if abs(lat) == 90 or (not centre and (is_wide or extent.poles())):
        return crs
    pole = 90 if crs == body.code(NORTH_POLAR) else -90
    return f"+proj=stere +lat_0={pole} +lon_0={lon:.2f} +R={body.radius_m:.10g} +type=crs"


def extent_of_points(
    lon: Floats, lat: Floats, contains: Callable[[Floats, Floats], Bools] | None = None
) -> GroundExtent:
    """The ground of points that lie up to two degrees apart, and of what `contains` adds."""
    known = np.isfinite(lon) & np.isfinite(lat)
    contains = contains or (lambda lon, lat: np.zeros(np.shape(lon), bool))
    return GroundExtent(lon[known], lat[known], MAX_STEP_DEGREES, contains, np.empty((0, 3)))


def joined_extents(extents: Sequence[GroundExtent]) -> GroundExtent:
    """One extent that covers all of `extents`."""
    return GroundExtent(
        np.concatenate([extent.lon for extent in extents]),
        np.concatenate([extent.lat for extent in extents]),
        max(extent.spacing for extent in extents),
        lambda lon, lat: np.any([extent.contains(lon, lat) for extent in extents], axis=0),
        np.concatenate([extent.inside for extent in extents]),
    )


def visible_bounds(crs: str, limits: Bounds) -> Bounds:
    """The degrees within a rectangle of a map. East is above west, so it may be past 180."""
    projection, (left, bottom, right, top) = map_projection(crs), limits
    x, y = np.meshgrid(np.linspace(left, right, 91), np.linspace(bottom, top, 91))
    lon, lat = projection.to_lonlat(x.ravel(), y.ravel())
    lon, lat = np.sort(wrap(lon[np.isfinite(lon)])), lat[np.isfinite(lon)]
    if not len(lon):
        return -180, -90, 180, 90
    poles = np.array([-90.0, 90.0])
    pole_x, pole_y = projection.to_map(np.zeros(2), poles)
    poles = poles[(left < pole_x) & (pole_x < right) & (bottom < pole_y) & (pole_y < top)]
    lat = np.clip(np.concatenate([lat, poles]), -90, 90)
    gaps = np.diff(lon, append=lon[0] + 360)
    west, width = lon[(gaps.argmax() + 1) % len(lon)], 360 - gaps.max()
    if width > 355 or (len(poles) and projection.period is None):
        west, width = projection.central_meridian - 180, 360
    return float(west), float(lat.min()), float(west + width), float(lat.max())
