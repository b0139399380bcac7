from pathlib import Path

import pytest

from bidr_geo import InputError
from bidr_geo.pds3.delimited import split_rows


def split(text):
    delimiter, rows = split_rows(text.splitlines(keepends=True), Path("a.csv"))
    return delimiter, list(rows)


@pytest.mark.parametrize(
    "rows",
    [
        'A,20.8,66,"big\nB,19.25,80.5,small\n',
        'A,20.8,66,"big\nB,19.25,80.5,small',
        'A,20.8,66,"big\nB,19.25,80.5,small\nC,1,2,"huge\nD,3,4,flat\n',
        'A,20.8,66,"big\nB,19°N,80.5 W,small"\nC,1,2,flat\n',
        'A,20.8,66,"big\n"B",19.25,80.5,small\n',
        '"A,20.8,66,big\n"B",19.25,80.5,small\n',
        'A,20.8,66,"big\n' + "B,19.25,80.5,small\n" * 10_000,
    ],
    ids=range(7),
)
def test_an_open_quote_is_an_error_that_names_its_line(rows):
    with pytest.raises(InputError, match="line 2 opens a quote"):
        split("name,lat,lon_west,note\n" + rows)


def test_a_quoted_note_may_span_lines():
    _, rows = split('A,20.8,66,"big,\nand bright"\nB,19,80,5" wide\n')
    assert rows == [(1, ["A", "20.8", "66", "big,\nand bright"]), (3, ["B", "19", "80", '5" wide'])]


@pytest.mark.parametrize(
    ("text", "delimiter"),
    [
        ("name,lat,lon,flybys\nA,20.8,66,T3; T77\nB,19,80,T3; T8\n", ","),
        ("name,lat,lon,years\nA,20.8,66,4; 5; 6; 7\nB,19,80,1; 2; 3; 4\n", ","),
        ("name,lat,lon,a|b\nA,20.8N,66W,x|y\nB,19N,80W,x|z\n", ","),
        ("Craters, Titan, all\nname;lat;lon\nA;20,8;66,5\nB;19,2;80,1\n", ";"),
        ("name;lat;lon;note\nA;1,5;2,5\nB;1,5;2,5;x\nC;1,5;2,5\n", ";"),
        ("lat;lon\n20,8;66,5\n", ";"),
        ('"name";"lat";"lon"\n"A, big";"20,8";"66,5"\n', ";"),
        ("name\tlat\tlon\nA; b\t20°48'10\"N\t66°1'2\"W\n", "\t"),
    ],
)
def test_the_delimiter_is_not_a_mark_in_a_note_or_a_number(text, delimiter):
    assert split(text)[0] == delimiter
