"""What every conversion draws: overview.png and the previews."""

import struct
import subprocess
import sys
import zlib

import numpy as np
import pytest
from PIL import Image

import bidr_geo
from bidr_geo import colours
from bidr_geo.figures.band_colours import backscatter_range_db
from bidr_geo.figures.page import SIGMA0, latitude_label, longitude_label
from bidr_geo.figures.quicklook import text as lettering
from tests.support import making


def overview(folder):
    with Image.open(folder / "overview.png") as picture:
        return np.asarray(picture.convert("RGB")).astype(int)


def at(pixels, lon, lat):
    return tuple(pixels[round(46 + (90 - lat) * 4), round(70 + (lon + 180) * 4)])


def halves(on, first, second):
    return np.where(np.arange(on.rows)[:, None] < on.rows / 2, first, second)


def test_the_overview_shows_each_swath_in_its_place_and_in_one_stretch(folder, out):
    across, polar = making.upright(170, -12, 160, 80), making.upright(40, 68, 320, 80)
    making.image(folder, halves(across, 0.01, 1), across, take=901)
    making.image(folder, halves(polar, 0.01, 0.1), polar, kind="B", take=902)
    southern = making.upright(-120, -78, 480, 80)
    making.image(folder, np.repeat([0.01, 0.1, 1], 160)[:, None], southern, take=903)
    bidr_geo.convert(folder, out, jobs=1)
    pixels = overview(out)
    # The stretch is -20 to 0 dB, although the second image's own ends at -10 dB.
    greys = [at(pixels, *place) for place in ((175, -7), (-175, -7), (50, 73), (70, 73))]
    assert np.array(greys) == pytest.approx(np.outer([0, 255, 0, 128], [1, 1, 1]), abs=8)
    assert at(pixels, 175, 7) == at(pixels, -70, 73) == colours.BACKGROUND
    # The polar map has longitude 0 at the bottom and 90 E on the right, and 5.2 pixels a degree.
    turn, distance = np.radians(70), 17 * 5.2
    row, col = 214 + distance * np.cos(turn), 1728 + distance * np.sin(turn)
    assert pixels[round(row), round(col)] == pytest.approx([128] * 3, abs=8)
    assert tuple(pixels[round(row), round(2 * 1728 - col)]) == colours.BACKGROUND
    # The southern one has longitude 0 at the top.
    for lon, grey in ((-110, 0), (-85, 128), (-70, 255)):
        row, col = (
            598 - distance * np.cos(np.radians(lon)),
            1728 + distance * np.sin(np.radians(lon)),
        )
        assert pixels[round(row), round(col)] == pytest.approx([grey] * 3, abs=8)


def test_a_swath_without_backscatter_is_a_plain_area(folder, out):
    bidr_geo.convert(making.image(folder, 30, making.upright(10, 10, 80, 80), kind="E"), out)
    assert at(overview(out), 14, 14) == (235, 180, 100)


def test_the_font_has_every_symbol_that_is_written():
    def ink(text):
        picture = Image.new("L", (40, 40), "white")
        lettering.write(picture, (20, 20), text)
        return picture.tobytes()

    # The last is in no font, so it is drawn as the box that a missing symbol would get.
    symbols = [*f"°{SIGMA0}\N{MINUS SIGN} ", "\N{CJK UNIFIED IDEOGRAPH-4E00}"]
    assert len(set(map(ink, symbols))) == len(symbols)


def test_coordinates_are_worded_in_west_longitude():
    labels = [longitude_label(lon) for lon in (-66, 167.6, 180, -180, 0, 360, 0.1 + 0.2)]
    assert labels == ["66°W", "192.4°W", "180°W", "180°W", "0°", "0°", "359.7°W"]
    assert [latitude_label(lat) for lat in (-72, 1e-12, 7.5)] == ["72°S", "0°", "7.5°N"]


def test_the_common_stretch_is_not_set_by_one_image_nor_by_the_noise_in_lakes():
    def band(units, *stretch):
        return {"name": "sigma0", "units": units, "stretch": list(stretch)}

    bands = [band("linear", 0.01, 1), band("dB", -18, -2), band("dB", -50, 20)]
    assert backscatter_range_db(bands) == pytest.approx((-20, 0))
    assert backscatter_range_db([band("linear", 0, 10)]) == pytest.approx((-15, 10))


def test_a_picture_in_the_first_releases_form_is_ours_and_any_other_is_kept(folder, out):
    def chunk(name, content):
        checksum = struct.pack(">I", zlib.crc32(name + content))
        return struct.pack(">I", len(content)) + name + content + checksum

    start = b"\x89PNG\r\n\x1a\n" + chunk(b"IHDR", struct.pack(">IIBBBBB", 1, 1, 8, 6, 0, 0, 0))
    end = chunk(b"IDAT", zlib.compress(bytes(5), 3)) + chunk(b"IEND", b"")
    source = making.image(folder)
    preview = out / "previews" / f"{source.stem}.png"
    preview.parent.mkdir(parents=True)
    preview.write_bytes(start + end)
    (out / "overview.png").write_bytes(start + chunk(b"tEXt", b"Software\0bidr-geo") + end)
    with pytest.warns(bidr_geo.BidrGeoWarning, match="or not written by bidr-geo"):
        bidr_geo.convert(source, out)
    assert preview.read_bytes() == start + end
    assert at(overview(out), -68, 22) != colours.BACKGROUND


def test_the_pictures_of_a_conversion_do_not_load_matplotlib():
    code = (
        "import sys, bidr_geo.figures.quicklook.previews, bidr_geo.figures.quicklook.radargram\n"
        "from bidr_geo.figures.quicklook.overview import overview_png\n"
        "assert overview_png({'TITAN': []}) and 'matplotlib' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
