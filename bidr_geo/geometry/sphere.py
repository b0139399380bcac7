"""Points on the unit sphere, as arrays whose last axis is x, y, z."""

import numpy as np
from numpy.typing import ArrayLike

from bidr_geo.array_types import Floats, Ints

_PAIRS_AT_ONCE = 1 << 17


def wrap(degrees: ArrayLike, centre: float = 0.0) -> Floats:
    """The same angles within half a turn of `centre`."""
    wrapped: Floats = (np.asarray(degrees, float) - centre + 180) % 360 - 180 + centre
    return wrapped


def east_of(lon_west: ArrayLike) -> Floats:
    """West longitudes as east ones, from -180 to 180."""
    return wrap(-np.asarray(lon_west, float))


def west_of(lon_east: ArrayLike) -> Floats:
    """East longitudes as west ones, from 0 to 360."""
    west: Floats = -np.asarray(lon_east, float) % 360
    return west


def vectors(lon: ArrayLike, lat: ArrayLike) -> Floats:
    """Unit vectors from east longitudes and latitudes in degrees."""
    lam, phi = np.radians(lon, dtype=float), np.radians(lat, dtype=float)
    ring = np.cos(phi)
    return np.stack(np.broadcast_arrays(ring * np.cos(lam), ring * np.sin(lam), np.sin(phi)), -1)


def lonlat(points: Floats) -> tuple[Floats, Floats]:
    """The east longitudes and latitudes of vectors of any length, in degrees."""
    x, y, z = points[..., 0], points[..., 1], points[..., 2]
    return np.degrees(np.arctan2(y, x)), np.degrees(np.arctan2(z, np.sqrt(x * x + y * y)))


def dot(a: Floats, b: Floats) -> Floats:
    product: Floats = np.einsum("...i,...i->...", a, b)
    return product


def length(a: Floats) -> Floats:
    return np.sqrt(dot(a, a))


def unit(a: Floats) -> Floats:
    """The same directions with length 1. A zero vector stays zero."""
    return a / np.maximum(length(a), 1e-300)[..., None]


def angle(a: Floats, b: Floats) -> Floats:
    """The angle between vectors in radians, accurate for small angles too."""
    return np.arctan2(length(np.cross(a, b)), dot(a, b))


def east_and_north(points: Floats) -> tuple[Floats, Floats]:
    """The unit vectors that point east and north along the surface at each point."""
    east = vectors(lonlat(points)[0] + 90, 0)
    return east, np.cross(unit(points), east)


def rotation(axis: int, degrees: ArrayLike) -> Floats:
    """The matrices that give coordinates in a frame turned about `axis` (0, 1 or 2)."""
    turn = np.radians(degrees, dtype=float)
    first, second = (axis + 1) % 3, (axis + 2) % 3
    matrix = np.zeros((*turn.shape, 3, 3))
    matrix[..., axis, axis] = 1
    matrix[..., first, first] = matrix[..., second, second] = np.cos(turn)
    matrix[..., first, second] = np.sin(turn)
    matrix[..., second, first] = -np.sin(turn)
    return matrix


def rotated(points: Floats, about: ArrayLike) -> Floats:
    """Points turned about the vector `about`, by its length in radians (Rodrigues's formula)."""
    about = np.asarray(about, float)
    axis, turn = unit(about), length(about)
    sideways = np.cross(axis, points)
    return np.asarray(
        points + np.sin(turn) * sideways + (1 - np.cos(turn)) * np.cross(axis, sideways)
    )


def pole_frame(pole_lon: ArrayLike, pole_lat: ArrayLike, turn: ArrayLike) -> Floats:
    """The matrices that give coordinates in a frame with that pole, then turned about it.

    The BIDR and the burst specification both define their frames in this way.
    """
    return rotation(2, turn) @ rotation(1, 90 - np.asarray(pole_lat)) @ rotation(2, pole_lon)


def nearest(points: Floats, sites: Floats) -> Ints:
    """The index of the site nearest to each point, exactly. Both are unit vectors.

    The points are split in halves, and each half keeps only the sites that could be nearest.
    """
    found = np.empty(len(points), np.intp)
    work = [(np.arange(len(points)), np.arange(len(sites)))]
    while work:
        group, candidates = work.pop()
        here = points[group]
        if len(group) * len(candidates) <= _PAIRS_AT_ONCE or len(group) == 1:
            found[group] = candidates[(here @ sites[candidates].T).argmax(axis=1)]
            continue
        axes = np.ascontiguousarray(here.T)
        low, high = axes.min(axis=1), axes.max(axis=1)
        corners = np.stack(np.meshgrid(*zip(low, high, strict=True)), axis=-1).reshape(8, 3)
        # Nearness is linear in the point, so a site that loses to one rival at every corner
        # of the group's box loses to it everywhere inside.
        scores = corners @ sites[candidates].T
        rival = scores[:, [scores.sum(axis=0).argmax()]]
        candidates = candidates[(scores >= rival - 1e-15).any(axis=0)]
        widest = int((high - low).argmax())
        lower = axes[widest] < (low[widest] + high[widest]) / 2
        if not lower.any():
            lower = np.arange(len(group)) < len(group) // 2
        work += [(group[lower], candidates), (group[~lower], candidates)]
    return found


def _distances_to_arcs(points: Floats, starts: Floats, stops: Floats, arc: Ints) -> Floats:
    """The angle from each point to its `arc`, the short great circle from a start to a stop."""
    normals = np.cross(starts, stops)
    normals = unit(normals) * (length(normals) > 1e-12)[:, None]
    past_start, before_stop = np.cross(normals, starts), np.cross(stops, normals)
    is_beside = (dot(points, past_start[arc]) > 0) & (dot(points, before_stop[arc]) > 0)
    chord = np.minimum(length(points - starts[arc]), length(points - stops[arc]))
    sine = np.where(is_beside, np.abs(dot(points, normals[arc])), chord / 2)
    return np.asarray(np.arcsin(np.minimum(sine, 1)) * np.where(is_beside, 1, 2))


def simplify(paths: list[Floats], tolerance: float) -> Ints:
    """The vertices to keep so that each of several paths moves by `tolerance` radians at most.

    This is Douglas and Peucker's method, with all the spans of one depth taken at once.
    """
    kept = [np.array([0, len(paths[0]) - 1])]
    first, last = kept[0][:1], kept[0][1:]
    while (has_inside := last - first > 1).any():
        first, last = first[has_inside], last[has_inside]
        counts = last - first - 1
        span, offsets = np.repeat(np.arange(len(first)), counts), np.cumsum(counts) - counts
        inside = np.arange(len(span)) + (first + 1 - offsets)[span]
        errors = [_distances_to_arcs(p[inside], p[first], p[last], span) for p in paths]
        error = np.nan_to_num(np.max(errors, axis=0), nan=np.pi)
        largest = np.maximum.reduceat(error, offsets)
        worst = np.minimum.reduceat(np.where(error == largest[span], inside, last[span]), offsets)
        # A long arc is ambiguous, and says little about the time along it.
        is_long = angle(paths[0][first], paths[0][last]) >= np.radians(10)
        is_split = (largest > tolerance) | is_long
        split = np.where(largest > tolerance, worst, (first + last) // 2)[is_split]
        kept.append(split)
        first, last = np.append(first[is_split], split), np.append(split, last[is_split])
    return np.unique(np.concatenate(kept))
