"""The keyword arguments by which a product's methods are limited to some ground."""

from typing import TypedDict

from bidr_geo.geometry.bounds import Bounds
from bidr_geo.inputs.areas import Area
from bidr_geo.options import Selection, StrPath, check_choice


class Ground(TypedDict, total=False):
    """The fields of `Selection` that name ground."""

    place: str | None
    radius: float | None
    gazetteer: StrPath | None
    bounds: Bounds | None
    clip: StrPath | None


def area_of(ground: Ground) -> Area:
    """The ground that these arguments share. A misspelt argument is refused."""
    for name in ground:
        check_choice("An argument that names ground", name, list(Ground.__annotations__))
    return Area.of(Selection(**ground))
