"""Giving each of a command's products the alignment of its segment."""

from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from operator import attrgetter
from pathlib import Path

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry

from bidr_geo.alignment.images import Candidate, from_images, matching_ppd, unreadable
from bidr_geo.alignment.network import Solution, shift_matrices
from bidr_geo.alignment.reports import Alignments
from bidr_geo.alignment.tiepoints import from_tiepoints
from bidr_geo.array_types import Bools, Floats
from bidr_geo.errors import InputError, warnings_to
from bidr_geo.geometry.sphere import angle, east_and_north, length, lonlat, nearest, unit, vectors
from bidr_geo.inputs.ancillaries import AncillaryFinder
from bidr_geo.inputs.resolve import ResolvedInputs
from bidr_geo.inputs.selected_area import Area
from bidr_geo.inputs.selection import on_one_body
from bidr_geo.options import RasterOptions, StrPath
from bidr_geo.products.bidr.reader import BidrReader
from bidr_geo.products.identify import ProductRef
from bidr_geo.products.ids import ProductId
from bidr_geo.products.kinds import BACKSCATTER_KINDS
from bidr_geo.products.swaths import sharpest_first
from bidr_geo.projection.bodies import TITAN, Body, body_named
from bidr_geo.raster.output_grid import like_grid
from bidr_geo.results import Alignment, Progress, SkippedFile, no_progress

_SPACING_DEGREES = 0.25


class Focus:
    """The ground on which segments are to line up: polygons or points in east degrees, or all."""

    def __init__(self, shapes: Sequence[BaseGeometry] = ()) -> None:
        self._parts = shapely.get_parts(np.array(shapes, object))

    @classmethod
    def of(cls, area: Area, like: StrPath | None, body: Body) -> "Focus":
        """The selected area, or else the ground under the raster `like`."""
        if region := area.region(body):
            return cls([region.area])
        if like is None:
            return cls()
        grid = like_grid(Path(like), body)
        counts = ((size, int(min(2 * size / grid.ppd, 300))) for size in (grid.height, grid.width))
        lon, lat = grid.to_lonlat(*(np.linspace(0, size, count + 2) for size, count in counts))
        return cls.at(lon.ravel(), lat.ravel())

    @classmethod
    def at(cls, lon: Floats, lat: Floats) -> "Focus":
        return cls([shapely.MultiPoint(np.column_stack([lon, lat])[np.isfinite(lon + lat)])])

    @cached_property
    def _rim(self) -> Floats:
        """Unit vectors along the edges."""
        coords = shapely.get_coordinates(shapely.segmentize(self._parts, _SPACING_DEGREES))
        cells = np.round(coords / _SPACING_DEGREES)
        return vectors(*coords[np.unique(cells, axis=0, return_index=True)[1]].T)

    @cached_property
    def middle(self) -> Floats | None:
        """A unit vector; None if the ground is too wide to have a middle."""
        middle = (self._rim.min(axis=0) + self._rim.max(axis=0)) / 2 if len(self._rim) else None
        return unit(middle) if middle is not None and length(middle) > 0.9 else None

    def is_near(self, points: Floats, degrees: float) -> Bools:
        """Which unit vectors are on the ground, or within that distance of it."""
        if not len(self._rim):
            return np.ones(len(points), bool)
        near = angle(points, self._rim[nearest(points, self._rim)]) < np.radians(degrees)
        tree = shapely.STRtree(np.asarray(shapely.points(*lonlat(points))))
        near[tree.query(self._parts, "intersects")[1]] = True
        return np.asarray(near)


def _matched(
    segments: Sequence[ProductRef],
    finder: AncillaryFinder,
    known: Sequence[ProductId],
    focus: Focus,
    progress: Progress,
) -> dict[object, Solution | str]:
    """Match segments of one body. Any of a segment's backscatter serves, selected or not."""
    # Bytes are the quickest to read.
    kinds = sorted(BACKSCATTER_KINDS, key=lambda kind: kind != "B")
    images = [image for ref in segments for kind in kinds for image in finder.planes(ref, kind)]
    outcomes: dict[object, Solution | str] = {}
    candidates = {}
    for swath in sharpest_first(images, known, per="version"):
        ppd = matching_ppd(swath.blur_km)
        # One that is cut short gives way to the next.
        for ref in dict.fromkeys([swath.at(ppd), *swath.images]):
            try:
                image = BidrReader(ref)
                image.data  # noqa: B018
            except InputError as error:
                outcomes.setdefault(ref.id.segment_key, unreadable(error))
            else:
                candidates[ref.id.segment_key] = Candidate(image, min(ppd, image.grid.ppd))
                break
    found = from_images([*candidates.values()], focus.is_near, lambda _: progress("aligning", 0))
    return outcomes | dict(zip(candidates, found, strict=True))


def _middle_of(ref: ProductRef) -> Floats | None:
    """The middle of an image's rectangle; None for a table, or a label that cannot be read."""
    with suppress(InputError), warnings_to(lambda message: None):
        if ref.is_image:
            grid = BidrReader(ref).grid
            return vectors(*grid.to_lonlat(grid.rows / 2, grid.cols / 2))
    return None


