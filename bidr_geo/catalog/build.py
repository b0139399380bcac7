"""Everything that describes a folder of outputs, made again from the outputs themselves."""

from pathlib import Path

from bidr_geo import atomic
from bidr_geo.catalog.coverage import write_coverage
from bidr_geo.catalog.qgis.project import write_project
from bidr_geo.catalog.stac import write_stac
from bidr_geo.figures.index_map import overview_png
from bidr_geo.figures.previews import write_preview
from bidr_geo.formats.png import PNG_MARK
from bidr_geo.inputs.converted import COVERAGE, by_body, outputs_in
from bidr_geo.projection.bodies import BODIES


def rebuild(folder: Path, overwrite: bool) -> list[Path]:
    """Returns the files that make the catalog, the main project first."""
    outputs = outputs_in(folder)
    if not outputs:
        return []
    groups = by_body(outputs)
    images = [output for output in outputs if output.is_image]
    with atomic.writing(folder):
        for image in images:
            if (
                not image.preview.exists()
                or image.preview.stat().st_mtime < image.path.stat().st_mtime
            ):
                write_preview(image.path, image.provenance)
        coverage = write_coverage(folder / COVERAGE, groups, overwrite)
        atomic.write_if_ours(folder / "overview.png", overview_png(groups), PNG_MARK, overwrite)
        stac = write_stac(folder / "stac", outputs, overwrite)
    # QGIS cannot transform between bodies, and would draw one on top of another.
    names = {name: f"bidr-geo-{name.lower()}.qgz" for name in groups} | {
        next(iter(groups)): "bidr-geo.qgz"
    }
    projects = [
        write_project(folder / names[name], group, BODIES[name], coverage.get(name))
        for name, group in groups.items()
    ]
    others = [folder / "overview.png", stac, *([folder / COVERAGE] if coverage else [])]
    return [*projects, *others, *(image.preview for image in images)]
