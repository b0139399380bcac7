"""Any table product to its GeoPackage."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from bidr_geo import atomic
from bidr_geo.figures.canvas import PNG_MARK
from bidr_geo.formats.gpkg.writer import NothingToWrite, creating
from bidr_geo.formats.provenance import Record
from bidr_geo.geometry.antimeridian import hex_wkb
from bidr_geo.geometry.region import Region
from bidr_geo.geometry_index.layers import write_index
from bidr_geo.geometry_index.reader import GeometryIndex
from bidr_geo.options import VectorOptions
from bidr_geo.pds3.files import listing
from bidr_geo.products.bursts.reader import BurstTable
from bidr_geo.products.heights import HeightTable, whole_numbers
from bidr_geo.products.mode_transitions import Transitions
from bidr_geo.products.reader import Product, target_body
from bidr_geo.projection.bodies import Body
from bidr_geo.vector.burst_layers import write_bursts
from bidr_geo.vector.height_layers import write_height_table
from bidr_geo.vector.layer_writer import Sheet, outside_times, rows_of


@dataclass(frozen=True)
class Written:
    # None if there was nothing to write.
    record: Record | None
    left_out: dict[str, dict[str, int]]


def body_of(product: Product) -> Body | None:
    """None for a table that is on no surface."""
    if isinstance(product, BurstTable):
        return product._body
    return None if isinstance(product, Transitions) else target_body(product)


def _write_transitions(sheet: Sheet, product: Transitions, options: VectorOptions) -> None:
    table = product.read()
    columns = {name: table[name] for name in table.dtype.names or ()}
    columns["code"] = whole_numbers(columns["code"])
    keep = sheet.passing("transitions", len(table), outside_times(table["time_utc"], options))
    sheet.package.add("transitions", None, None, rows_of(columns, keep))


def _remove_old_pictures(path: Path, current: Sequence[str]) -> None:
    pattern = re.compile(rf"{re.escape(path.stem)}_radargram_\d+\.png")
    for name in filter(pattern.fullmatch, listing(path.parent)):
        if name not in current and atomic.is_marked(path.with_name(name), PNG_MARK):
            with atomic.writing(path.with_name(name)):
                path.with_name(name).unlink()


def write_table(
    product: Product,
    path: Path,
    record: Record,
    *,
    options: VectorOptions,
    region: Region | None,
    advance: Callable[[float], None],
) -> Written:
    body, written = body_of(product), None
    with creating(path, body) as package:
        sheet = Sheet(package, region)
        if isinstance(product, Transitions):
            _write_transitions(sheet, product, options)
        elif isinstance(product, HeightTable):
            write_height_table(sheet, product, options)
        elif isinstance(product, GeometryIndex) and body:
            write_index(sheet, product, body, advance)
        elif isinstance(product, BurstTable) and body:
            write_bursts(sheet, product, body, options, advance)
        elif isinstance(product, BurstTable) and len(product):
            sheet.left_out["all"]["the target has no surface"] = len(product)
        if not package.layers:
            raise NothingToWrite
        pictures = {f"{path.stem}_{name}": content for name, content in sheet.pictures.items()}
        for name, content in pictures.items():
            atomic.write_over_own(path.with_name(name), content, PNG_MARK)
        record = replace(
            record,
            target=body.name if body else record.target,
            outline=hex_wkb(sheet.sketch()),
            companions=list(pictures),
        )
        written = package.finish(record)
    if written and product.kind == "ABDR":
        _remove_old_pictures(path, written.companions)
    return Written(written, {layer: dict(reasons) for layer, reasons in sheet.left_out.items()})
