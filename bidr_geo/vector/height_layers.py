"""Heights as points and tracks with Z: from bursts, the altimeter summary, or SARTopo."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import shapely
from numpy.typing import NDArray

from bidr_geo.array_types import Bools, Floats, Ints
from bidr_geo.errors import InputError, warn
from bidr_geo.geometry.antimeridian import split_lines
from bidr_geo.geometry.sphere import vectors
from bidr_geo.options import VectorOptions
from bidr_geo.products import tracks
from bidr_geo.products.bursts.records import height_limit_m
from bidr_geo.products.heights import HeightReader, attributes_of
from bidr_geo.products.reader import target_body
from bidr_geo.projection.bodies import Body
from bidr_geo.results import Advance
from bidr_geo.vector.layer_writer import Columns, LayerWriter, outside_times, rows_of

# How far positions stray from their track, which must not add to the distance along it. A summary
# rounds them to this. SARTopo's real ones wander across the 10 km in which two beams overlap.
_SCATTER_DEGREES = {"ASUM": 0.01, "STDR": 0.15}


@dataclass(frozen=True)
class Heights:
    """Heights above the body's sphere, in order along their tracks."""

    lon_east: Floats
    lat: Floats
    height_m: Floats
    std_m: Floats
    # From any origin: only the gaps between them are used.
    seconds: Floats
    # The points' other fields.
    columns: Columns
    # How far the positions stray from a smooth track; 0 if they are exact.
    scatter_degrees: float


@dataclass(frozen=True)
class TrackPositions:
    """Where each height lies: its track from 1, its distance along that, and if in the region."""

    track: Ints
    distance_km: Floats
    is_written: Bools


def write_heights(writer: LayerWriter, prefix: str, heights: Heights, body: Body) -> TrackPositions:
    """Cut heights into tracks, and write the layers `prefix`_points and `prefix`_tracks."""
    points = vectors(heights.lon_east, heights.lat)
    steps = tracks.steps_km(points, body.radius_km)
    track = tracks.numbered(tracks.height_breaks(heights.seconds, steps, prefix == "sartopo"))
    if scatter := math.radians(heights.scatter_degrees):
        distance = tracks.smoothed_distance(points, track, scatter) * body.radius_km
    else:
        distance = tracks.distance_along(steps, track)
    coords = np.column_stack([heights.lon_east, heights.lat, heights.height_m])
    columns = {
        "height_m": heights.height_m,
        "height_std_m": heights.std_m,
        "track": track + 1,
        "distance_km": distance,
        **heights.columns,
    }
    points_layer, tracks_layer = f"{prefix}_points", f"{prefix}_tracks"
    is_written = writer.add(points_layer, "3D Point", np.asarray(shapely.points(coords)), columns)
    if writer.wants(tracks_layer):
        _write_tracks(writer, tracks_layer, coords, track, columns)
    if is_written.any():
        shown = heights.height_m[is_written]
        for layer in (points_layer, tracks_layer):
            writer.sink.set_height_range(layer, shown.min().item(), shown.max().item())
    return TrackPositions(track + 1, distance, is_written)


def _write_tracks(
    writer: LayerWriter, layer: str, coords: Floats, track: Ints, points: Columns
) -> None:
    """Write one line for each track, with a summary of its points' fields."""
    first = tracks.firsts(track)
    count = np.diff(first, append=len(track))
    last, height = first + count - 1, coords[:, 2]
    columns: dict[str, NDArray[Any]] = {
        "track": track[first] + 1,
        "points": count,
        "length_km": points["distance_km"][last],
        "height_m": np.add.reduceat(height, first) / count,
        "height_min_m": np.minimum.reduceat(height, first),
        "height_max_m": np.maximum.reduceat(height, first),
    }
    if "time_utc" in points:
        columns |= {"start_utc": points["time_utc"][first], "stop_utc": points["time_utc"][last]}
    long = writer.filter_rows(layer, len(first), {"a single place": columns["length_km"] == 0})
    if long.any():
        lines = split_lines(coords[long[track]], (np.cumsum(long) - 1)[track[long[track]]])
        writer.add(layer, "3D MultiLineString", lines, rows_of(columns, long))


def _unchosen_rows(
    product: HeightReader, table: NDArray[np.void], options: VectorOptions
) -> dict[str, Bools]:
    """The rows of a height table that the options rule out, by reason."""
    if product.kind == "ASUM":
        mode, exclusions = "altimeter", outside_times(table["time_utc"], options)
    else:
        mode, exclusions = "sar", {}
        if options.start or options.stop:
            warn(f"{product.path}: SARTopo has no UTC, so `start` and `stop` were not applied.")
        for field, flag, chosen in (
            ("category", "--category", options.categories),
            ("quality_flag", "--quality-flag", options.quality_flags),
        ):
            if chosen:
                exclusions[f"not a chosen {flag}"] = ~np.isin(table[field], chosen)
    if options.modes and mode not in options.modes:
        exclusions["not a chosen --mode"] = np.ones(len(table), bool)
    return exclusions


def write_height_table(
    writer: LayerWriter, product: HeightReader, options: VectorOptions, advance: Advance
) -> None:
    """Write an altimeter summary or a SARTopo profile as points and tracks."""
    body, table = target_body(product), product.along_track()
    columns = attributes_of(table)
    if product.kind == "ASUM":
        prefix, std = "altimeter", columns["height_span_m"]
        height = columns["corrected_first_moment_radius_m"] - body.radius_m
    else:
        prefix, std, height = "sartopo", columns["random_error_m"], columns["height_m"]
    is_placed = ~np.isnan(columns["lon_east"])
    is_plausible = np.abs(height) <= height_limit_m(body)
    if not (is_placed & is_plausible).any() and (np.abs(height) > 0).any():
        raise InputError(
            product.path,
            "none of its rows has a possible position and height",
            "Check that its columns and units are still the archive's",
        )
    exclusions = _unchosen_rows(product, table, options)
    exclusions |= {"no valid position": ~is_placed, "no plausible height": ~is_plausible}
    keep = writer.filter_rows(f"{prefix}_points", len(table), exclusions)
    if keep.any():
        kept = rows_of(columns, keep)
        heights = Heights(
            lon_east=kept["lon_east"],
            lat=kept["lat"],
            height_m=height[keep],
            std_m=std[keep],
            seconds=tracks.seconds_of_rows(columns)[keep],
            columns=kept,
            scatter_degrees=_SCATTER_DEGREES[product.kind],
        )
        write_heights(writer, prefix, heights, body)
