"""What `search` and `fetch` return, and the rows of a search as columns."""

from collections.abc import Iterable, Sequence
from dataclasses import InitVar, dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import NDArray

from bidr_geo.errors import warn
from bidr_geo.formats.layer import Layer
from bidr_geo.options import paths_of
from bidr_geo.projection.bodies import TITAN, Body, body_named
from bidr_geo.results import FoundPath, Outcome, counted

if TYPE_CHECKING:
    import geopandas
    from shapely.geometry.base import BaseGeometry

    from bidr_geo.geometry.places import Place

FetchStatus = Literal["downloaded", "up_to_date", "planned", "failed"]

COLUMN_TYPES = {
    "flyby": str,
    "segment": int,
    "data_take": int,
    "version": int,
    "target": str,
    "date": str,
    "start": str,
    "stop": str,
    "coverage": float,
    "look_direction": str,
    "kinds": str,
    "ppd": str,
    "size_bytes": int,
    "outline_from": str,
    "simulated": bool,
    "resolution_km": float,
    "resolution_is_estimate": bool,
    "looks": float,
    "incidence_deg": float,
}


@dataclass(frozen=True, kw_only=True)
class ArchiveFile:
    """One file in the archive.

    Attributes:
        product_id: The product that it belongs to.
        kind: The product's image letter or table kind.
        ppd: An image's pixels per degree; otherwise None.
        url: Where the archive serves it.
        path: Where `fetch` puts it, relative to the output folder.
        size_bytes: Its size, which Apache's listings round; None if the listing has none.
        flyby: The product's flyby; None if that is not known.
        length_km: For altimetry that was found by its track, the length of track on the searched
            ground; otherwise None.
    """

    product_id: str
    kind: str = field(repr=False)
    ppd: int | None = field(repr=False)
    url: str
    path: str = field(repr=False)
    size_bytes: int | None = field(repr=False)
    flyby: str | None = field(default=None, repr=False)
    length_km: float | None = field(default=None, repr=False)


@dataclass(frozen=True, kw_only=True)
class Segment:
    """One row of a search: a segment of a flyby's swath, in its newest version.

    Attributes:
        flyby: Such as "T3".
        segment: Its number within the flyby.
        data_take: The number that it shares with its burst tables.
        version: The version of its images.
        target: The body, in capitals; None if no label could be read.
        date: The UTC day on which it starts, as "2005-02-15"; None if its label has no time.
        start: The UTC of its start, in ISO form, or None.
        stop: The UTC of its end, or None.
        coverage: The share of the searched ground that it covers, from 0 to 1; None if no ground
            was named.
        distance_km: How far it lies from the searched ground: 0 if it covers any.
        look_direction: "left" or "right" of the track; None if the label does not say.
        kinds: The selected kinds on offer: its image letters, then its data take's tables.
        ppd: The selected resolutions on offer, in pixels per degree.
        size_bytes: The size of `files`.
        simulated: Whether its label marks it as simulated.
        outline_from: "image" if `outline` is that of its pixels; "label" if it is the larger
            rectangle that a label describes; None if neither could be read.
        files: The selected images and their labels.
        outline: A shapely MultiPolygon in east-positive degrees, cut at 180. JSON has it as WKT.
        resolution_km: The size of the smallest detail that it typically shows, whatever its
            pixels: the geometric mean of its median resolutions in range and azimuth.
        resolution_is_estimate: Whether none is published, so that `resolution_km` is that of other
            segments which the archive has at the same finest pixels per degree.
        looks: Its median number of looks; None if none is published.
        incidence_deg: Its median incidence angle; None if none is published.
    """

    flyby: str
    segment: int
    data_take: int = field(repr=False)
    version: int = field(repr=False)
    target: str | None = field(repr=False)
    date: str | None
    start: str | None = field(repr=False)
    stop: str | None = field(repr=False)
    coverage: float | None
    distance_km: float | None = field(repr=False)
    look_direction: str | None = field(repr=False)
    kinds: list[str] = field(repr=False)
    ppd: list[int] = field(repr=False)
    size_bytes: int = field(repr=False)
    simulated: bool = field(repr=False)
    outline_from: Literal["image", "label"] | None = field(repr=False)
    files: list[ArchiveFile] = field(repr=False)
    outline: "BaseGeometry" = field(repr=False)
    resolution_km: float | None = None
    resolution_is_estimate: bool = field(default=False, repr=False)
    looks: float | None = field(default=None, repr=False)
    incidence_deg: float | None = field(default=None, repr=False)


