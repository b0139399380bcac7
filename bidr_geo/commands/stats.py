"""`stats`: backscatter against incidence, for regions seen by many flybys."""

import math
from collections.abc import Sequence
from dataclasses import fields
from itertools import chain
from pathlib import Path

from bidr_geo import atomic
from bidr_geo.alignment.reports import ALIGNMENT_COLUMNS, caption_of, cells_of, reported
from bidr_geo.alignment.segments import Focus, aligned
from bidr_geo.commands.archive_query import with_fetched_ground
from bidr_geo.errors import WARNING_FILTERS, BidrGeoError, InputError, OptionError, listed, warn
from bidr_geo.formats.csv_text import check_table_name, csv_text
from bidr_geo.formats.vector_sources import VectorSource, vector_source
from bidr_geo.inputs.ancillaries import AncillaryFinder
from bidr_geo.inputs.named_regions import NamedRegion, regions_of
from bidr_geo.inputs.resolve import ResolvedInputs, refuse_replacing_inputs, resolve_inputs
from bidr_geo.inputs.segments import by_segment, fetch_command
from bidr_geo.options import Inputs, RasterOptions, Selection, StrPath, Vectors, paths_of
from bidr_geo.pds3.times import iso
from bidr_geo.products.bidr.reader import BidrReader
from bidr_geo.products.identify import ProductRef
from bidr_geo.products.swaths import Swath, sharpest_first
from bidr_geo.projection.bodies import TITAN, body_named
from bidr_geo.projection.resolution import positive_number
from bidr_geo.raster.backscatter_curves import IncidenceBin, bin_by_incidence, has_data_in
from bidr_geo.raster.region_pixels import RegionIndex
from bidr_geo.results import Alignment, CurvePoint, Progress, SkippedFile, StatsResult, no_progress

# Best first: S was never corrected, F's correction can be undone, and B is also clipped.
_KINDS = ("S", "F", "B")
_NARROWEST_BIN_DEG = 0.001


_COLUMNS = [each.name for each in fields(CurvePoint) if each.name != "attributes"]


