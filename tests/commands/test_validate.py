import shutil

import pytest

import bidr_geo
from tests.support import making
from tests.support.making import relabel, rewrite
from tests.support.reading import run


def flip(at):
    return lambda data: data[:at] + bytes([data[at] ^ 0x55]) + data[at + 1 :]


def one(volume, pattern):
    return next(volume.rglob(pattern))


DAMAGE = {
    "bytes are missing": lambda v: rewrite(one(v, "SBDR*.TAB"), lambda data: data[:-5]),
    "CHECKSUM": lambda v: relabel(one(v, "BIB*.LBL"), CHECKSUM=12345),
    "ZIP is corrupt": lambda v: rewrite(one(v, "BIF*.ZIP"), flip(9000)),
    "sync word": lambda v: rewrite(one(v, "SBDR*.TAB"), flip(-1272)),
    "axis vectors": lambda v: relabel(one(v, "BIS*.LBL"), OBLIQUE_PROJ_X_AXIS_VECTOR="(1, 0, 0)"),
    "pixels from where": lambda v: relabel(
        one(v, "BIT*.LBL"), SAMPLE_PROJECTION_OFFSET=shifted(v, "SAMPLE")
    ),
    "from where its projection": lambda v: relabel(
        one(v, "BIN*.LBL"), LINE_PROJECTION_OFFSET=shifted(v, "LINE")
    ),
    "is not in the volume": lambda v: [path.unlink() for path in list(v.rglob("BIL*"))],
}


def shifted(volume, axis):
    return float(bidr_geo.open(one(volume, "BIT*.LBL")).label[f"{axis}_PROJECTION_OFFSET"]) + 0.5


def test_a_sound_volume_passes_every_check(volume):
    results = bidr_geo.validate(volume)
    assert [message for result in results for message in result.errors + result.warnings] == []
    assert {check for result in results for check in result.passed} >= {
        *("size", "checksum", "ZIP CRC", "sync words", "angles against axis vectors"),
        *("coordinates against the projection", "index against the disk"),
    }


@pytest.mark.parametrize("words", DAMAGE)
def test_each_kind_of_damage_is_found(volume, words):
    DAMAGE[words](volume)
    result = run("validate", volume)
    assert result.exit_code == 1
    # A moved offset also differs from the label in the ZIP, which has a test of its own.
    (line,) = (line for line in result.stderr.splitlines() if "inside it" not in line)
    assert words in line


def test_a_product_that_the_index_misses_is_a_warning(volume):
    making.image(volume / "DATA" / "BIDR", take=902)
    result = run("validate", volume)
    assert (result.exit_code, "is not in INDEX.TAB" in result.stderr) == (0, True)


@pytest.mark.parametrize("words", ["CHECKSUM", "axis vectors"])
def test_convert_only_warns_of_these(volume, out, words):
    label = DAMAGE[words](volume)
    result = run("convert", label, "-o", out)
    assert result.exit_code == 0
    assert result.stderr.startswith(f"warning: {label.parent}") and words in result.stderr


def test_an_unfinished_download_is_not_taken_for_a_lake(volume, out):
    label = one(volume, "BIF*.LBL")
    shutil.unpack_archive(label.with_suffix(".ZIP"), label.parent, "zip")
    label.with_suffix(".ZIP").unlink()
    rewrite(label.with_suffix(".IMG"), lambda data: data[: len(data) // 2].ljust(len(data), b"\0"))
    checked, converted = run("validate", label), run("convert", label, "-o", out)
    assert (checked.exit_code, converted.exit_code) == (1, 0)
    assert all("are all zero bytes" in result.stderr for result in (checked, converted))


@pytest.mark.parametrize("keyword", ["OFFSET", "LINE_PROJECTION_OFFSET"])
def test_a_detached_label_must_agree_with_the_one_in_its_zip(folder, out, keyword):
    label = making.image(folder, kind="B", packing="zipped")
    relabel(label, **{keyword: float(bidr_geo.open(label).label[keyword]) + 1})
    checked, converted = run("validate", label), run("convert", label, "-o", out)
    assert (checked.exit_code, converted.exit_code) == (1, 0)
    assert all(f"inside it, {keyword} is" in result.stderr for result in (checked, converted))


@pytest.mark.parametrize(
    ("pattern", "more", "words"),
    [
        ("SBDR*.TAB", lambda data: data + bytes(7), "bytes longer"),
        ("ABDR_SUMMARY*.CSV", lambda data: data + data.splitlines(True)[-1], "rows but"),
    ],
)
def test_more_data_than_the_label_says_fails_only_validation(volume, out, pattern, more, words):
    path = rewrite(one(volume, pattern), more)
    checked, converted = run("validate", path), run("convert", path, "-o", out)
    assert (checked.exit_code, converted.exit_code) == (1, 0)
    assert all(words in result.stderr for result in (checked, converted))


def test_a_folders_name_does_not_turn_a_warning_into_a_failure(volume):
    making.image(volume / "DATA" / "BIDR", take=902)
    result = run("validate", volume.rename(volume.with_name("as its label says")))
    assert (result.exit_code, "is not in INDEX.TAB" in result.stderr) == (0, True)
