"""The one way from what a user names to the products that a command works on."""

import atexit
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from pathlib import Path

from bidr_geo.errors import InputError
from bidr_geo.inputs.bundles import Unpacker, is_bundle
from bidr_geo.inputs.discovery import discover
from bidr_geo.inputs.selected_area import Area
from bidr_geo.inputs.selection import select
from bidr_geo.options import Inputs, Selection, paths_of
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

    def files(self) -> Iterator[Path]:
        """The files of every product, whether it was named or found in a folder."""
        for ref in self.products:
            yield from (ref.file, *ref.data_files)

    def known_images(self) -> list[ProductId]:
        """The images found, and those that the folders of the selected ones know of."""
        beside = images_known_beside(ref.file for ref in self.selected if ref.is_image)
        return [*beside, *(ref.id for ref in self.products if ref.is_image)]


@contextmanager
def resolve_inputs(
    inputs: Inputs, selection: Selection | None = None, *, scratch: Path | None = None
) -> Iterator[ResolvedInputs]:
    """Find the products in `inputs`, and choose among them. They can be read inside the block.

    Without a `selection`, every version of every product is selected. Tar files and ZIPs of many
    files are unpacked, for the length of the block, into a hidden folder in `scratch` or else in
    the system's temporary folder. Workers on other machines need a `scratch` that they share.
    """
    selection = selection or Selection(all_versions=True)
    area = Area.of(selection)
    with closing(Unpacker(scratch)) as unpacker:
        found = discover(paths_of(inputs), unpacker)
        choice = select(found, selection, area)
        yield ResolvedInputs(
            products=found.products,
            selected=choice.selected,
            named=found.named,
            skipped=found.skipped + choice.skipped,
            failures=found.failures,
            area=area,
        )


def resolve_product(path: Path) -> ProductRef:
    """The one product in a file. If it must be unpacked, it stays readable until Python exits."""
    if not is_bundle(path):
        return identify(path)
    with ExitStack() as stack:
        found = discover([path], stack.enter_context(closing(Unpacker())))
        if found.failures:
            raise found.failures[0]
        if len(found.products) > 1:
            cause = f"holds several products ({len(found.products)})"
            raise InputError(path, cause, "Unpack it and pass one of them, or convert it whole")
        atexit.register(stack.pop_all().close)
    return found.products[0]
