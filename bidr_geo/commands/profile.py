"""`profile`: the heights along a line, with the image's backscatter."""

from collections.abc import Mapping, Sequence
from dataclasses import fields, replace
from itertools import chain
from pathlib import Path

import numpy as np

from bidr_geo import atomic
from bidr_geo.alignment.reports import (
    ALIGNMENT_COLUMNS,
    cells_of,
)
from bidr_geo.alignment.segments import Focus, aligned
from bidr_geo.commands import profile_rows
from bidr_geo.commands.profile_rows import HeightLayers, InCorridor
from bidr_geo.errors import WARNING_FILTERS, BidrGeoError, InputError, OptionError, warn
from bidr_geo.figures.image_inputs import choose_swaths
from bidr_geo.figures.page import check_figure_name
from bidr_geo.figures.plot_inputs import (
    PlotInput,
    alignment_caption,
    plot_inputs,
    report_alignments,
)
from bidr_geo.figures.table_inputs import height_tables, read_heights
from bidr_geo.formats.csv_text import check_table_name, csv_text
from bidr_geo.formats.vector_sources import vector_source
from bidr_geo.geometry.sphere import lonlat
from bidr_geo.geometry.transects import Transect
from bidr_geo.inputs.resolve import ResolvedInputs, refuse_replacing_inputs, resolve_inputs
from bidr_geo.inputs.selection import on_one_body
from bidr_geo.inputs.transect_lines import line_between, lines_along
from bidr_geo.options import (
    Inputs,
    RasterOptions,
    Selection,
    StrPath,
    VectorOptions,
    Vectors,
    changed_options,
    paths_of,
)
from bidr_geo.projection.bodies import Body, body_named
from bidr_geo.projection.resolution import positive_number
from bidr_geo.results import (
    Alignment,
    BackscatterSample,
    ProfilePoint,
    ProfileResult,
    Progress,
    no_progress,
)

_MOST_LINES_DRAWN = 4
_FIND_SOME = "Use search with `kinds` ASUM,STDR to find the heights that cross a place"


def profile(
    inputs: Inputs,
    output: StrPath | None = None,
    *,
    width: float,
    between: Sequence[float] | None = None,
    along: Vectors | None = None,
    plot: StrPath | None = None,
    selection: Selection | None = None,
    vector: VectorOptions | None = None,
    align: str | None = None,
    overwrite: bool = False,
    progress: Progress = no_progress,
) -> ProfileResult:
    """List the altimeter and SARTopo heights in a corridor along a line. Nothing is interpolated.

    If the inputs hold images, their backscatter along the line comes too. An input that fails is
    left out and listed in the result's `errors`.

    Args:
        inputs: One path or several: archive products, outputs of bidr-geo, or folders of either.
        output: The .csv file for the heights. The backscatter goes into another beside it, whose
            name ends in _backscatter.csv. Default: none.
        width: The corridor's full width, in km.
        between: The east longitude and latitude of the start, then those of the end, in degrees.
            The line is the great circle between them.
        along: In place of `between`, the lines of a vector file or a GeoDataFrame, or a shapely
            geometry in east-positive degrees.
        plot: A .png, .pdf or .svg file for the figure. Default: none.
        selection: Which products are taken. Default: the newest version of each.
        vector: Which heights are taken, as by `categories`. Default: all.
        align: "tiepoints" or "images" lines the flybys up, as in `RasterOptions`. Default: none.
        overwrite: Whether existing files are replaced. Default: False.
        progress: Called with what is being worked on and the fraction done. Default: nothing.

    Raises:
        OptionError: An argument is wrong.
        BidrGeoError: No corridor has a height, and no image covers a line. The message names the
            nearest track and its distance.

    Example:
        >>> ends = -69, 21, -63, 20.5
        >>> across = bidr_geo.profile("out/simulated_archive", between=ends, width=40)
        >>> sorted({row.flyby for row in across.rows}), len(across.backscatter) > 100
        (['T901', 'T904'], True)
    """
    if (between is None) == (along is None):
        raise OptionError("A profile needs one line. Give either `between` or `along`.")
    lines = [] if between is None else [line_between(between)]
    source = None if along is None else vector_source("along", along)
    width_km, options = positive_number("`width`", str(width)), RasterOptions(align=align)
    table, figure = (None if each is None else Path(each) for each in (output, plot))
    companion = table and table.with_name(f"{table.stem}_backscatter.csv")
    check_table_name(table)
    if figure:
        check_figure_name(figure, "plot")
    paths, selection = paths_of(inputs, takes_outputs=True), selection or Selection()
    with resolve_inputs(paths, selection, takes_outputs=True) as resolved:
        read = chain(paths, [source], resolved.files())
        refuse_replacing_inputs([table, companion, figure], read, selection)
        for path in filter(None, (table, companion, figure)):
            atomic.refuse_existing(path, overwrite)
        targets = [ref.target for ref in resolved.selected] + [o.target for o in resolved.outputs]
        body = on_one_body(targets, str)[0]
        lines = lines_along(source, body) if source else lines
        if figure and len(lines) > _MOST_LINES_DRAWN:
            raise OptionError(
                f"A figure shows up to {_MOST_LINES_DRAWN} lines, and `along` has {len(lines)}. "
                "Leave out `plot`, or save fewer lines as a file of their own."
            )
        focus = Focus.at(*lonlat(np.concatenate([line.at(line.spaced(400)) for line in lines])))
        profiles = _Profiles(aligned(resolved, options, focus, progress=progress), paths, body)
        profiles.measure(lines, width_km, vector or VectorOptions(), progress)
        result = profiles.result(options.align)
        if figure:
            progress(figure.name, 0.8)
            profiles.draw(figure, lines, width_km, result)
    if table and companion:
        _write(table, ProfilePoint, result.rows, profiles.moves)
        # An earlier run's must not stay beside heights along another line.
        if result.backscatter or companion.exists():
            _write(companion, BackscatterSample, result.backscatter, profiles.moves)
    return replace(
        result,
        output=table,
        backscatter_output=companion if result.backscatter else None,
        plot=figure,
    )


