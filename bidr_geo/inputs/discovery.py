"""From the files and folders that a user names to the products in them."""

import os
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from bidr_geo import limits
from bidr_geo.errors import InputError, os_cause, warn
from bidr_geo.formats.replacing import read_provenance
from bidr_geo.inputs.bundles import BUNDLE_SUFFIXES, Unpacker, is_bundle, is_document
from bidr_geo.inputs.outputs.folder import Output, has_output_suffix, layer_files, output_at
from bidr_geo.pds3.files import is_geotiff, is_unfinished, plain_name
from bidr_geo.pds3.labelled_file import (
    DATA_SUFFIXES,
    LabelledFile,
    NoLabelError,
    suffix_of,
    unfinished_download,
)
from bidr_geo.pds3.source import FileBytes, is_clutter
from bidr_geo.products.identify import (
    ForeignError,
    NotAProductError,
    ProductRef,
    identify,
    of_labelled_file,
)
from bidr_geo.products.ids import ProductId
from bidr_geo.results import FoundPath, SkippedFile
from bidr_geo.unpacked_paths import original_path

_PRODUCT_SUFFIXES = (".LBL", *DATA_SUFFIXES)


@dataclass(frozen=True)
class _Unfinished:
    """A download that is not whole yet. It is a failure unless its product is found anyway."""

    file: Path


@dataclass(frozen=True)
class _Bundle:
    """A tar file, or a ZIP of many files, that has yet to be unpacked."""

    file: Path


Finding = ProductRef | Output | SkippedFile | InputError | _Unfinished


@dataclass(frozen=True)
class Discovery:
    """The products among some paths, and the files that gave none."""

    products: tuple[ProductRef, ...]
    # The ids of the products that were named one by one, each with the path that named it.
    named: Mapping[str, Path]
    skipped: tuple[SkippedFile, ...]
    failures: tuple[InputError, ...]
    outputs: tuple[Output, ...]
    named_outputs: frozenset[Path]


def discover(
    paths: Iterable[Path],
    unpacker: Unpacker,
    takes_outputs: bool = False,
    takes_rasters: bool = False,
) -> Discovery:
    """Find each product once, in the order named, however many of its files `paths` hold."""
    findings: list[Finding] = []
    named: dict[str, Path] = {}
    files = set()
    for given in dict.fromkeys(paths):
        path = Path(given)
        if takes_rasters and is_geotiff(path) and path.is_file() and not read_provenance(path)[0]:
            from bidr_geo.inputs.outputs.user_rasters import user_raster_at  # Imports GDAL.

            found = [_attempt(user_raster_at, path)]
        else:
            found = _in_named(path, unpacker, takes_outputs)
        findings += found
        ids = {each.id.text for each in found if isinstance(each, ProductRef)}
        if not (path.is_dir() or isinstance(given, FoundPath)):
            files.add(path)
            if len(ids) == 1:
                named.setdefault(ids.pop(), path)
    copies: dict[str, list[ProductRef]] = defaultdict(list)
    for ref in (each for each in findings if isinstance(each, ProductRef)):
        copies[ref.id.text or str(ref.file)].append(ref)
    best = {name: min(same, key=_rank) if same[1:] else same[0] for name, same in copies.items()}
    findings += [note for name in copies for note in _other_copies(copies[name], best[name])]
    settled = [_settled(f, best) if isinstance(f, _Unfinished) else f for f in findings]
    return Discovery(
        products=tuple(best.values()),
        named=named,
        skipped=tuple(each for each in settled if isinstance(each, SkippedFile)),
        failures=tuple(each for each in settled if isinstance(each, InputError)),
        outputs=tuple({each.path: each for each in settled if isinstance(each, Output)}.values()),
        named_outputs=frozenset(filter(has_output_suffix, files)),
    )


def products_in(folder: Path, names: Iterable[str]) -> list[ProductRef]:
    """The products among the files `names` of one folder. Bundles are not unpacked."""
    return [each for each in _in_folder(folder, names) if isinstance(each, ProductRef)]


def _in_named(path: Path, unpacker: Unpacker, takes_outputs: bool) -> list[Finding]:
    """Search one path that the user named. If it gives nothing, that is a failure."""
    if path.is_dir():
        # Outputs lie at the top of their folder. Those below it are earlier ones, that were kept.
        ours = (file for file in layer_files(path) if takes_outputs and read_provenance(file)[0])
        found = [*_in_tree(path, unpacker), *(_attempt(output_at, file) for file in ours)]
    elif is_bundle(path):
        found = list(_in_bundle(path, unpacker, named=True))
    else:
        return [
            _attempt(output_at if takes_outputs and has_output_suffix(path) else identify, path)
        ]
    if any(isinstance(each, ProductRef | Output | InputError) for each in found):
        return found
    notes = [_settled(each, {}) if isinstance(each, _Unfinished) else each for each in found]
    if any(isinstance(each, InputError) for each in notes):
        return found
    first = next((each for each in notes if isinstance(each, SkippedFile)), None)
    cause = "holds no Cassini RADAR product"
    remedy = "Name the folder that holds your .LBL, .ZIP, .IMG or .TAB files"
    detail = f" to map: {first.path.name} {first.reason}" if first else ""
    return [*found, InputError(path, cause + detail, remedy)]


def _attempt(recognise: Callable[[Path], Finding], file: Path) -> Finding:
    try:
        return recognise(file)
    except InputError as error:
        return error


