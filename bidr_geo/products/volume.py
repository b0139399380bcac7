"""A CORADR volume's description and index."""

from dataclasses import dataclass
from pathlib import Path

from bidr_geo import limits
from bidr_geo.pds3.columns import Column, read_columns
from bidr_geo.pds3.files import find_entry
from bidr_geo.pds3.label import Label
from bidr_geo.pds3.labelled_file import LabelledFile, refuse_non_data
from bidr_geo.pds3.source import FileBytes
from bidr_geo.pds3.text_table import Chunk, TextTable
from bidr_geo.pds3.times import iso, parse_time

_INDEX_NAMES = (
    *("FILE_NAME", "PATH_NAME", "DATA_SET_ID", "START_TIME", "STOP_TIME", "TARGET_NAME"),
    *("MINIMUM_LATITUDE", "MAXIMUM_LATITUDE", "WESTERNMOST_LONGITUDE", "EASTERNMOST_LONGITUDE"),
    *("LOOK_DIRECTION", "PRODUCT_CREATION_TIME", "VOLUME_ID"),
)
_VOLUME_FILES = ("VOLDESC.CAT", "INDEX.TAB", "INDEX.LBL")


@dataclass(frozen=True)
class Volume:
    """One folder of the archive, which holds one data take. Either of its files may be absent."""

    root: Path
    description_file: Path | None
    index_file: Path | None

    @classmethod
    def at(cls, path: Path) -> "Volume | None":
        """The volume whose folder, VOLDESC.CAT or index `path` is."""
        if path.is_dir():
            root, index = path, find_entry(path, "INDEX", "INDEX.TAB")
        elif path.name.upper() == _VOLUME_FILES[0] and path.exists():
            root, index = path.parent, find_entry(path.parent, "INDEX", "INDEX.TAB")
        elif path.name.upper() in _VOLUME_FILES and path.exists():
            inside = path.parent.absolute().name.upper() == "INDEX"
            root = path.absolute().parent.parent if inside else path.parent
            index = find_entry(path.parent, "INDEX.TAB")
        else:
            return None
        description = find_entry(root, "VOLDESC.CAT")
        return cls(root, description, index) if description or index else None

    def description(self) -> dict[str, str]:
        """The volume's id, name, version, date and description, from VOLDESC.CAT."""
        if self.description_file is None:
            return {}
        label = Label.parse(LabelledFile.within(self.description_file).text, self.description_file)
        keywords = (label.child("VOLUME") or label).flattened()
        wanted = (
            "VOLUME_ID",
            "VOLUME_NAME",
            "VOLUME_VERSION_ID",
            "PUBLICATION_DATE",
            "DESCRIPTION",
        )
        return {name.lower(): keywords[name] for name in wanted if name in keywords}

    def index(self) -> Chunk | None:
        """Read INDEX.TAB as text, split at its commas, since widths differ between volumes."""
        if self.index_file is None:
            return None
        source = FileBytes.of_file(self.index_file)
        refuse_non_data(self.index_file, source.read(0, 2048))
        columns = [Column(name, "CHARACTER") for name in self._index_names()]
        return TextTable(source, columns).read()

    @staticmethod
    def span(index: Chunk) -> dict[str, object]:
        """The targets and times that an index covers."""
        times = [
            parse_time(text) for name in ("START_TIME", "STOP_TIME") for text in index.get(name, [])
        ]
        return {
            "targets": sorted({str(name) for name in index.get("TARGET_NAME", [])}),
            "start_time": iso(min(filter(None, times), default=None)),
            "stop_time": iso(max(filter(None, times), default=None)),
        }

    def _index_names(self) -> list[str]:
        path = find_entry(self.index_file.parent if self.index_file else None, "INDEX.LBL")
        if path is not None and path.stat().st_size < limits.LABEL_BYTES:
            table = Label.parse(LabelledFile.within(path).text, path).child("INDEX_TABLE")
            names = [column.name for column in read_columns(table, {})] if table else []
            if {"FILE_NAME", "PATH_NAME"} <= set(names):
                return names
        return list(_INDEX_NAMES)


def volumes_under(path: Path) -> list[Volume]:
    """The volume at `path`, or those in the two levels of folders below it."""
    level = [path]
    found: list[Volume] = []
    for _ in range(3):
        volumes = [(folder, Volume.at(folder)) for folder in level]
        found += [volume for _, volume in volumes if volume]
        level = [
            child
            for folder, volume in volumes
            if volume is None and folder.is_dir()
            for child in sorted(folder.glob("*/"))
            if child.is_dir()
        ]
    return found
