"""The wording of numbers and coordinates on figures."""

SIGMA0 = "\N{GREEK SMALL LETTER SIGMA}\N{SUPERSCRIPT ZERO}"


def number_label(value: float) -> str:
    """A tick's value, with a true minus sign."""
    return f"{round(value, 6) + 0:g}".replace("-", "\N{MINUS SIGN}")


def longitude_label(lon_east: float) -> str:
    """A meridian in west longitude, from 0 to 360, as Titan's literature has it."""
    west = round(-lon_east, 6) % 360
    return f"{west:.7g}°W" if west else "0°"


def latitude_label(lat: float) -> str:
    """A parallel, as in 72°S."""
    lat = round(lat, 6)
    return f"{abs(lat):.7g}°{'N' if lat > 0 else 'S' if lat < 0 else ''}"
