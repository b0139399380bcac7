"""`load`: one piece of ground in every segment that saw it, as an xarray Dataset."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import TYPE_CHECKING, Any

import numpy as np

from bidr_geo.alignment.reports import SHIFT_COLUMNS, cells_of, reported
from bidr_geo.alignment.segments import aligned
from bidr_geo.batch.workers.resources import cores
from bidr_geo.commands.archive_query import with_fetched_ground
from bidr_geo.errors import BidrGeoError, InputError, OptionError, warn
from bidr_geo.formats.geodataframes import require_notebook
from bidr_geo.geometry.bounds import Bounds
from bidr_geo.geometry.places import Place
from bidr_geo.inputs.ancillaries import AncillaryFinder
from bidr_geo.inputs.resolve import resolve_inputs
from bidr_geo.inputs.segments import by_segment, fetch_command
from bidr_geo.inputs.selected_area import Area
from bidr_geo.library import arrays
from bidr_geo.options import (
    IMAGE_KINDS,
    Inputs,
    RasterOptions,
    Selection,
    StrPath,
    Vectors,
    check_choice,
    options_for,
    paths_of,
    split_image_options,
)
from bidr_geo.products.bidr.reader import BidrReader
from bidr_geo.products.identify import ProductRef
from bidr_geo.products.kinds import COORDINATE_KINDS
from bidr_geo.raster.backscatter_curves import has_data_in
from bidr_geo.raster.bands import Band, Values
from bidr_geo.raster.in_memory import resample_planes
from bidr_geo.raster.output_grid import GridRequest, OutputGrid
from bidr_geo.raster.region_pixels import RegionIndex
from bidr_geo.raster.tiles.windows import rows_under

if TYPE_CHECKING:
    import xarray


@dataclass(frozen=True)
class _Step:
    """One segment: its finest plane of each kind, all of one version, and the first one's label."""

    planes: dict[str, ProductRef]
    image: BidrReader

    @property
    def ppd(self) -> float:
        return max(ref.id.ppd or self.image.grid.ppd for ref in self.planes.values())


def load(
    inputs: Inputs,
    *,
    place: str | Place | None = None,
    radius: float | None = None,
    gazetteer: StrPath | None = None,
    bounds: Bounds | None = None,
    clip: Vectors | None = None,
    kinds: Sequence[str] = (),
    flybys: Sequence[str] = (),
    **image_options: Any,
) -> "xarray.Dataset":
    """Resample every segment that has data on some ground onto one grid, without writing a file.

    Needs the extra `notebook`, and one of `place`, `bounds`, `clip` and `like`. Without any, it
    takes the ground for which `inputs` were fetched.

    Args:
        inputs: One path or several: files of products, or folders that hold them.
        place: The name of a feature on Titan, such as "Selk".
        radius: The radius of `place` in km. Default: the feature's own.
        gazetteer: A URL or a file in which `place` is looked up. Default: BIDR_GEO_GAZETTEER,
            else the USGS gazetteer.
        bounds: West, south, east and north in east-positive degrees. A west above the east
            crosses longitude 180.
        clip: Polygons, as in `Selection`: a vector file, a GeoDataFrame or a shapely geometry.
        kinds: Image letters, such as ["F", "E"]. Default: every kind that the segments have.
        flybys: Only these flybys, such as ["T8", "TA"]. Default: all.
        image_options: `dst_crs`, `res`, `like`, `resampling`, `units`, `incidence_correction`,
            `despeckle`, `despeckle_size` and `align`, as in `RasterOptions`. Default: an automatic
            grid, with the pixels of the finest image that has data there.

    Returns:
        A Dataset with the dimensions time, y and x, and a float32 variable for each kind, named
        as its band is (sigma0, incidence_deg). Missing values are NaN. There is one step for each
        segment, in time order, with the coordinates flyby, segment, product_id and look_direction.
        `align` adds shift_east_km, shift_north_km and shift_error_km, which are NaN if it failed.
        A segment that cannot be read is left out, with a warning.

    Example:
        >>> stack = bidr_geo.load("out/simulated_archive", bounds=(-67, 20, -66, 21), kinds="F")
        >>> stack.flyby.values.tolist(), stack.sigma0.shape
        (['T901', 'T904', 'T905'], (3, 32, 32))
    """
    require_notebook("load", "xarray", "rioxarray")
    options, unknown = split_image_options(image_options)
    for name in unknown:
        raise OptionError(f"There is no argument `{name}`. help(bidr_geo.load) lists them.")
    selection = Selection(
        place=place,
        radius=radius,
        gazetteer=gazetteer,
        bounds=bounds,
        clip=clip,
        kinds=kinds,
        flybys=flybys,
    )
    selection = selection if options.like else with_fetched_ground(selection, inputs)
    _check_usage(selection, options_for("load", options))
    asked = list(dict.fromkeys(selection.kinds))
    with resolve_inputs(paths_of(inputs), selection) as resolved:
        resolved = aligned(resolved, options)
        steps, failures = _steps(resolved.selected, asked or IMAGE_KINDS)
        failures = [*resolved.failures, *failures]
        if not steps:
            raise _nothing_there(failures)
        output_grid, steps = _plan(steps, resolved.area, options)
        cube = _Cube(output_grid, steps)
        finder = AncillaryFinder(resolved.products)
        for step in steps:
            try:
                cube.add(step, finder, options)
            except InputError as error:
                failures.append(error)
    if not cube.steps:
        raise _nothing_there(failures)
    for failure in failures:
        warn(f"{failure} It was left out.")
    _report_missing_kinds(cube.steps, asked)
    reported(step.image.ref.alignment for step in cube.steps)
    return cube.dataset(asked or IMAGE_KINDS)


