"""What is read at a place of a swath: a plane, a plane corrected for incidence, or a burst."""

from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from bidr_geo.geometry.sphere import vectors
from bidr_geo.products.bidr.incidence import IncidenceModel
from bidr_geo.products.bursts.nearest_burst import BurstLocator
from bidr_geo.products.kinds import Blend, Plane
from bidr_geo.raster.bands import Band, Values
from bidr_geo.raster.reader import WindowReader
from bidr_geo.raster.warp import SourceCoordinates


class BandSource(Protocol):
    @property
    def blend(self) -> Blend: ...

    def values(self, coordinates: SourceCoordinates) -> Values: ...


@dataclass(frozen=True)
class Correction:
    incidence: WindowReader
    model: IncidenceModel
    applied: bool


@dataclass(frozen=True)
class PlaneSource:
    pixels: WindowReader
    correction: Correction | None = None

    @property
    def blend(self) -> Blend:
        return self.pixels.plane.blend

    def values(self, coordinates: SourceCoordinates) -> Values:
        values = coordinates.values(self.pixels)
        if (correction := self.correction) is None:
            return values
        factor = coordinates.cached(
            (correction.incidence, correction.model),
            lambda: correction.model.factor(coordinates.values(correction.incidence)),
        )
        return np.asarray(values * factor if correction.applied else values / factor, np.float32)

    def band(self, units: str | None, as_float: bool) -> Band:
        """Bytes stay bytes, with the label's scale, unless their values are to change."""
        plane, image = self.pixels.plane, self.pixels.bidr.image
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

    locator: BurstLocator
    ground: WindowReader
    beams: WindowReader | None

    def find(self, coordinates: SourceCoordinates) -> NDArray[np.intp]:
        valid = ~np.isnan(coordinates.values(self.ground))
        found = np.full(valid.shape, -1)
        if valid.any():
            points = (
                vectors(*coordinates.grid.oblique(*coordinates.absolute(valid)))
                @ coordinates.grid.axes()
            )
            masks = coordinates.values(self.beams)[valid] if self.beams else None
            found[valid] = self.locator.nearest(points, masks)
        return found


@dataclass(frozen=True, eq=False)
class BurstSource:
    nearest: NearestBursts
    # One for each burst, then NaN for index -1.
    by_burst: Values
    blend: Blend = "nearest"

    @classmethod
    def of(cls, nearest: NearestBursts, column: str) -> "BurstSource":
        values = np.append(nearest.locator.bursts.measured(column), np.nan)
        return cls(nearest, values.astype(np.float32))

    def values(self, coordinates: SourceCoordinates) -> Values:
        found = coordinates.cached(self.nearest, lambda: self.nearest.find(coordinates))
        return np.asarray(self.by_burst.take(found))
