"""What is read at a place of a swath: a plane, a plane corrected for incidence, or a burst."""

from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from bidr_geo.geometry.sphere import vectors
from bidr_geo.products.bidr.incidence import IncidenceModel
from bidr_geo.products.bursts.nearest_burst import BurstSites
from bidr_geo.products.kinds import Blend, Plane
from bidr_geo.raster.bands import Band, Values
from bidr_geo.raster.reader import Pixels
from bidr_geo.raster.warp import Lookup


class Reading(Protocol):
    @property
    def blend(self) -> Blend: ...

    def values(self, lookup: Lookup) -> Values: ...


@dataclass(frozen=True)
class Correction:
    incidence: Pixels
    model: IncidenceModel
    applied: bool


@dataclass(frozen=True)
class PlaneReading:
    pixels: Pixels
    correction: Correction | None = None

    @property
    def blend(self) -> Blend:
        return self.pixels.plane.blend

    def values(self, lookup: Lookup) -> Values:
        values = lookup.values(self.pixels)
        if (correction := self.correction) is None:
            return values
        factor = lookup.remembered(
            (correction.incidence, correction.model),
            lambda: correction.model.factor(lookup.values(correction.incidence)),
        )
        return np.asarray(values * factor if correction.applied else values / factor, np.float32)

    def band(self, units: str | None, as_float: bool) -> Band:
        """Bytes stay bytes, with the label's scale, unless their values are to change."""
        plane, image = self.pixels.plane, self.pixels.bidr._image
        if plane.is_backscatter:
            plane = _renamed(plane, units, self.correction)
            as_float = as_float or units is not None or self.correction is not None
        if as_float or image.dtype != np.uint8 or image.missing != 0:
            return Band(plane)
        return Band(plane, "uint8", image.scale, image.offset)


def _renamed(plane: Plane, units: str | None, correction: Correction | None) -> Plane:
    name = plane.name.removesuffix("_db")
    description = plane.description.replace(" in dB", "")
    if correction and correction.applied:
        name = "sigma0" if name == "sigma0_uncorrected" else f"{name}_corrected"
        description += ", incidence corrected by bidr-geo"
    elif correction:
        name = "sigma0_uncorrected"
        description = description.replace("incidence corrected", "incidence correction removed")
    in_db = plane.in_db if units is None else units == "db"
    return replace(
        plane,
        name=f"{name}_db" if in_db else name,
        units="dB" if in_db else "linear",
        description=description,
    )


@dataclass(frozen=True, eq=False)
class NearestBursts:
    """For the valid pixels of `ground`, among the bursts of their own beams if those are known."""

    sites: BurstSites
    ground: Pixels
    beams: Pixels | None

    def find(self, lookup: Lookup) -> NDArray[np.intp]:
        valid = ~np.isnan(lookup.values(self.ground))
        found = np.full(valid.shape, -1)
        if valid.any():
            points = vectors(*lookup.grid.oblique(*lookup.absolute(valid))) @ lookup.grid.axes()
            masks = lookup.values(self.beams)[valid] if self.beams else None
            found[valid] = self.sites.nearest(points, masks)
        return found


@dataclass(frozen=True, eq=False)
class BurstReading:
    nearest: NearestBursts
    # One for each burst, then NaN for index -1.
    by_burst: Values
    blend: Blend = "pick"

    @classmethod
    def of(cls, nearest: NearestBursts, column: str) -> "BurstReading":
        values = np.append(nearest.sites.bursts.measured(column), np.nan)
        return cls(nearest, values.astype(np.float32))

    def values(self, lookup: Lookup) -> Values:
        found = lookup.remembered(self.nearest, lambda: self.nearest.find(lookup))
        return np.asarray(self.by_burst.take(found))
