"""Make bidr_geo/alignment/tiepoint_rotations.csv from JPL's tie points, and cross-validate it.

    python scripts/write_tiepoint_rotations.py tiepoints.csv \\
        swath_coverage_by_time_position.csv [OUTPUT]

The first has the columns of tiepoints_good_current_onsphere_20230523.csv in the repository
nasa-jpl/Cassini_RADAR_Software. The second, from the pydar project, lists each segment's times.
"""

import csv
import re
import sys
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

from bidr_geo.alignment.network import Ties, fit_rotations
from bidr_geo.alignment.tiepoints import TABLE
from bidr_geo.array_types import Floats
from bidr_geo.geometry.sphere import east_of, length, lonlat, unit, vectors
from bidr_geo.products.ids import FLYBY_OF_TAKE, ProductId
from bidr_geo.projection.bodies import TITAN

CREDIT = """\
# The rotation that lines each SAR segment of Titan up with the others. Made by
# scripts/write_tiepoint_rotations.py, from tie points that Alexander Hayes, Randolph Kirk, Ella Lee
# and Bryan Stiles picked (nasa-jpl/Cassini_RADAR_Software, TiePoints, Apache-2.0).
# versions are those of the images to which it applies. lon_east and lat are its points' middle.
# x, y and z are its axis in Titan's frame, times the km that it moves the ground at most. The rest
# is their covariance in square km.
"""
COLUMNS = "flyby,segment,versions,points,lon_east,lat,x,y,z,xx,xy,xz,yy,yz,zz"
# The tie points' times are in ephemeris time, which was then 64 to 67 s ahead of UTC.
EPOCH = datetime(2000, 1, 1, 12) - timedelta(seconds=65)
SLACK = timedelta(seconds=10)
# Standard deviations in km: of a tie point, of a flyby's rotation, and of a segment's from that.
POINT_KM, FLYBY_KM, SEGMENT_KM = 1.0, 2.0, 0.5
# The points of one pair of flybys share their errors, so they count as this many at most.
POINTS_IN_A_PAIR = 20
# From T77 on, the points were picked in version 2. Their positions were then computed for the
# images that the archive held in 2023, and it lists those flybys in version 3.
FIRST_TAKE_IN_V02 = 229

Segment = tuple[str, int]


def read_spans(path: Path) -> dict[Segment, tuple[datetime, ...]]:
    """When each segment of Titan starts and stops."""
    with open(path) as stream:
        return {
            (id.flyby, id.segment): tuple(
                datetime.strptime(row[end].strip()[:17], "%Y-%jT%H:%M:%S")
                for end in ("START_TIME", "STOP_TIME")
            )
            for row in csv.DictReader(stream)
            if row["TARGET_NAME"].strip() == "TITAN" and (id := ProductId.within(row["FILENAME"]))
        }


def segment_at(seconds: float, name: str, spans: dict[Segment, tuple[datetime, ...]]) -> Segment:
    """The segment that was being taken. Where two meet, the tie point's name chooses."""
    utc = EPOCH + timedelta(seconds=seconds)
    found = [key for key, (start, stop) in spans.items() if start - SLACK <= utc <= stop + SLACK]
    if len(found) > 1:
        named = {(f"T{f.upper()}", int(s)) for f, s in re.findall(r"t(a|\d+)s(\d\d)", name)}
        found = [key for key in found if key in named]
    (segment,) = found
    return segment


def read_ties(points_path: Path, spans_path: Path) -> tuple[list[Segment], Ties]:
    """The segments that have tie points, in mission order, and those points in km."""
    spans = read_spans(spans_path)
    with open(points_path) as stream:
        rows = [{k.strip(): v.strip() for k, v in row.items()} for row in csv.DictReader(stream)]
    seen = [
        [segment_at(float(r[f"time_{n}"]), r["Tiepoint_ID"], spans) for n in "12"] for r in rows
    ]
    segments = sorted({key for pair in seen for key in pair}, key=spans.__getitem__)
    first, second = (
        vectors(
            east_of([float(row[f"wlon_zeroh_{n}"]) for row in rows]),
            [float(row[f"lat_zeroh_{n}"]) for row in rows],
        )
        for n in "12"
    )
    numbers = np.array([[segments.index(key) for key in pair] for pair in seen])
    _, pair, counts = np.unique(
        pairs_of(segments, numbers), return_inverse=True, return_counts=True
    )
    errors = POINT_KM * np.sqrt(1 + counts[pair] / POINTS_IN_A_PAIR)
    return segments, Ties(numbers, unit(first + second), (second - first) * TITAN.radius_km, errors)


def pairs_of(segments: list[Segment], numbers: np.ndarray) -> np.ndarray:
    """The two flybys of each tie point, as one name."""
    return np.array([" ".join(sorted(segments[at][0] for at in pair)) for pair in numbers])


def prior_of(segments: list[Segment]) -> Floats:
    """Each flyby is expected where the archive has it, so the network as a whole stays there."""
    same_flyby = np.array([[one[0] == other[0] for one in segments] for other in segments])
    return np.kron(FLYBY_KM**2 * same_flyby + SEGMENT_KM**2 * np.eye(len(segments)), np.eye(3))


def held_out_misfits(segments: list[Segment], ties: Ties) -> Floats:
    """Each point's misfit after a fit without any point of its pair of flybys.

    A segment that is then left without points is not moved, as in the product.
    """
    pairs, misfits = pairs_of(segments, ties.segments), np.zeros(len(ties.points))
    for pair in np.unique(pairs):
        others = ties[pairs != pair]
        rotations, _ = fit_rotations(others, prior_of(segments))
        rotations[np.setdiff1d(range(len(segments)), others.segments)] = 0
        misfits[pairs == pair] = ties[pairs == pair].misfits(rotations)
    return misfits


def main(points_path: Path, spans_path: Path, output: Path = TABLE) -> None:
    segments, ties = read_ties(points_path, spans_path)
    rotations, covariances = fit_rotations(ties, prior_of(segments))
    takes = {flyby: take for take, flyby in FLYBY_OF_TAKE.items()}
    with open(output, "w", newline="") as stream:
        stream.write(CREDIT)
        table = csv.writer(stream, lineterminator="\n")
        table.writerow(COLUMNS.split(","))
        for at, (flyby, number) in enumerate(segments):
            own = ties.points[(ties.segments == at).any(axis=1)]
            figures = (
                *lonlat(own.mean(axis=0)),
                *rotations[at],
                *covariances[at][np.triu_indices(3)],
            )
            versions = "2 3" if takes[flyby] >= FIRST_TAKE_IN_V02 else "3"
            table.writerow([flyby, number, versions, len(own), *(f"{x:z.3f}" for x in figures)])
    pairs = len(set(pairs_of(segments, ties.segments)))
    print(f"{len(ties.points)} tie points in {pairs} pairs of flybys and {len(segments)} segments.")
    for name, km in (
        ("as archived", length(ties.offsets)),
        ("fitted", ties.misfits(rotations)),
        ("each pair left out", held_out_misfits(segments, ties)),
    ):
        median, ninetieth, most = np.percentile(km, [50, 90, 100])
        print(f"{name}: median {median:.2f} km, 90% within {ninetieth:.1f}, at most {most:.1f}")


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
