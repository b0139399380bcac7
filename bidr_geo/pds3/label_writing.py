"""Writing PDS3 labels."""

import textwrap
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

_WIDTH = 78


@dataclass(frozen=True)
class Text:
    """A value that is quoted and wrapped. Other values are written as they are given."""

    words: str

    def __str__(self) -> str:
        plain = " ".join(self.words.replace('"', "'").split())
        return '"' + plain.encode("ascii", "replace").decode() + '"'


Entries = Sequence[tuple[str, object]]
"""Keywords and values. A value that is a list of entries makes an OBJECT of that name."""


def _lines(entries: Entries, indent: str) -> Iterator[str]:
    for key, value in entries:
        if isinstance(value, list):
            yield f"{indent}OBJECT = {key}"
            yield from _lines(value, indent + "  ")
            yield f"{indent}END_OBJECT = {key}"
        else:
            yield from textwrap.wrap(
                f"{key} = {value}",
                _WIDTH,
                initial_indent=indent,
                subsequent_indent=indent + "    ",
                break_long_words=False,
                break_on_hyphens=False,
            )


def label_bytes(entries: Entries) -> bytes:
    """A whole label, from PDS_VERSION_ID to END, in ASCII with CR LF."""
    return "\r\n".join(["PDS_VERSION_ID = PDS3", *_lines(entries, ""), "END", ""]).encode("ascii")
