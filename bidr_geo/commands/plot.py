"""`plot`: a figure for a paper, from archive products or our own outputs."""

import math
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.colors import Colormap

from bidr_geo import atomic
from bidr_geo.alignment.segments import aligned
from bidr_geo.archive.gazetteer import find_place
from bidr_geo.batch.workers.resources import cores
from bidr_geo.errors import OptionError
from bidr_geo.figures.map_layers import colour_map_named
from bidr_geo.figures.page import check_figure_name
from bidr_geo.figures.plotting import PlotRequest, Plotter
from bidr_geo.formats.vector_sources import vector_source
from bidr_geo.inputs.resolve import refuse_replacing_inputs, resolve_inputs
from bidr_geo.options import (
    Inputs,
    RasterOptions,
    Selection,
    StrPath,
    VectorOptions,
    Vectors,
    options_for,
    paths_of,
)
from bidr_geo.results import PlotResult, Progress, no_progress

_WIDEST_EJECTA_KM = 100


def plot(
    inputs: Inputs,
    output: StrPath | None = None,
    *,
    ax: Axes | None = None,
    selection: Selection | None = None,
    raster: RasterOptions | None = None,
    vector: VectorOptions | None = None,
    footprints: bool = False,
    heights: bool = False,
    names: bool = True,
    band: str | None = None,
    stretch: Sequence[float] | None = None,
    cmap: str | Colormap | None = None,
    colour_bar: bool = True,
    overlay: Vectors | Sequence[Vectors] = (),
    title: str | None = None,
    dst_crs: str = "auto",
    overwrite: bool = False,
    jobs: int | None = None,
    progress: Progress = no_progress,
) -> PlotResult:
    """Draw a map of images and tables, or height against distance for tables of heights alone.

    A map shows backscatter in dB, with a graticule in west longitude, a scale bar, a colour bar
    and the names of features. An input that fails is left out and listed in the result's `errors`.

    Args:
        inputs: One path or several: archive products, COGs and GeoPackages of bidr-geo, or folders
            of either; or any GeoTIFF in a CRS of the body. Where images overlap, the earlier lies
            on top.
        output: The file to write, whose name ends in .png, .pdf or .svg. Default: none, for `ax`.
        ax: Your matplotlib axes, to draw a map on in place of a file. Default: none.
        selection: Which products are drawn, and what ground. Default: all.
        raster: How the archive's images are treated: `resampling`, `incidence_correction`,
            `despeckle` and `align`. The figure sets their grid and units. Default: as archived.
        vector: Which bursts and heights are drawn; its `fields` do not apply. Default: all.
        footprints: Whether to outline the bursts of the tables among the inputs. Default: only
            when there is no image.
        heights: Whether to draw altimetry and SARTopo on a map, as coloured dots. Default: False.
        names: Whether to label the features of a gazetteer that is cached or given. Default: True.
        band: The band to draw, such as "incidence_deg". Default: backscatter, else the first.
        stretch: The values at the two ends of the image's colour bar, in dB for backscatter.
            Default: from the data in view.
        cmap: A colour map of matplotlib or its name, such as "RdBu_r". It and `stretch` are those
            of the heights if there is no image. Default: grey for backscatter.
        colour_bar: Whether to draw the colour bars. Default: True.
        overlay: One or several vector files, GeoDataFrames or shapely geometries in east-positive
            degrees, whose shapes are drawn with their names. Default: none.
        title: The heading; "" for none. Default: the place or body, and the flybys.
        dst_crs: The map's projection: "north", "south" or a CRS on the body's sphere. "auto"
            (default) picks the one that suits the ground.
        overwrite: Whether to replace an existing file. Default: False.
        jobs: The number of cores to use. Default: all.
        progress: Called with what is being worked on and the fraction done. Default: nothing.

    Raises:
        OptionError: An argument is wrong.
        OutputError: The output exists, or cannot be written.
        BidrGeoError: The selection leaves nothing to draw.

    Example:
        >>> bidr_geo.plot("out/simulated_archive/CORADR_9903", "swath.png").crs
        'IAU_2015:60615'
    """
    paths, path = paths_of(inputs, takes_outputs=True), None if output is None else Path(output)
    raster = raster or RasterOptions()
    if (path is None) != isinstance(ax, Axes):
        raise OptionError("Give either `output`, a file's name, or `ax`, matplotlib axes.")
    if path:
        check_figure_name(path)
    several = overlay if isinstance(overlay, list | tuple) else [overlay]
    overlays = [vector_source("overlay", each) for each in several]
    request = PlotRequest(
        path=path,
        ax=ax,
        overlays=overlays,
        cmap=None if cmap is None else colour_map_named(cmap),
        colour_bar=colour_bar,
        footprints=footprints,
        heights=heights,
        names=names,
        band=band,
        stretch=None if stretch is None else _checked_stretch(stretch),
        title=title,
        raster=options_for(
            "plot", raster if dst_crs == "auto" else replace(raster, dst_crs=dst_crs)
        ),
        vector=vector or VectorOptions(),
        threads=cores(jobs),
        progress=progress,
    )
    refuse_replacing_inputs([path], [*paths, *overlays], selection)
    if path:
        atomic.refuse_existing(path, overwrite)
        atomic.remove_partials(path.parent, lambda stem: stem == path.stem)
    selection = _with_ejecta(selection or Selection())
    with resolve_inputs(paths, selection, takes_outputs=True, takes_rasters=True) as resolved:
        return Plotter(aligned(resolved, raster, progress=progress), paths, request).plot()


def _with_ejecta(selection: Selection) -> Selection:
    """The selection with its place looked up, and a crater's radius widened unless it was given."""
    if selection.place is None or selection.radius is not None:
        return selection
    place = find_place(selection.place, gazetteer=selection.gazetteer)
    # The gazetteer's size is the rim's, and ejecta reach about one more radius.
    radius = place.radius_km + min(place.radius_km, _WIDEST_EJECTA_KM)
    is_crater = place.feature_type.casefold().startswith("crater")
    return replace(selection, place=place, radius=radius if is_crater else None)


def _checked_stretch(stretch: Sequence[float]) -> tuple[float, float]:
    if len(stretch) != 2 or not -math.inf < stretch[0] < stretch[1] < math.inf:
        raise OptionError("`stretch` needs two numbers, the lower first, such as -20 and 0.")
    return stretch[0], stretch[1]
