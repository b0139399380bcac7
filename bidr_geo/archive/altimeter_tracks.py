"""Where the altimeter measured heights, as its summaries give it."""

import tempfile
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry

from bidr_geo.archive.connection import Client, RefusedError, ServerError, UnreachableError
from bidr_geo.archive.download import Download
from bidr_geo.archive.layout import ListedProduct
from bidr_geo.archive.sources import ArchiveHost, LocalFolder
from bidr_geo.errors import InputError, warnings_to
from bidr_geo.geometry.antimeridian import hex_wkb, split_lines
from bidr_geo.geometry.sphere import angle, vectors
from bidr_geo.products import tracks
from bidr_geo.products.heights import HeightReader
from bidr_geo.products.identify import identify

ALTIMETRY_KINDS = ("ASUM", "ABDR")
"""The tables that lie along these tracks. An ABDR has the track of its data take's summary."""


@dataclass(frozen=True)
class TrackFacts:
    """What the index keeps of an altimeter summary.

    Attributes:
        lines: Hexadecimal WKB in east-positive degrees; None if it has no track.
        target: The body.
        start: The time of its first height, in ISO form.
        stop: That of its last.
        problem: Why it could not be read.
        is_provisional: Whether that was the server's failure or refusal.
    """

    lines: str | None = None
    target: str | None = None
    start: str | None = None
    stop: str | None = None
    problem: str | None = None
    is_provisional: bool = False

    @cached_property
    def shape(self) -> BaseGeometry:
        return shapely.from_wkb(self.lines) if self.lines else shapely.MultiLineString()

    def radians_within(self, ground: BaseGeometry) -> float:
        """The length of the tracks inside an area."""
        parts = shapely.get_parts(shapely.get_parts(self.shape & ground))
        coords, part = shapely.get_coordinates(parts, return_index=True)
        points = vectors(*coords.T)
        return float(angle(points[:-1], points[1:])[np.diff(part) == 0].sum())


def read_track(source: ArchiveHost, client: Client, summary: ListedProduct) -> TrackFacts:
    """Read one altimeter summary, which is small."""
    try:
        # Doubts about a table are for `convert` to voice, if it is ever fetched.
        with tempfile.TemporaryDirectory() as folder, warnings_to(lambda message: None):
            for file in summary.files:
                if isinstance(source, LocalFolder):
                    path = source.path_of(file.path)
                else:
                    Download(source, file, path := Path(folder, file.name)).run(client)
            ref = identify(path)
            if ref.kind != "ASUM":
                raise InputError(path, "is not an altimeter summary", "Use another archive")
            return _facts(HeightReader(ref))
    except UnreachableError:
        raise
    except InputError as error:
        problem = f"{source.url}{summary.files[0].path}: {error.cause}"
        is_provisional = isinstance(error, ServerError | RefusedError)
        return TrackFacts(problem=problem, is_provisional=is_provisional)


def _facts(summary: HeightReader) -> TrackFacts:
    table = summary.along_track()
    table = table[~np.isnan(table["lon_east"])]
    times = table["time_utc"][~np.isnat(table["time_utc"])]
    start, stop = (str(times.min()), str(times.max())) if len(times) else (None, None)
    lines = None
    if len(table):
        coords = np.column_stack([table["lon_east"], table["lat"]])
        steps = tracks.steps_km(vectors(*coords.T), 1)
        seconds = tracks.seconds_of_rows({name: table[name] for name in table.dtype.names or ()})
        track = tracks.numbered(tracks.height_breaks(seconds, steps, is_sartopo=False))
        # A line needs two points.
        twice = np.repeat(np.arange(len(track)), 1 + (np.bincount(track)[track] == 1))
        parts = shapely.get_parts(split_lines(coords[twice], track[twice]))
        lines = hex_wkb(shapely.MultiLineString(parts.tolist()))
    return TrackFacts(lines, summary.target, start, stop)
