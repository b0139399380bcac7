"""Telling of alignments: in warnings, tables and captions. Imports nothing heavy."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from bidr_geo.errors import listed, warn
from bidr_geo.formats.provenance import Provenance
from bidr_geo.results import Alignment

Alignments = Mapping[tuple[object, ...], Alignment]
"""By the `segment_key` of each image and SARTopo profile."""

_WAYS = {"tiepoints": "by tie points", "images": "by matching images"}
_REMEDIES = {
    "tiepoints": "`align` images may match it to another",
    "images": "More ground, another flyby or `align` tiepoints may help",
}
SHIFT_COLUMNS = ("shift_east_km", "shift_north_km", "shift_error_km")
ALIGNMENT_COLUMNS = ("align", *SHIFT_COLUMNS)


def reported(alignments: Iterable[Alignment | None]) -> list[Alignment]:
    """The distinct alignments of the products that were used, after a warning of the unaligned."""
    distinct = [each for each in dict.fromkeys(alignments) if each]
    names = defaultdict(list)
    for each in distinct:
        if each.reason:
            names[each.reason, each.method].append(f"{each.flyby} segment {each.segment}")
    for (reason, method), segments in names.items():
        subject = segments[0] if len(segments) == 1 else f"Each of {listed(segments)}"
        warn(f"{subject} {reason}, so it stays where its label says. {_REMEDIES[method]}.")
    return distinct


def warn_of_stored(outputs: Mapping[Path, Provenance], method: str | None) -> None:
    """Warn of the images and SARTopo layers among our outputs that `method` has not aligned."""
    names = [
        path.name
        for path, stored in outputs.items()
        if stored.can_be_aligned
        and (stored.options.get("align") != method or any(a.reason for a in stored.alignments))
    ]
    if method and names:
        warn(
            "`align` moves only the archive's own products, so these stay as they are stored: "
            f"{listed(names)}. Pass their products instead, or convert those together with `align`."
        )


def cells_of(alignment: Alignment | None) -> dict[str, str | float | None]:
    """The cells that a row of a table gets. They are empty if its segment was not aligned."""
    if alignment is None or alignment.reason:
        return dict.fromkeys(ALIGNMENT_COLUMNS)
    cells = alignment.method, alignment.east_km, alignment.north_km, alignment.error_km
    return dict(zip(ALIGNMENT_COLUMNS, cells, strict=True))


def caption_of(alignments: Sequence[Alignment | None]) -> str:
    """Such as "aligned by tie points", given each swath's alignment; empty if none has one."""
    ways = [_WAYS.get(each.method, "") for each in alignments if each and not each.reason]
    partly = "partly " * (len(ways) < len(alignments))
    return f"{partly}aligned {' and '.join(dict.fromkeys(ways))}" if ways else ""
