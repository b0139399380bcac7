"""Images, outlines, heights and a scale bar on matplotlib axes in the units of a map's CRS."""

import math
from collections.abc import Mapping, Sequence
from difflib import get_close_matches
from typing import Any

import numpy as np
import shapely
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import PathCollection
from matplotlib.colors import Colormap, LinearSegmentedColormap, to_hex
from matplotlib.image import AxesImage
from matplotlib.offsetbox import AnchoredOffsetbox, AuxTransformBox, TextArea, VPacker
from matplotlib.patches import Patch, Rectangle
from matplotlib.transforms import Affine2D
from numpy.typing import NDArray
from rasterio.transform import Affine

from bidr_geo import colours
from bidr_geo.array_types import Floats, Ints
from bidr_geo.errors import OptionError, printable
from bidr_geo.figures.band_colours import PLAIN_VALUES, WIDEST_STRETCH_DB, is_backscatter, ramp_of
from bidr_geo.figures.page import SIGMA0, latitude_label
from bidr_geo.formats.provenance import BandInfo
from bidr_geo.geometry.sphere import angle, vectors
from bidr_geo.products.kinds import is_power
from bidr_geo.projection.bodies import Body
from bidr_geo.projection.crs import map_projection
from bidr_geo.raster.bands import DB_FLOOR, above_floor, power_of
from bidr_geo.results import counted

HEIGHT_LABEL = "Height above the sphere (m)"
# Beyond this many vertices a layer is stored as pixels, or a PDF would be slow to open.
MOST_VECTOR_POINTS = 20_000
# Any narrower, and the speckle of even ground would look like terrain.
_NARROWEST_STRETCH_DB = 8
_OTHER_SOURCES: colours.Colour = (120, 120, 120)
_UNIT_SYMBOLS = {"degree": "°", "count": "", "index": "", "bits": "bits"}
_UNIT_ENDINGS = ("_deg", "_db", "_km", "_m", "_k", "_s")

# Where the scale varies by more than this across the map, the bar says where it holds.
_TOLERANCE = 0.02


def hex_colour(colour: colours.Colour) -> str:
    """One of our colours as matplotlib takes it."""
    return to_hex((colour[0] / 255, colour[1] / 255, colour[2] / 255))


def _colour_map(ramp: Sequence[colours.Colour]) -> Colormap:
    return LinearSegmentedColormap.from_list("bidr-geo", [hex_colour(colour) for colour in ramp])


def colour_map_named(name: "str | Colormap") -> Colormap:
    """One of matplotlib's colour maps, or an OptionError."""
    try:
        return colormaps.get_cmap(name)
    except (KeyError, TypeError, ValueError):
        near = get_close_matches(str(name), list(colormaps)) or ["viridis", "gray", "RdBu_r"]
        raise OptionError(
            f"`cmap` cannot be {name!r}. Use one of matplotlib's, such as {', '.join(near)}."
        ) from None


def band_label(name: str, units: str) -> str:
    """The title of the colour bar for a band as `draw_image` shows it."""
    if is_power(name):
        detail = name.removeprefix("sigma0").replace("_db", "").replace("_", " ")
        return f"{SIGMA0}{detail} (dB)"
    symbol = _UNIT_SYMBOLS.get(units, units)
    words = name.rpartition("_")[0] if symbol and name.endswith(_UNIT_ENDINGS) else name
    # The archive's antenna temperatures lack the correction for sidelobes.
    caveat = ", a quick look" if name.startswith("antenna_temp") else ""
    return words.replace("_", " ").capitalize() + (f" ({symbol})" if symbol else "") + caveat


def draw_image(
    ax: Axes,
    values: NDArray[np.float32],
    transform: Affine,
    name: str,
    units: str,
    stretch: tuple[float, float] | None = None,
    cmap: Colormap | None = None,
) -> AxesImage:
    """Draw a band of an unrotated grid. The image's label is the title for its colour bar.

    Args:
        ax: The axes.
        values: In `units`, with NaN for missing. Linear backscatter is shown in dB.
        transform: From column and row to the axes' units.
        name: The band's name, such as "sigma0".
        units: Those of `values`, such as "linear" or "dB".
        cmap: The colours. Default: grey for backscatter, and our ramp for the rest.
        stretch: The shown values at the two ends of the colour bar. Default: from the data.
    """
    band = BandInfo(name=name, units=units, stretch=[])
    if is_power(name) and units == "linear":
        # Power at or below zero is the darkest ground, not a gap.
        values = 10 * np.log10(np.maximum(values, np.float32(power_of(DB_FLOOR))))
    low, high = stretch or _stretch(values, name)
    return ax.imshow(
        values,
        cmap or _colour_map(ramp_of(band)),
        vmin=low,
        vmax=high,
        extent=_extent(values, transform),
        origin="upper",
        interpolation="antialiased" if is_backscatter(band) else "nearest",
        interpolation_stage="rgba",
        label=band_label(name, units),
    )


