"""Footprints anywhere on the sphere, judged as a GIS reads them: straight lines in degrees."""

import numpy as np
import pytest
import shapely

from bidr_geo.geometry.antimeridian import split_lines
from bidr_geo.geometry.beam_footprints import outlines, quarter_arcs
from bidr_geo.geometry.sphere import simplify
from bidr_geo.gridding import beam_patterns
from tests.support import spec


def footprints(random, lon, lat, lopsided=0.0):
    """Centres, points 1 to 4, and the area in steradians of the curve through them."""
    count, centres = len(lon), spec.xyz(lon, lat)
    first = np.cross(centres, random.normal(size=(count, 3)))
    first /= np.linalg.norm(first, axis=1, keepdims=True)
    second = np.cross(centres, first) * random.choice([-1, 1], (count, 1))
    major = np.radians(10 ** random.uniform(-1.5, 0.7, count))
    minor = major * random.uniform(0.1, 1, count)
    reach = np.stack([major, major, minor, minor], 1) * (
        1 + random.uniform(-1, 1, (count, 4)) * lopsided
    )
    towards = np.stack([first, -first, second, -second], axis=1)
    points = centres[:, None] * np.cos(reach)[..., None] + towards * np.sin(reach)[..., None]
    return centres, points, np.pi / 4 * reach[:, :2].sum(axis=1) * reach[:, 2:].sum(axis=1)


def steradians(shape):
    def equal_area(xy):
        return np.column_stack([np.radians(xy[:, 0]), np.sin(np.radians(xy[:, 1]))])

    return shapely.transform(shapely.segmentize(shape, 0.05), equal_area).area


PLACES = {
    "anywhere": lambda r, n: (r.uniform(-180, 180, n), np.degrees(np.arcsin(r.uniform(-1, 1, n)))),
    "at 180": lambda r, n: ((r.normal(0, 0.3, n) % 360) - 180, r.uniform(-80, 80, n)),
    "north pole": lambda r, n: (r.uniform(-180, 180, n), 90 - 10 ** r.uniform(-3, 0.8, n)),
    "south pole": lambda r, n: (r.uniform(-180, 180, n), 10 ** r.uniform(-3, 0.8, n) - 90),
}


@pytest.mark.parametrize("lopsided", [0, 0.7])
@pytest.mark.parametrize("where", PLACES)
def test_each_outline_is_valid_holds_its_centroid_and_has_the_right_area(where, lopsided):
    random = np.random.default_rng(1)
    lon, lat = PLACES[where](random, 400)
    centres, points, areas = footprints(random, lon, lat, lopsided)
    shapes = outlines(centres, points)
    assert shapely.is_valid(shapes).all()
    assert shapely.intersects_xy(shapes, lon, lat).all()
    assert (np.abs(shapely.total_bounds(shapes)) <= (180, 90, 180, 90)).all()
    assert [steradians(shape) for shape in shapes] == pytest.approx(areas, rel=0.01)


def test_an_outline_passes_through_its_four_points():
    random = np.random.default_rng(2)
    centres, points, _ = footprints(random, *PLACES["anywhere"](random, 100), lopsided=0.7)
    points[:, 2:] += 0.3 * (points[:, :1] - centres[:, None])  # Axes no longer at right angles.
    points /= np.linalg.norm(points, axis=-1, keepdims=True)
    rims = shapely.boundary(outlines(centres, points))
    assert shapely.distance(rims[:, None], shapely.points(*spec.degrees(points))).max() < 1e-6


def test_a_beam_pattern_has_the_area_and_reach_of_its_outline_and_no_gain_on_the_far_side():
    random = np.random.default_rng(3)
    centres, points, areas = footprints(random, *PLACES["anywhere"](random, 50), lopsided=0.7)
    # Boresights that are not where the axes cross.
    boresights = centres + 0.1 * (points[:, 0] + points[:, 2] - 2 * centres)
    boresights /= np.linalg.norm(boresights, axis=-1, keepdims=True)
    arcs = quarter_arcs(boresights, points)
    assert beam_patterns.areas(arcs) == pytest.approx(areas, rel=0.01)
    rims, owner = shapely.get_coordinates(outlines(boresights, points), return_index=True)
    farthest = np.zeros(50)
    np.maximum.at(farthest, owner, np.radians(spec.arc(spec.xyz(*rims.T), boresights[owner])))
    assert (farthest <= beam_patterns.reaches(arcs) * 1.0001).all()
    patterns = beam_patterns.patterns(boresights, arcs)[0].swapaxes(0, 1)
    for side, gain in ((1, 1), (-1, 0)):
        places = np.vstack([side * boresights.T, np.ones(50)], dtype=np.float32)
        assert beam_patterns.gains(patterns, places).diagonal() == pytest.approx(gain, abs=1e-3)


def test_points_that_enclose_nothing_give_no_outline():
    centre = spec.xyz([10.0], [10.0])
    assert outlines(centre, np.repeat(centre[:, None], 4, axis=1))[0] is None


def test_a_path_is_split_at_180_with_its_height_interpolated():
    (path,) = split_lines(np.array([[179.5, 0, 100], [-179.5, 0, 200]]), np.zeros(2, np.intp))
    assert [list(line.coords) for line in path.geoms] == [
        [(179.5, 0, 100), (180, 0, 150)],
        [(-180, 0, 150), (-179.5, 0, 200)],
    ]


def test_simplifying_keeps_the_corners_of_every_path_and_halves_long_arcs():
    lon = np.arange(9.0)
    bent = spec.xyz(lon, [0, 0.1, 0.2, 0.3, 0.24, 0.18, 0.12, 0.06, 0])
    assert simplify([bent], np.radians(0.29)).tolist() == [0, 3, 8]
    assert simplify([bent], np.radians(0.31)).tolist() == [0, 8]
    assert simplify([spec.xyz(lon, 0), bent], np.radians(0.29)).tolist() == [0, 3, 8]
    assert simplify([spec.xyz(2 * lon, 0)], 0.1).tolist() == [0, 4, 8]
    overshooting = spec.xyz([0, 1, 3, 2], 0)
    assert simplify([overshooting], np.radians(0.9)).tolist() == [0, 2, 3]
    assert simplify([overshooting], np.radians(1.1)).tolist() == [0, 3]
