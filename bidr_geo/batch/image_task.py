"""Converting the images of one segment."""

from contextlib import suppress
from dataclasses import replace
from functools import partial

from bidr_geo.batch.collector import ResultCollector
from bidr_geo.batch.jobs import Task
from bidr_geo.errors import BidrGeoError, warnings_to
from bidr_geo.formats.provenance import Provenance
from bidr_geo.projection.grid import Grid
from bidr_geo.raster.convert import OutputRaster, swath_of, write_segment
from bidr_geo.raster.inputs import InputCache
from bidr_geo.raster.output_grid import GridRequest
from bidr_geo.results import Advance


def _is_on(provenance: Provenance, grid: Grid) -> bool:
    stored = provenance.raster["crs"], provenance.raster["transform"], provenance.raster["shape"]
    return stored == (grid.crs, list(grid.transform)[:6], [grid.height, grid.width])


def convert_images(
    task: Task, collector: ResultCollector, cache: InputCache, threads: int, advance: Advance
) -> None:
    from bidr_geo.figures.previews import write_preview

    options, area = task.settings.raster, task.settings.area
    layers: dict[str, OutputRaster] = {}
    request = None
    for at, job in enumerate(task.jobs):
        with collector.capture(job):
            source = cache.image(job.source).grid
            request = GridRequest.of(source.body, options, area)
            request.check([source])
            layer = OutputRaster.of(
                job.output,
                job.planes,
                job.derived,
                job.source,
                job.ancillaries,
                cache=cache,
                options=options,
            )
            spec = replace(
                layer.spec,
                provenance=job.stamp(layer.spec.provenance),
                warnings=partial(collector.warnings_of, job),
            )
            layers[job.name] = replace(layer, spec=spec)
        advance(0.15 * (at + 1) / len(task.jobs))
    if request is None or not layers:
        return
    with collector.capture(*collector.open_jobs()):
        planes = [each.image for layer in layers.values() for each in layer.inputs]
        for ref in task.context:
            with suppress(BidrGeoError), warnings_to(lambda message: None):
                planes.append(cache.pixels(ref))
        swaths = swath_of([(plane.bidr.kind, plane.scan.spans) for plane in planes])
        output_grid = request.output_grid(swaths) if swaths else None
        for job in collector.open_jobs():
            if output_grid is None:
                collector.close(job.empty("has no valid pixel"))
            elif job.current and _is_on(job.current, output_grid.grid):
                collector.close(job.done("up_to_date", job.current))
        jobs = collector.open_jobs()
        if output_grid is None or not jobs:
            return
        provenances = write_segment(
            [layers[job.name] for job in jobs],
            output_grid,
            options,
            threads=threads,
            advance=lambda share: advance(0.15 + 0.8 * share),
        )
        for job, written in zip(jobs, provenances, strict=True):
            where = " on the grid asked for" if output_grid.is_partial else ""
            collector.close(
                job.done("converted", written)
                if written
                else job.empty(f"has no valid pixel{where}")
            )
        for job, written in zip(jobs, provenances, strict=True):
            if written:
                # If this fails, the catalog tries again and reports it.
                write_preview(job.output, written)
