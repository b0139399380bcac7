"""Seeded damage to labels and tables: the only outcomes are a result or one of our errors."""

import os
import random
import re
import shutil
from contextlib import suppress

import pytest

import bidr_geo
from bidr_geo.batch.catalogs import update_catalog
from tests.support import making
from tests.support.shortcuts import no_catalog  # noqa: F401

pytestmark = pytest.mark.filterwarnings("ignore::bidr_geo.BidrGeoWarning")
ROUNDS = int(os.environ.get("BIDR_GEO_MUTATIONS", "15"))
WORDS = [
    *(
        b"",
        b"0",
        b"-1",
        b"1",
        b"0.5",
        b"1e400",
        b"1e-300",
        b"9" * 30,
        b"NaN",
        b"N/A",
        b"NULL",
        b"TRUE",
    ),
    *(
        b'""',
        b'"',
        b"()",
        b"(1, 2)",
        b"((1), 2)",
        b"{A}",
        b"5 <m>",
        b"16#FFFFFFFF#",
        b"\xff\0",
        b"90",
        b"360",
    ),
]


def mutate_text(content, chance):
    lines = content.split(b"\n")
    at, word = chance.randrange(len(lines)), chance.choice(WORDS)
    cells = list(re.finditer(rb"(?<== ).*|[^,\t=\r]+(?=[,\t\r])", lines[at]))
    if cells and chance.random() < 0.7:
        cell = chance.choice(cells)
        word = word.rjust(len(cell[0])) if chance.random() < 0.5 else word
        lines[at] = lines[at][: cell.start()] + word + lines[at][cell.end() :]
    else:
        lines[at : at + 1] = chance.choice([[], [lines[at]] * 2, [word], [lines[at][:9]]])
    return b"\n".join(lines)


def mutate_numbers(content, chance):
    """Whole four-byte words, past the label."""
    damaged = bytearray(content)
    for _ in range(chance.choice([1, 30, 600])):
        at = chance.randrange(len(content) // 8, len(content) // 4) * 4
        if damaged[at : at + 4] != b"jktw":  # A lost sync word would end the reading early.
            damaged[at : at + 4] = chance.choice(
                [chance.randbytes(4), bytes(4), b"\xff" * 4, b"\xff\xff\x7f\x7f"]
            )
    return bytes(damaged)


@pytest.fixture(scope="module")
def originals(pristine_volume, tmp_path_factory):
    folder = tmp_path_factory.mktemp("originals")
    small = making.grid(rows=40, cols=16)
    making.image(folder / "image", on=small, packing="unzipped")
    making.image(folder / "bytes", on=small, kind="B", packing="zipped")
    making.bursts(folder / "bursts", making.records(40), packing="unzipped")
    bidr_geo.geometry_index(folder / "bursts", folder / "index", tolerance_km=300)
    for name in ("DATA/ASUM", "DATA/STDR", "EXTRAS"):
        shutil.copytree(pristine_volume / name, folder / name.rpartition("/")[2])
    return folder


@pytest.mark.parametrize(
    ("product", "suffix", "mutate"),
    [
        *((name, "LBL", mutate_text) for name in ("image", "bytes", "bursts", "ASUM", "index")),
        *(("ASUM", "CSV", mutate_text), ("STDR", "CSV", mutate_text)),
        *(("index", "TAB", mutate_text), ("EXTRAS", "TAB", mutate_text)),
        *(("image", "IMG", mutate_numbers), ("bytes", "ZIP", mutate_numbers)),
        ("bursts", "TAB", mutate_numbers),
    ],
)
@pytest.mark.usefixtures("no_catalog")
def test_no_damage_gives_anything_but_a_result_or_our_error(
    originals, tmp_path, product, suffix, mutate
):
    folder = shutil.copytree(originals / product, tmp_path / "in")
    (path,) = folder.glob(f"*.{suffix}")
    whole, named = path.read_bytes(), next(folder.glob("*.LBL"), path)
    (gathered := tmp_path / "gathered").mkdir()
    for seed in range(ROUNDS):
        path.write_bytes(mutate(whole, random.Random(seed)))
        report = bidr_geo.convert(named, tmp_path / "out", overwrite=True, jobs=1)
        for output in (job.outputs[0] for job in report.jobs if job.status == "converted"):
            output.rename(gathered / f"{seed}_{output.name}")
        assert report.jobs and not [e for e in report.errors if "unexpected" in e], seed
        assert len(bidr_geo.info(named)) == len(bidr_geo.validate(named)) == 1, seed
        with suppress(bidr_geo.BidrGeoError):
            bidr_geo.open(named).read()
        with suppress(bidr_geo.BidrGeoError):
            bidr_geo.locate(named, lat=22, lon_west=68)
        bidr_geo.geometry_index(named, tmp_path / "index", overwrite=True)
    # One catalog of all the outputs costs far less than one of each.
    update_catalog(gathered)
