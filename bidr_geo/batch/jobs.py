"""Units of work. They are pickled to workers, so they hold names and text, never open files."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from bidr_geo.formats.provenance import Provenance
from bidr_geo.formats.sidecars import sidecar_of
from bidr_geo.inputs.ancillaries import Ancillaries
from bidr_geo.inputs.selected_area import Area
from bidr_geo.options import RasterOptions, VectorOptions
from bidr_geo.products.identify import ProductRef
from bidr_geo.products.kinds import TABLES
from bidr_geo.projection.resolution import parse_resolution
from bidr_geo.results import JobResult, Status


@dataclass(frozen=True)
class Settings:
    """The options that all the jobs of a run share."""

    raster: RasterOptions
    vector: VectorOptions
    area: Area


def files_of(output: Path, provenance: Provenance) -> list[Path]:
    """An output's own path, and those of the files that were written with it."""
    sidecars = [sidecar_of(output)] if provenance.raster.get("sidecar") else []
    return [output, *sidecars, *map(output.with_name, provenance.companions)]


@dataclass(frozen=True)
class Job:
    """One output file."""

    output: Path
    # The product itself; for a stack or derived plane, the one that shows where the swath is.
    source: ProductRef
    planes: tuple[ProductRef, ...] = ()
    derived: tuple[str, ...] = ()
    ancillaries: Ancillaries = field(default_factory=Ancillaries)
    # What the output's provenance will say of how it was made, and from what.
    options: dict[str, Any] = field(default_factory=dict)
    digest: str = ""
    # Set if the output is up to date. It is then redone only if its segment's grid has changed.
    current: Provenance | None = None

    @property
    def name(self) -> str:
        return self.output.stem

    def result(self, status: Status, message: str | None = None, **more: Any) -> JobResult:
        """A result for this job. `more` are further fields of `JobResult`."""
        return JobResult(
            product_id=self.name, source=self.source.path, status=status, message=message, **more
        )

    def empty(self, why: str, left_out: dict[str, dict[str, int]] | None = None) -> JobResult:
        """The result of a job that has nothing to write."""
        kept = f"; the earlier {self.output.name} was kept" if self.output.exists() else ""
        return self.result("empty", why + kept, left_out=left_out or {})

    def stamp(self, provenance: Provenance) -> Provenance:
        """`provenance`, with this job's options and the digest of its inputs."""
        return replace(provenance, options=self.options, inputs_digest=self.digest)

    def done(self, status: Status, provenance: Provenance, **more: Any) -> JobResult:
        """The result of a job whose output exists, and has this provenance."""
        outputs = files_of(self.output, provenance)
        features = {layer: info["features"] for layer, info in provenance.layers.items()}
        warnings = list(provenance.warnings)
        return self.result(status, outputs=outputs, features=features, warnings=warnings, **more)


@dataclass(frozen=True)
class Task:
    """The jobs that one worker does together: one table, or the images of one segment."""

    jobs: Sequence[Job]
    settings: Settings
    # Further planes whose extent is included in the shared grid.
    context: Sequence[ProductRef] = ()

    @property
    def weight(self) -> int:
        """The size of the work, as the bytes that it is expected to write."""
        return (
            sum(estimated_bytes(job, self.settings) for job in self.jobs if job.current is None) + 1
        )


def _stated(ref: ProductRef, keyword: str) -> float:
    """The number that a label gives for `keyword`, or 0."""
    text = (ref.keyword(keyword) or "").partition("<")[0]
    return float(text) if text.replace(".", "", 1).isdecimal() and len(text) < 20 else 0


def estimated_bytes(job: Job, settings: Settings) -> int:
    """Estimate an output's size from its label alone, to within a factor of about two."""
    ref = job.source
    if not ref.is_image:
        row_bytes = TABLES[ref.kind].output_row_bytes
        return int(100_000 + _stated(ref, "ROWS") * row_bytes)
    options = settings.raster
    as_float = options.stack or options.units or options.incidence_correction
    pixel_bytes = (
        sum(4 if as_float else _stated(p, "SAMPLE_BITS") / 8 for p in job.planes)
        + len(job.derived) / 4
    )
    scale, source_ppd = 1.0, ref.id.ppd or 1
    if options.res is not None:
        number, per_degree = parse_resolution(options.res)
        in_degrees = options.dst_crs.endswith("00")
        pixel = 1 / source_ppd if in_degrees else _stated(ref, "MAP_SCALE") * 1000
        scale = min(number / source_ppd if per_degree else pixel / number, 1e6)
    # A swath fills a third of its rectangle; the map stretches it, and overviews add a third.
    return int(
        10_000 + 0.5 * _stated(ref, "LINES") * _stated(ref, "LINE_SAMPLES") * pixel_bytes * scale**2
    )
