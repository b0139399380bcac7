"""The BIDR's oblique cylindrical projection, as a PROJ `ob_tran` CRS and a pixel transform."""

import math
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import ArrayLike
from pyproj import CRS, Transformer
from rasterio.transform import Affine

from bidr_geo.array_types import Floats
from bidr_geo.geometry.sphere import lonlat, pole_frame, rotated, vectors, wrap
from bidr_geo.projection.bodies import Body
from bidr_geo.projection.crs import anonymous_wkt, crs_of, transformed

OB_TRAN = "+proj=ob_tran +o_proj=eqc +o_lat_p={o_lat_p} +o_lon_p={o_lon_p} +lon_0={lon_0} +R={R}"


@lru_cache(maxsize=256)
def _transformer(definition: str) -> Transformer:
    return Transformer.from_pipeline(definition)


@dataclass(frozen=True)
class ObliqueGrid:
    """A BIDR's pixels. Rows and columns are 0-based, with whole numbers at pixel edges."""

    body: Body
    radius_m: float
    pole_lat: float
    pole_lon: float
    rotation: float
    ppd: float
    # Oblique longitude of the first row's leading edge, and latitude of the first column's.
    first_lon: float
    first_lat: float
    rows: int
    cols: int

    @cached_property
    def proj(self) -> str:
        """The CRS as a PROJ string."""
        numbers = {
            "o_lat_p": 180 - self.pole_lat,
            "o_lon_p": 0 - self.rotation,
            "lon_0": self.pole_lon,
            "R": self.radius_m,
        }
        return OB_TRAN.format(**{name: f"{value:.13g}" for name, value in numbers.items()})

    @property
    def crs(self) -> CRS:
        """The CRS, named after the body and based on its IAU sphere where the radii agree."""
        definition = CRS.from_proj4(f"{self.proj} +type=crs").to_json_dict()
        definition["name"] = f"{self.body.name.title()} / Cassini RADAR oblique cylindrical"
        if self.radius_m == self.body.radius_m:
            definition["base_crs"] = crs_of(anonymous_wkt(self.body.code())).to_json_dict()
        return CRS.from_json_dict(definition)

    @property
    def transform(self) -> Affine:
        """From column and row to x and y. Rows run along x, so it swaps the axes."""
        degree = math.radians(self.radius_m)
        pixel = degree / self.ppd
        return Affine(0, pixel, self.first_lon * degree, pixel, 0, self.first_lat * degree)

    @property
    def middle_lon(self) -> float:
        """The oblique longitude of the middle row."""
        return self.first_lon + self.rows / self.ppd / 2

    @property
    def passes_180(self) -> bool:
        """Whether the image runs past oblique longitude 180, where GDAL would cut it off."""
        return abs(self.middle_lon) + self.rows / self.ppd / 2 > 180

    def portable(self) -> "ObliqueGrid":
        """The same pixels in a CRS that GIS software can draw whole, on the IAU sphere."""
        turn = round(self.middle_lon, 3) if self.passes_180 else 0
        return replace(
            self,
            radius_m=self.body.radius_m,
            rotation=self.rotation + turn,
            first_lon=self.first_lon - turn,
        )

    def rotated(self, about: ArrayLike) -> "ObliqueGrid":
        """The same pixels after the sphere has turned about a vector, by its length in radians."""
        x_axis, _, pole = rotated(pole_frame(self.pole_lon, self.pole_lat, self.rotation), about)
        lon, lat = map(float, lonlat(pole))
        x, y, _ = pole_frame(lon, lat, 0) @ x_axis
        return replace(self, pole_lon=lon, pole_lat=lat, rotation=math.degrees(math.atan2(y, x)))

    def to_pixel(self, lon: ArrayLike, lat: ArrayLike) -> tuple[Floats, Floats]:
        """The rows and columns of places. The seam is put opposite the image, not at 180."""
        x, y = transformed(_transformer(self.proj), np.asarray(lon, float), np.asarray(lat, float))
        degree = math.radians(self.radius_m)
        with np.errstate(invalid="ignore"):
            along = wrap(np.divide(x, degree), self.middle_lon)
        across = np.divide(y, degree)
        return (along - self.first_lon) * self.ppd, (across - self.first_lat) * self.ppd

    def to_lonlat(self, rows: ArrayLike, cols: ArrayLike) -> tuple[Floats, Floats]:
        """The east longitudes and latitudes of positions in the image."""
        along, across = np.broadcast_arrays(*self.oblique(rows, cols))
        return self._from_oblique(along, np.clip(across, -90, 90))

    def oblique(self, rows: ArrayLike, cols: ArrayLike) -> tuple[Floats, Floats]:
        """The oblique longitudes and latitudes of positions in the image."""
        return (
            self.first_lon + np.asarray(rows, float) / self.ppd,
            self.first_lat + np.asarray(cols, float) / self.ppd,
        )

    def _from_oblique(self, along: Floats, across: Floats) -> tuple[Floats, Floats]:
        degree = math.radians(self.radius_m)
        lon, lat = transformed(_transformer(self.proj), along * degree, across * degree, "INVERSE")
        return np.asarray(lon), np.asarray(lat)

    def axes(self) -> Floats:
        """The oblique frame's x, y and z axes, one to a row, as PROJ understands the CRS."""
        x_axis, y_axis = vectors(*self._from_oblique(np.array([0.0, 90.0]), np.zeros(2)))
        return np.array([x_axis, y_axis, np.cross(x_axis, y_axis)])

    def rim(self) -> tuple[Floats, Floats]:
        """Longitudes and latitudes of points along the outermost pixel centres."""
        # A fiftieth of a degree apart, or a pixel if that is more.
        step = max(self.ppd / 50, 1)
        down, across = (
            np.linspace(0.5, size - 0.5, math.ceil(size / step) + 1)
            for size in (self.rows, self.cols)
        )
        sides = (down, across[[0, -1], None]), (down[[0, -1], None], across)
        lon, lat = np.concatenate([self.to_lonlat(*side) for side in sides], axis=-1).reshape(2, -1)
        return lon, lat

    def contains(self, rows: Floats, cols: Floats) -> np.typing.NDArray[np.bool_]:
        """Whether each position is within the image's rectangle."""
        return (rows >= 0) & (rows < self.rows) & (cols >= 0) & (cols < self.cols)
