"""Making one grid: choosing the tables, reading their measurements, and writing the raster."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

from bidr_geo import atomic
from bidr_geo.errors import BidrGeoError, InputError, warnings_to
from bidr_geo.formats.cog.profile import CreationOptions
from bidr_geo.formats.provenance import GRID, Provenance
from bidr_geo.gridding.cells import render_tile, window_cap
from bidr_geo.gridding.fields import GridField
from bidr_geo.gridding.measurements import DataTakeReader, IncidenceRange
from bidr_geo.gridding.scratch_store import MeasurementStore
from bidr_geo.inputs.resolve import ResolvedInputs
from bidr_geo.inputs.selection import on_one_body
from bidr_geo.options import RasterOptions, VectorOptions
from bidr_geo.products.identify import ProductRef
from bidr_geo.products.ids import combined_into, newest_versions
from bidr_geo.products.kinds import BURST_KINDS, TABLES
from bidr_geo.products.reader import open_reader, provenance_of
from bidr_geo.projection.bodies import Body
from bidr_geo.raster.output_grid import GridRequest
from bidr_geo.raster.tiles.rendering import Tile, write_rasters
from bidr_geo.raster.tiles.windows import tiles_where
from bidr_geo.raster.tiles.writer import RasterSpec
from bidr_geo.results import Advance, Progress, SkippedFile

# On Titan that is 5.6 km: about half of SARTopo's resolution.
_DEFAULT_PPD = 8
_READING_SHARE = 0.5


@dataclass(frozen=True)
class GridTask:
    """One grid to be written. `options` and `digest` are what its provenance will store."""

    path: Path
    field: str
    incidence: IncidenceRange | None
    raster: RasterOptions
    vector: VectorOptions
    options: dict[str, Any]
    digest: str
    threads: int


@dataclass(frozen=True)
class GridOutcome:
    """The grid that was written, and an account of what is not in it."""

    provenance: Provenance
    measurements: int
    left_out: dict[str, int]
    passed_over: list[SkippedFile]
    failures: list[InputError]


@dataclass
class _Tables:
    """Goes through the tables of one grid, and keeps account of what becomes of each."""

    task: GridTask
    grid_field: GridField
    sources: list[Provenance] = field(default_factory=list)
    measurements: int = 0
    left_out: Counter[str] = field(default_factory=Counter)
    passed_over: list[SkippedFile] = field(default_factory=list)
    failures: list[InputError] = field(default_factory=list)

    def _pass_over(self, ref: ProductRef, reason: str) -> None:
        self.passed_over.append(SkippedFile(path=ref.path, reason=reason))

    def with_field(self, resolved: ResolvedInputs) -> list[ProductRef]:
        """The selected tables that have the field, in the newest of their versions."""
        name, having, kept = self.grid_field.name, [], []
        for ref in resolved.selected:
            if ref.kind in self.grid_field.kinds:
                having.append(ref)
            elif ref.id.text in resolved.named:
                self._pass_over(ref, f"has no field {name}")
        # Apart from heights, a field of one name means another thing in a table of heights.
        only_bursts = not self.grid_field.falls_at_points and any(
            ref.kind in BURST_KINDS for ref in having
        )
        newest = newest_versions(ref.id for ref in having)
        combined = combined_into(newest.values())
        for ref in having:
            if only_bursts and ref.kind not in BURST_KINDS:
                self._pass_over(ref, f"has a {name} of its own, which `kinds` can choose instead")
            elif ref.id.edition < newest[ref.id].edition:
                self._pass_over(ref, f"is superseded by {newest[ref.id].text}")
            elif ref.id in combined:
                self._pass_over(ref, f"has its measurements in {combined[ref.id].text} too")
            else:
                kept.append(ref)
        return kept

    def of_one_body(self, refs: Sequence[ProductRef]) -> tuple[Body | None, list[ProductRef]]:
        """The body to be mapped, which is Titan if there are several, and its tables."""
        bodies: dict[ProductRef, Body] = {}
        for ref in refs:
            try:
                if body := open_reader(ref).body:
                    bodies[ref] = body
                else:
                    self._pass_over(ref, "has no surface geometry")
            except InputError as error:
                self.failures.append(error)
        body, tables, others = on_one_body(list(bodies), lambda ref: bodies[ref].name)
        for ref in others:
            self._pass_over(ref, f"is not on {body.name.title()}")
        return body if tables else None, tables

    def read(self, refs: Sequence[ProductRef], store: MeasurementStore, progress: Progress) -> None:
        """Store the tables' measurements. One that cannot be read to its end gives none."""
        done = 0

        def advance(ref: ProductRef, share: float) -> None:
            progress(ref.id.text or ref.path.name, _READING_SHARE * (done + share) / len(refs))

        for data_take in _by_data_take(refs):
            reader = DataTakeReader(self.grid_field, self.task.vector, self.task.incidence)
            for ref in data_take:
                advance(ref, 0)
                try:
                    table = open_reader(ref)
                    if count := store.add_table(reader.read(table, partial(advance, ref))):
                        source = provenance_of(table)
                        self.sources.append(replace(source, sources=[ref.id.text or ref.path.name]))
                        self.measurements += count
                    else:
                        self._pass_over(ref, "adds no measurement")
                except InputError as error:
                    self.failures.append(error)
                done += 1
            self.left_out += reader.left_out


