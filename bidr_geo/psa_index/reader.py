"""A PSA geometry index of any mission, read as its own label describes it."""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from bidr_geo import limits
from bidr_geo.errors import InputError
from bidr_geo.pds3.columns import read_columns
from bidr_geo.pds3.pointer import pointer_offset
from bidr_geo.pds3.text_table import TextTable
from bidr_geo.products.heights import structured
from bidr_geo.products.reader import ProductReader

POINTS = ("START_POINT", "CENTER", "END_POINT")


class IndexReader(ProductReader):
    """A geometry index of any mission."""

    @cached_property
    def table(self) -> TextTable:
        """The rows, ready to be streamed. The six columns of positions must be there."""
        labelled = self.ref.labelled
        tables = [
            (name, block) for name, block in self.data_block.objects() if name.endswith("TABLE")
        ]
        if labelled is None or not tables:
            raise self.root_block.fault("its label has no INDEX_TABLE object")
        name, block = tables[0]
        columns = read_columns(block, {})
        names = [column.name for column in columns]
        for needed in (f"{point}_{axis}" for point in POINTS for axis in ("LATITUDE", "LONGITUDE")):
            if needed not in names or "REAL" not in columns[names.index(needed)].data_type:
                raise InputError(
                    self.path, f"has no numeric column {needed}", "Pass a PSA geometry index"
                )
        if len(set(names)) < len(names) or not all(names):
            raise block.fault("its columns do not all have names of their own")
        return TextTable(
            labelled.data(),
            columns,
            offset=pointer_offset(self.data_block, name),
            rows=block.integer("ROWS", 0, 10**10),
            row_bytes=block.integer("ROW_BYTES", 1, limits.ROW_BYTES),
            near=self.start_time,
        )

    def count_rows(self) -> int:
        return sum(len(chunk["CENTER_LATITUDE"]) for chunk in self.table.chunks())

    def read(self) -> NDArray[np.void]:
        """A structured array with the label's names, and NaN where a number does not apply."""
        return structured(self.table.read())
