"""The IMAGE object: how pixels are stored, and what their values mean."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bidr_geo import limits
from bidr_geo.pds3.columns import binary_dtype
from bidr_geo.pds3.label import Label, as_number
from bidr_geo.pds3.pointer import DataLocation

# ISIS keeps its null and saturation marks in the last few floats before minus infinity.
_LARGEST_REAL = np.float32(3.4e38)


def _missing_value(image: Label, dtype: np.dtype[Any]) -> float | None:
    """MISSING_CONSTANT as a stored value; for floats a hexadecimal one is a bit pattern."""
    value = image.get("MISSING_CONSTANT")
    if value in (None, "", "N/A", "UNK", "NULL"):
        return None
    if isinstance(value, str) and (digits := re.fullmatch(r"16#([0-9A-Fa-f]{1,8})#", value)):
        value = int(digits[1], 16)
    if dtype.kind == "f" and isinstance(value, int) and 2**24 < value < 2**32:
        return float(np.uint32(value).view(np.float32))
    number = as_number(value)
    if dtype.kind == "f":
        # The largest float32, printed to a few digits, is a little larger than itself.
        largest = float(np.finfo(np.float32).max)
        if abs(number) <= largest * 1.001:
            return max(-largest, min(number, largest))
    elif np.iinfo(dtype).min <= number <= np.iinfo(dtype).max and number == int(number):
        return number
    raise image.fault(f"MISSING_CONSTANT is {str(value)[:40]}, which no pixel can hold")


@dataclass(frozen=True)
class Image:
    """An image's layout. A stored value times `scale`, plus `offset`, is the physical one."""

    lines: int
    samples: int
    dtype: np.dtype[Any]
    missing: float | None
    scale: float
    offset: float
    # The sum of its bytes modulo 2**32; 0 if that was not computed.
    checksum: int

    @classmethod
    def of(cls, image: Label) -> "Image":
        bits = image.integer("SAMPLE_BITS", 8, 32)
        dtype = binary_dtype(image.text("SAMPLE_TYPE"), bits // 8) if bits % 8 == 0 else None
        if dtype is None or dtype.kind == "S":
            raise image.fault(f"SAMPLE_TYPE {image.text('SAMPLE_TYPE')} of {bits} bits is unknown")
        image.integer("BANDS", 1, 1, default=1)
        image.integer("LINE_PREFIX_BYTES", 0, 0, default=0)
        image.integer("LINE_SUFFIX_BYTES", 0, 0, default=0)
        checksum = as_number(image.get("CHECKSUM"))
        return cls(
            lines=image.integer("LINES", 1, limits.IMAGE_SIDE),
            samples=image.integer("LINE_SAMPLES", 1, limits.IMAGE_SIDE),
            dtype=dtype,
            missing=_missing_value(image, dtype),
            scale=image.number("SCALING_FACTOR", 1e-9, 1e6, default=1),
            offset=image.number("OFFSET", -1e6, 1e6, default=0),
            checksum=int(checksum) if 0 <= checksum < 2**32 else 0,
        )

    @property
    def line_bytes(self) -> int:
        return self.samples * self.dtype.itemsize

    def strips(self, data: DataLocation, rows: range, height: int) -> Iterator[NDArray[Any]]:
        """The stored values of `rows`, `height` lines at a time."""
        pieces = data.source.pieces(
            data.offset + rows.start * self.line_bytes,
            len(rows) * self.line_bytes,
            height * self.line_bytes,
            verify=rows.stop == self.lines,
        )
        for piece in pieces:
            yield np.frombuffer(piece, self.dtype).reshape(-1, self.samples)

    def valid(self, stored: NDArray[Any]) -> NDArray[np.bool_]:
        """Where stored values are neither missing, NaN nor infinite."""
        valid: NDArray[np.bool_]
        if self.dtype.kind != "f":
            return (
                np.ones(stored.shape, bool) if self.missing is None else stored != int(self.missing)
            )
        with np.errstate(invalid="ignore"):
            valid = stored > -_LARGEST_REAL
            valid &= stored < np.inf
            if self.missing is not None and self.missing > -_LARGEST_REAL:
                valid &= stored != np.float32(self.missing)
        return valid

    def valid_columns(self, stored: NDArray[Any]) -> NDArray[np.bool_]:
        """True for every column with a valid value, and rarely for one without."""
        # Where the missing value is the least, one pass will do, without a temporary.
        if self.dtype.kind == "f" and (self.missing is None or self.missing < -_LARGEST_REAL):
            with np.errstate(invalid="ignore"):
                return np.asarray(~(stored.max(axis=0) <= -_LARGEST_REAL))
        if self.dtype.kind == "u" and self.missing == 0:
            return np.asarray(stored.max(axis=0) > 0)
        return np.asarray(self.valid(stored).any(axis=0))

    def physical(self, stored: NDArray[Any]) -> NDArray[np.float32]:
        """Scaled values, with NaN where they are missing."""
        values = stored.astype(np.result_type(stored, np.float32))
        np.copyto(values, np.nan, where=~self.valid(stored))
        if (self.scale, self.offset) != (1, 0):
            values = values.astype(np.float64) * self.scale + self.offset
        with np.errstate(over="ignore"):
            return values.astype(np.float32, copy=False)