def _in_bundle(file: Path, unpacker: Unpacker, *, named: bool) -> Iterator[Finding]:
    """Unpack a bundle and search it."""
    try:
        unpacked = unpacker.unpack(file, named=named)
    except InputError as error:
        yield error
        return
    found = list(_in_tree(unpacked.folder, unpacker))
    if named and not found:
        # As for a file that is named, a table may be known only by its rows.
        for table in sorted(unpacked.folder.rglob("*.*")):
            with suppress(InputError):
                found.append(identify(table))
    yield from found
    if unpacked.fault:
        yield unpacked.fault
    elif not found and not named:
        yield SkippedFile(path=original_path(file), reason="holds no Cassini RADAR product")


def _in_tree(top: Path, unpacker: Unpacker) -> Iterator[Finding]:
    """Search a folder, the folders below it, and the bundles in them."""
    refusals: list[OSError] = []
    seen = set()
    # People link volumes from other disks into one folder.
    for folder, subfolders, names in os.walk(top, onerror=refusals.append, followlinks=True):
        real = os.path.realpath(folder)
        if real in seen:
            subfolders.clear()
            continue
        seen.add(real)
        subfolders[:] = sorted((name for name in subfolders if not is_clutter(name)), key=str.upper)
        for found in _in_folder(Path(folder), names):
            if isinstance(found, _Bundle):
                yield from _in_bundle(found.file, unpacker, named=False)
            else:
                yield found
    for error in refusals:
        cause = f"cannot be listed ({os_cause(error)})"
        yield InputError(Path(error.filename), cause, "Check its permissions")


def _in_folder(folder: Path, names: Iterable[str]) -> Iterator[Finding | _Bundle]:
    """Search one folder. Labels come first, and the data files that they name are not opened."""
    claimed: set[Path] = set()
    for name in sorted(names, key=lambda name: (suffix_of(name) != ".LBL", name.upper())):
        path, suffix = folder / name, suffix_of(name)
        if is_clutter(name) or is_document(name) or path.is_dir():
            continue
        if is_unfinished(name):
            yield _Unfinished(path)
        elif _may_be_bundle(name) and is_bundle(path):
            yield _Bundle(path)
        elif path not in claimed:
            try:
                labelled = LabelledFile.within(path) if suffix == ".LBL" else None
                claimed.update(labelled.named_files() if labelled else ())
                yield of_labelled_file(labelled) if labelled else identify(path, named=False)
            except InputError as error:
                yield from _account_of(path, error)


def _may_be_bundle(name: str) -> bool:
    suffix = suffix_of(name)
    is_renamed = name.upper().endswith(".GZ") or ProductId.within(name) is not None
    return suffix in BUNDLE_SUFFIXES or (is_renamed and suffix not in _PRODUCT_SUFFIXES)


def _account_of(path: Path, error: InputError) -> Iterator[InputError | SkippedFile]:
    """Report a file in a folder that gave no product, if its name promised one."""
    suffix, has_id = suffix_of(path.name), ProductId.within(path.name) is not None
    is_packed = suffix in (*BUNDLE_SUFFIXES, ".7Z", ".RAR", ".BZ2", ".XZ")
    if not isinstance(error, NotAProductError | ForeignError | NoLabelError):
        is_failure = suffix in (*BUNDLE_SUFFIXES, *_PRODUCT_SUFFIXES) or (has_id and is_packed)
    else:
        is_failure = has_id and (is_packed or suffix in _PRODUCT_SUFFIXES)
    if is_failure or (suffix == ".IMG" and isinstance(error, NoLabelError)):
        yield error
    elif (
        isinstance(error, ForeignError)
        or (isinstance(error, NoLabelError) and suffix == ".LBL")
        or (is_packed and not isinstance(error, NotAProductError))
    ):
        yield SkippedFile(path=original_path(path), reason=error.cause)


def _settled(download: _Unfinished, found: dict[str, ProductRef]) -> InputError | SkippedFile:
    """A failure if a product may be missing because of `download`; otherwise only a note."""
    error, name = unfinished_download(download.file), download.file.stem
    product = ProductId.within(name)
    if product:
        # A label without its data reports the unfinished download itself.
        is_missed = product.text not in found
    else:
        is_missed = name.upper().startswith("CORADR") or suffix_of(name) in (".IMG", ".TAB")
    return error if is_missed else SkippedFile(path=Path(error.path), reason=error.cause)


def _text_of(ref: ProductRef) -> bytes | None:
    """The rows of a height table, which people edit by hand; None for other products."""
    with suppress(InputError):
        if ref.kind in ("ASUM", "STDR"):
            data = ref.labelled.data() if ref.labelled else FileBytes.of_file(ref.file)
            return data.read(0, limits.TEXT_TABLE_BYTES)
    return None


def _rank(ref: ProductRef) -> tuple[bool, int, bool, bool]:
    """Sorts a whole copy first, and of those one that is not in a bundle.

    A second download often lies beside a first that was cut off, and a corrected file beside the
    bundle that it came from.
    """
    labelled, size = ref.labelled, None
    if (text := _text_of(ref)) is not None:
        size = len(text.splitlines())
    elif labelled is None:
        size = 0
    else:
        with suppress(InputError):
            size = labelled.data().size if labelled.named_files() else None
    return (
        size is None,
        -(size or 0),
        ref.file != ref.path,
        labelled is None or labelled.is_attached,
    )


def _other_copies(copies: Sequence[ProductRef], best: ProductRef) -> Iterator[SkippedFile]:
    """Note each copy but `best`, unless it is one of the same files."""

    def stem(ref: ProductRef) -> Path:
        return ref.file.with_name(plain_name(ref.file.name)).with_suffix("")

    for other in copies:
        if stem(other) != stem(best) and not os.path.samefile(other.file, best.file):
            if _text_of(other) != _text_of(best):
                warn(f"{other.path}: differs from {best.path}, which was used. Name it to use it.")
            yield SkippedFile(path=other.path, reason=f"is another copy of {best.path}")
