"""A gazetteer of simulated names, in the layout of the USGS's nomenclature shapefile."""

import tempfile
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from bidr_geo import atomic
from bidr_geo.formats.vector_files import write_point_shapefile
from bidr_geo.projection.bodies import TITAN

_FIELDS: dict[str, type] = {
    **dict.fromkeys(("name", "clean_name", "type", "approval"), object),
    **dict.fromkeys(("diameter", "center_lon", "center_lat"), float),
    **dict.fromkeys(("min_lon", "max_lon", "min_lat", "max_lat"), float),
}


def feature(name: str, lon_east: float, lat: float, diameter_km: float | None) -> dict[str, object]:
    """The fields of a simulated feature whose box is a single point, as many real ones are."""
    return {
        "name": name,
        "clean_name": name,
        "type": name.split()[-1],
        "approval": "Simulated by bidr-geo",
        "diameter": diameter_km,
        **dict.fromkeys(("center_lon", "min_lon", "max_lon"), lon_east % 360),
        **dict.fromkeys(("center_lat", "min_lat", "max_lat"), lat),
    }


DEMO_FEATURES = (
    feature("Simulated Crater", -66, 20.8, 450),  # With its ejecta; T904 crosses T901 here.
    feature("Simulated Facula", -64.1, 17.5, 70),
    feature("Simulated Colles", -70.3, 22, 60),
    feature("Simulated Undae", -62.5, 21.8, 90),
    feature("Simulated Mare", 74.5, 75, 400),
    feature("Simulated Terra", -20, 88, 400),  # It takes in the north pole.
    feature("Simulated Regio", 180, -30.5, 300),
    feature("Simulated Planitia", -100, -5, 200),  # No swath covers it.
    feature("Simulated Sinus", -150, 66.5, 240),  # T907 crosses T906 here.
)


def write_gazetteer(path: Path, features: Iterable[Mapping[str, object]]) -> Path:
    """Write the shapefile `path`, which ends in .shp, and the files that belong beside it."""
    rows = list(features)
    columns: dict[str, Any] = {n: np.array([r[n] for r in rows], k) for n, k in _FIELDS.items()}
    points = list(map(shapely.Point, columns["center_lon"], columns["center_lat"]))
    with tempfile.TemporaryDirectory() as folder:
        write_point_shapefile(Path(folder, path.name), TITAN.code(), points, columns)
        for part in Path(folder).iterdir():
            atomic.write_bytes(path.with_name(part.name), part.read_bytes())
    return path
