"""The rotations that were fitted to JPL's tie points, which ship with the package."""

import csv
from functools import cache
from pathlib import Path

import numpy as np

from bidr_geo.alignment.network import Solution
from bidr_geo.geometry.sphere import vectors
from bidr_geo.products.ids import ProductId
from bidr_geo.projection.bodies import TITAN

TABLE = Path(__file__).with_name("tiepoint_rotations.csv")
# The median distance between the two positions of a tie point, as the labels have them.
TYPICAL_OFFSET_KM = 2.3


@cache
def _rows() -> dict[tuple[str | None, int | None], dict[str, str]]:
    lines = (line for line in TABLE.read_text("utf-8").splitlines() if not line.startswith("#"))
    return {(row["flyby"], int(row["segment"])): row for row in csv.DictReader(lines)}


def from_tiepoints(product: ProductId, target: str) -> Solution | str:
    """The rotation of an image's or a SARTopo profile's segment, or why it has none.

    A profile's version is its own and not its image's, so it is taken to be of the newest image.
    """
    row = _rows().get((product.flyby, product.segment))
    if row is None or target != TITAN.name:
        return "has no tie points"
    if product.kind != "STDR" and str(product.version) not in row["versions"].split():
        return f"has tie points only in version {row['versions'].replace(' ', ' or ')}"
    rotation = np.array([float(row[axis]) for axis in "xyz"])
    covariance = np.array([[float(row[min(a + b, b + a)]) for a in "xyz"] for b in "xyz"])
    km, point = TITAN.radius_km, vectors(float(row["lon_east"]), float(row["lat"]))
    return Solution(rotation / km, covariance / km**2, int(row["points"]), point)
