"""A burst table as footprints, altimetry and the ground track, a chunk at a time."""

from collections import Counter
from typing import Any

import numpy as np
import shapely
from numpy.typing import NDArray

from bidr_geo.array_types import Bools, Floats
from bidr_geo.errors import warn
from bidr_geo.geometry.antimeridian import split_lines
from bidr_geo.geometry.beam_footprints import outlines
from bidr_geo.geometry.sphere import lonlat
from bidr_geo.options import VectorOptions
from bidr_geo.products import tracks
from bidr_geo.products.bursts.fields import attributes, field_names
from bidr_geo.products.bursts.quality import Science, warn_of_hidden_values
from bidr_geo.products.bursts.reader import BurstReader
from bidr_geo.products.bursts.records import MODE_WORDS, Bursts, Side, bursts_of
from bidr_geo.results import Advance
from bidr_geo.vector import radargram
from bidr_geo.vector.height_layers import Heights, write_heights
from bidr_geo.vector.layer_writer import LayerWriter, joined, outside_times, rows_of

_SIDE_NAMES: dict[Side, str] = {"ACT": "active", "PASS": "passive"}

_LAYER = "ground_track"
_CLOSEST_DEGREES = 0.01
_WORDS = np.unique(MODE_WORDS)


def unchosen_bursts(bursts: Bursts, options: VectorOptions) -> dict[str, Bools]:
    """The bursts that the options rule out, by reason."""
    exclusions = {}
    if options.modes:
        exclusions["not a chosen --mode"] = ~np.isin(bursts.mode, options.modes)
    if options.beams:
        exclusions["not a chosen --beam"] = ~np.isin(bursts.records["BEAM_NUMBER"], options.beams)
    return exclusions | outside_times(bursts.time, options)


def _write_footprints(writer: LayerWriter, bursts: Bursts, side: Side, names: list[str]) -> None:
    """Write the active or the passive footprints. A burst with no outline becomes a limb point."""
    layer = f"{_SIDE_NAMES[side]}_footprints"
    if not writer.wants(layer, "limb_points"):
        return
    outlined = bursts.has_outline[side]
    shapes = np.full(len(bursts), None, object)
    if outlined.any():
        shapes[outlined] = outlines(bursts.centroid(side)[outlined], bursts.ellipse(side)[outlined])
    exclusions = bursts.centroid_exclusions(side) | {
        "outline off the surface (see limb_points)": ~outlined,
        "outline encloses nothing (see limb_points)": shapely.is_missing(shapes),
    }
    drawn = writer.filter_rows(layer, len(bursts), exclusions)
    limb = bursts.has_centroid[side] & ~drawn
    if bursts.has_centroid[side].any():
        columns = attributes(bursts, side, names)
        writer.add(layer, "MultiPolygon", shapes[drawn], rows_of(columns, drawn))
        columns = {"footprint": np.full(limb.sum(), _SIDE_NAMES[side])} | rows_of(columns, limb)
        boresights = np.column_stack(bursts.boresight(side))[limb]
        writer.add("limb_points", "Point", np.asarray(shapely.points(boresights)), columns)


class Altimetry:
    """A table's altimeter heights. All are gathered first, as gaps depend on the usual step."""

    def __init__(self) -> None:
        self._parts: list[dict[str, NDArray[Any]]] = []
        self._columns: list[dict[str, NDArray[Any]]] = []
        self._traces: list[radargram.Trace | None] = []

    def add(self, writer: LayerWriter, bursts: Bursts, names: list[str]) -> None:
        """Keep the bursts of a chunk that have a position and a height, with the fields `names`."""
        bursts = bursts[bursts.mode == "altimeter"]
        if not bursts:
            return
        exclusions = bursts.centroid_exclusions("ACT") | {
            "no plausible height": np.isnan(bursts.height_m)
        }
        bursts = bursts[writer.filter_rows("altimeter_points", len(bursts), exclusions)]
        if not bursts:
            return
        lon_east, lat = bursts.boresight("ACT")
        self._parts.append(
            {
                "lon_east": lon_east,
                "lat": lat,
                "height_m": bursts.height_m,
                "std_m": bursts.measured("SURF_HT_STD") * 1000,
                "seconds": tracks.seconds_of(bursts),
            }
        )
        self._columns.append(attributes(bursts, "ACT", names))
        if "RANGE_PROFILE" in (bursts.records.dtype.names or ()):
            self._traces += radargram.traces(bursts)

    def write(self, writer: LayerWriter, table: BurstReader) -> None:
        """Write the points and tracks, and hand `writer` the radargram of each track."""
        if not self._parts or table.body is None:
            return
        heights = Heights(**joined(self._parts), columns=joined(self._columns), scatter_degrees=0)
        positions = write_heights(writer, "altimeter", heights, table.body)
        if not self._traces:
            return
        for track in np.unique(positions.track[positions.is_written]).tolist():
            members = np.flatnonzero(positions.track == track)
            traces = [self._traces[at] for at in members]
            if not any(traces):
                warn(f"{table.path}: track {track} has no range profiles, so it has no radargram.")
                continue
            mark = " (simulated)" if table.ref.simulated else ""
            writer.radargrams[track] = radargram.Radargram(
                f"{table.product_id} track {track}{mark}",
                traces,
                positions.distance_km[members],
                heights.height_m[members],
            )


def write_burst_layers(
    writer: LayerWriter,
    table: BurstReader,
    options: VectorOptions,
    advance: Advance,
) -> None:
    """Write the footprints, limb points, altimetry and ground track of an SBDR, LBDR or ABDR."""
    if table.body is None:
        every = np.ones(len(table), bool)
        writer.filter_rows("all", len(table), {"the target has no surface": every})
        return
    altimetry, ground_track = Altimetry(), GroundTrack()
    hidden: Counter[Science] = Counter()
    done = damaged = 0
    for bursts in bursts_of(table, profiles=writer.wants("radargrams")):
        chosen = writer.filter_rows("all", len(bursts), unchosen_bursts(bursts, options))
        if writer.wants("ground_track"):
            ground_track.add(writer, bursts, chosen)
        names = field_names(options.fields, bursts)
        done += len(bursts)
        bursts = bursts if chosen.all() else bursts[chosen]
        damaged += int(bursts.has_downlink_error.sum())
        hidden += bursts.hidden_values()
        altimetry.add(writer, bursts, names)
        for side in _SIDE_NAMES if bursts else ():
            _write_footprints(writer, bursts, side, names)
        advance(done / len(table))
    warn_of_hidden_values(table.path, hidden)
    if damaged:
        warn(
            f"{table.path}: {damaged} of its bursts had a downlink error, so their values may be "
            "wrong. To hide them, filter on (engineer_level_qual_flag & 32) = 0."
        )
    altimetry.write(writer, table)
    ground_track.write(writer)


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
