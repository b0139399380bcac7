"""What the public functions return, and `--json` prints."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

Progress = Callable[[str, float], None]
"""Called with what is being worked on and the fraction of all the work that is done."""

Advance = Callable[[float], None]
"""Called with the fraction of one piece of work that is done."""

Status = Literal["converted", "up_to_date", "empty", "planned", "failed"]


def no_progress(what: str, fraction: float) -> None:
    """The default `Progress`: a library does not print."""


@dataclass(frozen=True, kw_only=True)
class SkippedFile:
    path: Path
    reason: str


@dataclass(frozen=True, kw_only=True)
class JobResult:
    """The outcome for one product, or for one stack or set of derived backplanes."""

    product_id: str | None
    source: Path
    status: Status
    outputs: list[Path] = field(default_factory=list)
    message: str | None = None
    warnings: list[str] = field(default_factory=list)
    features: dict[str, int] = field(default_factory=dict)
    left_out: dict[str, dict[str, int]] = field(default_factory=dict)
    estimated_bytes: int | None = None


@dataclass(frozen=True, kw_only=True)
class ConvertResult:
    """The outcome of `convert` or `demo`. A failed input is listed here, not raised."""

    jobs: list[JobResult]
    passed_over: list[SkippedFile]
    project: Path | None = None
    errors: list[str] = field(default_factory=list)

    @property
    def ok(self) -> bool:
        return not self.errors


@dataclass(frozen=True, kw_only=True)
class MosaicResult:
    output: Path
    companion: Path
    sources: list[str]
    crs: str
    width: int
    height: int
    passed_over: list[SkippedFile]
    errors: list[str]


@dataclass(frozen=True, kw_only=True)
class IndexFile:
    target: str
    label: Path
    table: Path
    rows: int
    products: dict[str, str]


@dataclass(frozen=True, kw_only=True)
class IndexResult:
    indexes: list[IndexFile]
    passed_over: list[SkippedFile]
    errors: list[str]


@dataclass(frozen=True, kw_only=True)
class Location:
    """One place in one product. `line` and `sample` are 1-based, whole at pixel centres."""

    point: str | None
    product_id: str | None
    lat: float
    lon_east: float
    lon_west: float
    line: float | None = None
    sample: float | None = None
    quantity: str | None = None
    value: float | None = None
    units: str | None = None
    burst: dict[str, Any] | None = None


@dataclass(frozen=True, kw_only=True)
class LocateResult:
    locations: list[Location]
    errors: list[str]
    output: Path | None = None


@dataclass(frozen=True, kw_only=True)
class ProductInfo:
    """A product or volume as its labels describe it. `error` is set if they cannot be read."""

    path: Path
    kind: str | None = None
    product_id: str | None = None
    details: dict[str, Any] = field(default_factory=dict)
    error: str | None = None


@dataclass(frozen=True, kw_only=True)
class ValidationResult:
    path: Path
    product_id: str | None = None
    passed: list[str] = field(default_factory=list)
    errors: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


@dataclass(frozen=True, kw_only=True)
class ProjectionInfo:
    """A BIDR's CRS in three notations, and its pixel transform in GDAL's order."""

    product_id: str | None
    proj: str
    wkt2: str
    projjson: dict[str, Any]
    geotransform: tuple[float, ...]
