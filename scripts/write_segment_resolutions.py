"""Make bidr_geo/products/segment_resolutions.csv from two tables that the pydar project publishes.

    python scripts/write_segment_resolutions.py sar_swath_details.csv \\
        swath_coverage_by_time_position.csv [OUTPUT]

The first is the table of swaths in the Cassini RADAR Users Guide, and the second lists the bounds
in the archive's labels. The Guide numbers the segments of many flybys differently from the archive,
but gives the same bounds, so the two are matched by those.
"""

import csv
import math
import sys
from dataclasses import dataclass
from pathlib import Path

from bidr_geo.products.ids import ProductId, flyby_name
from bidr_geo.products.sharpness import TABLE

CREDIT = """\
# How sharp each SAR segment of Titan is. Made by scripts/write_segment_resolutions.py.
# resolution_km is the geometric mean of the median resolutions in range and azimuth. It, and the
# median looks and incidence, are from the Cassini RADAR Users Guide, pages 136 to 139. segment,
# centre and finest_ppd are from the archive's labels; without a finest_ppd, segment and centre are
# the Guide's. Both were read from the tables of the pydar project (unaschneck/pydar).
"""
COLUMNS = ("flyby", "segment", "centre", "finest_ppd", "resolution_km", "looks", "incidence_deg")
# All but three of the matches agree to 0.02 degrees.
SAME_BOUNDS_DEGREES = 4

# North, south, and the least and greatest west longitude.
Bounds = tuple[float, ...]


@dataclass(frozen=True)
class GuideRow:
    flyby: str
    segment: int
    centre: str
    bounds: Bounds
    resolution_km: float | None
    looks: float
    incidence_deg: float


def read_guide(path: Path) -> list[GuideRow]:
    """The Guide's rows. A resolution of zero, or one copied from the row above, is left out."""
    rows, above = [], None
    with open(path, encoding="utf-8-sig") as stream:
        for cells in csv.DictReader(stream):
            row = {name.replace("\N{EN DASH} ", ""): text for name, text in cells.items()}
            figures = [text for name, text in row.items() if "RESOLUTION" in name]
            sides = [float(row[f"MEDIAN SAR {s} RESOLUTION (KM)"]) for s in ("RANGE", "AZIMUTH")]
            is_usable, above = min(sides) > 0 and figures != above, figures
            lat, west = (float(row[f"MEDIAN {n} (DEG)"]) for n in ("LATITUDE", "WEST LONGITUDE"))
            edges = "MAX LATITUDE", "MIN LATITUDE", "MIN WEST LONGITUDE", "MAX WEST LONGITUDE"
            rows.append(
                GuideRow(
                    flyby=flyby_name(row["SWATH"]),
                    segment=int(row["SEGMENT"]),
                    centre=f"{abs(round(lat)):02d}{'NS'[lat < 0]}{round(west) % 360:03d}",
                    bounds=tuple(float(row[f"{edge} (DEG)"]) for edge in edges),
                    resolution_km=round(math.sqrt(math.prod(sides)), 2) if is_usable else None,
                    looks=float(row["MEDIAN NUMBER OF LOOKS"]),
                    incidence_deg=round(float(row["MEDIAN INCIDENCE (DEG)"]), 1),
                )
            )
    return rows


def read_archive(path: Path) -> dict[ProductId, Bounds]:
    """The id of each segment's finest image, with the bounds in its label."""
    with open(path) as stream:
        images = [
            (ProductId.parse(row[3].removesuffix(".LBL")), tuple(map(float, row[8:12])))
            for row in list(csv.reader(stream))[1:]
            if row[7] == "TITAN"
        ]
    # Some labels of kind B have east and west swapped, so any other kind is preferred.
    images.sort(key=lambda image: (image[0].ppd, image[0].kind != "B"))
    return dict({id.swath_key: (id, bounds) for id, bounds in images}.values())


def degrees_apart(row: Bounds, label: Bounds) -> float:
    """The greatest difference in a bound. A rectangle that holds a pole has no east or west."""
    has_pole = [bounds[3] - bounds[2] == 360 for bounds in (row, label)]
    if any(has_pole) != all(has_pole):
        return math.inf
    pairs = list(zip(row, label, strict=True))[: 2 if any(has_pole) else 4]
    return max(abs((first - second + 180) % 360 - 180) for first, second in pairs)


def lies_within(row: Bounds, label: Bounds) -> bool:
    north, south, east, west = (a - b for a, b in zip(row, label, strict=True))
    return north <= 0 <= south and west <= 0 <= east


def matched(guide: list[GuideRow], archive: dict[ProductId, Bounds]) -> dict[ProductId, GuideRow]:
    """Pair each segment with one row at most, the closest pairs first.

    The Guide splits one main swath (T41) in two. Its first part keeps the archive's number.
    """
    pairs = [(row, id) for row in guide for id in archive if id.flyby == row.flyby]
    pairs.sort(key=lambda pair: degrees_apart(pair[0].bounds, archive[pair[1]]))
    rows: dict[ProductId, GuideRow] = {}
    for row, id in pairs:
        is_same = degrees_apart(row.bounds, archive[id]) <= SAME_BOUNDS_DEGREES
        is_part = row.segment == id.segment and lies_within(row.bounds, archive[id])
        if (is_same or is_part) and id not in rows and row not in rows.values():
            rows[id] = row
    return rows


def main(guide_path: Path, archive_path: Path, output: Path = TABLE) -> None:
    guide, archive = read_guide(guide_path), read_archive(archive_path)
    rows, listed = matched(guide, archive), {id.flyby for id in archive}
    lines = [
        ((id.flyby, id.segment, id.centre, id.ppd), rows.get(id))
        for id in sorted(archive, key=lambda id: (id.data_take, id.segment))
    ]
    lines += [((r.flyby, r.segment, r.centre, None), r) for r in guide if r.flyby not in listed]
    with open(output, "w", newline="") as stream:
        stream.write(CREDIT)
        table = csv.writer(stream, lineterminator="\n")
        table.writerow(COLUMNS)
        for names, row in lines:
            figures = (row.resolution_km, f"{row.looks:g}", row.incidence_deg) if row else ("",) * 3
            table.writerow([*names, *figures])
    renumbered = sum(row.segment != id.segment for id, row in rows.items())
    print(f"{len(rows)} of {len(archive)} segments have a row, {renumbered} under another number.")


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
