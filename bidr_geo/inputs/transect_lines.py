"""The lines along which `profile` looks: between two places, or from a user's vector file."""

import math
from collections.abc import Sequence

import numpy as np
import shapely

from bidr_geo.array_types import Floats
from bidr_geo.errors import OptionError, warn
from bidr_geo.formats.vector_sources import VectorSource
from bidr_geo.geometry.sphere import angle, vectors
from bidr_geo.geometry.transects import Transect
from bidr_geo.inputs.named_regions import unique_names
from bidr_geo.inputs.vectors import read_lines
from bidr_geo.projection.bodies import Body

# In radians: a few cm.
_SAME_PLACE = 1e-8


def line_between(between: Sequence[float]) -> Transect:
    """The great circle from one east longitude and latitude to another."""
    try:
        lon, lat = np.array(between, float).reshape(2, 2).T
    except (TypeError, ValueError):
        lon = lat = np.full(2, np.nan)
    if not ((np.abs(lon) <= 360) & (np.abs(lat) <= 90)).all():
        raise OptionError(
            "`between` needs LON LAT LON LAT: east longitudes, and latitudes from -90 to 90."
        )
    ends = vectors(lon, lat)
    if not _SAME_PLACE < angle(*ends) < math.pi - 1e-6:
        raise OptionError("`between` needs two places that are neither the same nor opposite.")
    return Transect("1", ends)


def lines_along(source: VectorSource, body: Body) -> list[Transect]:
    """Each line of a vector file. A feature whose parts do not join end to end gives several."""
    features = read_lines(source, body)
    lines: list[Transect] = []
    for feature, name in zip(features, unique_names(features), strict=True):
        paths: list[Floats] = []
        for part in shapely.get_parts(feature.shape):
            points = vectors(*shapely.get_coordinates(part).T)
            # A line that was cut at longitude 180 goes on in its next part.
            if paths and angle(paths[-1][-1], points[0]) < _SAME_PLACE:
                points = np.concatenate([paths.pop(), points])
            paths.append(points[np.append(True, angle(points[:-1], points[1:]) > _SAME_PLACE)])
        paths = [path for path in paths if len(path) > 1]
        if not paths:
            warn(f"{source}: its line {name} has no length, and was left out.")
        names = [f"{name} part {n}" for n in range(1, len(paths) + 1)] if paths[1:] else [name]
        lines += map(Transect, names, paths)
    if not lines:
        raise OptionError(f"{source} has no line of any length. Give `along` another file.")
    return lines