def _extent(values: NDArray[Any], transform: Affine) -> tuple[float, float, float, float]:
    left, top = transform.c, transform.f
    return left, left + transform.a * values.shape[1], top + transform.e * values.shape[0], top


def _colours_of(key: Mapping[int, str]) -> dict[int, colours.Colour]:
    """The colours of the first swaths of a key, as many as can be told apart, by number.

    They are those that QGIS gives the same numbers, unless the numbers run higher.
    """
    listed = sorted(list(key)[: colours.DISTINCT_SOURCES])
    in_turn = max(listed, default=0) > colours.DISTINCT_SOURCES
    return {n: colours.source_colour(at if in_turn else n) for at, n in enumerate(listed, 1)}


def draw_sources(
    ax: Axes, numbers: NDArray[np.float32], transform: Affine, key: Mapping[int, str]
) -> AxesImage:
    """Draw each swath of a mosaic in its colour. `key` has their numbers, the largest's first."""
    table = np.zeros((max(key, default=0) + 1, 4), np.uint8)
    for number, colour in (dict.fromkeys(key, _OTHER_SOURCES) | _colours_of(key)).items():
        table[number] = *colour, 255
    pixels = table[np.nan_to_num(numbers).astype(np.intp)]
    return ax.imshow(pixels, extent=_extent(numbers, transform), interpolation="nearest")


def draw_source_key(ax: Axes, key: Mapping[int, str], left: float) -> None:
    """Name the colours of `draw_sources`, from `left` in widths of the frame."""
    entries = [(colour, key[number]) for number, colour in _colours_of(key).items()]
    if others := len(key) - len(entries):
        entries.append((_OTHER_SOURCES, counted(others, "other swath")))
    legend = ax.legend(
        [Patch(fc=hex_colour(colour), ec="0.3", lw=0.3) for colour, _ in entries],
        [printable(label) for _, label in entries],
        title="Swath and resolution",
        alignment="left",
        loc="center left",
        bbox_to_anchor=(left, 0.5),
        borderpad=0,
        borderaxespad=0,
        frameon=False,
        fontsize=7,
    )
    # So that a later legend of footprints does not replace it.
    ax.add_artist(legend).set_clip_on(False)


def _stretch(values: NDArray[Any], name: str) -> tuple[float, float]:
    """All the values of a backplane. Speckle and a user's values lose their long tails."""
    valid, in_db = values[np.isfinite(values)], is_power(name)
    shares = [1, 99] if name == PLAIN_VALUES else [0, 100]
    if not valid.size:
        return 0, 1
    low, high = (
        np.percentile(above_floor(valid), [2, 99]) if in_db else np.percentile(valid, shares)
    ).tolist()
    if in_db:
        spare = max(_NARROWEST_STRETCH_DB - (high - low), 0) / 2
        low, high = max(low, high - WIDEST_STRETCH_DB) - spare, high + spare
    return (low, high) if high > low else (low - 0.5, high + 0.5)


def projected_path(lon: Floats, lat: Floats, crs: str) -> tuple[Floats, Floats]:
    """A path in map units, broken by NaN where it leaves one side of the map for the other."""
    projection = map_projection(crs)
    x, y = (np.where(np.isfinite(v), v, np.nan) for v in projection.to_map(lon, lat))
    jumps = np.flatnonzero(np.hypot(np.diff(x), np.diff(y)) > 20 * projection.units_per_degree) + 1
    return np.insert(x, jumps, np.nan), np.insert(y, jumps, np.nan)


def draw_shapes(ax: Axes, shapes: NDArray[Any], crs: str, **style: Any) -> None:
    """Draw lines, or the outlines of polygons, given in east-positive degrees.

    `style` is passed to `Axes.plot`.
    """
    parts = shapely.get_parts(shapely.segmentize(shapes, 2))
    lines = np.concatenate([shapely.get_rings(parts), parts[shapely.get_dimensions(parts) == 1]])
    coordinates, line = shapely.get_coordinates(lines, return_index=True)
    # The edges along which a polygon was cut at 180, or closed over a pole, are no part of it.
    on_cut = np.abs(coordinates) >= (180 - 1e-9, 90 - 1e-9)
    is_ring = line[1:] < len(lines) - np.sum(shapely.get_dimensions(parts) == 1)
    is_cut = is_ring & (on_cut[1:] & on_cut[:-1]).any(axis=1)
    breaks = np.flatnonzero((np.diff(line) != 0) | is_cut) + 1
    lon, lat = np.insert(coordinates, breaks, np.nan, axis=0).T
    defaults: dict[str, Any] = {"linewidth": 0.4, "rasterized": len(lon) > 10 * MOST_VECTOR_POINTS}
    ax.plot(*projected_path(lon, lat, crs), **defaults | style)


