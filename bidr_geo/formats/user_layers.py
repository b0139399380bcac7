"""The layers of a vector file as a user has it: zipped, in KML, in an old encoding or cut short."""

import json
import struct
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path, PurePosixPath

from bidr_geo import limits
from bidr_geo.atomic import is_marked
from bidr_geo.errors import InputError, listed, os_cause, warn
from bidr_geo.formats.gdal_paths import gdal_path
from bidr_geo.formats.kml import read_kml
from bidr_geo.formats.vector_files import UnreadableError, VectorLayer, layer_names, read_layer
from bidr_geo.formats.vector_sources import split_layer
from bidr_geo.pds3.files import find_entry
from bidr_geo.pds3.source import PIECE_BYTES, FileBytes, is_zip, reading, zip_members
from bidr_geo.pds3.text import encoding_of

# Latin-1 decodes anything. Shift-JIS is for JSON that it leaves broken, as a backslash can be
# half of a character.
_FALLBACK_ENCODINGS = ("ISO-8859-1", "cp932")
_IN_A_ZIP = (".shp", ".gpkg", ".geojson", ".kml")
_LEFT_IN_A_ZIP = (".zip", ".kmz", ".gml", ".fgb", ".sqlite", ".tab", ".mif")
_SHAPEFILE_PARTS = (".shx", ".dbf", ".prj", ".cpg")
_SHAPEFILE_CODE, _SHAPEFILE_HEADER = 9994, 100
_COPY_AGAIN = "Copy the shapefile again, with all its parts"


def read_user_layers(named: Path, *, self_contained: bool = False) -> list[VectorLayer]:
    """Every layer of a file, or the one that is named as in FILE|layername=NAME.

    With `self_contained`, only formats that cannot point to other files or to URLs are read.
    """
    path, wanted = split_layer(named)
    source = FileBytes.of_file(path)
    is_packed = path.is_file() and is_zip(source.read(0, 4))
    layers: dict[str, VectorLayer | None] = {}
    with _unzipped(path) if is_packed else _alone(path) as files:
        for file, prefix in files.items():
            with _explained(path, file):
                reader = _FileReader(path, file, self_contained or is_packed)
                for name in reader.names():
                    title = f"{prefix}{name}"
                    # A path would have rewritten the slashes in the name that was asked for.
                    is_wanted = wanted is None or Path(title) == Path(wanted)
                    layers[title] = replace(reader.read(name), name=title) if is_wanted else None
    if wanted is not None and not any(layers.values()):
        raise InputError(path, f"has no layer {wanted!r}", f"Name one of {listed(layers)}")
    return list(filter(None, layers.values()))


@contextmanager
def _explained(path: Path, file: Path) -> Iterator[None]:
    """Report GDAL's failure to read `file` as the failure of `path`."""
    try:
        yield
    except (UnreadableError, UnicodeDecodeError) as error:
        if suffix := _cut_part(file):
            raise InputError(path, f"its {suffix} file is cut short", _COPY_AGAIN) from error
        if file.suffix.lower() == ".shp" and not _part(file, ".shx"):
            raise InputError(path, "its .shx file is missing", _COPY_AGAIN) from error
        remedy = "Save it as a GeoPackage, or as GeoJSON in UTF-8"
        raise InputError(path, "is not a vector file that GDAL reads", remedy) from error


@contextmanager
def _alone(path: Path) -> Iterator[dict[Path, str]]:
    with gdal_path(path) as file:
        yield {file: ""}


@contextmanager
def _unzipped(path: Path) -> Iterator[dict[Path, str]]:
    """Copies of a ZIP's vector files, each with what must go before its layers' names."""
    members = {PurePosixPath((m.member or "").replace("\\", "/")): m for m in zip_members(path)}
    mains = [name for name in members if name.suffix.lower() in _IN_A_ZIP]
    if not mains:
        remedy = "Unzip it, and name the file to read"
        raise InputError(path, "holds no shapefile, GeoPackage, GeoJSON or KML", remedy)
    if inner := [str(name) for name in members if name.suffix.lower() in _LEFT_IN_A_ZIP]:
        warn(f"{path}: these were not read, and must be unzipped first: {listed(inner)}.")
    if sum(member.size for member in members.values()) > limits.UNPACKED_BYTES:
        raise InputError(path, "unpacks to more than the limit", "Unzip the layer that you need")
    by_name = {str(name).lower(): member for name, member in members.items()}
    # Layers are called as QGIS calls them, unless two files could then share a name.
    is_plain = len(mains) == 1 or len({m.stem for m in mains if m.suffix == ".shp"}) == len(mains)
    with tempfile.TemporaryDirectory(prefix="bidr-geo-") as folder:
        files = {}
        for number, main in enumerate(mains):
            stem = "".join(c if c.isalnum() or c in " -" else "_" for c in main.stem)[:100]
            file = Path(folder, str(number), f"{stem}{main.suffix.lower()}")
            _copy(members[main], file)
            for suffix in _SHAPEFILE_PARTS if file.suffix == ".shp" else ():
                if part := by_name.get(str(main.with_suffix(suffix)).lower()):
                    _copy(part, file.with_suffix(suffix))
            files[file] = "" if is_plain else f"{main}/"
        yield files


