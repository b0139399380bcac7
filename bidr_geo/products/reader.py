"""The base class of the product readers, and what can be said of any product."""

import pkgutil
from abc import ABC, abstractmethod
from datetime import datetime
from functools import cached_property
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from bidr_geo.errors import InputError
from bidr_geo.formats.provenance import Provenance
from bidr_geo.pds3.label import Label
from bidr_geo.pds3.pointer import file_block
from bidr_geo.pds3.source import FileBytes
from bidr_geo.pds3.times import iso, parse_time
from bidr_geo.products.identify import ProductRef
from bidr_geo.products.kinds import PLANES, TABLES
from bidr_geo.projection.bodies import BODIES, Body, body_named


class ProductReader(ABC):
    """A product of any kind. Opening one reads its label and none of its data."""

    def __init__(self, ref: ProductRef) -> None:
        self.ref = ref
        labelled = ref.labelled
        self.root_block = Label.parse(labelled.text, ref.file) if labelled else Label(ref.file, ())
        self.data_block = file_block(self.root_block)

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self.product_id or self.path}>"

    @property
    def path(self) -> Path:
        return self.ref.path

    @property
    def product_id(self) -> str | None:
        return self.ref.id.text or None

    @property
    def kind(self) -> str:
        return self.ref.kind

    @property
    def target(self) -> str:
        return self.ref.target

    @cached_property
    def label(self) -> dict[str, str]:
        """Every keyword at any depth, as text."""
        return self.root_block.flattened()

    @property
    def start_time(self) -> datetime | None:
        return parse_time(self.root_block.optional_text("START_TIME"))

    @property
    def stop_time(self) -> datetime | None:
        return parse_time(self.root_block.optional_text("STOP_TIME"))

    @property
    def body(self) -> Body | None:
        """The body that the product observes; None if it is on no surface."""
        return target_body(self)

    def text_source(self) -> FileBytes:
        """The bytes of a text table, which may have no label."""
        labelled = self.ref.labelled
        return labelled.data() if labelled else FileBytes.of_file(self.ref.file)

    @abstractmethod
    def read(self) -> NDArray[Any]:
        """All of the product's data."""

    def count_rows(self) -> int:
        """Read a table to its end, which raises if it is damaged, and count its rows."""
        return len(self.read())


def open_reader(ref: ProductRef) -> ProductReader:
    """The reader for a product of that kind."""
    name = "bidr_geo.products.bidr.reader:BidrReader" if ref.is_image else TABLES[ref.kind].reader
    reader: type[ProductReader] = pkgutil.resolve_name(name)
    return reader(ref)


def target_body(product: ProductReader) -> Body:
    """The body that the label names, or an InputError if it cannot be mapped."""
    body = body_named(product.target)
    if body is None:
        raise InputError(
            product.path,
            f"its target {product.target[:40]!r} is not a body with an IAU 2015 CRS",
            f"Check the label's target, which must be one of {', '.join(BODIES)}",
        )
    return body


def summary(product: ProductReader) -> dict[str, Any]:
    """The details that `info` gives of a product of any kind."""
    ref = product.ref
    kind = PLANES.get(ref.kind) or TABLES.get(ref.kind)
    return {
        "content": kind.description if kind else "image",
        "target": product.target,
        "flyby": ref.flyby,
        "segment": ref.id.segment,
        "data_take": ref.id.data_take,
        "version": ref.id.version,
        "start_time": iso(product.start_time),
        "stop_time": iso(product.stop_time),
        "simulated": ref.simulated,
    }


def provenance_of(product: ProductReader) -> Provenance:
    """The part of an output's provenance that comes from its source."""
    ref = product.ref
    return Provenance(
        product_id=ref.id.text,
        kind=ref.kind,
        target=product.target,
        product_version=ref.id.version,
        sources=[ref.id.text],
        flyby=ref.flyby,
        data_take=ref.id.data_take,
        start_time=iso(product.start_time),
        stop_time=iso(product.stop_time),
        simulated=ref.simulated,
        alignments=[ref.alignment] if ref.alignment else [],
    )
