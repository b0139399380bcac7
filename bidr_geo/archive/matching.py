"""Which of an index's segments and tables a query selects."""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry

from bidr_geo.archive.altimeter_tracks import ALTIMETRY_KINDS, TrackFacts
from bidr_geo.archive.cached_index import Index, IndexedSegment
from bidr_geo.archive.layout import ListedProduct
from bidr_geo.archive.listings import ListedFile
from bidr_geo.archive.outlines import SegmentFacts
from bidr_geo.archive.results import ArchiveFile, SearchResult, Segment
from bidr_geo.archive.sources import ArchiveHost
from bidr_geo.array_types import Floats
from bidr_geo.errors import warn
from bidr_geo.geometry.antimeridian import polygons_of
from bidr_geo.geometry.places import Place, circle
from bidr_geo.geometry.sphere import vectors
from bidr_geo.options import IMAGE_KINDS, TABLE_KINDS, Selection, unwanted_by_name
from bidr_geo.pds3.times import parse_time
from bidr_geo.products.ids import FLYBY_OF_TAKE, ProductId
from bidr_geo.products.swaths import Swath
from bidr_geo.projection.bodies import TITAN, Body, body_named

_NEAREST = 3
_TRY_AGAIN = "Try again later, or name another copy of the archive with `archive`"

# The altimeter's footprint is tens of km wide, so a track this near a point has measured it.
_FOOTPRINT_RADIUS_KM = 25

Lengths = Mapping[int | None, float]
"""By data take, the km of altimeter track on the searched ground."""

Pick = Callable[[Swath[ListedProduct]], ListedProduct]

_AREA_STEP_DEGREES = 0.1
_POINTS_AT_ONCE = 512


@dataclass(frozen=True)
class Query:
    """What is asked of an archive.

    Attributes:
        selection: The kinds, flybys, segments and resolutions.
        place: The feature that was looked up, if any.
        ground: An area or a point in east-positive degrees; None for anywhere.
        body: The body that `ground` is on.
        start: Only segments that end after this UTC.
        stop: Only segments that start before this UTC.
        pick: Chooses one image among a segment's of one kind. Default: all are taken.
        only: The data takes and numbers of the only segments to take. Default: any.
    """

    selection: Selection
    place: Place | None
    ground: BaseGeometry | None
    body: Body
    start: datetime | None
    stop: datetime | None
    pick: Pick | None = None
    only: Collection[tuple[int, int]] | None = None


@dataclass(frozen=True)
class Matches:
    """A search's result, the products that it lists, and for each image its segment's finest."""

    result: SearchResult
    products: Sequence[ListedProduct]
    finest: Mapping[ProductId, ProductId]


def match(source: ArchiveHost, index: Index, query: Query) -> Matches:
    """Select from the index, and warn of whatever covers the ground but had to be left out."""
    _warn_of_unknown_flybys(index, query.selection.flybys)
    candidates = [segment for segment in index.segments if _is_candidate(segment, query)]
    unplaced = [] if query.ground is None else _report_unplaced(candidates)
    if query.ground is not None:
        candidates = [
            s for s in candidates if s.facts.outline and s.facts.target == query.body.name
        ]
    lengths, untracked = _crossing_altimetry(index, query)
    offered = [t for t in index.tables if _is_offered(t.id, query.selection, lengths)]
    table_kinds = _table_kinds(offered)
    rows = [(segment, _row(source, query, segment, table_kinds)) for segment in candidates]
    covering = [(segment, row) for segment, row in rows if row.coverage != 0]
    if query.only is not None:
        covering = [pair for pair in covering if (pair[1].data_take, pair[1].segment) in query.only]
    covering.sort(key=lambda pair: -(pair[1].coverage or 0))
    _warn_of_poor_outlines(segment for segment, _ in covering)
    if query.ground is not None or query.selection.flybys:
        _warn_of_missing_kinds([row for _, row in covering], query.selection, index)
    tables = _tables(offered, query, [segment for segment, _ in covering], lengths)
    images = {i: s.swath.finest_known for s, _ in covering for i in _images(s, query)}
    result = SearchResult(
        archive=source.name,
        place=query.place,
        segments=[row for _, row in covering if row.kinds],
        tables=_files(source, tables, _flybys_of_takes(index), lengths),
        nearest=[] if covering else _nearest([row for _, row in rows if row.kinds], query),
        errors=[*_report_unread(index, query, [s for s, _ in covering]), *unplaced, *untracked],
    )
    return Matches(result, [*images, *tables], {i.id: finest for i, finest in images.items()})


