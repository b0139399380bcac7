"""The Lee filter, beside the plain conversion of the same swath."""

from pathlib import Path

import numpy as np

from benchmarks.inputs import TA, write_swath
from benchmarks.measuring import Bench, ours
from bidr_geo import open as open_product
from bidr_geo.synthetic.images import image_id, write_image
from bidr_geo.synthetic.packing import Identity

_LINES = 512


def _write_swath_with_looks(folder: Path) -> None:
    swath = open_product(write_swath(folder, TA))
    spans = (((top, min(top + _LINES, TA.rows)), (0, TA.cols)) for top in range(0, TA.rows, _LINES))
    looks = (np.where(swath.read(span).mask, 0, 4).astype(np.uint8) for span in spans)
    identity = Identity(image_id("L", TA, 900, "T900"), "BIDR", swath.start_time, swath.stop_time)
    write_image(folder, identity, TA, looks, packing="attached")


def lee(bench: Bench) -> None:
    """a full-size Ta swath with its L plane, despeckled"""
    folder = bench.made("float with looks", _write_swath_with_looks)
    command = ours("convert", folder, "--kind", "F", "-o", bench.out)
    plain, filtered = bench.compare({"plain": command, "lee": [*command, "--despeckle", "lee"]})
    bench.figure("times the plain conversion's time", filtered.seconds / plain.seconds, most=3)
    bench.figure("MB", filtered.megabytes, most=500)
