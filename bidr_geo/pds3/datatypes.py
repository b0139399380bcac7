"""PDS3 binary data types as numpy dtypes."""

from typing import Any

import numpy as np

_CODES = {
    "PC_REAL": "<f",
    "IEEE_REAL": ">f",
    "PC_INTEGER": "<i",
    "LSB_INTEGER": "<i",
    "MSB_INTEGER": ">i",
    "PC_UNSIGNED_INTEGER": "<u",
    "LSB_UNSIGNED_INTEGER": "<u",
    "MSB_UNSIGNED_INTEGER": ">u",
    # PDS3 makes these two synonyms of the MSB types.
    "INTEGER": ">i",
    "UNSIGNED_INTEGER": ">u",
    "CHARACTER": "S",
    "TIME": "S",
    "DATE": "S",
}


def binary_dtype(name: str, size: int) -> np.dtype[Any] | None:
    """The dtype of a DATA_TYPE or SAMPLE_TYPE of `size` bytes; None if there is no such type."""
    code = _CODES.get(name.upper().replace(" ", "_"))
    if code is None or (code != "S" and size not in ((4, 8) if "f" in code else (1, 2, 4, 8))):
        return None
    return np.dtype(f"{code}{size}")
