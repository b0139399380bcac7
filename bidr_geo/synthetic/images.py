"""Writing BIDR files.

Their labels follow the specification's matrices and never pass through PROJ, so that they can
test the readers, which use it.
"""

import math
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from bidr_geo.array_types import Floats
from bidr_geo.geometry.sphere import angle, lonlat, pole_frame, vectors, west_of, wrap
from bidr_geo.pds3.label_writing import Entries, Text
from bidr_geo.products.bidr.incidence import IncidenceModel
from bidr_geo.products.sharpness import SIMULATED_HIGH_ALTITUDE
from bidr_geo.projection.oblique import ObliqueGrid
from bidr_geo.synthetic import terrain
from bidr_geo.synthetic.flyby import BEAM_WIDTH, RADIUS, Flyby
from bidr_geo.synthetic.packing import Identity, Packing, write_records

MISSING = np.uint32(0xFF7FFFFB).view(np.float32)
DB_STEP, DB_OFFSET = 0.1, -20.1
_BYTE_KINDS = "BML"

_NOISE_FLOOR = 0.004


def ground(grid: ObliqueGrid, rows: Floats, cols: Floats) -> Floats:
    """The unit vectors, in the body's frame, of positions on a grid."""
    return vectors(*grid.oblique(rows, cols)) @ pole_frame(
        grid.pole_lon, grid.pole_lat, grid.rotation
    )


def image_id(
    kind: str, grid: ObliqueGrid, take: int, flyby: str, segment: int = 1, version: int = 3
) -> str:
    """The PRODUCT_ID of an image on that grid."""
    lon, lat = lonlat(ground(grid, np.array(grid.rows / 2), np.array(grid.cols / 2)))
    west = round(float(west_of(lon))) % 360
    centre = f"{abs(round(float(lat))):02d}{'S' if lat < 0 else 'N'}{west:03d}"
    resolution = chr(ord("A") + round(math.log2(grid.ppd)))
    return f"BI{kind}Q{resolution}{centre}_D{take:03d}_{flyby}S{segment:02d}_V{version:02d}"


def stored(kind: str, values: Floats) -> NDArray[Any]:
    """Encode physical values, with NaN for missing, as a file stores them. B's are linear too."""
    if kind not in _BYTE_KINDS:
        return np.where(np.isnan(values), MISSING, values).astype("<f4")
    if kind == "B":
        values = (10 * np.log10(np.maximum(values, 1e-9)) - DB_OFFSET) / DB_STEP
    return np.asarray(np.nan_to_num(np.clip(np.rint(values), 1, 255)), np.uint8)


def label_bounds(grid: ObliqueGrid) -> tuple[float, float, float, float]:
    """The extremes of the pixel centres: south, north, and west-positive west and east."""
    down, across = np.arange(grid.rows) + 0.5, np.arange(grid.cols) + 0.5
    edges = [ground(grid, down, np.array(col)) for col in across[[0, -1]]]
    lon, lat = lonlat(
        np.vstack(edges + [ground(grid, np.array(row), across) for row in down[[0, -1]]])
    )
    along, side = lonlat(
        pole_frame(grid.pole_lon, grid.pole_lat, grid.rotation)[:, 2] * np.array([[-1], [1]])
    )
    poles = grid.contains(
        (wrap(along, grid.middle_lon) - grid.first_lon) * grid.ppd,
        (side - grid.first_lat) * grid.ppd,
    )
    south, north = np.where(poles, [-90, 90], [lat.min(), lat.max()])
    lon = np.sort(lon)
    gaps = np.diff(lon, append=lon[0] + 360)
    if poles.any() or gaps.max() < 2:
        return south, north, 360, 0
    return (
        south,
        north,
        float(west_of(lon[(gaps.argmax() + 1) % len(lon)])),
        float(west_of(lon[gaps.argmax()])),
    )


def _projection(grid: ObliqueGrid, look: str) -> Entries:
    """The keywords of the label's IMAGE_MAP_PROJECTION object."""
    south, north, west, east = label_bounds(grid)
    axes = pole_frame(grid.pole_lon, grid.pole_lat, grid.rotation)
    return [
        ("MAP_PROJECTION_TYPE", Text("OBLIQUE CYLINDRICAL")),
        *((f"{axis}_AXIS_RADIUS", f"{grid.radius_m / 1000:.6f} <km>") for axis in "ABC"),
        ("POSITIVE_LONGITUDE_DIRECTION", "WEST"),
        ("CENTER_LATITUDE", "0.000000 <deg>"),
        ("CENTER_LONGITUDE", "0.000000 <deg>"),
        ("LINE_FIRST_PIXEL", 1),
        ("LINE_LAST_PIXEL", grid.rows),
        ("SAMPLE_FIRST_PIXEL", 1),
        ("SAMPLE_LAST_PIXEL", grid.cols),
        ("MAP_PROJECTION_ROTATION", "90.0"),
        ("MAP_RESOLUTION", f"{grid.ppd:.1f} <pix/deg>"),
        ("MAP_SCALE", f"{math.radians(grid.radius_m) / 1000 / grid.ppd:.8f} <km/pix>"),
        ("MAXIMUM_LATITUDE", f"{north:.8f} <deg>"),
        ("MINIMUM_LATITUDE", f"{south:.8f} <deg>"),
        ("EASTERNMOST_LONGITUDE", f"{east:.8f} <deg>"),
        ("WESTERNMOST_LONGITUDE", f"{west:.8f} <deg>"),
        ("LINE_PROJECTION_OFFSET", f"{-grid.first_lon * grid.ppd - 0.5:.3f}"),
        ("SAMPLE_PROJECTION_OFFSET", f"{-grid.first_lat * grid.ppd - 0.5:.3f}"),
        ("OBLIQUE_PROJ_POLE_LATITUDE", f"{grid.pole_lat:.6f} <deg>"),
        ("OBLIQUE_PROJ_POLE_LONGITUDE", f"{west_of(grid.pole_lon):.6f} <deg>"),
        ("OBLIQUE_PROJ_POLE_ROTATION", f"{grid.rotation:.6f} <deg>"),
        *(
            (f"OBLIQUE_PROJ_{name}_AXIS_VECTOR", "({:.8f}, {:.8f}, {:.8f})".format(*axis))
            for name, axis in zip("XYZ", axes, strict=True)
        ),
        ("LOOK_DIRECTION", look),
        ("COORDINATE_SYSTEM_TYPE", Text("BODY-FIXED ROTATING")),
        ("COORDINATE_SYSTEM_NAME", Text("PLANETOGRAPHIC")),
    ]


