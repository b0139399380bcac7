"""Writing burst tables and the CSV products."""

from collections.abc import Iterator, Sequence
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bidr_geo import atomic
from bidr_geo.geometry.sphere import length
from bidr_geo.pds3.label_writing import Entries, Text, label_bytes
from bidr_geo.products.bursts.layout import ARRAY_ITEMS, ARRAY_NAMES, FORMATS
from bidr_geo.products.bursts.reader import Records
from bidr_geo.products.height_fields import FIELDS
from bidr_geo.synthetic.packing import Identity, Packing, write_records

_PULSES, _BINS, _BIN_KM = 4, 300, 0.03


def identity_of(
    product_id: str, data_set: str, records: Records, target: str = "TITAN"
) -> Identity:
    """The identity of a table that spans these bursts."""
    start, stop = (
        datetime.fromisoformat(text.decode().strip()) for text in records["T_UTC_YMD"][[0, -1]]
    )
    return Identity(product_id, data_set, start, stop, target)


def with_profiles(records: Records) -> tuple[Records, NDArray[np.float32]]:
    """Fill in altimeter bursts' range windows, and simulate a profile for each."""
    records, random = records.copy(), np.random.default_rng(0)
    position = np.column_stack([records[f"SC_POS_TARGET_{axis}"] for axis in "XYZ"])
    surface = length(position) - records["SURFACE_HEIGHT"]
    records["ALTIMETER_PROFILE_RANGE_START"] = start = np.floor(surface) - 3
    records["ALTIMETER_PROFILE_RANGE_STEP"] = _BIN_KM
    records["ALTIMETER_PROFILE_LENGTH"], records["NUM_PULSES_RECEIVED"] = _PULSES * _BINS, _PULSES
    beyond = (start - surface)[:, None] + np.arange(_BINS) * _BIN_KM
    spread = records["SURF_HT_STD"][:, None]
    power = np.where(
        beyond < 0, np.exp(-((beyond / spread) ** 2)), np.exp(-np.abs(beyond) / (3 * spread))
    )
    speckle = random.exponential(size=(len(records), _PULSES * _BINS))
    return records, (np.tile(power + 3e-4, _PULSES) * speckle).astype(np.float32)


def write_bursts(
    folder: Path,
    identity: Identity,
    records: Records,
    arrays: Sequence[NDArray[Any]] | NDArray[Any] = (),
    *,
    packing: Packing = "attached",
) -> Path:
    """Write an SBDR, LBDR or ABDR into `folder`, and return the file that has its label.

    `arrays` holds the start of each burst's echo or profile; the rest is zeros.
    """
    kind = identity.data_set
    size = FORMATS[f"{kind}.FMT"][-1].stop

    def long_records() -> Iterator[bytes]:
        for at in range(len(records)):
            array = np.asarray(arrays[at] if len(arrays) else [], "<f4")
            yield records[at : at + 1].tobytes() + array.tobytes().ljust(4 * ARRAY_ITEMS, b"\0")

    table: Entries = [
        ("INTERCHANGE_FORMAT", "BINARY"),
        ("ROWS", len(records)),
        ("COLUMNS", len(FORMATS[f"{kind}.FMT"])),
        ("ROW_BYTES", size),
        ("^STRUCTURE", Text(f"{kind}.FMT")),
    ]
    pieces = long_records() if kind in ARRAY_NAMES else [records.tobytes()]
    path = folder / f"{identity.product_id}.TAB"
    return write_records(
        path, identity, [(f"{kind}_TABLE", table)], (len(records), size), pieces, packing
    )


def write_spreadsheet(folder: Path, identity: Identity, columns: dict[str, Any]) -> Path:
    """Write an altimeter summary or SARTopo table into `folder`, and return its label.

    `columns` are keyed by the names of the converted layer's fields. Those it lacks are 0.
    """
    fields = FIELDS[identity.data_set]
    formats = {"ASCII_INTEGER": "{:.0f}", "ASCII_REAL": "{:.3f}", "TIME": "{}"}
    count = len(columns["lat"])
    cells = [
        [
            formats[f.data_type].format(value)
            for value in np.broadcast_to(columns.get(f.name, 0), count).tolist()
        ]
        for f in fields
    ]
    lines = [",".join(row) + "\r\n" for row in zip(*cells, strict=True)]
    path = folder / f"{identity.product_id}.CSV"
    spreadsheet: list[tuple[str, object]] = [
        ("ROWS", count),
        ("ROW_BYTES", max(map(len, lines))),
        ("FIELDS", len(fields)),
        ("FIELD_DELIMITER", Text("COMMA")),
    ]
    for number, (field, texts) in enumerate(zip(fields, cells, strict=True), 1):
        about = [("NAME", Text(field.archived_name)), ("DATA_TYPE", field.data_type)]
        position = [("FIELD_NUMBER", number), ("BYTES", max(map(len, texts)))]
        spreadsheet.append(("FIELD", [*about, *position]))
    atomic.write_bytes(path, "".join(lines).encode())
    label = [
        ("RECORD_TYPE", "STREAM"),
        ("^SPREADSHEET", Text(path.name)),
        *identity.entries(),
        ("SPREADSHEET", spreadsheet),
    ]
    atomic.write_bytes(path.with_suffix(".LBL"), label_bytes(label))
    return path.with_suffix(".LBL")
