"""Making one product's rows of the index, as text."""

import os
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from bidr_geo.errors import InputError, warn
from bidr_geo.inputs.ancillaries import Ancillaries, AncillaryFinder
from bidr_geo.pds3.files import volume_root
from bidr_geo.products.bidr.reader import BidrReader
from bidr_geo.products.bidr.scan import scan_image
from bidr_geo.products.bursts.nearest_burst import BurstLocator
from bidr_geo.products.bursts.reader import BurstReader
from bidr_geo.products.bursts.records import Bursts, bursts_of
from bidr_geo.products.heights import HeightReader
from bidr_geo.products.identify import ProductRef
from bidr_geo.products.kinds import BURST_KINDS, COORDINATE_KINDS
from bidr_geo.psa_index import footprint_lines
from bidr_geo.psa_index.columns import COLUMNS
from bidr_geo.psa_index.viewing_geometry import frame_error_degrees, line_columns, with_state

Rows = list[list[str]]


def _path_name(ref: ProductRef, folders: Sequence[Path]) -> str:
    """The product's folder, from the top of its volume or of the input folder that holds it."""
    here = Path(os.path.abspath(ref.file.parent))
    tops = [volume_root(here), *(Path(os.path.abspath(folder)) for folder in folders)]
    top = next((top for top in tops if top and here.is_relative_to(top)), here)
    return "".join(f"{part.upper()}/" for part in here.relative_to(top).parts)


class RowMaker:
    """Makes each product's rows. It keeps the last data take's bursts for the next product."""

    def __init__(
        self, refs: Sequence[ProductRef], folders: Sequence[Path], tolerance_km: float
    ) -> None:
        self._finder, self._folders = AncillaryFinder(refs), folders
        self._tolerance_km = tolerance_km
        self._last: tuple[Sequence[ProductRef], Bursts | None] = (), None

    def _bursts(self, tables: Sequence[ProductRef]) -> Bursts | None:
        """The bursts of those tables that have a full state; None if there are none."""
        if self._last[0] != tables:
            chunks = [
                with_state(chunk) for table in tables for chunk in bursts_of(BurstReader(table))
            ]
            bursts = Bursts.joined(chunks)
            if bursts and (error := frame_error_degrees(bursts)) > 0.1:
                warn(
                    f"{tables[0].path}: its pole and rotation disagree with its own positions by "
                    f"{error:.2f} degrees, so the Sun's longitude and angles may be wrong."
                )
            self._last = tables, bursts
        return self._last[1]

    def _observations(
        self, ref: ProductRef
    ) -> tuple[Iterable[footprint_lines.Observation], Bursts | None]:
        """A product's footprints, and the bursts of its data take."""
        tables: Sequence[ProductRef] = [ref]
        if ref.kind not in BURST_KINDS:
            ancillaries = Ancillaries.of(ref, self._finder, "", bursts=True)
            tables = ancillaries.bursts(ref, "its geometry")
        bursts = self._bursts(tables)
        # The viewing geometry assumes a sphere, which is degrees wrong on a giant planet.
        if ref.kind in BURST_KINDS and (bursts is None or bursts.body.is_giant_planet):
            return [], None
        lacking = InputError(
            tables[0].path,
            f"has no burst with usable geometry in the time span of {ref.id.text}",
            "Use the SBDR from the same volume as that product",
        )
        if bursts is None or (ref.kind not in BURST_KINDS and bursts.body.name != ref.target):
            raise lacking
        tolerance = self._tolerance_km / bursts.body.radius_km
        if ref.kind in BURST_KINDS:
            return footprint_lines.along_boresights(bursts, tolerance), bursts
        if not ref.is_image:
            return footprint_lines.along_heights(HeightReader(ref), bursts, tolerance), bursts
        image = BidrReader(self._measured(ref))
        locator = BurstLocator.during(bursts, image.start_time, image.stop_time)
        if locator is None:
            raise lacking
        scan = scan_image(image)
        if scan.error:
            warn(str(scan.error))
        return footprint_lines.across_swath(scan.spans, locator, tolerance), bursts

    def _measured(self, ref: ProductRef) -> ProductRef:
        """The plane that shows where the swath is: latitude and longitude fill their rectangle."""
        kinds = "MFBSUEL" if ref.kind in COORDINATE_KINDS else ""
        return next(filter(None, (self._finder.plane(ref, kind) for kind in kinds)), ref)

    def rows(self, ref: ProductRef) -> tuple[str, Rows]:
        """The body observed, and the rows: none if the product has no surface geometry."""
        ref.require_name()
        observations, bursts = self._observations(ref)
        target = bursts.body.name if bursts else ""
        constants = {
            "CHANGE_MODE": "",
            "PATH_NAME": _path_name(ref, self._folders),
            "FILE_NAME": ref.path.name.upper(),
            "PRODUCT_ID": ref.id.text,
            "DATA_SET_ID": ref.keyword("DATA_SET_ID") or "",
            "RELEASE_ID": np.nan,
            "REVISION_ID": np.nan,
            "TARGET_NAME": target,
        }
        rows: Rows = []
        for observation in observations:
            values = {name: np.full(len(observation.bursts), v) for name, v in constants.items()}
            values |= line_columns(observation)
            cells = (column.cells(values[column.name]) for column in COLUMNS)
            rows += map(list, zip(*cells, strict=True))
        return target, rows
