"""Recognising a product by its content, at a glance: planning thousands must not parse each."""

import re
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from bidr_geo.errors import InputError
from bidr_geo.pds3.label_text import HEAD_BYTES, find_keyword
from bidr_geo.pds3.labelled_file import LabelledFile, NoLabelError
from bidr_geo.pds3.source import Source
from bidr_geo.pds3.text import decode
from bidr_geo.products.ids import ProductId
from bidr_geo.products.kinds import BURST_KINDS, PLANES

SIMULATED_MARK = "SIMULATED"
_TRANSITION = re.compile(r"\d\d:\d\d.*\b(Scan|RadOnly|Scat|Alt|LoResSAR|HiResSAR)(Start|End)\b")
_PRODUCTS = "Pass a BIDR, SBDR, LBDR, ABDR, altimeter summary, SARTopo or geometry index"


class ForeignError(InputError):
    """A sound PDS3 product, but of another mission or instrument."""


class NotAProductError(InputError):
    """A sound PDS3 label of something that is not data to map, such as a document."""


@dataclass(frozen=True)
class ProductRef:
    """One product on disk. `kind` is "BIDR" for an image whose id does not say what it holds."""

    path: Path
    kind: str
    id: ProductId
    labelled: LabelledFile | None = None

    @property
    def is_image(self) -> bool:
        return self.kind in PLANES or self.kind == "BIDR"

    def keyword(self, name: str) -> str | None:
        return next(iter(find_keyword(self.labelled.text, name)), None) if self.labelled else None

    @property
    def target(self) -> str:
        reference = self.keyword("REFERENCE_TARGET_NAME") if self.kind == "GEO" else None
        # Only Titan has altimeter summaries and SARTopo, which may come without their label.
        unnamed = "TITAN" if self.kind in ("ASUM", "STDR") else ""
        return (reference or self.keyword("TARGET_NAME") or unnamed).upper()

    @property
    def simulated(self) -> bool:
        return SIMULATED_MARK in (self.keyword("DATA_SET_NAME") or "").upper()

    @cached_property
    def data_files(self) -> list[Path]:
        return self.labelled.data_files() if self.labelled else [self.path]

    def require_name(self) -> None:
        if not self.id.text:
            cause = "its label has no PRODUCT_ID"
        elif not self.id.is_file_name or self.kind == "BIDR":
            cause = f"its PRODUCT_ID {self.id.text[:60]!r} is not one of the archive's forms"
        else:
            return
        raise InputError(self.path, cause, "Restore the label from the archive")


def identify(path: Path, *, named: bool = True) -> ProductRef:
    """`named` is for a file that the user picked out, which deserves a harder look."""
    try:
        labelled = LabelledFile.of(path) if named else LabelledFile.within(path)
    except NoLabelError as error:
        bare = None if "PDS4" in error.cause else _bare_table(path, named)
        if bare is None:
            raise
        return bare
    return of_labelled_file(labelled)


def of_labelled_file(labelled: LabelledFile) -> ProductRef:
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
    burst_kind = next((kind for kind in BURST_KINDS if f"{kind}_TABLE" in tables), None)
    if "IMAGE" in pointers and (product.kind in PLANES or "OBLIQUE_PROJ_POLE" in text.upper()):
        kind = product.kind if product.kind in PLANES else "BIDR"
    elif known := burst_kind or product.kind or _spreadsheet_kind(text):
        kind = known
    else:
        raise ForeignError(path, "is not a kind of product that can be mapped", _PRODUCTS)
    return ProductRef(path, kind, product, labelled)


def _refuse_foreign(labelled: LabelledFile) -> None:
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


def _spreadsheet_kind(text: str) -> str | None:
    data_sets = " ".join(find_keyword(text, "DATA_SET_ID")).upper()
    return "ASUM" if "ABDR-SUMMARY" in data_sets else "STDR" if "-STDR-" in data_sets else None


def _id_from_name(path: Path) -> ProductId:
    return ProductId(re.sub(r"[^A-Z0-9]+", "_", path.stem.upper()).strip("_")[:80] or "TABLE")


def _bare_table(path: Path, named: bool) -> ProductRef | None:
    """CRT files have no label, and CSVs often travel without theirs."""
    product = ProductId.within(path.stem)
    if product and product.kind in ("ASUM", "STDR", "CRT"):
        return ProductRef(path, product.kind, product)
    if product or not named:
        return None
    head = decode(Source.of_file(path).read(0, HEAD_BYTES))
    if "\0" in head:
        return None
    if _TRANSITION.search(head):
        return ProductRef(path, "CRT", _id_from_name(path))
    from bidr_geo.products.heights import kind_of_text  # Needs numpy, which planning avoids.

    kind = kind_of_text(head, path)
    return ProductRef(path, kind, _id_from_name(path)) if kind else None
