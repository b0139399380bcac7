"""coverage.gpkg: which image covers a place."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from bidr_geo import atomic
from bidr_geo.catalog.output_footprints import ground_of
from bidr_geo.errors import warn
from bidr_geo.formats import replacing
from bidr_geo.formats.gpkg.writer import Columns, creating
from bidr_geo.formats.provenance import Provenance
from bidr_geo.inputs.outputs.folder import Output, own_provenance, swaths_among
from bidr_geo.pds3.times import parse_times
from bidr_geo.projection.bodies import BODIES, Body
from bidr_geo.vector import styles


def write_coverage(
    path: Path, bodies: Mapping[str, Sequence[Output]], overwrite: bool
) -> dict[str, str]:
    """Write a layer of image outlines for each body, and return the layers' names by body.

    A file that the user has edited is kept as it is, unless `overwrite` is set. So is one in use,
    where `atomic.skipping_files_in_use` allows that.
    """
    swaths = {name: found for name, outputs in bodies.items() if (found := swaths_among(outputs))}
    first = next(iter(swaths), "")
    layers = {name: "coverage" if name == first else f"coverage_{name.lower()}" for name in swaths}
    if not swaths:
        if path.exists() and replacing.may_replace(path):
            with atomic.skippable():
                replacing.remove(path)
        return {}
    if overwrite or replacing.may_replace(path):
        with atomic.skippable():
            _write(path, swaths, layers)
            return layers
    else:
        warn(f"{path}: was edited or is not ours, so it was kept. Pass `overwrite` to renew it.")
    kept = own_provenance(path)[0]
    stored = kept.layers if kept and kept.target == first else {}
    return {name: layer for name, layer in layers.items() if layer in stored}


def _write(path: Path, swaths: Mapping[str, Sequence[Output]], layers: Mapping[str, str]) -> None:
    with creating(path, None) as geopackage:
        for name, outputs in swaths.items():
            body, shapes = BODIES[name], np.array([ground_of(each) for each in outputs], object)
            geopackage.add(layers[name], "MultiPolygon", shapes, _fields(outputs, body), body=body)
        provenance = Provenance(product_id=path.stem, kind="COVERAGE", target=next(iter(swaths)))
        geopackage.finish(provenance, styles.qml)


def _fields(outputs: Sequence[Output], body: Body) -> Columns:
    images = [output.provenance for output in outputs]
    ppd = np.array([image.ppd for image in images], float)
    return {
        "product_id": np.array([image.product_id for image in images]),
        "kind": np.array([image.kind for image in images]),
        "flyby": np.array([output.flyby or "" for output in outputs]),
        "start_utc": parse_times([image.start_time or "" for image in images]),
        "stop_utc": parse_times([image.stop_time or "" for image in images]),
        "ppd": ppd,
        "pixel_m": body.metres_per_degree / ppd,
        "look_direction": np.array([image.look_direction or "" for image in images]),
        "file": np.array([output.path.name for output in outputs]),
        "simulated": np.array([image.simulated for image in images]),
    }
