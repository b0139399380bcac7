"""From sources to a figure: deciding between a map and profiles, and reading what each needs."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TypeVar

import numpy as np
import shapely
from matplotlib.axes import Axes
from matplotlib.colors import Colormap

from bidr_geo.archive.gazetteer import known_places
from bidr_geo.errors import BidrGeoError, InputError, listed, warn
from bidr_geo.figures import table_inputs
from bidr_geo.figures.band_colours import PLAIN_VALUES
from bidr_geo.figures.image_inputs import ImageBand, Picture, choose_swaths
from bidr_geo.figures.map_figure import DrawnMap, MapContent, draw_map, write_map
from bidr_geo.figures.map_frame import MapFrame, extent_of_points, joined_extents, visible_bounds
from bidr_geo.figures.overlays import Overlay
from bidr_geo.figures.page import DPI, on_callers_axes
from bidr_geo.figures.plot_inputs import (
    PlotInput,
    alignment_caption,
    plot_inputs,
    report_alignments,
)
from bidr_geo.figures.profiles import MOST_PROFILES, profiles_of, write_profiles
from bidr_geo.figures.swaths_shown import SwathsShown
from bidr_geo.formats.layer import Layer
from bidr_geo.formats.vector_sources import VectorSource
from bidr_geo.geometry.antimeridian import bounds_area
from bidr_geo.geometry.places import Place
from bidr_geo.geometry.region import Region
from bidr_geo.inputs.ancillaries import AncillaryFinder, is_despeckled
from bidr_geo.inputs.outputs.readers import CogReader
from bidr_geo.inputs.resolve import ResolvedInputs
from bidr_geo.inputs.selection import on_one_body
from bidr_geo.inputs.vectors import read_features, stated_name
from bidr_geo.options import RasterOptions, VectorOptions, changed_options
from bidr_geo.projection.bodies import TITAN, Body
from bidr_geo.projection.grid import GroundExtent
from bidr_geo.raster.output_grid import GridRequest
from bidr_geo.results import PlotResult, Progress, SkippedFile, no_progress

_Read = TypeVar("_Read")
_Layers = list[tuple[PlotInput, Layer]]
_MARGIN = 0.03
_FLYBYS_IN_A_TITLE = 6


@dataclass(frozen=True, kw_only=True)
class PlotRequest:
    """The arguments of `plot`, which describes them."""

    path: Path | None = None
    ax: Axes | None = None
    overlays: Sequence[VectorSource] = ()
    cmap: Colormap | None = None
    colour_bar: bool = True
    footprints: bool = False
    heights: bool = False
    names: bool = True
    band: str | None = None
    stretch: tuple[float, float] | None = None
    title: str | None = None
    raster: RasterOptions = field(default_factory=RasterOptions)
    vector: VectorOptions = field(default_factory=VectorOptions)
    threads: int = 1
    progress: Progress = no_progress


def _within(view: MapFrame, heights: _Layers) -> _Layers:
    return [
        (table, kept)
        for table, layer in heights
        for shown in [view.shows(layer.columns["lon_east"], layer.columns["lat"])]
        if (kept := table_inputs.subset(layer, shown))
    ]


class Plotter:
    """Draws one figure, and keeps the account of the sources that failed or were left out."""

    def __init__(
        self, resolved: ResolvedInputs, paths: Sequence[Path], request: PlotRequest
    ) -> None:
        self._request, self._area = request, resolved.area
        self._finder = AncillaryFinder(resolved.products)
        sources, failures = plot_inputs(resolved, paths)
        self._body, selected, elsewhere = on_one_body(sources, lambda source: source.target)
        reason = f"is not on {self._body.name.title()}"
        self._skipped = [*resolved.skipped, *(source.skipped(reason) for source in elsewhere)]
        self._failures = [*resolved.failures, *failures]
        images = [source for source in selected if source.is_image]
        self._changes = changed_options(replace(request.raster, dst_crs="auto", align=None))
        if self._changes:
            # Only the archive's own pixels can be treated anew, so they win over their outputs.
            own = {image.id for image in images if not image.is_output}
            images = [i for i in images if i.is_named or not (i.is_output and i.id in own)]
        self._swaths, unused = choose_swaths(images, request.band, resolved.known_images())
        self._skipped += unused
        self._tables = [source for source in selected if not source.is_image]
        self._region = self._area.checked_region(self._body)

    def plot(self) -> PlotResult:
        """Write the figure."""
        request = self._request
        only_heights = tuple(request.vector.modes) == ("altimeter",) or all(
            table.kind in table_inputs.HEIGHT_KINDS
            for table in table_inputs.height_tables(self._tables)
            + table_inputs.footprint_tables(self._tables)
        )
        needs_map = self._swaths or request.footprints or request.heights or request.overlays
        if only_heights and request.path and not needs_map:
            return self._profiles(request.path) or self._map()
        return self._map()

    def _attempt(self, read: Callable[..., _Read], *arguments: object) -> _Read | None:
        """None if the source is damaged, which does not stop the others from being drawn."""
        try:
            return read(*arguments)
        except InputError as error:
            self._failures.append(error)
            return None

    def _layers(
        self, tables: Sequence[PlotInput], read: Callable[..., Layer | None], region: Region | None
    ) -> _Layers:
        layers = []
        for table in tables:
            self._request.progress(table.path.name, 0.7)
            if layer := self._attempt(read, table, self._request.vector, region):
                layers.append((table, layer))
        return layers

    def _heights(self, region: Region | None) -> _Layers:
        tables = table_inputs.height_tables(self._tables)
        return self._layers(tables, table_inputs.read_heights, region)

    def _profiles(self, path: Path) -> PlotResult | None:
        """None if there are too many for one figure."""
        layers = self._heights(self._region)
        profiles = [
            profile
            for table, layer in layers
            for profile in profiles_of(
                table.id.text or table.path.name, layer.columns, self._body, table.simulated
            )
        ]
        if not profiles:
            raise self._nothing_to_draw()
        if len(profiles) > MOST_PROFILES:
            warn(
                f"{len(profiles)} profiles do not fit one figure, so their heights were drawn on "
                f"a map. Choose up to {MOST_PROFILES} with `flybys`, `place` or `bounds`."
            )
            return None
        drawn = [table for table, _ in layers]
        write_profiles(profiles, path, self._request.title, alignment_caption(drawn))
        return self._result(drawn, None, DrawnMap([], None))

    def _map(self) -> PlotResult:
        request = self._request
        overlays = [_overlay(source, self._body) for source in request.overlays]
        content, drawn = self.map_content(self._view_of_area() or self._view_of_swaths())
        if not drawn or content is None:
            raise self._nothing_to_draw()
        for source, overlay in zip(request.overlays, overlays, strict=True):
            ground = self._ground_shown(content.view)
            if not ground.touches(overlay.shapes).any():
                warn(
                    f"{source}: none of its shapes is in view. Check that its longitudes are east."
                )
        content = replace(content, overlays=overlays)
        request.progress("drawing", 0.8)
        if request.path:
            return self._result(drawn, content.view.crs, write_map(content, request.path))
        assert request.ax is not None
        with on_callers_axes():
            return self._result(drawn, content.view.crs, draw_map(request.ax, content))

    def map_content(self, view: MapFrame | None) -> tuple[MapContent | None, list[PlotInput]]:
        """What a map of that view shows, and of which sources. Without one, the tables set it."""
        request, seen = self._request, SwathsShown()
        picture, drawn = self._picture(view, seen) if view and self._swaths else (None, [])
        region = self._ground_in(view) if view else None
        # Without an image, whatever the tables hold is the subject of the map.
        shows_all = not (self._swaths or request.footprints or request.heights)
        footprints: _Layers = []
        if request.footprints or shows_all:
            tables = table_inputs.footprint_tables(self._tables)
            footprints = self._layers(tables, table_inputs.read_footprints, region)
        heights = self._heights(region) if request.heights or shows_all else []
        # Heights beyond the frame would widen the colour bar.
        heights = _within(view, heights) if view else heights
        drawn = list(dict.fromkeys([*drawn, *(table for table, _ in footprints + heights)]))
        if not drawn:
            return None, []
        for name, layers in (("footprints", footprints), ("heights", heights)):
            if getattr(request, name) and not layers:
                warn(f"`{name}` drew nothing, since no table among the inputs has any in view.")
        view = view or self._view_of_layers(footprints + heights)
        content = MapContent(
            view=view,
            title=self._title(seen, footprints + heights)
            if request.title is None
            else request.title,
            simulated=any(source.simulated for source in drawn),
            note="; ".join(
                filter(None, (_filter_note(drawn, request.raster), alignment_caption(drawn)))
            ),
            picture=picture,
            stretch=request.stretch,
            footprints=[layer for _, layer in footprints],
            heights=[layer for _, layer in heights],
            places=self._places(),
            cmap=request.cmap,
            has_colour_bars=request.colour_bar,
        )
        return content, drawn

    def _view(self, extent: GroundExtent, margin: float) -> MapFrame:
        crs = None
        if (asked := self._request.raster.dst_crs) != "auto":
            request = GridRequest(self._body, RasterOptions(dst_crs=asked))
            crs = request.around_data(lambda: extent, ppd=1).grid.crs
        place = self._area.place
        centre = place if place and not place.is_whole_body else None
        return MapFrame.of(extent, self._body, crs, margin, centre)

    def _view_of_area(self) -> MapFrame | None:
        area = self._area
        if area.bounds and not (area.place or area.clip):
            return self._view(GroundExtent.of_bounds(area.bounds), 0)
        return self._view(GroundExtent.of_region(self._region), _MARGIN) if self._region else None

    def _view_of_swaths(self) -> MapFrame | None:
        found = (self._attempt(lambda s: s.at(0).extent, swath) for swath in self._swaths)
        extents = [extent for extent in found if extent]
        return self._view(joined_extents(extents), _MARGIN) if extents else None

    def _view_of_layers(self, layers: _Layers) -> MapFrame:
        shapes = np.concatenate([np.asarray(layer.shapes) for _, layer in layers])
        return self._view(extent_of_points(*shapely.get_coordinates(shapes).T), _MARGIN)

    def _ground_in(self, view: MapFrame) -> Region | None:
        """Where features are worth reading: the clip's ground, or all that the view shows."""
        return self._region if self._area.clip else self._ground_shown(view)

    def _ground_shown(self, view: MapFrame) -> Region:
        west, south, east, north = visible_bounds(view.crs, view.limits)
        return Region(bounds_area((west - 1, max(south - 1, -90), east + 1, min(north + 1, 90))))

    def _picture(self, view: MapFrame, seen: SwathsShown) -> tuple[Picture | None, list[PlotInput]]:
        """The swaths on one grid, and the sources that can be seen on it."""
        readable = [swath.at(view.ppd(DPI)) for swath in self._swaths]
        # A user's coarse pixels keep their own shapes if they are drawn at the figure's resolution.
        needed = (math.inf if i.quantity == PLAIN_VALUES else i.ppd for i in readable)
        grid = view.grid(min(max(needed, default=1), view.ppd(DPI)))
        values = np.full((grid.height, grid.width), np.nan, np.float32)
        wanted = np.ones(values.shape, bool)
        if self._area.clip and self._region:
            centres = (np.arange(size) + 0.5 for size in values.shape)
            wanted = self._region.contains(*grid.to_lonlat(*centres))
        shown: list[ImageBand] = []
        for done, image in enumerate(readable):
            self._request.progress(image.source.path.name, 0.7 * done / len(readable))
            how = self._request.threads, self._request.raster, self._finder
            part = self._attempt(image.read, grid, wanted, *how)
            if part is not None and (filled := wanted & ~np.isnan(part)).any():
                values[filled], wanted = (
                    seen.add(image, part, grid, filled)[filled],
                    wanted & ~filled,
                )
                shown.append(image)
            elif part is not None:
                self._skipped.append(image.source.skipped("is out of view, or under other images"))
        if not shown:
            return None, []
        if self._changes and (stored := [i.source.path.name for i in shown if i.source.is_output]):
            warn(
                f"`{next(iter(self._changes))}` applies only to the archive's images, so these "
                f"were drawn as they are stored: {listed(stored)}."
            )
        if len({image.quantity for image in shown}) > 1:
            warn(
                f"The figure mixes {' and '.join(sorted({image.quantity for image in shown}))}, "
                "whose values differ for the same ground. Choose one with `kinds`."
            )
        top = shown[0]
        picture = Picture(values, grid, top.quantity, top.working_units, seen.key, top.label)
        return picture, [image.source for image in shown]

    def _places(self) -> list[Place]:
        """The place asked for, and then the other features from the largest down."""
        if not self._request.names or self._body != TITAN:
            return []
        place = self._area.place
        others = sorted(known_places(self._area.gazetteer), key=lambda other: -other.radius_km)
        if place is None or place.is_whole_body:
            return others
        return [place, *(other for other in others if other.name != place.name)]

    def _title(self, seen: SwathsShown, tables: _Layers) -> str:
        names = seen.flybys | {table.flyby for table, _ in tables if table.flyby}
        flybys = sorted(names, key=lambda name: (name[1:].isdecimal(), len(name), name))
        subject = self._area.place.name if self._area.place else self._body.name.title()
        if len(flybys) > _FLYBYS_IN_A_TITLE:
            return f"{subject}, {len(flybys)} flybys"
        return (
            f"{subject}, flyby{'s' * (len(flybys) > 1)} {', '.join(flybys)}" if flybys else subject
        )

    def _nothing_to_draw(self) -> BidrGeoError:
        if self._failures:
            return self._failures[0]
        return BidrGeoError(
            "No input has an image, footprints or heights in the selection, so no figure was "
            "drawn. Check `place`, `bounds`, `kinds`, `flybys` and the filters of tables."
        )

    def _result(self, drawn: Sequence[PlotInput], crs: str | None, made: DrawnMap) -> PlotResult:
        failed = {Path(error.path) for error in self._failures}
        asked = self._request.footprints or self._request.heights or not self._swaths
        reason = "adds nothing to the figure" if asked else "needs `footprints` or `heights`"
        unused: list[SkippedFile] = [
            table.skipped(reason)
            for table in self._tables
            if table not in drawn and table.path not in failed
        ]
        return PlotResult(
            output=self._request.path,
            figure="map" if crs else "profiles",
            sources=[source.path for source in drawn],
            crs=crs,
            names=made.names,
            stretch=made.stretch,
            simulated=any(source.simulated for source in drawn),
            passed_over=[*self._skipped, *unused],
            errors=list(dict.fromkeys(map(str, self._failures))),
            alignments=report_alignments(drawn, self._request.raster.align),
        )


def _overlay(source: VectorSource, body: Body) -> Overlay:
    features = read_features(source, body)
    shapes = np.array([feature.shape for feature in features], object)
    return Overlay(shapes, [stated_name(feature.attributes) for feature in features])


def _filter_note(drawn: Sequence[PlotInput], options: RasterOptions) -> str:
    """Whether all, some or none of the images were despeckled, in words for the caption."""
    filtered = [
        "despeckle" in source.data.provenance.options
        if isinstance(source.data, CogReader)
        else is_despeckled(source.kind, options)
        for source in drawn
        if source.is_image
    ]
    return "" if not any(filtered) else "despeckled" if all(filtered) else "partly despeckled"
