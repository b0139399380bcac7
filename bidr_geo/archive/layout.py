"""The archive's folder layout: which listed files are products, and which of those are newest.

Only paths of the archive's own forms are accepted. That is what keeps a listing from choosing
what is requested, or where a file is written.
"""

import re
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass

from bidr_geo.archive.listings import ListedFile
from bidr_geo.products.ids import ProductId, newest_versions
from bidr_geo.products.kinds import BURST_KINDS, PLANES
from bidr_geo.products.swaths import Swath, sharpest_first

_FLAGS = re.ASCII | re.IGNORECASE
_VOLUME = r"CORADR_\d{4}(?:_V\d\d)?/"
_PRODUCT_FOLDERS = "DATA/(?:BIDR|SBDR|LBDR|ABDR|ASUM|STDR)/|EXTRAS/"
VOLUME = re.compile(_VOLUME, _FLAGS)
DATA_FOLDER = re.compile(rf"{_VOLUME}(?:DATA/|{_PRODUCT_FOLDERS})", _FLAGS)
_FILE = re.compile(rf"{_VOLUME}(?:{_PRODUCT_FOLDERS})(\w+)\.(\w+)", _FLAGS)
_NOTES = re.compile(rf"{_VOLUME}(?:AAREADME|ERRATA)\.TXT", _FLAGS)
_FORMAT_STEMS = ("SBDR", "LBDR", "ABDR", "ABDR_SUMMARY", "STDR", "BIDR")
# Where a product is there both zipped and not, the ZIP is taken.
_DATA_SUFFIXES = ("ZIP", "IMG", "TAB", "CSV")


@dataclass(frozen=True)
class ListedProduct:
    """A product's files in one folder of the archive.

    Attributes:
        id: What its name says about it.
        data: Its data file; None if only the label is listed.
        label: Its detached label, if it has one.
        formats: The format files that describe its columns.
    """

    id: ProductId
    data: ListedFile | None
    label: ListedFile | None
    formats: tuple[ListedFile, ...]

    @property
    def files(self) -> list[ListedFile]:
        """The data, then the label."""
        return [file for file in (self.data, self.label) if file]


@dataclass(frozen=True)
class UnreadFolder:
    """A volume, or a folder in one, that could not be listed. `problem` gives its URL and why."""

    path: str
    problem: str

    @property
    def data_take(self) -> int:
        """A volume has the number of its data take."""
        return int(self.path[len("CORADR_") :][:4])

    def may_hold(self, kind: str | None) -> bool:
        """Whether products of that kind may lie in it."""
        own = "EXTRAS/" if kind == "CRT" else f"DATA/{'BIDR' if kind in PLANES else kind}/"
        return own.startswith(self.path.upper().partition("/")[2])

    def may_supersede(self, product: ListedProduct) -> bool:
        """Whether it is a later version of the folder that the product lies in."""
        own, other = (p.upper().partition("/")[0] for p in (self.path, product.files[0].path))
        number, _, version = own.partition("_V")
        is_later = other.startswith(number) and int(version or 0) > (product.id.version or 0)
        return is_later and own > other and self.may_hold(product.id.kind)


def volume_of(file: ListedFile) -> str:
    """The folder of the volume that a file is in."""
    return file.path.partition("/")[0] + "/"


def is_note(file: ListedFile) -> bool:
    """Whether it is a volume's read-me or its list of known errors."""
    return bool(_NOTES.fullmatch(file.path))


def is_wanted(file: ListedFile) -> bool:
    """Whether it is a volume's note, or a product's data, label or format file in its folder."""
    match = _FILE.fullmatch(file.path)
    if not match:
        return is_note(file)
    stem, suffix = match[1].upper(), match[2].upper()
    if suffix == "FMT":
        return stem in _FORMAT_STEMS
    return suffix in ("LBL", *_DATA_SUFFIXES) and ProductId.parse(stem).kind is not None


def products_among(files: Iterable[ListedFile]) -> list[ListedProduct]:
    """Group wanted files into products. One that is in several folders is taken from the last."""
    by_stem: dict[tuple[str, str], dict[str, ListedFile]] = defaultdict(dict)
    formats: dict[str, list[ListedFile]] = defaultdict(list)
    for file in sorted(files, key=lambda file: file.path.upper().split("/")):
        folder, (stem, _, suffix) = file.path.upper().rpartition("/")[0], file.name.partition(".")
        if suffix == "FMT":
            formats[folder].append(file)
        elif not is_note(file):
            by_stem[folder, stem][suffix] = file
    products: dict[str, ListedProduct] = {}
    for (folder, stem), by_suffix in by_stem.items():
        product_id, own = ProductId.parse(stem), formats[folder]
        # LBDR.FMT and ABDR.FMT include SBDR.FMT.
        if product_id.kind in BURST_KINDS and not any(file.name == "SBDR.FMT" for file in own):
            own = own + formats[f"{folder.rpartition('/')[0]}/SBDR"]
        data = next(filter(None, map(by_suffix.get, _DATA_SUFFIXES)), None)
        if data or stem not in products:
            products[stem] = ListedProduct(product_id, data, by_suffix.get("LBL"), tuple(own))
    return list(products.values())


def newest_segments(
    products: Iterable[ListedProduct], known: Iterable[ProductId] = ()
) -> list[Swath[ListedProduct]]:
    """The segments, in order of data take and number. `known` are images that are not listed."""
    swaths = sharpest_first((p for p in products if p.id.kind in PLANES), known)
    return sorted(swaths, key=lambda s: (s.images[0].id.data_take, s.images[0].id.segment))


def newest_tables(products: Iterable[ListedProduct]) -> list[ListedProduct]:
    """The newest version of each table, with all its parts."""
    tables = [product for product in products if product.id.kind not in PLANES]
    newest = newest_versions(table.id for table in tables)
    return [table for table in tables if table.id.edition == newest[table.id].edition]
