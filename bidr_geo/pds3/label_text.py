"""Finding a label's text, and looking up keywords in it without the cost of parsing."""

import re

from bidr_geo import limits
from bidr_geo.errors import DOWNLOAD_AGAIN, InputError
from bidr_geo.pds3.source import FileBytes
from bidr_geo.pds3.text import decode

HEAD_BYTES = 16384
_START = re.compile(r"\s*(?:(?:/\*[^\n]*\*/|CCSD[^\n]*)\s*){0,8}PDS_VERSION_ID\s*=", re.IGNORECASE)
QUOTED_OR_COMMENT = r'"[^"]*(?:"|\Z)|/\*.*?(?:\*/|\Z)'
# What follows the equals sign of a keyword that was given no value.
NEXT_STATEMENT = r"[\w^:]+[ \t]*=|END(?:_OBJECT|_GROUP)?[ \t]*$"
BARE_WORDS = r"[A-Za-z]\w*(?: [A-Za-z]\w*)+(?=[ \t]*$)"
_VALUE = rf"""(?:"([^"]*)"|'([^']*)'|({BARE_WORDS}|[^\s,)}}]+))"""
_END = re.compile(
    rf"{QUOTED_OR_COMMENT}|^[ \t]*(?P<end>END)(?![\w=])(?![ \t]*=)",
    re.MULTILINE | re.DOTALL | re.IGNORECASE,
)


def starts_label(head: bytes) -> bool:
    """Whether a file's first bytes are those of a PDS3 label."""
    return bool(_START.match(decode(head[:2048])))


def _through_end(content: bytes) -> str | None:
    """The text up to and including END; None if `content` has no END."""
    text = decode(content)
    for match in _END.finditer(text):
        if match["end"]:
            # Pixels after END can make a UTF-8 label look like a code page.
            if not text[: match.end()].isascii() and content.startswith(b"PDS"):
                return _redecoded(text[: match.end()])
            return text[: match.end()]
    return None


def _redecoded(text: str) -> str:
    try:
        return text.encode("cp1252").decode("utf-8")
    except UnicodeError:
        return text


def too_long(source: FileBytes) -> InputError:
    """The error for a label or format file beyond the size limit."""
    return InputError(
        source.path,
        f"its label runs past the limit of {limits.LABEL_BYTES // 1024} KiB without an END",
        "No archive label does; download the file again",
    )


def read_label_text(source: FileBytes) -> str:
    """The label up to and including END."""
    for size in (HEAD_BYTES, limits.LABEL_BYTES):
        content = source.read(0, size)
        # Stop at a line end, or END_OBJECT cut short by the read would pass for END.
        whole_lines = content if len(content) < size else content[: content.rfind(b"\n") + 1]
        if text := _through_end(whole_lines) or _through_end(content + b"_"):
            return text
        if len(content) < size:
            raise InputError(
                source.path, "its label is truncated or damaged: it has no END", DOWNLOAD_AGAIN
            )
    raise too_long(source)


def find_keyword(text: str, keyword: str) -> list[str]:
    """Look up every simple value of `keyword`, which may be a pattern, without parsing."""
    pattern = rf"^[ \t]*{keyword}\s*=[\s({{]*(?!{NEXT_STATEMENT}){_VALUE}"
    found = re.findall(pattern, text, re.MULTILINE | re.IGNORECASE)
    return ["".join(groups).strip() for groups in found]
