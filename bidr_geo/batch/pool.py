"""Worker processes that may die one at a time.

The standard pool gives up all its work when one process dies, and imports the user's main
script again in each. These workers are started plainly, so they need no fork either.
"""

import os
import pickle
import subprocess
import sys
from collections.abc import Generator, Sequence
from contextlib import suppress
from dataclasses import replace
from queue import Empty, Queue
from threading import Lock, Thread

from bidr_geo.batch.jobs import Task
from bidr_geo.batch.resources import ONE_THREAD
from bidr_geo.errors import printable
from bidr_geo.results import JobResult

Event = tuple[Task, float | list[JobResult]]
"""A task with the share of it that is done, or with results for some or all of its jobs."""

_START = (
    "import os, pickle, sys; requests = os.fdopen(os.dup(0), 'rb'); "
    "sys.path[:] = pickle.load(requests); "
    "from bidr_geo.batch.worker import serve; serve(requests)"
)


class _Worker:
    """The parent's end of one worker process."""

    def __init__(self) -> None:
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-c", _START],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | ONE_THREAD,
            # Ctrl-C is for the parent, which then stops its workers itself.
            start_new_session=True,
        )
        with suppress(OSError):
            self._send(sys.path)

    def _send(self, message: object) -> None:
        if self._process.stdin:
            pickle.dump(message, self._process.stdin)
            self._process.stdin.flush()

    def do(self, task: Task, threads: int, events: Queue[Event | None]) -> list[JobResult] | None:
        """Have the task done, queueing its progress; return None if the process dies."""
        with suppress(OSError, EOFError, ValueError, pickle.UnpicklingError):
            self._send((task, threads))
            while self._process.stdout:
                message = pickle.load(self._process.stdout)
                if isinstance(message, list):
                    return message
                events.put((task, message))
        return None

    def kill(self) -> int:
        self._process.kill()
        return self._process.wait()

    def close(self) -> int:
        status = self.kill()
        for stream in filter(None, (self._process.stdin, self._process.stdout)):
            with suppress(OSError):
                stream.close()
        return status


class _Pool:
    """The tasks that wait, and the workers that take them, each fed by a thread of its own."""

    def __init__(self, tasks: Sequence[Task], threads: int) -> None:
        self.events: Queue[Event | None] = Queue()
        self._waiting, self._threads = list(reversed(tasks)), threads
        self._workers: list[_Worker] = []
        self._lock, self._stopped = Lock(), False

    def feed_worker(self) -> None:
        """Keep one worker busy, and replace it when it dies."""
        worker = None
        try:
            while True:
                with self._lock:
                    if self._stopped or not self._waiting:
                        return
                    task = self._waiting.pop()
                    try:
                        worker = worker or _Worker()
                    except OSError as error:
                        self._died(task, f"could not start: {error}")
                        continue
                    self._workers.append(worker)
                if (results := worker.do(task, self._threads, self.events)) is not None:
                    self.events.put((task, results))
                else:
                    status, worker = worker.close(), None
                    self._died(task, f"died with status {status}")
        finally:
            if worker:
                worker.close()
            self.events.put(None)

    def _died(self, task: Task, how: str) -> None:
        """Fail the job whose worker died."""
        if len(task.jobs) > 1:
            # Any of them may be to blame, so each gets a try of its own.
            self._waiting += [replace(task, jobs=[job]) for job in task.jobs]
            return
        job = task.jobs[0]
        remedy = "Run again; if memory ran out, with fewer `jobs`"
        message = f"{job.source.path}: its worker {how}. {remedy}."
        self.events.put((task, [job.result("failed", printable(message))]))

    def stop(self) -> None:
        with self._lock:
            self._stopped = True
        for worker in set(self._workers):
            worker.kill()


def in_processes(tasks: Sequence[Task], workers: int, threads: int) -> Generator[Event, None, None]:
    """Do the tasks in order in `workers` processes of `threads` threads, yielding events."""
    pool = _Pool(tasks, threads)
    feeders = [Thread(target=pool.feed_worker, daemon=True) for _ in range(workers)]
    try:
        for feeder in feeders:
            feeder.start()
        while workers:
            # On Windows an endless wait would not hear Ctrl-C.
            with suppress(Empty):
                if event := pool.events.get(timeout=0.5):
                    yield event
                else:
                    workers -= 1
    finally:
        pool.stop()
        for feeder in filter(Thread.is_alive, feeders):
            feeder.join()
