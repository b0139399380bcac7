"""One product's rows of the index, as text."""

import os
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from bidr_geo.errors import InputError, warn
from bidr_geo.geometry_index import lines
from bidr_geo.geometry_index.columns import COLUMNS
from bidr_geo.geometry_index.viewing_geometry import frame_error_degrees, line_columns, with_state
from bidr_geo.inputs.ancillaries import Companions, Needs
from bidr_geo.pds3.files import volume_root
from bidr_geo.products.bidr.reader import Bidr
from bidr_geo.products.bidr.scan import survey
from bidr_geo.products.bursts.nearest_burst import BurstSites
from bidr_geo.products.bursts.reader import BurstTable
from bidr_geo.products.bursts.records import Bursts, bursts_of
from bidr_geo.products.heights import HeightTable
from bidr_geo.products.identify import Entry
from bidr_geo.products.kinds import BURST_KINDS, COORDINATE_KINDS

Rows = list[list[str]]


def _path_name(entry: Entry, folders: Sequence[Path]) -> str:
    here = Path(os.path.abspath(entry.path.parent))
    tops = [volume_root(here), *(Path(os.path.abspath(folder)) for folder in folders)]
    top = next((top for top in tops if top and here.is_relative_to(top)), here)
    return "".join(f"{part.upper()}/" for part in here.relative_to(top).parts)


class RowMaker:
    """Keeps the bursts of the last data take, which the next product probably shares."""

    def __init__(
        self, entries: Sequence[Entry], folders: Sequence[Path], tolerance_km: float
    ) -> None:
        self._companions, self._folders = Companions(entries), folders
        self._tolerance_km = tolerance_km
        self._last: tuple[Sequence[Entry], Bursts | None] = (), None

    def _bursts(self, tables: Sequence[Entry]) -> Bursts | None:
        if self._last[0] != tables:
            chunks = [
                with_state(chunk) for table in tables for chunk in bursts_of(BurstTable(table))
            ]
            bursts = Bursts.joined(chunks)
            if bursts and (error := frame_error_degrees(bursts)) > 0.1:
                warn(
                    f"{tables[0].path}: its pole and rotation disagree with its own positions by "
                    f"{error:.2f} degrees, so the Sun's longitude and angles may be wrong."
                )
            self._last = tables, bursts
        return self._last[1]

    def _observations(self, entry: Entry) -> tuple[Iterable[lines.Observation], Bursts | None]:
        tables: Sequence[Entry] = [entry]
        if entry.kind not in BURST_KINDS:
            needs = Needs.of(entry, self._companions, "", bursts=True)
            tables = needs.bursts(entry, "its geometry")
        bursts = self._bursts(tables)
        if entry.kind in BURST_KINDS and bursts is None:
            return [], None
        lacking = InputError(
            tables[0].path,
            f"has no burst with usable geometry in the time span of {entry.id.text}",
            "Use the SBDR from the same volume as that product",
        )
        if bursts is None or (entry.kind not in BURST_KINDS and bursts.body.name != entry.target):
            raise lacking
        tolerance = self._tolerance_km / bursts.body.radius_km
        if entry.kind in BURST_KINDS:
            return lines.along_boresights(bursts, tolerance), bursts
        if not entry.is_image:
            return lines.along_heights(HeightTable(entry), bursts, tolerance), bursts
        image = Bidr(self._measured(entry))
        sites = BurstSites.during(bursts, image.start_time, image.stop_time)
        if sites is None:
            raise lacking
        surveyed = survey(image)
        if surveyed.damage:
            warn(str(surveyed.damage))
        return lines.across_swath(surveyed.spans, sites, tolerance), bursts

    def _measured(self, entry: Entry) -> Entry:
        """A latitude or longitude plane fills its rectangle; another plane shows its swath."""
        kinds = "MFBSUEL" if entry.kind in COORDINATE_KINDS else ""
        return next(filter(None, (self._companions.plane(entry, kind) for kind in kinds)), entry)

    def rows(self, entry: Entry) -> tuple[str, Rows]:
        """The reference target, and the rows: none if the product has no surface geometry."""
        entry.require_name()
        observations, bursts = self._observations(entry)
        target = bursts.body.name if bursts else ""
        constants = {
            "CHANGE_MODE": "",
            "PATH_NAME": _path_name(entry, self._folders),
            "FILE_NAME": entry.path.name.upper(),
            "PRODUCT_ID": entry.id.text,
            "DATA_SET_ID": entry.keyword("DATA_SET_ID") or "",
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
