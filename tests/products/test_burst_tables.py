"""Reading bursts, beside pdr and the archive's format files."""

import shutil

import numpy as np
import pvl
import pytest

import bidr_geo
from bidr_geo.pds3.columns import read_columns
from bidr_geo.pds3.label import Label
from bidr_geo.products.bursts.layout import FORMATS, SYNC_WORD
from bidr_geo.products.height_fields import FIELDS
from bidr_geo.synthetic.bursts import SBDR_DTYPE
from bidr_geo.synthetic.tables import with_profiles
from tests.support import making
from tests.support.reading import Layer, outputs, read_with_pdr, run


def every_column_different():
    table, random = making.records(20), np.random.default_rng(0)
    for name in SBDR_DTYPE.names[1:]:
        if table[name].dtype.kind != "S":
            table[name] = random.uniform(1, 1e6, len(table))
    return table


@pytest.mark.parametrize("name", FORMATS)
def test_the_built_in_layout_is_the_real_one(archive, name):
    table = Label.parse(f'^STRUCTURE = "{name}"\nEND', archive / "any.LBL")
    real = [(c.name, c.data_type, c.start, c.size, c.items) for c in read_columns(table, {})]
    assert real == [(c.name, c.data_type, c.start, c.size, c.items) for c in FORMATS[name]]
    assert len(real) == (255 if name == "SBDR.FMT" else 256)


@pytest.mark.parametrize(("kind", "name"), [("ASUM", "ABDR_SUMMARY.FMT"), ("STDR", "STDR.FMT")])
def test_the_csv_fields_are_the_real_ones(archive, kind, name):
    real = [
        " ".join(field["NAME"].split())
        for field in pvl.load(archive / name)["SPREADSHEET"].getall("FIELD")
    ]
    assert real == [field.archived_name for field in FIELDS[kind]]


def test_all_255_columns_equal_what_pdr_reads(archive, folder):
    path = making.bursts(folder, every_column_different())
    built_in = bidr_geo.open(path).read()
    shutil.copy(archive / "SBDR.FMT", folder)
    ours, theirs = bidr_geo.open(path).read(), read_with_pdr(path, "SBDR_TABLE")
    assert list(ours.dtype.names) == list(theirs.columns)
    assert np.array_equal(ours, built_in)
    for name in ours.dtype.names:
        if ours[name].dtype.kind == "S":
            texts = [text if isinstance(text, bytes) else text.encode() for text in theirs[name]]
            assert [t.strip() for t in ours[name]] == [t.strip() for t in texts]
        else:
            assert np.array_equal(ours[name], theirs[name]), name


def test_a_layers_values_equal_what_pdr_reads(archive, folder, out):
    path = making.bursts(folder)
    shutil.copy(archive / "SBDR.FMT", folder)
    layer = Layer(*outputs(path, out), "active_footprints")
    theirs = read_with_pdr(path, "SBDR_TABLE").set_index("BURST_ID").loc[layer["burst_id"]]
    for ours, column in {
        "lat": "ACT_CENTROID_LAT",
        "lon_west": "ACT_CENTROID_LON",
        "beam": "BEAM_NUMBER",
        "sigma0": "SIGMA0_CORRECTED",
        "incidence_deg": "ACT_INCIDENCE_ANGLE",
        "major_width_km": "ACT_MAJOR_WIDTH",
    }.items():
        assert layer[ours] == theirs[column].tolist()


@pytest.mark.parametrize("kind", ["ASUM", "STDR"])
def test_the_csv_products_equal_what_pdr_reads(pristine_volume, kind):
    path = next((pristine_volume / "DATA" / kind).glob("*.LBL"))
    ours, theirs = bidr_geo.open(path).read(), read_with_pdr(path, "SPREADSHEET")
    assert len(ours.dtype.names) == len(theirs.columns) == {"ASUM": 17, "STDR": 18}[kind]
    for name, column in zip(ours.dtype.names, theirs.columns, strict=True):
        assert np.array_equal(ours[name], np.array(theirs[column].tolist(), ours[name].dtype))


@pytest.mark.parametrize("place", ["DATA/SBDR/sbdr.fmt", "LABEL/SBDR.FMT", "DATA/LBDR/SBDR.FMT"])
def test_a_format_file_anywhere_in_the_volume_lays_out_the_table(archive, volume, place):
    text = (archive / "SBDR.FMT").read_bytes().replace(b"CDS_PICKUP_RATE", b"RENAMED")
    (volume / place).parent.mkdir(exist_ok=True)
    (volume / place).write_bytes(text)
    assert "RENAMED" in bidr_geo.open(next(volume.rglob("SBDR_*.TAB"))).read().dtype.names


def test_the_real_lbdr_label_reads_a_table_made_for_it(archive, folder):
    label = folder / "LBDR_14_D265_P1_V02.LBL"
    for name in (label.name, "LBDR.FMT", "SBDR.FMT"):
        shutil.copy(archive / name, folder)
    making.relabel(label, ROWS=3, FILE_RECORDS=4)
    table = making.records()[100:103]
    table["RAW_ACTIVE_MODE_LENGTH"] = 5
    echo = np.arange(32768, dtype="<f4").tobytes()
    rows = [table[at : at + 1].tobytes() + echo for at in range(3)]
    label.with_suffix(".TAB").write_bytes(b" " * 132344 + b"".join(rows))
    product = bidr_geo.open(label)
    assert np.array_equal(product.read(), table)
    assert product.echo(2).tolist() == [0, 1, 2, 3, 4]


def test_a_range_profile_comes_by_pulse_and_bin(folder):
    table = making.records()
    table, profiles = with_profiles(table[table["RADAR_MODE"] == 1])
    product = bidr_geo.open(
        making.bursts(folder, table, kind="ABDR", arrays=profiles, packing="zipped")
    )
    assert np.array_equal(product.profile(7), profiles[7].reshape(4, 300))
    with pytest.raises(bidr_geo.OptionError, match="Open the LBDR"):
        product.echo(0)


def test_a_wrong_sync_word_fails_the_table(folder, out):
    table = making.records()
    table["SYNC"][41] = SYNC_WORD + 1
    result = run("convert", making.bursts(folder, table), "-o", out)
    assert (result.exit_code, "record 42" in result.stderr) == (1, True)
    assert not list(out.glob("*.gpkg"))


def test_only_a_summed_echo_ends_with_its_dc_offset(folder):
    records = making.records(4)
    records["RAW_ACTIVE_MODE_LENGTH"], records["BAQ_MODE"] = [5, 5, 5, 0], [2, 3, 4, 3]
    echoes = [np.arange(32768, dtype="<f4")] * 4
    table = bidr_geo.open(making.bursts(folder, records, kind="LBDR", arrays=echoes))
    assert [len(table.echo(row)) for row in range(4)] == [5, 6, 5, 0]
