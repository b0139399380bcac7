"""An even sample of a body's heights, which sets their colours and is drawn when zoomed out."""

import math
import sqlite3
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import shapely
from numpy.typing import NDArray

from bidr_geo.catalog.output_footprints import shapes_from_blobs
from bidr_geo.formats.gpkg.database import quoted, read_only
from bidr_geo.inputs.outputs.folder import Output

# QGIS draws this many points in a fraction of a second.
MOST_POINTS = 20_000


@dataclass(frozen=True)
class HeightSample:
    """Every `step`th point of some layers of heights."""

    step: int
    # Rows of east longitude and latitude.
    lonlat: NDArray[np.float64]
    height_m: NDArray[np.float64]
    is_category_3: NDArray[np.bool_]

    @classmethod
    def of(cls, layers: Sequence[tuple[Output, str]]) -> "HeightSample":
        """`layers` are GeoPackages, each with the name of a layer of points in it."""
        counts = [output.provenance.layers[table]["features"] for output, table in layers]
        step = max(math.ceil(sum(counts) / MOST_POINTS), 1)
        rows = [
            row
            for (output, table), count in zip(layers, counts, strict=True)
            for row in _read(output.path, table, range(1, count + 1, step))
        ]
        points = shapes_from_blobs([row[0] for row in rows])
        lonlat = shapely.bounds(points)[:, :2]
        values = np.array([row[1:] for row in rows], float).reshape(-1, 2)
        placed = np.isfinite(lonlat[:, 0])
        return cls(step, lonlat[placed], values[placed, 0], values[placed, 1] == 1)


def _read(path: Path, table: str, fids: range) -> list[Any]:
    """Each point's geometry, height, and whether it is of SARTopo's category 3."""
    is_category_3 = "category = 3" if table == "sartopo_points" else "0"
    query = (
        f"SELECT geom, height_m, {is_category_3} FROM {quoted(table)} "
        f"WHERE fid IN ({','.join(map(str, fids))}) "
        "AND geom IS NOT NULL AND height_m BETWEEN -1e6 AND 1e6"
    )
    # The user may have deleted the layer or a field.
    with suppress(sqlite3.DatabaseError), read_only(path) as database:
        return database.execute(query).fetchall()
    return []
