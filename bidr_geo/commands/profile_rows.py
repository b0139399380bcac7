"""The heights in a corridor along a line, and the backscatter on that line."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bidr_geo.array_types import Floats, Ints
from bidr_geo.errors import InputError
from bidr_geo.figures.image_inputs import ImageBand
from bidr_geo.figures.plot_inputs import PlotInput
from bidr_geo.formats.layer import Layer
from bidr_geo.geometry.sphere import lonlat, vectors, west_of
from bidr_geo.geometry.transects import Transect
from bidr_geo.products.ids import combined_into
from bidr_geo.products.swaths import Swath
from bidr_geo.projection.bodies import Body
from bidr_geo.results import BackscatterSample, ProfilePoint

# About as many as a figure can show, each the mean of up to this many pixels squared.
_SAMPLES, _PIXELS_A_SIDE = 300, 5

HeightLayers = Sequence[tuple[PlotInput, Layer]]


@dataclass(frozen=True, eq=False)
class InCorridor:
    """The heights of one table that lie in a corridor, with their distances in km."""

    table: PlotInput
    layer: Layer
    distance_km: Floats
    offset_km: Floats


def _points(layer: Layer) -> Floats:
    return vectors(layer.columns["lon_east"], layer.columns["lat"])


def heights_along(
    line: Transect, width_km: float, layers: HeightLayers, body: Body
) -> tuple[list[InCorridor], dict[PlotInput, str]]:
    """Each table's heights in the corridor, and for those that repeat another's, its id.

    The corridor ends square with the line's ends.
    """
    found, reach = [], width_km / 2 / body.radius_km
    for table, layer in layers:
        points = _points(layer)
        near = np.flatnonzero(line.may_be_within(points, reach))
        along, left, is_past = line.measure(points[near])
        if (kept := ~is_past & (np.abs(left) <= reach)).any():
            km = along[kept] * body.radius_km, left[kept] * body.radius_km
            found.append(InCorridor(table, layer.take(near[kept]), *km))
    combined = combined_into(each.table.id for each in found)
    repeats = {f.table: combined[f.table.id].text for f in found if f.table.id in combined}
    return [each for each in found if each.table not in repeats], repeats


def nearest_track(line: Transect, layers: HeightLayers, body: Body) -> tuple[PlotInput, float]:
    """The table with the height nearest to the line, and that height's distance in km."""
    gaps = {}
    for table, layer in layers:
        points = _points(layer)
        gaps[table] = np.abs(line.measure(points[line.may_be_within(points, None)])[1]).min()
    table = min(gaps, key=gaps.__getitem__)
    return table, float(gaps[table]) * body.radius_km


def backscatter_along(
    line: Transect, swaths: Sequence[Swath[ImageBand]], body: Body, failures: list[InputError]
) -> tuple[list[BackscatterSample], dict[PlotInput, None]]:
    """The mean of each square along the line, from the top swath that has data there.

    Also returns the images that gave any. One that cannot be read is added to `failures`.
    """
    if not swaths:
        return [], {}
    pixels = math.degrees(line.length) * max(swath.at().ppd for swath in swaths)
    count = max(min(math.floor(pixels), _SAMPLES), 1)
    side, within = line.length / count, min(math.ceil(pixels / count), _PIXELS_A_SIDE)
    middles, steps = (
        (np.arange(count) + 0.5) * side,
        ((np.arange(within) + 0.5) / within - 0.5) * side,
    )
    along, left = np.broadcast_arrays(middles[:, None, None] + steps[:, None], steps)
    lon, lat = (degrees.reshape(count, -1) for degrees in lonlat(line.at(along, left)))
    samples, used = {}, dict[PlotInput, None]()
    wanted: Ints = np.arange(count)
    for image in (swath.at(within / math.degrees(side)) for swath in swaths):
        try:
            power = image.at(lon[wanted].ravel(), lat[wanted].ravel()).reshape(-1, within**2)
        except InputError as error:
            failures.append(error)
            continue
        has_data = np.isnan(power).mean(axis=1) <= 0.5
        for at, values in zip(wanted[has_data].tolist(), power[has_data], strict=True):
            mean, (east, north) = float(np.nanmean(values)), lonlat(line.at(middles[at : at + 1]))
            samples[at] = BackscatterSample(
                line=line.name,
                distance_km=round(float(middles[at]) * body.radius_km, 4),
                length_km=round(side * body.radius_km, 4),
                sigma0=float(f"{mean:.6g}"),
                sigma0_db=round(10 * math.log10(mean), 3) if mean > 0 else None,
                quantity=image.quantity,
                lat=round(float(north[0]), 5),
                lon_east=round(float(east[0]), 5),
                product_id=image.id.text,
                flyby=image.source.flyby,
            )
            used[image.source] = None
        wanted = wanted[~has_data]
    return [samples[at] for at in sorted(samples)], used


def _cells(
    layer: Layer, name: str, digits: int | None = None, *, positive: bool = False
) -> list[Any]:
    """A field as plain numbers, with None for a missing one, or for a layer without the field."""
    stored = layer.columns.get(name, np.full(len(layer), np.nan))
    values: Floats = np.ma.filled(stored.astype(float), np.nan)
    known = values > 0 if positive else np.isfinite(values)
    return [round(v, digits) if k else None for v, k in zip(values.tolist(), known, strict=True)]


def rows_of(
    line: Transect, found: Sequence[InCorridor], backscatter: Sequence[BackscatterSample]
) -> list[ProfilePoint]:
    """One for each height, in order along the line."""
    rows = []
    for each in found:
        layer, is_sartopo = each.layer, each.table.kind == "STDR"
        # The altimeter's is the spread of the heights in its footprint, and no error.
        std = {"height_error_m" if is_sartopo else "terrain_spread_m": "height_std_m"}
        errors = std | {"systematic_error_m": "systematic_error_m"}
        columns = {
            "distance_km": each.distance_km.round(4).tolist(),
            "offset_km": (each.offset_km.round(4) + 0.0).tolist(),
            "height_m": _cells(layer, "height_m", 2),
            **{ours: _cells(layer, name, 2, positive=True) for ours, name in errors.items()},
            **{name: _cells(layer, name) for name in ("category", "quality_flag") if is_sartopo},
            **{name: _cells(layer, name, 6) for name in ("lat", "lon_east")},
            "lon_west": west_of(layer.columns["lon_east"]).round(6).tolist(),
        }
        about: dict[str, Any] = {
            "line": line.name,
            "method": "sartopo" if is_sartopo else "altimeter",
            "product_id": each.table.id.text,
            "flyby": each.table.flyby,
        }
        for cells in zip(*columns.values(), strict=True):
            rows.append(ProfilePoint(**about, **dict(zip(columns, cells, strict=True))))
    rows.sort(key=lambda row: row.distance_km)
    if not backscatter:
        return rows
    middles = np.array([sample.distance_km for sample in backscatter])
    distances = np.array([row.distance_km for row in rows])
    nearest = np.searchsorted((middles[:-1] + middles[1:]) / 2, distances)
    is_on = np.abs(middles[nearest] - distances) <= backscatter[0].length_km / 2 + 1e-3
    return [
        replace(row, sigma0_db=backscatter[at].sigma0_db) if on else row
        for row, at, on in zip(rows, nearest.tolist(), is_on, strict=True)
    ]