def _is_candidate(segment: IndexedSegment, query: Query) -> bool:
    """Whether it passes every limit but the ground. An unknown time passes."""
    selection, facts = query.selection, segment.facts
    if unwanted_by_name(segment.id, replace(selection, kinds=(), ppd=())):
        return False
    return _is_in_period(facts, query)


def _is_in_period(facts: SegmentFacts | TrackFacts, query: Query) -> bool:
    start, stop = parse_time(facts.start), parse_time(facts.stop)
    if query.start and stop and stop < query.start:
        return False
    return not (query.stop and start and start > query.stop)


def _report_unplaced(segments: Sequence[IndexedSegment]) -> list[str]:
    """An error for each outline that the server withheld; a warning for the others that lack."""
    errors = []
    for segment in (segment for segment in segments if not segment.facts.outline):
        problem = segment.facts.problem
        if segment.facts.is_provisional:
            errors.append(f"{problem}, so {segment.name} has no outline. {_TRY_AGAIN}.")
        else:
            warn(f"{segment.name} has no outline, so it was not searched: {problem}.")
    return errors


def _images(segment: IndexedSegment, query: Query) -> list[ListedProduct]:
    """The selected images of a segment, by kind and then from coarse to fine."""
    offered = segment.swath.only(lambda image: not unwanted_by_name(image.id, query.selection))
    chosen = []
    for kind in IMAGE_KINDS:
        swath = offered.of_kind(kind)
        if query.pick and swath.images:
            whole = swath.only(lambda image: image.data)
            chosen.append(query.pick(whole if whole.images else swath))
        else:
            chosen += reversed(swath.images)
    return chosen


def _flybys_of_takes(index: Index) -> dict[int | None, str | None]:
    return dict([*FLYBY_OF_TAKE.items(), *((s.id.data_take, s.id.flyby) for s in index.segments)])


def _crossing_altimetry(index: Index, query: Query) -> tuple[Lengths, list[str]]:
    """The km of each data take's altimetry on the ground, and the errors of what was not read.

    A take whose track is unknown is left out, so that its tables are found by its images.
    """
    if index.tracks is None or query.ground is None:
        return {}, []
    ground, radius_km, flybys = query.ground, query.body.radius_km, _flybys_of_takes(index)
    if isinstance(ground, shapely.Point):
        ground = circle(ground.x, ground.y, _FOOTPRINT_RADIUS_KM / radius_km)
    lengths: dict[int | None, float] = {}
    candidates, errors = {}, []
    for table, facts in index.tracks.items():
        is_wanted = (
            flybys.get(table.data_take) in query.selection.flybys or not query.selection.flybys
        )
        if not facts.problem:
            lengths.setdefault(table.data_take, 0)
            if is_wanted and facts.target == query.body.name and _is_in_period(facts, query):
                lengths[table.data_take] += radius_km * facts.radians_within(ground)
                candidates[table] = facts.shape
        elif is_wanted and facts.is_provisional:
            errors.append(f"{facts.problem}, so its track was not searched. {_TRY_AGAIN}.")
        elif is_wanted:
            warn(f"{facts.problem}, so its track was not searched.")
    if not any(lengths.values()):
        gaps = {t: gap_radians(ground, s, 0.1) for t, s in candidates.items() if not s.is_empty}
        hint = ""
        if table_id := min(gaps, key=gaps.__getitem__, default=None):
            name = flybys.get(table_id.data_take) or table_id.text
            hint = f" The nearest, of {name}, is {gaps[table_id] * radius_km:.0f} km from its edge."
        where = query.place.name if query.place else "that ground"
        warn(f"No altimeter track crosses {where}.{hint}")
    return lengths, errors


def _is_offered(table: ProductId, selection: Selection, lengths: Lengths) -> bool:
    """Whether it passes every limit but the flybys, which its name may not give."""
    misses = table.kind in ALTIMETRY_KINDS and lengths.get(table.data_take) == 0
    return not (misses or unwanted_by_name(table, replace(selection, flybys=())))


def _owner(table: ProductId) -> object:
    """A table's data take; for SARTopo, which names none, its flyby and segment."""
    return table.data_take or (table.flyby, table.segment)