def draw_footprints(ax: Axes, shapes: NDArray[Any], modes: NDArray[Any], crs: str) -> None:
    """Outline bursts in the colours of their radar modes, each labelled for a legend."""
    for mode in dict.fromkeys(modes.tolist()):
        colour = hex_colour(colours.MODES.get(mode, (0, 0, 0)))
        label = "SAR" if mode == "sar" else mode or "other"
        draw_shapes(ax, shapes[modes == mode], crs, color=colour, alpha=0.7, label=label)


def topmost(x: Floats, y: Floats) -> Ints:
    """Of very many dots, the last in each cell of side 1, which hides the rest. Of few, all."""
    if len(x) <= MOST_VECTOR_POINTS:
        return np.arange(len(x))
    cells = np.round(x) + 1j * np.round(y)
    return np.sort(len(x) - 1 - np.unique(cells[::-1], return_index=True)[1])


def draw_heights(
    ax: Axes,
    lon: Floats,
    lat: Floats,
    height_m: Floats,
    crs: str,
    *,
    stretch: tuple[float, float] | None = None,
    cmap: Colormap | None = None,
    pixel: float | None = None,
) -> PathCollection:
    """Draw heights as small coloured dots. The result's label is the title for its colour bar.

    `pixel` is the size of the figure's in map units. Of the dots in one, only the top one is drawn.
    """
    low, high = stretch or np.nanpercentile(height_m, [1, 99]).tolist()
    x, y = map_projection(crs).to_map(lon, lat)
    shown = topmost(x / pixel, y / pixel) if pixel else slice(None)
    # Outlines set dots apart from the image, but would hide the colours of a dense track.
    is_sparse = len(lon) < 150
    return ax.scatter(
        x[shown],
        y[shown],
        s=14 if is_sparse else 7 if len(lon) < 5000 else 2,
        c=height_m[shown],
        cmap=cmap or _colour_map(colours.SEA_TO_SAND),
        vmin=low if high > low else low - 1,
        vmax=high if high > low else high + 1,
        linewidths=0.25 if is_sparse else 0,
        edgecolors="white",
        zorder=3,
        rasterized=len(lon) > MOST_VECTOR_POINTS,
        label=HEIGHT_LABEL,
    )


def draw_scale_bar(ax: Axes, crs: str, body: Body, lat: float, corner: str) -> None:
    """Draw a bar of a round length that is true at latitude `lat`, in a corner of the frame."""
    projection, (left, right) = map_projection(crs), ax.get_xlim()
    x, y = np.meshgrid(np.linspace(left, right, 9)[1:-1], np.linspace(*ax.get_ylim(), 9))
    lon = np.nan_to_num(projection.to_lonlat(x[4, 3:4], y[4, 3:4])[0])
    scale = float(_km_per_unit(*projection.to_map(lon, np.array([float(lat)])), crs, body)[0])
    rough = (right - left) * scale / 4
    power = 10 ** math.floor(math.log10(rough))
    length_km = max(power * factor for factor in (1, 2, 5) if power * factor <= rough)
    varies = (np.abs(_km_per_unit(x, y, crs, body) / scale - 1) > _TOLERANCE).any()
    label = f"{length_km:g} km" + (f" at {latitude_label(lat)}" if varies else "")

    pixels = length_km / scale / (right - left) * ax.bbox.width
    # In inches, so that the bar keeps its length at whatever resolution the figure is saved.
    bar = AuxTransformBox(Affine2D().scale(1 / ax.figure.dpi) + ax.figure.dpi_scale_trans)
    bar.add_artist(Rectangle((0, 0), pixels, ax.figure.dpi / 30, color="black", linewidth=0))
    parts = VPacker(children=[TextArea(label, textprops={"size": 7}), bar], align="center", sep=2)
    box = AnchoredOffsetbox(corner, child=parts, pad=0.35, borderpad=0.6, zorder=10)
    box.patch.set(linewidth=0, alpha=0.85)
    ax.add_artist(box)


def _km_per_unit(x: Floats, y: Floats, crs: str, body: Body) -> Floats:
    """The ground that one unit of x spans at each of those points of the map."""
    projection = map_projection(crs)
    step = projection.units_per_degree / 1000
    one, other = (vectors(*projection.to_lonlat(x + side * step, y)) for side in (-0.5, 0.5))
    return angle(one, other) * body.radius_km / step