def stats(
    inputs: Inputs,
    output: StrPath | None = None,
    *,
    regions: Vectors | None = None,
    selection: Selection | None = None,
    bin: float = 1.0,
    plot: StrPath | None = None,
    align: str | None = None,
    overwrite: bool = False,
    progress: Progress = no_progress,
) -> StatsResult:
    """Measure backscatter against incidence, for each region in each segment that covers it.

    Each segment gives one image, the finest of kind S, else F, else B, and needs its E plane.

    Args:
        inputs: One path or several: files of products, or folders that hold them.
        output: The .csv file to write. Default: none.
        regions: A vector file or a GeoDataFrame, in which each polygon feature is a region, or a
            shapely geometry in east-positive degrees. Default: the ground of `selection`, or else
            that for which `inputs` were fetched, is the one region.
        selection: Which products are taken. Its place, bounds and clip limit the regions.
            Default: the newest version of every product.
        bin: The width of a bin of incidence, in degrees. Default: 1.
        plot: A .png, .pdf or .svg file to draw the curves in. Default: none.
        align: "tiepoints" or "images" lines the flybys up, as in `RasterOptions`. Default: none.
        overwrite: Whether existing files are replaced. Default: False.
        progress: Called with a product's id and the fraction of the work that is done.

    Example:
        >>> import shapely
        >>> floor = shapely.box(-67, 20, -66, 21)
        >>> rows = bidr_geo.stats("out/simulated_archive", regions=floor).rows
        >>> sorted({row.flyby for row in rows})
        ['T901', 'T904', 'T905']
    """
    selection, width = selection or Selection(), positive_number("`bin`", str(bin))
    table, figure = (None if each is None else Path(each) for each in (output, plot))
    polygons = None if regions is None else vector_source("regions", regions)
    selection = selection if polygons else with_fetched_ground(selection, inputs)
    _check_usage(selection, polygons, width)
    _check_output_names(table, figure)
    paths, options = paths_of(inputs), RasterOptions(align=align)
    with resolve_inputs(paths, selection) as resolved:
        read = chain(paths, [polygons], resolved.files())
        refuse_replacing_inputs([table, figure], read, selection)
        for path in filter(None, (table, figure)):
            atomic.refuse_existing(path, overwrite)
        segments = _segments(resolved, selection)
        body = body_named(segments[0].images[0].target) or TITAN
        reserved = [*_COLUMNS, *(ALIGNMENT_COLUMNS if align else ())]
        named = regions_of(polygons, resolved.area, body, reserved=reserved)
        if align:
            focus = Focus([region.area for region in named])
            resolved = aligned(resolved, options, focus, progress=progress)
            segments = _segments(resolved, selection)
        rows, passed_over, failures = _measure(segments, resolved, named, width, progress)
        simulated = any(ref.simulated for swath in segments for ref in swath.images)
    errors = [str(error) for error in (*resolved.failures, *failures)]
    passed_over = [*resolved.skipped, *passed_over]
    if not rows and not errors:
        raise BidrGeoError(
            "No image has a valid pixel in the regions. Check that their longitudes are "
            "east-positive, and use search to find the segments that cover them."
        )
    if not rows:
        return StatsResult(rows=[], passed_over=passed_over, errors=errors)
    _warn_of_empty_regions(named, rows)
    by_product = {ref.id.text: ref.alignment for ref in resolved.selected}
    moves = [by_product[row.product_id] for row in rows]
    if table is not None:
        _write_table(table, rows, moves)
    if figure is not None:
        with WARNING_FILTERS:
            from bidr_geo.figures.curves import write_curves

        write_curves(figure, rows, simulated=simulated, note=caption_of(moves))
    return StatsResult(
        rows=rows,
        output=table,
        plot=figure,
        passed_over=passed_over,
        errors=errors,
        alignments=reported(moves),
    )


def _check_usage(selection: Selection, regions: VectorSource | None, width: float) -> None:
    if not (regions or selection.place or selection.bounds or selection.clip):
        raise OptionError("There is no ground to measure. Give `regions`, `place` or `bounds`.")
    if width < _NARROWEST_BIN_DEG:
        raise OptionError(f"`bin` needs at least {_NARROWEST_BIN_DEG} degrees.")
    if selection.kinds and not set(selection.kinds) & set(_KINDS):
        raise OptionError("A curve needs backscatter. Include S, F or B in `kinds`.")


def _check_output_names(table: Path | None, figure: Path | None) -> None:
    check_table_name(table)
    if figure is not None:
        from bidr_geo.figures.page import check_figure_name

        check_figure_name(figure, "plot")


def _segments(resolved: ResolvedInputs, selection: Selection) -> list[Swath[ProductRef]]:
    segments = by_segment(resolved.selected, _KINDS, all_versions=selection.all_versions)
    if segments:
        return segments
    if resolved.failures:
        raise resolved.failures[0]
    raise BidrGeoError(
        "No image of kind S, F or B is among the inputs and in the selection. Use search to find "
        "the segments that cover the ground, and fetch them with `kinds` S,E."
    )


def _measure(
    segments: Sequence[Swath[ProductRef]],
    resolved: ResolvedInputs,
    regions: Sequence[NamedRegion],
    width: float,
    progress: Progress,
) -> tuple[list[CurvePoint], list[SkippedFile], list[InputError]]:
    """Measure one image of each segment. Returns the rows, the images not used and the failures."""
    finder, index = AncillaryFinder(resolved.products), RegionIndex([r.area for r in regions])
    rows: list[CurvePoint] = []
    passed_over, failures = [], []
    for done, swath in enumerate(segments):
        best, images = _best_image(swath, finder), [*swath.images, *swath.superseded]
        progress(best.id.text, done / len(segments))
        reason = f"is the same segment as {best.id.text}"
        passed_over += [SkippedFile(path=r.path, reason=reason) for r in images if r is not best]
        try:
            image = BidrReader(best)
            bins = _bins_of(image, finder, index, width)
        except InputError as error:
            failures.append(error)
            continue
        rows += [_row(image, regions[each.region], each) for each in bins]
        if not bins:
            passed_over.append(SkippedFile(path=best.path, reason="has no data in the regions"))
        elif best.kind == "B":
            _warn_of_clipping(best, bins)
    order = {region.name: at for at, region in enumerate(regions)}
    rows.sort(key=lambda row: (order[row.region], row.start_utc or "~", row.product_id))
    return rows, passed_over, failures


