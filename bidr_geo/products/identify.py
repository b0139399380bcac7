"""Recognising a product from keywords of its label, which is much quicker than parsing it."""

import math
import re
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

from bidr_geo.errors import InputError
from bidr_geo.pds3.column_order import header_order
from bidr_geo.pds3.delimited import is_number, split_rows
from bidr_geo.pds3.files import plain_name
from bidr_geo.pds3.label_text import HEAD_BYTES, find_keyword
from bidr_geo.pds3.labelled_file import LabelledFile, NoLabelError, Pds4LabelError
from bidr_geo.pds3.source import FileBytes
from bidr_geo.pds3.text import decode
from bidr_geo.products.height_fields import FIELDS
from bidr_geo.products.ids import FLYBY_OF_TAKE, ProductId
from bidr_geo.products.kinds import PLANES, TABLES
from bidr_geo.results import Alignment
from bidr_geo.unpacked_paths import original_path

SIMULATED_MARK = "SIMULATED"
_PRODUCTS = "Pass a BIDR, SBDR, LBDR, ABDR, altimeter summary, SARTopo or geometry index"

_TRANSITION = re.compile(r"\d\d:\d\d.*\b(Scan|RadOnly|Scat|Alt|LoResSAR|HiResSAR)(Start|End)\b")
_TIME = re.compile(r"\d[-/.:]\w+[-/.:]\d")


class ForeignError(InputError):
    """A sound PDS3 product, but of another mission, instrument or data set."""


class NotAProductError(InputError):
    """A sound PDS3 label of something that is not data to map, such as a document."""


@dataclass(frozen=True)
class ProductRef:
    """A product that has been recognised but not read. It can be sent to a worker."""

    # The file with the label, or the table that has none. Show `path` to users instead.
    file: Path
    # A key of `PLANES` or `TABLES`, or "BIDR" for an image whose id does not say what it holds.
    kind: str
    id: ProductId
    labelled: LabelledFile | None = None
    # If set, its reader places it by this, on top of its label.
    alignment: Alignment | None = None
    # `file` as its user knows it. An unpacked one is volume.tar/X.LBL, which is not on disk.
    path: Path = field(init=False, compare=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "path", original_path(self.file))

    @property
    def is_image(self) -> bool:
        return self.kind in PLANES or self.kind == "BIDR"

    @property
    def can_be_aligned(self) -> bool:
        """Whether it belongs to one segment. Bursts and altimetry span a whole flyby."""
        return self.is_image or self.kind == "STDR"

    @property
    def rotation(self) -> list[float] | None:
        """The axis of its alignment times the angle in radians; None if it stays where it is."""
        degrees = self.alignment.rotation_deg if self.alignment else ()
        return [*map(math.radians, degrees)] if any(degrees) else None

    def keyword(self, name: str) -> str | None:
        """The first value of a keyword in the label, as text."""
        return next(iter(find_keyword(self.labelled.text, name)), None) if self.labelled else None

    @property
    def target(self) -> str:
        """What was observed, in capitals; empty if that is not known."""
        reference = self.keyword("REFERENCE_TARGET_NAME") if self.kind == "GEO" else None
        default = "" if self.is_image else TABLES[self.kind].default_target
        return (reference or self.keyword("TARGET_NAME") or default).upper()

    @property
    def flyby(self) -> str | None:
        """The flyby that the id names, or else the published one of its data take."""
        return self.id.flyby or FLYBY_OF_TAKE.get(self.id.data_take or 0)

    @property
    def simulated(self) -> bool:
        return SIMULATED_MARK in (self.keyword("DATA_SET_NAME") or "").upper()

    @cached_property
    def data_files(self) -> list[Path]:
        """The files on disk that may hold its data, likeliest first."""
        return self.labelled.data_files() if self.labelled else [self.file]

    def require_name(self) -> None:
        """Raise unless the id can name an output, and says what an image holds."""
        if not self.id.text:
            cause = "its label has no PRODUCT_ID"
        elif not self.id.is_file_name or self.kind == "BIDR":
            cause = f"its PRODUCT_ID {self.id.text[:60]!r} is not one of the archive's forms"
        else:
            return
        raise InputError(self.path, cause, "Restore the label from the archive")


def identify(path: Path, *, named: bool = True) -> ProductRef:
    """Recognise the product that the file `path` is part of, or raise an InputError.

    For a file that the user `named`, also search for a detached label, and judge a table without
    a label by its rows.
    """
    try:
        labelled = LabelledFile.of(path) if named else LabelledFile.within(path)
    except Pds4LabelError:
        raise
    except NoLabelError:
        table = _unlabelled_table(path, named)
        if table is None:
            raise
        return table
    return of_labelled_file(labelled)


