"""`mosaic`: many swaths on one grid."""

from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from contextvars import copy_context
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

from bidr_geo import atomic
from bidr_geo.alignment.reports import Alignments, reported
from bidr_geo.alignment.segments import aligned
from bidr_geo.alignment.tiepoints import TYPICAL_OFFSET_KM
from bidr_geo.batch.resume import current_provenance, inputs_digest
from bidr_geo.batch.workers.resources import cores
from bidr_geo.catalog.qgis.raster_styles import (
    remove_source_style,
    renew_source_style,
    write_source_style,
)
from bidr_geo.errors import BidrGeoError, InputError, warn
from bidr_geo.formats import replacing
from bidr_geo.formats.provenance import DERIVED, Provenance
from bidr_geo.inputs.ancillaries import Ancillaries, AncillaryFinder
from bidr_geo.inputs.outputs.folder import own_provenance, swaths_of
from bidr_geo.inputs.resolve import refuse_replacing_inputs, resolve_inputs
from bidr_geo.inputs.segments import choose_images
from bidr_geo.inputs.selected_area import Area
from bidr_geo.options import (
    MOSAIC_METHODS,
    Inputs,
    RasterOptions,
    Selection,
    StrPath,
    changed_options,
    check_choice,
    check_image_name,
    chosen_products,
    options_for,
    paths_of,
)
from bidr_geo.products.identify import ProductRef
from bidr_geo.products.ids import ProductId
from bidr_geo.products.swaths import Swath
from bidr_geo.projection.bodies import TITAN, body_named
from bidr_geo.raster.mosaic import (
    MosaicInput,
    Overlaps,
    companion_of,
    compose_mosaic,
    mosaic_band,
    mosaic_specs,
)
from bidr_geo.raster.output_grid import GridRequest
from bidr_geo.raster.sources.band_values import PlaneSource
from bidr_geo.raster.sources.image_cache import InputCache, ancillaries_for
from bidr_geo.results import MosaicResult, Progress, SkippedFile, no_progress

_READING_SHARE = 0.2


def mosaic(
    inputs: Inputs,
    output: StrPath,
    *,
    method: str = "first",
    raster: RasterOptions | None = None,
    selection: Selection | None = None,
    overwrite: bool = False,
    resume: bool = False,
    jobs: int | None = None,
    progress: Progress = no_progress,
) -> MosaicResult:
    """Resample images of one kind onto one grid, with a companion file of sources or counts.

    An input that fails is left out and listed in the result's `errors`.

    Args:
        inputs: Files or folders that hold the images.
        output: The .tif file to write. Its companion's name ends in _source.tif, or in _count.tif
            for a mean. A .qml file beside the former gives QGIS its key.
        method: What a pixel gets where swaths overlap: the "first" (default) or "last" in the order
            of the inputs, their "mean", the "sharpest", the one with the "finest" pixels, or the
            one with "most-looks", which needs each segment's L plane.
        raster: The grid, units and filter. `stack`, `derive` and the "native" CRS do not apply.
            Default: an automatic grid at the finest resolution among the images.
        selection: Which images and what ground. Default: all.
        overwrite: Whether to replace an existing mosaic. Default: False.
        resume: Whether an existing mosaic is kept if it is up to date and made again if it is not,
            as `convert` does with its outputs. Default: False, which makes it an error.
        jobs: The number of cores to use. Default: all.
        progress: Called with what is being worked on and the fraction done. Default: nothing.

    Raises:
        OptionError: The arguments conflict, or the images are of several kinds or bodies.
        OutputError: The output exists, or cannot be written.
        BidrGeoError: No image has data in the selection.

    Example:
        >>> coarse = bidr_geo.Selection(kinds="B", ppd=8, flybys=["T901", "T904"])
        >>> made = bidr_geo.mosaic("out/simulated_archive", "two.tif", selection=coarse)
        >>> [swath.flyby for swath in made.swaths]
        ['T901', 'T904']
    """
    options, path = options_for("mosaic", raster), Path(output)
    check_choice("`method`", method, MOSAIC_METHODS)
    check_image_name(path)
    request = MosaicRequest(path, method, options, selection or Selection())
    return make_mosaic(paths_of(inputs), request, overwrite, resume, cores(jobs), progress)


