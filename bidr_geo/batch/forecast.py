"""What a task would do, foretold from labels alone, for a dry run."""

from bidr_geo.batch.jobs import Job, Settings, Task, estimated_bytes
from bidr_geo.errors import InputError
from bidr_geo.results import JobResult


def _forecast(job: Job, settings: Settings) -> JobResult:
    if job.current:
        return job.done("up_to_date", job.current)
    try:
        if job.source.labelled:
            job.source.labelled.data()
    except InputError as error:
        return job.result("failed", str(error))
    return job.result(
        "planned", outputs=[job.output], estimated_bytes=estimated_bytes(job, settings)
    )


def forecast(task: Task) -> list[JobResult]:
    """The result that each job of the task is expected to have."""
    return [_forecast(job, task.settings) for job in task.jobs]
