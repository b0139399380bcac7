"""Output grids, and the CRS and extent that suit a piece of ground."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import shapely
from numpy.typing import NDArray
from rasterio.transform import Affine

from bidr_geo import limits
from bidr_geo.array_types import Floats
from bidr_geo.errors import OptionError
from bidr_geo.geometry.bounds import Bounds
from bidr_geo.geometry.region import Region
from bidr_geo.geometry.sphere import lonlat, vectors, wrap
from bidr_geo.projection import bodies
from bidr_geo.projection.bodies import Body
from bidr_geo.projection.crs import MapProjection, map_projection
from bidr_geo.projection.oblique import ObliqueGrid
from bidr_geo.projection.resolution import parse_resolution
from bidr_geo.projection.valid_extent import RowSpans

# At this latitude an equirectangular map has 2.4 times the pixels it needs, and a polar one 1.1.
_HIGH_LATITUDE = 65
# This far into the other hemisphere, a polar stereographic map has 16 times the pixels it needs.
_FAR_SIDE = 30
_LARGEST_PIXEL_DEGREES = 10
_REGION_SPACING_DEGREES = 0.02


@dataclass(frozen=True)
class GroundExtent:
    """Ground to be mapped: points along its boundary, some inside it, and a test for any."""

    lon: Floats
    lat: Floats
    # The greatest distance between neighbouring boundary points, in degrees.
    spacing: float
    contains: Callable[[Floats, Floats], NDArray[np.bool_]]
    # Unit vectors.
    inside: Floats

    @classmethod
    def of_swaths(cls, swaths: Sequence[RowSpans]) -> "GroundExtent":
        """The ground under the valid pixels of `swaths`."""
        return cls(
            np.concatenate([swath.edge[0] for swath in swaths]),
            np.concatenate([swath.edge[1] for swath in swaths]),
            max(swath.spacing_degrees for swath in swaths),
            lambda lon, lat: np.any([swath.contains(lon, lat) for swath in swaths], axis=0),
            np.concatenate([swath.bounding_circles[0] for swath in swaths]),
        )

    @classmethod
    def of_bounds(cls, bounds: Bounds) -> "GroundExtent":
        """The ground within west, south, east and north."""
        west, south, east, north = bounds
        # Just inside, so that an edge on a map's seam falls on its own side.
        lons, lats = np.linspace(west + 1e-9, east - 1e-9, 1441), np.linspace(south, north, 721)
        lon = np.concatenate([np.tile(lons, 9), np.repeat(lons[::180], len(lats))])
        lat = np.concatenate([np.repeat(lats[::90], len(lons)), np.tile(lats, 9)])

        def contains(lon: Floats, lat: Floats) -> NDArray[np.bool_]:
            past_west = (lon - west) % 360
            return (past_west <= east - west) & (lat >= south) & (lat <= north)

        return cls(wrap(lon), lat, (east - west) / 1440, contains, np.empty((0, 3)))

    @classmethod
    def of_region(cls, region: Region) -> "GroundExtent":
        """The ground inside a region's polygons."""
        lon, lat = shapely.get_coordinates(
            shapely.segmentize(region.area, _REGION_SPACING_DEGREES)
        ).T
        west, south, east, north = region.area.bounds
        inner = np.meshgrid(np.linspace(west, east, 60), np.linspace(south, north, 60))
        inside = vectors(*inner)[region.contains(*inner)]
        lon = np.clip(lon, -180 + 1e-9, 180 - 1e-9)

        def contains(lon: Floats, lat: Floats) -> NDArray[np.bool_]:
            reached_pole = (np.abs(lat) == 90) & ((lat == north) | (lat == south))
            return np.asarray(region.contains(lon, lat) | reached_pole)

        return cls(lon, lat, _REGION_SPACING_DEGREES, contains, inside)

    def poles(self) -> list[float]:
        """The latitudes of the poles that the ground includes."""
        return [lat for lat in (90.0, -90.0) if self.contains(np.zeros(1), np.array([lat]))[0]]

    def is_cut(self, central_meridian: float) -> bool:
        """Whether the ground lies on both sides of the seam of a map about that meridian."""
        lon = wrap(self.lon - central_meridian)
        from_seam = (180 - np.abs(lon)) * np.cos(np.radians(self.lat))
        near = lon[(from_seam <= self.spacing * 1.01) & (np.abs(lon) > 90)]
        return bool((near > 0).any() and (near < 0).any())

    def best_crs(self, body: Body) -> str:
        """The code of the usual map that shows the ground uncut and least stretched."""
        reach = np.concatenate([self.lat, self.poles()])
        north, south = float(reach.max()), float(reach.min())
        widths = {
            code: np.ptp(wrap(self.lon, centre)) + margin
            for code, centre, margin in ((bodies.ABOUT_0, 0, 0), (bodies.ABOUT_180, 180, 1))
            if not self.is_cut(centre) and not self.poles()
        }
        highest, lowest = (north, south) if north >= -south else (-south, -north)
        high = highest >= _HIGH_LATITUDE or (not widths and lowest > 0)
        if high and lowest > -_FAR_SIDE:
            return body.code(bodies.NORTH_POLAR if north >= -south else bodies.SOUTH_POLAR)
        return body.code(min(widths, key=lambda code: widths[code], default=bodies.ABOUT_0))

    def box(self, projection: MapProjection) -> tuple[Bounds, bool]:
        """The extent in map units, and whether it is exact rather than sampled."""
        centre = projection.central_meridian
        lon, lat = [self.lon], [self.lat]
        exact = projection.is_polar or projection.period is not None
        if not exact:
            inside = lonlat(self.inside)
            lon, lat = [*lon, inside[0]], [*lat, inside[1]]
        if not projection.is_polar and self.is_cut(centre):
            seam = np.linspace(-90, 90, 9001)
            seam = seam[self.contains(np.full(len(seam), centre + 180), seam)]
            seam = np.concatenate([seam, [float(np.median(self.lat))] if exact else []])
            lon += [np.full(len(seam), centre + side * (180 - 1e-9)) for side in (-1, 1)]
            lat += [seam, seam]
        for pole in self.poles():
            turn = centre + np.linspace(-180 + 1e-9, 180 - 1e-9, 361)
            turn = turn[self.contains(turn, np.full(len(turn), pole))]
            lon, lat = [*lon, turn], [*lat, np.full(len(turn), pole)]
        x, y = projection.to_map(wrap(np.concatenate(lon)), np.concatenate(lat))
        seen = np.isfinite(x) & np.isfinite(y)
        if not seen.any():
            raise OptionError("`dst_crs` cannot show this side of the body. Use auto.")
        x, y = x[seen], y[seen]
        return (float(x.min()), float(y.min()), float(x.max()), float(y.max())), exact


