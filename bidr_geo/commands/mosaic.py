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
from bidr_geo.inputs.ancillaries import Companions, Needs, changes_under
from bidr_geo.inputs.converted import read_record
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
from bidr_geo.products.identify import Entry
from bidr_geo.raster.band_sources import PlaneReading
from bidr_geo.raster.inputs import Shelf
from bidr_geo.raster.mosaic import Piece, companion_of, write_mosaic
from bidr_geo.raster.output_grid import Framing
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
    entries = _images(found, selection, method, options)
    atomic.remove_partials(path.parent, lambda stem: stem in (path.stem, companion.stem))
    with closing(Shelf(path, 1)) as shelf:
        entries = _readable(entries, found, shelf)
        body = shelf.image(entries[0])._grid.body
        clip = read_clip(Path(selection.clip), body) if selection.clip else None
        framing = Framing(body, options, selection.bounds, clip)
        framing.check([shelf.image(entry)._grid for entry in entries])
        pieces = _pieces(entries, found, shelf, method, options, threads, progress)
        record, frame = write_mosaic(
            pieces,
            path,
            method,
            framing,
            options_record={"method": method}
            | changed_options(options)
            | changed_options(selection, "bounds", "clip"),
            threads=threads,
            advance=lambda share: progress(path.name, 0.2 + 0.8 * share),
        )
    if record is None:
        raise BidrGeoError(
            f"{path}: no input has a valid pixel on that grid. Check --bounds, --clip and --like."
        )
    _remove_other_companion(path, method)
    return MosaicResult(
        output=path,
        companion=companion,
        sources=record.sources,
        crs=frame.grid.crs,
        width=frame.grid.width,
        height=frame.grid.height,
        passed_over=found.passed_over,
        errors=[str(error) for error in found.failures],
    )


def _remove_other_companion(path: Path, method: str) -> None:
    """The one left by an earlier mosaic of this name would describe pixels that are gone."""
    other = companion_of(path, "first" if method == "mean" else "mean")
    record, intact = read_record(other)
    if record and intact and record.kind == "DERIVED":
        with atomic.writing(other):
            other.unlink()
            sidecar_of(other).unlink(missing_ok=True)


def _check_usage(path: Path, method: str, options: RasterOptions) -> None:
    check_choice("--method", method, MOSAIC_METHODS)
    if options.dst_crs == "native" or options.stack or options.derive:
        raise OptionError(
            "A mosaic takes neither --dst-crs native, --stack nor --derive. Use convert."
        )
    if path.suffix.lower() not in (".tif", ".tiff") or path.is_dir():
        raise OptionError(
            f"{path} cannot be a mosaic's name. Give -o a file name that ends in .tif."
        )


def _nothing_left(found: Found) -> BidrGeoError:
    return (
        found.failures[0]
        if found.failures
        else BidrGeoError(
            "No image among the inputs has data in the selection. Check --kind, --flyby, --ppd "
            "and --bounds."
        )
    )


def _images(found: Found, selection: Selection, method: str, options: RasterOptions) -> list[Entry]:
    chosen = select(found, selection)
    helpers = {"L"} if method == "most-looks" else set()
    helpers |= {"E"} if options.incidence_correction else set()
    wanted = [e for e in chosen if e.is_image or e.id.text in found.named]
    wanted = [entry for entry in wanted if entry.kind not in helpers] or wanted
    for name, values, remedy in (
        ("kinds", {entry.kind for entry in wanted}, "Choose one with --kind"),
        ("bodies", {entry.target for entry in wanted} - {""}, "Choose with --flyby"),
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
            f"--method {method} cannot combine {wanted[0].kind} products. Choose another --kind."
        )
    best: dict[object, Entry] = {}
    for entry in sorted(wanted, key=lambda entry: -(entry.id.ppd or 0)):
        first = best.setdefault(entry.id.segment_key[:3], entry)
        if first.id.version != entry.id.version and {first.id.text, entry.id.text} <= found.named:
            raise OptionError(
                f"{first.id.text} and {entry.id.text} are versions of one swath, whose positions "
                "differ by kilometres. Pass only one."
            )
    return _one_of_each(wanted, found)


def _one_of_each(entries: Sequence[Entry], found: Found) -> list[Entry]:
    """A folder holds each swath at several resolutions, which a mean would count again."""
    kept = []
    for entry in entries:
        same = (other for other in entries if other.id.segment_key[:3] == entry.id.segment_key[:3])
        best = max(same, key=lambda other: (other.id.edition, other.id.ppd or 0))
        if best is entry or entry.id.text in found.named:
            kept.append(entry)
        else:
            found.pass_over(entry, f"is the same swath as {best.id.text}")
    return kept


def _readable(entries: Sequence[Entry], found: Found, shelf: Shelf) -> list[Entry]:
    readable = []
    for entry in entries:
        try:
            entry.require_name()
            shelf.image(entry)
            readable.append(entry)
        except InputError as error:
            found.failures.append(error)
    if not readable:
        raise _nothing_left(found)
    return readable


def _pieces(
    entries: Sequence[Entry],
    found: Found,
    shelf: Shelf,
    method: str,
    options: RasterOptions,
    threads: int,
    progress: Progress,
) -> list[Piece]:
    companions, correction = Companions(found.entries), options.incidence_correction

    def read(entry: Entry, needs: Needs) -> Piece:
        looks = needs.plane(entry, "L", "--method most-looks") if method == "most-looks" else None
        image = shelf.plane(entry, needs, correction)
        return Piece(image, PlaneReading(shelf.pixels(looks)) if looks else None)

    kinds = "E" * changes_under(entries[0].kind, correction) + "L" * (method == "most-looks")
    pieces = []
    pool = ThreadPoolExecutor(threads)
    try:
        futures = [
            pool.submit(copy_context().run, read, e, Needs.of(e, companions, kinds))
            for e in entries
        ]
        for done, (entry, future) in enumerate(zip(entries, futures, strict=True)):
            progress(entry.id.text, 0.2 * done / len(entries))
            try:
                piece = future.result()
            except InputError as error:
                found.failures.append(error)
                continue
            if piece.image.pixels.survey.spans.is_empty:
                found.pass_over(entry, "has no valid pixel")
            else:
                pieces.append(piece)
    finally:
        pool.shutdown(cancel_futures=True)
    if not pieces:
        raise _nothing_left(found)
    return pieces
