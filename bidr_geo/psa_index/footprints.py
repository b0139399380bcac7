"""Polygons from the lines by which an index gives each footprint.

A line has a start, a centre and an end, so arrays of places have the shape (lines, 3, 2), in
degrees. `owner` numbers each line's footprint.
"""

from itertools import pairwise
from typing import Any

import numpy as np
import shapely
from numpy.typing import NDArray
from shapely.geometry.base import BaseGeometry

from bidr_geo.array_types import Floats, Ints
from bidr_geo.errors import WARNING_FILTERS
from bidr_geo.geometry.antimeridian import densify, polygon_from_ring, polygons_of
from bidr_geo.geometry.sphere import angle, dot, unit, vectors

# A ring must enclose less than a hemisphere, so a long footprint is drawn in pieces.
_PIECE_RADIANS = 0.5


def without_repeats(coords: Floats, part: Ints) -> tuple[Floats, Ints]:
    """The vertices without unknown ones, and without those that repeat the one before."""
    known = ~np.isnan(coords).any(axis=1)
    coords, part = coords[known], part[known]
    fresh = np.ones(len(part), bool)
    fresh[1:] = (np.abs(np.diff(coords, axis=0)) > 1e-9).any(axis=1) | (np.diff(part) != 0)
    return coords[fresh], part[fresh]


def is_along_track(places: Floats, owner: Ints, count: int) -> NDArray[np.bool_]:
    """Whether each footprint's lines follow one another, as a track's do, or lie side by side."""
    start, end = (vectors(*places[:, at].T) for at in (0, 2))
    neighbours = np.diff(owner) == 0
    direction = unit(end - start)
    advance = unit(np.diff(start + end, axis=0))
    chained = angle(end[:-1], start[1:]) <= 0.05 * angle(start, end)[:-1]
    aligned = np.abs(dot(direction[:-1], advance)) > 0.99
    votes = np.bincount(owner[1:][neighbours], (chained | aligned)[neighbours], count)
    return np.asarray(2 * votes >= np.bincount(owner[1:][neighbours], minlength=count))


def _ring(places: Floats) -> Floats:
    """The outline that runs down the lines' starts and back up their ends."""
    ring = np.vstack([places[:, 0], places[-1:, 1], places[::-1, 2], places[:1, 1], places[:1, 0]])
    return np.asarray(ring[~np.isnan(ring).any(axis=1)])


def _in_pieces(places: Floats) -> BaseGeometry:
    """The area of a footprint that is long, crosses 180 or covers a pole."""
    middles = unit(vectors(*places[:, 0].T) + vectors(*places[:, 2].T))
    piece = np.concatenate([[0], np.cumsum(angle(middles[:-1], middles[1:]))]) // _PIECE_RADIANS
    cuts = np.unique([0, *np.flatnonzero(np.diff(piece)) + 1, len(places) - 1])
    rings = (_ring(places[first : last + 1])[:-1] for first, last in pairwise(cuts))
    return polygons_of(shapely.union_all([polygon_from_ring(*ring.T) for ring in rings]))


def polygons_from_lines(places: Floats, owner: Ints, count: int) -> NDArray[Any]:
    """A MultiPolygon for each of `count` footprints; None where its lines enclose nothing."""
    areas = np.full(count, None, object)
    groups = np.split(np.arange(len(owner)), np.flatnonzero(np.diff(owner)) + 1)
    groups = [group for group in groups if len(group) > 1]
    if not groups:
        return areas
    rings = [_ring(places[group]) for group in groups]
    coords, part = densify(
        np.vstack(rings), np.repeat(np.arange(len(rings)), list(map(len, rings)))
    )
    polygons = np.asarray(shapely.polygons(shapely.linearrings(coords, indices=part)))
    with WARNING_FILTERS:
        plain = shapely.is_valid(polygons)
    plain[part[1:][(np.abs(np.diff(coords[:, 0])) > 180) & (np.diff(part) == 0)]] = False
    for group, polygon, is_plain in zip(groups, polygons, plain, strict=True):
        area = shapely.multipolygons([polygon]) if is_plain else _in_pieces(places[group])
        areas[owner[group[0]]] = None if area.is_empty else area
    return areas
