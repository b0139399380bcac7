"""Which of an index's segments and tables a query selects."""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry

from bidr_geo.archive.cached_index import Index, IndexedSegment
from bidr_geo.archive.layout import ListedProduct
from bidr_geo.archive.listings import ListedFile
from bidr_geo.archive.results import ArchiveFile, SearchResult, Segment
from bidr_geo.archive.sources import ArchiveHost
from bidr_geo.array_types import Floats
from bidr_geo.errors import warn
from bidr_geo.geometry.antimeridian import polygons_of
from bidr_geo.geometry.places import Place
from bidr_geo.geometry.sphere import vectors
from bidr_geo.options import IMAGE_KINDS, TABLE_KINDS, Selection, unwanted_by_name
from bidr_geo.pds3.times import parse_time
from bidr_geo.products.ids import FLYBY_OF_TAKE, ProductId
from bidr_geo.products.swaths import Swath
from bidr_geo.projection.bodies import TITAN, Body, body_named

_NEAREST = 3
_TRY_AGAIN = "Try again later, or name another copy of the archive with `archive`"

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
    table_kinds = _table_kinds(index, query.selection)
    rows = [(segment, _row(source, query, segment, table_kinds)) for segment in candidates]
    covering = [(segment, row) for segment, row in rows if row.coverage != 0]
    if query.only is not None:
        covering = [pair for pair in covering if (pair[1].data_take, pair[1].segment) in query.only]
    covering.sort(key=lambda pair: -(pair[1].coverage or 0))
    _warn_of_poor_outlines(segment for segment, _ in covering)
    if query.ground is not None or query.selection.flybys:
        _warn_of_missing_kinds([row for _, row in covering], query.selection)
    tables = _tables(index, query, [segment for segment, _ in covering])
    images = {i: s.swath.finest_known for s, _ in covering for i in _images(s, query)}
    result = SearchResult(
        archive=source.name,
        place=query.place,
        segments=[row for _, row in covering if row.kinds],
        tables=_files(source, tables),
        nearest=[] if covering else _nearest([row for _, row in rows if row.kinds], query),
        errors=[*_report_unread(index, query, [s for s, _ in covering]), *unplaced],
    )
    return Matches(result, [*images, *tables], {i.id: finest for i, finest in images.items()})


def _is_candidate(segment: IndexedSegment, query: Query) -> bool:
    """Whether it passes every limit but the ground. An unknown time passes."""
    selection, facts = query.selection, segment.facts
    if unwanted_by_name(segment.id, replace(selection, kinds=(), ppd=())):
        return False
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


def _is_selected(table: ProductId, selection: Selection) -> bool:
    """Whether it passes every limit but the flybys, which its name may not give."""
    return not unwanted_by_name(table, replace(selection, flybys=()))


def _tables(index: Index, query: Query, segments: Sequence[IndexedSegment]) -> list[ListedProduct]:
    """The selected tables of the segments' data takes, and of flybys that are named alone."""
    selection = query.selection
    takes = {segment.id.data_take for segment in segments}
    flybys = {segment.id.flyby for segment in segments}
    tables = [table for table in index.tables if _is_selected(table.id, selection)]
    if query.ground is None and not (query.start or query.stop or selection.segments):
        if not selection.flybys:
            return tables
        flybys |= set(selection.flybys)
        # A flyby without images has no file whose name gives its data take.
        takes |= {take for take, flyby in FLYBY_OF_TAKE.items() if flyby in flybys}
    return [t for t in tables if (t.id.data_take or t.id.flyby) in takes | flybys]


def _table_kinds(index: Index, selection: Selection) -> dict[object, set[str | None]]:
    """The selected kinds of table by data take; SARTopo, which names none, by flyby and segment."""
    kinds: dict[object, set[str | None]] = defaultdict(set)
    for table in (table.id for table in index.tables if _is_selected(table.id, selection)):
        kinds[table.data_take or (table.flyby, table.segment)].add(table.kind)
    return kinds


def _row(
    source: ArchiveHost,
    query: Query,
    segment: IndexedSegment,
    table_kinds: dict[object, set[str | None]],
) -> Segment:
    facts, name, images = segment.facts, segment.id, _images(segment, query)
    outline = shapely.from_wkb(facts.outline) if facts.outline else shapely.MultiPolygon()
    files = _files(source, images)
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


def _files(source: ArchiveHost, products: Iterable[ListedProduct]) -> list[ArchiveFile]:
    def described(product: ProductId, file: ListedFile) -> ArchiveFile:
        return ArchiveFile(
            product_id=product.text,
            kind=product.kind or "",
            ppd=product.ppd,
            url=source.url + file.path,
            path=file.path.upper(),
            size_bytes=file.size,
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
    flybys = FLYBY_OF_TAKE | {each.id.data_take: each.id.flyby for each in index.segments}
    for folder in index.unread:
        kinds = [kind for kind in selection.kinds or IMAGE_KINDS if folder.may_hold(kind)]
        # Ground is searched by the images, and tables come with those of their data take.
        if query.ground is not None:
            kinds = ["B"] if folder.may_hold("B") else kinds * (folder.data_take in takes)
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


def _warn_of_missing_kinds(rows: Sequence[Segment], selection: Selection) -> None:
    """Name the segments that lack a kind of image that was asked for, and the flybys a table."""
    every_image = set(IMAGE_KINDS) <= set(selection.kinds or IMAGE_KINDS)
    at = f" at {' or '.join(f'{ppd:g}' for ppd in selection.ppd)} px/deg" if selection.ppd else ""
    lacking: dict[str, list[str]] = defaultdict(list)
    for row in rows:
        name = f"{row.flyby} segment {row.segment}"
        if every_image and not row.files:
            lacking[f"image{at}"].append(name)
        of_flyby = {kind for other in rows if other.flyby == row.flyby for kind in other.kinds}
        for kind in selection.kinds:
            if kind in TABLE_KINDS and kind not in of_flyby:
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
