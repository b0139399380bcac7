"""The commands `convert` and `demo`."""

from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import click

import bidr_geo
from bidr_geo.cli import flags
from bidr_geo.cli.terminal import Terminal, alignment_lines, size, terminal
from bidr_geo.options import RasterOptions, Selection, VectorOptions
from bidr_geo.results import ConvertResult, JobResult


@click.command()
@flags.inputs
@flags.out_dir
@flags.products
@flags.area
@flags.place
@flags.image_options("convert")
@flags.vector
@flags.sartopo
@flags.overwrite
@click.option(
    "--dry-run", is_flag=True, help="List the jobs with size estimates, and write nothing."
)
@flags.jobs
@click.option(
    "--scheduler", metavar="ADDRESS", help="Run the jobs on a Dask cluster that shares these files."
)
@flags.reporting
def convert(inputs: tuple[Path, ...], out_dir: Path, **given: Any) -> None:
    """Convert files, folders or volumes to COGs, GeoPackages and a QGIS project."""
    with terminal(given) as screen:
        report = bidr_geo.convert(
            inputs,
            out_dir,
            raster=flags.gather(RasterOptions, given),
            vector=flags.gather(VectorOptions, given),
            selection=flags.gather(Selection, given),
            progress=screen.progress,
            **{name: given[name] for name in ("overwrite", "dry_run", "jobs", "scheduler")},
        )
        screen.finish(report, _lines(report, screen), report.errors)


@click.command()
@click.argument("out_dir", metavar="DIR", type=flags.PATH)
@flags.overwrite
@flags.jobs
@flags.reporting
def demo(out_dir: Path, overwrite: bool, jobs: int | None, **given: Any) -> None:
    """Simulate a few flybys in the archive's format, and convert them."""
    with terminal(given) as screen:
        report = bidr_geo.demo(out_dir, overwrite=overwrite, jobs=jobs, progress=screen.progress)
        note = (
            f"These data are simulated. Their archive files are in {out_dir / 'simulated_archive'}."
        )
        screen.finish(report, [*_lines(report, screen), note], report.errors)


def _job_lines(job: JobResult, verbose: bool) -> Iterator[str]:
    """What is printed about one job. A failure is printed with the errors instead."""
    if job.status == "planned":
        yield f"would write {job.outputs[0]} (about {size(job.estimated_bytes or 0)})"
    elif job.status == "empty":
        yield f"nothing to write for {job.source}: it {job.message}"
    elif job.status == "converted":
        features = f" ({sum(job.features.values())} features)" if job.features else ""
        yield f"wrote {job.outputs[0]}{features}"
    elif job.status == "up_to_date" and verbose:
        yield f"up to date: {job.outputs[0]}"
    for layer in dict.fromkeys([*job.features, *job.left_out]) if verbose else ():
        reasons = "; ".join(
            f"{count} {reason}" for reason, count in job.left_out.get(layer, {}).items()
        )
        count = "" if layer == "all" else f" {job.features.get(layer, 0)} written"
        yield f"  {layer}:{count}" + (f" (left out: {reasons})" if reasons else "")


def _lines(report: ConvertResult, screen: Terminal) -> Iterator[str]:
    """What is printed about a whole run."""
    yield from screen.passed_over(report.passed_over)
    for job in report.jobs:
        yield from _job_lines(job, screen.verbose)
    yield from alignment_lines(report.alignments)
    counts = Counter(job.status.replace("_", " ") for job in report.jobs)
    counts["passed over"] = len(report.passed_over)
    total = sum(job.estimated_bytes or 0 for job in report.jobs)
    summary = ", ".join(f"{count} {status}" for status, count in counts.items() if count)
    yield summary + (f"; about {size(total)} to write" if total else "") + "."
    if report.best_project:
        yield f"Open {report.best_project} in QGIS."
