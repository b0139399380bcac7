"""The SAR burst nearest to a place: how the BIDR specification finds a pixel's geometry."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from bidr_geo.array_types import Bools, Floats
from bidr_geo.geometry.sphere import nearest
from bidr_geo.products.bursts.reader import BurstReader
from bidr_geo.products.bursts.records import Bursts, bursts_of

# Labels round their times, and a burst's is its start.
_SLACK = timedelta(seconds=1)


def active_bursts(tables: Sequence[BurstReader]) -> Bursts | None:
    """Read the bursts of `tables` whose active boresight is on the ground; None if none is."""
    return Bursts.joined(
        [chunk[chunk.has_centroid["ACT"]] for table in tables for chunk in bursts_of(table)]
    )


def _narrowed(chosen: Bools, *conditions: Bools) -> Bools:
    """Apply each condition that some burst meets: a column that is all 0 was never filled in."""
    for condition in conditions:
        if (chosen & condition).any():
            chosen = chosen & condition
    return chosen


@dataclass(frozen=True, eq=False)
class BurstLocator:
    """Finds, among `bursts`, the one whose active boresight is nearest to a point."""

    bursts: Bursts

    @classmethod
    def during(
        cls, bursts: Bursts | None, start: datetime | None, stop: datetime | None
    ) -> "BurstLocator | None":
        """A locator of the bursts that made an image of that time span; None if there are none.

        The SAR processor skips a burst with a downlink error, an outline past the limb or no
        pulse received, and leaves its resolutions 0.
        """
        if bursts is None:
            return None
        usable = bursts.has_centroid["ACT"] & ~bursts.has_downlink_error
        imaging = (bursts.mode == "sar") | bursts.has_sar_resolution
        if start is not None and stop is not None:
            first, last = np.datetime64(start - _SLACK), np.datetime64(stop + _SLACK)
            usable &= (bursts.time >= first) & (bursts.time <= last)
            # An image from far away was made in another mode.
            usable = _narrowed(usable, imaging)
        else:
            usable &= imaging
        processed = _narrowed(
            usable,
            ~bursts.ellipse_misses_surface("ACT"),
            bursts.records["NUM_PULSES_RECEIVED"] > 0,
            bursts.has_sar_resolution,
        )
        return cls(bursts[processed]) if processed.any() else None

    @cached_property
    def centres(self) -> Floats:
        """The bursts' boresights as unit vectors."""
        return self.bursts.centroid("ACT")

    @cached_property
    def _beam_bits(self) -> NDArray[np.int64]:
        beam = self.bursts.records["BEAM_NUMBER"].astype(np.int64)
        return np.where((beam >= 1) & (beam <= 5), 1 << np.clip(beam - 1, 0, 4), 0)

    def nearest(self, points: Floats, beam_masks: Floats | None = None) -> NDArray[np.intp]:
        """The index of the burst nearest to each of `points`, which are unit vectors.

        With `beam_masks` from the M plane, only the bursts of a point's own beams count, and the
        index is -1 if there are none.
        """
        if beam_masks is None:
            return nearest(points, self.centres)
        masks = np.clip(np.nan_to_num(beam_masks), 0, 255).astype(np.uint8) & 31
        found = np.full(len(points), -1)
        for mask in np.flatnonzero(np.bincount(masks)).tolist():
            own = np.flatnonzero(self._beam_bits & (mask or 31))
            if len(own):
                group = np.flatnonzero(masks == mask)
                found[group] = own[nearest(points[group], self.centres[own])]
        return found
