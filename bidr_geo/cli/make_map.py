"""The `map` command."""

from collections import Counter
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import bidr_geo
from bidr_geo.cli import flags
from bidr_geo.cli.fetch import announce, download_flags
from bidr_geo.cli.mosaic import swath_lines
from bidr_geo.cli.search import place_or_position, query_arguments, query_flags
from bidr_geo.cli.terminal import alignment_lines, terminal
from bidr_geo.options import WHOLE_MOON_RES, RasterOptions

if TYPE_CHECKING:
    from bidr_geo.commands.map_steps import MapResult


@click.command("map")
@place_or_position
@flags.out_dir
@query_flags
@download_flags
@flags.image_options("map")
@flags.overwrite
@flags.jobs
@flags.reporting
def make_map(place: str | None, out_dir: Path, **given: Any) -> None:
    """Make a map of a place, such as "Ontario Lacus": a mosaic, a figure and a QGIS project.

    It downloads and converts the swaths that cover the place, and lays the sharpest on top. --res
    chooses the resolution to download. "Titan" is the whole moon, by default at 8ppd. A rerun does
    only what is missing.
    """
    with terminal(given) as screen:
        result = bidr_geo.make_map(
            place,
            out_dir,
            raster=flags.gather(RasterOptions, given),
            progress=screen.progress,
            on_plan=announce(screen),
            **{name: given[name] for name in ("dry_run", "yes", "overwrite", "jobs")},
            **query_arguments(given),
        )
        screen.finish(result, _lines(result, screen.verbose, given), result.errors)


def _lines(result: "MapResult", verbose: bool, given: Mapping[str, Any]) -> Iterator[str]:
    for file in result.fetch.files if verbose or given["dry_run"] else ():
        status = "would download" if file.status == "planned" else file.status.replace("_", " ")
        yield f"{status} {file.path}"
    for name, items in (("Files", result.fetch.files), ("Layers", result.jobs)):
        if counts := Counter(item.status.replace("_", " ") for item in items):
            yield f"{name}: {', '.join(f'{count} {status}' for status, count in counts.items())}."
    yield from swath_lines(result.swaths)
    yield from alignment_lines(result.alignments)
    for path in filter(None, (result.mosaic, result.figure)):
        yield f"wrote {path}" if path in result.written else f"up to date: {path}"
    place, limits = result.fetch.search.place, ("res", "like", "ppd", "bounds", "clip")
    if place and place.is_whole_body and not any(given[name] for name in limits):
        yield f"The whole moon is at {WHOLE_MOON_RES}. For more, add --res 32ppd --overwrite."
    if any(segment.simulated for segment in result.fetch.search.segments):
        yield "These data are simulated."
    if result.project and (result.mosaic or result.ok or not result.fetch.search.segments):
        yield f"Open {result.project} in QGIS."
