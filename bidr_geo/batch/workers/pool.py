"""Sharing tasks among worker processes, so that one that dies fails only its own job."""

from collections.abc import Generator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from queue import Empty, Queue
from threading import Thread

from bidr_geo.batch.jobs import Task
from bidr_geo.batch.workers.subprocesses import WorkerLost, Workers
from bidr_geo.errors import printable
from bidr_geo.results import Advance, JobResult

Event = tuple[Task, float | list[JobResult]]
"""A task with the share of it that is done, or with results for some or all of its jobs."""


def load_and_do(
    task: Task, threads: int = 1, advance: Advance = lambda share: None
) -> list[JobResult]:
    """Call `do_task`. Only the process that does so imports numpy and GDAL."""
    from bidr_geo.batch.tasks import do_task

    return do_task(task, threads, advance)


class _Pool:
    """The tasks that wait, and the events of those that have been taken."""

    def __init__(self, tasks: Sequence[Task], workers: Workers, threads: int) -> None:
        self.events: Queue[Event | None] = Queue()
        self._waiting, self._workers, self._threads = list(reversed(tasks)), workers, threads

    def feed_worker(self) -> None:
        """Keep one worker busy until no task is left, and then queue None."""
        try:
            while task := self._next_task():
                self._do(task)
        finally:
            self.events.put(None)

    def _next_task(self) -> Task | None:
        with suppress(IndexError):
            return self._waiting.pop()
        return None

    def _do(self, task: Task) -> None:
        def report(news: float | list[JobResult]) -> None:
            self.events.put((task, news))

        try:
            report(self._workers.call(partial(load_and_do, task, self._threads), report))
        except WorkerLost as how:
            job, *others = task.jobs
            if others:
                # Any of them may be to blame, so each gets a try of its own.
                self._waiting += [replace(task, jobs=[job]) for job in task.jobs]
            else:
                remedy = "Run again; if memory ran out, with fewer `jobs`"
                message = f"{job.source.path}: its worker {how}. {remedy}."
                report([job.result("failed", printable(message))])


def in_processes(
    tasks: Sequence[Task], workers: Workers, count: int, threads: int
) -> Generator[Event, None, None]:
    """Do the tasks in order, in `count` of the `workers` with `threads` threads each."""
    pool = _Pool(tasks, workers, threads)
    feeders = [Thread(target=pool.feed_worker, daemon=True) for _ in range(count)]
    try:
        for feeder in feeders:
            feeder.start()
        while count:
            # On Windows an endless wait would not hear Ctrl-C.
            with suppress(Empty):
                if event := pool.events.get(timeout=0.5):
                    yield event
                else:
                    count -= 1
    finally:
        if count:
            workers.stop()
        for feeder in filter(Thread.is_alive, feeders):
            feeder.join()
