"""The outputs in a folder, from this run or any before it. Imports nothing heavy."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from bidr_geo.formats.cog import ifd
from bidr_geo.formats.gpkg import metadata
from bidr_geo.formats.provenance import Provenance
from bidr_geo.pds3.files import listing
from bidr_geo.products.kinds import COORDINATE_KINDS

COVERAGE = "coverage.gpkg"


@dataclass(frozen=True)
class Output:
    path: Path
    provenance: Provenance
    # Burst tables name only their data take; the images beside them tell its flyby.
    flyby: str | None

    @property
    def is_image(self) -> bool:
        return self.path.suffix == ".tif"

    @property
    def preview(self) -> Path:
        return preview_of(self.path)


def preview_of(image: Path) -> Path:
    return image.parent / "previews" / f"{image.stem}.png"


def read_provenance(path: Path) -> tuple[Provenance | None, bool]:
    """None unless we wrote the file under this name; and whether it is as we left it."""
    provenance, intact = (ifd if path.suffix == ".tif" else metadata).read_provenance(path)
    return (
        (provenance, intact) if provenance and provenance.product_id == path.stem else (None, False)
    )


def layer_files(folder: Path) -> list[Path]:
    names = (name for name in listing(folder) if name.endswith((".tif", ".gpkg")))
    return [folder / name for name in names if name != COVERAGE and not name.startswith(".")]


def outputs_in(folder: Path) -> list[Output]:
    found = [(path, *read_provenance(path)) for path in layer_files(folder)]
    provenances = [
        (path, r) for path, r, intact in found if r and (intact or path.suffix == ".gpkg")
    ]
    flybys = {r.data_take: r.flyby for _, r in provenances if r.flyby and r.data_take}
    return [Output(path, r, r.flyby or flybys.get(r.data_take or 0)) for path, r in provenances]


def by_body(outputs: list[Output]) -> dict[str, list[Output]]:
    """Titan first, then the others by name. Tables without geometry go with the first."""
    mapped = [
        o for o in outputs if o.is_image or any(f["geometry"] for f in o.provenance.layers.values())
    ]
    names = sorted({o.provenance.target for o in mapped}, key=lambda name: (name != "TITAN", name))
    groups = {
        name: [o for o in mapped if o.provenance.target == name] for name in names or ["TITAN"]
    }
    paths = {output.path for output in mapped}
    next(iter(groups.values())).extend(o for o in outputs if o.path not in paths)
    return groups


def swaths_among(outputs: Sequence[Output]) -> list[Output]:
    """Latitude and longitude planes fill their rectangle, and derived ones repeat another."""
    others = (*COORDINATE_KINDS, "DERIVED")
    return [
        o
        for o in outputs
        if o.is_image and o.provenance.outline and o.provenance.kind not in others
    ]