def _tables(
    offered: Sequence[ListedProduct],
    query: Query,
    segments: Sequence[IndexedSegment],
    lengths: Lengths,
) -> list[ListedProduct]:
    """Those that cross the ground, belong to the segments, or are of flybys named alone."""
    flybys = query.selection.flybys
    owners = {o for s in segments for o in (s.id.data_take, (s.id.flyby, s.id.segment))}
    is_by_name = query.ground is None and not (
        query.start or query.stop or query.selection.segments
    )

    def is_wanted(table: ProductId) -> bool:
        # A flyby without images has no file whose name gives its data take.
        flyby = table.flyby or FLYBY_OF_TAKE.get(table.data_take or 0)
        crosses = table.kind in ALTIMETRY_KINDS and table.data_take in lengths
        return (
            crosses or _owner(table) in owners or (is_by_name and (not flybys or flyby in flybys))
        )

    return [table for table in offered if is_wanted(table.id)]


def _table_kinds(tables: Sequence[ListedProduct]) -> dict[object, set[str | None]]:
    """The kinds of table that each `_owner` has."""
    kinds: dict[object, set[str | None]] = defaultdict(set)
    for table in tables:
        kinds[_owner(table.id)].add(table.id.kind)
    return kinds


def _row(
    source: ArchiveHost,
    query: Query,
    segment: IndexedSegment,
    table_kinds: dict[object, set[str | None]],
) -> Segment:
    facts, name, images = segment.facts, segment.id, _images(segment, query)
    outline = shapely.from_wkb(facts.outline) if facts.outline else shapely.MultiPolygon()
    files = _files(source, images, {}, {})
    tables = table_kinds[name.data_take] | table_kinds[name.flyby, name.segment]
    sharpness = segment.swath.sharpness(facts.target)
    return Segment(
        flyby=name.flyby or "",
        segment=name.segment or 0,
        data_take=name.data_take or 0,
        version=name.version or 0,
        target=facts.target,
        date=facts.start and facts.start[:10],
        start=facts.start,
        stop=facts.stop,
        coverage=None if query.ground is None else share_covered(query.ground, outline),
        distance_km=None if query.ground is None else 0.0,
        look_direction=facts.look_direction,
        kinds=[
            *dict.fromkeys(file.kind for file in files),
            *(kind for kind in TABLE_KINDS if kind in tables),
        ],
        ppd=sorted({file.ppd for file in files if file.ppd}),
        size_bytes=sum(file.size_bytes or 0 for file in files),
        simulated=facts.simulated,
        outline_from=facts.outline_from,
        files=files,
        outline=outline,
        resolution_km=sharpness.resolution_km,
        resolution_is_estimate=sharpness.is_estimate,
        looks=sharpness.looks,
        incidence_deg=sharpness.incidence_deg,
    )


def _files(
    source: ArchiveHost,
    products: Iterable[ListedProduct],
    flybys: Mapping[int | None, str | None],
    lengths: Lengths,
) -> list[ArchiveFile]:
    def described(product: ProductId, file: ListedFile) -> ArchiveFile:
        length = lengths.get(product.data_take) if product.kind in ALTIMETRY_KINDS else None
        return ArchiveFile(
            product_id=product.text,
            kind=product.kind or "",
            ppd=product.ppd,
            url=source.url + file.path,
            path=file.path.upper(),
            size_bytes=file.size,
            flyby=product.flyby or flybys.get(product.data_take),
            length_km=length and round(length, 1),
        )

    return [described(product.id, file) for product in products for file in product.files]


def _nearest(rows: Sequence[Segment], query: Query) -> list[Segment]:
    """The rows nearest to the ground, with their distances. All are measured roughly first."""

    def by_distance(rows: Sequence[Segment], ground: BaseGeometry, step: float) -> list[Segment]:
        radius = query.body.radius_km
        gaps = [round(gap_radians(ground, row.outline, step) * radius, 1) for row in rows]
        measured = [replace(row, distance_km=km) for row, km in zip(rows, gaps, strict=True)]
        return sorted(measured, key=lambda row: row.distance_km or 0)

    if query.ground is None:
        return []
    shortlist = by_distance(rows, query.ground, 1)[: 2 * _NEAREST]
    return by_distance(shortlist, query.ground, 0.05)[:_NEAREST]


