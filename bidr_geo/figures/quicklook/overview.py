"""overview.png: a folder's imagery and tracks on a graticule, with one map for each body."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import shapely
from PIL import Image, ImageDraw
from shapely.geometry.base import BaseGeometry

from bidr_geo import colours
from bidr_geo.array_types import Floats
from bidr_geo.figures.page import SIGMA0, latitude_label, longitude_label, number_label
from bidr_geo.figures.quicklook.overview_imagery import (
    BLACK,
    PIXELS_PER_DEGREE,
    PLAIN_SWATH,
    Imagery,
    imagery_of,
)
from bidr_geo.figures.quicklook.text import INK, PAPER, write, write_on_plate
from bidr_geo.formats.png import encode_png
from bidr_geo.inputs.outputs.folder import Output

# The frame of the whole-body map, in pixels.
_LEFT, _TOP, _WIDTH, _HEIGHT = 70, 46, 360 * PIXELS_PER_DEGREE, 180 * PIXELS_PER_DEGREE
# Polar maps stand to its right, and reach this latitude.
_POLAR_RADIUS, _POLAR_LATITUDE, _POLAR_MARGIN = 156, 60, 62
# The picture is drawn in grey, which encodes seven times quicker than colour. A palette then turns
# these darkest values into colours.
_BACKGROUND, _GRATICULE, _GROUND_TRACK, _OTHER_TRACK = range(PLAIN_SWATH + 1, BLACK)
_PALETTE = {
    PLAIN_SWATH: (235, 180, 100),
    _BACKGROUND: colours.BACKGROUND,
    _GRATICULE: (214, 222, 230),
    _GROUND_TRACK: (30, 90, 190),
    _OTHER_TRACK: (200, 30, 140),
}


@dataclass(frozen=True)
class _Track:
    """One path, in east-positive degrees."""

    lon: Floats
    lat: Floats
    colour: int


def overview_png(groups: Mapping[str, Sequence[Output]]) -> bytes:
    """The PNG for each body's outputs. The images' previews must have been written."""
    panels = [_panel(body, outputs) for body, outputs in groups.items()]
    height = panels[0].height
    picture = Image.new("L", (max(p.width for p in panels), height * len(panels)), PAPER)
    for row, panel in enumerate(panels):
        picture.paste(panel, (0, row * height))
    picture.putpalette([part for grey in range(256) for part in _PALETTE.get(grey, (grey,) * 3)])
    return encode_png(picture)


def _panel(body: str, outputs: Sequence[Output]) -> Image.Image:
    imagery, tracks = imagery_of(outputs), _tracks(outputs)
    poles = [pole for pole in (1, -1) if imagery.reaches(pole * (_POLAR_LATITUDE + 5))]
    margin = 2 * (_POLAR_RADIUS + _POLAR_MARGIN) if poles else 40
    picture = Image.new("L", (_LEFT + _WIDTH + margin, _TOP + _HEIGHT + 70), PAPER)
    simulated = any(output.provenance.simulated for output in outputs)
    write(picture, (_LEFT, _TOP / 2), body.title() + " (simulated data)" * simulated, "lm", 18)
    _draw_whole_body(picture, imagery, tracks)
    for pole in poles:
        _draw_pole(picture, imagery, tracks, pole)
    _draw_key(picture, imagery, tracks)
    return picture


def _tracks(outputs: Sequence[Output]) -> list[_Track]:
    """The tables' paths, with the spacecraft's first so that the others are drawn over them."""
    tables = [o.provenance for o in outputs if not o.is_image and o.provenance.outline]
    return [
        _Track(lon, lat, _GROUND_TRACK if "ground_track" in table.layers else _OTHER_TRACK)
        for table in sorted(tables, key=lambda table: "ground_track" not in table.layers)
        for line in shapely.get_parts(shapely.from_wkb(table.outline))
        if line.geom_type == "LineString"
        for lon, lat in [shapely.get_coordinates(line).T]
    ]


def _draw_line(picture: Image.Image, x: Floats, y: Floats, colour: int) -> None:
    ImageDraw.Draw(picture).line(np.column_stack([x, y]).ravel().tolist(), colour)


def _draw_whole_body(picture: Image.Image, imagery: Imagery, tracks: Sequence[_Track]) -> None:
    draw, right, bottom = ImageDraw.Draw(picture), _LEFT + _WIDTH, _TOP + _HEIGHT
    draw.rectangle((_LEFT - 1, _TOP - 1, right, bottom), _BACKGROUND)
    for lon in range(-180, 181, 30):
        x = _LEFT + (lon + 180) * PIXELS_PER_DEGREE
        draw.line((x, _TOP, x, bottom), _GRATICULE)
        write(picture, (x, bottom + 18), longitude_label(lon))
    for lat in range(-90, 91, 30):
        y = _TOP + (90 - lat) * PIXELS_PER_DEGREE
        draw.line((_LEFT, y, right, y), _GRATICULE)
        write(picture, (_LEFT - 8, y), latitude_label(lat), "rm")
    picture.paste(
        Image.fromarray(imagery.pixels), (_LEFT, _TOP), Image.fromarray(imagery.pixels > 0)
    )
    for track in tracks:
        across, down = (track.lon + 180) * PIXELS_PER_DEGREE, (90 - track.lat) * PIXELS_PER_DEGREE
        _draw_line(picture, _LEFT + across, _TOP + down, track.colour)
    draw.rectangle((_LEFT - 1, _TOP - 1, right, bottom), None, INK)
    _label_flybys(picture, imagery.flybys)


def _label_flybys(picture: Image.Image, flybys: Mapping[str, BaseGeometry]) -> None:
    """Name each flyby at the end of its swath, or elsewhere on its edge if that spot is taken."""
    taken: list[tuple[float, float]] = []
    for flyby, area in flybys.items():
        lon, lat = shapely.get_coordinates(max(shapely.get_parts(area), key=shapely.area)).T
        order = np.argsort(lon)[::-1]
        # A name would hide a swath that is no wider than itself, so it goes beside that.
        beside = 22 * (np.ptp(lon) * PIXELS_PER_DEGREE < 44)
        across = np.clip((lon[order] + 180) * PIXELS_PER_DEGREE + beside, 22, _WIDTH - 22) + _LEFT
        down = np.clip((90 - lat[order]) * PIXELS_PER_DEGREE, 10, _HEIGHT - 10) + _TOP
        for x, y in zip(across.tolist(), down.tolist(), strict=True):
            if all(abs(x - other_x) > 40 or abs(y - other_y) > 15 for other_x, other_y in taken):
                taken.append((x, y))
                write_on_plate(picture, (x, y), flyby)
                break


def _draw_pole(picture: Image.Image, imagery: Imagery, tracks: Sequence[_Track], pole: int) -> None:
    """An azimuthal equidistant map of the north pole (1) or the south pole (-1)."""
    radius, scale = _POLAR_RADIUS, _POLAR_RADIUS / (90 - _POLAR_LATITUDE)

    def to_pixels(lon: Floats, lat: Floats) -> tuple[Floats, Floats]:
        distance, angle = (90 - pole * lat) * scale, np.radians(lon)
        return radius + distance * np.sin(angle), radius + pole * distance * np.cos(angle)

    disc = Image.new("L", (2 * radius, 2 * radius), _BACKGROUND)
    for lon in range(0, 180, 30):
        ends = to_pixels(np.array([lon, lon + 180]), np.full(2, pole * _POLAR_LATITUDE))
        _draw_line(disc, *ends, _GRATICULE)
    for lat in range(_POLAR_LATITUDE + 10, 90, 10):
        _draw_line(disc, *to_pixels(np.linspace(0, 360, 73), np.full(73, pole * lat)), _GRATICULE)
    offsets = np.arange(2 * radius, dtype=np.float32) + 0.5 - radius
    x, y = np.meshgrid(offsets, offsets)
    distance = np.hypot(x, y)
    swaths = imagery.at(np.degrees(np.arctan2(x, pole * y)), pole * (90 - distance / scale))
    disc.paste(Image.fromarray(swaths), mask=Image.fromarray(swaths > 0))
    for track in tracks:
        if (pole * track.lat).max() > _POLAR_LATITUDE:
            _draw_line(disc, *to_pixels(track.lon, track.lat), track.colour)
    for lat in range(_POLAR_LATITUDE + 10, 90, 10):
        write_on_plate(disc, (radius, radius - (90 - lat) * scale), latitude_label(pole * lat))

    left = _LEFT + _WIDTH + _POLAR_MARGIN
    top = _TOP + 12 if pole > 0 else _TOP + _HEIGHT - 2 * radius - 12
    picture.paste(disc, (left, top), Image.fromarray(distance < radius))
    ImageDraw.Draw(picture).ellipse((left, top, left + 2 * radius, top + 2 * radius), None, INK)
    for lon in range(0, 360, 90):
        across, down = math.sin(math.radians(lon)), pole * math.cos(math.radians(lon))
        at = left + radius + (radius + 28) * across, top + radius + (radius + 12) * down
        write(picture, at, longitude_label(lon), size=13)


def _draw_key(picture: Image.Image, imagery: Imagery, tracks: Sequence[_Track]) -> None:
    left, y = _LEFT, _TOP + _HEIGHT + 50
    if imagery.range_db:
        low, high = (number_label(round(limit)) for limit in imagery.range_db)
        write(picture, (left, y), SIGMA0, "lm")
        write(picture, (left + 64, y), low, "rm")
        bar = Image.fromarray(np.tile(np.linspace(BLACK, 255, 160).astype(np.uint8), (14, 1)))
        picture.paste(bar, (left + 70, y - 7))
        ImageDraw.Draw(picture).rectangle((left + 69, y - 8, left + 230, y + 7), None, INK)
        write(picture, (left + 238, y), f"{high} dB", "lm")
        left += 340
    for name, colour in (("ground tracks", _GROUND_TRACK), ("other tracks", _OTHER_TRACK)):
        if any(track.colour == colour for track in tracks):
            ImageDraw.Draw(picture).line((left, y, left + 24, y), colour, 3)
            write(picture, (left + 34, y), name, "lm")
            left += 180
