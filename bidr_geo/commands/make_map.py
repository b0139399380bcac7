"""`map`: from a place's name to its mosaic, figure and QGIS project."""

from collections.abc import Callable
from dataclasses import replace
from datetime import datetime
from pathlib import Path

from bidr_geo.archive.results import FetchResult
from bidr_geo.batch.run import Batch
from bidr_geo.batch.workers.resources import cores
from bidr_geo.commands.archive_query import Request, checked_request
from bidr_geo.commands.fetch import Downloads
from bidr_geo.commands.map_steps import MapJob, MapResult
from bidr_geo.errors import OptionError, OutputError
from bidr_geo.geometry.places import Place
from bidr_geo.inputs.ancillaries import backplanes_needed
from bidr_geo.inputs.selected_area import Area
from bidr_geo.options import (
    DEFAULT_PPD,
    IMAGE_KINDS,
    WHOLE_MOON_RES,
    RasterOptions,
    Selection,
    StrPath,
    VectorOptions,
    changed_options,
    chosen_products,
    options_for,
)
from bidr_geo.projection.bodies import TITAN
from bidr_geo.raster.output_grid import GridRequest
from bidr_geo.results import Progress, no_progress

DOWNLOAD_FOLDER = "downloads"
_POINT_RADIUS_KM = 200.0


def make_map(
    place: str | Place | None,
    out_dir: StrPath,
    *,
    lat: float | None = None,
    lon_east: float | None = None,
    lon_west: float | None = None,
    radius: float | None = None,
    start: datetime | str | None = None,
    stop: datetime | str | None = None,
    selection: Selection | None = None,
    raster: RasterOptions | None = None,
    archive: StrPath | None = None,
    gazetteer: StrPath | None = None,
    refresh: bool = False,
    dry_run: bool = False,
    yes: bool = False,
    overwrite: bool = False,
    jobs: int | None = None,
    progress: Progress = no_progress,
    on_plan: Callable[[FetchResult], None] = lambda plan: None,
) -> MapResult:
    """Download and convert a place's swaths, and make its mosaic, figure and QGIS project.

    Where swaths overlap, the sharpest lies on top. Swaths are converted while others still
    download. A second run does only what is missing, and never erases an edit. What fails is listed
    in the result's `errors`, and the rest is still done. If no swath covers the place, the result
    has the nearest ones instead.

    Args:
        place: The name of a feature, "Titan" for the whole moon, or None to give a position,
            `bounds` or `clip`.
        out_dir: The folder to write to. The archive's files go into its folder "downloads".
        lat: The latitude of a point to map instead, in degrees.
        lon_east: Its longitude in east-positive degrees.
        lon_west: Or its longitude in west-positive degrees.
        radius: The radius to map, in km. Default: the feature's own, or 200 about a point.
        start: Only segments that reach this UTC or later. Default: no limit.
        stop: Only segments that begin by this UTC. Default: no limit.
        selection: Limits as for `fetch`. Without a kind of image, kind B is added.
        raster: How images are written. Its `dst_crs`, `res` and `like` are those of the mosaic
            alone, and `res` or `like` chooses the resolution to download. Default: the projection
            that suits the place, from images at 128 pixels per degree; for the whole moon, at 8.
        archive: "usgs", "jpl", an address or a folder. Default: as for `search`.
        gazetteer: A URL or a file of names. Default: as for `search`.
        refresh: Whether the cached index and gazetteer are renewed, and the downloads on disk are
            checked. Default: False.
        dry_run: Whether the files to download are only listed. Default: False.
        yes: Whether more than 2 GB may be downloaded. Default: False.
        overwrite: Whether every output is made again, though nothing is downloaded again. An
            edited output is first moved to the folder bidr-geo-kept. Default: False.
        jobs: The number of cores to use. Default: all.
        progress: Called with what is being done and the fraction done. Default: nothing.
        on_plan: Called once before anything is downloaded, with the files that will be.

    Raises:
        OptionError: An argument or the name is wrong, or the download needs `yes`.
        InputError: The archive or the gazetteer cannot be reached.
        OutputError: `out_dir` is a file, or its disk lacks the room.

    Example:
        >>> made = bidr_geo.make_map("Simulated Mare", "mare", archive="out/simulated_archive")
        >>> made.figure.name, made.crs
        ('Simulated_Mare.png', 'IAU_2015:60630')
    """
    folder, selection, raster = Path(out_dir), selection or Selection(), options_for("map", raster)
    place, radius = place or selection.place, selection.radius if radius is None else radius
    _check_usage(folder, raster, any((place, selection.bounds, selection.clip, lat is not None)))
    if lat is not None and radius is None:
        radius = _POINT_RADIUS_KM
    request = checked_request(
        replace(selection, kinds=_kinds_to_fetch(selection, raster)),
        place=place,
        radius=radius,
        gazetteer=gazetteer,
        coordinates=(lat, lon_east, lon_west),
        times=(start, stop),
        archive=archive,
        refresh=refresh,
    )
    if _is_whole_moon(request):
        if not (raster.res or raster.like or selection.ppd):
            raster = replace(raster, res=WHOLE_MOON_RES)
        # This refuses a grid that cannot hold the moon, before the whole archive is downloaded.
        GridRequest.of(TITAN, raster, request.area).around_area(1)
    ground, name = request.ground(), request.area.place.name if request.area.place else "map"
    if request.point:
        lon, lat = request.point
        name = f"map {abs(lat):g}{'NS'[lat < 0]} {-lon % 360:g}W"
    batch = Batch(folder, cores(jobs), overwrite, progress=progress)
    period = changed_options(VectorOptions(start=start, stop=stop))
    job = MapJob(batch, raster, replace(ground, **chosen_products(request.selection)), period, name)

    def start_job(plan: FetchResult) -> None:
        job.expect(plan)
        on_plan(plan)

    downloads = Downloads(
        folder / DOWNLOAD_FOLDER, refresh, dry_run, yes, enough_ppd=_enough_ppd(raster)
    )
    if obstacle := job.obstacle(Area.of(ground)):
        planned = replace(downloads, dry_run=True).run(request, progress)
        return MapResult(fetch=planned, errors=[obstacle])
    fetched = downloads.run(request, job.report_download, start_job, job.convert_when_ready)
    return job.finish(fetched)


