"""`grid`: one field of burst or height tables as a raster.

A rerun with nothing to do loads neither numpy nor GDAL, so the work is imported where it starts.
"""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from bidr_geo.batch.catalogs import update_catalog
from bidr_geo.batch.resume import current_provenance, inputs_digest
from bidr_geo.batch.workers.resources import cores
from bidr_geo.errors import OptionError, warn
from bidr_geo.formats.provenance import Provenance
from bidr_geo.inputs.resolve import ResolvedInputs, refuse_replacing_inputs, resolve_inputs
from bidr_geo.options import (
    Inputs,
    RasterOptions,
    Selection,
    StrPath,
    VectorOptions,
    changed_options,
    check_image_name,
    chosen_products,
    options_for,
    paths_of,
)
from bidr_geo.results import GridResult, Progress, no_progress

_PROJECT = "bidr-geo.qgz"


def grid(
    inputs: Inputs,
    output: StrPath,
    *,
    field: str,
    incidence: Sequence[float] | None = None,
    raster: RasterOptions | None = None,
    vector: VectorOptions | None = None,
    selection: Selection | None = None,
    overwrite: bool = False,
    jobs: int | None = None,
    progress: Progress = no_progress,
) -> GridResult:
    """Map one field of burst or height tables, as a raster of its mean, count and spread.

    A burst is spread over its footprint, weighted toward the boresight and toward small
    footprints. A height falls in its cell. Cells that nothing reaches stay empty. An output that
    is up to date is kept, and an input that fails is left out and listed in the result's `errors`.

    Args:
        inputs: Files or folders that hold SBDR, LBDR, ABDR, altimeter summary or SARTopo tables.
        output: The .tif file to write.
        field: A numeric field of the footprint or point layers, such as
            "antenna_temp_corrected_k", "sigma0_db" or "height_m", or a numeric column of SBDR.FMT.
        incidence: The lowest and highest incidence angle to take, in degrees; for radiometry, the
            emission angle. Default: all.
        raster: The grid, by `dst_crs`, `res` or `like`, and `units` and `co`. Its other fields do
            not apply. Default: an automatic CRS at 8 pixels per degree.
        vector: Which bursts and heights. Its `fields` does not apply. Default: all.
        selection: Which tables and what ground. Default: all.
        overwrite: Whether to replace an output that has other options, has been edited, or is
            not ours. Default: False.
        jobs: The number of cores to use. Default: all.
        progress: Called with what is being worked on and the fraction done. Default: nothing.

    Raises:
        OptionError: An argument is wrong, or no table among the inputs has the field.
        OutputError: The output must be kept, or cannot be written.
        BidrGeoError: No measurement is in the selection.

    Example:
        >>> tables = "out/simulated_archive/CORADR_9901/DATA/STDR"
        >>> bidr_geo.grid(tables, "heights.tif", field="height_m").bands
        ['height_m', 'count', 'spread']
    """
    path, name, threads = Path(output), str(field).strip().lower(), cores(jobs)
    raster, vector, angles = (
        options_for("grid", raster),
        vector or VectorOptions(),
        _range(incidence),
    )
    check_image_name(path)
    if vector.fields:
        raise OptionError("`fields` does not apply to grid. Choose one with `field`.")
    paths, selection = paths_of(inputs), selection or Selection()
    refuse_replacing_inputs([path], [*paths, raster.like], selection)
    with resolve_inputs(paths, selection) as resolved:
        area, tables = resolved.area, [ref for ref in resolved.selected if not ref.is_image]
        options: dict[str, Any] = {"field": name} | ({"incidence": [*angles]} if angles else {})
        options |= changed_options(raster) | changed_options(vector) | area.stored_options
        options |= chosen_products(selection)
        digest = inputs_digest(tables, [*area.clip_files(), raster.like])
        provenance = None if overwrite else current_provenance(path, options, digest)
        if provenance is None:
            from bidr_geo.gridding.writer import GridTask, write_grid

            task = GridTask(path, name, angles, raster, vector, options, digest, threads)
            outcome = write_grid(task, resolved, progress)
            result = replace(
                _stored_result(path, outcome.provenance, resolved),
                status="converted",
                measurements=outcome.measurements,
                left_out=outcome.left_out,
                passed_over=[*resolved.skipped, *outcome.passed_over],
                errors=[str(error) for error in (*resolved.failures, *outcome.failures)],
            )
        else:
            result = _stored_result(path, provenance, resolved)
    for message in result.warnings:
        warn(message)
    # A lone file in some other folder does not call for a project and a catalog beside it.
    if not (path.parent / _PROJECT).exists():
        return result
    project, in_use = update_catalog(path.parent, False, area.gazetteer, progress)
    return replace(result, project=project, errors=[*result.errors, *in_use])


def _stored_result(path: Path, provenance: Provenance, resolved: ResolvedInputs) -> GridResult:
    """The result for a grid that is up to date, which its provenance describes."""
    bands, (height, width) = provenance.raster["bands"], provenance.raster["shape"]
    return GridResult(
        output=path,
        status="up_to_date",
        bands=[band["name"] for band in bands],
        units=bands[0]["units"],
        sources=provenance.sources,
        crs=provenance.raster["crs"],
        width=width,
        height=height,
        measurements=None,
        left_out={},
        warnings=provenance.warnings,
        project=None,
        passed_over=list(resolved.skipped),
        errors=[str(error) for error in resolved.failures],
    )


def _range(incidence: Sequence[float] | None) -> tuple[float, float] | None:
    """Check the argument `incidence`."""
    if incidence is None:
        return None
    try:
        lowest, highest = map(float, () if isinstance(incidence, str) else incidence)
        if 0 <= lowest <= highest <= 90:
            return lowest, highest
    except (TypeError, ValueError):
        pass
    raise OptionError(
        f"`incidence` cannot be {incidence!r}. Give the lowest and then the highest angle, from 0 "
        "to 90 degrees."
    )
