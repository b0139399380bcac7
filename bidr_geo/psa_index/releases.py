"""Marking which products are new, updated or deleted since the last release of an index."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from pathlib import Path

from bidr_geo.errors import InputError, OptionError
from bidr_geo.products.identify import identify
from bidr_geo.psa_index.columns import COLUMNS
from bidr_geo.psa_index.reader import IndexReader
from bidr_geo.psa_index.rows import Rows

_NAMES = [column.name for column in COLUMNS]
_STAMP = [_NAMES.index(name) for name in ("CHANGE_MODE", "RELEASE_ID", "REVISION_ID")]
_WORDS = {"N": "new", "U": "updated", "D": "deleted"}

Release = tuple[int, int]


@dataclass(frozen=True)
class Previous:
    """The last release's index of one body: its rows by product, and its column widths."""

    target: str = ""
    products: Mapping[str, Rows] = field(default_factory=dict)
    widths: tuple[int, ...] = (0,) * len(COLUMNS)

    @classmethod
    def read(cls, path: Path, release: Release) -> "Previous":
        """Read an index that we wrote, which must be of an earlier release than `release`."""
        ref = identify(path)
        index = IndexReader(ref) if ref.kind == "GEO" else None
        columns = index.table.columns if index else []
        if index is None or [(c.name, c.data_type) for c in columns] != [
            (c.name, c.data_type) for c in COLUMNS
        ]:
            raise InputError(
                path,
                "is not a geometry index with exactly the 47 columns of the PSA's technical note",
                "Pass `previous` a GEO_<TARGET>.LBL that bidr-geo wrote",
            )
        earlier = tuple(
            int(index.root_block.number(k, 0, 9999, default=0))
            for k in ("RELEASE_ID", "REVISION_ID")
        )
        if release <= earlier:
            raise OptionError(
                f"{path} is release {earlier[0]}, revision {earlier[1]}. Give a later `release` "
                "or `revision`."
            )
        table = index.read()
        products: dict[str, Rows] = {}
        for row in zip(*(column.cells(table[column.name]) for column in COLUMNS), strict=True):
            products.setdefault(row[_NAMES.index("PRODUCT_ID")], []).append(list(row))
        return cls(index.target, products, tuple(column.size for column in columns))


def _stamped(rows: Rows, *stamp: object) -> Rows:
    """The rows with that change mode, release and revision."""
    marks = dict(zip(_STAMP, map(str, stamp), strict=True))
    return [[marks.get(at, cell) for at, cell in enumerate(row)] for row in rows]


def merge(
    current: Mapping[str, Rows],
    previous: Previous,
    release: Release | None,
    unread: Collection[str],
) -> tuple[Rows, dict[str, str]]:
    """Merge the current rows into the previous index, and say what became of each product.

    A product that is `unread` keeps its rows, since it has not been deleted.
    """
    rows: Rows = []
    changes = {}
    for product in sorted({*current, *previous.products}):
        new, old = current.get(product), previous.products.get(product, [])
        was_listed = bool(old) and old[0][_STAMP[0]] != "D"
        if new is None:
            change = "D" if was_listed and product not in unread else None
        elif was_listed:
            change = "U" if _stamped(new, "", "", "") != _stamped(old, "", "", "") else None
        else:
            change = "N"
        if change is None and old[0][_STAMP[0]] not in _WORDS:
            # The earlier index had no releases, and every row of this one needs its own.
            change = "N"
        if change is None:
            rows += old
        else:
            rows += _stamped(new or old, change, *release) if release else new or old
        changes[product] = _WORDS.get(change or "", "unchanged")
    return rows, changes
