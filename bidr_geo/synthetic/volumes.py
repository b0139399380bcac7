"""A simulated flyby as a whole CORADR volume."""

from collections.abc import Sequence
from datetime import datetime
from pathlib import Path

import numpy as np

from bidr_geo import atomic
from bidr_geo.geometry.sphere import east_of, vectors
from bidr_geo.pds3.label_writing import Text, label_bytes
from bidr_geo.products.bursts.reader import Records
from bidr_geo.synthetic import bursts, tables, terrain
from bidr_geo.synthetic.flyby import Flyby
from bidr_geo.synthetic.images import image_id, simulate_planes, stored, write_image
from bidr_geo.synthetic.packing import Identity, day_of_year

# Each with the kinds of image that it has. No real flyby has these numbers. They cross equatorial
# dunes, the north pole's lakes, longitude 180, and the first swath at a higher incidence. The fifth
# sees the crater from high up: it is wide and blurred, but has as many pixels as the others. The
# last two cross some lakes. Like real flybys they lie kilometres apart, and rain fell between them.
DEMO_FLYBYS = (
    (Flyby(901, datetime(2005, 2, 15, 7), -68, 29, 97), "FBSEML"),
    (Flyby(902, datetime(2007, 2, 22, 3), -20, 79, 80, "LEFT"), "FBM"),
    (Flyby(903, datetime(2009, 8, 8, 14), 178, -22, 70), "B"),
    (Flyby(904, datetime(2011, 6, 20, 18), -53.6, 16.2, 20, "LEFT", 170, incidence=40), "FBSEML"),
    (Flyby(905, datetime(2012, 9, 26, 12), -86, 34, 35, "RIGHT", 200, 35, 3500, 2), "FBSEML"),
    (Flyby(906, datetime(2013, 7, 10, 13), -150, 73, 90, sar_seconds=55, offset_km=(1, 2)), "FB"),
    (
        Flyby(
            907, datetime(2014, 8, 21, 8), -131.5, 66.5, 15, "LEFT", 55,
            offset_km=(-2, -1.5), wet_patch=(-150, 66, 0.3),
        ),
        "FB",
    ),
)  # fmt: skip
# Each mode's code and tag in a CRT file.
_TAGS = {
    bursts.RADIOMETER: (2, "RadOnly"),
    bursts.SCATTEROMETER: (4, "Scat"),
    bursts.ALTIMETER: (6, "Alt"),
    bursts.SAR: (10, "HiResSAR"),
}

WrittenProducts = list[tuple[Path, Identity]]


def _altimetry(data: Path, flyby: Flyby, records: Records) -> WrittenProducts:
    """Write the ABDR and its summary."""
    records, profiles = tables.with_profiles(records[records["RADAR_MODE"] == bursts.ALTIMETER])
    abdr = tables.identity_of(f"ABDR_04_D{flyby.number}_V03", "ABDR", records)
    summary = tables.identity_of(f"ABDR_SUMMARY_04_D{flyby.number}_V03", "ASUM", records)
    radius = records["SURFACE_HEIGHT"].astype(float) * 1000
    columns = {
        "sab_counter": records["SAB_COUNTER"],
        "time_utc": np.strings.strip(records["T_UTC_YMD"].astype(str)),
        "time_from_closest_approach_s": records["TIME_FROM_CLOSEST_APPROACH"],
        "range_m": np.linalg.norm(flyby.position(records["TIME_FROM_EPOCH"]), axis=1) * 1000
        - radius,
        "lon_west": records["ACT_CENTROID_LON"],
        "lat": records["ACT_CENTROID_LAT"],
        "threshold_radius_m": radius + 40,
        "mle_radius_m": radius + 5,
        "first_moment_radius_m": radius - 20,
        "corrected_first_moment_radius_m": radius,
        "corrected_threshold_radius_m": radius + 45,
        "height_span_m": records["SURF_HT_STD"] * 1000,
        "sigma0_db": 10 * np.log10(records["SIGMA0_UNCORRECTED"]),
        "snr_db": 35,
    }
    return [
        (tables.write_bursts(data / "ABDR", abdr, records, profiles, packing="zipped"), abdr),
        (tables.write_spreadsheet(data / "ASUM", summary, columns), summary),
    ]


