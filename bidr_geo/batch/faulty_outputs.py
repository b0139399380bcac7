"""Which outputs of earlier releases were wrong, and so are made again by a plain rerun.

After correcting a writer, raise `provenance.REVISION` and describe the faulty outputs here.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from bidr_geo.archive.gazetteer import POINT_RADIUS_KM, REGION_RADIUS_KM
from bidr_geo.formats.provenance import DERIVED, GRID, MOSAIC, Provenance
from bidr_geo.products.ids import ProductId, combined_into
from bidr_geo.products.kinds import BURST_KINDS
from bidr_geo.projection.bodies import body_named


@dataclass(frozen=True)
class KnownFault:
    """A fault in the outputs that `applies_to` picks out, among those older than `revision`."""

    revision: int
    fault: str
    applies_to: Callable[[Provenance], bool]


def _has_overviews(provenance: Provenance) -> bool:
    creation = provenance.options.get("co", {})
    side = max(provenance.raster.get("shape", [0]))
    return side > int(creation.get("BLOCKSIZE", 512)) and creation.get("OVERVIEWS") != "NONE"


def _has_derived_bands(provenance: Provenance) -> bool:
    # A stack names its archived planes by one letter each.
    bands = provenance.options.get("bands", [])
    return provenance.kind == DERIVED or any(len(name) > 1 for name in bands)


def _has_bursts_on_an_ellipsoid(provenance: Provenance) -> bool:
    body, sources = body_named(provenance.target), map(ProductId.parse, provenance.sources)
    has_bursts = provenance.kind in BURST_KINDS or any(id.kind in BURST_KINDS for id in sources)
    return bool(body and body.ellipsoid_km and has_bursts)


def _was_filtered_by_looks(provenance: Provenance) -> bool:
    # A mosaic does not list the backplanes that served it.
    has_looks = provenance.kind == MOSAIC or any(s.startswith("BIL") for s in provenance.sources)
    return has_looks and "despeckle" in provenance.options


def _counts_sartopo_twice(provenance: Provenance) -> bool:
    return provenance.kind == GRID and bool(combined_into(map(ProductId.parse, provenance.sources)))


_KNOWN_FAULTS = (
    KnownFault(1, "its overviews are shifted", _has_overviews),
    KnownFault(1, "its CRS is not that of `like`", lambda stored: "like" in stored.options),
    KnownFault(1, "its derived bands have holes", _has_derived_bands),
    KnownFault(
        1, "its distances along the track are too long", lambda stored: stored.kind == "STDR"
    ),
    KnownFault(2, "its clip file may have been misread", lambda stored: "clip" in stored.options),
    KnownFault(2, "its L plane may have weakened the filter", _was_filtered_by_looks),
    KnownFault(2, "it counts some SARTopo heights twice", _counts_sartopo_twice),
    KnownFault(2, "its bursts are misplaced", _has_bursts_on_an_ellipsoid),
)


def fault_of(provenance: Provenance) -> str | None:
    """The known fault of an output that an earlier writer made; None if it has none."""
    found = (
        c for c in _KNOWN_FAULTS if provenance.revision < c.revision and c.applies_to(provenance)
    )
    return next((correction.fault for correction in found), None)


def corrected_options(provenance: Provenance, wanted: Mapping[str, Any]) -> dict[str, str]:
    """The stored options that differ from `wanted` only by a corrected default, with its fault."""
    stored, faults = provenance.options if provenance.revision < 2 else {}, {}
    if (stored.get("method"), wanted.get("method")) == ("finest", "sharpest"):
        faults["method"] = "a blurred swath may hide a sharp one in it"
    *place, radius = stored.get("place", [None])
    if radius == POINT_RADIUS_KM and wanted.get("place") == [*place, REGION_RADIUS_KM]:
        faults["place"] = "it shows only the middle of the region"
    return faults


def unrecorded_options(provenance: Provenance, wanted: Mapping[str, Any]) -> set[str]:
    """The limits among `wanted` that an earlier mosaic or grid did not store, yet keeps to."""
    if provenance.revision >= 2 or provenance.kind not in (MOSAIC, GRID):
        return set()
    ids = [ProductId.parse(source) for source in provenance.sources]
    fields = {"kinds": "kind", "flybys": "flyby", "segments": "segment", "ppd": "ppd"}
    kept_to = {
        name
        for name, field in fields.items()
        if all(getattr(id, field) in (None, *wanted.get(name, ())) for id in ids)
    }
    return kept_to | ({"start", "stop"} if provenance.kind == MOSAIC else set())
