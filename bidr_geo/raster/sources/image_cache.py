"""The products that one piece of raster work reads, each opened and scanned once."""

from collections.abc import Sequence
from pathlib import Path

from bidr_geo.errors import InputError, warn
from bidr_geo.formats.scratch import ScratchFile
from bidr_geo.inputs.ancillaries import (
    Ancillaries,
    AncillaryFinder,
    backplanes_needed,
    is_despeckled,
    needs_correction,
)
from bidr_geo.options import RasterOptions
from bidr_geo.products.bidr.incidence import model_of
from bidr_geo.products.bidr.reader import BidrReader
from bidr_geo.products.bursts.nearest_burst import BurstLocator, active_bursts
from bidr_geo.products.bursts.quality import warn_of_hidden_values
from bidr_geo.products.bursts.reader import BurstReader
from bidr_geo.products.identify import ProductRef
from bidr_geo.products.kinds import PLANES
from bidr_geo.projection.grid import Grid
from bidr_geo.raster.sources.band_values import (
    BurstSource,
    IncidenceCorrection,
    NearestBursts,
    PlaneSource,
)
from bidr_geo.raster.sources.despeckle import DespeckledReader, measure_speckle
from bidr_geo.raster.sources.pixel_windows import MmapCache, WindowReader
from bidr_geo.raster.tiles.windows import rows_under


def ancillaries_for(
    planes: Sequence[ProductRef], finder: AncillaryFinder, options: RasterOptions, also: str = ""
) -> Ancillaries:
    """The backplanes that `options` need for `planes` of one segment, and the kinds in `also`."""
    needed = backplanes_needed([ref.kind for ref in planes], options)
    return Ancillaries.of(planes[0], finder, needed + also)


class InputCache:
    """Opens images on first use, and makes the sources of band values from them.

    Packed images are unpacked to a scratch file beside `output`, or into memory if that is None.
    With `under`, only the lines of an image that lie under that grid are kept.
    """

    def __init__(self, output: Path | None, threads: int, *, under: Grid | None = None) -> None:
        self._scratch = None if output is None else ScratchFile(output)
        self._mmaps, self._threads, self._under = MmapCache(), threads, under
        self._images: dict[str, BidrReader] = {}
        self._pixels: dict[str, WindowReader] = {}
        self._nearest: dict[str, NearestBursts] = {}

    def image(self, ref: ProductRef) -> BidrReader:
        """The image's label and grid; no pixel is read."""
        if ref.id.text not in self._images:
            self._images[ref.id.text] = BidrReader(ref)
        return self._images[ref.id.text]

    def pixels(self, ref: ProductRef) -> WindowReader:
        """The image's pixels. The first call reads through them."""
        if ref.id.text not in self._pixels:
            image = self.image(ref)
            rows = rows_under(self._under, image.grid) if self._under else range(image.grid.rows)
            self._pixels[ref.id.text] = WindowReader(
                image, rows, self._scratch, self._mmaps, self._threads
            )
        return self._pixels[ref.id.text]

    def plane(
        self, ref: ProductRef, ancillaries: Ancillaries, options: RasterOptions
    ) -> PlaneSource:
        """The source of a plane's values, changed as `options` ask."""
        correction = self._correction(ref, ancillaries, options.incidence_correction)
        filtered = (
            self._despeckled(ref, ancillaries, options.despeckle_size)
            if is_despeckled(ref.kind, options)
            else None
        )
        return PlaneSource(self.pixels(ref), correction, filtered)

    def _despeckled(self, ref: ProductRef, ancillaries: Ancillaries, size: int) -> DespeckledReader:
        image, pixels, plane = self.image(ref), self.pixels(ref), ancillaries.planes.get("L")
        # An image that is much coarser than its L plane has averaged more looks than that counts.
        fits = plane is not None and self.image(plane).grid.ppd <= 2 * image.grid.ppd
        looks = self.pixels(plane) if plane and fits else None
        speckle = measure_speckle(image, looks.bidr if looks else None)
        if looks is None:
            warn(
                f"{ref.path}: has no L plane {'near its resolution' if plane else 'beside it'}, so "
                f"`despeckle` used {speckle.looks:.1f} looks, as estimated from the image."
            )
        return DespeckledReader(pixels, looks, speckle, size)

    def _correction(
        self, ref: ProductRef, ancillaries: Ancillaries, direction: str | None
    ) -> IncidenceCorrection | None:
        """The correction in `direction`; None if the plane needs none."""
        if direction is None or not PLANES[ref.kind].is_power:
            return None
        model = model_of(self.image(ref))
        if not needs_correction(ref.kind, direction):
            state = "corrected" if direction == "apply" else "uncorrected"
            warn(f"{ref.path}: is already {state} for incidence, so its values were kept.")
            return None
        incidence = self.pixels(ancillaries.plane(ref, "E", "`incidence_correction`"))
        return IncidenceCorrection(incidence, model, direction == "apply")

    def derived(self, name: str, ref: ProductRef, ancillaries: Ancillaries) -> BurstSource:
        """The source of a burst attribute, for the valid pixels of the image `ref`."""
        if ref.id.text not in self._nearest:
            self._nearest[ref.id.text] = self._nearest_bursts(ref, ancillaries)
        source = BurstSource.of(self._nearest[ref.id.text], name)
        hidden = source.nearest.locator.bursts.hidden_values([source.band.plane.column])
        warn_of_hidden_values(ancillaries.tables[0].path, hidden)
        return source

    def _nearest_bursts(self, ref: ProductRef, ancillaries: Ancillaries) -> NearestBursts:
        image = self.image(ref)
        tables = ancillaries.bursts(ref, "`derive`")
        bursts = active_bursts([BurstReader(table) for table in tables])
        locator = BurstLocator.during(bursts, image.start_time, image.stop_time)
        if locator is None or locator.bursts.body != image.grid.body:
            raise InputError(
                tables[0].path,
                f"has no SAR burst on the ground in the time span of {ref.id.text}",
                "Use the SBDR from the same volume as the image",
            )
        if image.start_time is None or image.stop_time is None:
            warn(f"{ref.path}: has no time span, so bursts of other segments may be used.")
        beams = self.pixels(ancillaries.planes["M"]) if "M" in ancillaries.planes else None
        return NearestBursts(locator, self.pixels(ref), beams)

    def close(self) -> None:
        self._mmaps.close()
        if self._scratch:
            self._scratch.close()
