"""However an image reaches us, it gives the same pixels."""

import codecs
import gzip
import os
import re
import shutil
import zipfile

import numpy as np
import pytest
import rasterio
from rasterio.windows import Window

import bidr_geo
from bidr_geo.inputs.resolve import resolve_inputs
from bidr_geo.products.reader import open_reader
from tests.support import making, spec
from tests.support.making import relabel, rewrite
from tests.support.reading import content, outputs, snapshot

VALUES = making.speckle(making.grid())
VALUES[5:9] = np.nan


def zipped(folder):
    return making.image(folder, VALUES, packing="zipped")


def unzipped(folder):
    return making.image(folder, VALUES, packing="unzipped")


def only_the_zip(folder):
    label = zipped(folder)
    label.unlink()
    return label.with_suffix(".ZIP")


def renamed_attached(folder):
    return making.image(folder, VALUES).rename(folder / "titan swath (1).dat")


def renamed_apart(folder):
    label = zipped(folder)
    label.with_suffix(".ZIP").rename(folder / "download.zip")
    return label.rename(folder / "notes.lbl")


def lower_case(folder):
    zipped(folder)
    return min(path.rename(folder / path.name.lower()) for path in list(folder.iterdir()))


def zipped_by_a_mac(folder):
    label = unzipped(folder)
    image = label.with_suffix(".IMG")
    with zipfile.ZipFile(label.with_suffix(".ZIP"), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(f"__MACOSX/data/._{image.name}", b"\0\5\26\7")
        archive.writestr("data/.DS_Store", b"\0\0\0\1Bud1")
        archive.write(image, f"data/{image.name.lower()}")
    image.unlink()
    return label


def gzipped(folder):
    image = making.image(folder, VALUES)
    return rewrite(image, gzip.compress).rename(f"{image}.gz")


def awkward_folder(folder):
    return zipped(folder / "Titán [v2] (50% 'done') #1 & *".rstrip(" *" * (os.name == "nt")))


def read_only(folder):
    label = zipped(folder)
    for path in (*folder.iterdir(), folder):
        path.chmod(0o555)
    return label


def edited(change):
    return lambda folder: rewrite(zipped(folder), change)


def pointer(form, *, headless=False, place="."):
    def make(folder):
        label = unzipped(folder)
        image = label.with_suffix(".IMG")
        start = image.stat().st_size - VALUES.nbytes
        if headless:
            rewrite(image, lambda data: data[start:])
            relabel(label, FILE_RECORDS=len(VALUES), LABEL_RECORDS=None)
        (folder / place).mkdir(parents=True, exist_ok=True)
        image.rename(folder / place / image.name)
        text = form.format(name=image.name, record=start // 192 + 1, byte=start + 1)
        return relabel(label, **{"^IMAGE": text})

    return make


def attached_by_bytes(folder):
    path = making.image(folder, VALUES)
    start = path.stat().st_size - VALUES.nbytes
    pointed = b"^IMAGE = %d <BYTES>" % (start + 1)
    return rewrite(
        path, lambda d: re.sub(rb"\^IMAGE = \d+", pointed, d[:start])[:start] + d[start:]
    )


WAYS = {
    "label and ZIP": zipped,
    "the ZIP, label beside it": lambda folder: zipped(folder).with_suffix(".ZIP"),
    "only the ZIP": only_the_zip,
    "label and unzipped file": unzipped,
    "the unzipped file, label beside it": lambda folder: unzipped(folder).with_suffix(".IMG"),
    "renamed": renamed_attached,
    "label and ZIP renamed apart": renamed_apart,
    "lower case": lower_case,
    "a folder and macOS extras in the ZIP": zipped_by_a_mac,
    "spaces, brackets and accents": awkward_folder,
    "read-only": read_only,
    "LF": edited(lambda text: text.replace(b"\r\n", b"\n")),
    "byte-order mark": edited(lambda text: codecs.BOM_UTF8 + text),
    "UTF-16": edited(lambda text: text.decode().encode("utf-16")),
    "Latin-1": edited(lambda text: text.replace(b"real place", b"real pla\xe7e")),
    "unquoted projection": edited(
        lambda t: t.replace(b'"OBLIQUE CYLINDRICAL"', b"OBLIQUE CYLINDRICAL")
    ),
    "an empty NOTE before a keyword": edited(lambda t: t.replace(b"\n", b"\nNOTE =\r\n", 1)),
    "an empty NOTE last": edited(lambda t: t.replace(b"\nEND\r", b"\nNOTE = /* */\r\nEND\r")),
    "an empty NOTE in an object": edited(
        lambda t: re.sub(rb"( *END_OBJECT)", rb"NOTE =  \r\n\r\n\1", t)
    ),
    "a value on the next line": edited(lambda text: text.replace(b" = ", b" =\r\n ")),
    "gzipped": gzipped,
    "bare missing constant": edited(lambda t: t.replace(b'"16#FF7FFFFB#"', b"16#FF7FFFFB#")),
    "units without a space": edited(lambda text: text.replace(b" <pix/deg>", b"<PIX/DEG>")),
    "scale in metres": lambda folder: relabel(zipped(folder), MAP_SCALE="5617.77853 <m/pix>"),
    "unknown time": lambda folder: relabel(zipped(folder), STOP_TIME="YYYY-DOYTHH:MM:SS.sss"),
    "pointer in bytes": pointer('("{name}", {byte} <BYTES>)'),
    "pointer to a whole file": pointer('"{name}"', headless=True),
    "pointer with folders": pointer('("[DATA.BIDR]{name}", {record})', place="data/bidr"),
    "attached pointer in bytes": attached_by_bytes,
}


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    folder = tmp_path_factory.mktemp("clean")
    return content(*outputs(making.image(folder, VALUES), folder / "out"))


def placed_pixels(inputs):
    """All that an output is made of: the one product's id, grid and values."""
    with resolve_inputs(inputs) as resolved:
        (ref,) = resolved.products
        assert not resolved.failures
        image = open_reader(ref)
        return ref.id, image.grid, image.read().filled(np.nan).tobytes()


@pytest.fixture(scope="module")
def clean_pixels(tmp_path_factory):
    return placed_pixels(making.image(tmp_path_factory.mktemp("clean"), VALUES))


@pytest.mark.parametrize("way", WAYS)
def test_same_product_named_or_found(folder, clean_pixels, way):
    path = WAYS[way](folder)
    before = snapshot(folder)
    assert np.array_equal(bidr_geo.open(path).read().filled(np.nan), VALUES, equal_nan=True)
    assert placed_pixels(path) == placed_pixels(folder) == clean_pixels
    assert snapshot(folder) == before


@pytest.mark.parametrize(
    "way", ["label and ZIP renamed apart", "pointer to a whole file", "read-only", "gzipped"]
)
def test_same_output_under_the_product_id(folder, out, clean, way):
    WAYS[way](folder)
    before = snapshot(folder)
    assert content(*outputs(folder, out)) == clean
    assert snapshot(folder) == before


@pytest.mark.parametrize("constant", ["-3.4028235E+38", "-3.402823E38", '"-3.40282347e+38"'])
def test_the_largest_float_may_mark_missing_pixels(folder, constant):
    label = relabel(unzipped(folder), MISSING_CONSTANT=constant)
    lowest = np.float32(np.finfo(np.float32).min).tobytes()
    rewrite(label.with_suffix(".IMG"), lambda data: data[:-4] + lowest)
    assert bidr_geo.open(label).read().mask.sum() == np.isnan(VALUES).sum() + 1


def test_a_whole_zip_beats_a_half_unzipped_file(folder, out, clean):
    label = zipped(folder)
    shutil.unpack_archive(label.with_suffix(".ZIP"), folder, "zip")
    rewrite(label.with_suffix(".IMG"), lambda data: data[:-999])
    assert content(*outputs(label, out)) == clean


@pytest.mark.parametrize("kind", "FB")
@pytest.mark.parametrize("centre", [(-68, 22), (100, -80), (179, 0)])
def test_gdals_pds_driver_reads_our_attached_files_as_we_do(folder, kind, centre):
    path = making.image(folder, VALUES, making.grid(*centre), kind=kind)
    ours = bidr_geo.open(path)
    with rasterio.open(path) as gdal:
        assert gdal.driver == "PDS"
        values = gdal.read(1, masked=True).astype(float) * gdal.scales[0] + gdal.offsets[0]
        places = []
        for each in (gdal, ours):
            t, (cols, rows) = each.transform, np.array([[0.5, 47.5, 20], [0.5, 159.5, 100]])
            x, y = t.a * cols + t.b * rows + t.c, t.d * cols + t.e * rows + t.f
            places.append(spec.xyz(*spec.to_lonlat(each.crs).transform(x, y)))
    assert np.allclose(ours.read().filled(np.nan), values.filled(np.nan), equal_nan=True)
    assert spec.arc(*places).max() < 1e-5


def test_nan_and_infinity_are_missing_and_negative_values_are_not(folder):
    path = making.image(folder, -0.5)
    rewrite(path, lambda data: data[:-12] + np.array([np.nan, np.inf, -np.inf], "<f4").tobytes())
    assert bidr_geo.open(path).read(Window(44, 159, 4, 1)).tolist() == [[-0.5, None, None, None]]


def test_a_window_outside_the_image_is_refused(folder):
    with pytest.raises(bidr_geo.OptionError, match="160 rows"):
        bidr_geo.open(making.image(folder)).read(((150, 170), (0, 5)))


@pytest.mark.parametrize("letter", "ABCDEFGHIJ")
def test_every_resolution_letter(folder, letter):
    ppd = 2 ** "ABCDEFGHIJ".index(letter)
    (found,) = bidr_geo.info(making.image(folder, 1, making.grid(ppd=ppd, rows=40, cols=10)))
    assert (found.product_id[4], found.details["ppd"]) == (letter, ppd)
