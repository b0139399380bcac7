"""Reading and writing vector files with GDAL: through fiona, or pyogrio where that is absent.

fiona has no wheels for Python 3.14 or for ARM Linux. No other module imports either library.
"""

import json
import re
import shutil
import tempfile
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from datetime import datetime
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
import shapely
from shapely.errors import ShapelyError
from shapely.geometry.base import BaseGeometry

from bidr_geo.errors import WARNING_FILTERS
from bidr_geo.formats.gpkg.database import is_unreadable

# A file, or the content of a GeoJSON file.
Source = Path | bytes

# Formats that hold their own data. Others, such as VRT, can make GDAL open any file or URL.
_SELF_CONTAINED = ["ESRI Shapefile", "GPKG", "GeoJSON", "CSV"]
# GDAL would otherwise leave a sidecar beside a GeoPackage that it has only read.
_NO_SIDECARS = "GDAL_PAM_ENABLED"
_PATH_SYNTAX = re.compile("[!;]")
_WKB_TYPES = {
    1: "Point",
    2: "LineString",
    3: "Polygon",
    4: "MultiPoint",
    5: "MultiLineString",
    6: "MultiPolygon",
    7: "GeometryCollection",
}


class UnreadableError(Exception):
    """GDAL cannot read the file. Text in a wrong encoding raises UnicodeDecodeError instead."""


@dataclass(frozen=True)
class Row:
    """One feature. `type` is empty without a geometry, and `shape` None also if that is broken."""

    fid: str
    type: str
    shape: BaseGeometry | None
    attributes: dict[str, Any]


@dataclass(frozen=True)
class VectorLayer:
    """A whole layer.

    Attributes:
        name: Its name in the file.
        driver: GDAL's name for the format.
        crs: As WKT or a code; None if it has none, or one whose text is not UTF-8.
        is_crs_garbled: Whether the latter is so.
        fields: Each field's type: "int", "float", "bool", "datetime" or another.
        rows: Its features. A missing value is None, and a time is ISO text.
    """

    name: str
    driver: str
    crs: str | None
    is_crs_garbled: bool
    fields: dict[str, str]
    rows: list[Row]


class _Fiona:
    """The work of this module's functions, done by fiona."""

    @contextmanager
    def _session(self) -> Iterator[Any]:
        with WARNING_FILTERS:
            import fiona
            from fiona._err import CPLE_BaseError
            from fiona.errors import FionaError
        try:
            with WARNING_FILTERS, warnings.catch_warnings(), fiona.Env(**{_NO_SIDECARS: "NO"}):
                warnings.simplefilter("ignore")
                yield fiona
        except UnicodeDecodeError:
            raise
        except (FionaError, CPLE_BaseError, ValueError, LookupError, SystemError) as error:
            raise UnreadableError(str(error)) from error

    def layer_names(self, file: Path) -> list[str]:
        with self._session() as fiona:
            # Where GDAL's error is not UTF-8, `open` raises and `listlayers` crashes Python.
            if file.suffix.lower() not in (".shp", ".geojson", ".json"):
                with suppress(fiona.errors.DriverError):
                    fiona.open(file, encoding="ISO-8859-1").close()
            return list(fiona.listlayers(file))

    def count(self, file: Path, name: str) -> int:
        with self._session() as fiona, fiona.open(file, layer=name) as layer:
            return len(layer)

    def read(
        self, source: Source, name: str | None, encoding: str | None, safe: bool
    ) -> VectorLayer:
        with self._session() as fiona:
            if isinstance(source, bytes):
                with (
                    fiona.MemoryFile(source, filename="layer.geojson") as memory,
                    memory.open() as f,
                ):
                    return self._layer(f)
            drivers = _SELF_CONTAINED if safe else None
            with fiona.open(
                source, layer=name, encoding=encoding, enabled_drivers=drivers
            ) as layer:
                return self._layer(layer)

    def _layer(self, layer: Any) -> VectorLayer:
        rows = [self._row(feature) for feature in layer]
        try:
            crs, is_garbled = layer.crs.to_wkt(version="WKT2_2019") if layer.crs else None, False
        except UnboundLocalError:  # This is how fiona fails on names that are not UTF-8.
            crs, is_garbled = None, True
        fields = {n: re.sub(r"\d*(:.*)?$", "", t) for n, t in layer.schema["properties"].items()}
        return VectorLayer(layer.name, layer.driver, crs, is_garbled, fields, rows)

    def _row(self, feature: Any) -> Row:
        geometry, shape = feature.geometry, None
        with suppress(ShapelyError, ValueError, LookupError):
            shape = shapely.geometry.shape(geometry) if geometry else None
        return Row(feature.id, geometry.type if geometry else "", shape, dict(feature.properties))

    def write(self, path: Path, crs: str, points: Any, columns: Mapping[str, Any]) -> None:
        types = {name: "float" if v.dtype.kind == "f" else "str" for name, v in columns.items()}
        schema = {"geometry": "Point", "properties": types}
        with (
            self._session() as fiona,
            fiona.open(path, "w", "ESRI Shapefile", schema, crs, "utf-8") as layer,
        ):
            for at, point in enumerate(points):
                values = {name: _cell(column[at]) for name, column in columns.items()}
                shape = fiona.Geometry(type="Point", coordinates=(point.x, point.y))
                layer.write(fiona.Feature(geometry=shape, properties=fiona.Properties(**values)))


