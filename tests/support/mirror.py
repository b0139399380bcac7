"""A small mirror of the archive: real folder and file names, with simulated contents."""

import csv
import os
import re
from collections import defaultdict
from dataclasses import replace
from datetime import datetime, timedelta
from functools import cache

import numpy as np

from bidr_geo.products.ids import ProductId
from bidr_geo.projection.bodies import BODIES
from bidr_geo.synthetic import tables
from bidr_geo.synthetic.images import stored, write_image
from bidr_geo.synthetic.packing import Identity
from tests.support import making

HALF_LENGTH, HALF_WIDTH = 10, 1


def write_segment(volume, names, start=datetime(2005, 2, 15), shift=0):
    """Write the images `names` of one segment into a volume's folder.

    Each runs east through the centre in its name, moved north by `shift` degrees. Up to 32 px/deg
    it has data within HALF_WIDTH degrees of its middle line, in a rectangle four times as wide.
    Finer ones cover far less, to stay small.
    """
    for name in names:
        product = ProductId.parse(name)
        lat = int(product.centre[:2]) * (1 if product.centre[2] == "N" else -1)
        scale = product.ppd if product.ppd <= 32 else 8
        size = {"rows": 2 * HALF_LENGTH * scale, "cols": 8 * HALF_WIDTH * scale}
        grid = making.grid(-int(product.centre[3:]), lat + shift, 90, ppd=product.ppd, **size)
        if product.flyby.startswith("E"):
            grid = replace(grid, body=BODIES["ENCELADUS"], radius_m=252_100)
        values = making.speckle(grid)
        values[:, np.abs(np.arange(grid.cols) + 0.5 - grid.cols / 2) > scale * HALF_WIDTH] = np.nan
        identity = Identity(name, "BIDR", start, start + timedelta(minutes=20), grid.body.name)
        write_image(volume / "DATA" / "BIDR", identity, grid, stored(product.kind, values))


def images(segment, *kinds_and_resolutions):
    return [f"BI{each[0]}Q{each[1]}{segment}" for each in kinds_and_resolutions]


@cache
def _records():
    return making.records(20)


def write_tables(volume, *names):
    for name in names:
        kind = ProductId.parse(name).kind
        folder = volume / "DATA" / kind
        identity = tables.identity_of(name, kind, _records())
        if kind == "STDR":
            tables.write_spreadsheet(folder, identity, {"lat": [1.0, 1.1], "lon_west": 250})
        else:
            packing = "attached" if kind == "SBDR" else "zipped"
            tables.write_bursts(
                folder, identity, _records()[: 20 if kind == "SBDR" else 1], packing=packing
            )
        (folder / f"{kind}.FMT").write_text("/* Simulated. */\r\n")


def write_jpl_mirror(top):
    """Ta, T3, T4, T8 and an Enceladus flyby as JPL keeps them, with T8 in three versions."""
    ta, t3, t4, t8 = (top / f"CORADR_00{take}" for take in (35, 45, 48, 65))
    ta_images = images("49N071_D035_T00AS01_V03", "BD", "BF", "BH", "BI", "FH", "FI", "EH", "EI")
    write_segment(ta, ta_images, datetime(2004, 10, 26, 15, 26))
    write_tables(ta, "SBDR_15_D035_V03", "LBDR_14_D035_P1_V03", "LBDR_14_D035_P2_V03")
    # T3 lacks its coarse image here.
    write_segment(t3, images("22N068_D045_T003S01_V03", "BF", "FF"), datetime(2005, 2, 15, 6, 36))
    write_tables(t4, "SBDR_15_D048_V03")
    october, v02, v03 = datetime(2005, 10, 28, 3, 54), *(top / f"{t8.name}_V0{n}" for n in "23")
    write_segment(t8, images("10S251_D065_T008_V01", "BD", "BH"), october, shift=2.5)
    write_tables(t8, "SBDR_15_D065_V01")
    write_segment(v02, images("10S251_D065_T008S01_V02", "BD", "BH", "UH"), october, shift=2.5)
    write_tables(v02, "SBDR_15_D065_V02")
    write_segment(v03, images("10S251_D065_T008S01_V03", "BD", "BF", "BH", "FH"), october)
    write_segment(v03, images("05S184_D065_T008S03_V03", "BD", "BF", "BG", "FG"), october)
    write_tables(v03, "SBDR_15_D065_V03", "SARTOPO_T008S01_B24_V01_121130")
    write_segment(top / "CORADR_0232", images("10S251_D232_E016S01_V02", "BD", "BF"))
    (top / "coiss_2001").mkdir()
    (ta / "AAREADME.TXT").write_text("Simulated.")
    return top


def usgs_keys(jpl):
    """The same files by their keys in the USGS's bucket, where older versions are set apart."""
    volumes = sorted(jpl.glob("CORADR_*"))
    newest = {volume.name[:11]: volume for volume in volumes}
    keys = {}
    for volume in volumes:
        is_newest = newest[volume.name[:11]] == volume
        folder = volume.name[:11] if is_newest else f"superseded/{volume.name}"
        for path in filter(os.path.isfile, volume.rglob("*")):
            keys[f"RADAR/{folder}/{path.relative_to(volume).as_posix()}"] = path
    return keys


def real_names(shared):
    """Every volume's data folders, and each segment's volume, start and image names."""
    with open(shared / "coradr_jpl_options.csv") as stream:
        folders = {
            row["CORADR ID"]: [k[-4:] for k, v in row.items() if "Contains" in k and v == "True"]
            for row in csv.DictReader(stream)
        }
    segments, starts = defaultdict(list), {}
    with open(shared / "swath_coverage_by_time_position.csv") as stream:
        for row in csv.DictReader(stream):
            key = row["CORADR ID"], re.search(r"S\d\d_V", row["FILENAME"])[0]
            segments[key].append(row["FILENAME"].removesuffix(".LBL"))
            starts[key] = datetime.strptime(row["START_TIME"][:14], "%Y-%jT%H:%M")
    return folders, [(key[0], starts[key], names) for key, names in segments.items()]


def write_every_real_name(shared, top, *, coarse_images):
    """All of JPL's volumes and image names. Only the coarse images, if asked for, have content."""
    folders, segments = real_names(shared)
    for volume, kinds in folders.items():
        for kind in kinds:
            (top / volume / "DATA" / kind).mkdir(parents=True)
    for volume, start, names in segments:
        for name in names:
            for suffix in (".ZIP", ".LBL"):
                (top / volume / "DATA" / "BIDR" / f"{name}{suffix}").touch()
        if coarse_images:
            write_segment(top / volume, [name for name in names if "BIBQD" in name], start)
    return top
