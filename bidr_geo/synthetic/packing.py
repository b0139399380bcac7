"""Labels and data, packed in the ways that the archive packs them."""

import zipfile
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import datetime
from itertools import chain
from pathlib import Path
from typing import Literal

from bidr_geo import atomic
from bidr_geo.pds3.label_writing import Entries, Text, label_bytes
from bidr_geo.products.identify import SIMULATED_MARK

Packing = Literal["attached", "zipped", "unzipped"]
"""One file; or a detached label with that file in a ZIP, or beside it."""

_DATA_SETS = {
    "BIDR": "CO-SSA-RADAR-5-BIDR-V1.0",
    "SBDR": "CO-V/E/J/S-RADAR-3-SBDR-V1.0",
    "LBDR": "CO-V/E/J/S-RADAR-3-LBDR-V1.0",
    "ABDR": "CO-SSA-RADAR-3-ABDR-V1.0",
    "ASUM": "CO-SSA-RADAR-3-ABDR-SUMMARY-V1.0",
    "STDR": "CO-SSA-RADAR-5-STDR-V1.0",
}
_CLOCK_START = datetime(1958, 1, 1)


def day_of_year(time: datetime) -> str:
    """A time as the archive writes it: 2005-046T06:58:00.000."""
    return f"{time:%Y-%jT%H:%M:%S.%f}"[:-3]


@dataclass(frozen=True)
class Identity:
    """What any label says of its product. `data_set` is "BIDR" or a kind of table."""

    product_id: str
    data_set: str
    start: datetime
    stop: datetime
    target: str = "TITAN"

    @property
    def data_set_id(self) -> str:
        """The label's DATA_SET_ID."""
        return _DATA_SETS[self.data_set]

    def entries(self) -> Entries:
        """The label's keywords, which mark the product as simulated."""
        return [
            ("DATA_SET_ID", Text(self.data_set_id)),
            ("DATA_SET_NAME", Text(f"{SIMULATED_MARK} CASSINI RADAR {self.data_set}")),
            ("PRODUCER_FULL_NAME", Text("Simulated by bidr-geo: not an observation")),
            ("PRODUCT_ID", self.product_id),
            ("INSTRUMENT_HOST_NAME", Text("CASSINI ORBITER")),
            ("INSTRUMENT_HOST_ID", "CO"),
            ("INSTRUMENT_ID", "RADAR"),
            ("TARGET_NAME", self.target),
            ("START_TIME", day_of_year(self.start)),
            ("STOP_TIME", day_of_year(self.stop)),
            ("SPACECRAFT_CLOCK_START_COUNT", int((self.start - _CLOCK_START).total_seconds())),
            ("SPACECRAFT_CLOCK_STOP_COUNT", int((self.stop - _CLOCK_START).total_seconds())),
        ]


def write_zip(path: Path, member: str, pieces: Iterable[bytes]) -> None:
    """Write a ZIP that holds one file."""
    with (
        atomic.staged(path) as partial,
        zipfile.ZipFile(partial, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
        archive.open(member, "w", force_zip64=True) as stream,
    ):
        for piece in pieces:
            stream.write(piece)


def write_records(
    path: Path,
    identity: Identity,
    objects: Entries,
    shape: tuple[int, int],
    pieces: Iterable[bytes],
    packing: Packing,
) -> Path:
    """Write a product of fixed-length records, and return the file that has its label.

    `objects` are the label's objects, of which the first describes the data in `pieces`. `shape`
    is the number of records and the bytes in each.
    """
    count, size = shape
    pointer = f"^{objects[0][0]}"

    def layout(label_records: int) -> Entries:
        return [
            ("RECORD_TYPE", "FIXED_LENGTH"),
            ("RECORD_BYTES", size),
            ("FILE_RECORDS", count + label_records),
            ("LABEL_RECORDS", label_records),
        ]

    def attached(label_records: int) -> bytes:
        return label_bytes(
            [*layout(label_records), (pointer, label_records + 1), *identity.entries(), *objects]
        )

    records = -(-len(attached(99_999)) // size)
    content = chain([attached(records)[:-2].ljust(records * size - 2) + b"\r\n"], pieces)
    if packing == "zipped":
        write_zip(path.with_suffix(".ZIP"), path.name, content)
    else:
        with atomic.staged(path) as partial, open(partial, "wb") as stream:
            stream.writelines(content)
    if packing == "attached":
        return path
    compressed: Entries = [
        ("FILE_NAME", Text(f"{path.stem}.ZIP")),
        ("RECORD_TYPE", "UNDEFINED"),
        ("ENCODING_TYPE", "ZIP"),
        ("UNCOMPRESSED_FILE_NAME", Text(path.name)),
        ("REQUIRED_STORAGE_BYTES", (count + records) * size),
    ]
    inner = [
        ("FILE_NAME", Text(path.name)),
        *layout(records),
        (pointer, f'("{path.name}", {records + 1})'),
        *objects,
    ]
    label = label_bytes(
        [*identity.entries(), ("COMPRESSED_FILE", compressed), ("UNCOMPRESSED_FILE", inner)]
    )
    atomic.write_bytes(path.with_suffix(".LBL"), label)
    return path.with_suffix(".LBL")
