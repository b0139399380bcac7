"""coverage.gpkg: which image covers a place."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
import shapely

from bidr_geo.errors import warn
from bidr_geo.formats.gpkg.writer import creating
from bidr_geo.formats.provenance import Provenance
from bidr_geo.inputs.converted import Output, read_provenance, swaths_among
from bidr_geo.pds3.times import parse_times
from bidr_geo.projection.bodies import BODIES
from bidr_geo.vector import styles


def write_coverage(
    path: Path, groups: Mapping[str, Sequence[Output]], overwrite: bool
) -> dict[str, str]:
    """Returns the name of each body's layer."""
    swaths = {name: found for name, outputs in groups.items() if (found := swaths_among(outputs))}
    if path.exists() and not overwrite and not read_provenance(path)[1]:
        warn(f"{path}: was edited or is not ours, so it was kept. Pass `overwrite` to renew it.")
        return {}
    if not swaths:
        if read_provenance(path)[1]:
            path.unlink()
        return {}
    layers = {name: f"coverage_{name.lower()}" for name in swaths} | {
        next(iter(swaths)): "coverage"
    }
    with creating(path, None) as geopackage:
        for name, outputs in swaths.items():
            geopackage.body = body = BODIES[name]
            provenances = [output.provenance for output in outputs]
            ppd = np.array([provenance.ppd for provenance in provenances], float)
            columns = {
                "product_id": np.array([provenance.product_id for provenance in provenances]),
                "kind": np.array([provenance.kind for provenance in provenances]),
                "flyby": np.array([output.flyby or "" for output in outputs]),
                "start_utc": parse_times(
                    [provenance.start_time or "" for provenance in provenances]
                ),
                "stop_utc": parse_times([provenance.stop_time or "" for provenance in provenances]),
                "ppd": ppd,
                "pixel_m": body.metres_per_degree / ppd,
                "look_direction": np.array(
                    [provenance.look_direction or "" for provenance in provenances]
                ),
                "file": np.array([output.path.name for output in outputs]),
                "simulated": np.array([provenance.simulated for provenance in provenances]),
            }
            shapes = shapely.from_wkb([provenance.outline for provenance in provenances])
            geopackage.add(layers[name], "MultiPolygon", shapes, columns)
        geopackage.finish(
            Provenance(product_id=path.stem, kind="COVERAGE", target=next(iter(swaths))), styles.qml
        )
    return layers
