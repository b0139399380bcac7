"""The QGIS plugin, which `bidr-geo qgis-plugin` copies out as the package `bidr_geo_qgis`.

It runs in QGIS's own Python, which may be as old as 3.9 and has none of our dependencies. So it
imports only QGIS, the standard library and itself, and leaves every rule to the command.
"""

from typing import Any


def classFactory(iface: Any) -> Any:
    """QGIS's way in. `iface` is None where there is no window, as in qgis_process."""
    from .plugin import Plugin

    return Plugin(iface)
