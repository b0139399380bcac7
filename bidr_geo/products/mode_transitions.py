"""The CRT file: when the radar changed mode."""

import re

import numpy as np
from numpy.typing import NDArray

from bidr_geo.pds3.columns import Column
from bidr_geo.pds3.text_table import TextTable
from bidr_geo.products.heights import structured
from bidr_geo.products.reader import ProductReader

_COLUMNS = (
    Column("time_utc", "TIME"),
    Column("code", "ASCII_INTEGER"),
    Column("transition", "CHARACTER"),
    Column("record_id", "CHARACTER"),
)
_MODES = {
    "scan": "scan",
    "radonly": "radiometer",
    "scat": "scatterometer",
    "alt": "altimeter",
    "loressar": "sar",
    "hiressar": "sar",
}


class TransitionReader(ProductReader):
    """A CRT file, which lists the radar's changes of mode."""

    @property
    def body(self) -> None:
        return None

    def read(self) -> NDArray[np.void]:
        """A structured array: time_utc, code, transition, record_id, mode and event."""
        table = TextTable(self.text_source(), _COLUMNS, near=self.start_time).read()
        parts = [
            re.fullmatch(r"(.*?)(start|end)?", tag.lower(), re.S) for tag in table["transition"]
        ]
        modes = [_MODES.get(part[1], "") if part else "" for part in parts]
        events = [part[2] or "" if part else "" for part in parts]
        return structured(table | {"mode": np.array(modes), "event": np.array(events)})
