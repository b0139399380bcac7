"""Text tables after a spreadsheet has saved them again."""

import itertools
import shutil
from datetime import datetime

import pandas as pd
import pytest

import bidr_geo
from bidr_geo.products.height_fields import FIELDS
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


@pytest.fixture
def copy_of(pristine_volume, folder):
    """Copies one kind's CSV and label, and gives the CSV, its rows and what is read of it."""

    def copy(kind):
        shutil.copytree(pristine_volume / "DATA" / kind, folder / "DATA" / kind)
        path, rows = table(folder, kind)
        return path, rows, read(path)

    return copy


def read(path):
    """The table from which the layers are made."""
    return bidr_geo.open(path).read().tolist()


@pytest.mark.parametrize("kind", ["ASUM", "STDR"])
@pytest.mark.parametrize("way", WAYS)
def test_same_table_as_the_archives_file(copy_of, way, kind):
    path, rows, clean = copy_of(kind)
    path.write_bytes(WAYS[way](rows, [field.archived_name for field in FIELDS[kind]]))
    assert read(path) == clean
    path.with_suffix(".LBL").unlink()
    assert read(path) == clean


def with_column(at, name, value):
    def add(frame):
        frame.insert(len(frame.columns) if at is None else at, name, value)
        return frame

    return add


EDITS = {
    "as read": lambda frame: frame,
    "text first": with_column(0, "flyby", "T8"),
    "text in the middle": with_column(2, "note", "dunes"),
    "a number last": with_column(None, "lon_east", 100.5),
    "two renamed": lambda frame: frame.rename(columns={10: "a", 11: "b"}),
    "numbered from 1": lambda frame: frame.rename(columns=lambda number: number + 1),
}


@pytest.mark.parametrize("kind", ["ASUM", "STDR"])
@pytest.mark.parametrize("edit", EDITS)
@pytest.mark.filterwarnings("ignore:.*taken to be the added ones")
def test_same_table_after_pandas_saved_it(copy_of, kind, edit):
    path, _, clean = copy_of(kind)
    frame = EDITS[edit](pd.read_csv(path, header=None))
    for header, index in itertools.product([True, False], repeat=2):
        frame.to_csv(path, header=header, index=index)
        assert read(path) == clean, (header, index)


@pytest.mark.parametrize("kind", ["ASUM", "STDR"])
@pytest.mark.parametrize("index", [True, False])
def test_a_first_row_that_pandas_took_for_a_header_is_restored(copy_of, kind, index):
    path, rows, clean = copy_of(kind)
    path.write_bytes(save([[cell.strip() for cell in row] for row in rows]))
    pd.read_csv(path).to_csv(path, index=index)
    assert read(path) == clean


def test_numbered_columns_may_be_moved_and_the_file_renamed(copy_of, tmp_path):
    path, _, clean = copy_of("STDR")
    pd.read_csv(path, header=None).iloc[:, ::-1].to_csv(tmp_path / "mine.csv")
    assert read(tmp_path / "mine.csv") == clean


def test_an_added_column_that_may_be_anywhere_is_refused_or_named(copy_of):
    path, rows, _ = copy_of("STDR")
    path.write_bytes(save([[row[0], "12.5", *row[1:]] for row in rows]))
    with pytest.raises(bidr_geo.InputError, match="19 fields instead of 18, and no header"):
        read(path)
    path.write_bytes(save([[*row, "2"] for row in rows]))
    with pytest.warns(bidr_geo.BidrGeoWarning, match="after column 18 were taken to be the added"):
        read(path)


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
def test_columns_may_be_moved_under_the_names_of_our_layers(copy_of, kind):
    path, rows, clean = copy_of(kind)
    path.write_bytes(save([row[::-1] for row in [[f.name for f in FIELDS[kind]], *rows]]))
    assert read(path) == clean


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