class _Pyogrio:
    """The same work done by pyogrio, with its results put as fiona gives them."""

    @contextmanager
    def _session(self) -> Iterator[Any]:
        # pyogrio turns GDAL's remarks into warnings, and its settings hold for every thread.
        with WARNING_FILTERS, warnings.catch_warnings():
            warnings.simplefilter("ignore")
            import pyogrio.raw
            from pyogrio._err import CPLE_BaseError
            from pyogrio.errors import DataLayerError, DataSourceError

            before = pyogrio.get_gdal_config_option(_NO_SIDECARS)
            pyogrio.set_gdal_config_options({_NO_SIDECARS: False})
            try:
                yield pyogrio
            except UnicodeDecodeError:
                raise
            except (DataLayerError, DataSourceError, CPLE_BaseError, ValueError, LookupError) as e:
                raise UnreadableError(str(e)) from e
            finally:
                pyogrio.set_gdal_config_options({_NO_SIDECARS: before})

    def layer_names(self, file: Path) -> list[str]:
        with self._session() as pyogrio, _plain_copy(file) as (readable, _):
            return [name for name, _ in pyogrio.list_layers(readable)]

    def count(self, file: Path, name: str) -> int:
        with self._session() as pyogrio, _plain_copy(file) as (readable, _):
            return int(pyogrio.read_info(readable, name, force_feature_count=True)["features"])

    def read(
        self, source: Source, name: str | None, encoding: str | None, safe: bool
    ) -> VectorLayer:
        with self._session() as pyogrio, _plain_copy(source) as (plain, is_garbled):
            readable = _with_safe_driver(plain) if safe else plain
            info = pyogrio.read_info(readable, name or 0, encoding)
            if safe and info["driver"] not in _SELF_CONTAINED:
                raise UnreadableError(f"{info['driver']} is not a self-contained format")
            meta, fids, wkb, arrays = pyogrio.raw.read(
                readable, name or 0, encoding, return_fids=True, datetime_as_string=True
            )
        types = list(map(_field_type, meta["ogr_types"], meta["ogr_subtypes"]))
        columns = [
            [_cell(v, type) for v in array] for array, type in zip(arrays, types, strict=True)
        ]
        names = meta["fields"].tolist()
        wkb = np.full(len(fids), None) if wkb is None else wkb
        shapes = shapely.from_wkb(wkb, on_invalid="fix")
        rows = [
            Row(str(fid), _wkb_type(blob), shape, dict(zip(names, values, strict=True)))
            for fid, blob, shape, *values in zip(fids, wkb, shapes, *columns, strict=True)
        ]
        layer_name = "layer" if isinstance(source, bytes) else info["layer_name"]
        fields = dict(zip(names, types, strict=True))
        return VectorLayer(layer_name, info["driver"], meta["crs"], is_garbled, fields, rows)

    def write(self, path: Path, crs: str, points: Any, columns: Mapping[str, Any]) -> None:
        about = {"geometry_type": "Point", "crs": crs, "encoding": "UTF-8"}
        with self._session() as pyogrio:
            pyogrio.raw.write(
                path, shapely.to_wkb(points), [*columns.values()], [*columns], **about
            )


