"""The steps of `map` that follow each download: converting, the mosaic, the figure, the project."""

import re
import unicodedata
import zlib
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from bidr_geo import atomic
from bidr_geo.alignment.segments import Focus, aligned
from bidr_geo.archive.gazetteer import gazetteer_state
from bidr_geo.archive.results import FetchResult
from bidr_geo.batch.catalogs import update_catalog
from bidr_geo.batch.folder_state import locked, update_figure
from bidr_geo.batch.resume import check_options
from bidr_geo.batch.run import Batch
from bidr_geo.catalog.qgis.views import place_mosaic
from bidr_geo.commands.convert import convert_layers
from bidr_geo.commands.mosaic import MosaicRequest, make_mosaic
from bidr_geo.errors import BidrGeoError, OutputError, warn, warnings_to
from bidr_geo.formats.provenance import Provenance
from bidr_geo.geometry.places import Place
from bidr_geo.inputs.outputs.folder import COVERAGE, outputs_in, own_provenance
from bidr_geo.inputs.resolve import refuse_replacing_inputs, resolve_inputs
from bidr_geo.inputs.selected_area import Area
from bidr_geo.options import IMAGE_KINDS, RasterOptions, Selection, paths_of
from bidr_geo.products.ids import ProductId
from bidr_geo.products.kinds import BACKSCATTER_KINDS, PLANES
from bidr_geo.products.swaths import sharpest_first
from bidr_geo.projection.bodies import TITAN
from bidr_geo.results import Alignment, JobResult, MosaicSwath, Outcome, counted

# Where each stage ends, as a share of all the work.
_DOWNLOADED, _MOSAICKED = 0.7, 0.9
_METHOD = "sharpest"
# File systems allow 255, and a temporary name adds to it.
_STEM_BYTES = 150


@dataclass(frozen=True, kw_only=True)
class MapResult(Outcome):
    """The outcome of `make_map`. What failed is listed here, not raised.

    Attributes:
        fetch: The downloads. Its `search` has the place, the segments that cover it, and if none
            does, the `nearest` with their `distance_km`.
        jobs: The outcome of converting each product.
        mosaic: The mosaic of the place; None if none could be made.
        crs: The mosaic's CRS, such as "IAU_2015:60630".
        figure: The PNG of the place; None without a mosaic.
        project: The QGIS project that opens on the place; None if nothing was converted.
        written: Those of `mosaic` and `figure` that this run wrote, and did not find up to date.
        errors: One message for each failure, or one to say that no swath covers the place.
        swaths: The mosaic's swaths from the top down, with their shares and resolutions.
        alignments: With `align`, how each segment was moved.
    """

    fetch: FetchResult
    jobs: list[JobResult] = field(default_factory=list)
    mosaic: Path | None = None
    crs: str | None = None
    figure: Path | None = None
    project: Path | None = None
    written: list[Path] = field(default_factory=list)
    errors: list[str] = field(default_factory=list)
    swaths: list[MosaicSwath] = field(default_factory=list)
    alignments: list[Alignment] = field(default_factory=list)

    def _as_inputs(self, takes_outputs: bool) -> Iterable[Path]:
        return [self.mosaic] if takes_outputs and self.mosaic else paths_of(self.fetch)

    def __repr__(self) -> str:
        segments = counted(len(self.fetch.search.segments), "segment")
        return f"<MapResult {self.mosaic or 'without a mosaic'}: {segments}>"