def _check_usage(selection: Selection, options: RasterOptions) -> None:
    if not (selection.place or selection.bounds or selection.clip or options.like):
        raise OptionError("There is no ground to load. Give `place`, `bounds`, `clip` or `like`.")
    for kind in selection.kinds:
        check_choice("`kinds`", kind, IMAGE_KINDS)


def _nothing_there(failures: Sequence[InputError]) -> BidrGeoError:
    if failures:
        return failures[0]
    return BidrGeoError(
        "No image among the inputs has data on that ground. Check `kinds`, and that longitudes "
        "are east-positive. search finds the segments that cover it."
    )


def _steps(
    refs: Sequence[ProductRef], kinds: Sequence[str]
) -> tuple[list[_Step], list[InputError]]:
    """The segments in time order, and the failures of those whose label cannot be read."""
    steps, failures = [], []
    for swath in by_segment(refs, kinds):
        planes = {kind: own.at() for kind in kinds if (own := swath.of_kind(kind)).images}
        try:
            steps.append(_Step(planes, BidrReader(planes[_measured(planes)[0]])))
        except InputError as error:
            failures.append(error)
    steps.sort(key=lambda s: (s.image.start_time or datetime.max, s.image.ref.id.text[-16:]))
    return steps, failures


def _measured(planes: dict[str, ProductRef]) -> list[str]:
    """The kinds that show where there are data. Latitude and longitude fill their rectangle."""
    return [kind for kind in planes if kind not in COORDINATE_KINDS] or list(planes)


def _plan(steps: list[_Step], area: Area, options: RasterOptions) -> tuple[OutputGrid, list[_Step]]:
    """The grid, and the steps that may have data on it. Refuses what memory cannot hold."""
    body = steps[0].image.grid.body
    request, region = GridRequest.of(body, options, area), area.checked_region(body)

    def grid_at(ppd: float) -> OutputGrid:
        output_grid = request.around_area(ppd)
        assert output_grid is not None
        return output_grid

    def has_data(step: _Step) -> bool:
        try:
            return region is None or has_data_in(step.image, RegionIndex([region.area]))
        except InputError:
            # Resampling meets the same fault, and reports it.
            return True

    output_grid = grid_at(min(step.ppd for step in steps))
    steps = [step for step in steps if rows_under(output_grid.grid, step.image.grid)]
    if options.res is None and options.like is None and steps:
        by_ppd = sorted(steps, key=lambda step: -step.ppd)
        coarsest = by_ppd[-1].ppd
        output_grid = grid_at(next(s.ppd for s in by_ppd if s.ppd == coarsest or has_data(s)))
    # A swath fills only part of its rectangle, so look at the data before refusing.
    if not arrays.fits_in_memory(output_grid.grid, len(steps) * len(_kinds_in(steps))):
        steps = list(filter(has_data, steps))
    remedy = "Use a coarser `res`, such as 32ppd, less ground, or fewer `kinds` or `flybys`"
    arrays.check_memory(output_grid.grid, len(steps) * len(_kinds_in(steps)), remedy)
    return output_grid, steps


