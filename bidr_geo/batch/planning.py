"""From the chosen products to the outputs that they will make."""

import hashlib
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from bidr_geo.batch.jobs import Job, Settings
from bidr_geo.errors import InputError
from bidr_geo.inputs.ancillaries import Ancillaries, AncillaryFinder, needs_correction
from bidr_geo.options import IMAGE_KINDS, changed_options
from bidr_geo.pds3.files import find_format
from bidr_geo.pds3.label_text import find_keyword
from bidr_geo.pds3.source import reading
from bidr_geo.products.identify import ProductRef
from bidr_geo.products.kinds import BURST_KINDS, PLANES


def _files(ref: ProductRef) -> Iterator[Path]:
    yield ref.path
    yield from ref.data_files[:1]
    formats = find_keyword(ref.labelled.text, r"\^\w*STRUCTURE") if ref.labelled else []
    for name in [*formats, "SBDR.FMT"] if ref.kind in BURST_KINDS else formats:
        if found := find_format(ref.path, name):
            yield found


def _digest(job: Job, settings: Settings) -> str:
    """Changes with any input's size or time, but not when a folder moves."""
    refs = [job.source, *job.planes, *job.ancillaries.refs]
    others = [settings.area.clip, settings.raster.like if job.source.is_image else None]
    digest = hashlib.sha256()
    for path in [*(p for e in refs for p in _files(e)), *map(Path, filter(None, others))]:
        with reading(path):
            facts = path.stat()
        digest.update(f"{facts.st_size} {facts.st_mtime_ns},".encode())
    for ref in refs:
        digest.update(ref.labelled.text.encode(errors="replace") if ref.labelled else b"")
    return digest.hexdigest()[:32]


def _options(job: Job, settings: Settings) -> dict[str, Any]:
    """Only those that bear on this output, so that the others can change without a redo."""
    ground = settings.area.stored_options
    if not job.source.is_image:
        return changed_options(settings.vector) | ground
    options = changed_options(settings.raster)
    options.pop("derive", None)
    if not any(PLANES[plane.kind].is_backscatter for plane in job.planes):
        options.pop("units", None)
        options.pop("incidence_correction", None)
    if settings.raster.stack:
        options["bands"] = [*(plane.kind for plane in job.planes), *job.derived]
    return options | ground


def _segment_jobs(
    planes: list[ProductRef], folder: Path, settings: Settings, finder: AncillaryFinder
) -> list[Job]:
    options = settings.raster
    planes = sorted(planes, key=lambda plane: IMAGE_KINDS.index(plane.kind))
    ground, stem = planes[0], planes[0].id.segment_name

    def job(
        name: str, source: ProductRef, members: Sequence[ProductRef], derived: Sequence[str]
    ) -> Job:
        corrected = any(needs_correction(m.kind, options.incidence_correction) for m in members)
        kinds = "E" * corrected + "M" * bool(derived)
        ancillaries = Ancillaries.of(source, finder, kinds, bursts=bool(derived))
        return Job(folder / f"{name}.tif", source, tuple(members), tuple(derived), ancillaries)

    if options.stack:
        return [job(f"{stem}_stack", ground, planes, options.derive)]
    jobs = [job(plane.id.text, plane, [plane], ()) for plane in planes]
    return jobs + [job(f"{stem}_{name}", ground, (), [name]) for name in options.derive]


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
    for group in groups:
        for at, job in enumerate(group):
            group[at] = replace(job, options=_options(job, settings))
            # The job itself will meet the fault again, and report it.
            with suppress(InputError):
                group[at] = replace(group[at], digest=_digest(job, settings))
    return groups, failures
