"""What a task would do, judged from labels alone, for a dry run."""

from contextlib import closing

from bidr_geo.batch.collector import ResultCollector
from bidr_geo.batch.jobs import Job, Settings, Task, estimated_bytes
from bidr_geo.projection.valid_extent import RowSpans
from bidr_geo.raster.output_grid import GridRequest
from bidr_geo.raster.sources.image_cache import InputCache
from bidr_geo.results import JobResult


def _check_grid(job: Job, settings: Settings) -> None:
    """Refuse an image's output grid as the run would, taking the image to be full of data."""
    with closing(InputCache(job.output, 1)) as cache:
        source = cache.image(job.source).grid
    request = GridRequest.of(source.body, settings.raster, settings.area)
    request.check([source])
    request.output_grid([RowSpans.whole(source)])


def _forecast(job: Job, settings: Settings) -> JobResult:
    if job.current:
        return job.done("up_to_date", job.current)
    if job.source.labelled:
        job.source.labelled.data()
    if job.source.is_image:
        _check_grid(job, settings)
    return job.result(
        "planned", outputs=[job.output], estimated_bytes=estimated_bytes(job, settings)
    )


def forecast(task: Task) -> list[JobResult]:
    """The result that each job of the task is expected to have."""
    collector = ResultCollector(task.jobs)
    for job in task.jobs:
        with collector.capture(job):
            collector.close(_forecast(job, task.settings))
    return collector.results()
