"""Measurements that wait to be gridded. They are kept on disk, so memory does not grow."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import chain
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bidr_geo.array_types import Bools, Floats
from bidr_geo.formats.scratch import ScratchFile
from bidr_geo.geometry.beam_footprints import QuarterArcs
from bidr_geo.geometry.coverage import Coverage
from bidr_geo.geometry.places import boxes_about
from bidr_geo.geometry.sphere import lonlat, unit
from bidr_geo.gridding import beam_patterns
from bidr_geo.projection.grid import GroundExtent

Rows = NDArray[np.void]

# `position` is a unit vector, and `reach` is how far from it a row counts, in radians.
_POINT = [("position", "f8", 3), ("reach", "f8"), ("value", "f8"), ("weight", "f8")]
_FOOTPRINT = [*_POINT, ("pattern", "f4", beam_patterns.PATTERN_SHAPE)]
_CHUNK_ROWS, _BATCH_ROWS = 2048, 1 << 16
_EXTENT_DEGREES = 0.25
# Radians: more than is lost by taking an angle from its cosine.
_ROUNDING = 1e-7


@dataclass(frozen=True)
class Cap:
    """The ground within `radius` radians of the unit vector `centre`."""

    centre: Floats
    radius: float

    @classmethod
    def everything(cls) -> "Cap":
        """The cap that is the whole sphere."""
        return cls(np.array([0.0, 0.0, 1.0]), math.pi)

    @classmethod
    def around(cls, points: Floats, reach: ArrayLike = 0.0) -> "Cap":
        """A cap that holds unit vectors, and the ground within `reach` radians of each."""
        centre = unit(points.sum(axis=0))
        if not centre.any():
            return cls.everything()
        distances = np.arccos(np.clip(points @ centre, -1, 1))
        return cls(centre, float(np.max(distances + np.asarray(reach))) + _ROUNDING)

    def is_reached(self, points: Floats, reach: Floats) -> Bools:
        """Which unit vectors are within their `reach`, in radians, of the cap."""
        limit = self.radius + reach
        return np.asarray((limit >= math.pi) | (points @ self.centre >= np.cos(limit)))

    def overlaps(self, other: "Cap") -> bool:
        limit = self.radius + other.radius
        return limit >= math.pi or float(self.centre @ other.centre) >= math.cos(limit)


@dataclass(frozen=True)
class Measurements:
    """Values to be gridded: heights at points, or the measurements of bursts over footprints."""

    # Unit vectors, one for each of `values`.
    positions: Floats
    values: Floats
    footprints: QuarterArcs | None = None


@dataclass(frozen=True)
class _Chunk:
    """Where some rows are in the file, and a cap that holds all the ground that they reach."""

    offset: int
    size: int
    cap: Cap


class RowFile:
    """Rows in a scratch file, in chunks of which only those near some ground need be read."""

    def __init__(self, output: Path, dtype: np.dtype[np.void]) -> None:
        self._file, self._dtype = ScratchFile(output), dtype
        self.chunks: list[_Chunk] = []

    def append(self, rows: Rows) -> list[_Chunk]:
        """Write rows. They are read back only once their chunks have been added to `chunks`."""
        chunks = []
        for start in range(0, len(rows), _CHUNK_ROWS):
            part = rows[start : start + _CHUNK_ROWS]
            cap = Cap.around(part["position"], part["reach"])
            chunks.append(_Chunk(self._file.append(part.tobytes()), part.nbytes, cap))
        return chunks

    def near(self, cap: Cap) -> Iterator[Rows]:
        """The rows that reach into a cap, in batches of a bounded size."""
        batch: list[Rows] = []
        for chunk in self.chunks:
            if cap.overlaps(chunk.cap):
                rows = np.frombuffer(self._file.read(chunk.offset, chunk.size), self._dtype)
                if (is_near := cap.is_reached(rows["position"], rows["reach"])).any():
                    batch.append(np.compress(is_near, rows))
                if sum(map(len, batch)) >= _BATCH_ROWS:
                    yield np.concatenate(batch)
                    batch = []
        if batch:
            yield np.concatenate(batch)

    def close(self) -> None:
        self._file.close()


class MeasurementStore:
    """The measurements of many tables, in scratch files beside `output`.

    Attributes:
        points: A row for each measurement, at its position.
        footprints: A row for each beam pattern.
    """

    def __init__(self, output: Path) -> None:
        self.points = RowFile(output, np.dtype(_POINT))
        self.footprints = RowFile(output, np.dtype(_FOOTPRINT))

    def add_table(self, batches: Iterable[Measurements]) -> int:
        """Store a table's measurements and count them. If reading it fails, none are kept."""
        points, footprints, count = [], [], 0
        for batch in batches:
            rows = np.zeros(len(batch.values), _POINT)
            rows["position"], rows["value"], rows["weight"] = batch.positions, batch.values, 1
            if batch.footprints is not None:
                rows["weight"] = 1 / beam_patterns.areas(batch.footprints)
                footprints += self.footprints.append(_footprint_rows(rows, batch.footprints))
            points += self.points.append(rows)
            count += len(rows)
        self.points.chunks += points
        self.footprints.chunks += footprints
        return count

    def reaches(self, cap: Cap) -> bool:
        """Whether any measurement may reach into a cap."""
        return any(cap.overlaps(c.cap) for c in (*self.points.chunks, *self.footprints.chunks))

    def extent(self) -> GroundExtent:
        """The ground that the measurements reach, rounded out to a quarter of a degree."""
        coverage = Coverage(_EXTENT_DEGREES)
        for rows in chain(
            self.points.near(Cap.everything()), self.footprints.near(Cap.everything())
        ):
            # A little more, since a point on a cell's edge may belong to either side.
            reach = rows["reach"] + math.radians(1e-3)
            coverage.add_boxes(boxes_about(*lonlat(rows["position"]), reach)[0])
        return _extent_of(coverage.cells())

    def close(self) -> None:
        self.points.close()
        self.footprints.close()


def _footprint_rows(points: Rows, arcs: QuarterArcs) -> Rows:
    """A row for each beam pattern, with the value and weight of its burst in `points`."""
    patterns, owners = beam_patterns.patterns(points["position"], arcs)
    rows = np.empty(len(owners), _FOOTPRINT)
    for name in ("position", "value", "weight"):
        rows[name] = points[name][owners]
    rows["reach"], rows["pattern"] = beam_patterns.reaches(arcs)[owners], patterns
    return rows


def _extent_of(cells: Bools) -> GroundExtent:
    """The ground of the true cells of a global grid, whose first is at 180 W and 90 S."""
    size, framed = _EXTENT_DEGREES, np.pad(cells, 1)
    is_inner = framed[:-2, 1:-1] & framed[2:, 1:-1] & framed[1:-1, :-2] & framed[1:-1, 2:]
    # Inner cells are sampled too, for projections whose edge runs through the data.
    is_inner[::4, ::4] = False
    rows, cols = np.nonzero(cells & ~is_inner)
    # Just inside, so that a corner on a map's seam falls on its own side.
    near, far = 1e-9, 1 - 1e-9
    lon = np.add.outer(cols, [near, far, near, far]).ravel() * size - 180
    lat = np.add.outer(rows, [near, near, far, far]).ravel() * size - 90

    def contains(lon: Floats, lat: Floats) -> Bools:
        row = np.minimum((lat + 90) // size, len(cells) - 1).astype(int)
        return np.asarray(cells[row, ((lon + 180) // size).astype(int) % cells.shape[1]])

    return GroundExtent(lon, lat, size, contains, np.empty((0, 3)))
