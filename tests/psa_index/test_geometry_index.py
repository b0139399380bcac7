"""The PSA geometry index, written and read."""

import re
import shutil
from dataclasses import replace
from datetime import datetime

import numpy as np
import pytest
import shapely

import bidr_geo
from bidr_geo.synthetic.bursts import simulate_bursts
from tests.support import making, spec
from tests.support.reading import Layer, content, layer_names, outputs, read_with_pdr, run


def index_of(inputs, out, **options):
    result = bidr_geo.geometry_index(inputs, out, **options)
    assert result.errors == []
    return result.indexes[0]


def rows_of(index, prefix=""):
    table = bidr_geo.open(index.label).read()
    return table[np.char.startswith(table["PRODUCT_ID"], prefix)]


def vector(table, name):
    return np.column_stack([table[f"{axis}_{name}_VECTOR"] for axis in "XYZ"])


def place(table, name):
    return spec.xyz(table[f"{name}_LONGITUDE"], table[f"{name}_LATITUDE"])


@pytest.fixture(scope="module")
def index(demo, tmp_path_factory):
    return index_of(demo / "simulated_archive", tmp_path_factory.mktemp("index"))


def test_the_columns_are_the_notes_in_its_order(archive, index):
    note = (archive.parent / "specs" / "psa_geometry_index.txt").read_text("utf-8")
    listed = re.findall(r"Keyword\W+([A-Z_]+)\s+Max. Length", re.sub("<.*?>", "", note))
    names = list(rows_of(index).dtype.names)
    assert len(names) == 47
    assert listed == names


def test_rows_are_fixed_width_with_cr_lf_and_longitudes_run_east_to_360(index):
    lines = index.table.read_bytes().splitlines(keepends=True)
    assert (index.label.name, len(lines)) == ("GEO_TITAN.LBL", index.rows)
    assert len({len(line) for line in lines}) == 1 and all(x.endswith(b"\r\n") for x in lines)
    assert max(map(len, index.label.read_bytes().splitlines(keepends=True))) <= 80
    lon = rows_of(index, "BIFQF18N069")["CENTER_LONGITUDE"]
    assert 250 < lon.min() < lon.max() < 330


def test_pdr_reads_the_same_values(index):
    ours, theirs = rows_of(index), read_with_pdr(index.label, "INDEX_TABLE")
    assert list(theirs.columns) == list(ours.dtype.names)
    for name in ours.dtype.names:
        values = ours[name]
        if values.dtype.kind == "f":
            absent = theirs[name].isin([999.999, 999.99999, -999.999, -999, -1]).to_numpy()
            assert np.array_equal(values[~absent], theirs[name][~absent]), name
            assert np.isnan(values[absent]).all() or "VECTOR" in name
        else:
            texts = [text.strip(' "') for text in theirs[name]]
            assert np.array_equal(
                values, np.array(["" if t == "X" else t for t in texts], values.dtype)
            ), name


def test_a_swath_written_and_read_back_overlaps_its_coverage(demo, index, out, gpkg_faults):
    (path,) = outputs(index.label, out)
    footprints, coverage = (
        Layer(path, "index_footprints"),
        Layer(demo / "coverage.gpkg", "coverage"),
    )
    outlines = dict(zip(coverage["product_id"], coverage.shapes, strict=True))
    indexed = dict(zip(footprints["product_id"], footprints.shapes, strict=True))
    # The demo does not convert its coarsest images.
    assert sorted(name for name in footprints["product_id"] if "QD" not in name) == sorted(outlines)
    for name, shape in ((name, indexed[name]) for name in outlines):
        assert (shape & outlines[name]).area / (shape | outlines[name]).area > 0.95, name
    assert len(Layer(path, "index_lines").fields) == 47
    assert gpkg_faults(path) == ""


