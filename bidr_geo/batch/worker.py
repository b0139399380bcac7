"""A worker process: it reads pickled tasks, and replies with progress and results."""

import os
import pickle
import signal
import sys
import time
from importlib import import_module
from queue import Queue
from threading import Thread
from typing import Any, BinaryIO

_SECONDS_BETWEEN_REPORTS = 0.1
# Tasks import these only when they need them, which on Windows would be too late: see `serve`.
_OCCASIONAL_MODULES = (
    "bidr_geo.figures.previews",
    "bidr_geo.figures.radargram",
    "bidr_geo.inputs.vectors",
    "bidr_geo.vector.convert",
)


def _listen(requests: BinaryIO, tasks: Queue[Any]) -> None:
    """Queue the parent's tasks, and end the process as soon as the parent is gone."""
    try:
        while True:
            tasks.put(pickle.load(requests))
    finally:
        # An orphan must not go on writing to the folder.
        os._exit(0)


class _Replies:
    """The pipe to the parent, which takes over standard output."""

    def __init__(self) -> None:
        self._stream, self._next_report = os.fdopen(os.dup(1), "wb"), 0.0
        # Whatever a library prints must not reach the parent as a reply.
        os.dup2(2, 1)

    def send(self, message: object) -> None:
        try:
            pickle.dump(message, self._stream)
            self._stream.flush()
        except OSError:
            os._exit(0)

    def report(self, share: float) -> None:
        """Send the share of the task that is done, but not so often as to busy the parent."""
        if time.monotonic() >= self._next_report:
            self._next_report = time.monotonic() + _SECONDS_BETWEEN_REPORTS
            self.send(share)


def serve(requests: BinaryIO) -> None:
    """Do the tasks that arrive on `requests`, a duplicate of standard input, until it closes."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    replies = _Replies()
    # On Windows, a library that looks at standard input as it loads hangs while a thread is
    # blocked reading that. So the libraries come first, and any later one finds a null device.
    with open(os.devnull, "rb") as null:
        os.dup2(null.fileno(), 0)
    from bidr_geo.batch.tasks import do_task

    for name in _OCCASIONAL_MODULES if sys.platform == "win32" else ():
        import_module(name)
    tasks: Queue[Any] = Queue()
    Thread(target=_listen, args=[requests, tasks], daemon=True).start()
    while True:
        task, threads = tasks.get()
        replies.send(do_task(task, threads, replies.report))
