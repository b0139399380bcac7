"""Doing or forecasting one task. A fault becomes its job's result, and stops no other job."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, contextmanager, suppress
from dataclasses import replace
from functools import partial

from bidr_geo import atomic
from bidr_geo.batch.jobs import Job, Settings, Task, estimated_bytes
from bidr_geo.errors import BidrGeoError, FileError, printable, warnings_to
from bidr_geo.formats.provenance import Provenance
from bidr_geo.products.reader import open_reader, provenance_of
from bidr_geo.projection.grid import Grid
from bidr_geo.projection.valid_extent import RowSpans
from bidr_geo.raster.convert import OutputRaster, swath_of, write_segment
from bidr_geo.raster.output_grid import GridRequest, OutputGrid
from bidr_geo.raster.sources.image_cache import InputCache
from bidr_geo.results import Advance, JobResult

# Shares of a task's progress. Previews take the rest.
_READING, _WRITING = 0.15, 0.8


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


def convert_images(
    task: Task, collector: ResultCollector, cache: InputCache, threads: int, advance: Advance
) -> None:
    """Do the task's jobs on one shared grid, and close each in `collector`."""
    options, rasters, request = task.settings.raster, {}, None
    for done, job in enumerate(task.jobs, 1):
        with collector.capture(job):
            source = cache.image(job.source).grid
            request = GridRequest.of(source.body, options, task.settings.area)
            request.check([source])
            rasters[job.name] = _opened(job, task, collector, cache)
        advance(_READING * done / len(task.jobs))
    if request is None or not rasters:
        return
    with collector.capture(*collector.open_jobs()):
        output_grid = _shared_grid(task, rasters, request, cache)
        jobs = _jobs_to_write(collector, output_grid)
        if output_grid and jobs:
            written = write_segment(
                [rasters[job.name] for job in jobs],
                output_grid,
                options,
                threads=threads,
                advance=lambda share: advance(_READING + _WRITING * share),
            )
            _close(list(zip(jobs, written, strict=True)), output_grid, collector)


def _opened(job: Job, task: Task, collector: ResultCollector, cache: InputCache) -> OutputRaster:
    """Read through the job's inputs, and describe its output."""
    raster = OutputRaster.of(
        job.output,
        job.planes,
        job.derived,
        job.source,
        job.ancillaries,
        cache=cache,
        options=task.settings.raster,
    )
    provenance, warnings = job.stamp(raster.spec.provenance), partial(collector.warnings_of, job)
    return replace(raster, spec=replace(raster.spec, provenance=provenance, warnings=warnings))


def _shared_grid(
    task: Task, rasters: Mapping[str, OutputRaster], request: GridRequest, cache: InputCache
) -> OutputGrid | None:
    """The grid that holds all the segment's planes; None if they have no valid pixel."""
    images = [each.image for raster in rasters.values() for each in raster.inputs]
    for ref in task.context:
        # A plane's faults are reported by its own job.
        with suppress(BidrGeoError), warnings_to(lambda message: None):
            images.append(cache.pixels(ref))
    swaths = swath_of([(image.bidr.kind, image.scan.spans) for image in images])
    return request.output_grid(swaths) if swaths else None


def _is_on(provenance: Provenance, grid: Grid) -> bool:
    stored = provenance.raster["crs"], provenance.raster["transform"], provenance.raster["shape"]
    return stored == (grid.crs, list(grid.transform)[:6], [grid.height, grid.width])


def _jobs_to_write(collector: ResultCollector, output_grid: OutputGrid | None) -> list[Job]:
    """Close the jobs that are empty, already on this grid or in use, and return the others."""
    for job in collector.open_jobs():
        if output_grid is None:
            collector.close(job.empty("has no valid pixel"))
        elif job.current and _is_on(job.current, output_grid.grid):
            collector.close(job.done("up_to_date", job.current))
        else:
            with collector.capture(job):
                atomic.refuse_in_use(job.output)
    return collector.open_jobs()


def _close(
    written: Sequence[tuple[Job, Provenance | None]],
    output_grid: OutputGrid,
    collector: ResultCollector,
) -> None:
    """Give each job its result, and then its preview."""
    from bidr_geo.figures.quicklook.previews import write_preview

    why_empty = "has no valid pixel" + " on the grid asked for" * output_grid.is_partial
    for job, provenance in written:
        collector.close(job.done("converted", provenance) if provenance else job.empty(why_empty))
    for job, provenance in written:
        if provenance:
            # If this fails, the catalog tries again and reports it.
            write_preview(job.output, provenance)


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