def _best_image(swath: Swath[ProductRef], finder: AncillaryFinder) -> ProductRef:
    """The best kind at its finest resolution, in the newest version that has an E plane."""
    images = [*swath.images, *swath.superseded]
    usable = sharpest_first(ref for ref in images if finder.plane(ref, "E")) or [swath]
    best = min(usable[0].images, key=lambda ref: _KINDS.index(ref.kind))
    if best not in swath.images:
        warn(
            f"{best.path}: was used because the newer {images[0].id.text} has no E plane. To use "
            f"that, run {fetch_command(images[0], 'E')} first."
        )
    return best


def _bins_of(
    image: BidrReader, finder: AncillaryFinder, regions: RegionIndex, width: float
) -> list[IncidenceBin]:
    """A segment needs its E plane only if it has data in a region."""
    if incidence := finder.plane(image.ref, "E"):
        return bin_by_incidence(image, BidrReader(incidence), regions, width)
    if not has_data_in(image, regions):
        return []
    raise InputError(
        image.path,
        "a curve needs the segment's E plane (incidence angle), of the same version",
        f"Run {fetch_command(image.ref, 'E')} and have that folder among the inputs",
    )


def _row(image: BidrReader, region: NamedRegion, measured: IncidenceBin) -> CurvePoint:
    def rounded(value: float) -> float:
        return float(f"{value:.8g}")

    mean = measured.mean
    return CurvePoint(
        region=region.name,
        product_id=image.ref.id.text,
        flyby=image.ref.id.flyby,
        start_utc=iso(image.start_time),
        look_direction=image.label.get("LOOK_DIRECTION"),
        incidence_deg=rounded(measured.incidence_deg),
        sigma0_uncorrected=rounded(mean),
        sigma0_uncorrected_db=rounded(10 * math.log10(mean)) if mean > 0 else None,
        sigma0_uncorrected_std=rounded(measured.std),
        pixels=measured.pixels,
        area_km2=rounded(measured.area_km2),
        clipped_share=rounded(measured.clipped_share),
        attributes=region.attributes,
    )


def _warn_of_clipping(ref: ProductRef, bins: Sequence[IncidenceBin]) -> None:
    clipped = sum(each.clipped_share * each.area_km2 for each in bins)
    warn(
        f"{ref.path}: is a byte image, whose clipping makes dark ground too bright: "
        f"{clipped / sum(each.area_km2 for each in bins):.1%} of its area in the regions is "
        f"clipped (see clipped_share). Run {fetch_command(ref, 'S')} for unclipped values."
    )


def _warn_of_empty_regions(regions: Sequence[NamedRegion], rows: Sequence[CurvePoint]) -> None:
    measured = {row.region for row in rows}
    if empty := [region.name for region in regions if region.name not in measured]:
        warn(
            "These regions have no row, since no pixel's centre was measured in them: "
            f"{listed(empty)}."
        )


def _write_table(path: Path, rows: Sequence[CurvePoint], moves: Sequence[Alignment | None]) -> None:
    added = [(cells_of(m) if m else {}) | r.attributes for r, m in zip(rows, moves, strict=True)]
    cells = (
        [*(getattr(row, name) for name in _COLUMNS), *more.values()]
        for row, more in zip(rows, added, strict=True)
    )
    atomic.write_bytes(path, csv_text([*_COLUMNS, *added[0]], cells).encode())
