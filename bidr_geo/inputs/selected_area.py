"""The ground that a selection names. Imports nothing heavy until a region is asked for."""

from collections.abc import Mapping
from contextlib import nullcontext
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypedDict

from bidr_geo.errors import OptionError, warnings_to
from bidr_geo.formats.vector_sources import VectorSource, files_read, vector_source
from bidr_geo.geometry.bounds import Bounds
from bidr_geo.options import Selection, StrPath, Vectors, changed_options
from bidr_geo.projection.bodies import TITAN, Body

if TYPE_CHECKING:
    from bidr_geo.geometry.places import Place
    from bidr_geo.geometry.region import Region


@dataclass(frozen=True)
class Area:
    """The ground that a selection's `bounds`, `clip` and `place` share. It can be pickled."""

    bounds: Bounds | None = None
    clip: VectorSource | None = None
    place: "Place | None" = None
    # Where names are looked up, if the user said.
    gazetteer: StrPath | None = None
    # As an output's provenance stores the selection.
    stored_options: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def of(cls, selection: Selection) -> "Area":
        """The selection's area. Its `place` is looked up, which may download the gazetteer."""
        clip = None if selection.clip is None else vector_source("clip", selection.clip)
        place, stored = None, changed_options(selection, "bounds", "clip")
        if selection.place is not None:
            from bidr_geo.archive.gazetteer import find_place

            place = find_place(
                selection.place, radius_km=selection.radius, gazetteer=selection.gazetteer
            )
            # By its ground, so that another spelling is the same and another gazetteer may not be.
            ground = place.box or (place.lon_east, place.lat, place.radius_km)
            stored["place"] = [place.name, *(round(number, 6) for number in ground)]
        return cls(selection.bounds, clip, place, selection.gazetteer, stored)

    def absolute(self) -> "Area":
        """The same, for workers that have another working directory."""
        return replace(self, clip=self.clip.absolute()) if isinstance(self.clip, Path) else self

    def clip_files(self) -> list[Path]:
        """The files that hold the clip; none without one."""
        return files_read(self.clip) if self.clip else []

    def mask(self, body: Body, *, quiet: bool = True) -> "Region | None":
        """The ground outside which pixels are emptied; None if only `bounds` limit it.

        Each job asks for it again, so the clip file's warnings are passed on only if not `quiet`.
        """
        clip = _read_clip(self.clip, body, quiet) if self.clip else None
        if self.place is None:
            return clip
        from bidr_geo.geometry.antimeridian import polygons_of
        from bidr_geo.geometry.region import Region

        if body != TITAN:
            raise OptionError(
                f"{self.place.name} is on Titan, but the data are on {body.name.title()}. Leave "
                "out `place`, or choose with `flybys`."
            )
        ground = self.place.area(body.radius_km)
        return Region(polygons_of(ground & clip.area) if clip else ground)

    def checked_region(self, body: Body) -> "Region | None":
        """`region`, but it warns of a doubtful clip file and refuses an empty area."""
        region = self.region(body, quiet=False)
        if region is not None and region.area.is_empty:
            raise OptionError("`place`, `bounds` and `clip` share no ground. Leave one out.")
        return region

    def region(self, body: Body, *, quiet: bool = True) -> "Region | None":
        """The ground within all the limits; None if there is no limit."""
        from bidr_geo.geometry.region import Region

        return Region.of(self.bounds, self.mask(body, quiet=quiet))


def _read_clip(path: VectorSource, body: Body, quiet: bool) -> "Region":
    from bidr_geo.inputs.vectors import read_clip

    with warnings_to(lambda message: None) if quiet else nullcontext():
        return read_clip(path, body)


class Ground(TypedDict, total=False):
    """The fields of `Selection` that name ground."""

    place: "str | Place | None"
    radius: float | None
    gazetteer: StrPath | None
    bounds: Bounds | None
    clip: Vectors | None


def area_of(ground: Mapping[str, Any]) -> Area:
    """The ground that these arguments share. A misspelt argument is refused."""
    for name in ground:
        if name not in Ground.__annotations__:
            known = ", ".join(f"`{each}`" for each in Ground.__annotations__)
            raise OptionError(f"There is no argument `{name}`. Ground is named by {known}.")
    return Area.of(Selection(**ground))
