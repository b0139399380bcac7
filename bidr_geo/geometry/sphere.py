"""Points on the unit sphere, as arrays whose last axis is x, y, z."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bidr_geo.array_types import Floats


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


def pole_frame(pole_lon: ArrayLike, pole_lat: ArrayLike, turn: ArrayLike) -> Floats:
    """The matrices that give coordinates in a frame with that pole, then turned about it.

    The BIDR and the burst specification both define their frames in this way.
    """
    return rotation(2, turn) @ rotation(1, 90 - np.asarray(pole_lat)) @ rotation(2, pole_lon)


def distance_to_arc(points: Floats, start: Floats, stop: Floats) -> Floats:
    """The angle from each point to the short great-circle arc between two others."""
    to_ends = np.minimum(angle(points, start), angle(points, stop))
    normal = np.cross(start, stop)
    if length(normal) < 1e-12:
        return to_ends
    normal = unit(normal)
    beside = (points @ np.cross(normal, start) >= 0) & (points @ np.cross(stop, normal) >= 0)
    return np.where(beside, np.abs(np.arcsin(np.clip(points @ normal, -1, 1))), to_ends)


def simplify(paths: list[Floats], tolerance: float) -> NDArray[np.intp]:
    """The vertices to keep so that each of several paths moves by `tolerance` radians at most."""
    last = len(paths[0]) - 1
    kept, spans = {0, last}, [(0, last)]
    while spans:
        first, stop = spans.pop()
        if stop - first < 2:
            continue
        errors = [distance_to_arc(p[first + 1 : stop], p[first], p[stop]) for p in paths]
        error = np.max(errors, axis=0)
        worst = first + 1 + int(error.argmax())
        if error.max() <= tolerance:
            # A long arc is ambiguous, and says little about the time along it.
            if angle(paths[0][first], paths[0][stop]) < np.radians(10):
                continue
            worst = (first + stop) // 2
        kept.add(worst)
        spans += [(first, worst), (worst, stop)]
    return np.array(sorted(kept))
