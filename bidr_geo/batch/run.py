"""One run into one folder: skip what is up to date, do the rest, and clear away leftovers."""

from collections.abc import Sequence
from concurrent.futures import Executor
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path

from bidr_geo import atomic
from bidr_geo.batch.folder_state import STATE_FOLDER, FolderState, locked
from bidr_geo.batch.jobs import Job, Settings
from bidr_geo.batch.resume import split_up_to_date
from bidr_geo.batch.workers.executors import run_tasks
from bidr_geo.batch.workers.subprocesses import Workers
from bidr_geo.formats.gpkg.repair import repair_indexes
from bidr_geo.pds3.files import listing
from bidr_geo.products.ids import ProductId
from bidr_geo.results import JobResult, Progress, no_progress


@dataclass(frozen=True)
class Batch:
    """Where jobs write, and what does their work. The fields are the arguments of `convert`."""

    folder: Path
    cores: int = 1
    overwrite: bool = False
    dry_run: bool = False
    # By default, worker processes that last for one run.
    executor: Executor | Workers | None = None
    progress: Progress = no_progress

    def run(self, groups: Sequence[Sequence[Job]], settings: Settings) -> list[JobResult]:
        """The result of every job, in no particular order. The jobs of a group share a grid."""
        if self.dry_run:
            from bidr_geo.batch.tasks import forecast  # Imports numpy and GDAL.

            cache = FolderState(self.folder)
            tasks, settled = split_up_to_date(groups, settings, cache, self.overwrite)
            return settled + [result for task in tasks for result in forecast(task)]
        with locked(self.folder, self.progress):
            names = [job.name for group in groups for job in group]
            self._remove_partials(names)
            try:
                self._repair_geopackages()
                return self._run_outdated(groups, settings)
            finally:
                self._remove_partials(names)

    def _run_outdated(self, groups: Sequence[Sequence[Job]], settings: Settings) -> list[JobResult]:
        cache = FolderState(self.folder)
        tasks, settled = split_up_to_date(groups, settings, cache, self.overwrite)
        with closing(Workers()) as own:
            executor = self.executor or own
            results = run_tasks(tasks, self.cores, executor, self.progress) if tasks else []
        jobs = {job.name: job for task in tasks for job in task.jobs}
        for result in results:
            cache.remember(jobs[result.product_id or ""], result)
        cache.save()
        return settled + results

    def _repair_geopackages(self) -> None:
        for name in listing(self.folder):
            if name.endswith(".gpkg") and not name.startswith("."):
                repair_indexes(self.folder / name)

    def _remove_partials(self, job_names: Sequence[str]) -> None:
        """Delete what stopped conversions left, but not a mosaic that is being written here."""
        prefixes = ("bidr-geo", "coverage", "overview", *job_names)

        def is_ours(stem: str) -> bool:
            # A stack's name lacks the kind letter; insert one so that the id parses.
            ids = ProductId.within(stem), ProductId.within(f"BIF{stem[2:]}")
            return stem.startswith(prefixes) or any(ids)

        atomic.remove_partials(self.folder, is_ours)
        for name in (STATE_FOLDER, "previews", "stac", "stac/items"):
            atomic.remove_partials(self.folder / name)