@dataclass(frozen=True, kw_only=True)
class SearchResult(Outcome):
    """What an archive has of some ground.

    Attributes:
        archive: The URL or folder that was searched.
        place: The feature that was looked up, with the extent that was used; otherwise None.
        segments: Those that cover any of the ground, the greatest share first.
        tables: The selected tables. SARTopo is that of those segments, and altimetry that was asked
            for by `kinds` is what crosses the ground. The rest are of the segments' data takes.
        nearest: If no segment covers the ground, the three nearest, with their `distance_km`.
        output: The table that was written, if one was asked for.
        errors: The parts of the archive that could not be read, and so may be missing here.
    """

    archive: str
    place: "Place | None"
    segments: list[Segment]
    tables: list[ArchiveFile]
    nearest: list[Segment] = field(default_factory=list)
    output: Path | None = None
    errors: list[str] = field(default_factory=list)
    # What was asked, for the function that is given this result. Not a field.
    _request: InitVar[object] = None

    def __post_init__(self, _request: object) -> None:
        vars(self)["_request"] = _request

    @property
    def nothing_found(self) -> str:
        """What to tell someone whose search found nothing, with the nearest swaths if any."""
        if not self.nearest:
            return "Nothing in the archive matches the selection. Search with fewer limits."
        swaths = [f"{s.flyby} segment {s.segment} at {s.distance_km:.0f} km" for s in self.nearest]
        return (
            f"No swath covers {self.place.name if self.place else 'that ground'}. The nearest, "
            f"measured from its edge: {', '.join(swaths)}."
        )

    def to_geodataframe(self, crs: object = None) -> "geopandas.GeoDataFrame":
        """Give the segments with their outlines, and the CSV's columns. Needs the extra `notebook`.

        Args:
            crs: "north", "south", or any CRS on the body's sphere. Default: east-positive degrees.
        """
        from bidr_geo.formats.geodataframes import geodataframe, require_notebook

        require_notebook("to_geodataframe", "geopandas")
        (body, layer), *others = layers_by_body(self.segments).items()
        if others:
            warn(
                f"A GeoDataFrame has one CRS, so only the segments on {body.name.title()} are in "
                "this one. Choose others with `flybys`."
            )
        return geodataframe(layer, body, crs)

    def __repr__(self) -> str:
        of = f" of {self.place.name}" if self.place else ""
        segments = counted(len(self.segments), "segment")
        return f"<SearchResult{of}: {segments}, {counted(len(self.tables), 'table file')}>"


@dataclass(frozen=True, kw_only=True)
class FetchedFile:
    """The outcome for one file.

    Attributes:
        product_id: The product that it belongs to; None for a format file or a volume's notes.
        url: Where it comes from.
        path: Where it is, or would be, on disk.
        size_bytes: Its size: the listing's until it is on disk, and None if that has none.
        status: "downloaded", "up_to_date" if it was there already, "planned" or "failed".
        message: Why it failed.
    """

    product_id: str | None = field(repr=False)
    url: str = field(repr=False)
    path: Path
    size_bytes: int | None = field(repr=False)
    status: FetchStatus
    message: str | None = field(default=None, repr=False)

    def _as_inputs(self, takes_outputs: bool) -> Iterable[Path]:
        return [FoundPath(self.path)] if self.product_id else []


@dataclass(frozen=True, kw_only=True)
class FetchResult(Outcome):
    """The outcome of `fetch`. A file that failed is listed here, not raised.

    Attributes:
        search: What was selected: `place`, `segments`, and `nearest` if none covers the ground.
        files: Every file of the selection.
        download_bytes: How much was still to be downloaded when the run began.
        errors: One message for each failure, or one to say that nothing matched.
    """

    search: SearchResult
    files: list[FetchedFile]
    download_bytes: int
    errors: list[str] = field(default_factory=list)

    def _as_inputs(self, takes_outputs: bool) -> Iterable[Path]:
        return paths_of(self.files) if self.files else ()

    def __repr__(self) -> str:
        statuses = [file.status for file in self.files]
        counts = [f"{statuses.count(status)} {status}" for status in dict.fromkeys(statuses)]
        return f"<FetchResult: {', '.join(counts) or 'no files'}>"


def cell(segment: Segment, name: str) -> Any:
    """A segment's value in a column. The items of a list are joined by spaces."""
    value = getattr(segment, name)
    return " ".join(map(str, value)) if isinstance(value, list) else value


def layers_by_body(segments: Sequence[Segment]) -> dict[Body, Layer]:
    """The segments and their outlines, Titan's first. With none, Titan has an empty layer."""
    by_body: dict[Body, list[Segment]] = {TITAN: []}
    for segment in segments:
        by_body.setdefault(body_named(segment.target) or TITAN, []).append(segment)
    return {body: _layer(rows) for body, rows in by_body.items() if rows or not segments}


def _layer(segments: Sequence[Segment]) -> Layer:
    columns: dict[str, NDArray[Any]] = {}
    for name, kind in COLUMN_TYPES.items():
        cells = [cell(segment, name) for segment in segments]
        columns[name] = np.array([text or "" for text in cells] if kind is str else cells, kind)
    return Layer("MultiPolygon", np.array([each.outline for each in segments], object), columns)
