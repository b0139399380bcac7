"""The one way from what a user names to the products that a command works on."""

import atexit
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from bidr_geo.archive.gazetteer import gazetteer_file
from bidr_geo.errors import InputError, OutputError
from bidr_geo.formats.vector_sources import files_read, vector_source
from bidr_geo.inputs.bundles import Unpacker
from bidr_geo.inputs.discovery import discover
from bidr_geo.inputs.outputs.folder import Output
from bidr_geo.inputs.selected_area import Area
from bidr_geo.inputs.selection import select
from bidr_geo.options import Inputs, Selection, Vectors, paths_of
from bidr_geo.products.finest_images import images_known_beside
from bidr_geo.products.identify import ProductRef, identify
from bidr_geo.products.ids import ProductId
from bidr_geo.results import SkippedFile


@dataclass(frozen=True)
class ResolvedInputs:
    """The products among a command's inputs, and an account of the files that gave none."""

    # Every product found, since one that is not selected may still serve another as a backplane.
    products: tuple[ProductRef, ...]
    selected: tuple[ProductRef, ...]
    # By id, the paths of the products that were named one by one. No newer version supersedes them.
    named: Mapping[str, Path]
    skipped: tuple[SkippedFile, ...]
    failures: tuple[InputError, ...]
    area: Area
    # Our own COGs and GeoPackages that are selected, and which files of those were named.
    outputs: tuple[Output, ...]
    named_outputs: frozenset[Path]
    # The folders that packed downloads were unpacked into.
    unpacked: Sequence[Path]

    def files(self) -> Iterator[Path]:
        """The files of every product, whether it was named or found in a folder."""
        for ref in self.products:
            yield from (ref.file, *ref.data_files)
        yield from (output.path for output in self.outputs)

    def _found_outputs(self) -> Iterator[Path]:
        return (each.path for each in self.outputs if each.path not in self.named_outputs)

    def known_images(self) -> list[ProductId]:
        """The images found, and those that the folders of the selected ones know of."""
        files = [*(ref.file for ref in self.selected if ref.is_image), *self._found_outputs()]
        beside = images_known_beside(files)
        return [*beside, *(ref.id for ref in self.products if ref.is_image)]


@contextmanager
def resolve_inputs(
    inputs: Inputs,
    selection: Selection | None = None,
    *,
    takes_outputs: bool = False,
    takes_rasters: bool = False,
    scratch: Path | None = None,
) -> Iterator[ResolvedInputs]:
    """Find the products in `inputs`, and choose among them. They can be read inside the block.

    Without a `selection`, every version of every product is selected. Tar files and ZIPs of many
    files are unpacked, for the length of the block, into a hidden folder in `scratch` or else in
    the system's temporary folder. Workers on other machines need a `scratch` that they share.
    With `takes_outputs`, our own COGs and GeoPackages are found and chosen in the same way.
    With `takes_rasters`, so is any GeoTIFF that is named.
    """
    selection = selection or Selection(all_versions=True)
    area = Area.of(selection)
    paths = paths_of(inputs, takes_outputs=takes_outputs) if inputs else []
    with closing(Unpacker(scratch)) as unpacker:
        found = discover(paths, unpacker, takes_outputs, takes_rasters)
        selected, outputs, unwanted = select(found, selection, area)
        yield ResolvedInputs(
            products=found.products,
            selected=tuple(selected),
            named=found.named,
            skipped=(*found.skipped, *unwanted),
            failures=found.failures,
            area=area,
            outputs=tuple(outputs),
            named_outputs=found.named_outputs,
            unpacked=unpacker.folders,
        )


def resolve_product(path: Path, *, takes_outputs: bool = False) -> ProductRef | Output:
    """The one product in a file. If it must be unpacked, it stays readable until Python exits."""
    if path.is_dir():
        return identify(path)  # This raises, and says what to name instead.
    with ExitStack() as stack:
        found = stack.enter_context(resolve_inputs([path], takes_outputs=takes_outputs))
        if found.failures:
            raise found.failures[0]
        if len(found.products) > 1:
            cause = f"holds several products ({len(found.products)})"
            raise InputError(path, cause, "Unpack it and pass one of them, or convert it whole")
        if found.unpacked:
            atexit.register(stack.pop_all().close)
    return found.products[0] if found.products else found.outputs[0]


def refuse_replacing_inputs(
    outputs: Iterable[Path | None], inputs: Iterable[Vectors | None], selection: Selection | None
) -> None:
    """Raise if an output is, under any name, an input or the selection's clip file or gazetteer.

    No `overwrite` lifts this. `inputs` is not looked at unless one of the outputs exists.
    """
    existing = dict(_identities(filter(None, outputs)))
    if not existing:
        return
    selection = selection or Selection()
    named = [*inputs, selection.clip, gazetteer_file(selection.gazetteer)]
    files = (file for name in filter(None, named) for file in files_read(vector_source("", name)))
    for identity, _ in _identities(files):
        if identity in existing:
            remedy = "Choose another name or folder for the output, or pass a copy of the input"
            raise OutputError(existing[identity], "is one of the inputs", remedy)


def _identities(paths: Iterable[Path]) -> Iterator[tuple[object, Path]]:
    """Each path that exists, after a value that all the names of one file share."""
    for path in paths:
        with suppress(OSError, ValueError):
            facts = path.stat()
            # Some network drives number no file.
            unnumbered = os.path.normcase(os.path.realpath(path))
            yield (facts.st_dev, facts.st_ino or unnumbered), path