def _report_unread(index: Index, query: Query, covering: Sequence[IndexedSegment]) -> list[str]:
    """An error for each unread folder that may hold what was asked for; a warning for the rest."""
    selection, errors = query.selection, []
    takes = {segment.id.data_take for segment in covering}
    flybys = _flybys_of_takes(index)
    for folder in index.unread:
        kinds = [kind for kind in selection.kinds or IMAGE_KINDS if folder.may_hold(kind)]
        # Ground is searched by images and tracks, and other tables come with their data take.
        if query.ground is not None:
            is_searched = folder.may_hold("B") or (
                index.tracks is not None and folder.may_hold("ASUM")
            )
            kinds = ["B"] if is_searched else kinds * (folder.data_take in takes)
        flyby = flybys.get(folder.data_take)
        message = f"{folder.problem}, so {folder.path.rstrip('/')} was not searched"
        if kinds and (not selection.flybys or flyby in (None, *selection.flybys)):
            errors.append(f"{message}, nor any older version of it. {_TRY_AGAIN}.")
        else:
            warn(f"{message}.")
    return errors


def _warn_of_unknown_flybys(index: Index, flybys: Sequence[str]) -> None:
    known = {s.id.flyby for s in index.segments} | {table.id.flyby for table in index.tables}
    for flyby in flybys:
        if flyby not in known and flyby not in FLYBY_OF_TAKE.values():
            warn(f"No product in this archive is named after flyby {flyby}. Check `flybys`.")


def _warn_of_poor_outlines(segments: Iterable[IndexedSegment]) -> None:
    for segment in (segment for segment in segments if segment.facts.problem):
        outline = "only a label's rectangle" if segment.facts.outline else "no outline"
        warn(f"{segment.name} has {outline}: {segment.facts.problem}.")


def _warn_of_missing_kinds(rows: Sequence[Segment], selection: Selection, index: Index) -> None:
    """Name the segments that lack a kind of image that was asked for, and the flybys a table.

    Many segments have no SARTopo, so that is said only if none has.
    """
    every_image = set(IMAGE_KINDS) <= set(selection.kinds or IMAGE_KINDS)
    at = f" at {' or '.join(f'{ppd:g}' for ppd in selection.ppd)} px/deg" if selection.ppd else ""
    lacking: dict[str, list[str]] = defaultdict(list)
    for row in rows:
        name = f"{row.flyby} segment {row.segment}"
        if every_image and not row.files:
            lacking[f"image{at}"].append(name)
        for kind in selection.kinds:
            if kind == "STDR":
                if not any(kind in other.kinds for other in rows):
                    lacking[kind].append(name)
            elif kind in ALTIMETRY_KINDS and index.tracks is not None:
                continue
            elif kind in TABLE_KINDS and kind not in row.kinds:
                lacking[kind].append(row.flyby)
            elif kind in IMAGE_KINDS and kind not in row.kinds and not every_image:
                lacking[f"kind {kind}{at}"].append(name)
    for what, names in lacking.items():
        warn(f"The archive has no {what} for {', '.join(dict.fromkeys(names))}.")


def body_of(index: Index, flybys: Sequence[str]) -> Body:
    """The body on which coordinates lie: Titan, unless the flybys are all of one other."""
    targets = {s.facts.target for s in index.segments if s.id.flyby in flybys}
    return (body_named(targets.pop()) if len(targets) == 1 else None) or TITAN


def share_covered(ground: BaseGeometry, outline: BaseGeometry) -> float:
    """The share of `ground`, an area or a point, that `outline` covers, as on the sphere."""
    if not ground.intersects(outline):
        return 0
    if isinstance(ground, shapely.Point):
        return 1
    return min(_true_area(polygons_of(ground & outline)) / _true_area(ground), 1)


def _true_area(area: BaseGeometry) -> float:
    """The area in a projection that keeps areas: longitude against the sine of latitude."""
    return shapely.transform(
        shapely.segmentize(area, _AREA_STEP_DEGREES),
        lambda lonlat: np.column_stack([lonlat[:, 0], np.sin(np.radians(lonlat[:, 1]))]),
    ).area


def gap_radians(first: BaseGeometry, second: BaseGeometry, step_degrees: float) -> float:
    """The shortest arc between two shapes that do not meet, to about `step_degrees`."""
    points, others = _edge_points(first, step_degrees), _edge_points(second, step_degrees)
    starts = range(0, len(points), _POINTS_AT_ONCE)
    cosine = max((points[at : at + _POINTS_AT_ONCE] @ others.T).max() for at in starts)
    return float(np.arccos(np.clip(cosine, -1, 1)))


def _edge_points(shape: BaseGeometry, step_degrees: float) -> Floats:
    return vectors(*shapely.get_coordinates(shapely.segmentize(shape, step_degrees)).T)