@dataclass(frozen=True)
class MosaicRequest:
    """What a mosaic is to be. `further_options` are a caller's own, to be stored with it.

    `alignments` are those for the option `align`, if the caller measures and reports them.
    """

    path: Path
    method: str
    options: RasterOptions
    selection: Selection
    further_options: Mapping[str, Any] = field(default_factory=dict)
    alignments: Alignments | None = None

    @property
    def files(self) -> list[Path]:
        """The images that writing it replaces or removes."""
        return [self.path, *(companion_of(self.path, method) for method in ("first", "mean"))]

    def stored_options(self, area: Area) -> dict[str, Any]:
        """Its options as its provenance holds them. `area` is that of its selection."""
        own = {"method": self.method} | changed_options(self.options) | area.stored_options
        return own | chosen_products(self.selection) | dict(self.further_options)


def make_mosaic(
    paths: Sequence[Path],
    request: MosaicRequest,
    overwrite: bool,
    resume: bool,
    threads: int,
    progress: Progress,
) -> MosaicResult:
    """Do the work of `mosaic`."""
    path, method, options = request.path, request.method, request.options
    companion = companion_of(path, method)
    refuse_replacing_inputs(request.files, [*paths, options.like], request.selection)
    atomic.refuse_existing(path, overwrite or resume)
    atomic.refuse_existing(companion, overwrite or (resume and _is_ours(companion)))
    with resolve_inputs(paths, request.selection) as resolved:
        resolved = aligned(resolved, options, progress=progress, known=request.alignments)
        swaths, repeats = choose_images(resolved, method, options, partial(_grid_ppd, options))
        finder, also = AncillaryFinder(resolved.products), "L" * (method == "most-looks")
        images = [(swath, ancillaries_for(swath.images, finder, options, also)) for swath in swaths]
        stored = request.stored_options(resolved.area)
        job = _MosaicJob(path, method, options, resolved.area, stored, images, threads, progress)
        outcome = (job.current() if resume and not overwrite else None) or job.run()
    failures, provenance = [*resolved.failures, *outcome.failures], outcome.provenance
    if provenance is None:
        raise failures[0] if failures else _no_data()
    for message in provenance.warnings:
        warn(message)
    height, width = provenance.raster["shape"]
    return MosaicResult(
        output=path,
        companion=companion,
        sources=provenance.sources,
        crs=provenance.raster["crs"],
        width=width,
        height=height,
        passed_over=[*resolved.skipped, *repeats, *outcome.empty],
        errors=[str(error) for error in failures],
        swaths=swaths_of(provenance),
        alignments=reported(provenance.alignments) if request.alignments is None else [],
        hints=_hints(provenance),
    )


def _hints(mosaic: Provenance) -> list[str]:
    """Suggest `align` for a mean of flybys whose pixels are finer than their usual offset."""
    given = zip(mosaic.sources, mosaic.shares, strict=False)
    flybys = {ProductId.parse(name).flyby for name, each in given if each["share"]}
    # Only a mean's shares add up to more than 1, and only where its swaths overlap.
    overlaps = len(flybys) > 1 and sum(each["share"] or 0 for each in mosaic.shares) > 1.002
    is_fine = (mosaic.ppd or 0) * TYPICAL_OFFSET_KM * 1000 > TITAN.metres_per_degree
    if "align" in mosaic.options or not (overlaps and is_fine and mosaic.target == TITAN.name):
        return []
    return [
        f"Flybys typically lie {TYPICAL_OFFSET_KM} km apart, which doubles shores in a mean at "
        "this resolution. `align` tiepoints or images lines them up."
    ]


def _grid_ppd(options: RasterOptions, image: ProductRef) -> float | None:
    body = body_named(image.target)
    return GridRequest(body, options).asked_ppd() if body else None


def _is_ours(path: Path) -> bool:
    provenance, _ = own_provenance(path)
    return bool(provenance) or replacing.condition_of(path) is replacing.Condition.CUT_SHORT


def _no_data() -> BidrGeoError:
    return BidrGeoError(
        "No image among the inputs has data in the selection. Check `kinds`, `flybys`, `ppd`, "
        "`place` and `bounds`."
    )


@dataclass(frozen=True)
class _Outcome:
    """The mosaic's provenance, or None if no image was usable; and the images left out."""

    provenance: Provenance | None
    empty: Sequence[SkippedFile] = ()
    failures: Sequence[InputError] = ()


