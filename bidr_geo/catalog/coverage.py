"""coverage.gpkg: which image covers a place."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
import shapely

from bidr_geo.errors import warn
from bidr_geo.formats.gpkg.writer import creating
from bidr_geo.formats.provenance import Record
from bidr_geo.inputs.converted import Output, read_record
from bidr_geo.pds3.times import parse_times
from bidr_geo.products.kinds import COORDINATE_KINDS
from bidr_geo.projection.bodies import BODIES


def swaths_among(outputs: Sequence[Output]) -> list[Output]:
    """Latitude and longitude planes fill their rectangle, and derived ones repeat another."""
    others = (*COORDINATE_KINDS, "DERIVED")
    return [o for o in outputs if o.is_image and o.record.outline and o.record.kind not in others]


def write_coverage(
    path: Path, groups: Mapping[str, Sequence[Output]], overwrite: bool
) -> dict[str, str]:
    """Returns the name of each body's layer."""
    swaths = {name: found for name, outputs in groups.items() if (found := swaths_among(outputs))}
    if path.exists() and not overwrite and not read_record(path)[1]:
        warn(f"{path}: was edited or is not ours, so it was kept. Pass --overwrite to renew it.")
        return {}
    if not swaths:
        if read_record(path)[1]:
            path.unlink()
        return {}
    layers = {name: f"coverage_{name.lower()}" for name in swaths} | {
        next(iter(swaths)): "coverage"
    }
    with creating(path, None) as package:
        for name, outputs in swaths.items():
            package.body = body = BODIES[name]
            records = [output.record for output in outputs]
            ppd = np.array([record.ppd for record in records], float)
            columns = {
                "product_id": np.array([record.product_id for record in records]),
                "kind": np.array([record.kind for record in records]),
                "flyby": np.array([output.flyby or "" for output in outputs]),
                "start_utc": parse_times([record.start_time or "" for record in records]),
                "stop_utc": parse_times([record.stop_time or "" for record in records]),
                "ppd": ppd,
                "pixel_m": body.metres_per_degree / ppd,
                "look_direction": np.array([record.look_direction or "" for record in records]),
                "file": np.array([output.path.name for output in outputs]),
                "simulated": np.array([record.simulated for record in records]),
            }
            shapes = shapely.from_wkb([record.outline for record in records])
            package.add(layers[name], "MultiPolygon", shapes, columns)
        package.finish(Record(product_id=path.stem, kind="COVERAGE", target=next(iter(swaths))))
    return layers
