"""A label together with its data, however the two were packed, renamed or unzipped."""

import codecs
import math
import os
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from bidr_geo.errors import DOWNLOAD_AGAIN, InputError
from bidr_geo.pds3.files import is_unfinished, listing, plain_name, pointer_folders, split_pointer
from bidr_geo.pds3.label_text import HEAD_BYTES, find_keyword, read_label_text, starts_label
from bidr_geo.pds3.source import FileBytes, is_clutter, is_zip, zip_members
from bidr_geo.pds3.text import decode

_DATA_POINTER = r"\^(?:IMAGE|\w*TABLE|SPREADSHEET)"
DATA_SUFFIXES = (".IMG", ".TAB", ".CSV", ".DAT", ".ZIP")
_NOT_DATA = (".LBL", ".FMT", ".TXT", ".CAT", ".XML", ".MD5")


class NoLabelError(InputError):
    """The file is intact as far as one can tell, but no PDS3 label describes it."""


class Pds4LabelError(NoLabelError):
    """The file is a PDS4 label, which mirrors keep beside the PDS3 one."""


def refuse_non_data(path: Path, head: bytes) -> None:
    """Raise if `head` starts an empty file, a web page or a PDS4 label in place of a product."""
    if not head:
        raise InputError(path, "is empty (0 bytes)", DOWNLOAD_AGAIN)
    start = decode(head[:2048]).lstrip().lower()
    if start.startswith("<") and ("pds.nasa.gov/pds4" in start or "<product_" in start):
        twins = [p for p in _same_stem(path) if p.suffix.upper() in (".LBL", *DATA_SUFFIXES)]
        twins.sort(key=lambda twin: twin.suffix.upper() != ".LBL")
        twin = twins[0].name if twins else f"{path.stem}.LBL"
        raise Pds4LabelError(path, "is a PDS4 label", f"Pass the PDS3 one beside it, {twin}")
    if start.startswith(("<!doctype html", "<html", "<head", "<body")) or (
        start.startswith("<") and "<html" in start
    ):
        raise InputError(path, "is an HTML page, such as a server's error page", DOWNLOAD_AGAIN)


def suffix_of(name: str) -> str:
    """The suffix of a file's name in the archive, in capitals: .IMG for x.img.gz."""
    return os.path.splitext(plain_name(name))[1].upper()


def _same_stem(path: Path) -> list[Path]:
    stem = path.stem.upper()
    return [
        path.parent / name
        for name in listing(path.parent)
        if name.upper().rpartition(".")[0] == stem and name != path.name
    ]


def unfinished_download(path: Path) -> InputError:
    """The error for a file such as X.ZIP.part."""
    remedy = "Let it finish, or download it again; rename it if you know that it is whole"
    return InputError(path, "is an unfinished download", remedy)


def _labelled(source: FileBytes) -> bool:
    return starts_label(source.read(0, 2048))


def _product_id(text: str) -> str | None:
    return next((value.upper() for value in find_keyword(text, "PRODUCT_ID")), None)


