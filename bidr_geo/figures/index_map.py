"""overview.png: swaths and tracks on a graticule, one map for each body."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import shapely
from rasterio.features import rasterize
from rasterio.transform import Affine

from bidr_geo.colours import Colour, Rgba
from bidr_geo.errors import WARNING_FILTERS
from bidr_geo.figures.canvas import Canvas
from bidr_geo.formats.png import png
from bidr_geo.inputs.converted import Output, swaths_among

_SCALE, _LEFT, _TOP = 4, 70, 46
_WIDTH, _HEIGHT = 360 * _SCALE, 180 * _SCALE
_GRATICULE, _SWATH, _SWATH_EDGE = (215, 215, 215), (235, 180, 100), (150, 95, 20)
_GROUND_TRACK, _HEIGHTS = (60, 110, 190), (200, 30, 140)


def _placed(geometry: Any) -> tuple[Any, Any]:
    lon, lat = shapely.get_coordinates(geometry).T
    return _LEFT + (lon + 180) * _SCALE, _TOP + (90 - lat) * _SCALE


def _graticule(canvas: Canvas) -> None:
    for lon in range(-180, 181, 30):
        x = _LEFT + (lon + 180) * _SCALE
        canvas.line([x, x], [_TOP, _TOP + _HEIGHT], _GRATICULE)
        side = "" if lon % 180 == 0 else "E" if lon > 0 else "W"
        canvas.text(x, _TOP + _HEIGHT + 16, f"{abs(lon)}{side}", align=0.5)
    for lat in range(-90, 91, 30):
        y = _TOP + (90 - lat) * _SCALE
        canvas.line([_LEFT, _LEFT + _WIDTH], [y, y], _GRATICULE)
        canvas.text(_LEFT - 8, y, f"{abs(lat)}{'N' if lat > 0 else 'S' if lat else ''}", align=1)


def _draw_lines(canvas: Canvas, geometry: Any, colour: Colour, width: int) -> None:
    for line in shapely.get_parts(geometry):
        canvas.line(*_placed(line), colour, width)


def _panel(body: str, outputs: Sequence[Output]) -> Rgba:
    canvas = Canvas(_LEFT + _WIDTH + 40, _TOP + _HEIGHT + 70)
    _graticule(canvas)
    # A segment's planes share their outline.
    flybys = {
        o.provenance.outline: o.flyby
        for o in swaths_among(outputs)
        if o.provenance.kind != "MOSAIC"
    }
    areas = shapely.from_wkb(list(flybys))
    if flybys:
        transform = Affine(1 / _SCALE, 0, -180, 0, -1 / _SCALE, 90)
        coarse = shapely.simplify(areas, 0.5 / _SCALE)
        with WARNING_FILTERS:
            covered = rasterize(coarse, (_HEIGHT, _WIDTH), transform=transform, dtype="uint8")
        canvas.paste(_LEFT, _TOP, covered[..., None] * np.array([*_SWATH, 200], np.uint8))
        _draw_lines(canvas, shapely.boundary(coarse), _SWATH_EDGE, 1)
    tables = [
        output.provenance for output in outputs if not output.is_image and output.provenance.outline
    ]
    for provenance in sorted(
        tables, key=lambda provenance: "ground_track" not in provenance.layers
    ):
        style = (_GROUND_TRACK, 1) if "ground_track" in provenance.layers else (_HEIGHTS, 2)
        _draw_lines(canvas, shapely.from_wkb(provenance.outline), *style)
    for flyby, area in dict(zip(flybys.values(), areas, strict=True)).items():
        x, y = _placed(max(shapely.get_parts(area), key=shapely.area).representative_point())
        canvas.text(x[0], y[0], flyby or "", align=0.5)
    canvas.box(_LEFT, _TOP, _WIDTH, _HEIGHT)
    simulated = (
        " (simulated data)" if any(output.provenance.simulated for output in outputs) else ""
    )
    canvas.text(_LEFT, _TOP / 2, f"{body.title()}{simulated}")
    keys = {"image swaths": _SWATH, "ground tracks": _GROUND_TRACK, "other tracks": _HEIGHTS}
    for at, (name, colour) in enumerate(keys.items()):
        left, middle = _LEFT + 240 * at, _TOP + _HEIGHT + 50
        canvas.line([left, left + 24], [middle - 3, middle - 3], colour, 5)
        canvas.text(left + 38, middle, name)
    return canvas.pixels


def overview_png(groups: Mapping[str, Sequence[Output]]) -> bytes:
    return png(np.vstack([_panel(body, outputs) for body, outputs in groups.items()]))