def _described(
    ref: ProductRef, method: str, outcome: Solution | str, point: Floats | None
) -> Alignment:
    """The alignment, with its shift at `point`, or else at its image or among its ties."""
    version = ref.id.version if ref.is_image else None
    still = Alignment(flyby=ref.id.flyby, segment=ref.id.segment, version=version, method=method)
    if isinstance(outcome, str):
        return replace(still, reason=outcome)
    if point is None:
        point = _middle_of(ref) if method == "tiepoints" else None
    point = outcome.point if point is None else point
    radius_km, shifts = (body_named(ref.target) or TITAN).radius_km, shift_matrices(point)
    east, north = (radius_km * axis @ shifts @ outcome.rotation for axis in east_and_north(point))
    error = radius_km * np.sqrt(max(np.trace(shifts @ outcome.covariance @ shifts.T), 0))
    lon, lat = lonlat(point)
    # To half a metre, so that a rerun gets the same figures whatever its last bits.
    x, y, z = (_rounded(degrees, 5) for degrees in np.degrees(outcome.rotation))
    return replace(
        still,
        status="held" if outcome.is_held else "moved",
        shift_km=_rounded(np.hypot(east, north), 3),
        east_km=_rounded(east, 3),
        north_km=_rounded(north, 3),
        error_km=_rounded(error, 3),
        lat=_rounded(lat, 3),
        lon_east=_rounded(lon, 3),
        matches=outcome.ties,
        rotation_deg=(x, y, z),
    )


def _rounded(value: float | Floats, digits: int) -> float:
    return round(float(value), digits) + 0.0  # The sum turns -0.0 into 0.0.


def alignments_of(
    refs: Sequence[ProductRef],
    method: str,
    focus: Focus,
    *,
    others: Sequence[ProductRef] = (),
    known: Sequence[ProductId] = (),
    progress: Progress = no_progress,
) -> Alignments:
    """Align the segments of `refs`. `others` are further products, whose images may serve them.

    A SARTopo profile gets the alignment of its segment's newest image among them all.
    """
    # The first of each segment and version is the newest, and a selected one comes before another.
    by_version = (sorted(each, key=lambda r: r.id.edition, reverse=True) for each in (refs, others))
    images = [ref for each in by_version for ref in each if ref.is_image]
    leaders = {ref.id.segment_key: ref for ref in refs if ref.is_image}
    for profile in (ref for ref in refs if ref.kind == "STDR"):
        own = (image for image in images if image.id.swath_name == profile.id.swath_name)
        leaders[profile.id.segment_key] = next(own, profile)
    by_target: dict[str, dict[object, ProductRef]] = defaultdict(dict)
    for ref in leaders.values():
        by_target[ref.target][ref.id.segment_key] = ref
    outcomes: dict[object, Solution | str] = {}
    for target, segments in by_target.items():
        if method == "tiepoints":
            outcomes |= {key: from_tiepoints(ref.id, target) for key, ref in segments.items()}
            continue
        # The command reads these images too, and then says what is wrong with them.
        with warnings_to(lambda message: None):
            finder = AncillaryFinder([*refs, *others])
            outcomes |= _matched([*segments.values()], finder, known, focus, progress)
    point, lacking = focus.middle if method == "tiepoints" else None, "has no backscatter to match"
    return {
        key: _described(ref, method, outcomes.get(ref.id.segment_key, lacking), point)
        for key, ref in leaders.items()
    }


def _with_alignments(resolved: ResolvedInputs, alignments: Alignments) -> ResolvedInputs:
    """The inputs, with each selected product moved by its segment's alignment.

    Our own outputs cannot be moved, so those that were found beside their product give way to it.
    """
    selected = [
        replace(ref, alignment=alignments.get(ref.id.segment_key) if ref.can_be_aligned else None)
        for ref in resolved.selected
    ]
    moved = {ref.id.text for ref in selected if ref.alignment}
    stale = [
        each
        for each in resolved.outputs
        if each.provenance.product_id in moved and each.path not in resolved.named_outputs
    ]
    reason = "cannot be aligned, so its product was used"
    return replace(
        resolved,
        selected=tuple(selected),
        outputs=tuple(each for each in resolved.outputs if each not in stale),
        skipped=(*resolved.skipped, *(SkippedFile(path=o.path, reason=reason) for o in stale)),
    )


def aligned(
    resolved: ResolvedInputs,
    options: RasterOptions,
    focus: Focus | None = None,
    *,
    progress: Progress = no_progress,
    known: Alignments | None = None,
) -> ResolvedInputs:
    """The inputs as `options.align` places them, which is unchanged if that is None.

    Args:
        resolved: The inputs.
        options: Their `align` and `like` are used.
        focus: The ground on which they are to line up. Default: that of the area, or of `like`.
        progress: Told that the work goes on.
        known: Alignments that have been measured already, and are to be used.
    """
    if options.align is None:
        return resolved
    refs = [ref for ref in resolved.selected if ref.can_be_aligned]
    if known is None and refs:
        with warnings_to(lambda message: None):
            body = on_one_body(refs, attrgetter("target"))[0]
        known = alignments_of(
            refs,
            options.align,
            focus or Focus.of(resolved.area, options.like, body),
            others=resolved.products,
            known=resolved.known_images(),
            progress=progress,
        )
    return _with_alignments(resolved, known or {})
