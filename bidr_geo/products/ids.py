"""What a PRODUCT_ID says about its product."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass

from bidr_geo.errors import OptionError
from bidr_geo.products.kinds import IMAGE_ID_PATTERN, TABLES

# By kind. An image's kind is in its id.
_PATTERNS = {"": IMAGE_ID_PATTERN} | {k: t.id_pattern for k, t in TABLES.items() if t.id_pattern}
# Names that Windows reserves, and that of an output folder's own coverage.gpkg.
_RESERVED = re.compile(r"CON|PRN|AUX|NUL|COM\d|LPT\d|COVERAGE")
# Later versions move a swath by kilometres, and an id rounds its centre to a degree.
SAME_SWATH_DEGREES = 3

SwathKey = tuple[int | None, str | None, int | str | None]

# A burst table's id names only its data take. The pairs to T104 are from the flyby table that
# pydar publishes and from the archive's image ids; the later ones are the archive's volumes.
FLYBY_OF_TAKE = {
    35: "TA", 45: "T3", 48: "T4", 59: "T7", 65: "T8", 82: "T13", 86: "T15", 87: "T16",
    93: "T17", 98: "T18", 100: "T19", 101: "T20", 108: "T21", 111: "T23", 120: "T25",
    126: "T28", 127: "T29", 131: "T30", 143: "I49", 149: "T36", 157: "T39", 161: "T41",
    166: "T43", 167: "T44", 174: "T48", 177: "T49", 181: "T50", 186: "T52", 189: "T53",
    193: "T55", 195: "T56", 199: "T57", 200: "T58", 201: "T59", 203: "T61", 209: "T63",
    210: "T64", 211: "T65", 218: "T69", 220: "T71", 229: "T77", 234: "T80", 239: "T83",
    240: "T84", 243: "T86", 248: "T91", 250: "T92", 253: "T95", 257: "T98", 261: "T104",
    265: "T108", 271: "T113", 276: "T120", 277: "T121", 285: "T126",
}  # fmt: skip


@dataclass(frozen=True)
class ProductId:
    """A parsed PRODUCT_ID. Only `text` is set where it is not one of the archive's forms."""

    text: str
    kind: str | None = None
    version: int | None = None
    date: str = ""
    ppd: int | None = None
    data_take: int | None = None
    flyby: str | None = None
    segment: int | None = None
    # Which part of a burst table that was split at 2 GB.
    part: int | None = None
    # The pair of beams that gave a SARTopo profile, as in "34".
    beams: str = ""
    # An image's centre in whole degrees of latitude and west longitude, as in "22N068".
    centre: str = ""
    # False for the images of version 1, whose ids name no segment. Their `segment` is 1.
    is_numbered: bool = True

    @classmethod
    def parse(cls, text: str) -> "ProductId":
        """Parse a whole id, in any letter case."""
        found = cls.within(text)
        return found if found and found.text == text.upper() else cls(text.upper())

    @classmethod
    def within(cls, text: str) -> "ProductId | None":
        """Find the id in a file name such as `SBDR_15_D045_V03 (1).TAB`."""
        for kind, pattern in _PATTERNS.items():
            if match := re.search(pattern, text.upper(), re.ASCII):
                parts = {name: value for name, value in match.groupdict().items() if value}
                return cls(
                    text=match[0],
                    kind=kind or parts["kind"],
                    version=int(parts["version"]),
                    date=parts.get("date", ""),
                    ppd=2 ** (ord(parts["res"]) - ord("A")) if "res" in parts else None,
                    data_take=int(parts["take"]) if "take" in parts else None,
                    flyby=_flyby(parts["flyby"]) if "flyby" in parts else None,
                    segment=int(parts.get("segment", 1)) if "flyby" in parts else None,
                    part=int(parts["part"]) if "part" in parts else None,
                    beams=parts.get("beams", ""),
                    centre=parts.get("centre", ""),
                    is_numbered="segment" in parts or "centre" not in parts,
                )
        return None

    @property
    def is_file_name(self) -> bool:
        """Whether it can name an output on any system, and nothing outside its folder."""
        plain = re.fullmatch(r"[A-Z0-9][A-Z0-9_.+-]{0,99}", self.text)
        return bool(plain) and not _RESERVED.fullmatch(self.text.partition(".")[0])

    @property
    def edition(self) -> tuple[int, str]:
        """Orders the versions of a product. SARTopo was made again under one version number."""
        return self.version or 0, self.date

    @property
    def swath_key(self) -> SwathKey:
        """Equal for one swath's products, of any kind, version or resolution.

        Swaths without a segment number are told apart by their centres. `swath_keys` matches
        those with their later, numbered versions.
        """
        return self.data_take, self.flyby, self.segment if self.is_numbered else self.centre

    @property
    def segment_key(self) -> tuple[object, ...]:
        """Equal for the planes of one version of one segment, at any resolution."""
        return *self.swath_key, self.version

    @property
    def swath_name(self) -> str:
        """What people call an image's swath: "T8 segment 3", or "T8 at 05S184" without a number."""
        place = f"segment {self.segment}" if self.is_numbered else f"at {self.centre}"
        return f"{self.flyby} {place}" if self.flyby else self.text

    @property
    def segment_name(self) -> str:
        """A BIDR's id without its kind letter, for outputs made from several planes."""
        return self.text[:2] + self.text[3:]


