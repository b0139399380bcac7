"""Exit 1, one line that names the file, and nothing lost."""

import os
import struct
import zipfile
from xml.etree import ElementTree

import pytest

from bidr_geo import limits
from tests.support import making
from tests.support.making import relabel, rewrite
from tests.support.reading import Layer, outputs, raster, run, snapshot
from tests.support.shortcuts import no_catalog  # noqa: F401

HTML = b"<!DOCTYPE html>\n<html><body>404 Not Found</body></html>"
PDS4 = '<?xml version="1.0"?>\n<Product_Observational xmlns="http://pds.nasa.gov/pds4/pds/v1"/>'


def label_of(folder, **keywords):
    return relabel(making.image(folder, packing="zipped"), **keywords)


def with_zip(change):
    def make(folder):
        label = label_of(folder)
        rewrite(label.with_suffix(".ZIP"), change)
        return label

    return make


def without_data(folder):
    label = label_of(folder)
    label.with_suffix(".ZIP").unlink()
    return label


def another_products_zip(folder):
    other = making.image(folder.parent / "other", kind="S", packing="zipped").with_suffix(".ZIP")
    return with_zip(lambda _: other.read_bytes())(folder)


def claiming_to_expand(data):
    """The directory's record of the size, which is what a reader goes by."""
    at = data.rindex(b"PK\1\2") + 24
    return data[:at] + struct.pack("<I", 0xF0000000) + data[at + 4 :]


def inserted(text):
    return lambda folder: rewrite(
        label_of(folder), lambda d: d.replace(b"\nEND\r", b"\n" + text + b"END\r")
    )


def formats(texts):
    def make(folder):
        for name, text in texts.items():
            (folder / name).write_text(text)
        return making.bursts(folder)

    return make


def pointing_at(target):
    def make(folder):
        label = making.image(folder, packing="unzipped")
        outside = label.with_suffix(".IMG").rename(folder.parent / "outside.IMG")
        return relabel(label, **{"^IMAGE": f'("{target.format(outside)}", 12)'})

    return make


CHAIN = {f"{n or 'SBDR'}.FMT": f'^A_STRUCTURE = "{n + 1}.FMT"' for n in range(40)}
CASES = {
    "empty": (lambda f: rewrite(making.image(f), lambda _: b""), "empty"),
    "truncated": (
        lambda f: rewrite(making.image(f), lambda d: d[:-1234]),
        "1234 bytes are missing",
    ),
    "cut in its label": (lambda f: rewrite(making.image(f), lambda d: d[:500]), "truncated"),
    "truncated table": (
        lambda f: rewrite(making.bursts(f), lambda d: d[:-77]),
        "77 bytes are missing",
    ),
    "HTML": (lambda f: rewrite(making.image(f), lambda _: HTML), "HTML"),
    "HTML for a ZIP": (with_zip(lambda _: HTML), "HTML"),
    "empty ZIP file": (with_zip(lambda _: b""), "bytes are missing"),
    "truncated ZIP": (with_zip(lambda data: data[:9000]), "truncated"),
    "corrupt ZIP": (with_zip(lambda data: data[:9000] + b"oops" + data[9004:]), "corrupt"),
    "another product's ZIP": (another_products_zip, "same product"),
    "no data": (without_data, "without its data"),
    "missing keyword": (
        lambda f: label_of(f, OBLIQUE_PROJ_POLE_ROTATION=None),
        "has no OBLIQUE_PROJ_POLE_ROTATION",
    ),
    "absurd latitude": (
        lambda f: label_of(f, OBLIQUE_PROJ_POLE_LATITUDE=123),
        "POLE_LATITUDE is 123",
    ),
    "zero resolution": (lambda f: label_of(f, MAP_RESOLUTION=0), "MAP_RESOLUTION is 0"),
    "wrong scale": (lambda f: label_of(f, MAP_SCALE=1), "radius"),
    "negative lines": (lambda f: label_of(f, LINES=-4), "LINES is -4"),
    "huge lines": (lambda f: label_of(f, LINES=10**12), "LINES"),
    "east-positive": (lambda f: label_of(f, POSITIVE_LONGITUDE_DIRECTION="EAST"), "not WEST"),
    "another projection": (lambda f: label_of(f, MAP_PROJECTION_TYPE="SINUSOIDAL"), "SINUSOIDAL"),
    "another mission": (
        lambda f: label_of(f, INSTRUMENT_HOST_NAME="MAGELLAN", INSTRUMENT_HOST_ID="MGN"),
        "MAGELLAN",
    ),
    "long label": (inserted(b"A = 1\r\n" * limits.LABEL_BYTES), "limit"),
    "deep objects": (inserted(b"OBJECT = A\r\n" * 900 + b"END_OBJECT = A\r\n" * 900), "limit"),
    "deep lists": (inserted(b"A = " + b"(" * 900 + b"1" + b")" * 900 + b"\r\n"), "limit"),
    "format loop": (formats({"SBDR.FMT": '^SBDR_STRUCTURE = "SBDR.FMT"'}), "loop"),
    "format chain": (formats(CHAIN), "limit"),
    "ZIP bomb": (with_zip(claiming_to_expand), "limit"),
    "pointer upwards": (pointing_at("../outside.IMG"), "inside its volume"),
    "absolute pointer": (pointing_at("{}"), "inside its volume"),
    "pointer by folders": (pointing_at("[..]outside.IMG"), "inside its volume"),
    "id that is a path": (
        lambda f: relabel(making.image(f, packing="unzipped"), PRODUCT_ID='"../../x"'),
        "../../X",
    ),
}


