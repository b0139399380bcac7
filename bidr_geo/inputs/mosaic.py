"""Which of the selected products go into a mosaic."""

from collections import defaultdict
from collections.abc import Sequence

from bidr_geo.errors import OptionError
from bidr_geo.inputs.resolve import ResolvedInputs
from bidr_geo.options import RasterOptions
from bidr_geo.products.identify import ProductRef
from bidr_geo.products.ids import swath_keys
from bidr_geo.results import SkippedFile


def choose_images(
    resolved: ResolvedInputs, method: str, options: RasterOptions
) -> tuple[list[ProductRef], list[SkippedFile]]:
    """The images to combine, in the order given, and those left out as repeats of a swath.

    A folder holds each swath at several resolutions, which a mean would count again. Only the
    newest and finest is taken, unless another was named.
    """
    wanted = _of_one_kind(resolved, method, options)
    keys = swath_keys([ref.id for ref in wanted])
    swaths: dict[object, list[ProductRef]] = defaultdict(list)
    for ref in wanted:
        swaths[keys[ref.id]].append(ref)
    for same in swaths.values():
        _refuse_mixed_versions([ref for ref in same if ref.id.text in resolved.named])
    kept, repeats = [], []
    for ref in wanted:
        best = max(swaths[keys[ref.id]], key=lambda other: (other.id.edition, other.id.ppd or 0))
        if best is ref or ref.id.text in resolved.named:
            kept.append(ref)
        else:
            reason = f"is the same swath as {best.id.text}"
            repeats.append(SkippedFile(path=ref.path, reason=reason))
    return kept, repeats


def _of_one_kind(resolved: ResolvedInputs, method: str, options: RasterOptions) -> list[ProductRef]:
    """The selected images, less the backplanes that only serve the others."""
    backplanes = {"L"} if method == "most-looks" or options.despeckle else set()
    backplanes |= {"E"} if options.incidence_correction else set()
    wanted = [ref for ref in resolved.selected if ref.is_image or ref.id.text in resolved.named]
    wanted = [ref for ref in wanted if ref.kind not in backplanes] or wanted
    for name, values, remedy in (
        ("kinds", {ref.kind for ref in wanted}, "Choose one with `kinds`"),
        ("bodies", {ref.target for ref in wanted} - {""}, "Choose with `flybys`"),
    ):
        if len(values) > 1:
            raise OptionError(
                f"A mosaic cannot mix {name}, and the inputs have {', '.join(sorted(values))}. "
                f"{remedy}."
            )
    if wanted and (not wanted[0].is_image or (wanted[0].kind == "M" and method == "mean")):
        raise OptionError(
            f"`method` {method} cannot combine {wanted[0].kind} products. Choose another `kinds`."
        )
    return wanted


def _refuse_mixed_versions(same_swath: Sequence[ProductRef]) -> None:
    for ref in same_swath[1:]:
        if ref.id.version != same_swath[0].id.version:
            raise OptionError(
                f"{same_swath[0].id.text} and {ref.id.text} are versions of one swath, whose "
                "positions differ by kilometres. Pass only one."
            )
