"""`search`: what the archive has of a place."""

from dataclasses import replace
from datetime import datetime
from pathlib import Path

from bidr_geo import atomic
from bidr_geo.archive.cached_index import open_archive
from bidr_geo.archive.gazetteer import gazetteer_for
from bidr_geo.archive.results import SearchResult
from bidr_geo.commands.archive_query import checked_request
from bidr_geo.errors import OptionError, listed, warn
from bidr_geo.geometry.places import Place
from bidr_geo.inputs.resolve import refuse_replacing_inputs
from bidr_geo.options import Selection, StrPath
from bidr_geo.results import Progress, no_progress


def search(
    place: str | Place | None = None,
    *,
    lat: float | None = None,
    lon_east: float | None = None,
    lon_west: float | None = None,
    radius: float | None = None,
    start: datetime | str | None = None,
    stop: datetime | str | None = None,
    selection: Selection | None = None,
    archive: StrPath | None = None,
    gazetteer: StrPath | None = None,
    refresh: bool = False,
    output: StrPath | None = None,
    overwrite: bool = False,
    progress: Progress = no_progress,
) -> SearchResult:
    """List the archive's segments that cover a place, with their images and tables.

    The first search of an archive lists it and reads each segment's outline into the cache. Later
    ones make no request. Altimetry (kinds ASUM and ABDR) is found by its own tracks, if
    `selection.kinds` asks for it. SARTopo comes with its segment, and other tables with the data
    takes of the covering images, or by `selection.flybys`.

    Args:
        place: The name of a feature on Titan, such as "Ontario Lacus". Default: anywhere.
        lat: The latitude of a point to search for instead, in degrees.
        lon_east: Its longitude in east-positive degrees.
        lon_west: Or its longitude in west-positive degrees.
        radius: The radius in km about the place or point. Default: the feature's own; none for a
            point.
        start: Only segments that reach this UTC or later, as a datetime or "2005-02-15T06:58:00".
        stop: Only segments that begin by this UTC. A date alone is the end of that day.
        selection: Limits by kind, flyby, segment, resolution, bounds or clip. Default: none.
        archive: "usgs", "jpl", an s3:// or http(s):// address, or a folder. Default: the
            environment variable BIDR_GEO_ARCHIVE, else "usgs".
        gazetteer: A URL or a file of names. Default: BIDR_GEO_GAZETTEER, else `gazetteer.shp` in
            an archive that is a folder, else the USGS's.
        refresh: Whether the cached index and gazetteer are renewed. Default: False.
        output: A .csv file for the rows, or a .gpkg file for their outlines. Default: none.
        overwrite: Whether an existing `output` is replaced. Default: False.
        progress: Called with what is being read and the fraction done. Default: nothing.

    Raises:
        OptionError: An argument is wrong, or the name is unknown or ambiguous.
        InputError: The archive or the gazetteer cannot be reached.

    Example:
        >>> found = bidr_geo.search("Simulated Crater", archive="out/simulated_archive")
        >>> [segment.flyby for segment in found.segments]
        ['T905', 'T904', 'T901']
    """
    table = None if output is None else Path(output)
    if table:
        if table.suffix.lower() not in (".csv", ".gpkg"):
            raise OptionError(
                f"{table} is not a kind of table. Give `output` a .csv or .gpkg file."
            )
        names = gazetteer_for(archive, gazetteer or (selection.gazetteer if selection else None))
        refuse_replacing_inputs([table], (), replace(selection or Selection(), gazetteer=names))
        atomic.refuse_existing(table, overwrite)
    request = checked_request(
        selection,
        place=place,
        radius=radius,
        gazetteer=gazetteer,
        coordinates=(lat, lon_east, lon_west),
        times=(start, stop),
        archive=archive,
        refresh=refresh,
    )
    with open_archive(request.archive, refresh=refresh) as opened:
        result = request.answer(opened, progress).result
    if table:
        from bidr_geo.vector.result_tables import write_segments  # Loads GDAL.

        write_segments(table, result.segments)
        tracks = (each for each in result.tables if each.length_km is not None)
        if flybys := listed(dict.fromkeys(each.flyby or each.product_id for each in tracks)):
            warn(
                f"{table} lists only swaths, and not the altimetry of {flybys}, which crosses that "
                "ground. To see it, make a map with `kinds` ASUM."
            )
    return replace(result, output=table)
