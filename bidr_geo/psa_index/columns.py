"""The 47 columns of a geometry index, in the order of the PSA's technical note."""

import math
from dataclasses import dataclass
from typing import Any
from urllib.parse import quote

import numpy as np
from numpy.typing import NDArray

_NO_ANGLE, _NO_LENGTH = "999.999", "-999.999"
_PLAIN = "".join(chr(code) for code in range(32, 127) if chr(code) not in '",')


@dataclass(frozen=True)
class IndexColumn:
    """One column, as the label declares it. `absent` is the text of its not-applicable value."""

    name: str
    data_type: str
    width: int
    description: str
    absent: str | None = None
    unit: str | None = None
    decimals: int = 0
    lowest: str | None = None
    highest: str | None = None

    def cells(self, values: NDArray[Any]) -> list[str]:
        """Format values as unpadded text. NaN and empty text become the not-applicable value."""
        if self.data_type == "TIME":
            return list(np.datetime_as_string(values, "ms").tolist())
        if self.data_type == "CHARACTER":
            # The table is ASCII, and a quote or comma would end the field for some readers.
            return [
                quote(text, _PLAIN, errors="replace") or self.absent or ""
                for text in values.tolist()
            ]
        numbers = np.round(values.astype(float), self.decimals)
        if (self.highest or "").startswith("359"):
            numbers %= 360
        return [
            str(self.absent) if math.isnan(number) else f"{number + 0:.{self.decimals}f}"
            for number in numbers.tolist()
        ]


def _text(name: str, width: int, description: str, absent: str | None = "N/A") -> IndexColumn:
    return IndexColumn(name, "CHARACTER", width, description, absent)


def _count(name: str, width: int, description: str, absent: str, *limits: str) -> IndexColumn:
    return IndexColumn(name, "ASCII_INTEGER", width, description, absent, None, 0, *limits)


def _angle(
    name: str, description: str, highest: str = "359.999", *, absent: str | None = _NO_ANGLE
) -> IndexColumn:
    decimals = len(highest.partition(".")[2])
    lowest = f"-{highest}" if "LATITUDE" in name else f"{0:.{decimals}f}"
    return IndexColumn(
        name, "ASCII_REAL", decimals + 4, description, absent, "DEGREES", decimals, lowest, highest
    )


def _length(
    name: str, width: int, description: str, unit: str = "KM", absent: str | None = None
) -> IndexColumn:
    return IndexColumn(name, "ASCII_REAL", width, description, absent, unit, 3, "0.000")


def _vector(name: str, width: int, unit: str, description: str) -> list[IndexColumn]:
    """The X, Y and Z columns of one vector."""
    return [
        IndexColumn(
            f"{axis}_{name}_VECTOR",
            "ASCII_REAL",
            width,
            f"{description}: J2000 {axis}.",
            None,
            unit,
            3,
        )
        for axis in "XYZ"
    ]


def _place(name: str, what: str, digits: int = 3, *, required: bool = False) -> list[IndexColumn]:
    """The latitude and longitude columns of one point."""
    absent = None if required else f"999.{'9' * digits}"
    return [
        _angle(
            f"{name}_LATITUDE",
            f"Planetocentric latitude of {what}.",
            f"90.{'0' * digits}",
            absent=absent,
        ),
        _angle(
            f"{name}_LONGITUDE", f"East longitude of {what}.", f"359.{'9' * digits}", absent=absent
        ),
    ]


def _azimuth(name: str, what: str) -> IndexColumn:
    description = f"Angle at the line's centre, clockwise from its end point to {what}."
    return _angle(f"{name}_AZIMUTH_ANGLE", description)


COLUMNS = (
    _count("N", 6, "How many lines this observation has.", "65533", "1"),
    _count("I", 6, "Which of them this is, from 1.", "65533", "1"),
    _text("CHANGE_MODE", 1, "N: new product. U: updated. D: deleted.", "X"),
    _text("PATH_NAME", 72, "The product's folder, from the top of its volume."),
    # The note allows 31; a BIDR's name has 32 characters and a SARTopo file's 34.
    _text("FILE_NAME", 34, "The file that holds the product's label."),
    _text("PRODUCT_ID", 40, "The product's id."),
    _text("DATA_SET_ID", 40, "The id of its data set."),
    _count("RELEASE_ID", 4, "The release in which the product last changed.", "-1", "1", "9999"),
    _count("REVISION_ID", 4, "The revision in which the product last changed.", "-1", "0", "9999"),
    IndexColumn("GEOMETRY_EPOCH", "TIME", 24, "UTC of the burst that gives this line's geometry."),
    _count("ORBIT_NUMBER", 5, "Not applicable: Cassini orbited no moon.", "-999", "1", "99999"),
    _angle(
        "SOLAR_LONGITUDE",
        "The season: the Sun's angle past the northern spring equinox.",
        absent=None,
    ),
    *_place("SUB_SOLAR", "the point with the Sun overhead", required=True),
    _length("SC_SUN_DISTANCE", 14, "From the spacecraft to the Sun."),
    # The note allows 14; at Saturn a negative component needs 15.
    *_vector("SC_SUN_POSITION", 15, "KM", "The Sun's position from the spacecraft"),
    *_vector("SC_SUN_VELOCITY", 7, "KM/S", "The Sun's velocity relative to the spacecraft"),
    *_vector("SC_TARGET_POSITION", 14, "KM", "The target's position from the spacecraft"),
    *_vector("SC_TARGET_VELOCITY", 7, "KM/S", "The target's velocity relative to the spacecraft"),
    _length("SPACECRAFT_ALTITUDE", 14, "Above the target's IAU 2015 sphere."),
    *_place("SUB_SPACECRAFT", "the point beneath the spacecraft"),
    _text("TARGET_NAME", 120, "The body observed.", None),
    _angle(
        "LOCAL_TRUE_SOLAR_TIME",
        "The spacecraft's angle past midnight, in the plane of the orbit about the Sun.",
    ),
    *_place("START_POINT", "the line's start"),
    *_place("END_POINT", "the line's end"),
    *_place("CENTER", "the line's centre", 5),
    _angle(
        "PHASE_ANGLE", "Between the Sun and the spacecraft, seen from the line's centre.", "180.000"
    ),
    _angle(
        "INCIDENCE_ANGLE", "The Sun's angle from the vertical. Not applicable at night.", "90.000"
    ),
    _angle(
        "EMISSION_ANGLE",
        "The spacecraft's angle from the vertical: the radar's incidence.",
        "90.000",
    ),
    # The note allows 8; the radar observes from beyond 10,000 km.
    _length("SLANT_DISTANCE", 12, "From the spacecraft to the line's centre.", "KM", _NO_LENGTH),
    _azimuth("NORTH_POLE", "the north pole"),
    _azimuth("SUB_SC", "the point beneath the spacecraft"),
    _azimuth("SUB_SOLAR", "the point with the Sun overhead"),
    _length(
        "HORIZONTAL_PIXEL_SCALE",
        12,
        "An image's pixel, or a footprint's major width.",
        "METER",
        _NO_LENGTH,
    ),
    _length(
        "VERTICAL_PIXEL_SCALE",
        12,
        "An image's pixel, or a footprint's minor width.",
        "METER",
        _NO_LENGTH,
    ),
)
