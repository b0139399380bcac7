"""What every product has."""

from datetime import datetime
from functools import cached_property
from pathlib import Path
from typing import Any

from bidr_geo.errors import InputError
from bidr_geo.formats.provenance import Record
from bidr_geo.pds3.label import Label
from bidr_geo.pds3.pointer import file_block
from bidr_geo.pds3.times import iso, parse_time
from bidr_geo.products.identify import Entry
from bidr_geo.products.kinds import PLANES, TABLE_DESCRIPTIONS
from bidr_geo.projection.bodies import BODIES, Body, body_named


class Product:
    """A product of any kind. Opening one reads its label and none of its data."""

    def __init__(self, entry: Entry) -> None:
        self._entry = entry
        package = entry.package
        self._root = Label.parse(package.text, entry.path) if package else Label(entry.path, ())
        self._block = file_block(self._root)

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self.product_id or self.path}>"

    @property
    def path(self) -> Path:
        return self._entry.path

    @property
    def product_id(self) -> str | None:
        return self._entry.id.text or None

    @property
    def kind(self) -> str:
        return self._entry.kind

    @property
    def target(self) -> str:
        return self._entry.target

    @cached_property
    def label(self) -> dict[str, str]:
        """Every keyword at any depth, as text."""
        return self._root.flattened()

    @property
    def start_time(self) -> datetime | None:
        return parse_time(self._root.optional_text("START_TIME"))

    @property
    def stop_time(self) -> datetime | None:
        return parse_time(self._root.optional_text("STOP_TIME"))


def target_body(product: Product) -> Body:
    body = body_named(product.target)
    if body is None:
        raise InputError(
            product.path,
            f"its target {product.target[:40]!r} is not a solid body with an IAU 2015 CRS",
            f"Check the label's target, which must be one of {', '.join(BODIES)}",
        )
    return body


def summary(product: Product) -> dict[str, Any]:
    entry = product._entry
    plane = PLANES.get(entry.kind)
    return {
        "content": plane.description if plane else TABLE_DESCRIPTIONS.get(entry.kind, "image"),
        "target": product.target,
        "flyby": entry.id.flyby,
        "segment": entry.id.segment,
        "data_take": entry.id.data_take,
        "version": entry.id.version,
        "start_time": iso(product.start_time),
        "stop_time": iso(product.stop_time),
        "simulated": entry.simulated,
    }


def record_of(product: Product) -> Record:
    """The part of an output's record that comes from its source."""
    entry = product._entry
    return Record(
        product_id=entry.id.text,
        kind=entry.kind,
        target=product.target,
        product_version=entry.id.version,
        sources=[entry.id.text],
        flyby=entry.id.flyby,
        data_take=entry.id.data_take,
        start_time=iso(product.start_time),
        stop_time=iso(product.stop_time),
        simulated=entry.simulated,
    )
