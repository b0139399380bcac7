"""`convert`: products to layers, and a map of them all."""

from collections.abc import Sequence
from concurrent.futures import Executor
from contextlib import ExitStack, closing
from dataclasses import replace
from pathlib import Path

from bidr_geo.alignment.reports import Alignments, reported
from bidr_geo.batch.catalogs import CatalogRequest, updated_projects
from bidr_geo.batch.jobs import Job, Settings
from bidr_geo.batch.planning import plan
from bidr_geo.batch.run import Batch
from bidr_geo.batch.workers.executors import dask_executor
from bidr_geo.batch.workers.resources import cores
from bidr_geo.batch.workers.subprocesses import Workers
from bidr_geo.errors import BidrGeoError, InputError, OptionError, OutputError, warn
from bidr_geo.inputs.ancillaries import AncillaryFinder
from bidr_geo.inputs.outputs.folder import COVERAGE
from bidr_geo.inputs.resolve import ResolvedInputs, refuse_replacing_inputs, resolve_inputs
from bidr_geo.options import Inputs, RasterOptions, Selection, StrPath, VectorOptions, paths_of
from bidr_geo.products.finest_images import record_finest
from bidr_geo.products.swaths import sharpest_first
from bidr_geo.projection.bodies import TITAN, Body, body_named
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
    """Convert archive products to COGs and GeoPackages, and write QGIS projects that show them.

    Outputs that are up to date are skipped, and one that you have edited is never lost. An input
    that fails is listed in the result instead of raised, and the others are still converted.

    Args:
        inputs: One path or several: labels, data files, packed downloads, folders or volumes.
        out_dir: The folder to write to. It is made if need be.
        raster: How images are written. Default: `RasterOptions()`.
        vector: Which rows and attributes of tables are written. Default: `VectorOptions()`.
        selection: Which products are taken, and what ground. Default: the newest version of
            every product, whole.
        overwrite: Whether to make every output again, even one that is up to date, has other
            options or is not ours. An edited output is first moved to the folder bidr-geo-kept.
            Default: False.
        dry_run: Whether only to list the jobs, with estimates of their sizes. Default: False.
        jobs: The number of cores to use, 1 or more. Default: all of them.
        executor: A `concurrent.futures.Executor` that does the work in place of our own
            processes. Default: none.
        scheduler: The address of a Dask scheduler that does the work, such as
            "tcp://host:8786". Its workers must see the same paths. Default: none.
        progress: Called with what is being worked on and the fraction done, from 0 to 1.
            Default: nothing is reported.

    Returns:
        The outcome for each product, the files passed over, and the project to open.

    Raises:
        OptionError: An argument is wrong, or two of them conflict.
        OutputError: `out_dir` cannot be written.

    Example:
        >>> report = bidr_geo.convert("out/simulated_archive/CORADR_9901/DATA/SBDR", "layers")
        >>> report.ok, report.jobs
        (True, [<JobResult SBDR_15_D901_V03: converted>])
    """
    if executor and scheduler:
        raise OptionError("Give an executor or a scheduler, not both.")
    paths, folder, core_count = paths_of(inputs), Path(out_dir), cores(jobs)
    if executor or scheduler:
        paths, folder = [path.absolute() for path in paths], folder.absolute()
    if folder.exists() and not folder.is_dir():
        raise OutputError(folder, "is a file", "Give `out_dir` a folder")
    with ExitStack() as stack:
        workers = stack.enter_context(closing(Workers()))
        if scheduler and not dry_run:
            executor = stack.enter_context(dask_executor(scheduler))
        batch = Batch(folder, core_count, overwrite, dry_run, executor or workers, progress)
        result = convert_layers(paths, batch, raster=raster, vector=vector, selection=selection)
        if dry_run or not any(job.product_id for job in result.jobs):
            return result
        try:
            request = CatalogRequest(folder, overwrite, selection.gazetteer if selection else None)
            main, best, in_use = updated_projects(request, progress, workers) or (None, None, ())
        except BidrGeoError as error:
            return replace(result, errors=[*result.errors, str(error)])
    return replace(result, project=main, best_project=best, errors=[*result.errors, *in_use])