def _kinds_in(steps: Sequence[_Step]) -> set[str]:
    return {kind for step in steps for kind in step.planes}


class _Cube:
    """An array for each kind, with room for every step. Only steps with data take a place."""

    def __init__(self, output_grid: OutputGrid, steps: Sequence[_Step]) -> None:
        self._output_grid, grid = output_grid, output_grid.grid
        shape = len(steps), grid.height, grid.width
        self._values: dict[str, Values] = {k: np.empty(shape, np.float32) for k in _kinds_in(steps)}
        self._bands: dict[str, Band] = {}
        self.steps: list[_Step] = []

    def add(self, step: _Step, finder: AncillaryFinder, options: RasterOptions) -> None:
        """Resample a segment into the next place, and keep it there if it has any data."""
        out = {kind: values[len(self.steps)] for kind, values in self._values.items()}
        planes = resample_planes(
            list(step.planes.values()),
            finder,
            self._output_grid,
            options,
            out=[out[kind] for kind in step.planes],
            threads=cores(None),
        )
        if any(arrays.has_data(out[kind]) for kind in _measured(step.planes)):
            self.steps.append(step)
            self._bands |= {kind: p.band for kind, p in zip(step.planes, planes, strict=True)}
            for kind in out.keys() - step.planes.keys():
                out[kind].fill(np.nan)

    def dataset(self, kinds: Sequence[str]) -> "xarray.Dataset":
        """The steps so far, with a variable for each of `kinds` that any of them has."""
        import xarray

        variables: dict[str, xarray.Variable] = {}
        for kind in (kind for kind in kinds if kind in self._bands):
            # Two kinds can have one name, whether or not they met in a single segment.
            band, suffix = self._bands[kind], f"_from_{kind.lower()}"
            name = band.name.removesuffix(suffix)
            name += suffix if name in variables else ""
            variables[name] = xarray.Variable(
                ("time", "y", "x"),
                self._values[kind][: len(self.steps)],
                arrays.band_attributes(name, band.units) | {"description": band.plane.description},
                {"_FillValue": np.nan},
            )
        images = [step.image for step in self.steps]
        coordinates = {
            "time": np.array([image.start_time for image in images], "datetime64[ns]"),
            "flyby": [image.ref.id.flyby or "" for image in images],
            "segment": np.array([image.ref.id.segment or 0 for image in images], np.int32),
            "product_id": [image.ref.id.text for image in images],
            "look_direction": [image.label.get("LOOK_DIRECTION", "") for image in images],
        }
        alignments = [image.ref.alignment for image in images]
        for name in SHIFT_COLUMNS if any(alignments) else ():
            coordinates[name] = np.array([cells_of(each)[name] for each in alignments], float)
        simulated = any(image.ref.simulated for image in images)
        dataset = xarray.Dataset(
            variables,
            {name: ("time", values) for name, values in coordinates.items()},
            arrays.source_attributes(images[0].target, simulated, alignments),
        )
        return arrays.georeferenced(dataset, self._output_grid.grid)


def _report_missing_kinds(steps: Sequence[_Step], asked: Sequence[str]) -> None:
    """Warn of each segment that lacks a kind that was asked for; raise if all of them do."""
    for kind in asked:
        lacking = [step.image.ref for step in steps if kind not in step.planes]
        if len(lacking) == len(steps):
            raise BidrGeoError(
                f"No segment with data there has a plane of kind {kind} in its newest version. "
                f"Leave it out of `kinds`, or run {fetch_command(lacking[0], kind)} to get one."
            )
        for ref in lacking:
            warn(
                f"{ref.path}: its segment has no {kind} plane of the same version, so that "
                f"variable is NaN in its step. Run {fetch_command(ref, kind)} to get it."
            )
