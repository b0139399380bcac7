"""UTC times: as the archive spells them, and as spreadsheets respell them."""

import re
from collections.abc import Sequence
from datetime import date, datetime, timedelta
from typing import Any

import numpy as np
from numpy.typing import NDArray

NOT_A_TIME = np.datetime64("NaT", "ms")
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_CLOCK = re.compile(
    r"(?:T|,?\s+)(\d{1,2}):(\d\d)(?::(\d\d(?:[.,]\d*)?))?\s*([AP]M)?\s*(?:Z|UTC|\+00:?00)?$",
    re.IGNORECASE,
)


def _date_readings(text: str) -> list[tuple[int, int, int]]:
    parts = re.findall(r"[0-9]+|[A-Za-z]+", text)
    words = [part[:3].lower() for part in parts if part.isalpha()]
    numbers = [int(part) for part in parts if part.isdigit()]
    if len(words) == 1 and words[0] in _MONTHS and len(numbers) == 2:
        day, year = numbers if numbers[0] < 1000 else numbers[::-1]
        return [(year, _MONTHS.index(words[0]) + 1, day)]
    if words or len(numbers) != 3:
        return []
    first, second, third = numbers
    if first >= 1000:
        return [(first, second, third)]
    day_first = (third, second, first)
    return [day_first] if "." in text else [day_first, (third, first, second)]


def _dates(text: str) -> set[date]:
    if re.fullmatch(r"[12][0-9]{3}-[0-3][0-9]{2}", text):
        day = date(int(text[:4]), 1, 1) + timedelta(int(text[5:]) - 1)
        return {day} if day.year == int(text[:4]) else set()
    dates = set()
    for year, month, day_of_month in _date_readings(text):
        if year < 100:
            year += 2000 if year < 70 else 1900
        try:
            dates.add(date(year, month, day_of_month))
        except (ValueError, OverflowError):
            continue
    return {day for day in dates if 1900 < day.year < 3000}


def readings(text: str) -> list[datetime]:
    """Every time that `text` can mean: none, one, or two for a date like 01/02/2005."""
    text = text.strip()
    seconds = 0.0
    if clock := _CLOCK.search(text):
        hour, minute = int(clock[1]), int(clock[2])
        second = float((clock[3] or "0").replace(",", "."))
        if clock[4]:
            hour = hour % 12 + (12 if clock[4].upper() == "PM" else 0)
        if hour > 23 or minute > 59 or second >= 61:
            return []
        # No datetime holds a leap second; its last moment before keeps the day and the order.
        seconds = hour * 3600 + minute * 60 + min(second, 59.999)
        text = text[: clock.start()]
    offset = timedelta(milliseconds=round(seconds * 1000))
    return sorted(datetime(day.year, day.month, day.day) + offset for day in _dates(text))


def parse_time(text: str | None) -> datetime | None:
    """Parse a UTC; None if it is ambiguous or unknown, as is the literal YYYY-DOYTHH:MM:SS.sss."""
    found = readings(text or "")
    return found[0] if len(found) == 1 else None


def has_seconds(text: str) -> bool:
    """Whether a time still has its seconds, which spreadsheets drop."""
    clock = _CLOCK.search(text.strip())
    return bool(clock and clock[3])


def parse_times(texts: Sequence[str] | NDArray[Any]) -> NDArray[np.datetime64]:
    """Parse many times at once, with NaT where one is unknown."""
    stripped = np.strings.rstrip(np.strings.strip(np.asarray(texts, dtype=str)), "Z")
    calendar = (np.strings.find(stripped, "T") == 10) & (np.strings.str_len(stripped) <= 23)
    if calendar.all() and (np.strings.count(stripped, "-") == 2).all():
        try:
            if not (np.strings.find(stripped, "+") >= 0).any():
                return stripped.astype("datetime64[ms]")
        except ValueError:
            pass  # A leap second, or damage: the slow way tells them apart.
    return np.array([parse_time(text) or NOT_A_TIME for text in stripped.tolist()], "M8[ms]")


def iso(time: datetime | None) -> str | None:
    """A UTC in ISO 8601, to the millisecond."""
    return None if time is None else time.isoformat(timespec="milliseconds") + "Z"
