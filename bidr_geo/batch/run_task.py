"""Doing one task, wherever it runs. A fault becomes its job's result, and stops no other job."""

from contextlib import closing

from bidr_geo.batch.collector import ResultCollector
from bidr_geo.batch.image_task import convert_images
from bidr_geo.batch.jobs import Job, Task
from bidr_geo.products.reader import open_reader, provenance_of
from bidr_geo.raster.sources.image_cache import InputCache
from bidr_geo.results import Advance, JobResult


def _do_table(job: Job, task: Task, collector: ResultCollector, advance: Advance) -> JobResult:
    from bidr_geo.figures.quicklook.radargram import draw_radargram
    from bidr_geo.vector.convert import write_table

    product = open_reader(job.source)
    written = write_table(
        product,
        job.output,
        job.stamp(provenance_of(product)),
        options=task.settings.vector,
        region=task.settings.area.region(product.body) if product.body else None,
        draw_radargram=draw_radargram,
        warnings=lambda: collector.warnings_of(job),
        advance=advance,
    )
    if written.provenance is None:
        why = "has nothing in the selection" if job.options else "has no surface geometry"
        return job.empty(why, written.left_out)
    return job.done("converted", written.provenance, left_out=written.left_out)


def do_task(task: Task, threads: int = 1, advance: Advance = lambda share: None) -> list[JobResult]:
    """Do a task on `threads` threads, and return the result of each of its jobs."""
    collector, first = ResultCollector(task.jobs), task.jobs[0]
    if first.source.is_image:
        with closing(InputCache(first.output, threads)) as cache:
            convert_images(task, collector, cache, threads, advance)
    else:
        with collector.capture(first):
            collector.close(_do_table(first, task, collector, advance))
    return collector.results()
