"""What the project of one view holds, and the helper files that its layers need."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from xml.etree.ElementTree import Element

import shapely
from shapely.geometry.base import BaseGeometry

from bidr_geo.catalog.output_footprints import narrowest_bounds
from bidr_geo.catalog.qgis import layer_tree, map_layers, raster_styles
from bidr_geo.catalog.qgis.annotations import Annotation, annotations, sampled_heights
from bidr_geo.catalog.qgis.colour_scales import ColourScales, first_band
from bidr_geo.catalog.qgis.height_sample import HeightSample
from bidr_geo.catalog.qgis.layer_tree import TreeLayer
from bidr_geo.catalog.qgis.project import Project, ProjectLayer
from bidr_geo.catalog.qgis.project_files import HELPER_FOLDER, HELPER_MARK
from bidr_geo.catalog.qgis.views import View, main_outputs, place_of
from bidr_geo.catalog.qgis.virtual_rasters import OVERHANG, needs_virtual_raster, virtual_raster
from bidr_geo.formats.provenance import MOSAIC, LayerInfo
from bidr_geo.geometry.bounds import Bounds
from bidr_geo.geometry.places import Place
from bidr_geo.inputs.outputs.folder import COVERAGE, SOURCE_BAND, Output, swaths_of

_COVERAGE_THEME = "Coverage"
# Where there are too many heights to draw at once, a sample stands in down to this width of view.
_EVERY_HEIGHT_DEGREES = 15
_TITLES = {"north": ", north pole", "south": ", south pole", "180": ", longitude 180"}


@dataclass(frozen=True, kw_only=True)
class ViewContents:
    """What goes into the project of one view. Paths are relative to the folder of outputs."""

    view: View
    # All of the body's, of which the view may show only some.
    outputs: Sequence[Output]
    heights: HeightSample
    scales: ColourScales
    places: Sequence[Place]
    # The body's layer in coverage.gpkg.
    coverage: str | None
    # The mosaic to open on, in place of all the data.
    focus: Output | None

    @cached_property
    def _listed(self) -> list[Output]:
        return [output for output in self.outputs if self.view.shows(output)]

    @cached_property
    def _layers(self) -> list[TreeLayer]:
        return layer_tree.tree_layers(self._listed, self.focus)

    @cached_property
    def _annotations(self) -> list[Annotation]:
        shown = (x for x in self._layers if x.ticked and x.theme == layer_tree.BACKSCATTER)
        swaths = [layer.output for layer in shown] or main_outputs(self._listed)
        return annotations(self.view, swaths, self.places)

    @cached_property
    def _heights_from_afar(self) -> list[Annotation]:
        """The layer that stands in for the heights, or none if they can all be drawn."""
        if self.heights.step == 1:
            return []
        sample = sampled_heights(self.view, self.heights, self.scales.heights_m)
        return [sample] if sample.features else []

    def _vrt_path(self, image: Output) -> Path:
        return helper_folder(self.view) / f"{image.path.stem}.vrt"

    def helper_files(self, folder: Path) -> Iterator[tuple[Path, bytes]]:
        """The path in `folder` and the content of each file that is needed besides the outputs."""
        view = self.view
        for layer in (*self._annotations, *self._heights_from_afar):
            yield folder / helper_folder(view) / layer.file_name, layer.geojson(view, HELPER_MARK)
        for image in (output for output in self._listed if output.is_image):
            path = folder / self._vrt_path(image)
            # One that is no longer needed is kept current, since a saved project may use it.
            if needs_virtual_raster(image, view) or path.exists():
                yield path, virtual_raster(image, view, f"../../{image.path.name}", HELPER_MARK)

    def project(self) -> Project:
        """The view's project, whose layers need `helper_files`."""
        themes = layer_tree.map_themes(self._layers, self.focus)
        if self.coverage:
            themes[_COVERAGE_THEME] = {_COVERAGE_THEME, layer_tree.BACKSCATTER}
        view, focus = self.view, self.focus
        return Project(
            title=self._title(),
            view=view,
            opening_extent=view.image_extent(focus) if focus else view.opening_extent(self._listed),
            layers=[*self._overlays(), *map(self._project_layer, self._layers)],
            map_themes=themes,
            bookmarks=self._bookmarks(),
        )

    def _title(self) -> str:
        view, focus = self.view, self.focus
        where = f", {place_of(focus)}" if focus else _TITLES.get(view.name, "")
        where = where.removesuffix(f", {view.body.name.title()}")
        is_simulated = any(output.provenance.simulated for output in self.outputs)
        return f"{view.body.name.title()}{where}{' (simulated data)' if is_simulated else ''}"

    def _overlays(self) -> Iterator[ProjectLayer]:
        """The layers that lie above those of the outputs."""
        for annotation in self._annotations:
            yield ProjectLayer(self._helper_layer(annotation))
        if self.coverage:
            info: LayerInfo = {"geometry": "MultiPolygon", "features": 0}
            element = map_layers.table_layer("coverage", COVERAGE, self.coverage, self.view, info)
            yield ProjectLayer(element, (_COVERAGE_THEME,))
        for sample in self._heights_from_afar:
            element = self._helper_layer(sample)
            limit = self.view.scale_denominator(_EVERY_HEIGHT_DEGREES)
            map_layers.limit_scales(element, narrowest=limit)
            yield ProjectLayer(element, (layer_tree.HEIGHTS,))

    def _helper_layer(self, layer: Annotation) -> Element:
        source = (helper_folder(self.view) / layer.file_name).as_posix()
        return map_layers.helper_layer(layer.name, source, self.view, layer.style)

    def _project_layer(self, layer: TreeLayer) -> ProjectLayer:
        element = self._table(layer, layer.table) if layer.table else self._image(layer)
        groups = (layer.theme, layer.group) if layer.group else (layer.theme,)
        return ProjectLayer(element, groups, layer.ticked)

    def _image(self, layer: TreeLayer) -> Element:
        image, band = layer.output, first_band(layer.output)
        is_virtual = needs_virtual_raster(image, self.view)
        source = self._vrt_path(image).as_posix() if is_virtual else image.path.name
        if band["name"] == SOURCE_BAND:
            renderer = raster_styles.source_renderer(swaths_of(image.provenance))
        else:
            renderer = raster_styles.renderer(band, self.scales.range_of(band))
        return map_layers.image_layer(layer.name, source, self.view, renderer)

    def _table(self, layer: TreeLayer, table: str) -> Element:
        info = layer.output.provenance.layers[table].copy()
        if "heights" in info:
            info["heights"] = list(self.scales.heights_m)
        element = map_layers.table_layer(layer.name, layer.output.path.name, table, self.view, info)
        if layer.is_height_points and layer.ticked and self._heights_from_afar:
            limit = self.view.scale_denominator(_EVERY_HEIGHT_DEGREES)
            map_layers.limit_scales(element, widest=limit)
        return element

    def _bookmarks(self) -> dict[str, Bounds]:
        """One for each flyby, and for each mosaic of a place."""
        named = defaultdict(list)
        for layer in self._layers:
            is_mosaic = layer.output.provenance.kind == MOSAIC
            named[(place_of(layer.output) or "") if is_mosaic else layer.flyby].append(layer.output)
        names = sorted(filter(None, named), key=layer_tree.in_mission_order)
        placed = {name: found for name in names if (found := main_outputs(named[name]))}
        return {name: self._extent_of(outputs) for name, outputs in placed.items()}

    def _extent_of(self, outputs: Sequence[Output]) -> Bounds:
        """The rectangle around outputs. It runs past the map's edge as far as images are drawn."""
        view = self.view
        outlines = shapely.get_parts([view.outline(output) for output in outputs])
        if not len(outlines):
            return view.opening_extent([])
        area: BaseGeometry = shapely.MultiPolygon(list(outlines))
        if not view.pole:
            turn, limit = (degrees * view.units_per_degree for degrees in (360, 180 + OVERHANG))
            left, bottom, right, top = narrowest_bounds(area, turn)
            if left > right and right + turn <= limit:
                area = shapely.box(left, bottom, right + turn, top)
            elif left > right and left - turn >= -limit:
                area = shapely.box(left - turn, bottom, right, top)
        return view.framed(area)


def helper_folder(view: View) -> Path:
    """Where a view's helper files go, relative to the folder of outputs."""
    return Path(HELPER_FOLDER, f"{view.body.name.lower()}-{view.name}")
