import numpy as np
import pytest

from bidr_geo.products import tracks
from tests.support import spec


def test_distance_starts_again_with_each_track():
    steps = tracks.steps_km(spec.xyz([0, 1, 3, 90, 90], [0, 0, 0, 10, 14]), 2575)
    distance = tracks.distance_along(steps, np.array([0, 0, 0, 1, 1]))
    assert distance / 44.94223 == pytest.approx([0, 1, 3, 0, 4])


def test_rounded_positions_do_not_lengthen_a_track():
    along = np.linspace(0, 1, 1001)
    points = spec.xyz(np.round(0.8 * along, 2), np.round(0.6 * along, 2))
    distance = tracks.smoothed_distance(points, np.zeros(1001, int), np.radians(0.01))
    assert np.degrees(distance) == pytest.approx(along, abs=0.008)


@pytest.mark.parametrize(("is_sartopo", "breaks"), [(False, [4]), (True, [4, 7])])
def test_a_track_ends_at_a_pause_and_sartopos_also_at_a_jump(is_sartopo, breaks):
    seconds = np.cumsum([0, 1, 1, 9, 1, 11, 1, 1, 1, 1.0])
    steps_km = np.array([1, 49, 1, 1, 1, 1, 1, 51, 1.0])
    assert np.flatnonzero(tracks.height_breaks(seconds, steps_km, is_sartopo)).tolist() == breaks
