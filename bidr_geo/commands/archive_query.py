"""From the arguments that `search` and `fetch` share to what the archive has for them."""

from dataclasses import dataclass, replace
from datetime import datetime

import shapely
from shapely.geometry.base import BaseGeometry

from bidr_geo.archive.cached_index import Archive
from bidr_geo.archive.gazetteer import gazetteer_for, refresh_gazetteer
from bidr_geo.archive.matching import Matches, Pick, Query, body_of, match
from bidr_geo.errors import OptionError
from bidr_geo.geometry.places import circle
from bidr_geo.geometry.sphere import east_of, wrap
from bidr_geo.inputs.selected_area import Area
from bidr_geo.options import Selection, StrPath, VectorOptions
from bidr_geo.projection.bodies import Body
from bidr_geo.projection.resolution import positive_number
from bidr_geo.results import Progress


@dataclass(frozen=True)
class Request:
    """The checked arguments of a search.

    Attributes:
        selection: The products.
        area: The ground of the selection, with its place looked up.
        point: East longitude and latitude, if those were given.
        point_radius_km: The radius of a circle about `point`; None for the point alone.
        start: The earliest UTC.
        stop: The latest UTC.
    """

    selection: Selection
    area: Area
    point: tuple[float, float] | None
    point_radius_km: float | None
    start: datetime | None
    stop: datetime | None

    def answer(self, archive: Archive, progress: Progress, pick: Pick | None = None) -> Matches:
        """Search `archive`. With `pick`, each kind of image comes at one resolution only."""
        index = archive.index(progress)
        body = body_of(index, self.selection.flybys)
        query = Query(
            self.selection, self.area.place, self._ground(body), body, self.start, self.stop, pick
        )
        return match(archive.source, index, query)

    def _ground(self, body: Body) -> BaseGeometry | None:
        if self.point and self.point_radius_km:
            return circle(*self.point, self.point_radius_km / body.radius_km)
        if self.point:
            return shapely.Point(self.point)
        region = self.area.checked_region(body)
        return region.area if region else None


def checked_request(
    selection: Selection | None,
    *,
    place: str | None,
    radius: float | None,
    gazetteer: StrPath | None,
    position: tuple[float | None, float | None, float | None],
    times: tuple[datetime | str | None, datetime | str | None],
    archive: StrPath | None,
    refresh: bool,
) -> Request:
    """Check the arguments and look up the place, before the archive is asked anything.

    `position` is the latitude, east longitude and west longitude, and `times` the start and stop.
    """
    selection, point = selection or Selection(), _point(*position)
    if selection.all_versions:
        raise OptionError("Only the newest versions are indexed. Leave out `all_versions`.")
    place = selection.place if place is None else place
    radius = selection.radius if radius is None else positive_number("`radius`", str(radius))
    if point and (place is not None or selection.bounds or selection.clip):
        raise OptionError("Give `lat` and a longitude alone, without a name, `bounds` or `clip`.")
    if radius and place is None and not point:
        raise OptionError("`radius` needs a centre. Give a name, or `lat` and a longitude.")
    period = VectorOptions(start=times[0], stop=times[1])
    start, stop = (t if isinstance(t, datetime) else None for t in (period.start, period.stop))
    gazetteer = gazetteer_for(archive, gazetteer or selection.gazetteer)
    if place is not None:
        selection = replace(selection, place=place, radius=radius, gazetteer=gazetteer)
        if refresh:
            refresh_gazetteer(gazetteer)
    return Request(selection, Area.of(selection), point, radius if point else None, start, stop)


def _point(
    lat: float | None, lon_east: float | None, lon_west: float | None
) -> tuple[float, float] | None:
    lons = [lon for lon in (lon_east, lon_west) if lon is not None]
    if lat is None and not lons:
        return None
    if lat is None or len(lons) != 1:
        raise OptionError("A position needs `lat` and one of `lon_east` and `lon_west`.")
    if not (abs(lat) <= 90 and abs(lons[0]) <= 360):
        raise OptionError("`lat` runs from -90 to 90, and a longitude from -360 to 360.")
    return float(wrap(lons[0]) if lon_west is None else east_of(lons[0])), float(lat)
