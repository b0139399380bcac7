"""Running tasks: in this process, in our own workers, or on any executor."""

import logging
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Executor, Future, wait
from contextlib import closing, contextmanager, suppress
from dataclasses import replace
from functools import partial
from queue import Empty, Queue
from threading import Thread
from typing import Any

from bidr_geo.batch.jobs import Task
from bidr_geo.batch.workers.resources import workers_that_fit
from bidr_geo.batch.workers.subprocesses import WorkerLost, Workers
from bidr_geo.errors import BidrGeoError, OptionError, printable, warn
from bidr_geo.results import Advance, JobResult, Progress

_SECONDS_BETWEEN_CHECKS = 0.5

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


class DaskExecutor(Executor):
    """Sends work to a Dask scheduler, and can say when nothing is there to do it."""

    def __init__(self, client: Any, address: str) -> None:
        self._client, self._address = client, address
        self._executor: Executor = client.get_executor(pure=False)
        self._has_warned = False

    def submit(self, fn: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        return self._executor.submit(fn, *args, **kwargs)

    def warn_if_no_workers(self) -> None:
        """Warn once for each time that the cluster is left without a worker."""
        # If the scheduler itself has gone, the tasks will fail and say so.
        with suppress(OSError, AttributeError):
            is_empty = not self._client.nthreads()
            if is_empty and not self._has_warned:
                warn(
                    f"{self._address}: the scheduler has no workers, so this run is waiting for "
                    f"one. Start one with: dask worker {self._address}"
                )
            self._has_warned = is_empty


def _needs_attention(record: logging.LogRecord) -> bool:
    """Filter out "Couldn't gather": Dask makes a result that died with its worker again."""
    return not str(record.msg).startswith("Couldn't gather")


@contextmanager
def dask_executor(address: str) -> Iterator[Executor]:
    """Connect to the Dask scheduler at `address` for the length of the block."""
    try:
        from distributed import Client
    except ImportError:
        raise OptionError(
            "`scheduler` needs Dask. Install bidr-geo with its cluster extra: pip install "
            "'.[cluster]'."
        ) from None
    try:
        client = Client(address, timeout=10, set_as_default=False)  # type: ignore[no-untyped-call]
    except (OSError, ValueError) as error:
        raise BidrGeoError(
            f"{address}: no Dask scheduler answers there ({error}). Check the address, and that "
            "it is running."
        ) from error
    log = logging.getLogger("distributed.client")
    log.addFilter(_needs_attention)
    try:
        with client:
            yield DaskExecutor(client, address)
    finally:
        log.removeFilter(_needs_attention)
