"""The views of a body that get a project: the whole of it, each pole, and longitude 180."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import shapely
from numpy.typing import NDArray
from shapely.geometry.base import BaseGeometry

from bidr_geo.catalog.output_footprints import ground_of
from bidr_geo.formats.provenance import MOSAIC
from bidr_geo.geometry.antimeridian import polygons_of
from bidr_geo.geometry.bounds import Bounds
from bidr_geo.geometry.sphere import wrap
from bidr_geo.inputs.outputs.folder import Output
from bidr_geo.products.kinds import BURST_KINDS, COORDINATE_KINDS
from bidr_geo.projection import bodies
from bidr_geo.projection.bodies import Body
from bidr_geo.projection.crs import map_projection

Coordinates = NDArray[np.float64]

WHOLE_BODY = shapely.box(-180, -90, 180, 90)

_NAMES = {
    bodies.GEOGRAPHIC: "global",
    bodies.NORTH_POLAR: "north",
    bodies.SOUTH_POLAR: "south",
    bodies.ABOUT_180: "180",
}
# Data beyond this latitude get a polar view, and data this near to longitude 180 a view about it.
_POLAR_LATITUDE, _NEAR_180 = 60, 30
# A polar view ends at this latitude of the other hemisphere, where its scale is 15 times too big.
_FAR_LATITUDE = 60
# A polar view opens on no more than lies beyond this latitude.
_OPENING_LATITUDE = 45
# Outlines are simplified by this many degrees, for labels, bookmarks and extents.
_OUTLINE_TOLERANCE = 0.1
# QGIS works out the scale of a map in degrees as if it showed the Earth.
_EARTH_METRES_PER_DEGREE = 111_320
# 1200 pixels at 96 to the inch.
_CANVAS_METRES = 0.32


@dataclass(frozen=True)
class View:
    """One map of a body. `projection` is one of the offsets to IAU codes in `bodies`."""

    body: Body
    projection: int

    @property
    def name(self) -> str:
        return _NAMES[self.projection]

    @property
    def crs(self) -> str:
        return self.body.code(self.projection)

    @property
    def pole(self) -> int:
        """1 for the north polar view, -1 for the south, and 0 for the others."""
        return {bodies.NORTH_POLAR: 1, bodies.SOUTH_POLAR: -1}.get(self.projection, 0)

    @property
    def in_degrees(self) -> bool:
        return self.projection == bodies.GEOGRAPHIC

    @property
    def central_meridian(self) -> int:
        return 180 if self.projection == bodies.ABOUT_180 else 0

    @property
    def units_per_degree(self) -> float:
        """Map units in a degree of arc, where the map is true to scale."""
        return 1 if self.in_degrees else self.body.metres_per_degree

    def scale_denominator(self, degrees_across: float) -> int:
        """The scale that QGIS reports when an ordinary window shows that many degrees."""
        metres = _EARTH_METRES_PER_DEGREE if self.in_degrees else self.body.metres_per_degree
        return round(degrees_across * metres / _CANVAS_METRES)

    def domain(self) -> list[Bounds]:
        """The boxes of longitude and latitude that the view draws, each without a break."""
        if self.pole:
            return [_cap(self.pole, -_FAR_LATITUDE)]
        if self.central_meridian:
            return [(-180, -90, -1e-6, 90), (1e-6, -90, 180, 90)]
        return [(-180, -90, 180, 90)]

    def to_map(self, lonlat: Coordinates) -> Coordinates:
        """Rows of east longitude and latitude as rows of x and y."""
        if self.pole:
            return np.column_stack(map_projection(self.crs).to_map(*lonlat.T))
        if self.in_degrees:
            return lonlat
        lon = wrap(lonlat[:, 0] - self.central_meridian)
        return np.column_stack([lon * self.units_per_degree, lonlat[:, 1] * self.units_per_degree])

    def shows(self, output: Output) -> bool:
        """Whether the view's project lists the output. A polar one lists its own hemisphere."""
        ground = ground_of(output)
        return not self.pole or ground.is_empty or _reach(ground, self.pole) > 0

    def outline(self, output: Output) -> BaseGeometry:
        """The output's ground on this map, simplified."""
        return self.project(_simplified(ground_of(output)))

    def project(self, area: BaseGeometry) -> BaseGeometry:
        """An area in degrees as a MultiPolygon on this map, cut where the map ends."""
        return _projected(self, area)

    def opening_extent(self, outputs: Sequence[Output]) -> Bounds:
        """The rectangle that shows the outputs, or those parts that the view is there for."""
        window = self.domain()
        if self.pole:
            window = [_cap(self.pole, _OPENING_LATITUDE)]
        elif self.central_meridian:
            window = [(-180, -90, -90, 90), (90, -90, 180, 90)]
        grounds = {_simplified(ground_of(output)) for output in main_outputs(outputs)}
        if not self.in_degrees:
            grounds = {ground for ground in grounds if _clipped(ground, _own_ground(self))}
        parts = shapely.GeometryCollection([self.project(_clipped(g, window)) for g in grounds])
        return self.framed(parts or self.project(_clipped(WHOLE_BODY, window)))

    def image_extent(self, image: Output) -> Bounds:
        """The rectangle that shows an image's whole grid, with or without data."""
        raster = image.provenance.raster
        down, across = np.meshgrid(*(np.linspace(0.5, size - 0.5, 9) for size in raster["shape"]))
        a, b, c, d, e, f = raster["transform"]
        x, y = a * across + b * down + c, d * across + e * down + f
        lonlat = np.column_stack(map_projection(raster["crs"]).to_lonlat(x.ravel(), y.ravel()))
        points = shapely.MultiPoint(self.to_map(lonlat[np.isfinite(lonlat[:, 0])]))
        return self.framed(points) if points else self.opening_extent([image])

    def framed(self, area: BaseGeometry) -> Bounds:
        """The bounds of an area of the map, with a margin."""
        left, bottom, right, top = area.bounds
        margin = 0.04 * max(right - left, top - bottom, self.units_per_degree)
        return left - margin, bottom - margin, right + margin, top + margin


