"""The keyword arguments by which a product's methods are limited to some ground."""

from typing import TypedDict

from bidr_geo.errors import OptionError
from bidr_geo.geometry.bounds import Bounds
from bidr_geo.geometry.region import Region
from bidr_geo.inputs.selected_area import Area
from bidr_geo.options import Selection, StrPath
from bidr_geo.projection.bodies import Body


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
        if name not in Ground.__annotations__:
            known = ", ".join(f"`{each}`" for each in Ground.__annotations__)
            raise OptionError(f"There is no argument `{name}`. Ground is named by {known}.")
    return Area.of(Selection(**ground))


def region_of(area: Area, body: Body) -> Region | None:
    """An area's ground, or None for all. Warns of a doubtful clip file; refuses an empty area."""
    region = area.region(body, quiet=False)
    if region is not None and region.area.is_empty:
        raise OptionError("`place`, `bounds` and `clip` share no ground. Give only one of them.")
    return region
