"""Recognising a product by its content, at a glance: planning thousands must not parse each."""

import re
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from bidr_geo.errors import InputError
from bidr_geo.pds3.label_text import HEAD_BYTES, glance
from bidr_geo.pds3.labelled_file import NoLabelError, Package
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
class Entry:
    """One product on disk. `kind` is "BIDR" for an image whose id does not say what it holds."""

    path: Path
    kind: str
    id: ProductId
    package: Package | None = None

    @property
    def is_image(self) -> bool:
        return self.kind in PLANES or self.kind == "BIDR"

    def keyword(self, name: str) -> str | None:
        return next(iter(glance(self.package.text, name)), None) if self.package else None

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
        return self.package.data_files() if self.package else [self.path]

    def require_name(self) -> None:
        if not self.id.text:
            cause = "its label has no PRODUCT_ID"
        elif not self.id.is_file_name or self.kind == "BIDR":
            cause = f"its PRODUCT_ID {self.id.text[:60]!r} is not one of the archive's forms"
        else:
            return
        raise InputError(self.path, cause, "Restore the label from the archive")


def identify(path: Path, *, named: bool = True) -> Entry:
    """`named` is for a file that the user picked out, which deserves a harder look."""
    try:
        package = Package.of(path) if named else Package.within(path)
    except NoLabelError as error:
        bare = None if "PDS4" in error.cause else _bare_table(path, named)
        if bare is None:
            raise
        return bare
    return of_package(package)


def of_package(package: Package) -> Entry:
    text, path = package.text, package.path
    product = ProductId.parse(package.product_id or "")
    pointers = set(re.findall(r"^[ \t]*\^(\w+)\s*=", text.upper(), re.MULTILINE))
    tables = {name for name in pointers if name.endswith(("TABLE", "SPREADSHEET"))}
    if tables and ("START_POINT_LATITUDE" in text or glance(text, "REFERENCE_TARGET_NAME")):
        # Missions reuse ids such as GEO_INDEX, and some leave theirs out.
        return Entry(path, "GEO", product if product.is_file_name else _id_from_name(path), package)
    if any("INDEX" in name for name in tables):
        raise NotAProductError(path, "is a volume's index", "Pass the volume's folder instead")
    if not (tables or "IMAGE" in pointers or product.kind):
        raise NotAProductError(path, "its label describes no image or table", _PRODUCTS)
    _refuse_foreign(package)
    burst_kind = next((kind for kind in BURST_KINDS if f"{kind}_TABLE" in tables), None)
    if "IMAGE" in pointers and (product.kind in PLANES or "OBLIQUE_PROJ_POLE" in text.upper()):
        kind = product.kind if product.kind in PLANES else "BIDR"
    elif known := burst_kind or product.kind or _spreadsheet_kind(text):
        kind = known
    else:
        raise ForeignError(path, "is not a kind of product that can be mapped", _PRODUCTS)
    return Entry(path, kind, product, package)


def _refuse_foreign(package: Package) -> None:
    hosts = glance(package.text, "(?:INSTRUMENT_HOST_(?:NAME|ID)|SPACECRAFT_NAME|MISSION_NAME)")
    instruments = glance(package.text, "INSTRUMENT_(?:NAME|ID)")
    cassini = not hosts or any("CASSINI" in name.upper() or name == "CO" for name in hosts)
    radar = not instruments or any("RADAR" in name.upper() for name in instruments)
    if not (cassini and radar):
        maker = " ".join([*hosts[:1], *instruments[:1]])[:80]
        raise ForeignError(
            package.path,
            f"is a product of {maker}, not of the Cassini RADAR",
            "Open it with GDAL, ISIS or pdr instead",
        )


def _spreadsheet_kind(text: str) -> str | None:
    data_sets = " ".join(glance(text, "DATA_SET_ID")).upper()
    return "ASUM" if "ABDR-SUMMARY" in data_sets else "STDR" if "-STDR-" in data_sets else None


def _id_from_name(path: Path) -> ProductId:
    return ProductId(re.sub(r"[^A-Z0-9]+", "_", path.stem.upper()).strip("_")[:80] or "TABLE")


def _bare_table(path: Path, named: bool) -> Entry | None:
    """CRT files have no label, and CSVs often travel without theirs."""
    product = ProductId.within(path.stem)
    if product and product.kind in ("ASUM", "STDR", "CRT"):
        return Entry(path, product.kind, product)
    if product or not named:
        return None
    head = decode(Source.of_file(path).read(0, HEAD_BYTES))
    if "\0" in head:
        return None
    if _TRANSITION.search(head):
        return Entry(path, "CRT", _id_from_name(path))
    from bidr_geo.products.heights import kind_of_text  # Needs numpy, which planning avoids.

    kind = kind_of_text(head, path)
    return Entry(path, kind, _id_from_name(path)) if kind else None
