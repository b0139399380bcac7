"""Holding downloaded products back until they can be converted."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from pathlib import Path

from bidr_geo.products.ids import ProductId
from bidr_geo.products.kinds import PLANES


def _group_of(name: str) -> object:
    id = ProductId.within(name)
    return id.segment_key if id and id.kind in PLANES else id or name


class SegmentQueue:
    """Releases a table when it arrives, and a segment's planes together, as they share a grid."""

    def __init__(self) -> None:
        self._expected: Counter[object] = Counter()
        self._arrived: dict[object, list[Path]] = defaultdict(list)

    def expect(self, product_ids: Iterable[str]) -> None:
        """Say which products are on their way."""
        self._expected.update(map(_group_of, set(product_ids)))

    def add(self, label: Path) -> list[Path]:
        """Note a product's arrival, and return the products that are now ready, if any."""
        group = _group_of(label.name)
        self._arrived[group].append(label)
        is_complete = len(self._arrived[group]) >= self._expected[group]
        return self._arrived.pop(group) if is_complete else []

    def rest(self) -> list[Path]:
        """Release the products that still wait for another, whose download has failed."""
        return [label for group in list(self._arrived) for label in self._arrived.pop(group)]
