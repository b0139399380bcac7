"""What a PRODUCT_ID says about its product."""

import re
from dataclasses import dataclass

from bidr_geo.errors import OptionError

_FLYBY = r"(?P<flyby>[A-Z](?:\d{2,3}|\d{1,2}[A-Z]))(?:S(?P<segment>\d\d))?"
_TAKE, _VERSION = r"_D(?P<take>\d{3,4})", r"_V(?P<version>\d\d)"
_PATTERNS = (
    rf"BI(?P<kind>[FBSUDXEMLTN])Q(?P<res>[A-J])\d\d[NS]\d{{3}}{_TAKE}_{_FLYBY}{_VERSION}",
    rf"(?P<kind>ABDR_SUMMARY|[SLA]BDR)_\d\d{_TAKE}(?:_P(?P<part>\d+))?{_VERSION}",
    rf"(?P<kind>SARTOPO)_{_FLYBY}_B(?P<part>\d+){_VERSION}(?:_(?P<date>\d{{6}}))?",
    rf"(?P<kind>CRT)_(?P<take>\d{{3,4}}){_VERSION}",
)
_KINDS = {"ABDR_SUMMARY": "ASUM", "SARTOPO": "STDR"}
_DEVICES = re.compile(r"CON|PRN|AUX|NUL|COM\d|LPT\d|COVERAGE")


@dataclass(frozen=True)
class ProductId:
    """Everything but `text` is None where the id is not one of the archive's forms."""

    text: str
    kind: str | None = None
    version: int | None = None
    date: str = ""
    ppd: int | None = None
    data_take: int | None = None
    flyby: str | None = None
    segment: int | None = None
    part: int | None = None

    @classmethod
    def parse(cls, text: str) -> "ProductId":
        found = cls.within(text)
        return found if found and found.text == text.upper() else cls(text.upper())

    @classmethod
    def within(cls, text: str) -> "ProductId | None":
        """The id in a file name such as `SBDR_15_D045_V03 (1).TAB`."""
        for pattern in _PATTERNS:
            if match := re.search(pattern, text.upper(), re.ASCII):
                parts = {name: value for name, value in match.groupdict().items() if value}
                return cls(
                    text=match[0],
                    kind=_KINDS.get(parts["kind"], parts["kind"]),
                    version=int(parts["version"]),
                    date=parts.get("date", ""),
                    ppd=2 ** (ord(parts["res"]) - ord("A")) if "res" in parts else None,
                    data_take=int(parts["take"]) if "take" in parts else None,
                    flyby=_flyby(parts["flyby"]) if "flyby" in parts else None,
                    # Version 1 had one segment a flyby, and did not number it.
                    segment=int(parts.get("segment", 1)) if "flyby" in parts else None,
                    part=int(parts["part"]) if "part" in parts else None,
                )
        return None

    @property
    def is_file_name(self) -> bool:
        """Whether it can name an output on any system, and nothing outside its folder."""
        plain = re.fullmatch(r"[A-Z0-9][A-Z0-9_.+-]{0,99}", self.text)
        return bool(plain) and not _DEVICES.fullmatch(self.text.partition(".")[0])

    @property
    def series(self) -> tuple[object, ...]:
        """Equal for all versions of a product, whose centre, mode flags and parts can change."""
        if self.kind is None:
            return (self.text,)
        beams = self.part if self.kind == "STDR" else None
        return self.kind, self.ppd, self.data_take, self.flyby, self.segment, beams

    @property
    def edition(self) -> tuple[int, str]:
        return self.version or 0, self.date

    @property
    def segment_key(self) -> tuple[object, ...]:
        """Equal for the planes of one version of one segment, at any resolution."""
        return self.data_take, self.flyby, self.segment, self.version

    @property
    def segment_name(self) -> str:
        """A BIDR's id without its kind letter, for outputs made from several planes."""
        return self.text[:2] + self.text[3:]


def _flyby(text: str) -> str:
    match = re.fullmatch(r"[A-Z]0*(\d+|[A-Z])", text)
    return flyby_name(text) if match else text


def flyby_name(text: str) -> str:
    """T003, t3 and 3 are all T3; T00A is TA."""
    match = re.fullmatch(r"([A-Z]?)0*([0-9]+|[A-Z])", text.upper())
    if not match:
        raise OptionError(f"`flybys` cannot be {text!r}. Use a name such as T3, TA or E16.")
    return (match[1] or "T") + match[2]
