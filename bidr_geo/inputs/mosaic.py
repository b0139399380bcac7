"""Which of the selected products go into a mosaic."""

import math
from collections.abc import Callable, Sequence

from bidr_geo.errors import OptionError
from bidr_geo.inputs.resolve import ResolvedInputs
from bidr_geo.options import RasterOptions
from bidr_geo.products.identify import ProductRef
from bidr_geo.products.swaths import Swath, sharpest_first
from bidr_geo.results import SkippedFile


def choose_images(
    resolved: ResolvedInputs,
    method: str,
    options: RasterOptions,
    grid_ppd: Callable[[ProductRef], float | None],
) -> tuple[list[Swath[ProductRef]], list[SkippedFile]]:
    """The images to combine, each as a swath of its own, and those left out as repeats of one.

    A folder holds each swath at several resolutions, which a mean would count again. Only the
    newest and finest is taken, unless another was named. They are in the order given, or for the
    method "sharpest" from the top down. `grid_ppd` gives the resolution asked of a mosaic of an
    image, if any: finer pixels than those are no merit.
    """
    wanted, repeats = _of_one_kind(resolved, method, options), {}
    for swath in sharpest_first(wanted):
        best, same = swath.at(), [*swath.images, *swath.superseded]
        _refuse_mixed_versions([ref for ref in same if ref.id.text in resolved.named])
        for ref in same:
            if ref is not best and ref.id.text not in resolved.named:
                repeats[ref] = f"is the same swath as {best.id.text}"
    kept = {ref: at for at, ref in enumerate(wanted) if ref not in repeats}
    limit = (grid_ppd(wanted[0]) if wanted else None) or math.inf
    swaths = sharpest_first(
        kept, resolved.known_images(), per="image", ppd_of=lambda ref: min(ref.id.ppd or 1, limit)
    )
    if method != "sharpest":
        swaths.sort(key=lambda swath: kept[swath.at()])
    return swaths, [SkippedFile(path=ref.path, reason=why) for ref, why in repeats.items()]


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