def of_labelled_file(labelled: LabelledFile) -> ProductRef:
    """Recognise the product that a label describes, or raise an InputError."""
    text, path = labelled.text, labelled.path
    product = ProductId.parse(labelled.product_id or "")
    pointers = set(re.findall(r"^[ \t]*\^(\w+)\s*=", text.upper(), re.MULTILINE))
    tables = {name for name in pointers if name.endswith(("TABLE", "SPREADSHEET"))}
    if tables and ("START_POINT_LATITUDE" in text or find_keyword(text, "REFERENCE_TARGET_NAME")):
        # Missions reuse ids such as GEO_INDEX, and some leave theirs out.
        return ProductRef(
            path, "GEO", product if product.is_file_name else _id_from_name(path), labelled
        )
    if any("INDEX" in name for name in tables):
        raise NotAProductError(path, "is a volume's index", "Pass the volume's folder instead")
    if not (tables or "IMAGE" in pointers or product.kind):
        raise NotAProductError(path, "its label describes no image or table", _PRODUCTS)
    _refuse_foreign(labelled)
    data_sets = " ".join(find_keyword(text, "DATA_SET_ID")).upper()
    if "IMAGE" in pointers and product.kind not in PLANES:
        _refuse_other_maps(path, product, data_sets)
    by_pointer = next((kind for kind in TABLES if f"{kind}_TABLE" in tables), None)
    by_data_set = next(
        (k for k, t in TABLES.items() if t.data_set and t.data_set in data_sets), None
    )
    if "IMAGE" in pointers and (product.kind in PLANES or "OBLIQUE_PROJ_POLE" in text.upper()):
        kind = product.kind if product.kind in PLANES else "BIDR"
    elif known := by_pointer or product.kind or by_data_set:
        kind = known
    else:
        raise ForeignError(path, "is not a kind of product that can be mapped", _PRODUCTS)
    return ProductRef(path, kind, product, labelled)


def _refuse_other_maps(path: Path, product: ProductId, data_sets: str) -> None:
    """Name an image of another RADAR data set, whose label looks much like a BIDR's."""
    data_set = re.search(r"RADAR-\d-(?!BIDR)([A-Z]{3,6})-", data_sets)
    name = "GTDR" if re.match(r"GT\w{3}\d\d[NS]\d{3}_", product.text) else data_set and data_set[1]
    if name:
        meaning = " (a topographic map of Titan)" * (name == "GTDR")
        remedy = "It is in an ordinary map projection, so open it in QGIS or GDAL as it is"
        raise ForeignError(path, f"is a {name} map{meaning}, not a BIDR", remedy)


def _refuse_foreign(labelled: LabelledFile) -> None:
    """Raise if the label names a spacecraft or instrument other than Cassini's RADAR."""
    hosts = find_keyword(
        labelled.text, "(?:INSTRUMENT_HOST_(?:NAME|ID)|SPACECRAFT_NAME|MISSION_NAME)"
    )
    instruments = find_keyword(labelled.text, "INSTRUMENT_(?:NAME|ID)")
    cassini = not hosts or any("CASSINI" in name.upper() or name == "CO" for name in hosts)
    radar = not instruments or any("RADAR" in name.upper() for name in instruments)
    if not (cassini and radar):
        maker = " ".join([*hosts[:1], *instruments[:1]])[:80]
        raise ForeignError(
            labelled.path,
            f"is a product of {maker}, not of the Cassini RADAR",
            "Open it with GDAL, ISIS or pdr instead",
        )


def _id_from_name(path: Path) -> ProductId:
    """An id for a product that states none, made of its file's name."""
    stem = Path(plain_name(path.name)).stem.upper()
    return ProductId(re.sub(r"[^A-Z0-9]+", "_", stem).strip("_")[:80] or "TABLE")


def _unlabelled_table(path: Path, named: bool) -> ProductRef | None:
    """Recognise a CRT file, which has no label, or a CSV that was passed on without its own."""
    product = ProductId.within(path.stem)
    if product and product.kind in TABLES and TABLES[product.kind].may_lack_label:
        return ProductRef(path, product.kind, product)
    if product or not named:
        return None

    kind = kind_by_rows(path)
    return ProductRef(path, kind, _id_from_name(path)) if kind else None


def kind_by_rows(path: Path) -> str | None:
    """Which of "CRT", "ASUM" and "STDR" the start of the file looks like, if any."""
    head = decode(FileBytes.of_file(path).read(0, HEAD_BYTES))
    if "\0" in head:
        return None
    if _TRANSITION.search(head):
        return "CRT"
    try:
        rows = [cells for _, cells in split_rows(head.split("\n")[:-1] or [head], path)[1]]
    except InputError:
        return None
    kinds = (*map(_kind_of_header, rows[:5]), *map(_kind_of_row, rows[-3:]))
    return next(filter(None, kinds), None)


def _kind_of_header(cells: list[str]) -> str | None:
    columns = {kind: [field.column for field in fields] for kind, fields in FIELDS.items()}
    return next((kind for kind in columns if header_order(cells, columns[kind])), None)


def _kind_of_row(cells: list[str]) -> str | None:
    filled = [cell for cell in cells if cell]
    numbers = sum(map(is_number, filled))
    if len(filled) == numbers == len(FIELDS["STDR"]):
        return "STDR"
    if len(filled) == len(FIELDS["ASUM"]) <= numbers + 1 and _TIME.search(filled[1]):
        return "ASUM"
    return None
