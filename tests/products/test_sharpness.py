"""The shipped resolutions, against the Users Guide's table and the archive's labels."""

import csv
import math
import subprocess
import sys

import pytest

from bidr_geo.products.ids import ProductId
from bidr_geo.products.sharpness import TABLE, sharpness_of


def of(name, finest_ppd=None, target=None):
    image = ProductId.parse(name)
    return sharpness_of(image, finest_ppd or image.ppd, target)


@pytest.mark.parametrize(
    ("name", "range_km", "azimuth_km", "looks", "incidence"),
    [
        ("BIBQH49N071_D035_T00AS01_V03", 0.79, 0.30, 4, 23.8),
        ("BIBQD03N123_D101_T020S03_V03", 2.24, 4.61, 255, 34.9),
        # The Guide calls these two T91's segments 4 and 2, the other way round.
        ("BIBQG74N333_D248_T091S02_V03", 1.48, 2.82, 87, 54.7),
        ("BIBQH71N100_D248_T091S04_V03", 0.47, 0.57, 8, 22.4),
        # Version 1 has no segment numbers, and is known by its centre.
        ("BIBQH06S185_D065_T008_V01", 2.09, 0.62, 5, 10.8),
        # So is a segment of the last flybys whose number is not the Guide's.
        ("BIBQH00S349_D265_T108S02_V02", 1.89, 2.45, 37, 42.7),
    ],
)
def test_a_published_segment(name, range_km, azimuth_km, looks, incidence):
    found = of(name)
    assert found.resolution_km == pytest.approx(math.sqrt(range_km * azimuth_km), abs=0.005)
    assert (found.is_estimate, found.looks) == (False, looks)
    assert found.incidence_deg == pytest.approx(incidence)


@pytest.mark.parametrize(
    ("name", "finest_ppd", "km"),
    [
        ("BIBQH64N245_D285_T126S01_V02", 256, 0.35),  # Its row holds zeros.
        ("BIBQH64N245_D285_T126S01_V02", 128, 1.3),
        ("BIBQD29S025_D149_T036S02_V03", 8, 0.35),  # Its row repeats another; the archive has 256.
        ("BIBQD35N179_D210_T064S02_V03", 8, 2.2),  # It has no row; the archive has 64.
        ("BIBQE22N068_D901_T901S01_V03", 16, 10),
    ],
)
def test_without_a_usable_row_the_finest_image_gives_an_estimate(name, finest_ppd, km):
    found = of(name, finest_ppd)
    assert (found.resolution_km, found.is_estimate) == (km, True)


def test_an_estimate_on_a_small_moon_is_as_many_pixels():
    found = of("BIBQH10S251_D232_E016S01_V02", target="ENCELADUS")
    assert found.resolution_km == pytest.approx(1.33 * 252 / 2575, abs=0.005)


def test_every_label_has_the_row_with_its_own_bounds(archive, real):
    with open(real / "sar_swath_details.csv", encoding="utf-8") as stream:
        guide = list(csv.reader(stream))[1:]
    with open(archive / "swath_coverage_by_time_position.csv") as stream:
        labels = [row for row in csv.reader(stream) if row[4] == "F"]
    checked = set()
    for label in labels:
        for row in (row for row in guide if f"T{row[1]}" == label[1].upper()):
            apart = [abs(float(row[a]) - float(label[b])) for a, b in ((13, 8), (12, 9))]
            if max(apart) < 0.015 and not (found := of(label[3][:-4])).is_estimate:
                km = math.sqrt(float(row[27]) * float(row[31]))
                assert found.resolution_km == pytest.approx(km, abs=0.0051), label[3]
                checked.add((label[1], label[2]))
    assert len(checked) > 125


def test_the_script_makes_the_shipped_table(root, archive, real, tmp_path):
    sources = real / "sar_swath_details.csv", archive / "swath_coverage_by_time_position.csv"
    script = root / "scripts" / "write_segment_resolutions.py"
    subprocess.run([sys.executable, script, *sources, tmp_path / "t.csv"], check=True)
    assert (tmp_path / "t.csv").read_text() == TABLE.read_text()