def check_size(width: float, height: float) -> None:
    """Refuse an output of more pixels than the limits allow."""
    if not (width * height <= limits.OUTPUT_PIXELS and max(width, height) <= limits.OUTPUT_SIDE):
        raise OptionError(
            f"The output would be about {width:.3g} x {height:.3g} pixels, beyond the limit of "
            f"{limits.OUTPUT_PIXELS:.0e} in all or {limits.OUTPUT_SIDE} a side. Use a coarser "
            "`res` (in CRS units, or as 32ppd), smaller `bounds`, or `dst_crs` auto."
        )


def pixel_size(crs: str, res: float | str) -> float:
    """The pixel size in the CRS's units, from `res` in those units or as "128ppd"."""
    number, per_degree = parse_resolution(res)
    degree = map_projection(crs).units_per_degree
    size = degree / number if per_degree else number
    if size > _LARGEST_PIXEL_DEGREES * degree:
        raise OptionError(
            f"`res` {res} makes pixels {size / degree:.3g} degrees wide. It is in the units of "
            "the CRS; or give pixels per degree, as in 32ppd."
        )
    return size


@dataclass(frozen=True)
class Grid:
    """Where an output's pixels are: a CRS, and the transform from column and row to x and y."""

    crs: str
    transform: Affine
    width: int
    height: int
    # Set when the pixels are that BIDR's own.
    native: ObliqueGrid | None = None
    # For another raster's grid, `crs` with that raster's names, which GDAL compares when stacking.
    reference_crs: str | None = None

    def __post_init__(self) -> None:
        check_size(self.width, self.height)

    @classmethod
    def from_native(cls, source: ObliqueGrid) -> "Grid":
        """The image's own pixels, in a CRS that GIS software can draw."""
        portable = source.portable()
        return cls(portable.crs.to_wkt(), portable.transform, source.cols, source.rows, source)

    @classmethod
    def from_extents(cls, extents: Sequence[GroundExtent], crs: str, res: float | str) -> "Grid":
        """The grid over what the extents share, with pixel edges at multiples of their size."""
        size = pixel_size(crs, res)
        boxes, are_exact = zip(*(e.box(map_projection(crs)) for e in extents), strict=True)
        left, bottom = np.max(boxes, axis=0)[:2]
        right, top = np.maximum(np.min(boxes, axis=0)[2:], (left, bottom))
        exact = all(are_exact)
        check_size((right - left) / size, (top - bottom) / size)
        # In pixels: forgive rounding where the box is exact, and pad it where it is sampled.
        slack = 1e-4 if exact else -2
        first_col, last_col = math.floor(left / size + slack), math.ceil(right / size - slack)
        low_row, high_row = math.floor(bottom / size + slack), math.ceil(top / size - slack)
        transform = Affine(size, 0, first_col * size, 0, -size, high_row * size)
        return cls(crs, transform, max(last_col - first_col, 1), max(high_row - low_row, 1))

    @property
    def ppd(self) -> float:
        """Pixels per degree of arc where the map is true to scale, along the coarser axis."""
        t = self.transform
        size = max(math.hypot(t.a, t.d), math.hypot(t.b, t.e))
        return map_projection(self.crs).units_per_degree / size

    def to_lonlat(self, rows: Floats, cols: Floats) -> tuple[Floats, Floats]:
        """Longitudes and latitudes for every pair of `rows` and `cols`; NaN off the map.

        Rows and columns are whole at pixel edges. Any axes before their last are separate sets.
        """
        down, across = rows[..., :, None], cols[..., None, :]
        if self.native is not None:
            return self.native.to_lonlat(down, across)
        t = self.transform
        x, y = t.a * across + t.b * down + t.c, t.d * across + t.e * down + t.f
        return map_projection(self.crs).to_lonlat(x, y)

    def to_pixel(self, lon: Floats, lat: Floats) -> tuple[Floats, Floats]:
        """The rows and columns of places, whole at pixel edges. They are not finite off the map."""
        if self.native is not None:
            return self.native.to_pixel(lon, lat)
        projection, t = map_projection(self.crs), ~self.transform
        x, y = projection.to_map(lon, lat)
        with np.errstate(invalid="ignore"):
            if projection.period is not None:
                x = self.transform.c + (x - self.transform.c) % projection.period
            return t.d * x + t.e * y + t.f, t.a * x + t.b * y + t.c

    def shows(self, lon: Floats, lat: Floats) -> NDArray[np.bool_]:
        """Whether each place is on the grid."""
        rows, cols = self.to_pixel(lon, lat)
        return np.asarray((cols >= 0) & (cols < self.width) & (rows >= 0) & (rows < self.height))
