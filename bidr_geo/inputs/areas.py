"""The ground that a selection names. Imports nothing heavy until a region is asked for."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bidr_geo.errors import warn, warnings_to
from bidr_geo.geometry.bounds import Bounds
from bidr_geo.options import Selection, changed_options
from bidr_geo.projection.bodies import Body

if TYPE_CHECKING:
    from bidr_geo.geometry.region import Region


@dataclass(frozen=True)
class Area:
    """The ground that a selection's `bounds` and `clip` share. It can be sent to a worker."""

    bounds: Bounds | None = None
    clip: Path | None = None
    # As an output's provenance stores the selection.
    stored_options: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def of(cls, selection: Selection) -> "Area":
        clip = None if selection.clip is None else Path(selection.clip)
        return cls(selection.bounds, clip, changed_options(selection, "bounds", "clip"))

    def absolute(self) -> "Area":
        """The same, for workers that have another working directory."""
        return replace(self, clip=self.clip and self.clip.absolute())

    def mask(self, body: Body, *, quiet: bool = True) -> "Region | None":
        """The ground outside which pixels are emptied; None if only `bounds` limit it.

        Each job reads the clip file again, so its warnings are passed on only if not `quiet`.
        """
        if self.clip is None:
            return None
        from bidr_geo.inputs.vectors import read_clip

        heard: list[str] = []
        with warnings_to(heard.append):
            region = read_clip(self.clip, body)
        for message in () if quiet else heard:
            warn(message)
        return region

    def region(self, body: Body, *, quiet: bool = True) -> "Region | None":
        """The ground within all the limits; None if there is no limit."""
        from bidr_geo.geometry.region import Region

        return Region.of(self.bounds, self.mask(body, quiet=quiet))
