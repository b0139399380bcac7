"""Which images stand for a swath, and which swath lies on top. Imports nothing heavy.

Every command, figure and project decides that with `sharpest_first`.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Generic, Literal, Protocol, TypeVar

from bidr_geo.products.ids import ProductId, swath_keys
from bidr_geo.products.sharpness import Sharpness, sharpness_of
from bidr_geo.projection.bodies import TITAN


class HasId(Protocol):
    """An image in any form: listed by an archive, on disk, or converted."""

    @property
    def id(self) -> ProductId: ...


Image = TypeVar("Image", bound=HasId)
# Most main segments differ by less than this.
_MUCH_SHARPER = 1.5


@dataclass(frozen=True)
class Swath(Generic[Image]):
    """The images of one segment.

    Attributes:
        images: Those of its newest version, of any kind, the finest first. Equals keep their order.
        superseded: Those of older versions, whose positions differ by kilometres; newest first.
        finest_known: The finest image of the segment that is known to exist, if only by name.
        ppd_of: Gives an image's pixels per degree.
    """

    images: Sequence[Image]
    superseded: Sequence[Image]
    finest_known: ProductId
    ppd_of: Callable[[Image], float]

    def sharpness(self, target: str | None = None) -> Sharpness:
        """The segment's resolution, looks and incidence. `target` is its body, if not Titan."""
        first = self.images[0]
        return sharpness_of(first.id, self.finest_known.ppd or self.ppd_of(first), target)

    @property
    def blur_km(self) -> float:
        """The segment's resolution or its finest pixels, whichever is the coarser, as on Titan."""
        pixel_km = TITAN.metres_per_degree / 1000 / self.ppd_of(self.images[0])
        return max(self._segment_km, round(pixel_km, 2))

    @property
    def _segment_km(self) -> float:
        return self.sharpness().resolution_km if self.images[0].id.flyby else 0

    def depth(self) -> tuple[object, ...]:
        """A sort key that is lowest for the swath on top."""
        first = self.images[0]
        return (
            self.blur_km,
            self._segment_km,
            -(self.sharpness().looks or 0),
            first.id.data_take or 0,
            -first.id.edition[0],
            first.id.segment or 0,
            first.id.centre,
            -self.ppd_of(first),
        )

    def is_much_sharper(self, other: "Swath[Image]") -> bool:
        """Whether it belongs above `other` by a clear margin, in its pixels or its segment."""
        by_segment = other.sharpness().resolution_km / self.sharpness().resolution_km
        by_blur = other.blur_km / self.blur_km
        return by_blur >= 1 and max(by_blur, by_segment) > _MUCH_SHARPER

    def only(self, is_wanted: Callable[[Image], object]) -> "Swath[Image]":
        """The same swath with only some of its `images`, which may be none."""
        return replace(self, images=list(filter(is_wanted, self.images)))

    def best(self, merit: Callable[[Image], tuple[bool, ...]]) -> "Swath[Image]":
        """The same swath with only its `images` of the highest merit."""
        highest = max(map(merit, self.images))
        return self.only(lambda image: merit(image) == highest)

    def of_kind(self, kind: str) -> "Swath[Image]":
        """The same swath with only its `images` of that letter, which may be none."""
        return self.only(lambda image: image.id.kind == kind)

    def at(self, enough: float = math.inf, *, limit: float = math.inf) -> Image:
        """The coarsest image with `enough` pixels per degree, or else the finest.

        An image finer than `limit` is taken only if there is no other.
        """
        offered = [self.ppd_of(image) for image in self.images]
        allowed = [ppd for ppd in offered if ppd <= limit] or [min(offered)]
        # A grid's pixels per degree are computed, and may fall a hair short.
        chosen = min((ppd for ppd in allowed if ppd * (1 + 1e-6) >= enough), default=max(allowed))
        return self.images[offered.index(chosen)]


def sharpest_first(
    images: Iterable[Image],
    known: Iterable[ProductId] = (),
    *,
    per: Literal["swath", "version", "image"] = "swath",
    ppd_of: Callable[[Image], float] = lambda image: image.id.ppd or 1,
) -> list[Swath[Image]]:
    """Group images by swath, in the order in which they lie on a map: the sharpest on top.

    A swath is as sharp as its segment's resolution or its finest pixels, whichever is the coarser.
    Among equals the sharper segment wins, then more looks, then the earlier flyby. The order
    depends on neither the ground nor the order of `images`, so that every map of a swath agrees.

    Args:
        images: Of one body. One whose id names no flyby, such as a mosaic, is a swath by itself, as
            sharp as its pixels.
        known: Other images that exist. Without a published resolution, the finest gives a guess.
        per: "version" makes each version of a swath a group of its own, and "image" each image.
        ppd_of: Gives an image's pixels per degree, where its id may not.
    """
    ranked = sorted(images, key=lambda image: (image.id.edition, ppd_of(image)), reverse=True)
    keys = swath_keys(id for id in (*known, *(image.id for image in ranked)) if id.centre)
    finest = {keys[id]: id for id in sorted(keys, key=lambda id: (id.ppd or 0, id.text))}
    groups: dict[Hashable, list[Image]] = defaultdict(list)
    for at, image in enumerate(ranked):
        is_alone = per == "image" or image.id not in keys
        version = image.id.edition if per == "version" else None
        groups[at if is_alone else (keys[image.id], version)].append(image)
    swaths = []
    for group in groups.values():
        first = group[0].id
        count = sum(image.id.edition == first.edition for image in group)
        best = finest[keys[first]] if first in keys else first
        swaths.append(Swath(group[:count], group[count:], best, ppd_of))
    return sorted(swaths, key=Swath.depth)