def swath_keys(ids: Iterable[ProductId]) -> dict[ProductId, SwathKey]:
    """Each id's `swath_key`, where a swath of version 1 takes that of its later version.

    The later version is the segment of the same data take that has nearly the same centre. A
    segment stands for one swath of version 1 at most, the nearest.
    """
    keys = {product: product.swath_key for product in ids}
    pairs = [
        (degrees_apart(old.centre, new.centre), old.text, new.text, keys[old], keys[new])
        for old in keys
        if not old.is_numbered
        for new in keys
        if new.is_numbered and new.centre and new.data_take == old.data_take
    ]
    later: dict[SwathKey, SwathKey] = {}
    for degrees, _, _, old_key, new_key in sorted(pairs):
        if degrees <= SAME_SWATH_DEGREES and new_key not in later.values():
            later.setdefault(old_key, new_key)
    return {product: later.get(key, key) for product, key in keys.items()}


def newest_versions(ids: Iterable[ProductId]) -> dict[ProductId, ProductId]:
    """For each id, the newest version of its product among `ids`, which may be itself.

    A product's centre, mode flags and number of parts can change from one version to the next.
    """
    series = {
        product: (product.kind, product.ppd, swath, product.beams) if product.kind else product.text
        for product, swath in swath_keys(ids).items()
    }
    newest = {series[p]: p for p in sorted(series, key=lambda product: product.edition)}
    return {product: newest[key] for product, key in series.items()}


def combined_into(ids: Iterable[ProductId]) -> dict[ProductId, ProductId]:
    """For each SARTopo profile whose measurements are also in another among `ids`, that other.

    A segment's B24 is made from its B23 and B34, and has less systematic error than either.
    """
    ids = sorted(ids, key=lambda product: product.edition)
    combined = {product.swath_key: product for product in ids if product.beams == "24"}
    parts = (each for each in ids if each.beams in ("23", "34") and each.swath_key in combined)
    return {part: combined[part.swath_key] for part in parts}


def degrees_apart(*centres: str) -> float:
    """The arc between two centres such as "22N068"."""
    lat1, lat2 = (math.radians(int(c[:2]) * (1 if c[2] == "N" else -1)) for c in centres)
    turn = math.radians(int(centres[0][3:]) - int(centres[1][3:]))
    cosine = math.sin(lat1) * math.sin(lat2) + math.cos(lat1) * math.cos(lat2) * math.cos(turn)
    return math.degrees(math.acos(max(-1, min(1, cosine))))


def _flyby(text: str) -> str:
    """The name of an id's flyby, which stays as it is if it has both digits and a letter."""
    match = re.fullmatch(r"[A-Z]0*(\d+|[A-Z])", text)
    return flyby_name(text) if match else text


def flyby_name(text: str) -> str:
    """Spell a flyby as the literature does: T003, t3 and 3 are all T3, and T00A is TA."""
    match = re.fullmatch(r"([A-Z]?)0*([0-9]+|[A-Z])", text.upper())
    if not match:
        raise OptionError(f"`flybys` cannot be {text!r}. Use a name such as T3, TA or E16.")
    return (match[1] or "T") + match[2]
