"""Scenes whose backscatter follows a stated law. This physics shares no code with the package."""

from datetime import datetime, timedelta

import numpy as np

from bidr_geo.synthetic.images import image_id, stored, write_image
from bidr_geo.synthetic.packing import Identity
from tests.support import making

RADIUS_KM = 2575.0


def law(incidence_deg):
    """Uncorrected backscatter, in linear power."""
    return 0.4 * np.cos(np.radians(incidence_deg)) ** 3


def correction(incidence_deg):
    """F over S, as the NOTE of a real label states it."""
    cos, sin = np.cos(np.radians(incidence_deg)), np.sin(np.radians(incidence_deg))
    f1 = 2.8126 * (cos**4 + 893.9677 * sin**2) ** -1.5
    f2 = 0.5824 * (cos**4 + 34.1366 * sin**2) ** -1.5
    return 0.2907 / (f1 + f2 + 0.3767 * cos**1.9782)


def across(grid, near=10, far=40):
    """Incidence that rises evenly from the first sample's edge to the last's."""
    return near + (far - near) * (np.arange(grid.cols) + 0.5) / grid.cols


def plane(folder, grid, kind, values, *, take=901, segment=1, version=3, day=0, **how):
    """Write one plane. `values` are physical, and linear for B. Returns its label."""
    name = image_id(kind, grid, take, f"{grid.body.name[0]}{take:03d}", segment, version)
    start = datetime(2005, 2, 15, 7) + timedelta(days=day)
    identity = Identity(name, "BIDR", start, start + timedelta(minutes=15), grid.body.name)
    pixels = stored(kind, np.broadcast_to(values, (grid.rows, grid.cols)))
    return write_image(folder, identity, grid, pixels, **({"packing": "attached"} | how))


def segment(folder, grid, kinds="SE", *, incidence=None, sigma0=None, **how):
    """Write these planes of one segment. Returns their labels by kind."""
    incidence = across(grid) if incidence is None else incidence
    sigma0 = law(incidence) if sigma0 is None else sigma0
    corrected = sigma0 * correction(incidence)
    values = {"S": sigma0, "F": corrected, "B": corrected, "E": incidence, "L": 4.0}
    return {kind: plane(folder, grid, kind, values[kind], **how) for kind in kinds}


def polygons(path, features, crs="IAU_2015:60600"):
    """Write (shape, attributes) pairs as a GeoPackage, as QGIS would."""
    columns = {name: [attributes[name] for _, attributes in features] for name in features[0][1]}
    return making.vector_file(path, [shape for shape, _ in features], crs, columns)


def box_area_km2(west, south, east, north):
    sines = np.sin(np.radians([south, north]))
    return RADIUS_KM**2 * np.radians(east - west) * (sines[1] - sines[0])
