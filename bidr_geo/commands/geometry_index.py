"""`geometry-index`: the PSA's table of footprints."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from pathlib import Path

from bidr_geo import atomic
from bidr_geo.errors import InputError, OptionError, warn
from bidr_geo.inputs.discovery import find
from bidr_geo.options import Inputs, StrPath, paths_of
from bidr_geo.products.ids import ProductId
from bidr_geo.projection.bodies import BODIES
from bidr_geo.psa_index.releases import Previous, Release, merge
from bidr_geo.psa_index.rows import RowMaker, Rows
from bidr_geo.psa_index.writer import index_paths, write_index
from bidr_geo.results import IndexFile, IndexResult, Progress, no_progress


def geometry_index(
    inputs: Inputs,
    out_dir: StrPath,
    *,
    tolerance_km: float = 2.0,
    release: int | None = None,
    revision: int | None = None,
    previous: Inputs = (),
    overwrite: bool = False,
    progress: Progress = no_progress,
) -> IndexResult:
    """Write `GEO_<TARGET>.TAB` and `.LBL` for each body that the products observe.

    `previous` names the last delivery's labels, against which products are marked.
    """
    if not 0 < tolerance_km < math.inf:
        raise OptionError("`tolerance_km` needs a positive number of kilometres.")
    paths, folder = paths_of(inputs), Path(out_dir)
    stamp = _release(release, revision, bool(previous))
    labels = paths_of(previous) if previous and stamp else []
    earlier = {p.target: p for p in (Previous.read(label, stamp or (0, 0)) for label in labels)}
    for target in earlier.keys() - BODIES.keys():
        raise InputError(
            labels[0],
            f"is an index of {target[:40]!r}, which is not a solid body",
            "Check `previous`",
        )
    found = find(paths)
    for target in {ref.target for ref in found.refs} & BODIES.keys() | earlier.keys():
        for path in index_paths(folder, target):
            atomic.refuse_existing(path, overwrite)
    maker = RowMaker(found.refs, [path for path in paths if path.is_dir()], tolerance_km)
    products: dict[str, dict[str, Rows]] = defaultdict(dict)
    unread = _unread(found.failures, earlier.values())
    refs = sorted(found.refs, key=lambda ref: ref.id.data_take or 0)
    for done, ref in enumerate(refs):
        progress(ref.path.name, done / len(refs))
        try:
            target, rows = ("", []) if ref.kind in ("CRT", "GEO") else maker.rows(ref)
        except InputError as error:
            found.failures.append(error)
            unread.add(ref.id.text)
            continue
        if rows:
            products[target][ref.id.text] = rows
        else:
            found.pass_over(ref, "has no footprint on a solid body")
    indexes = []
    atomic.remove_partials(folder, lambda stem: stem.startswith("GEO_"))
    for target in sorted({*products, *earlier}):
        old = earlier.get(target, Previous())
        rows, changes = merge(products[target], old, stamp, unread)
        label, table = index_paths(folder, target)
        for path in (label, table):
            atomic.refuse_existing(path, overwrite)
        sources = [ref for ref in refs if ref.id.text in products[target]]
        write_index(
            folder,
            target,
            rows,
            sources=sources,
            release=stamp,
            tolerance_km=tolerance_km,
            least_widths=old.widths,
        )
        indexes.append(
            IndexFile(target=target, label=label, table=table, rows=len(rows), products=changes)
        )
    errors = list(dict.fromkeys(map(str, found.failures)))
    return IndexResult(indexes=indexes, passed_over=found.passed_over, errors=errors)


def _unread(failures: Sequence[InputError], earlier: Iterable[Previous]) -> set[str]:
    """A product that cannot be read has not been deleted. A lost folder may hold any of them."""
    named = [(error.path, ProductId.within(Path(error.path).name)) for error in failures]
    listed = {product for index in earlier for product in index.products}
    for path, product in named:
        if product is None and listed:
            warn(f"{path}: could not be read, so no product was marked as deleted.")
            return listed
    return {product.text for _, product in named if product}


def _release(release: int | None, revision: int | None, has_previous: bool) -> Release | None:
    if release is None:
        if revision is not None or has_previous:
            raise OptionError("`revision` and `previous` need `release`.")
        return None
    if not (1 <= release <= 9999 and 0 <= (revision or 0) <= 9999):
        raise OptionError("`release` runs from 1 to 9999, and `revision` from 0 to 9999.")
    return release, revision or 0
