"""The nearest of many sites on the sphere, for each of many points."""

import numpy as np
from numpy.typing import NDArray

from bidr_geo.array_types import Floats

_PAIRS_AT_ONCE = 1 << 17


def nearest(points: Floats, sites: Floats) -> NDArray[np.intp]:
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