def write_image(
    folder: Path,
    identity: Identity,
    grid: ObliqueGrid,
    pixels: NDArray[Any] | Iterable[NDArray[Any]],
    *,
    look: str = "RIGHT",
    packing: Packing = "zipped",
) -> Path:
    """Write an image into `folder`, and return the file that has its label.

    `pixels` are values as `stored` gives them: one array, or strips, which get no checksum.
    """
    kind = identity.product_id[2]
    is_byte, whole = kind in _BYTE_KINDS, isinstance(pixels, np.ndarray)
    image: Entries = [
        ("LINES", grid.rows),
        ("LINE_SAMPLES", grid.cols),
        ("SAMPLE_TYPE", Text("UNSIGNED_INTEGER" if is_byte else "PC_REAL")),
        ("SAMPLE_BITS", 8 if is_byte else 32),
        ("CHECKSUM", int(np.sum(np.asarray(pixels), dtype=np.uint32)) if is_byte and whole else 0),
        ("SCALING_FACTOR", DB_STEP if kind == "B" else 1.0),
        ("OFFSET", DB_OFFSET if kind == "B" else 0.0),
        ("MISSING_CONSTANT", 0 if is_byte else Text("16#FF7FFFFB#")),
        ("NOTE", Text("Simulated values, for trying software. They show no real place.")),
    ]
    return write_records(
        folder / f"{identity.product_id}.IMG",
        identity,
        [("IMAGE", image), ("IMAGE_MAP_PROJECTION", _projection(grid, look))],
        (grid.rows, grid.cols * (1 if is_byte else 4)),
        (np.asarray(strip).tobytes() for strip in ([pixels] if whole else pixels)),
        packing,
    )


def _blurred(values: Floats, side: int) -> Floats:
    """Each pixel as a mean of those around it, whose weights fall to 0 at `side` pixels away."""
    weights = np.bartlett(2 * max(side, 1) + 1)
    for _ in range(2):
        padded = np.pad(values.T, ((0, 0), (len(weights) // 2,) * 2), "edge")
        values = sliding_window_view(padded, len(weights), axis=1) @ (weights / weights.sum())
    return values


def simulate_planes(flyby: Flyby, grid: ObliqueGrid) -> dict[str, Floats]:
    """Simulate all eleven kinds of image in physical units, with NaN for missing. B is linear."""
    rows, cols = np.arange(grid.rows)[:, None] + 0.5, np.arange(grid.cols) + 0.5
    along, across = map(np.radians, grid.oblique(rows, cols))
    distance, aside = flyby.distance(along), across * flyby.side
    from_nadir = np.arctan2(RADIUS * np.sin(aside), distance - RADIUS * np.cos(aside))
    lit = [
        np.abs(from_nadir - flyby.beam_angle(distance, beam)) <= BEAM_WIDTH / 2
        for beam in range(1, 6)
    ]
    mask = np.sum([beam << bit for bit, beam in enumerate(lit)], axis=0)
    seen, points = mask > 0, ground(grid, rows, cols)
    looks = (np.sum(lit, axis=0) * np.rint(8 * distance / distance.min()))[seen]
    incidence = np.degrees(from_nadir + aside)[seen]
    factor = IncidenceModel().factor(incidence)
    name, blurred = SIMULATED_HIGH_ALTITUDE
    if (flyby.name, flyby.segment) == name and blurred.looks:
        side = blurred.resolution_km * grid.ppd / math.radians(RADIUS)
        sigma0 = _blurred(terrain.sigma0(flyby.true_places(points)), round(side))[seen]
        looks = np.full(looks.shape, blurred.looks)
    else:
        sigma0 = terrain.sigma0(flyby.true_places(points[seen]))
    if flyby.wet_patch:
        lon_east, latitude, radius = flyby.wet_patch
        is_wet = angle(points[seen], vectors(lon_east, latitude)) < math.radians(radius)
        sigma0 = np.where(is_wet, 0.32 * sigma0, sigma0)
    power = sigma0 / factor + _NOISE_FLOOR
    with_noise = power * np.random.default_rng(flyby.number).gamma(looks, 1 / looks)
    corrected = (with_noise - _NOISE_FLOOR) * factor
    planes = {}
    for kind, values in {
        "F": corrected,
        "B": corrected,
        "S": with_noise - _NOISE_FLOOR,
        "U": with_noise,
        "D": power / np.sqrt(looks),
        "X": _NOISE_FLOOR,
        "E": incidence,
        "M": mask[seen],
        "L": looks,
    }.items():
        planes[kind] = np.full(seen.shape, np.nan, np.float32)
        planes[kind][seen] = values
    lon, lat = lonlat(points)
    return planes | {"T": lat, "N": 360 - lon % 360}