@dataclass(frozen=True)
class LabelledFile:
    """A label's unparsed `text`, the bytes that it was read from, and the way to its data."""

    label_source: FileBytes
    text: str

    @classmethod
    def within(cls, path: Path) -> "LabelledFile":
        """The label in `path` itself: a label, a file that starts with one, or a ZIP of either."""
        source = FileBytes.of_file(path)
        if not path.is_file():
            raise InputError(path, "is not a file", "Name a label, ZIP or data file")
        if is_unfinished(path.name):
            raise unfinished_download(path)
        head = source.read(0, HEAD_BYTES)
        refuse_non_data(path, head)
        if is_zip(head):
            members = [m for m in zip_members(path) if not m.name.upper().endswith(_NOT_DATA[1:])]
            inside = [cls(m, read_label_text(m)) for m in members[:64] if _labelled(m)]
            if len({labelled.product_id for labelled in inside}) > 1:
                raise InputError(path, "holds several products", "Unzip it and pass the folder")
            if inside:
                return min(inside, key=lambda labelled: labelled.is_attached)
        elif starts_label(head):
            return cls(source, read_label_text(source))
        if head.startswith((b"7z\xbc\xaf", b"Rar!", b"BZh", b"\xfd7zXZ")):
            cause = "is packed as 7z, RAR, bzip2 or xz"
            raise NoLabelError(path, cause, "Unpack it yourself, and pass the result")
        if head.startswith((b"II*\0", b"II+\0", b"MM\0*", b"SQLite format 3")):
            raise NoLabelError(
                path,
                "is a TIFF or a GeoPackage",
                "Pass the archive's product that it was made from",
            )
        raise NoLabelError(
            path,
            "is not a PDS3 product: it has no label, and none lies beside it",
            "Put its .LBL file from the archive in the same folder",
        )

    @classmethod
    def of(cls, path: Path) -> "LabelledFile":
        """The label in `path`, else the detached label beside it that describes it."""
        try:
            return cls.within(path)
        except Pds4LabelError:
            raise
        except NoLabelError:
            labels = [path.parent / n for n in listing(path.parent) if suffix_of(n) == ".LBL"]
            labels.sort(key=lambda label: label.stem.upper() != path.stem.upper())
            for label in labels:
                with suppress(InputError):
                    labelled = cls.within(label)
                    if path in labelled.named_files():
                        return labelled
            raise

    @property
    def path(self) -> Path:
        return self.label_source.path

    @cached_property
    def product_id(self) -> str | None:
        return _product_id(self.text)

    @cached_property
    def _target(self) -> str | None:
        """The file that the data pointer names, or None if the data follow the label."""
        targets = find_keyword(self.text, _DATA_POINTER)
        if not targets or targets[0].partition("<")[0].lstrip("+-").isdigit():
            return None
        return targets[0]

    @property
    def is_attached(self) -> bool:
        """Whether the data follow the label in its own file."""
        name = (self._target or self.label_source.name).upper()
        return name == self.label_source.name.upper()

    @property
    def _is_in_zip(self) -> bool:
        return bool(self.label_source.member) and self.label_source.stated_size is not None

    def named_files(self) -> list[Path]:
        """Files that may hold the data, likeliest first: as named, then as the label is."""
        if self._target is None or self.is_attached or self._is_in_zip:
            return [self.path]
        folders, name = split_pointer(self.path, self._target)
        stems = (name.rpartition(".")[0] or name, Path(self.label_source.name).stem)
        wanted = [name, *(stem + suffix for stem in stems for suffix in DATA_SUFFIXES)]
        wanted += [
            zipped for zipped in find_keyword(self.text, "FILE_NAME") if zipped.endswith(".ZIP")
        ]
        order = list(dict.fromkeys(map(str.upper, wanted)))
        found = []
        for folder in pointer_folders(self.path, folders):
            starts = tuple(order)
            alike = (entry for entry in listing(folder) if entry.upper().startswith(starts))
            plain = [(plain_name(entry).upper(), entry) for entry in alike]
            found += [folder / entry for each in order for name, entry in plain if name == each]
        return [path for path in dict.fromkeys(found) if path != self.path and path.is_file()]

    def _renamed_files(self) -> Iterator[Path]:
        """The files beside the label whose own label has the same PRODUCT_ID."""
        for name in listing(self.path.parent):
            path = self.path.parent / name
            if path == self.path or is_clutter(name) or not self.product_id:
                continue
            with suppress(InputError):
                other = LabelledFile.within(path)
                if other.is_attached and other.product_id == self.product_id:
                    yield path

    def data_files(self) -> list[Path]:
        """The files that may hold the data, found by name or else by their content."""
        return self.named_files() or list(self._renamed_files())

    def data(self, needed: int = 0) -> FileBytes:
        """The data, at least `needed` bytes long. A whole ZIP beats a half-unzipped file."""
        candidates = self.data_files()
        if not candidates:
            name = split_pointer(self.path, self._target or "")[1]
            stem = f"{Path(name).stem.upper()}."
            for entry in filter(is_unfinished, listing(self.path.parent)):
                if entry.upper().startswith(stem):
                    raise unfinished_download(self.path.parent / entry)
            raise InputError(
                self.path,
                f"is a label without its data: neither {name} nor its ZIP is beside it",
                "Download the data file into the same folder",
            )
        faults = []
        for path in candidates:
            try:
                return self.data_in(path, needed)
            except InputError as error:
                faults.append(error)
        raise faults[0]

    def data_in(self, path: Path, needed: int) -> FileBytes:
        """The data in `path`, one of `data_files`, if they are this label's and long enough."""
        source = self.label_source if self.is_attached else FileBytes.of_file(path)
        head = source.read(0, 2048)
        if not head and needed:
            raise InputError(path, f"is empty: {needed} bytes are missing", DOWNLOAD_AGAIN)
        refuse_non_data(path, head)
        if is_zip(head):
            source = self._member_of(path)
        if not self.is_attached and _labelled(source):
            own_id = _product_id(decode(source.read(0, HEAD_BYTES)))
            if own_id and self.product_id and own_id != self.product_id:
                raise InputError(
                    path,
                    f"holds {own_id}, but {self.path.name} describes {self.product_id}",
                    "Download the label and the data of the same product",
                )
        if source.size < needed:
            raise source.truncated(needed - source.size)
        return source

    def disagreements_with(self, data: FileBytes, keywords: Iterable[str]) -> list[str]:
        """Describe each of `keywords` whose number differs in the label attached to `data`."""
        if self.is_attached or not _labelled(data):
            return []
        attached, found = decode(data.read(0, HEAD_BYTES)), []
        for keyword in keywords:
            with suppress(IndexError, ValueError):
                here, there = (
                    float(find_keyword(text, keyword)[0].partition("<")[0])
                    for text in (self.text, attached)
                )
                if not math.isclose(here, there, rel_tol=1e-6, abs_tol=1e-5):
                    found.append(f"{keyword} is {there:.10g} where its label says {here:.10g}")
        return found

    def _member_of(self, path: Path) -> FileBytes:
        name = split_pointer(self.path, self._target or "")[1].upper()
        members = zip_members(path)
        named = [member for member in members if member.name.upper() == name]
        choice = named or [m for m in members if not m.name.upper().endswith(_NOT_DATA)]
        if len(choice) != 1:
            raise InputError(path, f"the ZIP does not hold one {name}", DOWNLOAD_AGAIN)
        if is_zip(choice[0].read(0, 4)):
            raise InputError(path, "holds another ZIP", "Pass it, or its folder, and not the label")
        return choice[0]


def leading_mark_bytes(source: FileBytes) -> int:
    """The length of the byte-order mark that an editor put before an attached label."""
    return len(codecs.BOM_UTF8) if source.read(0, 3) == codecs.BOM_UTF8 else 0
