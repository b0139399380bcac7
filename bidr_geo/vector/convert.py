"""Writes any kind of table to its GeoPackage, with an ABDR's radargrams beside it."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from bidr_geo import atomic
from bidr_geo.formats.gpkg.writer import NothingToWrite, creating
from bidr_geo.formats.png import is_unedited_png
from bidr_geo.formats.provenance import Provenance
from bidr_geo.geometry.antimeridian import hex_wkb
from bidr_geo.geometry.region import Region
from bidr_geo.options import VectorOptions
from bidr_geo.pds3.files import listing
from bidr_geo.products.reader import ProductReader
from bidr_geo.vector import styles
from bidr_geo.vector.layer_writer import LayerWriter, write_layers
from bidr_geo.vector.radargram import Radargram


@dataclass(frozen=True)
class TableResult:
    """What was stored for a table, and how many rows each layer lacks, by reason."""

    # None if there was nothing to write.
    provenance: Provenance | None
    left_out: dict[str, dict[str, int]]


def _remove_old_radargrams(path: Path, current: Sequence[str]) -> None:
    """Delete our radargrams of tracks that the GeoPackage no longer has."""
    pattern = re.compile(rf"{re.escape(path.stem)}_radargram_\d+\.png")
    for name in filter(pattern.fullmatch, listing(path.parent)):
        if name not in current and is_unedited_png(path.with_name(name)):
            atomic.remove(path.with_name(name))


def write_table(
    product: ProductReader,
    path: Path,
    provenance: Provenance,
    *,
    options: VectorOptions,
    region: Region | None,
    draw_radargram: Callable[[Radargram], bytes],
    warnings: Callable[[], list[str]],
    advance: Callable[[float], None],
) -> TableResult:
    """Write a table's layers to `path`. `warnings` is called last, for the warnings to store."""
    body, written = product.body, None
    with creating(path, body) as geopackage:
        writer = LayerWriter(geopackage, region)
        write_layers(writer, product, options, advance)
        if not geopackage.layers:
            raise NothingToWrite
        pictures = {
            f"{path.stem}_radargram_{track}.png": draw_radargram(radargram)
            for track, radargram in writer.radargrams.items()
        }
        for name, content in pictures.items():
            atomic.write_if_ours(path.with_name(name), content, is_unedited_png)
        provenance = replace(
            provenance,
            target=body.name if body else provenance.target,
            outline=hex_wkb(writer.simplified_tracks()),
            coverage=hex_wkb(writer.coverage.outline()),
            companions=list(pictures),
            warnings=warnings(),
        )
        written = geopackage.finish(provenance, styles.qml)
    if written and product.kind == "ABDR":
        _remove_old_radargrams(path, written.companions)
    return TableResult(
        written, {layer: dict(reasons) for layer, reasons in writer.left_out.items()}
    )