def test_each_run_of_a_mode_is_an_observation_that_follows_its_boresights(demo, index, out):
    table = rows_of(index, "SBDR_15_D901")
    starts = np.flatnonzero(table["I"] == 1)
    # Six runs, and five returns of the radiometer's scans from beyond the limb.
    assert len(starts) == 6 + 5
    assert np.diff(starts, append=len(table)).tolist() == table["N"][starts].tolist()
    tracks = Layer(*outputs(index.label, out), "index_tracks")
    path = shapely.union_all(tracks.shapes[np.array(tracks["product_id"]) == "SBDR_15_D901_V03"])
    bursts = Layer(demo / "SBDR_15_D901_V03.gpkg", "active_footprints").rows
    points = shapely.points([(b["lon_east"], b["lat"]) for b in bursts if b["beam"] == 3])
    assert shapely.distance(path, points).max() * 45 < 2.5


def test_viewing_geometry_has_the_notes_directions(demo, index):
    table = rows_of(index, "BIFQF18N069")
    bursts = bidr_geo.open(next(demo.rglob("SBDR_15_D901*.TAB"))).read()
    times = np.char.strip(bursts["T_UTC_YMD"].astype(str)).astype("M8[ms]")
    bursts = bursts[np.searchsorted(times, table["GEOMETRY_EPOCH"])]
    craft = np.column_stack([bursts[f"SC_POS_J2000_{axis}"] for axis in "XYZ"])
    assert vector(table, "SC_TARGET_POSITION") == pytest.approx(-craft, abs=1e-3)
    assert table["EMISSION_ANGLE"] == pytest.approx(bursts["ACT_INCIDENCE_ANGLE"], abs=2)
    solar = spec.arc(place(table, "CENTER"), place(table, "SUB_SOLAR"))
    assert table["INCIDENCE_ANGLE"] == pytest.approx(
        np.where(solar <= 90, solar, np.nan), abs=0.01, nan_ok=True
    )
    # The same angle, from the J2000 vectors and from the body-fixed places.
    inertial = spec.arc(vector(table, "SC_SUN_POSITION"), craft)
    assert inertial == pytest.approx(
        spec.arc(place(table, "SUB_SOLAR"), place(table, "SUB_SPACECRAFT")), abs=0.02
    )
    assert table["SC_SUN_DISTANCE"] / 149_597_870.7 == pytest.approx(9.06, abs=0.02)


@pytest.mark.parametrize(
    ("day", "latitude", "season"),
    [((2004, 10, 26), -23.5, 297), ((2009, 8, 11), 0, 0), ((2017, 4, 22), 26.7, 89)],
)
def test_titans_sub_solar_latitude(folder, out, day, latitude, season):
    table = simulate_bursts(replace(making.FLYBY, closest_approach=datetime(*day, 12)), 100)
    rows = rows_of(index_of(making.bursts(folder, table), out))
    assert rows["SUB_SOLAR_LATITUDE"] == pytest.approx(latitude, abs=0.35)
    assert np.abs((rows["SOLAR_LONGITUDE"] - season + 180) % 360 - 180).max() < 2


def test_a_looser_tolerance_gives_fewer_lines(volume, tmp_path):
    counts = [index_of(volume, tmp_path / str(km), tolerance_km=km).rows for km in (1, 30)]
    assert counts[0] > 1.5 * counts[1]


def test_without_an_sbdr_the_message_names_the_file(folder, out):
    result = run("geometry-index", making.image(folder), "-o", out)
    assert (result.exit_code, "SBDR_yy_D901" in result.stderr) == (1, True)


def test_a_value_too_wide_for_the_note_widens_its_column(folder, out):
    path = making.bursts(folder)
    path = path.rename(folder / f"{'long_' * 12}name.tab")
    assert set(rows_of(index_of(path, out))["FILE_NAME"]) == {path.name.upper()}


def test_each_target_gets_a_pair_of_files(folder, out):
    table = making.records()
    table["TARGET_NAME"] = "RHEA"
    making.bursts(folder, table, kind="LBDR", target="RHEA", packing="zipped")
    making.bursts(folder)
    assert bidr_geo.geometry_index(folder, out).errors == []
    assert sorted(p.name for p in out.iterdir()) == [
        f"GEO_{b}.{e}" for b in ("RHEA", "TITAN") for e in ("LBL", "TAB")
    ]