def convert_layers(
    inputs: Inputs,
    batch: Batch,
    *,
    raster: RasterOptions | None = None,
    vector: VectorOptions | None = None,
    selection: Selection | None = None,
    alignments: Alignments | None = None,
) -> ConvertResult:
    """Do the work of `convert`, but leave the folder's projects and catalog as they are.

    `alignments` are those for the option `align`, if the caller has measured them.
    """
    is_remote = isinstance(batch.executor, Executor) and not batch.dry_run
    # Workers on other machines see the output folder, but not this one's temporary folder.
    scratch = batch.folder if is_remote else None
    with resolve_inputs(inputs, selection or Selection(), scratch=scratch) as resolved:
        settings = Settings(raster or RasterOptions(), vector or VectorOptions(), resolved.area)
        if is_remote:
            settings = _absolute(settings)
        if settings.raster.align:
            from bidr_geo.alignment.segments import aligned  # Imports numpy and GDAL.

            resolved = aligned(resolved, settings.raster, progress=batch.progress, known=alignments)
        finder = AncillaryFinder(resolved.products)
        groups, failures = plan(resolved.selected, batch.folder, settings, finder)
        jobs = [job for group in groups for job in group]
        # Without `overwrite`, a job whose output is an input fails alone, for its other options.
        replaced = [batch.folder / COVERAGE, *(job.output for job in jobs if batch.overwrite)]
        refuse_replacing_inputs(replaced, [settings.raster.like], selection)
        _check_options(jobs, settings)
        done = {result.product_id: result for result in batch.run(groups, settings)} if jobs else {}
        if jobs and not batch.dry_run:
            _record_finest(batch.folder, resolved)
    results = [*map(_failed, (*resolved.failures, *failures)), *(done[job.name] for job in jobs)]
    if not results and not batch.dry_run:
        warn("No product matches the selection, so nothing was converted.")
    for message in dict.fromkeys(message for result in results for message in result.warnings):
        warn(message)
    errors = dict.fromkeys(result.message or "" for result in results if result.status == "failed")
    return ConvertResult(
        jobs=results,
        passed_over=list(resolved.skipped),
        errors=list(errors),
        alignments=reported(job.source.alignment for job in jobs if done[job.name].outputs),
        _sources=[ref.path for ref in resolved.selected],
    )


def _record_finest(folder: Path, resolved: ResolvedInputs) -> None:
    """Pass on to the outputs' folder what the inputs tell of the archive's finest images."""
    images = [ref for ref in resolved.selected if ref.is_image]
    swaths = sharpest_first(images, resolved.known_images(), per="image")
    record_finest(folder, ((swath.at().id, swath.finest_known) for swath in swaths))


def _absolute(settings: Settings) -> Settings:
    """The settings with absolute paths, for workers that have another working directory."""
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
    images = [job for job in jobs if job.source.is_image]
    bodies = set(filter(None, (body_named(job.source.target) for job in images or jobs)))
    faults = []
    # A CRS or a clip file that suits one of the bodies fails only the jobs of the others.
    for body in sorted(bodies, key=lambda body: (body != TITAN, body.name)):
        try:
            _check_ground(body, settings, has_images=bool(images))
        except BidrGeoError as error:
            faults.append(error)
        else:
            return
    if faults:
        raise faults[0]


def _check_ground(body: Body, settings: Settings, *, has_images: bool) -> None:
    """Raise if the area or the grid that was asked for cannot lie on `body`."""
    settings.area.mask(body, quiet=False)
    options = settings.raster
    if has_images and (options.dst_crs not in ("auto", "native") or options.like or options.res):
        from bidr_geo.raster.output_grid import GridRequest  # Imports numpy and GDAL.

        GridRequest(body, options).check([])


def _failed(error: InputError) -> JobResult:
    """The result of an input that could not be given a job."""
    return JobResult(product_id=None, source=Path(error.path), status="failed", message=str(error))
