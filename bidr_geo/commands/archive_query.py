"""From the arguments that `search` and `fetch` share to what the archive has for them."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from datetime import datetime

import shapely
from shapely.geometry.base import BaseGeometry

from bidr_geo.archive.altimeter_tracks import ALTIMETRY_KINDS
from bidr_geo.archive.cached_index import Archive
from bidr_geo.archive.gazetteer import gazetteer_for, refresh_gazetteer
from bidr_geo.archive.matching import Matches, Pick, Query, body_of, match
from bidr_geo.archive.results import FetchResult, SearchResult
from bidr_geo.errors import OptionError
from bidr_geo.geometry.places import Place, bounds_about, circle, position
from bidr_geo.inputs.selected_area import Area
from bidr_geo.options import Inputs, Selection, StrPath, VectorOptions
from bidr_geo.products.ids import FLYBY_OF_TAKE, ProductId
from bidr_geo.projection.bodies import TITAN, Body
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
        archive: The archive that was named, if any.
        only: The data takes and numbers of the only segments to take. Default: any.
    """

    selection: Selection
    area: Area
    point: tuple[float, float] | None
    point_radius_km: float | None
    start: datetime | None
    stop: datetime | None
    archive: StrPath | None
    only: Collection[tuple[int, int]] | None = None

    def ground(self) -> Selection:
        """The ground alone. A circle about a point becomes the box around it."""
        asked, area = self.selection, self.area
        radius_km = asked.radius if area.place else None
        ground = Selection(place=area.place, radius=radius_km, bounds=area.bounds, clip=area.clip)
        if self.point and self.point_radius_km:
            radius = self.point_radius_km / TITAN.radius_km
            west, south, east, north = bounds_about(*self.point, radius).tolist()
            turn = 360 * (west < -180)
            ground = Selection(bounds=(west + turn, south, east + turn, north))
        return replace(ground, gazetteer=asked.gazetteer)

    def answer(self, archive: Archive, progress: Progress, pick: Pick | None = None) -> Matches:
        """Search `archive`. With `pick`, each kind of image comes at one resolution only."""
        has_ground = self.point or self.area.place or self.area.bounds or self.area.clip
        by_track = has_ground and not set(self.selection.kinds).isdisjoint(ALTIMETRY_KINDS)
        index = archive.index(progress, self._may_be_of_flybys if by_track else None)
        body = body_of(index, self.selection.flybys)
        period, ground = (self.start, self.stop), self._shape(body)
        query = Query(self.selection, self.area.place, ground, body, *period, pick, self.only)
        matches = match(archive.source, index, query)
        return replace(matches, result=replace(matches.result, _request=self))

    def _may_be_of_flybys(self, table: ProductId) -> bool:
        flybys = self.selection.flybys
        return not flybys or FLYBY_OF_TAKE.get(table.data_take or 0) in (None, *flybys)

    def _shape(self, body: Body) -> BaseGeometry | None:
        if self.point and self.point_radius_km:
            return circle(*self.point, self.point_radius_km / body.radius_km)
        if self.point:
            return shapely.Point(self.point)
        region = self.area.checked_region(body)
        return region.area if region else None


def checked_request(
    selection: Selection | None,
    *,
    place: str | Place | None,
    radius: float | None,
    gazetteer: StrPath | None,
    coordinates: tuple[float | None, float | None, float | None],
    times: tuple[datetime | str | None, datetime | str | None],
    archive: StrPath | None,
    refresh: bool,
) -> Request:
    """Check the arguments and look up the place, before the archive is asked anything.

    `coordinates` are `lat`, `lon_east` and `lon_west`, and `times` are `start` and `stop`.
    """
    selection, point = selection or Selection(), position(*coordinates)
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
    selection = replace(selection, gazetteer=gazetteer)
    if place is not None:
        selection = replace(selection, place=place, radius=radius)
        if refresh:
            refresh_gazetteer(gazetteer)
    area = Area.of(selection)
    return Request(selection, area, point, radius if point else None, start, stop, archive)


def request_behind(found: SearchResult) -> Request:
    """The request for just the segments that a search found, or that are left of those."""
    asked: Request | None = vars(found)["_request"]
    asked = asked or Request(Selection(), Area(), None, None, None, None, found.archive)
    return replace(asked, only={(each.data_take, each.segment) for each in found.segments})


def with_fetched_ground(selection: Selection, inputs: Inputs) -> Selection:
    """The selection. Without ground of its own, it gets that for which `inputs` were fetched."""
    fetched = getattr(inputs, "fetch", inputs)
    if (
        not isinstance(fetched, FetchResult)
        or selection.place
        or selection.bounds
        or selection.clip
    ):
        return selection
    ground = request_behind(fetched.search).ground()
    return replace(selection, place=ground.place, bounds=ground.bounds, clip=ground.clip)