def _is_whole_moon(request: Request) -> bool:
    area = request.area
    return bool(area.place and area.place.is_whole_body and not (area.bounds or area.clip))


def _enough_ppd(raster: RasterOptions) -> float | None:
    """The pixels per degree that the mosaic needs of its images; None for the default."""
    asked = GridRequest(TITAN, raster).asked_ppd()
    # The backplanes that these use exist only at a segment's finest resolutions.
    has_backplanes = backplanes_needed(IMAGE_KINDS, raster)
    return None if asked and has_backplanes and asked <= DEFAULT_PPD else asked


def _check_usage(folder: Path, raster: RasterOptions, has_ground: bool) -> None:
    """Refuse, before anything is downloaded, what would fail only after it."""
    if not has_ground:
        raise OptionError("A map needs a place. Give a name, `lat` and a longitude, or `bounds`.")
    if folder.exists() and not folder.is_dir():
        raise OutputError(folder, "is a file", "Give `out_dir` a folder")
    GridRequest(TITAN, raster).check([])


def _kinds_to_fetch(selection: Selection, raster: RasterOptions) -> list[str]:
    """Those chosen, an image if none was, and the backplanes that `raster` draws on."""
    has_image = any(kind in IMAGE_KINDS for kind in selection.kinds)
    kinds = [*selection.kinds, *"B" * (not has_image)]
    return [*kinds, *backplanes_needed(kinds, raster)]