@dataclass(frozen=True)
class _MosaicJob:
    """One mosaic to be written, from images that have been chosen but not yet read."""

    path: Path
    method: str
    options: RasterOptions
    area: Area
    stored_options: dict[str, Any]
    images: Sequence[tuple[Swath[ProductRef], Ancillaries]]
    threads: int
    progress: Progress

    def _digest(self, without: Sequence[ProductRef] = ()) -> str:
        used = [(s.at(), *others.refs) for s, others in self.images if s.at() not in without]
        refs = [ref for group in used for ref in group]
        return inputs_digest(refs, [*self.area.clip_files(), self.options.like])

    def current(self) -> _Outcome | None:
        """The existing mosaic, if it is up to date."""
        provenance = current_provenance(self.path, self.stored_options, self._digest())
        if provenance and self.method != "mean":
            # A run may have been killed just before it wrote the key.
            renew_source_style(companion_of(self.path, self.method), swaths_of(provenance))
        return _Outcome(provenance) if provenance else None

    def run(self) -> _Outcome:
        """Read the images, and write the mosaic of those that are usable."""
        stems = self.path.stem, companion_of(self.path, self.method).stem
        atomic.remove_partials(self.path.parent, lambda stem: stem in stems)
        with closing(InputCache(self.path, 1)) as cache:
            request = self._checked_request(cache)
            read = self._read(cache)
            failures = {ref: each for ref, each in read if isinstance(each, InputError)}
            usable = [(ref, each) for ref, each in read if isinstance(each, MosaicInput)]
            members = [member for _, member in usable if not member.spans.is_empty]
            empty = [
                SkippedFile(path=ref.path, reason="has no valid pixel")
                for ref, member in usable
                if member.spans.is_empty
            ]
            # Without the failed images in its digest, the next run will try them again.
            digest = self._digest(without=list(failures))
            written = self._write(members, request, digest) if request and members else None
        return _Outcome(written, empty, list(failures.values()))

    def _checked_request(self, cache: InputCache) -> GridRequest | None:
        """Refuse an impossible grid before any pixel is read. None if no label is readable."""
        grids = []
        for swath, _ in self.images:
            # `_read` meets the fault again, and reports it.
            with suppress(InputError):
                grids.append(cache.image(swath.at()).grid)
        if not grids:
            return None
        self.area.mask(grids[0].body, quiet=False)
        request = GridRequest.of(grids[0].body, self.options, self.area)
        request.check(grids)
        return request

    def _read(self, cache: InputCache) -> list[tuple[ProductRef, MosaicInput | InputError]]:
        """Scan the images, several at once."""

        def read(swath: Swath[ProductRef], ancillaries: Ancillaries) -> MosaicInput | InputError:
            ref = swath.at()
            try:
                ref.require_name()
                looks = None
                if self.method == "most-looks":
                    plane = ancillaries.plane(ref, "L", "`method` most-looks")
                    looks = PlaneSource(cache.pixels(plane))
                return MosaicInput(swath, cache.plane(ref, ancillaries, self.options), looks)
            except InputError as error:
                return error

        pool, results = ThreadPoolExecutor(self.threads), []
        try:
            futures = {s.at(): pool.submit(copy_context().run, read, s, m) for s, m in self.images}
            for done, (ref, future) in enumerate(futures.items()):
                self.progress(ref.id.text, _READING_SHARE * done / len(futures))
                results.append((ref, future.result()))
        finally:
            pool.shutdown(cancel_futures=True)
        return results

    def _write(
        self, members: Sequence[MosaicInput], request: GridRequest, digest: str
    ) -> Provenance:
        band = mosaic_band(members, self.method, self.options.units)
        output_grid = request.output_grid([member.spans for member in members])
        overlaps = Overlaps(members, self.method, output_grid)
        stamp: dict[str, Any] = {"options": self.stored_options, "inputs_digest": digest}
        specs = [
            replace(spec, provenance=replace(spec.provenance, **stamp))
            for spec in mosaic_specs(members, self.path, self.method, band, output_grid, overlaps)
        ]

        def advance(share: float) -> None:
            self.progress(self.path.name, _READING_SHARE + (1 - _READING_SHARE) * share)

        provenance, _ = compose_mosaic(members, overlaps, band).write(
            specs, output_grid, self.options, threads=self.threads, advance=advance
        )
        if provenance is None:
            raise BidrGeoError(
                f"{self.path}: no input has a valid pixel on that grid. Check `place`, `bounds`, "
                "`clip` and `like`."
            )
        self._remove_other_companion()
        if self.method != "mean":
            write_source_style(companion_of(self.path, self.method), swaths_of(provenance))
        return provenance

    def _remove_other_companion(self) -> None:
        """Remove the companion of an earlier mosaic by another method, whose pixels are gone."""
        other = companion_of(self.path, "first" if self.method == "mean" else "mean")
        provenance, _ = own_provenance(other)
        if provenance and provenance.kind == DERIVED:
            replacing.remove(other)
            remove_source_style(other)
