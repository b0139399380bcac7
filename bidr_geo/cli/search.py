"""`bidr-geo search`, and the flags with which it, `fetch` and `map` select from the archive."""

from collections.abc import Iterable, Iterator, Mapping
from itertools import groupby
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import bidr_geo
from bidr_geo.cli import flags
from bidr_geo.cli.terminal import ESTIMATE_NOTE, size, table, terminal
from bidr_geo.options import TABLE_KINDS, Selection
from bidr_geo.results import counted, kilometres, percentage

if TYPE_CHECKING:
    from bidr_geo.archive.results import ArchiveFile, SearchResult, Segment

query_flags = flags.group(
    flags.radius,
    flags.area,
    flags.product_filters,
    click.option("--start", metavar="UTC", help="Only segments from this time."),
    click.option("--stop", metavar="UTC", help="Only segments up to this time."),
    click.option(
        "--archive",
        metavar="SOURCE",
        help="usgs, jpl, s3://..., a URL or a folder. [default: BIDR_GEO_ARCHIVE, else usgs]",
    ),
    flags.gazetteer,
    click.option("--refresh", is_flag=True, help="Renew the cached index and gazetteer."),
)
place_or_position = flags.group(
    # A name of several words needs no quotes.
    click.argument(
        "place", nargs=-1, metavar="[PLACE]", callback=lambda _, __, w: " ".join(w) if w else None
    ),
    click.option("--lat", type=float, metavar="D", help="Latitude of a point, in degrees."),
    click.option("--lon-east", type=float, metavar="D", help="Its longitude, east-positive."),
    click.option(
        "--lon-west", type=float, metavar="D", help="Or west-positive, as in the archive."
    ),
)
_PASSED_ON = ("lat", "lon_east", "lon_west", "radius", "start", "stop", "archive", "gazetteer")


def query_arguments(given: Mapping[str, Any]) -> dict[str, Any]:
    """The keyword arguments of `search` and `fetch` that the flags of this module stand for."""
    selection = flags.gather(Selection, {**given, "place": None, "radius": None})
    named = {name: given[name] for name in (*_PASSED_ON, "refresh") if name in given}
    return {"selection": selection, **named}


@click.command()
@place_or_position
@query_flags
@flags.output("Write the rows as .csv or .gpkg.", required=False)
@flags.overwrite
@flags.reporting
def search(place: str | None, output: Path | None, overwrite: bool, **given: Any) -> None:
    """List what the archive has of a place, such as "Ontario Lacus".

    --kind ASUM finds altimetry by its own tracks. SARTopo comes with its segment, and other tables
    with the data takes of the covering images, or by --flyby.
    """
    with terminal(given) as screen:
        result = bidr_geo.search(
            place,
            output=output,
            overwrite=overwrite,
            progress=screen.progress,
            **query_arguments(given),
        )
        screen.finish(result, _lines(result, screen.verbose), result.errors, is_answer=not output)


def place_line(result: "SearchResult") -> Iterator[str]:
    """The feature that a name was taken to mean, if there was a name."""
    if result.place and result.place.is_whole_body:
        yield f"{result.place.name}: the whole moon"
    elif place := result.place:
        lat = f"{abs(place.lat):.1f} {'S' if place.lat < 0 else 'N'}"
        extent = "the gazetteer's box" if place.box else f"radius {place.radius_km:g} km"
        yield f"{place.name}: {lat}, {-place.lon_east % 360:.1f} W, {extent}"


def _lines(result: "SearchResult", verbose: bool) -> Iterator[str]:
    yield from place_line(result)
    if result.segments:
        yield from table([_cells(segment) for segment in result.segments])
        total = size(sum(segment.size_bytes for segment in result.segments))
        yield f"{counted(len(result.segments), 'segment')}, with {total} of images."
    if any(segment.outline_from == "label" for segment in result.segments):
        yield "* Its outline is the rectangle in a label, which the swath fills only in part."
    if any(segment.resolution_is_estimate for segment in result.segments):
        yield ESTIMATE_NOTE
    if result.tables:
        yield from _table_lines(result)
    elif not result.segments:
        yield result.nothing_found
    if verbose:
        files = [file for segment in result.segments for file in segment.files] + result.tables
        yield from (file.url for file in files)
    if any(segment.simulated for segment in result.segments):
        yield "These data are simulated."
    if result.output:
        yield f"wrote {result.output}"


def _cells(segment: "Segment") -> dict[str, str]:
    images = [kind for kind in segment.kinds if kind not in TABLE_KINDS]
    return {
        "flyby": segment.flyby,
        "segment": f"{segment.segment}{'*' * (segment.outline_from == 'label')}",
        "date": segment.date or "",
        "covers": percentage(segment.coverage),
        "look": segment.look_direction or "",
        "kinds": ",".join(images),
        "px/deg": ",".join(map(str, segment.ppd)),
        "resolves": kilometres(segment.resolution_km, segment.resolution_is_estimate),
        "incidence": "" if segment.incidence_deg is None else f"{segment.incidence_deg:.0f} deg",
        "size": size(segment.size_bytes) if segment.size_bytes else "",
        "tables": ",".join(segment.kinds[len(images) :]),
    }


def _table_lines(result: "SearchResult") -> Iterator[str]:
    def products(files: Iterable["ArchiveFile"]) -> list[list["ArchiveFile"]]:
        return [list(same) for _, same in groupby(files, lambda file: file.product_id)]

    def total(files: Iterable["ArchiveFile"]) -> str:
        return size(sum(file.size_bytes or 0 for file in files))

    crossing = sorted(result.tables, key=lambda file: -(file.length_km or 0))
    rows = [
        {
            "flyby": files[0].flyby or "",
            "altimetry": files[0].product_id,
            "track on it": f"{files[0].length_km:.0f} km",
            "size": total(files),
        }
        for files in products(file for file in crossing if file.length_km is not None)
    ]
    if rows:
        yield from table(rows)
    others = [file for file in result.tables if file.length_km is None]
    by_kind = {kind: [file for file in others if file.kind == kind] for kind in TABLE_KINDS}
    if parts := [f"{len(products(f))} {kind} ({total(f)})" for kind, f in by_kind.items() if f]:
        yield f"Tables, found by segment or flyby and not by their footprints: {', '.join(parts)}."
    if not rows and by_kind["ASUM"] and any(each.coverage for each in result.segments):
        yield "That altimetry may lie far away. --kind ASUM finds the tracks that cross here."
