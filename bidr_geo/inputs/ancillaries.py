"""The other products that some work needs: a segment's backplanes, and its bursts."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from pathlib import Path

from bidr_geo.errors import InputError
from bidr_geo.inputs.discovery import products_in
from bidr_geo.options import RasterOptions
from bidr_geo.pds3.files import find_entry, listing, volume_root
from bidr_geo.products.identify import ProductRef
from bidr_geo.products.ids import FLYBY_OF_TAKE
from bidr_geo.products.kinds import BACKSCATTER_KINDS, PLANES, WHOLE_TAKE_KINDS


def _span(ref: ProductRef) -> tuple[datetime | None, datetime | None]:
    """The label's start and stop times; one stands in for the other if that is unknown."""
    from bidr_geo.pds3.times import parse_time  # Planning does not otherwise need numpy.

    start, stop = (parse_time(ref.keyword(f"{end}_TIME")) for end in ("START", "STOP"))
    return start or stop, stop or start


class AncillaryFinder:
    """Finds a product's ancillaries: among the inputs, then beside it, then in its volume."""

    def __init__(self, inputs: Sequence[ProductRef]) -> None:
        self._inputs = inputs
        self._folders: dict[Path, list[ProductRef]] = {}

    def _places(self, ref: ProductRef, folder_name: str) -> Iterator[Sequence[ProductRef]]:
        yield self._inputs
        here = ref.file.parent
        beside_download = next((each for each in ref.path.parents if each.is_dir()), None)
        for folder in (here, find_entry(volume_root(here), "DATA", folder_name), beside_download):
            if folder is not None:
                if folder not in self._folders:
                    self._folders[folder] = products_in(folder, listing(folder))
                yield self._folders[folder]

    def planes(self, ref: ProductRef, kind: str) -> list[ProductRef]:
        """Find the segment's planes of that kind and version, which move as `ref` does."""
        return [
            replace(other, alignment=ref.alignment) if ref.alignment else other
            for place in self._places(ref, "BIDR")
            for other in place
            if other.kind == kind and other.id.segment_key == ref.id.segment_key
        ]

    def plane(self, ref: ProductRef, kind: str) -> ProductRef | None:
        """Find the one of `planes` at the same resolution, else the finest."""
        matches = self.planes(ref, kind)
        return min(matches, key=lambda m: (m.id.ppd != ref.id.ppd, -(m.id.ppd or 0)), default=None)

    def _take(self, ref: ProductRef) -> int | None:
        """The product's data take. SARTopo's comes from a table of its time, or its flyby."""
        if ref.id.data_take is not None:
            return ref.id.data_take
        start, stop = _span(ref)
        places = (place for kind in WHOLE_TAKE_KINDS for place in self._places(ref, kind))
        for other in (e for place in places for e in place if e.kind in WHOLE_TAKE_KINDS):
            first, last = _span(other)
            if start and stop and first and last and first <= start + (stop - start) / 2 <= last:
                return other.id.data_take
        images = (e for place in self._places(ref, "BIDR") for e in place if e.is_image)
        takes = (image.id.data_take for image in images if image.id.flyby == ref.id.flyby)
        published = (take for take, flyby in FLYBY_OF_TAKE.items() if flyby == ref.id.flyby)
        return next(takes, None) or next(published, None)

    def bursts(self, ref: ProductRef) -> list[ProductRef]:
        """Find the data take's SBDR, else its LBDR's parts, of the same version if possible."""
        take = self._take(ref)
        for kind in WHOLE_TAKE_KINDS:
            for place in self._places(ref, kind):
                matches = [e for e in place if e.kind == kind and e.id.data_take == take]
                if matches and take is not None:
                    versions = {match.id.version or 0 for match in matches}
                    version = ref.id.version if ref.id.version in versions else max(versions)
                    return list({m.id: m for m in matches if m.id.version == version}.values())
        return []


def needs_correction(kind: str, correction: str | None) -> bool:
    """Whether `incidence_correction` has anything to do to a plane of this kind."""
    plane = PLANES.get(kind)
    return bool(plane and plane.is_power) and correction == (
        "remove" if PLANES[kind].is_corrected else "apply"
    )


def is_despeckled(kind: str, options: RasterOptions) -> bool:
    """Whether `options` filter a plane of this kind. Backplanes have no speckle."""
    return options.despeckle is not None and kind in BACKSCATTER_KINDS


def backplanes_needed(kinds: Collection[str], options: RasterOptions) -> str:
    """The kinds of backplane that `options` need in order to convert planes of these kinds."""
    corrected = any(needs_correction(kind, options.incidence_correction) for kind in kinds)
    return "E" * corrected + "L" * any(is_despeckled(kind, options) for kind in kinds)


@dataclass(frozen=True)
class Ancillaries:
    """The backplanes and burst tables that were found for one product."""

    planes: Mapping[str, ProductRef] = field(default_factory=dict)
    tables: Sequence[ProductRef] = ()

    @classmethod
    def of(
        cls, ref: ProductRef, finder: AncillaryFinder, kinds: str, *, bursts: bool = False
    ) -> "Ancillaries":
        """Find the planes whose letters are in `kinds`, and the burst tables if asked."""
        planes = {kind: found for kind in kinds if (found := finder.plane(ref, kind))}
        return cls(planes, finder.bursts(ref) if bursts else ())

    @property
    def refs(self) -> list[ProductRef]:
        return [*self.planes.values(), *self.tables]

    def plane(self, ref: ProductRef, kind: str, purpose: str) -> ProductRef:
        """The plane of that kind, or an InputError that says which file `purpose` needs."""
        if kind not in self.planes:
            raise InputError(
                ref.path,
                f"{purpose} needs the segment's {kind} plane ({PLANES[kind].description}), "
                f"BI{kind}{ref.id.text[3:]}",
                "Download that product into the same folder",
            )
        return self.planes[kind]

    def bursts(self, ref: ProductRef, purpose: str) -> Sequence[ProductRef]:
        """The burst tables, or an InputError that says which file `purpose` needs."""
        if not self.tables:
            take = f"{ref.id.data_take:03d}" if ref.id.data_take else "zzz"
            also = "" if ref.id.data_take else " with an image of that flyby"
            raise InputError(
                ref.path,
                f"{purpose} needs the SBDR of its data take, SBDR_yy_D{take}_Vnn.TAB",
                f"Download it from DATA/SBDR of the same volume, and add it to the inputs{also}",
            )
        return self.tables
