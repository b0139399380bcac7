"""Everything that describes a folder of outputs, made again from the outputs themselves."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from bidr_geo import atomic
from bidr_geo.archive.gazetteer import known_places
from bidr_geo.catalog.coverage import write_coverage
from bidr_geo.catalog.qgis.project_set import BodyOutputs, write_projects
from bidr_geo.catalog.stac import write_stac
from bidr_geo.figures.quicklook.overview import overview_png
from bidr_geo.figures.quicklook.previews import write_preview
from bidr_geo.formats.png import is_unedited_png
from bidr_geo.inputs.outputs.folder import COVERAGE, Output, by_body, outputs_in
from bidr_geo.options import StrPath
from bidr_geo.projection.bodies import BODIES, TITAN


@dataclass(frozen=True)
class Catalog:
    """The files that describe a folder."""

    # bidr-geo.qgz, or the file that stands in for it once the user has saved over it.
    project: Path
    # The project whose view suits the data best.
    best_project: Path
    # All of them, with the projects' helper files.
    files: list[Path]
    # One for each that was in use, and so is out of date.
    errors: list[str]


def build_catalog(
    folder: Path, *, overwrite: bool = False, gazetteer: StrPath | None = None
) -> Catalog | None:
    """Write the folder's projects, coverage, STAC catalog and pictures. None if it has no outputs.

    `overwrite` also replaces files that the user has edited or put there, but never a project.
    Titan's features are named from `gazetteer`, or else from a cached one if there is one.
    """
    outputs = outputs_in(folder)
    if not outputs:
        return None
    bodies = by_body(outputs)
    places = known_places(gazetteer) if TITAN.name in bodies else []
    with atomic.writing(folder), atomic.skipping_files_in_use() as in_use:
        previews = list(_previews(outputs))
        coverage = write_coverage(folder / COVERAGE, bodies, overwrite)
        atomic.write_if_ours(
            folder / "overview.png", overview_png(bodies), is_unedited_png, overwrite
        )
        stac = write_stac(folder / "stac", outputs, overwrite)
        # QGIS cannot transform between bodies, and would draw one on top of another.
        mapped = [
            BodyOutputs(BODIES[name], own, places if name == TITAN.name else [], coverage.get(name))
            for name, own in bodies.items()
        ]
        projects = write_projects(folder, mapped)
    others = [folder / "overview.png", stac, *([folder / COVERAGE] if coverage else [])]
    files = [*projects.files, *others, *previews]
    return Catalog(projects.main, projects.best, files, list(map(str, in_use)))


def _previews(outputs: Sequence[Output]) -> Iterator[Path]:
    """Each image's preview, drawn if it is missing or older than the image."""
    for image in (output for output in outputs if output.is_image):
        preview = image.preview
        if not preview.exists() or preview.stat().st_mtime < image.path.stat().st_mtime:
            write_preview(image.path, image.provenance)
        yield preview
