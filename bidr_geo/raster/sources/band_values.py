"""Sources of band values: a plane, a plane corrected for incidence, or an attribute of bursts."""

from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from bidr_geo.array_types import Ints
from bidr_geo.geometry.sphere import vectors
from bidr_geo.products.bidr.incidence import IncidenceModel
from bidr_geo.products.bursts.nearest_burst import BurstLocator
from bidr_geo.products.kinds import DERIVED_PLANES, Blend, Plane, derived_plane
from bidr_geo.raster.bands import Band, Pixels, Values
from bidr_geo.raster.resample.source_coordinates import SourceCoordinates
from bidr_geo.raster.sources.pixel_windows import PixelReader, WindowReader


class BandSource(Protocol):
    """Gives one band's working values at positions in a swath."""

    @property
    def blend(self) -> Blend:
        """How several of its values combine into one."""

    def values(self, coordinates: SourceCoordinates) -> Pixels:
        """The value of the pixel under each position."""


@dataclass(frozen=True)
class IncidenceCorrection:
    """The incidence correction, which is multiplied in if `applied` and divided out if not."""

    incidence: WindowReader
    model: IncidenceModel
    applied: bool


@dataclass(frozen=True)
class PlaneSource:
    """The values of an archived plane. If `filtered` is set, it is read in place of `pixels`."""

    pixels: WindowReader
    correction: IncidenceCorrection | None = None
    filtered: PixelReader | None = None

    @property
    def blend(self) -> Blend:
        return self.pixels.plane.blend

    def values(self, coordinates: SourceCoordinates) -> Values:
        values = coordinates.values(self.filtered or self.pixels)
        if (correction := self.correction) is None:
            return values
        factor = coordinates.cached(
            (correction.incidence, correction.model),
            lambda: correction.model.factor(coordinates.values(correction.incidence)),
        )
        return np.asarray(values * factor if correction.applied else values / factor, np.float32)

    def band(self, units: str | None, as_float: bool) -> Band:
        """The output band. Bytes stay bytes, with the label's scale, unless their values change."""
        plane, image = self.pixels.plane, self.pixels.bidr.image
        if plane.is_power:
            plane = _renamed(plane, units, self.correction)
            if self.filtered:
                plane = replace(plane, description=f"{plane.description}, despeckled by bidr-geo")
            as_float = as_float or bool(units or self.correction or self.filtered)
        if as_float or image.dtype != np.uint8 or image.missing != 0:
            return Band(plane)
        return Band(plane, "uint8", image.scale, image.offset)


@dataclass(frozen=True)
class ByteSource:
    """A byte plane's stored values. They can only be copied, so it serves nearest resampling."""

    pixels: WindowReader
    blend: Blend = "nearest"

    def values(self, coordinates: SourceCoordinates) -> Pixels:
        return coordinates.stored(self.pixels)


def _renamed(plane: Plane, units: str | None, correction: IncidenceCorrection | None) -> Plane:
    """A backscatter plane under the name and description that its units and correction give it."""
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
    """Finds the burst nearest to each valid pixel of `image`, among its own `beams` if known."""

    locator: BurstLocator
    image: WindowReader
    beams: WindowReader | None

    def find(self, coordinates: SourceCoordinates) -> Ints:
        """Indices into the locator's bursts, with -1 where there is none."""
        valid = ~np.isnan(coordinates.values(self.image))
        found = np.full(valid.shape, -1)
        if valid.any():
            grid = coordinates.grid
            points = vectors(*grid.oblique(*coordinates.absolute(valid))) @ grid.axes()
            masks = coordinates.values(self.beams)[valid] if self.beams else None
            found[valid] = self.locator.nearest(self.image.bidr.as_labelled(points), masks)
        return found


@dataclass(frozen=True, eq=False)
class BurstSource:
    """The values of one column of the burst records, each pixel taking its nearest burst's."""

    nearest: NearestBursts
    band: Band
    # One working value for each burst, then NaN for index -1.
    by_burst: Values
    blend: Blend = "nearest"

    @classmethod
    def of(cls, nearest: NearestBursts, name: str) -> "BurstSource":
        """`name` is one of the named derived planes, or a numeric column in lower case."""
        plane = derived_plane(name)
        exact = np.append(nearest.locator.bursts.measured(plane.column), np.nan)
        single = exact.astype(np.float32)
        if name in DERIVED_PLANES or np.array_equal(single, exact, equal_nan=True):
            return cls(nearest, Band(plane), single)
        # Clocks and ids need more digits than working values have, so those carry an index.
        indices = np.where(np.isnan(exact), np.nan, np.arange(len(exact))).astype(np.float32)
        return cls(nearest, Band(plane, "float64", lookup=exact), indices)

    def values(self, coordinates: SourceCoordinates) -> Values:
        found = coordinates.cached(self.nearest, lambda: self.nearest.find(coordinates))
        return np.asarray(self.by_burst.take(found))
