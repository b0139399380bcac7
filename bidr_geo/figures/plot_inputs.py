"""What a figure can be drawn from: archive products and our own outputs, described alike."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

from bidr_geo.errors import InputError
from bidr_geo.inputs.discovery import EmptyFolderError
from bidr_geo.inputs.outputs.folder import archive_id, outputs_in
from bidr_geo.inputs.outputs.readers import (
    CogReader,
    GeoPackageReader,
    has_output_suffix,
    open_output,
)
from bidr_geo.inputs.resolve import resolve_inputs
from bidr_geo.inputs.selected_area import Area
from bidr_geo.inputs.selection import unwanted_by_name
from bidr_geo.options import Selection
from bidr_geo.products.finest_images import images_known_beside
from bidr_geo.products.identify import ProductRef
from bidr_geo.products.ids import ProductId
from bidr_geo.results import SkippedFile


@dataclass(frozen=True, eq=False)
class PlotInput:
    """One image or table."""

    path: Path
    id: ProductId
    kind: str
    target: str
    flyby: str | None
    simulated: bool
    # Whether the user named this file, and not just its folder.
    is_named: bool
    data: ProductRef | CogReader | GeoPackageReader

    @property
    def is_image(self) -> bool:
        return isinstance(self.data, CogReader) or (
            isinstance(self.data, ProductRef) and self.data.is_image
        )

    @property
    def is_output(self) -> bool:
        return not isinstance(self.data, ProductRef)

    def skipped(self, reason: str) -> SkippedFile:
        return SkippedFile(path=self.path, reason=reason)


@dataclass(frozen=True)
class PlotInputs:
    """The selected sources, those named first and in their order, and an account of the others."""

    selected: tuple[PlotInput, ...]
    skipped: tuple[SkippedFile, ...]
    failures: tuple[InputError, ...]
    area: Area
    # The images that the sources' folders know of, by which their sharpness may be judged.
    known: tuple[ProductId, ...]


@contextmanager
def find_sources(paths: Sequence[Path], selection: Selection) -> Iterator[PlotInputs]:
    """Find the sources among files and folders. They can be read inside the block."""
    outputs, failures = _outputs_among(paths)
    reasons = [(s, unwanted_by_name(s.id, s.kind, s.flyby, selection)) for s in outputs]
    selected = [source for source, reason in reasons if not reason]
    skipped = [source.skipped(reason) for source, reason in reasons if reason]
    named_as = {source: source.path for source in selected if source.is_named}
    known = images_known_beside(source.path for source in selected if not source.is_named)
    with ExitStack() as stack:
        if others := [path for path in paths if not has_output_suffix(path)]:
            resolved = stack.enter_context(resolve_inputs(others, selection))
            products = [_of_product(ref, resolved.named) for ref in resolved.selected]
            named_as |= {each: resolved.named[each.id.text] for each in products if each.is_named}
            selected += products
            skipped += resolved.skipped
            # A folder of outputs need not hold any archive product.
            folders = {source.path.parent for source in outputs if not source.is_named}
            failures += [
                error
                for error in resolved.failures
                if not (isinstance(error, EmptyFolderError) and Path(error.path) in folders)
            ]
            area, known = resolved.area, known + resolved.known_images()
        else:
            area = Area.of(selection)
        selected.sort(key=lambda s: paths.index(named_as[s]) if s.is_named else len(paths))
        yield PlotInputs(tuple(selected), tuple(skipped), tuple(failures), area, tuple(known))


def _of_product(ref: ProductRef, named: Mapping[str, Path]) -> PlotInput:
    is_named = ref.id.text in named
    return PlotInput(
        ref.path, ref.id, ref.kind, ref.target, ref.flyby, ref.simulated, is_named, ref
    )


def _outputs_among(paths: Sequence[Path]) -> tuple[list[PlotInput], list[InputError]]:
    flybys = {o.path: o.flyby for path in paths if path.is_dir() for o in outputs_in(path)}
    named = [path for path in paths if has_output_suffix(path)]
    sources, failures = [], []
    for path in dict.fromkeys([*named, *flybys]):
        try:
            source = _of_output(path, path in named)
        except InputError as error:
            failures.append(error)
        else:
            sources.append(replace(source, flyby=source.flyby or flybys.get(path)))
    return sources, failures


def _of_output(path: Path, is_named: bool) -> PlotInput:
    reader = open_output(path)
    stored = reader.provenance
    id = archive_id(stored)
    return PlotInput(
        path, id, stored.kind, stored.target, stored.flyby, stored.simulated, is_named, reader
    )
