"""Reading the folder listings that web servers and S3 return."""

import re
from dataclasses import dataclass
from html.parser import HTMLParser
from urllib.parse import unquote, urljoin
from xml.etree import ElementTree

_SIZE = re.compile(
    r"(?:\d:\d\d\s+|^\s*)(?P<whole>\d{1,3}(?:[,\s]\d{3}){1,4}|\d{1,15})"
    r"(?:\.(?P<decimals>\d{1,3}))?"
    r"(?:\s?(?P<prefix>[KMGT])(?P<bytes>i?B)?|\s?(?:B|bytes))?(?:\s|$)",
    re.IGNORECASE,
)
_OPENS = re.compile(r"<(?:html|body|pre|table|ul)\b", re.I)
_ENDS_PAGE, _ENDS_LIST = (
    re.compile(r"</(?:html|body)", re.I),
    re.compile(r"</(?:pre|table|ul)>", re.I),
)
_LISTING_MARKS = re.compile(r"index of|indexlist|parent directory|directory listing|>\.\./?<", re.I)
_ARCHIVE_NAME = re.compile(r"CORADR_\d{4}|(DATA|[SLA]BDR|BIDR)/|\w+_V\d\d", re.I)


@dataclass(frozen=True)
class ListedFile:
    """A file or folder as a listing describes it.

    Attributes:
        path: Relative to the archive, spelt as the server does. A folder's ends with a slash.
        size: In bytes; None if the listing gives none.
        rounding: How many bytes `size` may be out by.
        stamp: Text that changes whenever the file does, such as an ETag; empty if there is none.
    """

    path: str
    size: int | None = None
    rounding: int = 0
    stamp: str = ""

    @property
    def name(self) -> str:
        """The last part of `path`, in capitals."""
        return self.path.rstrip("/").rpartition("/")[2].upper()


class _Links(HTMLParser):
    """Collects each link's target with the text that follows the link."""

    def __init__(self) -> None:
        super().__init__()
        self.links: list[tuple[str, list[str]]] = []
        self._is_in_link = False

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        if tag == "a":
            self.links.append((dict(attrs).get("href") or "", []))
            self._is_in_link = True

    def handle_endtag(self, tag: str) -> None:
        if tag == "a":
            self._is_in_link = False

    def handle_data(self, data: str) -> None:
        if self.links and not self._is_in_link:
            self.links[-1][1].append(data)


def web_listing(page: bytes, page_url: str, folder: str) -> list[ListedFile] | None:
    """The children of `folder` on a page such as Apache's; None if it is no whole listing.

    A link to anywhere but directly inside the folder is left out.
    """
    text, parser = page.decode(errors="replace"), _Links()
    parser.feed(text)
    parser.close()
    children = {}
    for target, after in parser.links:
        if name := _child_name(page_url, target):
            size, rounding = _size(" ".join(after))
            # An icon may link to the file too. The name comes last, with the size after it.
            children[name] = ListedFile(folder + name, size, rounding)
    # A page of no stated length may be cut short without any error.
    is_closed = children and _ENDS_LIST.search(text, text.lower().rfind("<a "))
    if _OPENS.search(text) and not (is_closed or _ENDS_PAGE.search(text)):
        return None
    has_archive_names = any(map(_ARCHIVE_NAME.match, children))
    return list(children.values()) if has_archive_names or _LISTING_MARKS.search(text) else None


def _child_name(page_url: str, target: str) -> str | None:
    try:
        parent, url = unquote(page_url), unquote(urljoin(page_url, target))
    except ValueError:
        return None
    name = url[len(parent) :]
    return name if url.startswith(parent) and re.fullmatch(r"\w[\w.]*/?", name, re.ASCII) else None


def _size(text: str) -> tuple[int | None, int]:
    """The bytes that a listing's "6.4M" or "6.4 MiB" stands for, and how far out that may be."""
    match = _SIZE.search(text)
    if not match or (match["decimals"] and not match["prefix"]):
        return None, 0
    whole = re.sub(r"\D", "", match["whole"])
    if not match["prefix"]:
        return int(whole), 0
    power, decimals = 1 + "KMGT".index(match["prefix"].upper()), match["decimals"] or ""
    number, unit = float(f"{whole}.{decimals}"), 1024**power
    # Servers disagree on whether a kB is 1000 bytes.
    doubt = number * (unit - 1000**power) if (match["bytes"] or "").upper() == "B" else 0
    return round(number * unit), unit // 10 ** len(decimals) + round(doubt)


def s3_listing(page: bytes, prefix: str) -> tuple[list[ListedFile], str | None] | None:
    """One page of ListObjectsV2, and the token of the next if there is one.

    Paths are relative to `prefix`. None if the page is no such listing.
    """
    try:
        root = ElementTree.fromstring(page)
        files = [
            ListedFile(
                item.findtext("{*}Key", ""),
                int(item.findtext("{*}Size", "")),
                stamp=item.findtext("{*}ETag", ""),
            )
            for item in root.iterfind("{*}Contents")
        ]
    except (ElementTree.ParseError, ValueError, LookupError):
        return None
    token = root.findtext("{*}NextContinuationToken") or None
    is_cut_off = root.findtext("{*}IsTruncated") == "true" and not token
    if not root.tag.endswith("ListBucketResult") or is_cut_off:
        return None
    files += [ListedFile(item.text or "") for item in root.iterfind("{*}CommonPrefixes/{*}Prefix")]
    inside = [
        ListedFile(file.path[len(prefix) :], file.size, stamp=file.stamp)
        for file in files
        if file.path.startswith(prefix)
    ]
    return inside, token
