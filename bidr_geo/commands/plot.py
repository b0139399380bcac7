"""`plot`: a figure for a paper, from archive products or our own outputs."""

import math
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from bidr_geo import atomic
from bidr_geo.alignment.segments import aligned
from bidr_geo.batch.workers.resources import cores
from bidr_geo.errors import OptionError
from bidr_geo.figures.page import check_figure_name
from bidr_geo.figures.plotting import PlotRequest, Plotter
from bidr_geo.inputs.resolve import refuse_replacing_inputs, resolve_inputs
from bidr_geo.options import (
    Inputs,
    RasterOptions,
    Selection,
    StrPath,
    VectorOptions,
    options_for,
    paths_of,
)
from bidr_geo.results import PlotResult, Progress, no_progress


def plot(
    inputs: Inputs,
    output: StrPath,
    *,
    selection: Selection | None = None,
    raster: RasterOptions | None = None,
    vector: VectorOptions | None = None,
    footprints: bool = False,
    heights: bool = False,
    names: bool = True,
    band: str | None = None,
    stretch: Sequence[float] | None = None,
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
            of either. Where images overlap, the earlier lies on top.
        output: The file to write, whose name ends in .png, .pdf or .svg.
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
    paths, path = paths_of(inputs, takes_outputs=True), Path(output)
    raster = raster or RasterOptions()
    check_figure_name(path)
    request = PlotRequest(
        path=path,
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
    refuse_replacing_inputs([path], paths, selection)
    atomic.refuse_existing(path, overwrite)
    atomic.remove_partials(path.parent, lambda stem: stem == path.stem)
    with resolve_inputs(paths, selection or Selection(), takes_outputs=True) as resolved:
        return Plotter(aligned(resolved, raster, progress=progress), paths, request).plot()


def _checked_stretch(stretch: Sequence[float]) -> tuple[float, float]:
    if len(stretch) != 2 or not -math.inf < stretch[0] < stretch[1] < math.inf:
        raise OptionError("`stretch` needs two numbers, the lower first, such as -20 and 0.")
    return stretch[0], stretch[1]
