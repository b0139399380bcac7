"""Deciding whether an output is up to date, is to be made again, or must be kept."""

import hashlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from bidr_geo.batch.faulty_outputs import corrected_options, fault_of, unrecorded_options
from bidr_geo.batch.folder_state import FolderState
from bidr_geo.batch.jobs import Job, Settings, Task, files_of
from bidr_geo.errors import OutputError, warn
from bidr_geo.formats.provenance import Provenance
from bidr_geo.formats.replacing import Condition, condition_of
from bidr_geo.inputs.outputs.folder import own_provenance
from bidr_geo.options import StrPath
from bidr_geo.pds3.files import find_format
from bidr_geo.pds3.label_text import find_keyword
from bidr_geo.pds3.source import reading
from bidr_geo.products.identify import ProductRef
from bidr_geo.products.kinds import BURST_KINDS
from bidr_geo.results import JobResult

_REMEDY = "Pass `overwrite` to replace it, or choose another folder"


def _input_files(ref: ProductRef) -> Iterator[Path]:
    yield ref.file
    yield from ref.data_files[:1]
    formats = find_keyword(ref.labelled.text, r"\^\w*STRUCTURE") if ref.labelled else []
    for name in [*formats, "SBDR.FMT"] if ref.kind in BURST_KINDS else formats:
        if found := find_format(ref.file, name):
            yield found


def inputs_digest(refs: Sequence[ProductRef], files: Iterable[StrPath | None] = ()) -> str:
    """A digest of the sizes, times, labels and alignments of products and other input files.

    It stays the same when their folder is moved.
    """
    digest = hashlib.sha256()
    for path in [*(p for ref in refs for p in _input_files(ref)), *map(Path, filter(None, files))]:
        with reading(path):
            stat = path.stat()
        digest.update(f"{stat.st_size} {stat.st_mtime_ns},".encode())
    for ref in refs:
        digest.update(ref.labelled.text.encode(errors="replace") if ref.labelled else b"")
        digest.update(str(ref.alignment.rotation_deg).encode() if ref.alignment else b"")
    return digest.hexdigest()[:32]


def check_options(path: Path, provenance: Provenance, options: Mapping[str, Any]) -> None:
    """Raise if an output was made with other options, apart from since corrected defaults."""
    stored, corrected = provenance.options, corrected_options(provenance, options)
    excused = {*corrected, *unrecorded_options(provenance, options)}
    names = sorted(n for n in {*stored, *options} - excused if stored.get(n) != options.get(n))
    if names:
        raise OutputError(path, f"was made with other options ({', '.join(names)})", _REMEDY)


def _has_its_files(path: Path, provenance: Provenance) -> bool:
    """Whether the files that were written with an output are there, and are of the same run."""
    files = files_of(path, provenance)
    images = (own_provenance(file) for file in files[1:] if file.suffix == path.suffix)
    return all(map(Path.exists, files)) and all(
        other and is_whole and other.is_of_run(provenance) for other, is_whole in images
    )


def current_provenance(path: Path, options: Mapping[str, Any], digest: str) -> Provenance | None:
    """The provenance of the output at `path` if that is up to date, or None if it is to be made.

    `options` and `digest` are what a new output would store. Only a file that would be replaced
    is read in full, to see whether it was edited.

    Raises:
        OutputError: The file must be kept, because it is not ours, has other options, or has been
            edited and its inputs have changed.
    """
    provenance, is_whole = own_provenance(path)
    if provenance is None:
        condition = condition_of(path)
        if condition in (Condition.MISSING, Condition.CUT_SHORT):
            return None
        if condition is Condition.LOCKED:
            raise OutputError(path, condition.value, "Open and close it in QGIS, then run again")
        raise OutputError(path, "exists, and is not an output of this bidr-geo", _REMEDY)
    check_options(path, provenance, options)
    if not is_whole:
        return None
    corrected = corrected_options(provenance, options)
    has_same_inputs = provenance.inputs_digest == digest
    fault = next(iter(corrected.values()), None) or fault_of(provenance)
    if has_same_inputs and not fault and _has_its_files(path, provenance):
        return provenance
    if condition_of(path) is not Condition.EDITED:
        return None
    # A corrected default takes other inputs, or takes them in another order.
    if not (has_same_inputs or corrected):
        raise OutputError(path, "is out of date, but has been edited", _REMEDY)
    fault = fault or "a file that belongs with it is missing, or is from another run"
    warning = f"{path}: has been edited, so it was kept, although {fault}. {_REMEDY}."
    return replace(provenance, warnings=[*provenance.warnings, warning])


def _check_alignment(job: Job) -> None:
    """Raise if a job would undo its output's alignment, and warn if it would change that."""
    now, stored = job.source.alignment, own_provenance(job.output)[0]
    before = stored and stored.alignment
    if not (now and before) or before.reason:
        return
    if now.reason:
        cause = f"is aligned, which this run would undo, since its segment now {now.reason}"
        raise OutputError(job.output, cause, "Select what it was aligned with, or pass `overwrite`")
    if now.rotation_deg != before.rotation_deg:
        warn(
            f"{job.source.id.swath_name} now gets another alignment than it has in "
            f"{job.output.parent}. Outputs there that are not part of this run may not line up."
        )


def _examined(job: Job, cache: FolderState) -> Job | JobResult:
    """The job with its output's provenance if that is up to date, or else its result if known."""
    if not job.output.exists():
        return cache.known_empty(job) or job
    try:
        current = current_provenance(job.output, job.options, job.digest)
        if current is None:
            _check_alignment(job)
        return replace(job, current=current)
    except OutputError as error:
        return job.result("failed", str(error))


def split_up_to_date(
    groups: Sequence[Sequence[Job]], settings: Settings, cache: FolderState, overwrite: bool
) -> tuple[list[Task], list[JobResult]]:
    """The tasks to run, and the results of the jobs that need no running."""
    tasks, results = [], []
    for group in groups:
        examined = [job if overwrite else _examined(job, cache) for job in group]
        results += [each for each in examined if isinstance(each, JobResult)]
        jobs = [each for each in examined if isinstance(each, Job)]
        has_work = any(job.current is None for job in jobs)
        to_run = []
        for job in jobs:
            # An image follows its segment onto a new grid, unless that would replace an edit.
            if job.current and (not has_work or condition_of(job.output) is Condition.EDITED):
                results.append(job.done("up_to_date", job.current))
            else:
                to_run.append(job)
        if to_run:
            tasks.append(Task(to_run, settings, [plane for job in group for plane in job.planes]))
    return tasks, results
