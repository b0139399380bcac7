"""Small products for tests."""

import re
import warnings
from dataclasses import replace
from datetime import datetime

import numpy as np
import pyogrio.raw
import shapely
from pyproj import CRS

from bidr_geo.synthetic import tables
from bidr_geo.synthetic.bursts import simulate_bursts
from bidr_geo.synthetic.flyby import Flyby
from bidr_geo.synthetic.images import image_id, stored, write_image
from bidr_geo.synthetic.packing import Identity

FLYBY = Flyby(901, datetime(2005, 2, 15, 7), -68, 29, 97)


def grid(lon=-68, lat=22, heading=70, *, ppd=8, rows=160, cols=48, **changes):
    """Centred on that east longitude and latitude."""
    pole = Flyby(0, FLYBY.closest_approach, lon, lat, heading).grid(1)
    size = {"ppd": ppd, "rows": rows, "cols": cols}
    corner = {"first_lon": -rows / 2 / ppd, "first_lat": -cols / 2 / ppd}
    return replace(pole, **(size | corner | changes))


def upright(west, south, rows, cols, ppd=8):
    """Not oblique at all: rows run east from `west`, and columns north from `south`."""
    frame = {"pole_lat": 90, "pole_lon": 0, "rotation": 0}
    return grid(ppd=ppd, rows=rows, cols=cols, first_lon=west, first_lat=south, **frame)


def speckle(on, seed=0):
    return np.random.default_rng(seed).gamma(4, 0.05, (on.rows, on.cols)).astype(np.float32)


def numbered(on):
    """Pixels that hold their own position."""
    return np.arange(1, on.rows * on.cols + 1, dtype=np.float32).reshape(on.rows, on.cols)


def image(folder, values=None, on=None, *, kind="F", take=901, version=3, packing="attached"):
    """`values` are physical, with NaN for missing. Returns the file with the label."""
    on = on or grid()
    values = speckle(on) if values is None else np.broadcast_to(values, (on.rows, on.cols))
    name = image_id(kind, on, take, f"{on.body.name[0]}{take:03d}", version=version)
    identity = Identity(name, "BIDR", FLYBY.utc(-450), FLYBY.utc(450), on.body.name)
    return write_image(folder, identity, on, stored(kind, values), packing=packing)


def swath(folder, name, value, *, wide=False, lon=-68, lat=22, heading=70, ppd=8, kind="B"):
    """A zipped image of one value, of the segment `name`, such as "D065_T008S01_V03".

    It is 20 degrees long, and 4 degrees wide or 16. Its first 2 degrees run from dark to bright,
    so that all such images get one stretch.
    """
    on = grid(lon, lat, heading, ppd=ppd, rows=20 * ppd, cols=(16 if wide else 4) * ppd)
    product = f"{image_id(kind, on, 0, '')[:12]}{name}"
    identity = Identity(product, "BIDR", FLYBY.utc(-450), FLYBY.utc(450))
    values = np.full((on.rows, on.cols), value, float)
    if kind != "L":
        values[: 2 * ppd] = np.geomspace(0.01, 3, 2 * ppd)[:, None]
    return write_image(folder, identity, on, stored(kind, values))


def records(count=200):
    return simulate_bursts(FLYBY, count)


def bursts(folder, table=None, *, kind="SBDR", arrays=(), target="TITAN", packing="attached"):
    table = records() if table is None else table
    identity = tables.identity_of(f"{kind}_15_D901_V03", kind, records(), target)
    return tables.write_bursts(folder, identity, table, arrays, packing=packing)


def vector_file(path, shapes, crs="IAU_2015:60600", columns=None, **how):
    """Write shapes through GDAL, as QGIS would, with a list of values for each field."""
    arrays = [
        np.array(v, object if isinstance(v[0], str) else None) for v in (columns or {}).values()
    ]
    types = {shape.geom_type for shape in shapes}
    about = {"geometry_type": "Unknown" if len(types) > 1 else types.pop()}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "'crs' was not provided")
        about["crs"] = crs and CRS(crs).to_wkt()
        pyogrio.raw.write(path, shapely.to_wkb(shapes), arrays, list(columns or {}), **about | how)
    return path


def relabel(path, **values):
    """Change keywords of a detached label; None removes one."""
    text = path.read_bytes().decode("latin-1")
    for key, value in values.items():
        line = "" if value is None else f"{key} = {value}\r\n"
        text, count = re.subn(rf"(?m)^ *{re.escape(key)} *=.*\n", lambda _, new=line: new, text)
        assert count, f"{path} has no {key}"
    path.write_bytes(text.encode("latin-1"))
    return path


def rewrite(path, change):
    path.write_bytes(change(path.read_bytes()))
    return path
