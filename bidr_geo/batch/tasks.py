"""Doing one task, wherever it runs. A fault becomes its job's result, and stops no other job."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from dataclasses import replace
from pathlib import Path

from bidr_geo.batch.jobs import Job, Task
from bidr_geo.errors import BidrGeoError, FileError, printable, warnings_to
from bidr_geo.formats.provenance import Provenance
from bidr_geo.geometry.region import Region
from bidr_geo.options import Selection
from bidr_geo.products.opening import open_reader
from bidr_geo.products.reader import provenance_of
from bidr_geo.projection.bodies import Body
from bidr_geo.projection.grid import Grid
from bidr_geo.raster.convert import OutputRaster, swath_of, write_segment
from bidr_geo.raster.inputs import InputCache
from bidr_geo.raster.output_grid import GridRequest
from bidr_geo.results import JobResult

Advance = Callable[[float], None]


def read_clip(selection: Selection, body: Body | None) -> Region | None:
    if selection.clip is None or body is None:
        return None
    from bidr_geo.inputs import vectors  # Images alone do not need fiona's import time.

    # The planner has already read it once, and passed on any warning.
    with warnings_to(lambda message: None):
        return vectors.read_clip(Path(selection.clip), body)


def failure(job: Job, error: BaseException) -> str:
    if isinstance(error, FileError):
        return str(error)
    if isinstance(error, BidrGeoError):
        return printable(f"{job.source.path}: {error}")
    if isinstance(error, MemoryError):
        return printable(f"{job.source.path}: ran out of memory. Run again with fewer jobs (-j).")
    return printable(
        f"{job.source.path}: unexpected {type(error).__name__} ({error}). Please report it."
    )


class _ResultCollector:
    def __init__(self, jobs: Sequence[Job]) -> None:
        self._jobs = jobs
        self._results: dict[str, JobResult] = {}
        self._warnings: dict[str, list[str]] = {job.name: [] for job in jobs}

    def open_jobs(self) -> list[Job]:
        return [job for job in self._jobs if job.name not in self._results]

    def close(self, result: JobResult) -> None:
        self._results[result.product_id or ""] = result

    @contextmanager
    def capture(self, *jobs: Job) -> Iterator[None]:
        try:
            with warnings_to(self._warnings[jobs[0].name].append):
                yield
        except Exception as error:
            for job in jobs:
                self._results.setdefault(job.name, job.result("failed", failure(job, error)))

    def results(self) -> list[JobResult]:
        return [
            replace(self._results[job.name], warnings=self._warnings[job.name])
            for job in self._jobs
        ]

    def with_provenance(self, provenance: Provenance, job: Job) -> Provenance:
        """It shares the job's list of warnings, so it has them all by the time it is written."""
        warnings = self._warnings[job.name]
        return replace(provenance, options=job.options, inputs_digest=job.digest, warnings=warnings)


def _empty(job: Job, why: str, left_out: dict[str, dict[str, int]]) -> JobResult:
    kept = f"; the earlier {job.output.name} was kept" if job.output.exists() else ""
    return job.result("empty", why + kept, left_out=left_out)


def _do_table(job: Job, task: Task, collector: _ResultCollector, advance: Advance) -> JobResult:
    from bidr_geo.vector.convert import body_of, write_table

    product, selection = open_reader(job.source), task.settings.selection
    written = write_table(
        product,
        job.output,
        collector.with_provenance(provenance_of(product), job),
        options=task.settings.vector,
        region=Region.of(selection.bounds, read_clip(selection, body_of(product))),
        advance=advance,
    )
    if written.provenance is None:
        why = "has nothing in the selection" if job.options else "has no surface geometry"
        return _empty(job, why, written.left_out)
    return job.done("converted", written.provenance, left_out=written.left_out)


def _is_on(provenance: Provenance, grid: Grid) -> bool:
    stored = provenance.raster["crs"], provenance.raster["transform"], provenance.raster["shape"]
    return stored == (grid.crs, list(grid.transform)[:6], [grid.height, grid.width])


def _do_images(
    task: Task, collector: _ResultCollector, cache: InputCache, threads: int, advance: Advance
) -> None:
    from bidr_geo.figures.previews import write_preview

    options, selection = task.settings.raster, task.settings.selection
    layers: dict[str, OutputRaster] = {}
    request = None
    for at, job in enumerate(task.jobs):
        with collector.capture(job):
            source = cache.image(job.source).grid
            request = GridRequest(
                source.body, options, selection.bounds, read_clip(selection, source.body)
            )
            request.check([source])
            layer = OutputRaster.of(
                job.output,
                job.planes,
                job.derived,
                job.source,
                job.ancillaries,
                cache=cache,
                request=request,
            )
            provenance = collector.with_provenance(layer.spec.provenance, job)
            layers[job.name] = replace(layer, spec=replace(layer.spec, provenance=provenance))
        advance(0.15 * (at + 1) / len(task.jobs))
    if request is None or not layers:
        return
    with collector.capture(*collector.open_jobs()):
        planes = [pixels for layer in layers.values() for _, pixels in layer.sources]
        for ref in task.context:
            with suppress(BidrGeoError), warnings_to(lambda message: None):
                planes.append(cache.pixels(ref))
        swaths = swath_of(planes)
        output_grid = request.output_grid(swaths) if swaths else None
        for job in collector.open_jobs():
            if output_grid is None:
                collector.close(_empty(job, "has no valid pixel", {}))
            elif job.current and _is_on(job.current, output_grid.grid):
                collector.close(job.done("up_to_date", job.current))
        jobs = collector.open_jobs()
        if output_grid is None or not jobs:
            return
        provenances = write_segment(
            [layers[job.name] for job in jobs],
            output_grid,
            request,
            threads=threads,
            advance=lambda share: advance(0.15 + 0.8 * share),
        )
        for job, written in zip(jobs, provenances, strict=True):
            where = " on the grid asked for" if output_grid.is_partial else ""
            collector.close(
                job.done("converted", written)
                if written
                else _empty(job, f"has no valid pixel{where}", {})
            )
        for job, written in zip(jobs, provenances, strict=True):
            if written:
                # If this fails, the catalog tries again and reports it.
                write_preview(job.output, written)


def do_task(task: Task, threads: int = 1, advance: Advance = lambda share: None) -> list[JobResult]:
    collector, first = _ResultCollector(task.jobs), task.jobs[0]
    if first.source.is_image:
        with closing(InputCache(first.output, threads)) as cache:
            _do_images(task, collector, cache, threads, advance)
    else:
        with collector.capture(first):
            collector.close(_do_table(first, task, collector, advance))
    return collector.results()
