import subprocess
import sys

import numpy as np
import pytest
from pyproj import CRS

from bidr_geo.geometry.sphere import nearest
from bidr_geo.projection.bodies import BODIES
from bidr_geo.projection.crs import same_map
from tests.support import spec


@pytest.mark.parametrize("body", BODIES.values(), ids=BODIES)
def test_each_body_has_the_name_and_radius_in_projs_database(body):
    ellipsoid = CRS(body.code()).ellipsoid
    assert ellipsoid.name.upper().startswith(body.name)
    assert ellipsoid.semi_major_metre == pytest.approx(body.radius_m, abs=1e-3)


def test_the_checked_in_definitions_are_what_the_code_writes(root, tmp_path):
    script = root / "scripts" / "write_proj_definitions.py"
    subprocess.run([sys.executable, script, tmp_path], check=True)
    kept = {p.name: p.read_text() for p in (root / "proj_definitions").iterdir()}
    fresh = {p.name: p.read_text() for p in tmp_path.iterdir()}
    assert set(kept) - {"README.md"} == set(fresh)
    assert kept["ob_tran.template"] == fresh.pop("ob_tran.template")
    # By meaning: each release of PROJ spells WKT a little differently.
    assert all(same_map(kept[name], text) for name, text in fresh.items())
    assert not same_map(kept["titan_north_polar.wkt"], kept["titan_south_polar.wkt"])


def test_nearest_equals_a_search_of_every_pair():
    random = np.random.default_rng(0)
    points, sites = (spec.xyz(*random.normal(0, 20, (2, count))) for count in (20_000, 700))
    assert np.array_equal(nearest(points, sites), (points @ sites.T).argmax(axis=1))
