"""The BIDR specification's geometry, straight from a label's text. It shares no code with us."""

import re
from pathlib import Path

import numpy as np
from pyproj import CRS, Transformer


def xyz(lon, lat):
    lon, lat = np.broadcast_arrays(np.radians(lon), np.radians(lat))
    return np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], axis=-1)


def degrees(points):
    x, y, z = np.moveaxis(points, -1, 0)
    return np.degrees(np.arctan2(y, x)), np.degrees(np.arctan2(z, np.hypot(x, y)))


def arc(first, second):
    """Degrees between two vectors."""
    sine = np.linalg.norm(np.cross(first, second), axis=-1)
    return np.degrees(np.arctan2(sine, np.sum(first * second, axis=-1)))


class SpecLabel:
    def __init__(self, path):
        self.text = Path(path).read_bytes()[:30000].decode("latin-1")
        self.ppd = self.number("MAP_RESOLUTION")
        last = "LINE_LAST_PIXEL", "SAMPLE_LAST_PIXEL"
        sizes = last if last[0] in self.text else ("LINES", "LINE_SAMPLES")
        self.shape = tuple(int(self.number(key)) for key in sizes)
        self.offsets = [self.number(f"{axis}_PROJECTION_OFFSET") for axis in ("LINE", "SAMPLE")]
        turn = np.radians(self.number("OBLIQUE_PROJ_POLE_ROTATION"))
        tilt = np.radians(90 - self.number("OBLIQUE_PROJ_POLE_LATITUDE"))
        east = np.radians(-self.number("OBLIQUE_PROJ_POLE_LONGITUDE"))
        cos, sin = np.cos, np.sin
        self.matrix = (
            np.array([[cos(turn), sin(turn), 0], [-sin(turn), cos(turn), 0], [0, 0, 1]])
            @ np.array([[cos(tilt), 0, -sin(tilt)], [0, 1, 0], [sin(tilt), 0, cos(tilt)]])
            @ np.array([[cos(east), sin(east), 0], [-sin(east), cos(east), 0], [0, 0, 1]])
        )

    def number(self, key):
        return float(re.search(rf"\b{key}\s*=\s*([-+\d.eE]+)", self.text)[1])

    def vector(self, key):
        return [float(n) for n in re.search(rf"{key}\s*=\s*\(([^)]*)\)", self.text)[1].split(",")]

    def lonlat(self, line, sample):
        """East longitude and latitude, from 1-based pixels that are whole at their centres."""
        along, across = (
            (n - 1 - o) / self.ppd for n, o in zip((line, sample), self.offsets, strict=True)
        )
        return degrees(xyz(along, across) @ self.matrix)

    def pixel(self, lon, lat):
        along, across = degrees(xyz(lon, lat) @ self.matrix.T)
        middle = (self.shape[0] / 2 - self.offsets[0]) / self.ppd
        along = (along - middle + 180) % 360 - 180 + middle
        return along * self.ppd + self.offsets[0] + 1, across * self.ppd + self.offsets[1] + 1

    def centres(self):
        return self.lonlat(*(np.indices(self.shape) + 1))


def to_lonlat(crs):
    crs = CRS.from_wkt(crs.to_wkt())
    sphere = f"+proj=longlat +R={crs.ellipsoid.semi_major_metre}"
    return Transformer.from_crs(crs, sphere, always_xy=True)


def pixel_centres(raster):
    """East longitude and latitude of every pixel of an output, by the CRS that GDAL reads."""
    (rows, cols), t = np.indices(raster.values.shape) + 0.5, raster.transform
    x, y = t.a * cols + t.b * rows + t.c, t.d * cols + t.e * rows + t.f
    return to_lonlat(raster.crs).transform(x, y)
