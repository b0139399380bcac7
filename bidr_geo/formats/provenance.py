"""The record inside every COG and GeoPackage: where it came from and what it holds.

Resuming and cataloguing read nothing else, so an output never disagrees with its state.
Users keep these files, so a field may be added (with a default) but never changed.
"""

import json
from dataclasses import asdict, dataclass, field, fields
from typing import Any

from bidr_geo.version import __version__

FORMAT = 1


@dataclass(frozen=True, kw_only=True)
class Provenance:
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
    # Images: crs, transform, shape, sidecar, and for each band name, units and stretch.
    raster: dict[str, Any] = field(default_factory=dict)
    # Tables: for each layer its geometry type, features, bounds and height range.
    layers: dict[str, dict[str, Any]] = field(default_factory=dict)
    # Files that belong with this one, by name.
    companions: list[str] = field(default_factory=list)
    # Repeated by each rerun, which does not read the inputs again.
    warnings: list[str] = field(default_factory=list)
    written: str = ""
    bidr_geo_version: str = __version__
    format: int = FORMAT

    def to_json(self) -> str:
        return json.dumps(asdict(self), separators=(",", ":"))

    @classmethod
    def from_json(cls, text: str) -> "Provenance | None":
        """None if `text` is not a record that this release understands."""
        try:
            stored = json.loads(text)
            if stored["format"] > FORMAT:
                return None
            return cls(**{f.name: stored[f.name] for f in fields(cls) if f.name in stored})
        except (ValueError, TypeError, KeyError):
            return None

    def tags(self) -> dict[str, str]:
        """The provenance as plain metadata, for people who look at the layer's properties."""
        tags = {
            "SOURCE_PRODUCTS": ",".join(self.sources),
            "SOURCE_VERSION": "" if self.product_version is None else str(self.product_version),
            "BIDR_GEO_VERSION": self.bidr_geo_version,
            "BIDR_GEO_OPTIONS": json.dumps(self.options),
            "BIDR_GEO_WARNINGS": " ".join(self.warnings),
            "SIMULATED": "YES" if self.simulated else "",
        }
        return {name: value for name, value in tags.items() if value}