def _field_type(ogr_type: str, subtype: str) -> str:
    names = {"OFTInteger": "int", "OFTInteger64": "int", "OFTReal": "float", "OFTString": "str"}
    special = {"OFSTBoolean": "bool", "OFSTJSON": "json"}.get(subtype)
    return special or names.get(ogr_type, ogr_type.removeprefix("OFT").lower())


def _cell(value: Any, type: str = "") -> Any:
    """A value of a numpy array in plain Python. A column with gaps comes as floats."""
    value = value.tolist() if isinstance(value, np.generic | np.ndarray) else value
    if value is None or value != value:
        return None
    with suppress(ValueError, TypeError):
        if type == "datetime":
            return datetime.fromisoformat(value).isoformat()
        if type == "json":
            return json.loads(value)
    plain = {"int": int, "bool": bool, "date": str, "time": str}.get(type)
    return plain(value) if plain else value


def _wkb_type(wkb: bytes | None) -> str:
    if wkb is None:
        return ""
    code = int.from_bytes(wkb[1:5], "little" if wkb[0] else "big")
    return _WKB_TYPES.get((code & 0xFFFF) % 1000, "Unknown")


@contextmanager
def _plain_copy(source: Source) -> Iterator[tuple[Source, bool]]:
    """The source, or a copy of it where pyogrio would fail, and whether its CRS was left out.

    pyogrio takes "!" and ";" in a path for syntax, and fails on a .prj that is not UTF-8.
    """
    if not isinstance(source, Path) or not source.is_file():
        yield source, False
        return
    with open(source, "rb") as stream:
        if b"<OGRVRTDataSource" in stream.read(1024):
            raise UnreadableError("a VRT can open any URL, and fiona does not read one either")
    parts = {p for p in source.parent.iterdir() if p.name.startswith(f"{source.stem}.")} | {source}
    garbled = {
        part
        for part in parts
        if (source.suffix + part.suffix).lower() == ".shp.prj"
        and "\ufffd" in part.read_text("utf-8", "replace")
    }
    if not garbled and not _PATH_SYNTAX.search(str(source)):
        yield source, False
        return
    with tempfile.TemporaryDirectory(prefix="bidr-geo-") as folder:
        for part in filter(Path.is_file, parts - garbled):
            shutil.copyfile(part, Path(folder, _PATH_SYNTAX.sub("_", part.name)))
        yield Path(folder, _PATH_SYNTAX.sub("_", source.name)), bool(garbled)


def _with_safe_driver(source: Source) -> Source | str:
    """A name by which GDAL cannot take a text file for a VRT. pyogrio cannot limit its drivers."""
    if isinstance(source, bytes):
        return source
    with open(source, "rb") as stream:
        start = stream.read(16)
    # GDAL looks for the marks of text formats only as far as the first zero byte.
    if b"\0" in start:
        return source
    return f"{'CSV' if str(source).lower().endswith('.csv') else 'GeoJSON'}:{source}"


_library = _Fiona() if find_spec("fiona") else _Pyogrio()


def layer_names(file: Path) -> list[str]:
    """The names of a file's layers."""
    if file.is_file() and is_unreadable(file):
        raise UnreadableError("the database is damaged")
    return _library.layer_names(file)


def count_features(file: Path, layer: str) -> int:
    """The number of features in a layer."""
    return _library.count(file, layer)


def read_layer(
    source: Source,
    name: str | None = None,
    *,
    encoding: str | None = None,
    self_contained: bool = False,
) -> VectorLayer:
    """Read the layer of that name, or the first.

    `encoding` overrides the file's own. With `self_contained`, only formats that cannot point to
    other files or to URLs are read.
    """
    return _library.read(source, name, encoding, self_contained)


def write_point_shapefile(
    path: Path, crs: str, points: Sequence[BaseGeometry], columns: Mapping[str, Any]
) -> None:
    """Write points, with arrays of text or of floats, in which NaN is missing, as their fields."""
    _library.write(path, crs, points, columns)