def _sartopo(data: Path, flyby: Flyby, records: Records) -> WrittenProducts:
    """Write the heights along the overlap of beams 3 and 4."""
    records = records[(records["RADAR_MODE"] == bursts.SAR) & (records["BEAM_NUMBER"] == 3)]
    identity = tables.identity_of(f"SARTOPO_{flyby.name}S01_B34_V01_200101", "STDR", records)
    # The outer end of the central beam is where it overlaps the next.
    lon_west, lat = records["ACT_ELLIPSE_PT1_LON"], records["ACT_ELLIPSE_PT1_LAT"]
    height = terrain.height_m(flyby.true_places(vectors(east_of(lon_west), lat)))
    columns = {
        "lon_west": lon_west,
        "lat": lat,
        "incidence_deg": records["ACT_INCIDENCE_ANGLE"],
        "cross_track_width_km": 10,
        "along_track_width_km": 9,
        "height_m": height,
        "random_error_m": 60,
        "time_from_closest_approach_s": records["TIME_FROM_CLOSEST_APPROACH"],
        "systematic_error_m": 120,
        "raw_height_m": height + 30,
        "height_above_geoid_m": height,
        "category": 1,
    }
    return [(tables.write_spreadsheet(data / "STDR", identity, columns), identity)]


def _transitions(flyby: Flyby, records: Records) -> bytes:
    """The content of the CRT file."""
    lines = []
    for mode, start, stop, _ in bursts.timeline(flyby):
        code, tag = _TAGS[mode]
        for step, (second, event) in enumerate(((start, "Start"), (stop, "End"))):
            burst = records["BURST_ID"][np.abs(records["TIME_FROM_EPOCH"] - second).argmin()]
            time = day_of_year(flyby.utc(second))
            lines.append(f"{time}\t{code + step:02d}\t{tag + event:<15}\t{burst:010d}\r\n")
    return "".join(lines).encode()


def _index(root: Path, flyby: Flyby, written: WrittenProducts) -> bytes:
    """The content of INDEX.TAB."""
    lines = []
    for path, identity in written:
        start, stop = day_of_year(identity.start), day_of_year(identity.stop)
        folder = path.parent.relative_to(root).as_posix()
        before = [
            f"{path.name:<40}",
            folder,
            f"{identity.data_set_id:<32}",
            start,
            stop,
            f"{identity.target:<30}",
        ]
        cells = [*(f'"{text}"' for text in before), *["-1000.000000"] * 4]
        cells += [f'"{text}"' for text in (f"{flyby.look:<5}", stop, root.name)]
        lines.append(",".join(cells) + "\r\n")
    return "".join(lines).encode()


def _images(data: Path, flyby: Flyby, kinds: Sequence[str], ppd: int) -> WrittenProducts:
    """Write the images of `kinds`, zipped as the archive's are."""
    grid = flyby.grid(ppd)
    planes = simulate_planes(flyby, grid)
    span = flyby.utc(-flyby.sar_seconds), flyby.utc(flyby.sar_seconds)
    written = []
    for kind in kinds:
        identity = Identity(
            image_id(kind, grid, flyby.number, flyby.name, flyby.segment), "BIDR", *span
        )
        pixels = stored(kind, planes[kind])
        path = write_image(data / "BIDR", identity, grid, pixels, look=flyby.look)
        written.append((path, identity))
    return written


def write_volume(
    archive: Path, flyby: Flyby, kinds: Sequence[str], ppd: int = 32, *, coarse: bool = False
) -> Path:
    """Write a flyby's volume into the folder `archive`, and return the volume's folder.

    It holds the images of `kinds` at `ppd` pixels per degree, and a table of every kind but LBDR.
    `coarse` adds the byte image at 8 pixels per degree, from which a search takes the outline.
    """
    root = archive / f"CORADR_9{flyby.number}"
    data, records = root / "DATA", bursts.simulate_bursts(flyby)
    written = _images(data, flyby, kinds, ppd)
    if coarse:
        written += _images(data, flyby, "B", 8)
    sbdr = tables.identity_of(f"SBDR_15_D{flyby.number}_V03", "SBDR", records)
    written.append((tables.write_bursts(data / "SBDR", sbdr, records), sbdr))
    # Only a main swath, the first segment, is near enough for heights.
    if flyby.segment == 1:
        written += _altimetry(data, flyby, records) + _sartopo(data, flyby, records)
    atomic.write_bytes(
        root / "EXTRAS" / f"CRT_{flyby.number}_V03.TAB", _transitions(flyby, records)
    )
    atomic.write_bytes(root / "INDEX" / "INDEX.TAB", _index(root, flyby, written))
    volume = [
        ("VOLUME_ID", root.name),
        ("VOLUME_NAME", Text(f"SIMULATED FLYBY {flyby.name}")),
        (
            "DESCRIPTION",
            Text("Simulated by bidr-geo, for trying software. Nothing here was observed."),
        ),
    ]
    atomic.write_bytes(
        root / "VOLDESC.CAT", label_bytes([("RECORD_TYPE", "STREAM"), ("VOLUME", volume)])
    )
    return root
