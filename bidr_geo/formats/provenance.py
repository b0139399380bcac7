"""The provenance stored in every COG and GeoPackage: where it came from and what it holds.

A rerun and the catalog learn about an output from this, so no separate state can disagree with
the file. Users keep these files, so a field may be added (with a default) but never changed.
"""

import json
from dataclasses import asdict, dataclass, field, fields
from typing import Any, NotRequired, TypedDict, TypeVar

from bidr_geo.formats.checksum import BLANK
from bidr_geo.results import Alignment
from bidr_geo.version import __version__

FORMAT = 1
"""Raised when earlier releases could no longer read the provenance."""

REVISION = 2
"""Raised when a writer is corrected. batch/faulty_outputs.py says which outputs that outdates."""

# What the first release's files, which lack these fields, are read as.
_FIRST_RELEASE = {"revision": 0, "checksum": ""}


_Record = TypeVar("_Record", "Provenance", Alignment)

# The kinds of output that are not one product converted. Others have their product's kind.
MOSAIC, GRID, STACK, DERIVED = "MOSAIC", "GRID", "STACK", "DERIVED"
# No file stores this kind. It describes, in memory, a raster that another program wrote.
USERS_OWN = "USERS_OWN"


class BandInfo(TypedDict):
    """One band of a stored image. `stretch` is the physical range to display."""

    name: str
    units: str
    stretch: list[float]
    # The first release stored none of the following.
    description: NotRequired[str]
    # A stored value times `scale`, plus `offset`, is in `units`. No data is NaN in floats, else 0.
    dtype: NotRequired[str]
    scale: NotRequired[float]
    offset: NotRequired[float]


class RasterInfo(TypedDict, total=False):
    """A stored image's grid and bands; empty for a table."""

    crs: str
    # The first six numbers of the affine transform, in rasterio's order.
    transform: list[float]
    shape: list[int]
    # Whether the CRS is in an .aux.xml file, because GeoTIFF cannot hold it.
    sidecar: bool
    bands: list[BandInfo]


class LayerInfo(TypedDict):
    """One layer of a stored GeoPackage. `geometry` is fiona's name, or None for a plain table."""

    geometry: str | None
    features: int
    # West, south, east and north, in east-positive degrees.
    bounds: NotRequired[list[float]]
    # The lowest and the highest, in metres.
    heights: NotRequired[list[float]]


class SourceShare(TypedDict):
    """What one swath gives a mosaic: its `share` of the ground with data, from 0 to 1."""

    share: float | None
    resolution_km: float
    is_estimate: bool


@dataclass(frozen=True, kw_only=True)
class Provenance:
    """Where an output came from, how it was made, and what it holds."""

    product_id: str
    kind: str
    target: str
    product_version: int | None = None
    sources: list[str] = field(default_factory=list)
    options: dict[str, Any] = field(default_factory=dict)
    inputs_digest: str = ""
    flyby: str | None = None
    data_take: int | None = None
    start_time: str | None = None
    stop_time: str | None = None
    simulated: bool = False
    ppd: float | None = None
    look_direction: str | None = None
    # Hex WKB in east-positive degrees: an image's valid pixels, or a table's tracks.
    outline: str | None = None
    # Hex WKB in east-positive degrees: a coarse MultiPolygon that covers all of a table's features.
    coverage: str | None = None
    raster: RasterInfo = field(default_factory=RasterInfo)
    layers: dict[str, LayerInfo] = field(default_factory=dict)
    # For a mosaic and its companion, one for each of `sources`. Revision 2 added them.
    shares: list[SourceShare] = field(default_factory=list)
    # With the option `align`: the segment's, or for a mosaic one for each of `sources`.
    alignments: list[Alignment] = field(default_factory=list)
    # Files that belong with this one, by name.
    companions: list[str] = field(default_factory=list)
    # Repeated by each rerun, which does not read the inputs again.
    warnings: list[str] = field(default_factory=list)
    written: str = ""
    bidr_geo_version: str = __version__
    revision: int = REVISION
    # Of the whole output; its writer fills it in. Empty in files of the first release.
    checksum: str = BLANK
    format: int = FORMAT

    def to_json(self) -> str:
        """The provenance as it is stored."""
        stored = asdict(self)
        # So the text of an earlier mosaic stays the same, by which its figure is up to date.
        for name in ("shares", "alignments"):
            if not stored[name]:
                del stored[name]
        return json.dumps(stored, separators=(",", ":"))

    @classmethod
    def from_json(cls, text: str) -> "Provenance | None":
        """Parse a stored provenance; None if this release does not understand `text`."""
        try:
            stored = _FIRST_RELEASE | json.loads(text)
            if stored["format"] > FORMAT:
                return None
            alignments = [_known(Alignment, each) for each in stored.get("alignments", ())]
            return _known(cls, stored | {"alignments": alignments})
        except (ValueError, TypeError, KeyError, RecursionError):
            return None

    @property
    def can_be_aligned(self) -> bool:
        """Whether it was made of swaths or SARTopo, to which the option `align` applies."""
        return self.kind == "STDR" or (bool(self.raster) and self.kind not in (GRID, USERS_OWN))

    @property
    def alignment(self) -> Alignment | None:
        """That of an output which has just one, as a converted product has."""
        return self.alignments[0] if len(self.alignments) == 1 else None

    def is_of_run(self, other: "Provenance") -> bool:
        """Whether both were made alike from the same inputs, as a mosaic and its companion are."""
        made = [(p.sources, p.options, p.inputs_digest, p.revision) for p in (self, other)]
        return made[0] == made[1]

    def tags(self) -> dict[str, str]:
        """The provenance as plain metadata, for people who look at the layer's properties."""
        moved = [asdict(each) for each in self.alignments]
        tags = {
            "SOURCE_PRODUCTS": ",".join(self.sources),
            "SOURCE_VERSION": "" if self.product_version is None else str(self.product_version),
            "BIDR_GEO_VERSION": self.bidr_geo_version,
            "BIDR_GEO_OPTIONS": json.dumps(self.options),
            "BIDR_GEO_ALIGNMENTS": json.dumps(moved) if moved else "",
            "BIDR_GEO_WARNINGS": " ".join(self.warnings),
            "SIMULATED": "YES" if self.simulated else "",
        }
        return {name: value for name, value in tags.items() if value}


def _known(kind: type[_Record], stored: dict[str, Any]) -> _Record:
    """The record without the fields that a later release may have added."""
    return kind(**{f.name: stored[f.name] for f in fields(kind) if f.name in stored})
