"""Which outputs of earlier releases were wrong, and so are made again by a plain rerun.

After correcting a writer, raise `provenance.REVISION` and describe the faulty outputs here.
"""

from collections.abc import Callable
from dataclasses import dataclass

from bidr_geo.formats.provenance import Provenance


@dataclass(frozen=True)
class Correction:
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
    return provenance.kind == "DERIVED" or any(len(name) > 1 for name in bands)


def _may_hold_a_header(provenance: Provenance) -> bool:
    """Whether SARTopo heights reach 0 W, 1 N, where a header of column numbers was placed."""
    boxes = (layer["bounds"] for layer in provenance.layers.values() if "bounds" in layer)
    return provenance.kind == "STDR" and any(w <= 0 <= e and s <= 1 <= n for w, s, e, n in boxes)


_CORRECTIONS = (
    Correction(1, "its overviews are shifted", _has_overviews),
    Correction(1, "its CRS is not that of `like`", lambda stored: "like" in stored.options),
    Correction(1, "its derived bands have holes", _has_derived_bands),
    Correction(1, "a header row may be among its heights", _may_hold_a_header),
)


def fault_of(provenance: Provenance) -> str | None:
    """What a corrected writer would mend in this output; None if nothing."""
    found = (
        c for c in _CORRECTIONS if provenance.revision < c.revision and c.applies_to(provenance)
    )
    return next((correction.fault for correction in found), None)
