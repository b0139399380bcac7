"""Which jobs need doing, given what is already in the folder."""

from collections.abc import Sequence
from dataclasses import replace

from bidr_geo.batch.folder_cache import FolderCache
from bidr_geo.batch.jobs import Job, Settings, Task
from bidr_geo.errors import OutputError
from bidr_geo.formats.provenance import Provenance
from bidr_geo.inputs.converted import read_provenance
from bidr_geo.results import JobResult
from bidr_geo.version import __version__


def _current_provenance(job: Job) -> Provenance | None:
    """The output's record if it is up to date, or None to redo it; an error if it must be kept."""
    provenance, intact = read_provenance(job.output)
    remedy = "Pass `overwrite` to replace it, or choose another folder"
    if provenance is None:
        raise OutputError(job.output, "exists, and is not an output of this bidr-geo", remedy)
    if provenance.options != job.options:
        names = sorted(
            n
            for n in {*provenance.options, *job.options}
            if provenance.options.get(n) != job.options.get(n)
        )
        raise OutputError(job.output, f"was made with other options ({', '.join(names)})", remedy)
    same = provenance.inputs_digest == job.digest and provenance.bidr_geo_version == __version__
    if not intact and not job.source.is_image:
        if not same:
            raise OutputError(job.output, "is out of date, but has been edited", remedy)
        return provenance
    complete = all(path.exists() for path in job.done("up_to_date", provenance).outputs)
    return provenance if same and intact and complete else None


def split_up_to_date(
    groups: Sequence[Sequence[Job]], settings: Settings, cache: FolderCache, overwrite: bool
) -> tuple[list[Task], list[JobResult]]:
    """The tasks to run, and the results of the jobs that need no running."""
    tasks, results = [], []
    for group in groups:
        jobs = []
        for job in group:
            if overwrite:
                jobs.append(job)
            elif job.output.exists():
                try:
                    jobs.append(replace(job, current=_current_provenance(job)))
                except OutputError as error:
                    results.append(job.result("failed", str(error)))
            elif empty := cache.known_empty(job):
                results.append(empty)
            else:
                jobs.append(job)
        if any(job.current is None for job in jobs):
            tasks.append(Task(jobs, settings, [plane for job in group for plane in job.planes]))
        else:
            results += [job.done("up_to_date", job.current) for job in jobs if job.current]
    return tasks, results