class MapJob:
    """Converts products as they arrive, and then makes the map of them all.

    Args:
        batch: Where and how it writes.
        raster: How images are written.
        selection: The map's ground, and the products that were asked for.
        period: The `start` and `stop` that were asked for, as an output stores them.
        name: What the map's files are called after.
    """

    def __init__(
        self,
        batch: Batch,
        raster: RasterOptions,
        selection: Selection,
        period: Mapping[str, Any],
        name: str,
    ) -> None:
        self._batch, self._raster, self._queue = batch, raster, SegmentQueue()
        path = batch.folder / f"{_file_stem(name)}.tif"
        self._mosaic = MosaicRequest(path, _METHOD, raster, selection, period)
        self._ground = replace(selection, kinds=(), flybys=(), segments=(), ppd=())
        self._share = 0.0
        self._jobs: list[JobResult] = []
        self._errors: list[str] = []
        # With `align`, products wait until all have come, and are then aligned together.
        self._waiting: list[Path] = []
        self._alignments: list[Alignment] = []

    def _earlier_kind(self) -> str | None:
        """The kind of image in the mosaic that is there, unless that is to be overwritten."""
        earlier = None if self._batch.overwrite else own_provenance(self._mosaic.path)[0]
        return ProductId.parse(earlier.sources[0]).kind if earlier and earlier.sources else None

    def _mosaic_of(self, kind: str | None) -> MosaicRequest:
        """The mosaic is of one kind, whatever else joins it in the project."""
        return replace(self._mosaic, selection=replace(self._mosaic.selection, kinds=kind or ()))

    def obstacle(self, area: Area) -> str | None:
        """Why the mosaic of `area` could not be written, if that is known before any download."""
        path, asked = self._mosaic.path, self._mosaic.selection.kinds
        self._refuse_replacing([*self._mosaic.files, path.with_name(COVERAGE)])
        if not self._batch.overwrite and (earlier := own_provenance(path)[0]):
            stored = self._earlier_kind()
            images = [kind for kind in asked if kind in IMAGE_KINDS]
            likely = self._mosaic_of(stored if stored in images else images[0])
            try:
                check_options(path, earlier, likely.stored_options(area))
            except OutputError as error:
                return str(error)
        return None

    def _refuse_replacing(self, outputs: Sequence[Path]) -> None:
        refuse_replacing_inputs(outputs, [self._raster.like], self._ground)

    def expect(self, plan: FetchResult) -> None:
        """Note the products that are to be downloaded."""
        names = [file.product_id for file in plan.files if file.product_id]
        if self._batch.overwrite:
            folder = self._batch.folder
            self._refuse_replacing([folder / f"{n}{s}" for n in names for s in (".tif", ".gpkg")])
        self._queue.expect(names)

    def report_download(self, what: str, share: float) -> None:
        """Pass on the progress of the download, as part of the whole."""
        self._share = _DOWNLOADED * share
        self._batch.progress(what, self._share)

    def convert_when_ready(self, label: Path) -> None:
        """Convert a downloaded product, once the other planes of its segment are there too."""
        if self._raster.align:
            self._waiting.append(label)
        else:
            self._convert(self._queue.add(label))

    def _align_and_convert(self, labels: Sequence[Path]) -> None:
        """Give the whole swaths and the mosaic one set of alignments, made for the map's ground."""
        with warnings_to(lambda message: None), resolve_inputs(labels) as resolved:
            focus = Focus.of(Area.of(self._ground), self._raster.like, TITAN)
            moved = aligned(resolved, self._raster, focus, progress=self._report).selected
        found = {ref.id.segment_key: ref.alignment for ref in moved if ref.alignment}
        self._mosaic = replace(self._mosaic, alignments=found)
        self._convert(labels)

    def _report(self, what: str, share: float) -> None:
        """Pass on what is being done, at the share that the download has reached."""
        self._batch.progress(what, self._share)

    def finish(self, fetched: FetchResult) -> MapResult:
        """Make the mosaic, the figure and the project."""
        self._convert(self._queue.rest())
        if self._waiting:
            self._align_and_convert(sorted(self._waiting))
        result = MapResult(fetch=fetched, jobs=self._jobs, alignments=self._alignments)
        folder, progress = self._batch.folder, self._batch.progress
        if swaths := _swaths_to_mosaic(self._jobs, fetched, self._earlier_kind()):
            with locked(folder, progress):
                result = self._with_mosaic(result, swaths)
                result = self._with_figure(result, swaths)
        elif self._jobs and not any(segment.files for segment in fetched.search.segments):
            self._errors.append(fetched.search.nothing_found)
        if self._jobs:
            try:
                overwrite = self._batch.overwrite
                project, in_use = update_catalog(
                    folder, overwrite, self._ground.gazetteer, progress
                )
                self._errors += in_use
                result = replace(result, project=project)
            except BidrGeoError as error:
                self._errors.append(str(error))
        return replace(result, errors=list(dict.fromkeys([*fetched.errors, *self._errors])))

    def _convert(self, labels: Sequence[Path]) -> None:
        """Convert whole swaths, which then serve any other place in the same folder."""
        if labels:
            batch = replace(self._batch, progress=self._report)
            raster = replace(self._raster, dst_crs="auto", res=None, like=None)
            result = convert_layers(
                labels, batch, raster=raster, alignments=self._mosaic.alignments
            )
            self._jobs += result.jobs
            self._alignments += result.alignments
            self._errors += result.errors

    def _with_mosaic(self, result: MapResult, swaths: Sequence[JobResult]) -> MapResult:
        request = self._mosaic_of(ProductId.parse(swaths[0].product_id or "").kind)
        path, batch = request.path, self._batch

        def report(what: str, share: float) -> None:
            self._batch.progress(what, _DOWNLOADED + (_MOSAICKED - _DOWNLOADED) * share)

        if self._would_lose_swaths(path, swaths, result.fetch):
            self._errors.append(f"{path}: was kept as it is, since one of its swaths has failed.")
            return result
        before = _modified(path)
        try:
            sources = [swath.source for swath in swaths]
            made = make_mosaic(sources, request, batch.overwrite, True, batch.cores, report)
        except BidrGeoError as error:
            self._errors.append(str(error))
            return result
        self._errors += made.errors
        written = [path] if _modified(path) != before else []
        _make_newest(path)
        return replace(result, mosaic=path, crs=made.crs, written=written, swaths=made.swaths)

    def _would_lose_swaths(
        self, path: Path, swaths: Sequence[JobResult], fetched: FetchResult
    ) -> bool:
        """Whether a failure in this run would leave the mosaic at `path` with less than it has."""
        earlier = None if self._batch.overwrite else own_provenance(path)[0]
        usable = {swath.product_id for swath in swaths if swath.status != "failed"}
        return bool(earlier and (self._errors or fetched.errors) and set(earlier.sources) - usable)

    def _with_figure(self, result: MapResult, swaths: Sequence[JobResult]) -> MapResult:
        if result.mosaic is None:
            return result
        path, raster, ground = result.mosaic.with_suffix(".png"), self._raster, self._ground
        provenance = own_provenance(result.mosaic)[0]
        around = _swaths_around(provenance, swaths, raster) if provenance else []
        images = [result.mosaic, *around]
        if not around and isinstance(ground.place, Place) and not ground.place.box:
            # A crater's margin would be empty.
            ground = replace(ground, radius=ground.place.radius_km)

        def surroundings() -> str:
            states = [(image.name, _modified(image)) for image in around]
            return f"{gazetteer_state(ground.gazetteer)} {states}"

        def draw(target: Path) -> bool:
            from bidr_geo.commands.plot import plot  # Only a figure that is drawn needs matplotlib.

            self._batch.progress(path.name, _MOSAICKED)
            drawn = plot(images, target, selection=ground, dst_crs=raster.dst_crs, overwrite=True)
            self._errors += drawn.errors
            return not drawn.errors

        recipe = provenance.to_json() if provenance else ""
        try:
            is_new = update_figure(path, recipe, surroundings, draw, self._batch.overwrite)
        except BidrGeoError as error:
            self._errors.append(str(error))
            return result
        return replace(result, figure=path, written=[*result.written, *[path] * is_new])


