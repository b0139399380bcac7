"""Text as people save it: with a byte-order mark, in UTF-16, or in a Windows code page."""

import codecs


def encoding_of(head: bytes) -> str:
    """Python's name for the encoding that a file's first bytes show; UTF-8 unless they differ."""
    if head.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    for name, zeros, letters in (("utf-16-le", 1, 0), ("utf-16-be", 0, 1)):
        if len(head) >= 8 and not any(head[zeros:8:2]) and all(head[letters:8:2]):
            return name
    return "utf-8-sig"


def decode(content: bytes) -> str:
    """Decode text, as Windows-1252 if it is not Unicode, and make every line end LF."""
    encoding = encoding_of(content)
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError:
        if encoding == "utf-8-sig":
            text = content.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")
        else:
            text = content.decode(encoding, errors="replace")
    return text.replace("\r\n", "\n").replace("\r", "\n")
