"""What a user may give as vector data: a file, a layer of one, or shapes. Imports nothing heavy."""

import hashlib
import json
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from bidr_geo.errors import OptionError
from bidr_geo.pds3.files import find_entry

# QGIS adds these to a layer's source. They do not change which polygons it has.
_IGNORED = ("geometrytype", "uniquegeometrytype")


@dataclass(frozen=True, repr=False)
class Shapes:
    """A copy of a shapely geometry or a GeoDataFrame, which can be sent to a worker."""

    # The name of the argument that they were given as.
    argument: str
    crs: str | None
    wkb: tuple[bytes | None, ...]
    # JSON: for each shape, its id and its attributes.
    rows: str

    def __repr__(self) -> str:
        return f"`{self.argument}`"


VectorSource = Path | Shapes


def vector_source(argument: str, given: Any) -> VectorSource:
    """A path as it is, or a copy of a shapely geometry, GeoSeries or GeoDataFrame."""
    if isinstance(given, str | os.PathLike | Shapes):
        return given if isinstance(given, Shapes) else Path(given)
    if isinstance(getattr(given, "wkb", None), bytes):
        return Shapes(argument, None, (given.wkb,), json.dumps([[argument, {}]]))
    if not hasattr(given, "geometry"):
        raise OptionError(
            f"`{argument}` needs a file's path, a shapely geometry or a GeoDataFrame, not a "
            f"{type(given).__name__}."
        )
    frame = given if hasattr(given, "columns") else given.to_frame()
    table = frame.drop(columns=frame.geometry.name).astype(object)
    table = table.where(table.notna(), None)
    cells = zip(table.index, table.to_numpy().tolist(), strict=True)
    rows = [[str(id), dict(zip(map(str, table), row, strict=True))] for id, row in cells]
    wkb = tuple(None if shape is None else shape.wkb for shape in frame.geometry)
    return Shapes(argument, frame.crs and frame.crs.to_wkt(), wkb, json.dumps(rows, default=str))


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


def short_name(named: VectorSource) -> str:
    """What an output's provenance stores: a name without its folders, or a digest of shapes."""
    if isinstance(named, Shapes):
        return f"shapes {hashlib.sha256(repr((named.crs, named.wkb)).encode()).hexdigest()[:16]}"
    path, layer = split_layer(named)
    return path.name if layer is None else f"{path.name}|layername={layer}"


def files_read(named: VectorSource) -> list[Path]:
    """The file, and those beside it that hold part of its content.

    While QGIS has a GeoPackage open, the saved edits are in its -wal file.
    """
    if isinstance(named, Shapes):
        return []
    path, _ = split_layer(named)
    suffixes = (".prj", ".dbf") if path.suffix.lower() == ".shp" else ()
    parts = [find_entry(path.parent, f"{path.stem}{suffix}") for suffix in suffixes]
    log = Path(f"{path}-wal")
    return [path, *filter(None, parts), *[log] * (os.path.isfile(log) and log.stat().st_size > 0)]
