"""Whether a file on disk is the one that the archive lists."""

import hashlib
import re
import zipfile
from pathlib import Path

from bidr_geo.archive.listings import ListedFile
from bidr_geo.errors import InputError
from bidr_geo.pds3.source import zip_members

_MARKUP = re.compile(rb"(?:\xef\xbb\xbf)?\s*<(?:[!?]|[a-z][a-z0-9]*[\s>])[^\0]*\Z", re.IGNORECASE)
_HEAD_BYTES = 512
_PIECE_BYTES = 1 << 22
_END = re.compile(rb"(?m)^END\s*$")


def is_web_page(head: bytes) -> bool:
    """Whether a file starts as HTML or XML does, which no product does."""
    return bool(_MARKUP.match(head[:_HEAD_BYTES]))


def md5_in(etag: str) -> str | None:
    """The MD5 that an ETag is; None for one of another kind, such as a multipart upload's."""
    match = re.fullmatch(r'"?([0-9a-f]{32})"?', etag.lower())
    return match[1] if match else None


def quick_fault(path: Path, listed: ListedFile) -> str | None:
    """What is wrong with the file, as far as its size and its two ends show."""
    size = path.stat().st_size
    with open(path, "rb") as stream:
        if is_web_page(stream.read(_HEAD_BYTES)):
            return "is a web page, not data"
    if listed.size is not None and abs(size - listed.size) > listed.rounding:
        about = "about " if listed.rounding else ""
        return f"has {size} bytes, but the archive lists {about}{listed.size}"
    if not size and listed.size is None:
        return "is empty"
    if listed.size is None and listed.name.endswith(".LBL") and not _END.search(path.read_bytes()):
        return "is not a whole label"
    if listed.name.endswith(".ZIP") and not zipfile.is_zipfile(path):
        return "is not a whole ZIP"
    return None


def fault(path: Path, listed: ListedFile, md5: str | None) -> str | None:
    """What is wrong with the file, by its size, its MD5 if that is known, and a ZIP's CRCs."""
    if found := quick_fault(path, listed):
        return found
    if md5:
        with open(path, "rb") as stream:
            actual = hashlib.file_digest(stream, lambda: hashlib.md5(usedforsecurity=False))
        if actual.hexdigest() != md5:
            return f"has MD5 {actual.hexdigest()}, but the archive gives {md5}"
    try:
        for member in zip_members(path) if listed.name.endswith(".ZIP") else ():
            for _ in member.pieces(0, member.size, _PIECE_BYTES, verify=True):
                continue
    except InputError as error:
        return f"is damaged: {error.cause}"
    return None
