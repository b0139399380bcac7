"""The products that one piece of raster work reads, each opened and scanned once."""

from collections.abc import Mapping
from pathlib import Path

from bidr_geo.errors import InputError, warn
from bidr_geo.formats.scratch import ScratchFile
from bidr_geo.inputs.ancillaries import Ancillaries, needs_correction
from bidr_geo.products.bidr.incidence import model_of
from bidr_geo.products.bidr.reader import BidrReader
from bidr_geo.products.bursts.nearest_burst import BurstLocator, active_bursts
from bidr_geo.products.bursts.reader import BurstReader
from bidr_geo.products.identify import ProductRef
from bidr_geo.products.kinds import PLANES
from bidr_geo.raster.band_sources import BurstSource, Correction, NearestBursts, PlaneSource
from bidr_geo.raster.reader import MmapCache, WindowReader

_BURST_COLUMNS: Mapping[str, str] = {
    "azimuth": "ACT_AZIMUTH_ANGLE",
    "polarization": "ACT_POL_ANGLE",
    "time": "TIME_FROM_CLOSEST_APPROACH",
    "range_res": "SAR_RANGE_RES",
    "azimuth_res": "SAR_AZIMUTH_RES",
}


class InputCache:
    def __init__(self, output: Path, threads: int) -> None:
        self._scratch, self._mmaps, self._threads = ScratchFile(output), MmapCache(), threads
        self._images: dict[str, BidrReader] = {}
        self._pixels: dict[str, WindowReader] = {}
        self._nearest: dict[str, NearestBursts] = {}

    def image(self, ref: ProductRef) -> BidrReader:
        if ref.id.text not in self._images:
            self._images[ref.id.text] = BidrReader(ref)
        return self._images[ref.id.text]

    def pixels(self, ref: ProductRef) -> WindowReader:
        if ref.id.text not in self._pixels:
            self._pixels[ref.id.text] = WindowReader(
                self.image(ref), self._scratch, self._mmaps, self._threads
            )
        return self._pixels[ref.id.text]

    def plane(
        self, ref: ProductRef, ancillaries: Ancillaries, correction: str | None
    ) -> PlaneSource:
        if correction is None or not PLANES[ref.kind].is_backscatter:
            return PlaneSource(self.pixels(ref))
        model = model_of(self.image(ref))
        if not needs_correction(ref.kind, correction):
            state = "corrected" if correction == "apply" else "uncorrected"
            warn(f"{ref.path}: is already {state} for incidence, so its values were kept.")
            return PlaneSource(self.pixels(ref))
        incidence = self.pixels(ancillaries.plane(ref, "E", "`incidence_correction`"))
        return PlaneSource(self.pixels(ref), Correction(incidence, model, correction == "apply"))

    def derived(self, name: str, ref: ProductRef, ancillaries: Ancillaries) -> BurstSource:
        if ref.id.text not in self._nearest:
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
            self._nearest[ref.id.text] = NearestBursts(locator, self.pixels(ref), beams)
        return BurstSource.of(self._nearest[ref.id.text], _BURST_COLUMNS[name])

    def close(self) -> None:
        self._mmaps.close()
        self._scratch.close()
