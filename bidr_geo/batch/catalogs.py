"""Bringing a folder's projects, coverage and STAC catalog up to date with its outputs."""

from pathlib import Path

from bidr_geo.batch.folder_cache import FolderCache, Projects, locked
from bidr_geo.options import StrPath
from bidr_geo.results import Progress, no_progress


def gazetteer_state(gazetteer: StrPath | None) -> str:
    return str(gazetteer)


def updated_projects(
    folder: Path, overwrite: bool, gazetteer: StrPath | None, progress: Progress
) -> Projects | None:
    """Rebuild the catalog if an output or the gazetteer has changed; None if there is no output.

    This takes the folder's lock, so call it when the folder's outputs have been written.
    """
    with locked(folder, progress):
        cache = FolderCache(folder)
        if not overwrite and (projects := cache.current_projects(gazetteer_state(gazetteer))):
            return projects
        progress("the QGIS project", 1)
        from bidr_geo.catalog.build import build_catalog  # Imports numpy and GDAL.

        catalog = build_catalog(folder, overwrite=overwrite, gazetteer=gazetteer)
        if catalog is None:
            return None
        projects = Projects(catalog.project, catalog.best_project)
        cache.remember_catalog(projects, catalog.files, gazetteer_state(gazetteer))
        cache.save()
    return projects


def update_catalog(
    folder: Path,
    overwrite: bool = False,
    gazetteer: StrPath | None = None,
    progress: Progress = no_progress,
) -> Path | None:
    """Bring the catalog up to date, and return the project that suits the data best, if any."""
    projects = updated_projects(folder, overwrite, gazetteer, progress)
    return projects.best if projects else None
