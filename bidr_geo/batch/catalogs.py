"""Bringing a folder's projects, coverage and STAC catalog up to date with its outputs."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from bidr_geo.archive.gazetteer import gazetteer_state
from bidr_geo.batch.folder_state import FolderState, Projects, locked
from bidr_geo.batch.workers.subprocesses import WorkerLost, Workers
from bidr_geo.errors import warn, warnings_to
from bidr_geo.options import StrPath
from bidr_geo.results import Advance, Progress, no_progress


@dataclass(frozen=True)
class CatalogRequest:
    """The arguments of `catalog.build.build_catalog`."""

    folder: Path
    overwrite: bool = False
    gazetteer: StrPath | None = None


def _build(request: CatalogRequest) -> Projects | None:
    """Build the catalog, and note it in the folder's cache."""
    from bidr_geo.catalog.build import build_catalog  # Imports numpy and GDAL.

    folder, gazetteer = request.folder, request.gazetteer
    catalog = build_catalog(folder, overwrite=request.overwrite, gazetteer=gazetteer)
    if catalog is None:
        return None
    cache = FolderState(folder)
    projects = Projects(catalog.project, catalog.best_project, catalog.errors)
    cache.remember_catalog(projects, catalog.files, gazetteer_state(gazetteer))
    cache.save()
    return projects


def _try_to_build(request: CatalogRequest, advance: Advance) -> tuple[Projects | None, list[str]]:
    """For a worker: the projects, or None after any error, and the warnings."""
    heard: list[str] = []
    with suppress(Exception), warnings_to(heard.append):
        return _build(request), heard
    return None, heard


def updated_projects(
    request: CatalogRequest, progress: Progress, workers: Workers | None = None
) -> Projects | None:
    """Rebuild the catalog if an output or the gazetteer has changed; None if there is no output.

    This takes the folder's lock, so call it when the folder's outputs have been written. An idle
    one of `workers` does the work, which spares this process half a second of imports.
    """
    with locked(request.folder, progress):
        cache, state = FolderState(request.folder), gazetteer_state(request.gazetteer)
        projects = None if request.overwrite else cache.current_projects(state)
        if projects:
            return projects
        progress("the QGIS project", 1)
        if workers and workers.has_idle:
            with suppress(WorkerLost):
                projects, heard = workers.call(partial(_try_to_build, request), lambda share: None)
                for message in heard:
                    warn(message)
        # What went wrong in a worker is met again here, and so raised.
        return projects or _build(request)


def update_catalog(
    folder: Path,
    overwrite: bool = False,
    gazetteer: StrPath | None = None,
    progress: Progress = no_progress,
) -> tuple[Path | None, Sequence[str]]:
    """Bring the catalog up to date. Returns any best project, and errors for files in use."""
    projects = updated_projects(CatalogRequest(folder, overwrite, gazetteer), progress)
    return (projects.best, projects.errors) if projects else (None, ())