@pytest.mark.parametrize("command", ["convert", "validate"])
@pytest.mark.parametrize("case", CASES)
@pytest.mark.usefixtures("no_catalog")
def test_one_clear_line_and_the_other_input_is_still_done(folder, out, tmp_path, case, command):
    make, words = CASES[case]
    bad, good = make(folder), making.image(tmp_path / "good", take=902)
    before = snapshot(tmp_path)
    result = run(command, bad, good, *(["-o", out, "-j", 1] if command == "convert" else []))
    (line,) = (text for text in result.stderr.splitlines() if text.startswith("error: "))
    assert result.exit_code == 1
    assert str(folder) in line and words in line
    assert good.stem in result.stdout
    after = snapshot(tmp_path)
    assert {path: after[path] for path in after if path.parts[0] != "out"} == before
    assert [path.stem for path in out.glob("*_V03*")] == [good.stem] * (command == "convert")


@pytest.mark.parametrize("case", ["empty", "truncated", "HTML", "no data", "corrupt ZIP"])
@pytest.mark.usefixtures("no_catalog")
def test_a_bad_download_inside_a_folder_is_not_passed_over_in_silence(folder, out, case):
    make, words = CASES[case]
    make(folder)
    making.image(folder, take=902)
    result = run("convert", folder, "-o", out, "-j", 1)
    assert (result.exit_code, words in result.stderr) == (1, True)
    assert "1 converted" in result.stdout


def test_a_pds4_label_points_to_the_pds3_one(folder, out):
    label = label_of(folder)
    label.with_suffix(".xml").write_text(PDS4)
    result = run("convert", label.with_suffix(".xml"), "-o", out)
    assert result.exit_code == 1
    assert "PDS4" in result.stderr and label.name in result.stderr


def test_a_zip_members_name_reaches_no_file_system(folder, out, tmp_path):
    image = making.image(tmp_path / "source")
    with zipfile.ZipFile(folder / "a.zip", "w") as archive:
        archive.writestr(f"../../{image.name}", image.read_bytes())
    before = set(snapshot(tmp_path))
    assert run("convert", folder / "a.zip", "-o", out).exit_code == 0
    assert {path.parts[0] for path in set(snapshot(tmp_path)) - before} == {"out"}


def test_label_text_stays_text(folder, out):
    text = "</layername><x a='1'>&amp; [bold]'; DROP TABLE coverage;-- \x1b[31m"
    label = label_of(folder, LOOK_DIRECTION=f'"{text}"')
    shown = run("info", label).stdout
    assert "[bold]" in shown and "\\x1b[31m" in shown and "\x1b" not in shown
    (path,) = outputs(label, out)
    assert Layer(out / "coverage.gpkg", "coverage")["look_direction"] == [text]
    assert raster(path).tags["LOOK_DIRECTION"] == text.replace("\x1b", "\\x1b")
    assert run("convert", label, "-o", out).stdout.startswith("1 up to date")


def test_an_outputs_name_stays_text_in_the_project(folder, out):
    name = "a&b;'c'" if os.name == "nt" else "a<b>&'c'"
    assert run("mosaic", making.image(folder), "-o", out / f"{name}.tif").exit_code == 0
    outputs(folder, out)
    with zipfile.ZipFile(out / "bidr-geo.qgz") as project:
        tree = ElementTree.fromstring(project.read("bidr-geo.qgs"))
    sources = [source.text for source in tree.iter("datasource") if name in source.text]
    assert sources and all((out / source).is_file() for source in sources)