def _by_data_take(refs: Sequence[ProductRef]) -> list[list[ProductRef]]:
    """The groups of tables that may share bursts, each with its best source first."""
    ranked = sorted(refs, key=lambda ref: (TABLES[ref.kind].rank, ref.id.text))
    # A table whose name tells no data take may share bursts with any other.
    if any(ref.id.data_take is None and ref.kind != "STDR" for ref in refs):
        return [ranked]
    groups = defaultdict(list)
    for ref in ranked:
        groups[ref.id.data_take].append(ref)
    return list(groups.values())


def _provenance(tables: _Tables, body: Body, warnings: Sequence[str]) -> Provenance:
    """What the grid will store of its sources and options."""
    task, sources = tables.task, tables.sources
    return Provenance(
        product_id=task.path.stem,
        kind=GRID,
        target=body.name,
        sources=[name for source in sources for name in source.sources],
        options=task.options,
        # Without a digest, the next run tries the tables that failed again.
        inputs_digest="" if tables.failures else task.digest,
        start_time=min(filter(None, (source.start_time for source in sources)), default=None),
        stop_time=max(filter(None, (source.stop_time for source in sources)), default=None),
        simulated=any(source.simulated for source in sources),
        warnings=[*tables.grid_field.cautions, *dict.fromkeys(warnings)],
    )


def _write_raster(
    tables: _Tables,
    store: MeasurementStore,
    request: GridRequest,
    provenance: Provenance,
    advance: Advance,
) -> Provenance | None:
    """Write the stored measurements through the tile path; None if none is on the grid."""
    task, output_grid = tables.task, request.around_data(store.extent, _DEFAULT_PPD)
    grid, side = output_grid.grid, CreationOptions(task.raster.co).side
    tiles = [
        Tile(window, partial(render_tile, store, grid, window, tables.grid_field.angle))
        for window in tiles_where(grid, side, lambda part: store.reaches(window_cap(grid, part)))
    ]
    spec = RasterSpec(
        task.path,
        tables.grid_field.bands(),
        replace(provenance, ppd=round(grid.ppd, 6)),
        warnings=lambda: provenance.warnings,
    )
    return write_rasters(
        [spec], output_grid, tiles, co=task.raster.co, threads=task.threads, advance=advance
    )[0]


def write_grid(task: GridTask, resolved: ResolvedInputs, progress: Progress) -> GridOutcome:
    """Grid the selected tables. Their warnings go into the provenance, for the caller to give."""
    tables = _Tables(task, GridField(task.field, task.raster.units))
    body, refs = tables.of_one_body(tables.with_field(resolved))
    if body is None:
        raise next(iter([*tables.failures, *resolved.failures]), _no_table(tables))
    request = GridRequest.of(body, task.raster, resolved.area)
    request.check([])
    atomic.remove_partials(task.path.parent, lambda stem: stem == task.path.stem)
    heard: list[str] = []
    with closing(MeasurementStore(task.path)) as store:
        with warnings_to(heard.append):
            tables.read(refs, store, progress)
        if not tables.measurements:
            raise next(iter(tables.failures), _no_measurement(tables, heard))
        provenance = _write_raster(
            tables,
            store,
            request,
            _provenance(tables, body, heard),
            lambda share: progress(task.path.name, _READING_SHARE + (1 - _READING_SHARE) * share),
        )
    if provenance is None:
        raise BidrGeoError(
            f"{task.path}: none of the measurements is on that grid. Check "
            "`bounds`, `clip`, `place` and `like`."
        )
    return GridOutcome(
        provenance, tables.measurements, dict(tables.left_out), tables.passed_over, tables.failures
    )


def _no_table(tables: _Tables) -> BidrGeoError:
    return BidrGeoError(
        f"No selected table on a surface has the field {tables.grid_field.name}, which is in "
        f"{', '.join(tables.grid_field.kinds)} tables. Add some to the inputs, or check `kinds` "
        "and `flybys`."
    )


def _no_measurement(tables: _Tables, warnings: Sequence[str]) -> BidrGeoError:
    reasons = "; ".join(f"{count}: {why}" for why, count in tables.left_out.most_common())
    message = (
        f"No row of the tables gives a usable {tables.grid_field.name} ({reasons or 'no rows'}). "
        "Choose other tables, or wider limits."
    )
    return BidrGeoError(" ".join([message, *warnings[:1]]))
