"""The logic of scripts/check_real_archive, on a simulated Ta whose figures are known."""

import hashlib
import runpy
from dataclasses import replace

import numpy as np
import pytest

from bidr_geo.synthetic.bursts import SAR, simulate_bursts
from bidr_geo.synthetic.images import simulate_planes, stored, write_image
from bidr_geo.synthetic.packing import Identity
from bidr_geo.synthetic.tables import identity_of, write_bursts
from tests.support.faulty_server import serving
from tests.support.making import FLYBY
from tests.support.mirror import write_segment

SHORT_PASS = replace(FLYBY, sar_seconds=12)


@pytest.fixture(scope="module")
def script(root):
    return runpy.run_path(str(root / "scripts" / "real_archive_checks.py"))


def write_ta(script, top, change=lambda records: None):
    """Returns the figures that would be published of this archive."""
    data, grid = top / "CORADR_0035" / "DATA", SHORT_PASS.grid(128)
    pixels = stored("B", simulate_planes(SHORT_PASS, grid)["B"])
    identity = Identity(script["TA_IMAGE"], "BIDR", FLYBY.utc(-12), FLYBY.utc(12))
    packed = write_image(data / "BIDR", identity, grid, pixels).with_suffix(".ZIP").read_bytes()
    records = simulate_bursts(SHORT_PASS)
    records = records[records["RADAR_MODE"] == SAR]
    change(records)
    write_bursts(data / "SBDR", identity_of("SBDR_15_D035_V03", "SBDR", records), records)
    write_segment(top / "CORADR_0087", [script["T16_IMAGE"]])
    t16_bytes = next(top.rglob("*T016*.ZIP")).stat().st_size
    md5, checksum = hashlib.md5(packed).hexdigest(), int(np.sum(pixels, dtype=int))
    return script["Figures"](len(packed), md5, pixels.shape, checksum, t16_bytes, 160 * 16)


def test_a_sound_archive_passes(script, folder, out, capsys):
    figures = write_ta(script, folder)
    with serving(folder) as server:
        assert script["main"]([str(out), "--archive", server.url], figures) == 0
    assert capsys.readouterr().out.count("ok    ") == 12


def test_each_wrong_figure_and_misplaced_or_empty_bursts_fail(script, folder, out, capsys):
    def mirror_and_empty(records):
        for name in (n for n in records.dtype.names if n[:4] == "ACT_" and n[-4:] == "_LON"):
            records[name] = 360 - records[name]
        records["SIGMA0_CORRECTED"] = 0

    write_ta(script, folder, mirror_and_empty)
    assert script["main"]([str(out), "--archive", str(folder)], script["Figures"]()) == 1
    printed = capsys.readouterr().out
    assert "8 of the checks failed" in printed and printed.count("FAILED 0 of 16 SAR") == 2
