"""Images grouped by segment, for work that takes each swath once."""

import shlex
from collections.abc import Collection, Iterable

from bidr_geo.errors import OptionError, warn
from bidr_geo.options import DEFAULT_PPD
from bidr_geo.pds3.files import volume_root
from bidr_geo.products.identify import ProductRef
from bidr_geo.products.swaths import Swath, sharpest_first
from bidr_geo.projection.bodies import TITAN


def by_segment(
    refs: Iterable[ProductRef], kinds: Collection[str], *, all_versions: bool = False
) -> list[Swath[ProductRef]]:
    """Group the images of these kinds, all of one body.

    With `all_versions`, each version of a segment is a group of its own.
    """
    images = _of_one_body([ref for ref in refs if ref.kind in kinds])
    return sharpest_first(images, per="version" if all_versions else "swath")


def _of_one_body(images: list[ProductRef]) -> list[ProductRef]:
    """Keep Titan's images where there are several bodies, as in a copy of the whole archive."""
    bodies = {ref.target for ref in images} - {""}
    if len(bodies) < 2:
        return images
    others = ", ".join(sorted(name.title() for name in bodies - {TITAN.name}))
    if TITAN.name not in bodies:
        raise OptionError(f"The inputs are of several bodies: {others}. Choose with `flybys`.")
    warn(f"Only Titan's images were used. For those of {others}, choose their `flybys`.")
    return [ref for ref in images if ref.target in (TITAN.name, "")]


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
