"""The `bidr-geo` command."""

import atexit
import gc
import io
import os
import sys

import click

from bidr_geo.batch.workers.resources import ONE_THREAD
from bidr_geo.cli.convert import convert, demo
from bidr_geo.cli.fetch import fetch
from bidr_geo.cli.geometry_index import geometry_index
from bidr_geo.cli.grid import grid
from bidr_geo.cli.info import info, proj, validate
from bidr_geo.cli.locate import locate
from bidr_geo.cli.make_map import make_map
from bidr_geo.cli.mosaic import mosaic
from bidr_geo.cli.plot import plot
from bidr_geo.cli.profile import profile
from bidr_geo.cli.qgis_plugin import qgis_plugin
from bidr_geo.cli.search import search
from bidr_geo.cli.stats import stats
from bidr_geo.version import __version__

# In the order in which a user meets them. A summary must fit a terminal of 80 columns.
_SUMMARIES = {
    demo: "Simulate a small archive to try everything on.",
    make_map: "From a name to a mosaic, a figure and a QGIS project.",
    qgis_plugin: "Install the plugin, to work from inside QGIS.",
    search: "List what the archive has of a place.",
    fetch: "Download what the archive has of a place.",
    validate: "Check that downloads are whole.",
    info: "Describe products, volumes and outputs.",
    convert: "Turn downloads into layers and a QGIS project.",
    mosaic: "Put many swaths on one grid.",
    plot: "Draw a map, or whole tracks of heights, for a paper.",
    profile: "List and draw the heights along a line.",
    locate: "Look up the values at places.",
    stats: "Measure backscatter against incidence in regions.",
    grid: "Make an image of radiometry, scatterometry or heights.",
    proj: "Print an image's own oblique CRS.",
    geometry_index: "Write ESA's geometry index of a volume.",
}
for _command, _summary in _SUMMARIES.items():
    _command.short_help = _summary


class _InGivenOrder(click.Group):
    """A group whose help lists its commands as they were given."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)


@click.group(
    "bidr-geo",
    cls=_InGivenOrder,
    commands=list(_SUMMARIES),
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(__version__, prog_name="bidr-geo")
def cli() -> None:
    """Turn the Cassini RADAR archive of Titan into layers that open correctly in QGIS.

    \b
    From a name:         bidr-geo map Selk -o selk
    From your downloads: bidr-geo convert FOLDER -o layers
    Without either:      bidr-geo demo out
    """


def main() -> None:
    """Run the command in a process of its own."""
    # numpy would otherwise start a thread for each core, whatever -j says.
    os.environ.update({name: n for name, n in ONE_THREAD.items() if name not in os.environ})
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    # Spare the search for garbage among the GIS libraries' objects, as they load and at exit.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    cli()