def _copy(member: FileBytes, target: Path) -> None:
    try:
        target.parent.mkdir(exist_ok=True)
        with open(target, "wb") as stream:
            stream.writelines(member.pieces(0, member.size, PIECE_BYTES, verify=True))
    except OSError as error:
        cause = f"cannot be unpacked into {tempfile.gettempdir()} ({os_cause(error)})"
        raise InputError(member.path, cause, "Free some space there, or unzip it") from error


class _FileReader:
    """Reads the layers of `file`. Messages name `path`, which is that file or its ZIP."""

    def __init__(self, path: Path, file: Path, self_contained: bool) -> None:
        self._path, self._file, self._self_contained = path, file, self_contained
        # To list layers, GDAL would open the file with any driver.
        self._has_one_layer = self_contained and not is_marked(file, b"SQLite format 3\0")
        self._without_gdal = {layer.name: layer for layer in self._read_without_gdal()}

    def _read_without_gdal(self) -> list[VectorLayer]:
        """The layers of KML, and of GeoJSON that is not in the UTF-8 that GDAL needs."""
        suffix = self._file.suffix.lower()
        if suffix not in (".kml", ".geojson", ".json") or not self._file.is_file():
            return []
        with reading(self._path):
            content = self._file.read_bytes()
        if suffix == ".kml":
            return read_kml(content, self._file.stem, self._path)
        with suppress(UnicodeDecodeError):
            content.decode("utf-8")
            return []
        for encoding in (encoding_of(content), *_FALLBACK_ENCODINGS):
            with suppress(ValueError, RecursionError):
                recoded = json.dumps(json.loads(content.decode(encoding))).encode()
                self._warn_of_encoding()
                return [read_layer(recoded)]
        raise InputError(self._path, "is not GeoJSON in any known encoding", "Save it in UTF-8")

    def _warn_of_encoding(self) -> None:
        warn(
            f"{self._path}: its text is not UTF-8, so names may look wrong. Its shapes are not "
            "affected."
        )

    def names(self) -> list[str]:
        if self._without_gdal or self._file.suffix.lower() == ".kml":
            return list(self._without_gdal)
        return [self._file.stem] if self._has_one_layer else layer_names(self._file)

    def read(self, name: str) -> VectorLayer:
        if name in self._without_gdal:
            return self._without_gdal[name]
        try:
            layer = self._read_with_gdal(name, None)
        except UnicodeDecodeError:
            self._warn_of_encoding()
            layer = self._read_with_gdal(name, _FALLBACK_ENCODINGS[0])
        self._warn_if_cut_short(layer)
        if not layer.is_crs_garbled:
            return layer
        definition = _part(self._file, ".prj")
        if definition is None:
            raise InputError(self._path, "its CRS is not UTF-8", "Save it as a GeoPackage")
        return replace(layer, crs=definition.read_bytes().decode("ascii", "replace"))

    def _read_with_gdal(self, name: str, encoding: str | None) -> VectorLayer:
        layer = None if self._has_one_layer else name
        return read_layer(self._file, layer, encoding=encoding, self_contained=self._self_contained)

    def _warn_if_cut_short(self, layer: VectorLayer) -> None:
        """GDAL gives the lost features no shape, or leaves them out, without a word."""
        suffix, index = _cut_part(self._file), _part(self._file, ".shx")
        if not (suffix and index):
            return
        total = (index.stat().st_size - _SHAPEFILE_HEADER) // 8
        last = max((int(row.fid) for row in layer.rows if row.shape is not None), default=-1)
        if last < total - 1:
            warn(
                f"{self._path}: its {suffix} file is cut short, so features {last + 1} to "
                f"{total - 1} were left out. {_COPY_AGAIN}."
            )


def _part(file: Path, suffix: str) -> Path | None:
    return find_entry(file.parent, f"{file.stem}{suffix}")


def _cut_part(file: Path) -> str | None:
    """The suffix of a shapefile's part that is shorter than its own header says."""
    for suffix in (".shp", ".shx", ".dbf") if file.suffix.lower() == ".shp" else ():
        if part := _part(file, suffix):
            with reading(part), open(part, "rb") as stream:
                header, size = stream.read(_SHAPEFILE_HEADER).ljust(32, b"\0"), part.stat().st_size
            if suffix == ".dbf":
                rows, start, width = struct.unpack("<IHH", header[4:12])
                stated = start + rows * width
            else:
                code, words = struct.unpack(">i20xi", header[:28])
                stated = 2 * words * (code == _SHAPEFILE_CODE)
            if size < stated:
                return suffix
    return None
