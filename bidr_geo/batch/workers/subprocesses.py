"""Worker processes that call functions for this one, and may die one at a time.

The standard pool gives up all its work when one process dies, and imports the user's main
script again in each. These workers are started plainly, so they need no fork either.
"""

import os
import pickle
import subprocess
import sys
from collections.abc import Callable
from contextlib import suppress
from threading import Lock
from typing import TypeVar, cast

from bidr_geo.batch.workers.resources import ONE_THREAD
from bidr_geo.results import Advance

Result = TypeVar("Result")

_START = (
    "import os, pickle, sys; requests = os.fdopen(os.dup(0), 'rb'); "
    "sys.path[:] = pickle.load(requests); "
    "from bidr_geo.batch.workers.worker_main import serve; serve(requests)"
)


class WorkerLost(Exception):
    """A worker died or could not start. The message is a predicate, such as "died ..."."""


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
            creationflags=getattr(
                subprocess, "CREATE_NEW_PROCESS_GROUP", 0
            ),  # The same on Windows.
        )
        with suppress(OSError):
            self._send(sys.path)

    def _send(self, message: object) -> None:
        if self._process.stdin:
            pickle.dump(message, self._process.stdin)
            self._process.stdin.flush()

    def call(self, function: Callable[[Advance], Result], advance: Advance) -> Result:
        with suppress(OSError, EOFError, ValueError, pickle.UnpicklingError):
            self._send(function)
            while self._process.stdout:
                is_result, message = pickle.load(self._process.stdout)
                if is_result:
                    return cast(Result, message)
                advance(message)
        raise WorkerLost(f"died with status {self.close()}")

    def kill(self) -> int:
        self._process.kill()
        return self._process.wait()

    def close(self) -> int:
        status = self.kill()
        for stream in filter(None, (self._process.stdin, self._process.stdout)):
            with suppress(OSError):
                stream.close()
        return status


class Workers:
    """Processes that are started as calls need them, and reused until `close`.

    Several threads may call at once, and each then has a process of its own.
    """

    def __init__(self) -> None:
        self._started: list[_Worker] = []
        self._idle: list[_Worker] = []
        self._lock, self._is_stopped = Lock(), False

    @property
    def has_idle(self) -> bool:
        """Whether a call would find a process that has already loaded numpy and GDAL."""
        return bool(self._idle)

    def _take(self) -> _Worker:
        with self._lock:
            if self._is_stopped:
                raise WorkerLost("was stopped")
            if self._idle:
                return self._idle.pop()
            try:
                self._started.append(_Worker())
            except OSError as error:
                raise WorkerLost(f"could not start: {error}") from error
            return self._started[-1]

    def call(self, function: Callable[[Advance], Result], advance: Advance) -> Result:
        """Return `function(advance)`, as called in a worker. It must pickle, and must not raise."""
        worker = self._take()
        result = worker.call(function, advance)
        self._idle.append(worker)
        return result

    def stop(self) -> None:
        """Kill every process, so that all calls, now or later, raise `WorkerLost`."""
        with self._lock:
            self._is_stopped = True
        for worker in self._started:
            worker.kill()

    def close(self) -> None:
        """Stop, and release the pipes. No call may be under way."""
        self.stop()
        for worker in self._started:
            worker.close()
