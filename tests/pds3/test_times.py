import numpy as np
import pytest

from bidr_geo.pds3.times import parse_times


@pytest.mark.parametrize(
    ("text", "utc"),
    [
        ("2005-046T06:58:00.250", "2005-02-15T06:58:00.250"),
        ("2008-366T00:00:01Z", "2008-12-31T00:00:01"),
        ("2008-12-31T23:59:60.500", "2008-12-31T23:59:59.999"),
        ("2/15/05 1:02:03 PM", "2005-02-15T13:02:03"),
        ("15 Feb 2005 12:02:03 AM", "2005-02-15T00:02:03"),
        ("03.02.2005 06:58:00,5", "2005-02-03T06:58:00.500"),
        ("03/02/2005 06:58:00", "NaT"),
        ("2005-366T00:00:00", "NaT"),
    ],
)
def test_what_a_time_means(text, utc):
    np.testing.assert_array_equal(parse_times([text]), np.array([utc], "M8[ms]"))
