"""From the chosen products to the outputs that they will make."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from bidr_geo.batch.jobs import Job, Settings
from bidr_geo.batch.resume import inputs_digest
from bidr_geo.errors import InputError
from bidr_geo.inputs.ancillaries import (
    Ancillaries,
    AncillaryFinder,
    backplanes_needed,
)
from bidr_geo.options import IMAGE_KINDS, IMAGE_OPTIONS, changed_options
from bidr_geo.products.identify import ProductRef
from bidr_geo.products.kinds import PLANES, derived_plane

_SARTOPO_OPTIONS = ("categories", "quality_flags")


def _digest(job: Job, settings: Settings) -> str:
    """The digest of a job's inputs; empty if one cannot be read, which the job will report."""
    like = settings.raster.like if job.source.is_image else None
    try:
        refs = [job.source, *job.planes, *job.ancillaries.refs]
        return inputs_digest(refs, [*settings.area.clip_files(), like])
    except InputError:
        return ""


def _stored_options(job: Job, settings: Settings) -> dict[str, Any]:
    """The options that bear on this output. The others can change without outdating it."""
    if job.source.is_image:
        options = changed_options(settings.raster)
        planes = [*(PLANES[ref.kind] for ref in job.planes), *map(derived_plane, job.derived)]
        unrelated = [n for n in options if not any(map(IMAGE_OPTIONS[n].bears_on, planes))]
        if settings.raster.stack:
            options["bands"] = [*(plane.kind for plane in job.planes), *job.derived]
    else:
        options = changed_options(settings.vector)
        unrelated = [] if job.source.kind == "STDR" else [*_SARTOPO_OPTIONS]
        options |= changed_options(settings.raster, "align") if job.source.can_be_aligned else {}
    related = {name: value for name, value in options.items() if name not in unrelated}
    return related | settings.area.stored_options


def _segment_jobs(
    planes: list[ProductRef], folder: Path, settings: Settings, finder: AncillaryFinder
) -> list[Job]:
    """The jobs for the planes of one segment at one resolution."""
    options = settings.raster
    planes = sorted(planes, key=lambda plane: IMAGE_KINDS.index(plane.kind))
    first, stem = planes[0], planes[0].id.segment_name

    def job(
        name: str, source: ProductRef, members: Sequence[ProductRef], derived: Sequence[str]
    ) -> Job:
        kinds = backplanes_needed([ref.kind for ref in members], options) + "M" * bool(derived)
        ancillaries = Ancillaries.of(source, finder, kinds, bursts=bool(derived))
        return Job(folder / f"{name}.tif", source, tuple(members), tuple(derived), ancillaries)

    if options.stack:
        return [job(f"{stem}_stack", first, planes, options.derive)]
    jobs = [job(plane.id.text, plane, [plane], ()) for plane in planes]
    return jobs + [job(f"{stem}_{name}", first, (), [name]) for name in options.derive]


def plan(
    refs: Sequence[ProductRef], folder: Path, settings: Settings, finder: AncillaryFinder
) -> tuple[list[list[Job]], list[InputError]]:
    """Jobs in the groups that share a grid, and the products that cannot have a job."""
    segments: dict[object, list[ProductRef]] = defaultdict(list)
    groups, failures = [], []
    for ref in refs:
        try:
            ref.require_name()
        except InputError as error:
            failures.append(error)
            continue
        if ref.is_image:
            segments[ref.id.segment_key, ref.id.ppd].append(ref)
        else:
            groups.append([Job(folder / f"{ref.id.text}.gpkg", ref)])
    groups += [_segment_jobs(planes, folder, settings, finder) for planes in segments.values()]

    def stamped(job: Job) -> Job:
        return replace(job, options=_stored_options(job, settings), digest=_digest(job, settings))

    return [[stamped(job) for job in group] for group in groups], failures
