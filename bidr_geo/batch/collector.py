"""Collecting each job's result and warnings, so that one job's fault stops no other."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace

from bidr_geo.batch.jobs import Job
from bidr_geo.errors import BidrGeoError, FileError, printable, warnings_to
from bidr_geo.results import JobResult


def failure(job: Job, error: BaseException) -> str:
    """The one-line message for an error that ended a job."""
    if isinstance(error, FileError):
        return str(error)
    if isinstance(error, BidrGeoError):
        return printable(f"{job.source.path}: {error}")
    if isinstance(error, MemoryError):
        return printable(f"{job.source.path}: ran out of memory. Run again with fewer `jobs`.")
    return printable(
        f"{job.source.path}: unexpected {type(error).__name__} ({error}). Please report it."
    )


class ResultCollector:
    """The results and warnings of one task's jobs. A job is open until it has a result."""

    def __init__(self, jobs: Sequence[Job]) -> None:
        self._jobs = jobs
        self._results: dict[str, JobResult] = {}
        self._warnings: dict[str, list[str]] = {job.name: [] for job in jobs}

    def open_jobs(self) -> list[Job]:
        """The jobs that have no result yet."""
        return [job for job in self._jobs if job.name not in self._results]

    def close(self, result: JobResult) -> None:
        """Record the result of the job that it names."""
        self._results[result.product_id or ""] = result

    @contextmanager
    def capture(self, *jobs: Job) -> Iterator[None]:
        """Give the block's warnings to the first of `jobs`, and fail all if it raises."""
        try:
            with warnings_to(self._warnings[jobs[0].name].append):
                yield
        except Exception as error:
            for job in jobs:
                self._results.setdefault(job.name, job.result("failed", failure(job, error)))

    def results(self) -> list[JobResult]:
        """Every job's result with its warnings, once none is open."""
        return [
            replace(result, warnings=list(dict.fromkeys([*result.warnings, *self._warnings[name]])))
            for name, result in ((job.name, self._results[job.name]) for job in self._jobs)
        ]

    def warnings_of(self, job: Job) -> list[str]:
        """The job's warnings so far."""
        return list(self._warnings[job.name])