def test_releases_mark_what_changed_and_leave_the_rest(volume, tmp_path):
    images = volume / "DATA" / "BIDR"
    held = [shutil.move(path, tmp_path) for path in images.glob("BIE*")]
    first = index_of(volume, tmp_path / "1", release=1)
    for path in held:
        shutil.move(path, images)
    for path in images.glob("BIL*"):
        path.unlink()
    making.relabel(next(images.glob("BIX*.LBL")), DATA_SET_ID='"CO-SSA-RADAR-5-BIDR-V2.0"')
    second = index_of(volume, tmp_path / "2", release=1, revision=1, previous=first.label)
    marks = {
        (row["PRODUCT_ID"][:3], row["CHANGE_MODE"], row["REVISION_ID"]) for row in rows_of(second)
    }
    assert {mark for mark in marks if mark[2] == 1} == {
        ("BIE", "N", 1),
        ("BIL", "D", 1),
        ("BIX", "U", 1),
    }
    before, after = (each.table.read_bytes().splitlines() for each in (first, second))
    assert (
        [row for row in before if b'"BIF' in row] == [row for row in after if b'"BIF' in row] != []
    )
    with pytest.raises(bidr_geo.OptionError, match="later `release`"):
        index_of(volume, tmp_path / "3", release=1, previous=second.label)


def foreign_index(folder, target):
    """As real ones differ from the note: other widths, an extra column, Z, another object name."""
    columns = {
        "N": "ASCII_INTEGER",
        "I": "ASCII_INTEGER",
        "PRODUCT_ID": "CHARACTER",
        "GEOMETRY_EPOCH": "TIME",
    }
    columns |= {
        f"{p}_{a}": "ASCII_REAL"
        for p in ("START_POINT", "END_POINT", "CENTER")
        for a in ("LATITUDE", "LONGITUDE")
    }
    columns["EXTRA"] = "ASCII_REAL"
    time = "2004-01-10T13:00:00.000Z"
    rows = [(3, n + 1, "IMAGE", time, 10 + n, 179, 10 + n, 181, 10 + n, 180, -9) for n in range(3)]
    rows += [(2, n + 1, "TRACK", time, n, 350, n + 1, 350, n + 0.5, 350, 7) for n in range(2)]
    (folder / "GEO_X.TAB").write_text(
        "".join(",".join(f"{c:>25}" for c in row) + "\n" for row in rows), newline="\r\n"
    )
    objects = "".join(
        f"OBJECT = COLUMN\nNAME = {name}\nDATA_TYPE = {kind}\nSTART_BYTE = {26 * at + 1}\n"
        "BYTES = 25\nNOT_APPLICABLE_CONSTANT = -9\nEND_OBJECT = COLUMN\n"
        for at, (name, kind) in enumerate(columns.items())
    )
    (folder / "GEO_X.LBL").write_text(
        f'PDS_VERSION_ID = PDS3\nREFERENCE_TARGET_NAME = "{target}"\nINSTRUMENT_HOST_ID = MEX\n'
        '^INDEX_TABLE = "GEO_X.TAB"\nOBJECT = GEO_INDEX_TABLE\nROWS = 5\nROW_BYTES = 287\n'
        f"{objects}END_OBJECT = GEO_INDEX_TABLE\nEND\n"
    )
    return folder / "GEO_X.LBL"