def _modified(path: Path) -> int | None:
    return path.stat().st_mtime_ns if path.exists() else None


def _make_newest(path: Path) -> None:
    """Touch a mosaic if another place's is newer, since the project opens on the newest."""
    newest = place_mosaic(outputs_in(path.parent))
    if newest and newest.path != path:
        with atomic.writing(path):
            path.touch()


@dataclass(frozen=True)
class _Converted:
    id: ProductId
    job: JobResult


def _swaths_to_mosaic(
    jobs: Sequence[JobResult], fetched: FetchResult, earlier: str | None
) -> list[JobResult]:
    """One image of each segment, all of one kind.

    The kind is the `earlier` one if it is among them. Otherwise it is the backscatter that most
    segments have, or without any, the first backplane.
    """
    converted = (_Converted(ProductId.parse(job.product_id or ""), job) for job in jobs)
    swaths = sharpest_first(each for each in converted if each.id.kind in IMAGE_KINDS)
    if not swaths:
        return []
    by_kind = {
        kind: [own.at().job for swath in swaths if (own := swath.of_kind(kind)).images]
        for kind in IMAGE_KINDS
    }
    offered = [kind for kind in BACKSCATTER_KINDS if by_kind[kind]]
    kind = max(offered or IMAGE_KINDS, key=lambda kind: len(by_kind[kind]))
    kind = earlier if earlier and by_kind.get(earlier) else kind
    taken = {job.product_id for job in by_kind[kind]}
    for segment in fetched.search.segments:
        ids = [file.product_id for file in segment.files]
        if taken.isdisjoint(ids):
            name = f"{segment.flyby} segment {segment.segment}"
            warn(f"The mosaic lacks {name}, of which no {kind} image was downloaded.")
    return by_kind[kind]


