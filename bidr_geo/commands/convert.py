"""`convert`: products to layers, and a map of them all."""

from collections.abc import Sequence
from concurrent.futures import Executor
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

from bidr_geo import atomic
from bidr_geo.batch.executors import dask_executor, run
from bidr_geo.batch.folder_cache import STATE_FOLDER, FolderCache, locked
from bidr_geo.batch.jobs import Job, Settings, Task, estimated_bytes
from bidr_geo.batch.planning import plan
from bidr_geo.batch.resources import cores
from bidr_geo.batch.resume import split_up_to_date
from bidr_geo.errors import BidrGeoError, InputError, OptionError, OutputError, warn
from bidr_geo.inputs.ancillaries import AncillaryFinder
from bidr_geo.inputs.resolve import ResolvedInputs, resolve_inputs
from bidr_geo.options import Inputs, RasterOptions, Selection, StrPath, VectorOptions, paths_of
from bidr_geo.products.ids import ProductId
from bidr_geo.projection.bodies import body_named
from bidr_geo.results import ConvertResult, JobResult, Progress, no_progress


def convert(
    inputs: Inputs,
    out_dir: StrPath,
    *,
    raster: RasterOptions | None = None,
    vector: VectorOptions | None = None,
    selection: Selection | None = None,
    overwrite: bool = False,
    dry_run: bool = False,
    jobs: int | None = None,
    executor: Executor | None = None,
    scheduler: str | None = None,
    progress: Progress = no_progress,
) -> ConvertResult:
    """Convert files, folders or volumes into `out_dir`, and leave a QGIS project there.

    An input that fails is listed in the report, not raised, and the others are still done.
    `jobs` is the number of cores to use, unless `executor` or a Dask `scheduler` does the work.
    """
    if executor and scheduler:
        raise OptionError("Give an executor or a scheduler, not both.")
    paths, folder, core_count = paths_of(inputs), Path(out_dir), cores(jobs)
    if executor or scheduler:
        paths, folder = [path.absolute() for path in paths], folder.absolute()
    if folder.exists() and not folder.is_dir():
        raise OutputError(folder, "is a file", "Give `out_dir` a folder")
    with resolve_inputs(paths, selection or Selection()) as resolved:
        settings = Settings(raster or RasterOptions(), vector or VectorOptions(), resolved.area)
        if executor or scheduler:
            settings = _absolute(settings)
        return _convert(
            resolved,
            folder,
            settings,
            overwrite,
            dry_run,
            core_count,
            executor,
            scheduler,
            progress,
        )


def _convert(
    resolved: ResolvedInputs,
    folder: Path,
    settings: Settings,
    overwrite: bool,
    dry_run: bool,
    core_count: int,
    executor: Executor | None,
    scheduler: str | None,
    progress: Progress,
) -> ConvertResult:
    groups, failures = plan(resolved.selected, folder, settings, AncillaryFinder(resolved.products))
    planned = [job for group in groups for job in group]
    _check_options(planned, settings)
    results = [_failed(error) for error in (*resolved.failures, *failures)]
    project, errors = None, []
    if dry_run:
        tasks, settled = split_up_to_date(groups, settings, FolderCache(folder), overwrite)
        results += settled + [_forecast(job, settings) for task in tasks for job in task.jobs]
    elif planned:
        with ExitStack() as stack:
            if scheduler:
                executor = stack.enter_context(dask_executor(scheduler))
            stack.enter_context(locked(folder, progress))
            _tidy(folder, planned)
            stack.callback(_tidy, folder, planned)
            cache = FolderCache(folder)
            tasks, settled = split_up_to_date(groups, settings, cache, overwrite)
            results += settled + _run(tasks, cache, core_count, executor, progress)
            try:
                project = _update_catalog(folder, cache, overwrite, progress)
            except BidrGeoError as error:
                errors.append(str(error))
    elif not results:
        warn("No product matches the selection, so nothing was converted.")
    order = {job.name: at for at, job in enumerate(planned)}
    results.sort(key=lambda result: order.get(result.product_id or "", -1))
    for message in dict.fromkeys(message for result in results for message in result.warnings):
        warn(message)
    failed = dict.fromkeys(result.message or "" for result in results if result.status == "failed")
    return ConvertResult(
        jobs=results, passed_over=list(resolved.skipped), project=project, errors=[*failed, *errors]
    )


def _absolute(settings: Settings) -> Settings:
    """For workers that have another working directory."""
    like = settings.raster.like
    return replace(
        settings,
        raster=replace(settings.raster, like=like and Path(like).absolute()),
        area=settings.area.absolute(),
    )


def _check_options(jobs: Sequence[Job], settings: Settings) -> None:
    """Raise, once, what would otherwise fail every job alike."""
    if settings.vector.fields:
        from bidr_geo.products.bursts.fields import check_field_names

        check_field_names(settings.vector.fields)
    options = settings.raster
    named = ((body_named(job.source.target), job.source.is_image) for job in jobs)
    bodies = {(body, is_image) for body, is_image in named if body}
    faults: list[BidrGeoError] = []
    for body, is_image in sorted(bodies, key=lambda pair: pair[0].name != "TITAN"):
        try:
            settings.area.mask(body, quiet=False)
            if is_image and (
                options.dst_crs not in ("auto", "native") or options.like or options.res
            ):
                from bidr_geo.raster.output_grid import GridRequest

                GridRequest(body, options).check([])
        except BidrGeoError as error:
            faults.append(error)
        else:
            if is_image or not any(image for _, image in bodies):
                return
    if faults:
        raise faults[0]


def _failed(error: InputError) -> JobResult:
    return JobResult(product_id=None, source=Path(error.path), status="failed", message=str(error))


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


def _tidy(folder: Path, jobs: Sequence[Job]) -> None:
    names = ("bidr-geo", "coverage", "overview", *(job.name for job in jobs))

    def is_ours(stem: str) -> bool:
        # A mosaic may be on its way into the same folder. The F completes a stack's name.
        return stem.startswith(names) or bool(
            ProductId.within(stem) or ProductId.within(f"BIF{stem[2:]}")
        )

    atomic.remove_partials(folder, is_ours)
    for name in (STATE_FOLDER, "previews", "stac", "stac/items"):
        atomic.remove_partials(folder / name)


def _run(
    tasks: Sequence[Task],
    cache: FolderCache,
    core_count: int,
    executor: Executor | None,
    progress: Progress,
) -> list[JobResult]:
    jobs = {job.name: job for task in tasks for job in task.jobs}
    results = run(tasks, core_count, executor, progress) if tasks else []
    for result in results:
        cache.remember(jobs[result.product_id or ""], result)
    return results


def _update_catalog(
    folder: Path, cache: FolderCache, overwrite: bool, progress: Progress
) -> Path | None:
    files = None if overwrite else cache.current_catalog()
    if files is None:
        from bidr_geo.catalog.build import rebuild

        progress("the QGIS project", 1)
        files = rebuild(folder, overwrite)
        cache.remember_catalog(files)
    cache.save()
    return files[0] if files else None
