"""Seeded damage to labels and tables: the only outcomes are a result or one of our errors."""

import random
import shutil
from contextlib import suppress

import pytest

import bidr_geo
from bidr_geo.batch.catalogs import update_catalog
from tests.support import making
from tests.support.mutating import ROUNDS, mutate_numbers, mutate_text
from tests.support.shortcuts import no_catalog  # noqa: F401

pytestmark = pytest.mark.filterwarnings("ignore::bidr_geo.BidrGeoWarning")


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
