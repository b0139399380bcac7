"""From a data object's pointer to the place of its first byte."""

from dataclasses import dataclass

from pvl.collections import Quantity

from bidr_geo import limits
from bidr_geo.errors import DOWNLOAD_AGAIN, InputError, warn
from bidr_geo.pds3.label import Label, as_number, as_text
from bidr_geo.pds3.label_text import starts_label
from bidr_geo.pds3.labelled_file import LabelledFile, leading_mark_bytes
from bidr_geo.pds3.source import FileBytes
from bidr_geo.unpacked_paths import original_path


def file_block(label: Label) -> Label:
    """The level of `label` that holds the pointers and objects, which detached labels nest."""
    return label.child("UNCOMPRESSED_FILE") or label.child("FILE") or label


def pointer_offset(block: Label, name: str) -> int:
    """How many bytes lie before the object `name` in its file."""
    value = block.get(f"^{name}")
    if value is None:
        # Some geometry indexes point to INDEX_TABLE but name the object GEO_INDEX_TABLE.
        others = [v for key, v in block.entries if key[0] == "^" and name.endswith(key[1:])]
        if not others:
            raise block.fault(f"its label has no ^{name} pointer")
        value = others[0]
    if isinstance(value, list) and value:
        value = value[-1]
    if isinstance(value, str) and not value.isdigit():
        return 0
    start = as_number(value)
    if not (1 <= start < 2**53 and start == int(start)):
        raise block.fault(f"^{name} starts at {as_text(value)[:40]}, but must count from 1")
    if isinstance(value, Quantity) and str(value.units).upper().startswith("BYTE"):
        return int(start) - 1
    if start == 1:
        return 0
    return (int(start) - 1) * block.integer("RECORD_BYTES", 1, limits.ROW_BYTES)


@dataclass(frozen=True)
class DataLocation:
    """Binary data whose file is known to be long enough."""

    source: FileBytes
    offset: int

    @classmethod
    def of(cls, labelled: LabelledFile, block: Label, name: str, length: int) -> "DataLocation":
        """Find the `length` bytes of the object `name`, and warn if the file has more."""
        offset = pointer_offset(block, name)
        source = labelled.data(offset + length)
        if starts_label(source.read(0, 2048)) and (
            offset == 0 or (labelled.is_attached and offset < len(labelled.text))
        ):
            raise block.fault(f"^{name} points into the label instead of past it")
        declared = block.number("FILE_RECORDS", default=0) * block.number("RECORD_BYTES", default=0)
        surplus = source.size - max(offset + length, int(declared))
        if surplus > 0 and offset:
            mark = leading_mark_bytes(source)
            if surplus == mark:
                return cls(source, offset + mark)
            if not source.read(offset, min(surplus, 64)).strip(b" \r\n"):
                raise InputError(
                    source.path,
                    f"its label has grown by {surplus} bytes, which shifts the data behind it",
                    f"{DOWNLOAD_AGAIN}, as binary, and do not save it from a text editor",
                )
        if surplus > 0:
            warn(
                f"{original_path(source.path)}: is {surplus} bytes longer than its label says, so "
                f"the values may be misplaced. {DOWNLOAD_AGAIN}, as binary.",
                mismatch=True,
            )
        return cls(source, offset)
