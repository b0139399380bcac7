"""Running tasks: in this process, in our own workers, or on any executor."""

from collections.abc import Generator, Sequence
from concurrent.futures import FIRST_COMPLETED, Executor, wait
from contextlib import closing

from bidr_geo.batch.jobs import Task
from bidr_geo.batch.workers.cluster import DaskExecutor
from bidr_geo.batch.workers.pool import Event, in_processes, load_and_do
from bidr_geo.batch.workers.resources import workers_that_fit
from bidr_geo.batch.workers.subprocesses import Workers
from bidr_geo.errors import printable
from bidr_geo.results import JobResult, Progress

_SECONDS_BETWEEN_CHECKS = 0.5


def _lost(task: Task, error: BaseException) -> list[JobResult]:
    """The results of a task whose worker raised, or was lost."""
    cause = f"its worker failed ({type(error).__name__}: {error}). Run again."
    return [job.result("failed", printable(f"{job.source.path}: {cause}")) for job in task.jobs]


def _on_executor(tasks: Sequence[Task], executor: Executor) -> Generator[Event, None, None]:
    futures = {}
    try:
        for task in tasks:
            try:
                futures[executor.submit(load_and_do, task)] = task
            except RuntimeError as error:
                yield task, _lost(task, error)
        pending = set(futures)
        while pending:
            done, pending = wait(pending, _SECONDS_BETWEEN_CHECKS, FIRST_COMPLETED)
            if not done and isinstance(executor, DaskExecutor):
                executor.warn_if_no_workers()
            for future in done:
                try:
                    results = future.result()
                except Exception as error:
                    results = _lost(futures[future], error)
                yield futures[future], results
    finally:
        for future in futures:
            future.cancel()


def run_tasks(
    tasks: Sequence[Task], cores: int, executor: Executor | Workers, progress: Progress
) -> list[JobResult]:
    """Do the tasks, and return every job's result. Our own workers use `cores` cores in all."""
    if isinstance(executor, Workers) and len(tasks) == 1:
        name = tasks[0].jobs[0].name
        return load_and_do(tasks[0], cores, lambda share: progress(name, share))
    # The largest first, so that no core is left with a long one at the end.
    weights = {task.jobs[0].name: task.weight for task in tasks}
    tasks = sorted(tasks, key=lambda task: -weights[task.jobs[0].name])
    if isinstance(executor, Workers):
        count = min(cores, len(tasks), workers_that_fit() or cores)
        events = in_processes(tasks, executor, count, cores // count)
    else:
        events = _on_executor(tasks, executor)
    results: list[JobResult] = []
    total, done, shares = sum(weights.values()), 0.0, dict.fromkeys(weights, 0.0)
    with closing(events):
        for task, news in events:
            name = task.jobs[0].name
            if isinstance(news, list):
                results += news
            if name in weights:
                share = 1.0 if isinstance(news, list) else news
                done += (share - shares[name]) * weights[name]
                shares[name] = share
            progress(name, min(done / total, 1))
    return results
