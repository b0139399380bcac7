"""Pixel sizes as users write them. Imports nothing heavy."""

import math

from bidr_geo.errors import OptionError


def positive_number(argument: str, text: str) -> float:
    """Read a finite number above zero, or refuse it in the name of `argument`."""
    try:
        number = float(text)
    except ValueError:
        number = math.nan
    if not 0 < number < math.inf:
        raise OptionError(f"{argument} needs a positive number, not {text!r}.")
    return number


def parse_resolution(res: float | str) -> tuple[float, bool]:
    """The number, and whether it counts pixels per degree instead of CRS units."""
    text = str(res).strip().lower()
    return positive_number("`res`", text.removesuffix("ppd")), text.endswith("ppd")
