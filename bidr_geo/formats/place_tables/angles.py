"""Latitudes and longitudes as people write them: 20.8, 66W, 19.25°N, 20°48'30" S."""

import re
from typing import NamedTuple

_PART = r"\d+(?:[.,]\d*)?"
_HEMISPHERE = r"north|south|east|west|[nsew]"
_DEGREE_MARK = r"(?:[°\xba\u02da\u2218:]|deg(?:rees?)?\.?|d)"
_MINUTE_MARK = r"(?:['\u2032\u2019\xb4:]|min|m)"
# A bare s marks seconds only after an m for the minutes; otherwise it is south.
_SECOND_MARK = r"""(?:["\u2033\u201d]|['\u2032\u2019]{2}|sec|(?(letters)(?-i:s)|(?!)))"""
_ANGLE = re.compile(
    rf"(?:(?P<before>{_HEMISPHERE})\s*)?(?P<sign>[-+\u2212\u2013])?\s*"
    rf"(?P<degrees>(?:{_PART}|[.,]\d+)(?:e[-+]?\d+(?=$))?)\s*{_DEGREE_MARK}?\s*"
    rf"(?:(?<![\d.,])(?P<minutes>{_PART})\s*(?P<letters>(?=m))?{_MINUTE_MARK}?\s*"
    rf"(?:(?<![\d.,])(?P<seconds>{_PART})\s*{_SECOND_MARK}?\s*)?)?"
    rf"(?:(?P<after>{_HEMISPHERE})\.?)?",
    re.IGNORECASE,
)


class Angle(NamedTuple):
    """A number of degrees, with the hemisphere's letter in capitals, or "" if none was written."""

    degrees: float
    hemisphere: str


def parse_angle(text: str) -> Angle | None:
    """Read an angle. None for other text, and for a contradiction such as "-20 S"."""
    match = _ANGLE.fullmatch(text.strip()[:80])
    if match is None or (match["before"] and match["after"]):
        return None
    written = [match[name] for name in ("degrees", "minutes", "seconds") if match[name]]
    parts = [float(part.replace(",", ".")) for part in written]
    hemisphere = (match["before"] or match["after"] or "")[:1].upper()
    is_negative = match["sign"] not in (None, "+")
    if (
        any(part >= 60 for part in parts[1:])
        or any(not part.is_integer() for part in parts[:-1])
        # After seconds without a mark, a small s may be either their mark or south.
        or (len(parts) == 3 and match["after"] == "s" and text.strip()[-2].isdigit())
        or (is_negative and hemisphere in ("S", "W"))
    ):
        return None
    degrees = sum(part / 60**place for place, part in enumerate(parts))
    return Angle(-degrees if is_negative else degrees, hemisphere)