def _swaths_around(
    mosaic: Provenance, swaths: Sequence[JobResult], raster: RasterOptions
) -> list[Path]:
    """The swaths that fill a figure's corners, from the top down; none if unlike the mosaic."""
    whole = {job.product_id: job.outputs[0] for job in swaths if job.outputs}
    finest = max(ProductId.parse(name).ppd or 0 for name in mosaic.sources)
    if raster.like or (raster.res and mosaic.ppd != finest):
        return []
    return [whole[name] for name in mosaic.sources if name in whole]


def _file_stem(name: str) -> str:
    """A place's name as any system allows it and no other output has it.

    Latin letters lose their accents, and those of other scripts are kept.
    """
    if any(c.isalpha() and not re.search("LATIN|MODIFIER", unicodedata.name(c, "")) for c in name):
        letters = unicodedata.normalize("NFC", name)
        words = "".join(c if unicodedata.category(c)[0] in "LMN" else " " for c in letters).split()
        return "_".join(words).encode()[:_STEM_BYTES].decode(errors="ignore")
    plain = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode()
    stem = "_".join(re.findall(r"[A-Za-z0-9]+(?:[.-][A-Za-z0-9]+)*", plain))[:80]
    if not stem:
        return f"map_{zlib.crc32(name.encode(errors='replace')):08x}"
    is_free = ProductId(stem.upper()).is_file_name and not re.fullmatch(
        "(?i)overview|.*_source|.*_count", stem
    )
    return stem if is_free and not ProductId.within(stem) else f"map_{stem}"


def _group_of(name: str) -> object:
    id = ProductId.within(name)
    return id.segment_key if id and id.kind in PLANES else id or name


class SegmentQueue:
    """Releases a table when it arrives, and a segment's planes together, as they share a grid."""

    def __init__(self) -> None:
        self._expected: Counter[object] = Counter()
        self._arrived: dict[object, list[Path]] = defaultdict(list)

    def expect(self, product_ids: Iterable[str]) -> None:
        """Say which products are on their way."""
        self._expected.update(map(_group_of, set(product_ids)))

    def add(self, label: Path) -> list[Path]:
        """Note a product's arrival, and return the products that are now ready, if any."""
        group = _group_of(label.name)
        self._arrived[group].append(label)
        is_complete = len(self._arrived[group]) >= self._expected[group]
        return self._arrived.pop(group) if is_complete else []

    def rest(self) -> list[Path]:
        """Release the products that still wait for another, whose download has failed."""
        return [label for group in list(self._arrived) for label in self._arrived.pop(group)]
