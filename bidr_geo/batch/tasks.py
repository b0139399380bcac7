"""Doing one task, wherever it runs. A fault becomes its job's result, and stops no other job."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from dataclasses import replace
from pathlib import Path

from bidr_geo.batch.jobs import Job, Task
from bidr_geo.errors import BidrGeoError, FileError, printable, warnings_to
from bidr_geo.formats.provenance import Record
from bidr_geo.geometry.region import Region
from bidr_geo.options import Selection
from bidr_geo.products.opening import open_entry
from bidr_geo.products.reader import record_of
from bidr_geo.projection.bodies import Body
from bidr_geo.projection.grid import Grid
from bidr_geo.raster.convert import Layer, swath_of, write_layers
from bidr_geo.raster.inputs import Shelf
from bidr_geo.raster.output_grid import Framing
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


class _Ledger:
    def __init__(self, jobs: Sequence[Job]) -> None:
        self._jobs = jobs
        self._results: dict[str, JobResult] = {}
        self._warnings: dict[str, list[str]] = {job.name: [] for job in jobs}

    def open_jobs(self) -> list[Job]:
        return [job for job in self._jobs if job.name not in self._results]

    def close(self, result: JobResult) -> None:
        self._results[result.product_id or ""] = result

    @contextmanager
    def on_behalf_of(self, *jobs: Job) -> Iterator[None]:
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

    def stamped(self, record: Record, job: Job) -> Record:
        """It shares the job's list of warnings, so it has them all by the time it is written."""
        warnings = self._warnings[job.name]
        return replace(record, options=job.options, inputs_digest=job.digest, warnings=warnings)


def _empty(job: Job, why: str, left_out: dict[str, dict[str, int]]) -> JobResult:
    kept = f"; the earlier {job.output.name} was kept" if job.output.exists() else ""
    return job.result("empty", why + kept, left_out=left_out)


def _do_table(job: Job, task: Task, ledger: _Ledger, advance: Advance) -> JobResult:
    from bidr_geo.vector.convert import body_of, write_table

    product, selection = open_entry(job.source), task.settings.selection
    written = write_table(
        product,
        job.output,
        ledger.stamped(record_of(product), job),
        options=task.settings.vector,
        region=Region.of(selection.bounds, read_clip(selection, body_of(product))),
        advance=advance,
    )
    if written.record is None:
        why = "has nothing in the selection" if job.options else "has no surface geometry"
        return _empty(job, why, written.left_out)
    return job.done("converted", written.record, left_out=written.left_out)


def _is_on(record: Record, grid: Grid) -> bool:
    stored = record.raster["crs"], record.raster["transform"], record.raster["shape"]
    return stored == (grid.crs, list(grid.transform)[:6], [grid.height, grid.width])


def _do_images(task: Task, ledger: _Ledger, shelf: Shelf, threads: int, advance: Advance) -> None:
    from bidr_geo.figures.previews import write_preview

    options, selection = task.settings.raster, task.settings.selection
    layers: dict[str, Layer] = {}
    framing = None
    for at, job in enumerate(task.jobs):
        with ledger.on_behalf_of(job):
            source = shelf.image(job.source)._grid
            framing = Framing(
                source.body, options, selection.bounds, read_clip(selection, source.body)
            )
            framing.check([source])
            layer = Layer.of(
                job.output,
                job.planes,
                job.derived,
                job.source,
                job.needs,
                shelf=shelf,
                framing=framing,
            )
            record = ledger.stamped(layer.target.record, job)
            layers[job.name] = replace(layer, target=replace(layer.target, record=record))
        advance(0.15 * (at + 1) / len(task.jobs))
    if framing is None or not layers:
        return
    with ledger.on_behalf_of(*ledger.open_jobs()):
        planes = [pixels for layer in layers.values() for _, pixels in layer.readings]
        for entry in task.context:
            with suppress(BidrGeoError), warnings_to(lambda message: None):
                planes.append(shelf.pixels(entry))
        swaths = swath_of(planes)
        frame = framing.frame(swaths) if swaths else None
        for job in ledger.open_jobs():
            if frame is None:
                ledger.close(_empty(job, "has no valid pixel", {}))
            elif job.current and _is_on(job.current, frame.grid):
                ledger.close(job.done("up_to_date", job.current))
        jobs = ledger.open_jobs()
        if frame is None or not jobs:
            return
        records = write_layers(
            [layers[job.name] for job in jobs],
            frame,
            framing,
            threads=threads,
            advance=lambda share: advance(0.15 + 0.8 * share),
        )
        for job, written in zip(jobs, records, strict=True):
            where = " on the grid asked for" if frame.is_partial else ""
            ledger.close(
                job.done("converted", written)
                if written
                else _empty(job, f"has no valid pixel{where}", {})
            )
        for job, written in zip(jobs, records, strict=True):
            if written:
                # If this fails, the catalog tries again and reports it.
                write_preview(job.output, written)


def do_task(task: Task, threads: int = 1, advance: Advance = lambda share: None) -> list[JobResult]:
    ledger, first = _Ledger(task.jobs), task.jobs[0]
    if first.source.is_image:
        with closing(Shelf(first.output, threads)) as shelf:
            _do_images(task, ledger, shelf, threads, advance)
    else:
        with ledger.on_behalf_of(first):
            ledger.close(_do_table(first, task, ledger, advance))
    return ledger.results()
