"""Reading SBDR, LBDR and ABDR files as arrays of records."""

from collections import Counter
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bidr_geo import limits
from bidr_geo.errors import DOWNLOAD_AGAIN, InputError, OptionError
from bidr_geo.pds3.columns import read_columns, record_dtype
from bidr_geo.pds3.pointer import DataLocation
from bidr_geo.products.bursts.layout import ARRAY_NAMES, FORMATS, SBDR_COLUMNS, SYNC_WORD
from bidr_geo.products.identify import ProductRef
from bidr_geo.products.reader import ProductReader
from bidr_geo.projection.bodies import Body, body_named

_CHUNK_BYTES, _CHUNK_ROWS = 1 << 24, 4096
_SUMMED_ECHO = 3

Records = NDArray[np.void]


class BurstReader(ProductReader):
    """A table with one record a burst. Columns have the format file's names and units."""

    def __init__(self, ref: ProductRef) -> None:
        super().__init__(ref)
        tables = [
            (name, block) for name, block in self.data_block.objects() if name.endswith("TABLE")
        ]
        if not tables:
            raise self.root_block.fault(f"its label has no {self.kind}_TABLE object")
        self._name, self.table = tables[0]
        self._rows = self.table.integer("ROWS", 0, 10**9)
        self._row_bytes = self.table.integer("ROW_BYTES", 1, limits.ROW_BYTES)

    def __len__(self) -> int:
        return self._rows

    @cached_property
    def _dtype(self) -> np.dtype[Any]:
        """The layout of a record, from the format files or else the built-in copy."""
        columns = read_columns(self.table, FORMATS) or list(FORMATS[f"{self.kind}.FMT"])
        present = {column.name: column for column in columns}
        dtype = record_dtype(self.table, columns, self._row_bytes)
        standard = record_dtype(self.table, SBDR_COLUMNS, SBDR_COLUMNS[-1].stop)
        # Engineering columns, which come first, are only passed on, so they may be anything.
        first_used = standard.fields["ENGINEER_LEVEL_QUAL_FLAG"][1]  # type: ignore[index]
        named = ("SYNC", "BURST_ID", "RADAR_MODE", "BAQ_MODE", "RAW_ACTIVE_MODE_LENGTH")
        for name in (c.name for c in SBDR_COLUMNS if c.start >= first_used or c.name in named):
            if name not in present or _family(dtype[name]) != _family(standard[name]):
                raise InputError(
                    self.path,
                    f"its format file lacks the column {name}, or gives it another type",
                    "Restore SBDR.FMT from the archive, or remove it to use the built-in layout",
                )
        return dtype

    @cached_property
    def data(self) -> DataLocation:
        """Where the records are, in a file that is known to hold them all."""
        if self.ref.labelled is None:
            raise InputError(self.path, "has no label", "Put its .LBL file in the same folder")
        length = self._rows * self._row_bytes
        data = DataLocation.of(self.ref.labelled, self.data_block, self._name, length)
        stated = self.data_block.number("FILE_RECORDS", default=0) * self._row_bytes
        if min(stated, data.source.size) - data.offset - length >= self._row_bytes:
            raise self.root_block.fault(
                f"its ROWS = {self._rows} leaves records of the file unread"
            )
        return data

    @cached_property
    def body(self) -> Body | None:
        """The body that most records name, unless the label names a moon or a rocky planet.

        Tables labelled as Saturn or its rings can hold a moon's bursts. A ring scan is given in
        Saturn's frame, but does not observe the planet.
        """
        labelled = body_named(self.target)
        if labelled and not labelled.is_giant_planet:
            return labelled
        names = Counter(name for chunk in self.chunks() for name in chunk["TARGET_NAME"].tolist())
        counts: Counter[Body] = Counter()
        for name, count in names.items():
            text = name.decode("latin-1").strip(" \0")
            body = body_named(text) if text else labelled
            if body and not (body.is_giant_planet and "RING" in self.target):
                counts[body] += count
        return max(counts, key=counts.__getitem__, default=None)

    def chunks(self, first: int = 0, stop: int | None = None) -> Iterator[Records]:
        """Read rows `first` to `stop` a chunk at a time, with echoes, checking each sync word."""
        stop = self._rows if stop is None else stop
        size, dtype, data = self._row_bytes, self._dtype, self.data
        at_once = max(1, min(_CHUNK_ROWS, _CHUNK_BYTES // size))
        for piece in data.source.pieces(
            data.offset + first * size,
            (stop - first) * size,
            at_once * size,
            verify=stop == self._rows,
        ):
            records = np.frombuffer(piece, dtype)
            lost = np.flatnonzero(records["SYNC"] != SYNC_WORD)
            if len(lost):
                raise InputError(
                    data.source.path,
                    f"record {first + lost[0] + 1} does not start with the sync word, so the "
                    "file is damaged or its format file is wrong",
                    f"{DOWNLOAD_AGAIN}, as binary",
                )
            first += len(records)
            yield records

    def without_arrays(self, records: Records) -> Records:
        """A compact copy of `records` without their echo or profile."""
        names = [name for name in self._dtype.names or () if not self._dtype[name].shape]
        return records[names].astype([(name, self._dtype[name]) for name in names])

    def read(self) -> Records:
        """Every burst as a structured array, as archived, without echoes or profiles."""
        table = np.empty(self._rows, self.without_arrays(np.empty(0, self._dtype)).dtype)
        done = 0
        for records in self.chunks():
            table[done : done + len(records)] = self.without_arrays(records)
            done += len(records)
        return table

    def _record(self, row: int, kind: str) -> np.void:
        if ARRAY_NAMES[kind] not in (self._dtype.names or ()):
            raise OptionError(f"{self.path} has no {ARRAY_NAMES[kind]}. Open the {kind} for that.")
        if not 0 <= row < self._rows:
            raise OptionError(f"Row {row} is not in {self.path}, which has {self._rows} rows.")
        (records,) = self.chunks(row, row + 1)
        record: np.void = records[0]
        return record

    def echo(self, row: int) -> NDArray[np.float32]:
        """The valid samples in an LBDR record. A summed echo (BAQ_MODE 3) ends with its DC offset.

        With several bursts in flight, they are the echo of an earlier record's burst.
        """
        record = self._record(row, "LBDR")
        length = max(int(record["RAW_ACTIVE_MODE_LENGTH"]), 0)
        length += bool(length and record["BAQ_MODE"] == _SUMMED_ECHO)
        return np.array(record["ECHO_DATA"][:length])

    def profile(self, row: int) -> NDArray[np.float32]:
        """An ABDR burst's range profile, by pulse and range bin."""
        return np.array(pulses_of(self._record(row, "ABDR")))


def _family(dtype: np.dtype[Any]) -> str:
    """numpy's letter for the type, with signed and unsigned integers alike."""
    return "i" if dtype.kind == "u" else dtype.kind


def pulses_of(record: np.void) -> NDArray[np.float32]:
    """An ABDR record's range profile by pulse and range bin; empty if it has none."""
    profile: NDArray[np.float32] = record["RANGE_PROFILE"]
    pulses, length = int(record["NUM_PULSES_RECEIVED"]), int(record["ALTIMETER_PROFILE_LENGTH"])
    if not 0 < pulses <= length <= len(profile):
        return profile[:0].reshape(0, 0)
    return profile[: length // pulses * pulses].reshape(pulses, -1)
