"""`geometry-index`: the PSA's table of footprints."""

import math
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

from bidr_geo import atomic
from bidr_geo.errors import InputError, OptionError, warn
from bidr_geo.inputs.resolve import refuse_replacing_inputs, resolve_inputs
from bidr_geo.options import Inputs, StrPath, paths_of
from bidr_geo.products.identify import ProductRef
from bidr_geo.products.ids import ProductId
from bidr_geo.projection.bodies import BODIES
from bidr_geo.psa_index.releases import Previous, Release, merge
from bidr_geo.psa_index.rows import RowMaker, Rows
from bidr_geo.psa_index.writer import index_paths, write_index
from bidr_geo.results import IndexFile, IndexResult, Progress, SkippedFile, no_progress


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
    """Write the PSA geometry index, GEO_<TARGET>.TAB and .LBL, of each body that is observed.

    Args:
        inputs: One path or several: volumes, folders or products. Each image and height table
            needs its data take's SBDR, among them or in its volume.
        out_dir: The folder to write to.
        tolerance_km: How closely the index's lines follow each footprint. Default: 2.
        release: This delivery's RELEASE_ID, 1 to 9999. Default: the index has none.
        revision: Its REVISION_ID, 0 to 9999. Default: 0.
        previous: The labels of the last delivery's indexes, against which products are marked as
            new, updated or deleted. Default: none.
        overwrite: Whether existing indexes are replaced. Default: False.
        progress: Called with a file's name and the fraction of the work that is done.

    Example:
        >>> bidr_geo.geometry_index("out/simulated_archive/CORADR_9903/DATA/SBDR", "index")
        <IndexResult: TITAN, 0 errors>
    """
    if not 0 < tolerance_km < math.inf:
        raise OptionError("`tolerance_km` needs a positive number of kilometres.")
    paths, folder = paths_of(inputs), Path(out_dir)
    stamp = _release(release, revision, bool(previous))
    earlier = _earlier_indexes(paths_of(previous), stamp) if previous and stamp else {}
    with resolve_inputs(paths) as resolved:
        for target in {ref.target for ref in resolved.products} & BODIES.keys() | earlier.keys():
            delivered = paths_of(previous) if previous else []
            refuse_replacing_inputs(index_paths(folder, target), delivered, None)
            _refuse_existing(folder, target, overwrite)
        maker = RowMaker(resolved.products, [p for p in paths if p.is_dir()], tolerance_km)
        made = _make_rows(resolved.products, maker, progress)
    unread = _unread(resolved.failures, earlier.values()) | made.failures.keys()
    indexes = []
    atomic.remove_partials(folder, lambda stem: stem.startswith("GEO_"))
    for target in sorted({*made.rows, *earlier}):
        _refuse_existing(folder, target, overwrite)
        old, products = earlier.get(target, Previous()), made.rows.get(target, {})
        rows, changes = merge(products, old, stamp, unread)
        write_index(
            folder,
            target,
            rows,
            sources=[ref for ref in resolved.products if ref.id.text in products],
            release=stamp,
            tolerance_km=tolerance_km,
            least_widths=old.widths,
        )
        label, table = index_paths(folder, target)
        indexes.append(
            IndexFile(target=target, label=label, table=table, rows=len(rows), products=changes)
        )
    return IndexResult(
        indexes=indexes,
        passed_over=[*resolved.skipped, *made.skipped],
        errors=list(dict.fromkeys(map(str, [*resolved.failures, *made.failures.values()]))),
    )


class _ProductRows(NamedTuple):
    """The rows by body and product id, the products that have none, and the errors by id."""

    rows: dict[str, dict[str, Rows]]
    skipped: list[SkippedFile]
    failures: dict[str, InputError]


def _make_rows(refs: Sequence[ProductRef], maker: RowMaker, progress: Progress) -> _ProductRows:
    made = _ProductRows({}, [], {})
    for done, ref in enumerate(sorted(refs, key=lambda ref: ref.id.data_take or 0)):
        progress(ref.path.name, done / len(refs))
        try:
            target, rows = ("", []) if ref.kind in ("CRT", "GEO") else maker.rows(ref)
        except InputError as error:
            made.failures[ref.id.text or str(ref.path)] = error
            continue
        if rows:
            made.rows.setdefault(target, {})[ref.id.text] = rows
        else:
            reason = "has no footprint on a solid body"
            made.skipped.append(SkippedFile(path=ref.path, reason=reason))
    return made


def _refuse_existing(folder: Path, target: str, overwrite: bool) -> None:
    for path in index_paths(folder, target):
        atomic.refuse_existing(path, overwrite)


def _earlier_indexes(labels: Sequence[Path], release: Release) -> dict[str, Previous]:
    """The last delivery's indexes, by body."""
    earlier = {}
    for label in labels:
        index = Previous.read(label, release)
        if index.target not in BODIES:
            cause = f"is an index of {index.target[:40]!r}, which is not a solid body"
            raise InputError(label, cause, "Check `previous`")
        earlier[index.target] = index
    return earlier


def _unread(failures: Sequence[InputError], earlier: Iterable[Previous]) -> set[str]:
    """The ids of listed products that could not be read, and so must not be marked as deleted.

    A folder that could not be read may hold any of them.
    """
    named = [(error.path, ProductId.within(Path(error.path).name)) for error in failures]
    listed = {product for index in earlier for product in index.products}
    for path, product in named:
        if product is None and listed:
            warn(f"{path}: could not be read, so no product was marked as deleted.")
            return listed
    return {product.text for _, product in named if product}


def _release(release: int | None, revision: int | None, has_previous: bool) -> Release | None:
    """The release and revision to stamp, or None for an index without releases."""
    if release is None:
        if revision is not None or has_previous:
            raise OptionError("`revision` and `previous` need `release`.")
        return None
    if not (1 <= release <= 9999 and 0 <= (revision or 0) <= 9999):
        raise OptionError("`release` runs from 1 to 9999, and `revision` from 0 to 9999.")
    return release, revision or 0
