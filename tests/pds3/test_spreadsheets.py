"""Text tables after a spreadsheet has saved them again."""

from datetime import datetime

import pytest

import bidr_geo
from bidr_geo.products.heights import FIELDS
from tests.support.making import rewrite
from tests.support.reading import Layer, content, outputs, run


def save(rows, separator=",", encoding="utf-8", end="\r\n"):
    return "".join(separator.join(row) + end for row in rows).encode(encoding)


def dates(form):
    def respell(cell):
        is_time = len(cell) == 23 and cell[10] == "T"
        return datetime.fromisoformat(cell).strftime(form) if is_time else cell

    return lambda rows, names: save([[respell(cell) for cell in row] for row in rows])


def commas(rows):
    return [[cell if "T" in cell else cell.replace(".", ",") for cell in row] for row in rows]


WAYS = {
    "header row": lambda rows, names: save([names, *rows]),
    "title row": lambda rows, names: save([["Titan heights, 2005"], [], names, *rows]),
    "columns moved": lambda rows, names: save([row[::-1] for row in [names, *rows]]),
    "semicolons and decimal commas": lambda rows, names: save(commas(rows), ";"),
    "quoted decimal commas": lambda rows, names: save(
        [[f'"{c}"' for c in r] for r in commas(rows)]
    ),
    "UTF-16 with tabs": lambda rows, names: save(rows, "\t", "utf-16"),
    "byte-order mark and LF": lambda rows, names: save(rows, ",", "utf-8-sig", "\n"),
    "CR": lambda rows, names: save(rows, end="\r"),
    "empty rows": lambda rows, names: save([*rows[:3], [], [""] * len(names), *rows[3:], []]),
    "day of year": dates("%Y-%jT%H:%M:%S.%f"),
    "a space before the time": dates("%Y-%m-%d %H:%M:%S"),
    "day first": dates("%d/%m/%Y %H:%M:%S"),
    "month first": dates("%m/%d/%y %I:%M:%S %p"),
    "month by name": dates("%d-%b-%Y %H:%M:%S"),
}


def table(volume, kind):
    path = next((volume / "DATA" / kind).glob("*.CSV"))
    return path, [line.split(",") for line in path.read_text().splitlines()]


@pytest.mark.parametrize("has_label", [True, False])
@pytest.mark.parametrize("kind", ["ASUM", "STDR"])
@pytest.mark.parametrize("way", WAYS)
def test_same_layers_as_the_archives_file(volume, tmp_path, way, kind, has_label):
    path, rows = table(volume, kind)
    clean = content(*outputs(path, tmp_path / "clean"))
    path.write_bytes(WAYS[way](rows, [field.archived_name for field in FIELDS[kind]]))
    if not has_label:
        path.with_suffix(".LBL").unlink()
    assert content(*outputs(path, tmp_path / "again")) == clean


def test_a_date_that_can_be_read_two_ways_is_refused_with_its_line(volume, out):
    path, rows = table(volume, "ASUM")
    rows[2][1] = "03/04/2005 06:50:00"
    path.write_bytes(save(rows))
    result = run("convert", path, "-o", out)
    assert result.exit_code == 1
    assert "line 3" in result.stderr and "day or month first" in result.stderr


def test_times_that_lost_their_seconds_get_a_warning(volume):
    path, rows = table(volume, "ASUM")
    path.write_bytes(dates("%Y-%m-%d %H:%M")(rows, []))
    with pytest.warns(bidr_geo.BidrGeoWarning, match="lost its seconds"):
        bidr_geo.open(path).read()


@pytest.mark.parametrize(
    ("lost", "words"), [(30, "truncated"), (None, "1 of its label's 120 rows")]
)
def test_a_cut_off_table_is_refused(volume, out, lost, words):
    path, _ = table(volume, "STDR")
    rewrite(path, lambda data: data[: -(lost or len(data.splitlines(True)[-1]))])
    result = run("convert", path, "-o", out)
    assert (result.exit_code, words in result.stderr) == (1, True)


@pytest.mark.parametrize("kind", ["ASUM", "STDR"])
def test_columns_may_be_moved_under_the_names_of_our_layers(volume, tmp_path, kind):
    path, rows = table(volume, kind)
    clean = content(*outputs(path, tmp_path / "clean"))
    path.write_bytes(save([row[::-1] for row in [[f.name for f in FIELDS[kind]], *rows]]))
    assert content(*outputs(path, tmp_path / "again")) == clean


@pytest.mark.parametrize(
    "titles",
    [["Lat (deg)", "Long (deg)"], ["lon_east", "lat"], ["lon_west", "lat", "height_m"]],
    ids=str,
)
def test_a_header_that_contradicts_the_archives_order_is_refused(volume, out, titles):
    path, rows = table(volume, "STDR")
    path.write_bytes(save([titles + ["other"] * (18 - len(titles)), *rows]))
    result = run("convert", path, "-o", out)
    assert (result.exit_code, "line 1 names only some" in result.stderr) == (1, True)


@pytest.mark.parametrize(("kind", "height"), [("ASUM", 9), ("STDR", 5)])
def test_rows_sorted_by_height_make_the_same_tracks(volume, tmp_path, kind, height):
    path, rows = table(volume, kind)
    clean = content(*outputs(path, tmp_path / "clean"))
    path.write_bytes(save(sorted(rows, key=lambda row: float(row[height]))))
    result = run("convert", path, "-o", tmp_path / "again")
    assert ("were sorted" in result.stderr) == (kind == "STDR")
    assert content(tmp_path / "again" / f"{path.stem}.gpkg") == clean


def test_two_sartopo_profiles_that_share_their_times_stay_apart(volume, out):
    path, rows = table(volume, "STDR")
    beside = [[row[0], f"{float(row[1]) + 2:.3f}", *row[2:]] for row in rows]
    path.write_bytes(save(rows + beside))
    path.with_suffix(".LBL").unlink()
    assert Layer(*outputs(path, out), "sartopo_tracks")["points"] == [len(rows)] * 2
