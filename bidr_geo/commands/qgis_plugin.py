"""`qgis-plugin`: installing the plugin that runs this bidr-geo from inside QGIS."""

import json
import os
import sys
from configparser import ConfigParser, Error
from contextlib import suppress
from pathlib import Path

from platformdirs import user_data_path

from bidr_geo import atomic
from bidr_geo.errors import OutputError
from bidr_geo.options import StrPath
from bidr_geo.qgis_plugin import command
from bidr_geo.results import PluginResult
from bidr_geo.version import __version__

PACKAGE = "bidr_geo_qgis"
_FOLDER_ENDINGS = ("PATH", "HOME", "BASE", "DIR", "_DATA", "_LIB")
_METADATA = f"""\
[general]
name=bidr-geo
description=Search, map and measure Cassini RADAR data of Titan
about=Adds Processing algorithms that run the bidr-geo command which installed this plugin.
version={__version__}
author=The bidr-geo project
email=
qgisMinimumVersion=3.22
qgisMaximumVersion=4.99
supportsQt6=True
hasProcessingProvider=yes
tags=Titan,Cassini,radar,planetary
"""


def install_qgis_plugin(out_dir: StrPath | None = None) -> PluginResult:
    """Write the QGIS plugin, which runs the bidr-geo that you call this from.

    It replaces the files of an earlier one. Switch it on in QGIS's plugin manager.

    Args:
        out_dir: The folder in which the plugin's own, bidr_geo_qgis, is made. Default: the plugin
            folder of the profile that QGIS opens by default.

    Raises:
        OutputError: The folder cannot be written, or holds something else of that name.

    Example:
        >>> bidr_geo.install_qgis_plugin("plugins").folder.name
        'bidr_geo_qgis'
    """
    folder = (_plugins_folder() if out_dir is None else Path(out_dir)) / PACKAGE
    installed = folder / command.INSTALLED
    if (
        folder.exists()
        and not installed.exists()
        and (folder.is_file() or any(folder.glob("[!.]*")))
    ):
        raise OutputError(
            folder, "exists, and is not our plugin", "Move it, or choose another folder"
        )
    # The interpreter is not resolved, since a link is what makes it that of a virtual environment.
    program = [sys.executable, "-P", "-m", "bidr_geo"]
    # Only those that name folders, since others of GDAL's can hold passwords.
    own = {
        name: value
        for name, value in os.environ.items()
        if command.RUNTIME_VARIABLES.fullmatch(name) and name.endswith(_FOLDER_ENDINGS)
    }
    atomic.write_bytes(installed, json.dumps({"command": program, "environment": own}).encode())
    for source in sorted(Path(command.__file__).parent.glob("*.py")):
        atomic.write_bytes(folder / source.name, source.read_bytes())
    # Last, since QGIS offers only a folder that has it.
    atomic.write_bytes(folder / "metadata.txt", _METADATA.encode())
    return PluginResult(folder=folder, command=program)


def _plugins_folder() -> Path:
    """Where the newest QGIS that has been started here looks for a user's plugins."""
    if custom := os.environ.get("QGIS_CUSTOM_CONFIG_PATH"):
        homes = [Path(custom)]
    else:
        data = user_data_path("QGIS", appauthor=False, roaming=True)
        homes = [data / "QGIS4", data / "QGIS3"]
    profiles = next((home for home in homes if home.is_dir()), homes[-1]) / "profiles"
    settings = ConfigParser(interpolation=None, strict=False)
    with suppress(Error, UnicodeError):
        settings.read(profiles / "profiles.ini", "utf-8")
    name = settings.get("core", "defaultProfile", fallback="default")
    is_there = name == Path(name).name and (profiles / name).is_dir()
    return profiles / (name if is_there else "default") / "python" / "plugins"
