"""The products that one piece of raster work reads, each opened and scanned once."""

from collections.abc import Mapping
from pathlib import Path

from bidr_geo.errors import InputError, warn
from bidr_geo.formats.scratch import Spool
from bidr_geo.inputs.ancillaries import Needs, changes_under
from bidr_geo.products.bidr.incidence import model_of
from bidr_geo.products.bidr.reader import Bidr
from bidr_geo.products.bursts.nearest_burst import BurstSites, active_bursts
from bidr_geo.products.bursts.reader import BurstTable
from bidr_geo.products.identify import Entry
from bidr_geo.products.kinds import PLANES
from bidr_geo.raster.band_sources import BurstReading, Correction, NearestBursts, PlaneReading
from bidr_geo.raster.reader import Mappings, Pixels

_BURST_COLUMNS: Mapping[str, str] = {
    "azimuth": "ACT_AZIMUTH_ANGLE",
    "polarization": "ACT_POL_ANGLE",
    "time": "TIME_FROM_CLOSEST_APPROACH",
    "range_res": "SAR_RANGE_RES",
    "azimuth_res": "SAR_AZIMUTH_RES",
}


class Shelf:
    def __init__(self, output: Path, threads: int) -> None:
        self._spool, self._mappings, self._threads = Spool(output), Mappings(), threads
        self._images: dict[str, Bidr] = {}
        self._pixels: dict[str, Pixels] = {}
        self._nearest: dict[str, NearestBursts] = {}

    def image(self, entry: Entry) -> Bidr:
        if entry.id.text not in self._images:
            self._images[entry.id.text] = Bidr(entry)
        return self._images[entry.id.text]

    def pixels(self, entry: Entry) -> Pixels:
        if entry.id.text not in self._pixels:
            self._pixels[entry.id.text] = Pixels(
                self.image(entry), self._spool, self._mappings, self._threads
            )
        return self._pixels[entry.id.text]

    def plane(self, entry: Entry, needs: Needs, correction: str | None) -> PlaneReading:
        if correction is None or not PLANES[entry.kind].is_backscatter:
            return PlaneReading(self.pixels(entry))
        model = model_of(self.image(entry))
        if not changes_under(entry.kind, correction):
            state = "corrected" if correction == "apply" else "uncorrected"
            warn(f"{entry.path}: is already {state} for incidence, so its values were kept.")
            return PlaneReading(self.pixels(entry))
        incidence = self.pixels(needs.plane(entry, "E", "--incidence-correction"))
        return PlaneReading(self.pixels(entry), Correction(incidence, model, correction == "apply"))

    def derived(self, name: str, entry: Entry, needs: Needs) -> BurstReading:
        if entry.id.text not in self._nearest:
            image = self.image(entry)
            tables = needs.bursts(entry, "--derive")
            bursts = active_bursts([BurstTable(table) for table in tables])
            sites = BurstSites.during(bursts, image.start_time, image.stop_time)
            if sites is None or sites.bursts.body != image._grid.body:
                raise InputError(
                    tables[0].path,
                    f"has no SAR burst on the ground in the time span of {entry.id.text}",
                    "Use the SBDR from the same volume as the image",
                )
            if image.start_time is None or image.stop_time is None:
                warn(f"{entry.path}: has no time span, so bursts of other segments may be used.")
            beams = self.pixels(needs.planes["M"]) if "M" in needs.planes else None
            self._nearest[entry.id.text] = NearestBursts(sites, self.pixels(entry), beams)
        return BurstReading.of(self._nearest[entry.id.text], _BURST_COLUMNS[name])

    def close(self) -> None:
        self._mappings.close()
        self._spool.close()