class _Profiles:
    """Measures along each line, and keeps the account of which inputs gave what."""

    def __init__(self, resolved: ResolvedInputs, paths: Sequence[Path], body: Body) -> None:
        self._resolved, self._paths, self._body = resolved, paths, body
        sources, failures = plot_inputs(resolved, paths)
        self._sources = [source for source in sources if body_named(source.target) in (body, None)]
        self._failures = [*resolved.failures, *failures]
        self._why_unused: dict[PlotInput, str] = {}
        self._used: dict[PlotInput, None] = {}
        self._found: list[InCorridor] = []
        self._rows: list[ProfilePoint] = []
        self._backscatter: list[BackscatterSample] = []

    def _heights(self, options: VectorOptions, progress: Progress) -> HeightLayers:
        # Even tables that were named may not give one burst's height twice.
        unnamed = {replace(s, is_named=False): s for s in self._sources if not s.is_image}
        tables = [unnamed[table] for table in height_tables([*unnamed])]
        self._why_unused |= dict.fromkeys(unnamed.values(), "has no heights of its own")
        region, layers = self._resolved.area.checked_region(self._body), []
        for done, table in enumerate(tables):
            progress(table.path.name, 0.6 * done / len(tables))
            try:
                if layer := read_heights(table, options, region):
                    layers.append((table, layer))
                self._why_unused[table] = "has no height in the corridor"
            except InputError as error:
                self._failures.append(error)
        return layers

    def measure(
        self, lines: Sequence[Transect], width_km: float, options: VectorOptions, progress: Progress
    ) -> None:
        """Raise if there is nothing along any line, and else warn of each that has no heights."""
        layers, body = self._heights(options, progress), self._body
        images = [source for source in self._sources if source.is_image]
        swaths, _ = choose_swaths(images, None, self._resolved.known_images())
        swaths = [swath for swath in swaths if swath.at().is_backscatter]
        empty = []
        limits = " and ".join(f"`{name}`" for name in changed_options(options))
        note = f" Only the heights that pass {limits} were looked at." if limits else ""
        for line in lines:
            found, repeats = profile_rows.heights_along(line, width_km, layers, body)
            samples, shown = profile_rows.backscatter_along(line, swaths, body, self._failures)
            self._rows += profile_rows.rows_of(line, found, samples)
            self._backscatter += samples
            self._found += found
            self._used |= dict.fromkeys(each.table for each in found) | shown
            self._why_unused |= {
                t: f"has its measurements in {id} too" for t, id in repeats.items()
            }
            if not found:
                empty.append(self._no_heights(line, len(lines) > 1, width_km, layers) + note)
        if not self._used:
            raise self._failures[0] if self._failures else BidrGeoError(" ".join(empty[:3]))
        for message in empty:
            warn(message)

    def _no_heights(
        self, line: Transect, is_one_of_many: bool, width_km: float, layers: HeightLayers
    ) -> str:
        if not layers:
            return f"No input has a height in the selection. {_FIND_SOME}."
        table, km = profile_rows.nearest_track(line, layers, self._body)
        name = f"line {line.name}" if is_one_of_many else "the line"
        flyby = f" of {table.flyby}" if table.flyby else ""
        return (
            f"No height lies in the corridor {width_km:g} km wide along {name}. The nearest track, "
            f"{table.id.text}{flyby}, is {km:.1f} km from the line. Move the line, raise "
            "`width`, or check that longitudes are east-positive."
        )

    @property
    def moves(self) -> dict[str, Alignment]:
        """The alignment of each product that was used and has one, by its id."""
        return {s.id.text: own[0] for s in self._used if len(own := s.alignments) == 1 and own[0]}

    def result(self, align: str | None) -> ProfileResult:
        failed = {Path(error.path) for error in self._failures}
        unused = (s for s in self._sources if s not in self._used and s.path not in failed)
        reason = "is not the backscatter that lies on top along the line"
        return ProfileResult(
            rows=self._rows,
            backscatter=self._backscatter,
            passed_over=[
                *self._resolved.skipped,
                *(source.skipped(self._why_unused.get(source, reason)) for source in unused),
            ],
            errors=list(dict.fromkeys(map(str, self._failures))),
            alignments=report_alignments(self._used, align),
        )

    def draw(
        self, path: Path, lines: Sequence[Transect], width_km: float, result: ProfileResult
    ) -> None:
        with WARNING_FILTERS:
            from bidr_geo.figures.transect_figure import TransectFigure

        TransectFigure(
            lines=lines,
            width_km=width_km,
            body=self._body,
            result=result,
            heights=[each.layer for each in self._found],
            simulated=any(source.simulated for source in self._used),
            note=alignment_caption(self._used),
        ).write(path, self._resolved, self._paths)


def _write(
    path: Path,
    kind: type[ProfilePoint | BackscatterSample],
    rows: Sequence[ProfilePoint | BackscatterSample],
    moves: Mapping[str, Alignment],
) -> None:
    names, added = [each.name for each in fields(kind)], ALIGNMENT_COLUMNS if moves else ()
    cells = (
        [
            *(getattr(row, name) for name in names),
            *(cells_of(moves.get(row.product_id)).values() if moves else ()),
        ]
        for row in rows
    )
    atomic.write_bytes(path, csv_text([*names, *added], cells).encode())