def _clipped(area: BaseGeometry, boxes: Sequence[Bounds]) -> BaseGeometry:
    """The parts of `area` in the boxes, as a MultiPolygon that need not be valid."""
    return polygons_of(shapely.GeometryCollection([shapely.clip_by_rect(area, *b) for b in boxes]))


@lru_cache(maxsize=1024)
def _simplified(ground: BaseGeometry) -> BaseGeometry:
    return shapely.simplify(ground, _OUTLINE_TOLERANCE)


@lru_cache(maxsize=2048)
def _projected(view: View, area: BaseGeometry) -> BaseGeometry:
    area = _clipped(area, view.domain())
    return shapely.transform(shapely.segmentize(area, 2) if view.pole else area, view.to_map)


def _reach(ground: BaseGeometry, pole: int) -> float:
    """The latitude nearest to a pole, counted as positive in that pole's hemisphere."""
    return ground.bounds[3] if pole > 0 else -ground.bounds[1]


def main_outputs(outputs: Sequence[Output]) -> list[Output]:
    """The outputs that say where the data are.

    Far from the body the beam sweeps most of a hemisphere, so a burst table counts only where no
    image of its data take is there. Latitude and longitude planes fill their whole rectangle.
    """
    imaged = {output.provenance.data_take for output in outputs if output.is_image} - {None}
    placed = [output for output in outputs if not ground_of(output).is_empty]
    return [
        output
        for output in placed
        if output.provenance.kind not in COORDINATE_KINDS
        and not (output.provenance.kind in BURST_KINDS and output.provenance.data_take in imaged)
    ] or placed


def _cap(pole: int, latitude: float) -> Bounds:
    """The box from a pole to a latitude, which is counted as positive in that hemisphere."""
    south, north = sorted((latitude * pole, 90 * pole))
    return -180, south, 180, north


def _own_ground(view: View) -> list[Bounds]:
    """Where data call for a polar view, or for one about 180."""
    if view.pole:
        return [_cap(view.pole, _POLAR_LATITUDE)]
    spans = (-180, _NEAR_180 - 180), (180 - _NEAR_180, 180)
    return [(west, -_POLAR_LATITUDE, east, _POLAR_LATITUDE) for west, east in spans]


def _true_area(area: BaseGeometry) -> float:
    """In square degrees of arc."""

    def equal_area(lonlat: Coordinates) -> Coordinates:
        return np.column_stack([lonlat[:, 0], np.degrees(np.sin(np.radians(lonlat[:, 1])))])

    return shapely.transform(area, equal_area).area


def all_views(body: Body) -> list[View]:
    """The global view, then the others."""
    return [View(body, projection) for projection in _NAMES]


def views_of(body: Body, outputs: Sequence[Output]) -> list[View]:
    """The views that have data, the best first. The global view is always among them.

    A polar view, or the one about 180, suits an output with over a fifth of its area there. It is
    the best if it suits over half of all the outputs' area. Otherwise the global view is.
    """
    areas = dict.fromkeys(all_views(body), 0.0)
    whole, *regional = areas
    found = {whole}
    for ground in {_simplified(ground_of(output)) for output in main_outputs(outputs)}:
        inside = {view: _true_area(_clipped(ground, _own_ground(view))) for view in regional}
        found |= {view for view in regional if inside[view] > 0}
        fittest, area = max(regional, key=inside.__getitem__), _true_area(ground)
        areas[fittest if inside[fittest] > area / 5 else whole] += area
    best = max(areas, key=areas.__getitem__)
    best = best if areas[best] > math.fsum(areas.values()) / 2 else whole
    return sorted((view for view in areas if view in found), key=lambda view: view != best)


def place_of(output: Output) -> str | None:
    """The name of the place that a mosaic is of, if it was cut to one or was made by `map`."""
    provenance = output.provenance
    if provenance.kind != MOSAIC:
        return None
    if "place" in provenance.options:
        return str(provenance.options["place"][0])
    # `map` names its mosaic so when it is given a position or an area in place of a name.
    return provenance.product_id if provenance.product_id.partition("_")[0] == "map" else None


def place_mosaic(outputs: Sequence[Output]) -> Output | None:
    """The newest mosaic of a place, on which the main project opens."""
    mosaics = filter(place_of, outputs)
    return max(mosaics, key=lambda output: output.path.stat().st_mtime_ns, default=None)


def view_for(body: Body, image: Output) -> View:
    """The view in the image's own CRS, or else the one that suits its ground and its grid."""
    if own := next((view for view in all_views(body) if view.crs == image.grid.crs), None):
        return own
    is_global = image.grid.height / image.grid.ppd > 90
    return View(body, bodies.GEOGRAPHIC) if is_global else views_of(body, [image])[0]
