"""A BIDR label's IMAGE_MAP_PROJECTION: the grid it defines, and whether it agrees with itself."""

import math

import numpy as np

from bidr_geo import limits
from bidr_geo.array_types import Floats
from bidr_geo.geometry.sphere import wrap
from bidr_geo.pds3.label import Label, as_number
from bidr_geo.projection.bodies import BODIES, Body, body_named
from bidr_geo.projection.oblique import ObliqueGrid

# Labels give angles to 1e-6 degrees; this is 45 m on Titan, a quarter of the finest pixel.
_AXIS_TOLERANCE_DEGREES = 1e-3


def read_grid(block: Label, target: str, lines: int, samples: int) -> ObliqueGrid:
    """Build the image's grid, converting to east longitude and 0-based pixels."""
    kind = block.text("MAP_PROJECTION_TYPE")
    if kind.upper().replace("_", " ") != "OBLIQUE CYLINDRICAL":
        raise block.fault(f"MAP_PROJECTION_TYPE is {kind[:40]}, not OBLIQUE CYLINDRICAL")
    direction = block.optional_text("POSITIVE_LONGITUDE_DIRECTION") or "WEST"
    if direction.upper() != "WEST":
        raise block.fault(f"POSITIVE_LONGITUDE_DIRECTION is {direction[:40]}, not WEST")
    block.number("MAP_PROJECTION_ROTATION", 90, 90, default=90)
    ppd = block.number("MAP_RESOLUTION", 0.25, 4096)
    body, radius_m = _sphere(block, target, ppd)
    grid = ObliqueGrid(
        body=body,
        radius_m=radius_m,
        pole_lat=block.number("OBLIQUE_PROJ_POLE_LATITUDE", -90, 90),
        pole_lon=float(wrap(-block.number("OBLIQUE_PROJ_POLE_LONGITUDE", -360, 360))),
        rotation=block.number("OBLIQUE_PROJ_POLE_ROTATION", -360, 360),
        ppd=ppd,
        first_lon=(-block.number("LINE_PROJECTION_OFFSET", -361 * ppd, 361 * ppd) - 0.5) / ppd,
        first_lat=(-block.number("SAMPLE_PROJECTION_OFFSET", -91 * ppd, 91 * ppd) - 0.5) / ppd,
        rows=lines,
        cols=samples,
    )
    # Images are padded to whole blocks of pixels, which may overhang an oblique pole a little.
    if lines / ppd > 360 + 1e-6 or samples / ppd > 200 or grid.first_lat + samples / ppd > 110:
        raise block.fault(f"{lines} x {samples} pixels at {ppd:g} a degree do not fit on a sphere")
    return grid


def _sphere(block: Label, target: str, ppd: float) -> tuple[Body, float]:
    """The body, and the radius in metres of the sphere that the map's scale implies."""
    scale_km = block.number("MAP_SCALE", 1e-6, 1e6)
    if (block.unit("MAP_SCALE") or "KM").startswith("M"):
        scale_km /= 1000
    radius_km = math.degrees(scale_km * ppd)
    same_size = (b for b in BODIES.values() if abs(radius_km / b.radius_km - 1) < 1e-5)
    body = body_named(target) if target else next(same_size, None)
    if body is None:
        raise block.fault(f"TARGET_NAME is {target[:40] or 'missing'}, not a known solid body")
    mismatch = abs(radius_km / body.radius_km - 1)
    if mismatch > (0.01 if body.name == "TITAN" else 0.15):
        raise block.fault(
            f"MAP_SCALE and MAP_RESOLUTION give a radius of {radius_km:.1f} km, but "
            f"{body.name.title()}'s is {body.radius_km:g} km"
        )
    # MAP_SCALE is rounded, so a radius this close is the body's own.
    return body, body.radius_m if mismatch < 1e-5 else round(radius_km * 1000, 3)


def stated_size(block: Label, lines: int, samples: int) -> tuple[int, int]:
    """The size that the projection block claims."""
    return (
        block.integer("LINE_LAST_PIXEL", 1, limits.IMAGE_SIDE, default=lines),
        block.integer("SAMPLE_LAST_PIXEL", 1, limits.IMAGE_SIDE, default=samples),
    )


def axis_error_degrees(block: Label, grid: ObliqueGrid) -> float | None:
    """How far the axis vectors are from the three angles; None if the label has none."""
    stated = [block.get(f"OBLIQUE_PROJ_{axis}_AXIS_VECTOR") for axis in "XYZ"]
    if not all(isinstance(vector, list) and len(vector) == 3 for vector in stated):
        return None
    numbers = np.array([[as_number(part) for part in vector] for vector in stated])
    chord = np.abs(np.clip(np.nan_to_num(numbers, nan=2), -2, 2) - grid.axes()).max()
    return math.degrees(2 * math.asin(min(chord / 2, 1)))


def bounds_error_degrees(block: Label, grid: ObliqueGrid) -> float | None:
    """How far the label's four bounds are from the outermost pixel centres, as an arc."""
    south, north, west, east = (
        as_number(block.get(name))
        for name in (
            *("MINIMUM_LATITUDE", "MAXIMUM_LATITUDE"),
            *("WESTERNMOST_LONGITUDE", "EASTERNMOST_LONGITUDE"),
        )
    )
    if not (abs(south) <= 90 and abs(north) <= 90 and abs(west) <= 720 and abs(east) <= 720):
        return None
    lon, lat = grid.rim()
    has_south, has_north = grid.contains(*grid.to_pixel([0, 0], [-90, 90]))
    errors = [
        abs(south - (-90 if has_south else lat.min())),
        abs(north - (90 if has_north else lat.max())),
    ]
    if 1e-3 < (west - east) % 360 < 359 and not (has_south or has_north):
        # Some sound labels across longitude 0 state their two longitudes in the other order.
        errors.append(min(_span_error(lon, lat, *pair) for pair in ((west, east), (east, west))))
    return float(max(errors))


def _span_error(lon: Floats, lat: Floats, westernmost: float, easternmost: float) -> float:
    """How far two west longitudes are from the extremes of east longitudes `lon`, as an arc."""
    width = (westernmost - easternmost) % 360
    from_middle = wrap(lon + easternmost + width / 2)
    edges = ((from_middle.argmin(), -width / 2), (from_middle.argmax(), width / 2))
    return float(max(abs(from_middle[at] - x) * math.cos(math.radians(lat[at])) for at, x in edges))


def disagreements(block: Label, grid: ObliqueGrid) -> list[str]:
    """Describe each way in which the label's other statements contradict `grid`."""
    found = []
    axis_error = axis_error_degrees(block, grid)
    if axis_error is not None and axis_error > _AXIS_TOLERANCE_DEGREES:
        found.append(f"its axis vectors are {axis_error:.3g} degrees from its pole angles")
    size = stated_size(block, grid.rows, grid.cols)
    if size != (grid.rows, grid.cols):
        found.append(
            f"its image has {grid.rows} x {grid.cols} pixels, but its projection "
            f"{size[0]} x {size[1]}"
        )
    else:
        # Coarse products inherit the bounds of a fine one, and are padded a little further.
        bounds_error = bounds_error_degrees(block, grid)
        if bounds_error is not None and bounds_error > 0.1 + 2 / grid.ppd:
            found.append(f"its stated bounds are {bounds_error:.3g} degrees from its pixels")
    return found
