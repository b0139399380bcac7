"""The path beneath the spacecraft, one feature for each run of a radar mode."""

from typing import Any

import numpy as np
import shapely
from numpy.typing import NDArray

from bidr_geo.array_types import Floats
from bidr_geo.geometry.antimeridian import split_lines
from bidr_geo.geometry.sphere import lonlat
from bidr_geo.products import tracks
from bidr_geo.products.bursts.records import MODE_WORDS, Bursts
from bidr_geo.vector.layer_writer import LayerWriter, rows_of

_LAYER = "ground_track"
_CLOSEST_DEGREES = 0.01
_WORDS = np.unique(MODE_WORDS)


def _thinned(coords: Floats) -> Floats:
    """Drop crowded vertices: far from the body, thousands of bursts lie over almost one place."""
    travelled = np.cumsum(np.abs(np.diff(coords, axis=0)).sum(axis=1)) // _CLOSEST_DEGREES
    return np.compress([True, *(np.diff(travelled[:-1], prepend=0) > 0), True], coords, axis=0)


class GroundTrack:
    """Gathers the spacecraft's positions from a table, then writes them as lines."""

    def __init__(self) -> None:
        self._parts: list[dict[str, NDArray[Any]]] = []

    def add(self, writer: LayerWriter, bursts: Bursts, chosen: NDArray[np.bool_]) -> None:
        """Take in a chunk of bursts. Those not `chosen` are not drawn, but still end a run."""
        exclusions = {
            reason: rows & chosen for reason, rows in bursts.spacecraft_exclusions().items()
        }
        self._parts.append(
            {
                "drawn": writer.filter_rows(_LAYER, len(bursts), exclusions) & chosen,
                "lonlat": np.column_stack(lonlat(bursts.vector("SC_POS_TARGET"))),
                "altitude": bursts.altitude_km.astype(np.float32),
                "seconds": tracks.seconds_of(bursts),
                "time": bursts.time,
                "mode": np.searchsorted(_WORDS, bursts.mode).astype(np.uint8),
            }
        )

    def write(self, writer: LayerWriter) -> None:
        """Write a line for each run of one mode. A gap in time also ends a run."""
        if not any(part["drawn"].any() for part in self._parts):
            return
        # A column at a time, so that the parts and the whole are never both in memory.
        bursts = {
            name: np.concatenate([part.pop(name) for part in self._parts])
            for name in list(self._parts[0])
        }
        run_of_all = tracks.numbered(np.diff(bursts["mode"]) != 0)
        rows = np.flatnonzero(bursts["drawn"])
        gaps = tracks.MODE_GAP_SECONDS.after(np.diff(bursts["seconds"][rows]))
        first = tracks.firsts(tracks.numbered(gaps | (np.diff(run_of_all[rows]) != 0)))
        stop = np.append(first[1:], len(rows))
        # A run goes on to the first burst of the next, so that the path has no holes.
        joins = np.append(~gaps & (np.diff(rows) == 1), False)[stop - 1]
        lines = np.full(len(first), None, object)
        for at, (start, end) in enumerate(zip(first, stop + joins, strict=True)):
            if end - start > 1:
                coords = _thinned(bursts["lonlat"][rows[start:end]])
                lines[at] = split_lines(coords, np.zeros(len(coords), np.intp))[0]
        columns = {
            "mode": _WORDS[bursts["mode"][rows[first]]],
            "start_utc": bursts["time"][rows[first]],
            "stop_utc": bursts["time"][rows[stop - 1]],
            "bursts": stop - first,
            "altitude_min_km": np.minimum.reduceat(bursts["altitude"][rows], first),
            "altitude_max_km": np.maximum.reduceat(bursts["altitude"][rows], first),
        }
        drawn = ~shapely.is_missing(lines)
        writer.filter_rows(_LAYER, len(rows), {"a single place": np.repeat(~drawn, stop - first)})
        writer.add(_LAYER, "MultiLineString", lines[drawn], rows_of(columns, drawn))
