"""From the files and folders that a user names to the products in them."""

import os
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

from bidr_geo.errors import InputError, os_cause
from bidr_geo.pds3.labelled_file import DATA_SUFFIXES, LabelledFile, NoLabelError
from bidr_geo.pds3.source import is_clutter
from bidr_geo.products.identify import (
    ForeignError,
    NotAProductError,
    ProductRef,
    identify,
    of_labelled_file,
)
from bidr_geo.products.ids import ProductId
from bidr_geo.results import SkippedFile

_NEVER_PRODUCTS = (
    *(".CAT", ".FMT", ".TXT", ".HTM", ".HTML", ".PDF", ".DOC", ".XML", ".JSON", ".MD5"),
    *(".JPG", ".JPEG", ".PNG", ".TIF", ".TIFF", ".GPKG", ".QGZ"),
    # Downloads still under way.
    *(".PART", ".CRDOWNLOAD"),
)


@dataclass
class Found:
    refs: list[ProductRef] = field(default_factory=list)
    # The products that were named one by one, which no rule of version passes over.
    named: set[str] = field(default_factory=set)
    passed_over: list[SkippedFile] = field(default_factory=list)
    failures: list[InputError] = field(default_factory=list)

    def pass_over(self, ref: ProductRef, reason: str) -> None:
        self.passed_over.append(SkippedFile(path=ref.path, reason=reason))


def find(paths: Iterable[Path]) -> Found:
    """Each product once, in the order named, however many of its files were among `paths`."""
    found = Found()
    copies: dict[str, list[ProductRef]] = defaultdict(list)
    for path in dict.fromkeys(paths):
        failed_before = len(found.failures)
        if path.is_dir():
            refs = [e for folder in _walk(path, found) for e in products_in(*folder, found)]
            if not refs and len(found.failures) == failed_before:
                remedy = "Name the folder that holds your .LBL, .ZIP, .IMG or .TAB files"
                found.failures.append(InputError(path, "holds no Cassini RADAR product", remedy))
        else:
            try:
                refs = [identify(path)]
                found.named.add(refs[0].id.text)
            except InputError as error:
                refs = []
                found.failures.append(error)
        for ref in refs:
            copies[ref.id.text or str(ref.path)].append(ref)
    found.refs = [_best_copy(same, found) for same in copies.values()]
    return found


def _walk(top: Path, found: Found) -> Iterator[tuple[Path, list[str]]]:
    def refused(error: OSError) -> None:
        cause = f"cannot be listed ({os_cause(error)})"
        found.failures.append(InputError(error.filename, cause, "Check its permissions"))

    seen = set()
    # People link volumes from other disks into one folder.
    for folder, subfolders, names in os.walk(top, onerror=refused, followlinks=True):
        real = os.path.realpath(folder)
        if real in seen:
            subfolders.clear()
            continue
        seen.add(real)
        subfolders[:] = sorted((name for name in subfolders if not is_clutter(name)), key=str.upper)
        yield Path(folder), names


def products_in(folder: Path, names: Iterable[str], found: Found) -> Iterator[ProductRef]:
    """Labels come first and claim their data, so that no ZIP with a label is opened."""
    claimed: set[Path] = set()
    for name in sorted(names, key=lambda name: (not name.upper().endswith(".LBL"), name.upper())):
        path, suffix = folder / name, os.path.splitext(name)[1].upper()
        if path in claimed or is_clutter(name) or suffix in _NEVER_PRODUCTS or path.is_dir():
            continue
        expected = suffix in (".LBL", *DATA_SUFFIXES) and ProductId.within(name) is not None
        try:
            if suffix == ".LBL":
                labelled = LabelledFile.within(path)
                claimed.update(labelled.named_files())
                yield of_labelled_file(labelled)
            else:
                yield identify(path, named=False)
        except NotAProductError as error:
            if expected:
                found.failures.append(error)
        except (ForeignError, NoLabelError) as error:
            if expected or (suffix == ".IMG" and isinstance(error, NoLabelError)):
                found.failures.append(error)
            elif isinstance(error, ForeignError) or suffix in (".ZIP", ".LBL"):
                found.passed_over.append(SkippedFile(path=path, reason=error.cause))
        except InputError as error:
            if suffix in (".LBL", *DATA_SUFFIXES):
                found.failures.append(error)


def _best_copy(copies: list[ProductRef], found: Found) -> ProductRef:
    """One whose data are whole: a second download often lies beside a cut-off first."""

    def rank(ref: ProductRef) -> tuple[bool, int, bool]:
        labelled = ref.labelled
        if labelled is None:
            return False, 0, True
        try:
            size = labelled.data().size if labelled.named_files() else None
        except InputError:
            size = None
        return size is None, -(size or 0), labelled.is_attached

    best = min(copies, key=rank) if len(copies) > 1 else copies[0]
    for other in copies:
        same_files = other.path.parent == best.path.parent and other.path.stem == best.path.stem
        if not same_files and not os.path.samefile(other.path, best.path):
            found.pass_over(other, f"is another copy of {best.path}")
    return best
