"""Heights as points and tracks with Z: from bursts, the altimeter summary, or SARTopo."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import shapely
from numpy.typing import NDArray

from bidr_geo.array_types import Floats, Ints
from bidr_geo.errors import InputError, warn
from bidr_geo.geometry.antimeridian import split_lines
from bidr_geo.geometry.sphere import east_of, vectors
from bidr_geo.options import VectorOptions
from bidr_geo.products import tracks
from bidr_geo.products.bursts.records import height_limit_m
from bidr_geo.products.heights import HeightReader, attributes_of
from bidr_geo.products.reader import target_body
from bidr_geo.projection.bodies import Body
from bidr_geo.results import Advance
from bidr_geo.vector.layer_writer import Columns, LayerWriter, outside_times, rows_of

# The last decimal of a position, in the archive's format files.
_ROUNDING_DEGREES = {"ASUM": 0.01, "STDR": 0.001}


@dataclass(frozen=True)
class Heights:
    lon: Floats
    lat: Floats
    height_m: Floats
    std_m: Floats
    seconds: Floats
    columns: Columns
    rounding_degrees: float


def write_heights(
    writer: LayerWriter, prefix: str, heights: Heights, body: Body
) -> dict[str, NDArray[Any]]:
    """Returns each point's `track` and `distance_km`, and whether it was `written`."""
    points = vectors(heights.lon, heights.lat)
    steps = tracks.steps_km(points, body.radius_km)
    track = tracks.numbered(tracks.height_breaks(heights.seconds, steps, prefix == "sartopo"))
    if rounding := math.radians(heights.rounding_degrees):
        distance = tracks.smoothed_distance(points, track, rounding) * body.radius_km
    else:
        distance = tracks.distance_along(steps, track)
    along = {"track": track + 1, "distance_km": distance}
    coords = np.column_stack([heights.lon, heights.lat, heights.height_m])
    columns = {
        "height_m": heights.height_m,
        "height_std_m": heights.std_m,
        **along,
        **heights.columns,
    }
    written = writer.add(
        f"{prefix}_points", "3D Point", np.asarray(shapely.points(coords)), columns
    )
    _write_tracks(writer, f"{prefix}_tracks", coords, track, columns)
    if written.any():
        shown = heights.height_m[written]
        for layer in (f"{prefix}_points", f"{prefix}_tracks"):
            writer.sink.set_height_range(layer, shown.min().item(), shown.max().item())
    return along | {"written": written}


def _write_tracks(
    writer: LayerWriter, layer: str, coords: Floats, track: Ints, points: Columns
) -> None:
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


def write_height_table(
    writer: LayerWriter, product: HeightReader, options: VectorOptions, advance: Advance
) -> None:
    body, table = target_body(product), product.along_track()
    columns = attributes_of(table)
    lon_west, lat = columns["lon_west"], columns["lat"]
    if product.kind == "ASUM":
        prefix, mode, std = "altimeter", "altimeter", columns["height_span_m"]
        height = columns["corrected_first_moment_radius_m"] - body.radius_m
        exclusions = outside_times(columns["time_utc"], options)
    else:
        prefix, mode, std = "sartopo", "sar", columns["random_error_m"]
        height, exclusions = columns["height_m"], {}
        if options.start or options.stop:
            warn(f"{product.path}: SARTopo has no UTC, so `start` and `stop` were not applied.")
    placed = (np.abs(lon_west) <= 360) & (np.abs(lat) <= 90)
    plausible = np.abs(height) <= height_limit_m(body)
    if not (placed & plausible).any() and (np.abs(height) > 0).any():
        raise InputError(
            product.path,
            "none of its rows has a possible position and height",
            "Check that its columns and units are still the archive's",
        )
    if options.modes and mode not in options.modes:
        exclusions["not a chosen --mode"] = np.ones(len(table), bool)
    if product.kind == "STDR":
        for name, flag, chosen in (
            ("category", "--category", options.categories),
            ("quality_flag", "--quality-flag", options.quality_flags),
        ):
            if chosen:
                exclusions[f"not a chosen {flag}"] = ~np.isin(table[name], chosen)
    exclusions |= {"no valid position": ~placed, "no plausible height": ~plausible}
    keep = writer.filter_rows(f"{prefix}_points", len(table), exclusions)
    if keep.any():
        lon = east_of(lon_west[keep])
        seconds = columns["time_from_closest_approach_s"]
        if "time_utc" in columns and not np.isnat(columns["time_utc"]).any():
            utc = (columns["time_utc"] - columns["time_utc"][0]) / np.timedelta64(1, "s")
            # A spreadsheet may have dropped the seconds from the UTC.
            seconds = seconds if np.ptp(seconds) > 0 else utc
        kept = rows_of(columns, keep) | {"lon_east": lon}
        rounding = _ROUNDING_DEGREES[product.kind]
        heights = Heights(lon, lat[keep], height[keep], std[keep], seconds[keep], kept, rounding)
        write_heights(writer, prefix, heights, body)
