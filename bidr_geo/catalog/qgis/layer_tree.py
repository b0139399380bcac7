"""A project's layers: their groups by theme and flyby, their order, and which start ticked."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from bidr_geo.catalog.qgis.colour_scales import first_band
from bidr_geo.figures.band_colours import is_backscatter
from bidr_geo.formats.provenance import GRID, MOSAIC, STACK
from bidr_geo.inputs.outputs.folder import SOURCE_BAND, Output, lies_on_top, stacked
from bidr_geo.products.kinds import BACKSCATTER_KINDS, TABLES

HEIGHTS, TRACKS, FOOTPRINTS = "Heights", "Ground tracks", "Footprints"
_INDEX, _OTHER_TABLES, _GRIDS = "Geometry index", "Other tables", "Grids"
BACKSCATTER, _MOSAICS = "Backscatter", "Mosaics"

_HEIGHT_POINTS = ("altimeter_points", "sartopo_points")
# Each table layer's theme, from the top of the map down.
_TABLE_THEMES = {
    **dict.fromkeys(_HEIGHT_POINTS, HEIGHTS),
    **dict.fromkeys(["altimeter_tracks", "sartopo_tracks"], HEIGHTS),
    "ground_track": TRACKS,
    **dict.fromkeys(["limb_points", "active_footprints", "passive_footprints"], FOOTPRINTS),
    **dict.fromkeys(["index_tracks", "index_lines", "index_footprints"], _INDEX),
}
_UNTICKED = ("altimeter_tracks", "sartopo_tracks", "limb_points", "index_lines")
# By band name. Any other band is a theme under its own name.
_BACKPLANE_THEMES = {
    "incidence_deg": "Incidence angle",
    "beam_mask": "Beams",
    "looks": "Looks",
    "lat": "Latitude",
    "lon_west": "West longitude",
    SOURCE_BAND: "Sources of mosaics",
}
# Where several products hold the same thing, the earliest kind here is ticked.
_KINDS = (*sorted(TABLES, key=lambda kind: TABLES[kind].rank), *BACKSCATTER_KINDS, STACK)


@dataclass(frozen=True)
class TreeLayer:
    """An image, or one layer of a GeoPackage, at its place in the tree."""

    output: Output
    # The layer's name in its GeoPackage; None for an image.
    table: str | None
    theme: str
    # Whether it shows when its theme does.
    ticked: bool
    # An image's place among the swaths of its theme, from 0 on top.
    depth: int = 0
    # An image's group, where that is not its flyby.
    own_group: str = ""

    @property
    def name(self) -> str:
        provenance = self.output.provenance
        content = self.table or first_band(self.output)["name"]
        if provenance.options.get("despeckle") and self.theme == BACKSCATTER:
            content += " (despeckled)"
        if any(not each.reason for each in provenance.alignments):
            content += " (aligned)"
        return f"{content}: {provenance.product_id}"

    @property
    def is_height_points(self) -> bool:
        return self.table in _HEIGHT_POINTS

    @property
    def group(self) -> str:
        """The group within the theme: as a rule the flyby, and empty for none."""
        return self.own_group or self.flyby

    @property
    def flyby(self) -> str:
        """Its flyby, or else its data take; empty if it has neither."""
        provenance = self.output.provenance
        if provenance.kind == GRID:
            return ""
        take = f"Data take {provenance.data_take}" if provenance.data_take else ""
        return self.output.flyby or take


def in_mission_order(group: str) -> tuple[object, ...]:
    """A sort key for groups: mosaics, then flybys by body and time, then the rest."""
    flyby = re.fullmatch(r"([A-Z])(\d+|[A-Z])", group)
    if flyby:
        # TA, TB and TC came before T3.
        return 1, flyby[1], int(flyby[2]) if flyby[2].isdigit() else 0, group
    return 0 if group in ("", _MOSAICS) else 2, len(group), group


def tree_layers(outputs: Sequence[Output], on_top: Output | None) -> list[TreeLayer]:
    """Every layer of the outputs, from the top of the map down. `on_top` leads its equals.

    Tables lie above all images, and backplanes above backscatter, so that ticking one shows it.
    Within a theme, tables are in mission order. Images are in order of sharpness.
    """
    table_themes = [*dict.fromkeys(_TABLE_THEMES.values()), _OTHER_TABLES]
    tables = list(_TABLE_THEMES)

    def position(layer: TreeLayer) -> tuple[object, ...]:
        theme = table_themes.index(layer.theme) if layer.table else len(table_themes)
        return (
            (theme, layer.theme == BACKSCATTER, layer.theme != _GRIDS, layer.theme),
            in_mission_order(layer.group) if layer.table else (),
            tables.index(layer.table) if layer.table in tables else 0,
            layer.depth,
        )

    return sorted([*_table_layers(outputs), *_image_layers(outputs, on_top)], key=position)


def _preference(output: Output) -> tuple[int, int]:
    """A sort key that puts the best kind first, and then the newest."""
    provenance = output.provenance
    kind = _KINDS.index(provenance.kind) if provenance.kind in _KINDS else len(_KINDS)
    return kind, -(provenance.product_version or 0)


def _table_layers(outputs: Sequence[Output]) -> Iterator[TreeLayer]:
    """Where products duplicate a layer, only the preferred one starts ticked."""
    preferred: dict[object, object] = {}
    for output in sorted(outputs, key=_preference):
        provenance = output.provenance
        # The parts of a split LBDR, and a segment's SARTopo profiles, are one edition.
        edition = provenance.kind, provenance.product_version
        for table in provenance.layers:
            subject = table, provenance.data_take or provenance.product_id
            redundant = table == "passive_footprints" and "active_footprints" in provenance.layers
            is_best = preferred.setdefault(subject, edition) == edition
            ticked = is_best and not redundant and table not in _UNTICKED
            yield TreeLayer(output, table, _TABLE_THEMES.get(table, _OTHER_TABLES), ticked)


def _image_layers(outputs: Sequence[Output], on_top: Output | None) -> Iterator[TreeLayer]:
    """In each theme, one image of each swath starts ticked."""
    leading = [on_top.path.name, *on_top.provenance.companions] if on_top else []

    def rank(image: Output) -> tuple[bool, bool]:
        is_fixed = lies_on_top(image.provenance) or first_band(image)["name"] == SOURCE_BAND
        return not is_fixed, not (is_fixed and image.path.name in leading)

    themes = defaultdict(list)
    for image in sorted((output for output in outputs if output.is_image), key=_preference):
        themes[_image_theme(image)].append(image)
    for theme, images in themes.items():
        images.sort(key=lambda image: image.path.name not in leading)
        swaths = sorted(stacked(images), key=lambda swath: rank(swath.at()))
        names = _group_names([swath.at() for swath in swaths])
        for depth, (swath, name) in enumerate(zip(swaths, names, strict=True)):
            for image in (*swath.images, *swath.superseded):
                yield TreeLayer(image, None, theme, image is swath.at(), depth, name)


def _group_names(images: Sequence[Output]) -> Iterator[str]:
    """A group for each swath, from the top down; empty for that of its flyby.

    A group lies at one depth, so a flyby's segments, and mosaics among swaths, each need their own.
    """
    segments, is_at_top = Counter(image.id.flyby for image in images), True
    for image in images:
        is_mosaic = image.provenance.kind == MOSAIC
        is_at_top &= is_mosaic
        if is_mosaic:
            yield _MOSAICS if is_at_top else f"Mosaic {image.id.text}"
        else:
            yield image.id.swath_name if image.id.flyby and segments[image.id.flyby] > 1 else ""


def _image_theme(image: Output) -> str:
    band = first_band(image)
    if image.provenance.kind == GRID:
        return _GRIDS
    return (
        BACKSCATTER if is_backscatter(band) else _BACKPLANE_THEMES.get(band["name"], band["name"])
    )


def shown_heights(outputs: Sequence[Output]) -> list[tuple[Output, str]]:
    """The layers of height points that start ticked, each as its file and its name there."""
    points = (each for each in _table_layers(outputs) if each.is_height_points and each.ticked)
    return [(layer.output, layer.table or "") for layer in points]


def map_themes(layers: Sequence[TreeLayer], focus: Output | None) -> dict[str, set[str]]:
    """The project's map themes by name, each with the groups that it shows. The first opens.

    The map opens on backscatter and heights. Without either, it opens on whatever there is. It
    always shows the image `focus`.
    """
    present = list(dict.fromkeys(layer.theme for layer in layers if layer.theme != _OTHER_TABLES))
    imagery = {BACKSCATTER} & set(present)
    themes = {}
    if HEIGHTS in present and imagery:
        themes["Imagery and heights"] = {BACKSCATTER, HEIGHTS}
    if imagery:
        themes["Imagery"] = imagery
    elif HEIGHTS in present:
        themes[HEIGHTS] = {HEIGHTS, _GRIDS}
    images = [layer.theme for layer in layers if layer.table is None]
    for theme in sorted(present, key=lambda theme: (theme not in images, theme == TRACKS)):
        if theme not in (BACKSCATTER, HEIGHTS):
            themes[theme] = {theme, *imagery, *([TRACKS] if theme == FOOTPRINTS else [])}
    needed = {_image_theme(focus)} if focus else set()
    return dict(sorted(themes.items(), key=lambda theme: not needed <= theme[1]))
