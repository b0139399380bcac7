"""Choosing among the swaths of the inputs, for work that takes each once."""

import math
import shlex
from collections.abc import Callable, Collection, Iterable, Sequence
from operator import attrgetter

from bidr_geo.errors import OptionError
from bidr_geo.inputs.ancillaries import backplanes_needed
from bidr_geo.inputs.resolve import ResolvedInputs
from bidr_geo.inputs.selection import on_one_body
from bidr_geo.options import DEFAULT_PPD, IMAGE_KINDS, RasterOptions
from bidr_geo.pds3.files import volume_root
from bidr_geo.products.identify import ProductRef
from bidr_geo.products.swaths import Swath, sharpest_first
from bidr_geo.results import SkippedFile


def by_segment(
    refs: Iterable[ProductRef], kinds: Collection[str], *, all_versions: bool = False
) -> list[Swath[ProductRef]]:
    """Group the images of these kinds, all of one body.

    With `all_versions`, each version of a segment is a group of its own.
    """
    _, images, _ = on_one_body([ref for ref in refs if ref.kind in kinds], attrgetter("target"))
    return sharpest_first(images, per="version" if all_versions else "swath")


def fetch_command(ref: ProductRef, kind: str) -> str:
    """The command that downloads another plane of an image's segment to where the image is."""
    # The path of an image that was unpacked leads into its download, which is no folder.
    folder = next(parent for parent in ref.path.parents if parent.is_dir())
    volume = volume_root(folder)
    words: list[object] = ["bidr-geo", "fetch", "--flyby", ref.id.flyby]
    words += ["--segment", ref.id.segment] if ref.id.is_numbered else []
    words += ["--kind", kind]
    words += ["--ppd", ref.id.ppd] if (ref.id.ppd or 0) > DEFAULT_PPD else []
    return shlex.join(map(str, [*words, "-o", volume.parent if volume else folder]))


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
    candidates = [ref for ref in resolved.selected if ref.is_image or ref.id.text in resolved.named]
    body, candidates, elsewhere = on_one_body(candidates, attrgetter("target"))
    wanted = _of_one_kind(candidates, method, options)
    repeats = dict.fromkeys(elsewhere, f"is not on {body.name.title()}")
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


def _of_one_kind(refs: list[ProductRef], method: str, options: RasterOptions) -> list[ProductRef]:
    """The images, less the backplanes that only serve the others."""
    backplanes = {*backplanes_needed(IMAGE_KINDS, options), *"L" * (method == "most-looks")}
    wanted = [ref for ref in refs if ref.kind not in backplanes] or refs
    if len(kinds := sorted({ref.kind for ref in wanted})) > 1:
        raise OptionError(
            f"A mosaic cannot mix kinds, and the inputs have {', '.join(kinds)}. Choose one with "
            "`kinds`."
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
