"""The one way from what a user names to the products that a command works on."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from bidr_geo.errors import InputError
from bidr_geo.inputs.areas import Area
from bidr_geo.inputs.discovery import find
from bidr_geo.inputs.selection import select
from bidr_geo.options import Inputs, Selection, paths_of
from bidr_geo.products.identify import ProductRef
from bidr_geo.results import SkippedFile


@dataclass(frozen=True)
class ResolvedInputs:
    """The products among a command's inputs, and an account of the files that gave none."""

    # Every product found, since one that is not selected may still serve another as a backplane.
    products: tuple[ProductRef, ...]
    selected: tuple[ProductRef, ...]
    # The ids of the products that were named one by one, which no newer version supersedes.
    named: frozenset[str]
    skipped: tuple[SkippedFile, ...]
    failures: tuple[InputError, ...]
    area: Area


@contextmanager
def resolve_inputs(inputs: Inputs, selection: Selection | None = None) -> Iterator[ResolvedInputs]:
    """Find the products in `inputs`, and choose among them. They can be read inside the block.

    Without a `selection`, every version of every product is selected.
    """
    selection = selection or Selection(all_versions=True)
    area = Area.of(selection)
    found = find(paths_of(inputs))
    selected = select(found, selection)
    yield ResolvedInputs(
        products=tuple(found.refs),
        selected=tuple(selected),
        named=frozenset(found.named),
        skipped=tuple(found.passed_over),
        failures=tuple(found.failures),
        area=area,
    )
