"""The SAR burst nearest to a place: how the BIDR specification finds a pixel's geometry."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from bidr_geo.array_types import Floats
from bidr_geo.geometry.nearest import nearest
from bidr_geo.products.bursts.reader import BurstReader
from bidr_geo.products.bursts.records import Bursts, bursts_of

# Labels round their times, and a burst's is its start.
_SLACK = timedelta(seconds=1)


def active_bursts(tables: Sequence[BurstReader]) -> Bursts | None:
    """Those with a position on the ground, in one array."""
    return Bursts.joined(
        [chunk[chunk.has_centroid["ACT"]] for table in tables for chunk in bursts_of(table)]
    )


@dataclass(frozen=True, eq=False)
class BurstLocator:
    bursts: Bursts

    @classmethod
    def during(
        cls, bursts: Bursts | None, start: datetime | None, stop: datetime | None
    ) -> "BurstLocator | None":
        """The bursts of which an image of that time span was made, if there are any."""
        if bursts is None:
            return None
        # The archive's SAR processor skips bursts with a downlink error.
        usable = bursts.has_centroid["ACT"] & ~bursts.has_downlink_error
        imaging = (bursts.mode == "sar") | bursts.valid("SAR_RANGE_RES")
        if start is not None and stop is not None:
            first, last = np.datetime64(start - _SLACK), np.datetime64(stop + _SLACK)
            usable &= (bursts.time >= first) & (bursts.time <= last)
            if not (usable & imaging).any():
                # An image from far away, made in another mode.
                imaging = usable
        chosen = bursts[usable & imaging]
        return cls(chosen) if chosen else None

    @cached_property
    def centres(self) -> Floats:
        return self.bursts.centroid("ACT")

    @cached_property
    def _beam_bits(self) -> NDArray[np.int64]:
        beam = self.bursts.records["BEAM_NUMBER"].astype(np.int64)
        return np.where((beam >= 1) & (beam <= 5), 1 << np.clip(beam - 1, 0, 4), 0)

    def nearest(self, points: Floats, beam_masks: Floats | None = None) -> NDArray[np.intp]:
        """Among the bursts of each point's own beams, where known; -1 if those have none."""
        if beam_masks is None:
            return nearest(points, self.centres)
        masks = np.clip(np.nan_to_num(beam_masks), 0, 255).astype(np.uint8) & 31
        found = np.full(len(points), -1)
        for mask in np.flatnonzero(np.bincount(masks)).tolist():
            sites = np.flatnonzero(self._beam_bits & (mask or 31))
            if len(sites):
                group = np.flatnonzero(masks == mask)
                found[group] = sites[nearest(points[group], self.centres[sites])]
        return found
