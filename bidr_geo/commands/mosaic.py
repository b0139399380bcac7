"""`mosaic`: many swaths on one grid."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from contextvars import copy_context
from pathlib import Path

from bidr_geo import atomic
from bidr_geo.batch.resources import cores
from bidr_geo.errors import BidrGeoError, InputError, OptionError
from bidr_geo.formats.cog.writer import sidecar_of
from bidr_geo.inputs.ancillaries import Ancillaries, AncillaryFinder, needs_correction
from bidr_geo.inputs.converted import read_provenance
from bidr_geo.inputs.discovery import Found, find
from bidr_geo.inputs.selection import select
from bidr_geo.inputs.vectors import read_clip
from bidr_geo.options import (
    MOSAIC_METHODS,
    Inputs,
    RasterOptions,
    Selection,
    StrPath,
    changed_options,
    check_choice,
    paths_of,
)
from bidr_geo.products.identify import ProductRef
from bidr_geo.raster.band_sources import PlaneSource
from bidr_geo.raster.inputs import InputCache
from bidr_geo.raster.mosaic import MosaicInput, companion_of, write_mosaic
from bidr_geo.raster.output_grid import GridRequest
from bidr_geo.results import MosaicResult, Progress, no_progress


def mosaic(
    inputs: Inputs,
    output: StrPath,
    *,
    method: str = "first",
    raster: RasterOptions | None = None,
    selection: Selection | None = None,
    overwrite: bool = False,
    jobs: int | None = None,
    progress: Progress = no_progress,
) -> MosaicResult:
    """Resample images of one kind onto one grid, with a companion file of sources or counts.

    An input that fails is left out and listed in the result's `errors`.
    """
    options, selection, path = raster or RasterOptions(), selection or Selection(), Path(output)
    threads, companion = cores(jobs), companion_of(path, method)
    _check_usage(path, method, options)
    for target in (path, companion):
        atomic.refuse_existing(target, overwrite)
    found = find(paths_of(inputs))
    refs = _images(found, selection, method, options)
    atomic.remove_partials(path.parent, lambda stem: stem in (path.stem, companion.stem))
    with closing(InputCache(path, 1)) as cache:
        refs = _readable(refs, found, cache)
        body = cache.image(refs[0]).grid.body
        clip = read_clip(Path(selection.clip), body) if selection.clip else None
        request = GridRequest(body, options, selection.bounds, clip)
        request.check([cache.image(ref).grid for ref in refs])
        members = _mosaic_inputs(refs, found, cache, method, options, threads, progress)
        provenance, output_grid = write_mosaic(
            members,
            path,
            method,
            request,
            stored_options={"method": method}
            | changed_options(options)
            | changed_options(selection, "bounds", "clip"),
            threads=threads,
            advance=lambda share: progress(path.name, 0.2 + 0.8 * share),
        )
    if provenance is None:
        raise BidrGeoError(
            f"{path}: no input has a valid pixel on that grid. Check `bounds`, `clip` and `like`."
        )
    _remove_other_companion(path, method)
    return MosaicResult(
        output=path,
        companion=companion,
        sources=provenance.sources,
        crs=output_grid.grid.crs,
        width=output_grid.grid.width,
        height=output_grid.grid.height,
        passed_over=found.passed_over,
        errors=[str(error) for error in found.failures],
    )


def _remove_other_companion(path: Path, method: str) -> None:
    """The one left by an earlier mosaic of this name would describe pixels that are gone."""
    other = companion_of(path, "first" if method == "mean" else "mean")
    provenance, intact = read_provenance(other)
    if provenance and intact and provenance.kind == "DERIVED":
        with atomic.writing(other):
            other.unlink()
            sidecar_of(other).unlink(missing_ok=True)


def _check_usage(path: Path, method: str, options: RasterOptions) -> None:
    check_choice("`method`", method, MOSAIC_METHODS)
    if options.dst_crs == "native" or options.stack or options.derive:
        raise OptionError(
            "A mosaic takes neither `dst_crs` native, `stack` nor `derive`. Use convert."
        )
    if path.suffix.lower() not in (".tif", ".tiff") or path.is_dir():
        raise OptionError(
            f"{path} cannot be a mosaic's name. Give `output` a file name that ends in .tif."
        )


def _nothing_left(found: Found) -> BidrGeoError:
    return (
        found.failures[0]
        if found.failures
        else BidrGeoError(
            "No image among the inputs has data in the selection. Check `kinds`, `flybys`, `ppd` "
            "and `bounds`."
        )
    )


def _images(
    found: Found, selection: Selection, method: str, options: RasterOptions
) -> list[ProductRef]:
    chosen = select(found, selection)
    helpers = {"L"} if method == "most-looks" else set()
    helpers |= {"E"} if options.incidence_correction else set()
    wanted = [e for e in chosen if e.is_image or e.id.text in found.named]
    wanted = [ref for ref in wanted if ref.kind not in helpers] or wanted
    for name, values, remedy in (
        ("kinds", {ref.kind for ref in wanted}, "Choose one with `kinds`"),
        ("bodies", {ref.target for ref in wanted} - {""}, "Choose with `flybys`"),
    ):
        if len(values) > 1:
            raise OptionError(
                f"A mosaic cannot mix {name}, and the inputs have {', '.join(sorted(values))}. "
                f"{remedy}."
            )
    if not wanted:
        raise _nothing_left(found)
    if not wanted[0].is_image or (wanted[0].kind == "M" and method == "mean"):
        raise OptionError(
            f"`method` {method} cannot combine {wanted[0].kind} products. Choose another `kinds`."
        )
    best: dict[object, ProductRef] = {}
    for ref in sorted(wanted, key=lambda ref: -(ref.id.ppd or 0)):
        first = best.setdefault(ref.id.segment_key[:3], ref)
        if first.id.version != ref.id.version and {first.id.text, ref.id.text} <= found.named:
            raise OptionError(
                f"{first.id.text} and {ref.id.text} are versions of one swath, whose positions "
                "differ by kilometres. Pass only one."
            )
    return _one_of_each(wanted, found)


def _one_of_each(refs: Sequence[ProductRef], found: Found) -> list[ProductRef]:
    """A folder holds each swath at several resolutions, which a mean would count again."""
    kept = []
    for ref in refs:
        same = (other for other in refs if other.id.segment_key[:3] == ref.id.segment_key[:3])
        best = max(same, key=lambda other: (other.id.edition, other.id.ppd or 0))
        if best is ref or ref.id.text in found.named:
            kept.append(ref)
        else:
            found.pass_over(ref, f"is the same swath as {best.id.text}")
    return kept


def _readable(refs: Sequence[ProductRef], found: Found, cache: InputCache) -> list[ProductRef]:
    readable = []
    for ref in refs:
        try:
            ref.require_name()
            cache.image(ref)
            readable.append(ref)
        except InputError as error:
            found.failures.append(error)
    if not readable:
        raise _nothing_left(found)
    return readable


def _mosaic_inputs(
    refs: Sequence[ProductRef],
    found: Found,
    cache: InputCache,
    method: str,
    options: RasterOptions,
    threads: int,
    progress: Progress,
) -> list[MosaicInput]:
    finder, correction = AncillaryFinder(found.refs), options.incidence_correction

    def read(ref: ProductRef, ancillaries: Ancillaries) -> MosaicInput:
        looks = (
            ancillaries.plane(ref, "L", "`method` most-looks") if method == "most-looks" else None
        )
        image = cache.plane(ref, ancillaries, correction)
        return MosaicInput(image, PlaneSource(cache.pixels(looks)) if looks else None)

    kinds = "E" * needs_correction(refs[0].kind, correction) + "L" * (method == "most-looks")
    members = []
    pool = ThreadPoolExecutor(threads)
    try:
        futures = [
            pool.submit(copy_context().run, read, e, Ancillaries.of(e, finder, kinds)) for e in refs
        ]
        for done, (ref, future) in enumerate(zip(refs, futures, strict=True)):
            progress(ref.id.text, 0.2 * done / len(refs))
            try:
                member = future.result()
            except InputError as error:
                found.failures.append(error)
                continue
            if member.image.pixels.scan.spans.is_empty:
                found.pass_over(ref, "has no valid pixel")
            else:
                members.append(member)
    finally:
        pool.shutdown(cancel_futures=True)
    if not members:
        raise _nothing_left(found)
    return members
