"""What a figure can be drawn from: archive products and our own outputs, described alike."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from pathlib import Path

from bidr_geo.alignment.reports import caption_of, reported, warn_of_stored
from bidr_geo.errors import InputError
from bidr_geo.inputs.outputs.readers import (
    CogReader,
    GeoPackageReader,
    open_output,
)
from bidr_geo.inputs.resolve import ResolvedInputs
from bidr_geo.products.identify import ProductRef
from bidr_geo.products.ids import ProductId
from bidr_geo.results import Alignment, SkippedFile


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

    @property
    def alignments(self) -> list[Alignment | None]:
        """One for each swath or SARTopo profile that it shows, and None where that has none."""
        if isinstance(self.data, ProductRef):
            return [self.data.alignment] if self.data.can_be_aligned else []
        stored = self.data.provenance
        return [*stored.alignments] or ([None] if stored.can_be_aligned else [])

    def skipped(self, reason: str) -> SkippedFile:
        return SkippedFile(path=self.path, reason=reason)


def plot_inputs(
    resolved: ResolvedInputs, paths: Sequence[Path]
) -> tuple[list[PlotInput], list[InputError]]:
    """The selected sources, those named first and in their order, and those that cannot be read."""
    sources, failures = [], []
    named_as: dict[PlotInput, Path] = {}
    for output in resolved.outputs:
        stored, is_named = output.provenance, output.path in resolved.named_outputs
        about = output.id, stored.kind, stored.target, output.flyby, stored.simulated
        try:
            sources.append(PlotInput(output.path, *about, is_named, open_output(output)))
            named_as[sources[-1]] = output.path
        except InputError as error:
            failures.append(error)
    for ref in resolved.selected:
        about = ref.id, ref.kind, ref.target, ref.flyby, ref.simulated
        sources.append(PlotInput(ref.path, *about, ref.id.text in resolved.named, ref))
        named_as[sources[-1]] = resolved.named.get(ref.id.text, ref.path)
    sources.sort(key=lambda each: paths.index(named_as[each]) if each.is_named else len(paths))
    return sources, failures


def report_alignments(used: Collection[PlotInput], method: str | None) -> list[Alignment]:
    """The alignments of the products that were used, after warnings of all that stayed unmoved."""
    stored = {s.path: s.data.provenance for s in used if not isinstance(s.data, ProductRef)}
    warn_of_stored(stored, method)
    return reported(s.data.alignment for s in used if isinstance(s.data, ProductRef))


def alignment_caption(used: Collection[PlotInput]) -> str:
    """What a figure of these sources says of their alignment; empty if none has one."""
    return caption_of([each for source in used for each in source.alignments])