@pytest.mark.parametrize(("target", "radius"), [("MARS", "3396190"), ("Venus", "6051800")])
def test_another_missions_index_is_read_as_its_label_says(folder, out, target, radius):
    (path,) = outputs(foreign_index(folder, target), out)
    assert layer_names(path) == {"index_lines", "index_footprints", "index_tracks"}
    lines, areas, tracks = (
        Layer(path, f"index_{name}") for name in ("lines", "footprints", "tracks")
    )
    assert radius in lines.crs.to_wkt()
    assert lines["extra"] == [None, None, None, 7, 7]
    assert (areas["product_id"], areas.shapes[0].area) == (["IMAGE"], pytest.approx(4, rel=0.01))
    assert (tracks["product_id"], tracks.shapes[0].bounds) == (["TRACK"], (-10, 0, -10, 2))


@pytest.mark.parametrize(
    "change",
    [
        lambda data: data.replace(b"\r\n", b"\n"),
        lambda data: data.decode().encode("utf-16"),
        lambda data: (
            data.replace(b" ", b"")
            .replace(b",", b";")
            .replace(b"0.5;", b"0,5;")
            .replace(b"1.5;", b"1,5;")
        ),
        lambda data: data.replace(b"  0.5,", b"0,500,").replace(b"  1.5,", b"1,500,"),
    ],
    ids=["LF", "UTF-16", "spreadsheet", "decimal commas in fixed widths"],
)
def test_an_index_saved_again_reads_the_same(folder, tmp_path, change):
    label = foreign_index(folder, "MARS")
    clean = content(*outputs(label, tmp_path / "a"))
    making.rewrite(label.with_suffix(".TAB"), change)
    assert content(*outputs(label, tmp_path / "b")) == clean


def test_an_observation_may_span_the_chunks_in_which_a_table_is_read(index, tmp_path, monkeypatch):
    whole = content(*outputs(index.label, tmp_path / "a"))
    monkeypatch.setattr("bidr_geo.pds3.text_table._CHUNK_ROWS", 7)
    assert content(*outputs(index.label, tmp_path / "b")) == whole


def test_no_line_crosses_ground_that_a_scan_skipped_while_off_the_limb(folder, out):
    table = making.records(2000)
    table = table[: np.argmax(table["RADAR_MODE"] != 4)][:60]
    table["PASS_CENTROID_LAT"] = 0
    table["PASS_CENTROID_LON"] = np.repeat([130, 0, 10], 20) + np.arange(60) * 0.01
    table["SCIENCE_QUAL_FLAG"] = np.repeat([2, 2 | 1 << 5, 2], 20)
    rows = rows_of(index_of(making.bursts(folder, table), out))
    assert rows["I"].tolist() == [1, 1]
    assert rows["CENTER_LONGITUDE"] == pytest.approx([229.9, 349.5], abs=0.02)


@pytest.mark.parametrize("clue", ["times", "image"])
def test_sartopo_finds_its_sbdr_in_the_volume(volume, out, clue):
    label = next(volume.rglob("SARTOPO*.LBL"))
    if clue == "times":
        shutil.rmtree(volume / "DATA" / "BIDR")
    else:
        making.relabel(label, START_TIME="YYYY-DOYTHH:MM:SS.sss", STOP_TIME=None)
    assert set(rows_of(index_of(label, out))["PRODUCT_ID"]) == {label.stem}


def test_a_mistyped_folder_deletes_nothing(folder, tmp_path):
    kept = making.bursts(folder, kind="LBDR", packing="zipped")
    first = index_of([kept, making.bursts(tmp_path / "more")], tmp_path / "1", release=1)
    with pytest.warns(bidr_geo.BidrGeoWarning, match="no product was marked as deleted"):
        result = bidr_geo.geometry_index(
            [kept, tmp_path / "mroe"], tmp_path / "2", release=2, previous=first.label
        )
    assert "does not exist" in result.errors[0]
    assert result.indexes[0].table.read_bytes() == first.table.read_bytes()


def test_a_first_release_stamps_the_rows_of_an_index_that_had_none(folder, tmp_path):
    first = index_of(making.bursts(folder), tmp_path / "1")
    rows = rows_of(index_of(folder, tmp_path / "2", release=1, previous=first.label))
    assert {(row["CHANGE_MODE"], row["RELEASE_ID"]) for row in rows} == {("N", 1)}
