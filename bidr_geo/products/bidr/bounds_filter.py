"""Whether an image can reach a box, from a few keywords of its label. Imports nothing heavy.

The projection decides, never the bounds that the label states: some real labels have those swapped.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from bidr_geo.geometry.bounds import Bounds
from bidr_geo.pds3.label_text import find_keyword

# Parts of the image are divided down to this radius, which is how near a miss counts as a hit.
_FINEST_DEGREES = 0.5
_KEYWORDS = (
    *(f"OBLIQUE_PROJ_POLE_{angle}" for angle in ("LATITUDE", "LONGITUDE", "ROTATION")),
    *("MAP_RESOLUTION", "LINE_PROJECTION_OFFSET", "SAMPLE_PROJECTION_OFFSET"),
    *("LINES", "LINE_SAMPLES"),
)


@dataclass(frozen=True)
class _Frame:
    """An oblique frame by its label's three angles, in degrees."""

    pole_lat: float
    pole_lon_west: float
    rotation: float

    def to_lonlat(self, oblique_lon: float, oblique_lat: float) -> tuple[float, float]:
        """East longitude and latitude."""
        lon, lat = math.radians(oblique_lon + self.rotation), math.radians(oblique_lat)
        x, y, z = math.cos(lat) * math.cos(lon), math.cos(lat) * math.sin(lon), math.sin(lat)
        tilt = math.radians(90 - self.pole_lat)
        x, z = x * math.cos(tilt) + z * math.sin(tilt), z * math.cos(tilt) - x * math.sin(tilt)
        east = math.degrees(math.atan2(y, x)) - self.pole_lon_west
        return east, math.degrees(math.atan2(z, math.hypot(x, y)))


def may_reach(label_text: str, boxes: Sequence[Bounds]) -> bool:
    """False only if it is certain that no pixel of the image lies in any of `boxes`."""
    numbers = [_number(label_text, keyword) for keyword in _KEYWORDS]
    pole_lat, pole_lon, rotation, ppd, line_offset, sample_offset, lines, samples = numbers
    directions = {text.upper() for text in find_keyword(label_text, "POSITIVE_LONGITUDE_DIRECTION")}
    is_sound = abs(pole_lat) <= 90 and 0 < lines <= 361 * ppd and 0 < samples <= 200 * ppd
    if not (is_sound and math.isfinite(sum(numbers)) and directions <= {"WEST"}):
        return True  # Reading the image will report what is wrong.
    frame, margin = _Frame(pole_lat, pole_lon, rotation), 1 + 2 / ppd
    # Each part is its oblique centre and its half sides.
    half_length, half_width = lines / 2 / ppd, samples / 2 / ppd
    centre = half_length - (line_offset + 0.5) / ppd, half_width - (sample_offset + 0.5) / ppd
    parts = [(*centre, half_length, half_width)]
    while parts:
        lon, lat, along, across = parts.pop()
        radius, place = math.hypot(along, across), frame.to_lonlat(lon, lat)
        if not any(_circle_may_touch(*place, radius + margin, box) for box in boxes):
            continue
        if radius < _FINEST_DEGREES:
            return True
        if along > across:
            parts += [(lon + side * along / 2, lat, along / 2, across) for side in (-1, 1)]
        else:
            parts += [(lon, lat + side * across / 2, along, across / 2) for side in (-1, 1)]
    return False


def _number(label_text: str, keyword: str) -> float:
    """NaN unless the label gives `keyword` one numeric value."""
    try:
        (text,) = set(find_keyword(label_text, keyword))
        return float(text.partition("<")[0])
    except ValueError:
        return math.nan


def _circle_may_touch(lon: float, lat: float, radius: float, box: Bounds) -> bool:
    """Whether the box about a circle on the sphere overlaps `box`. All are in degrees."""
    west, south, east, north = box
    if lat - radius > north or lat + radius < south:
        return False
    if abs(lat) + radius >= 90:
        return True
    sine = math.sin(math.radians(radius)) / math.cos(math.radians(lat))
    half_width = math.degrees(math.asin(min(sine, 1)))
    return (lon + half_width - west) % 360 <= east - west + 2 * half_width
