"""Which files and which layer a user's name for a vector file stands for. Imports nothing heavy."""

import os
from pathlib import Path

from bidr_geo.errors import OptionError
from bidr_geo.pds3.files import find_entry

# QGIS adds these to a layer's source. They do not change which polygons it has.
_IGNORED = ("geometrytype", "uniquegeometrytype")


def split_layer(named: Path) -> tuple[Path, str | None]:
    """The file and the layer in FILE|layername=NAME, as QGIS writes it; None for every layer."""
    text = str(named)
    if "|" not in text or os.path.lexists(named):
        return named, None
    # A folder's name may have a bar in it too.
    bars = [at for at, character in enumerate(text) if character == "|"]
    end = next((at for at in bars if os.path.lexists(text[:at])), bars[0])
    layer = None
    for key, has_value, value in (part.partition("=") for part in text[end + 1 :].split("|")):
        if not has_value:
            return named, None
        if key.lower() == "layername":
            layer = value
        elif key.lower() not in _IGNORED:
            raise OptionError(
                f"{named}: |{key}= is not understood. Name a layer as FILE|layername=NAME, or "
                "save the features that you want as a file of their own."
            )
    return Path(text[:end]), layer


def short_name(named: Path) -> str:
    """The name without its folders, as an output's provenance stores it."""
    path, layer = split_layer(named)
    return path.name if layer is None else f"{path.name}|layername={layer}"


def files_read(named: Path) -> list[Path]:
    """The file, and those beside it that hold part of its content.

    While QGIS has a GeoPackage open, the saved edits are in its -wal file.
    """
    path, _ = split_layer(named)
    suffixes = (".prj", ".dbf") if path.suffix.lower() == ".shp" else ()
    parts = [find_entry(path.parent, f"{path.stem}{suffix}") for suffix in suffixes]
    log = Path(f"{path}-wal")
    return [path, *filter(None, parts), *[log] * (os.path.isfile(log) and log.stat().st_size > 0)]
