"""Bringing a folder's projects, coverage and STAC catalog up to date with its outputs."""

from pathlib import Path

from bidr_geo.batch.folder_cache import FolderCache, locked
from bidr_geo.options import StrPath
from bidr_geo.results import Progress, no_progress


def update_catalog(
    folder: Path,
    overwrite: bool = False,
    gazetteer: StrPath | None = None,
    progress: Progress = no_progress,
) -> Path | None:
    """Rebuild the catalog if an output has changed, and return the project to open, if any.

    This takes the folder's lock, so call it when the folder's outputs have been written.
    """
    with locked(folder, progress):
        cache = FolderCache(folder)
        files = None if overwrite else cache.current_catalog()
        if files is None:
            from bidr_geo.catalog.build import rebuild

            progress("the QGIS project", 1)
            files = rebuild(folder, overwrite)
            cache.remember_catalog(files)
            cache.save()
    return files[0] if files else None
