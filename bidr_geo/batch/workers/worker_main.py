"""A worker process: it calls pickled functions, and replies with their progress and results."""

import gc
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
_MODULES = ("bidr_geo.batch.tasks",)
# These are otherwise imported when needed, which on Windows would be too late: see `serve`.
_OCCASIONAL_MODULES = (
    "bidr_geo.catalog.build",
    "bidr_geo.figures.quicklook.radargram",
    "bidr_geo.inputs.vectors",
    "bidr_geo.vector.convert",
)


def _listen(requests: BinaryIO, functions: Queue[Any]) -> None:
    """Queue the parent's functions, and end the process as soon as the parent is gone."""
    try:
        while True:
            functions.put(pickle.load(requests))
    finally:
        # An orphan must not go on writing to the folder.
        os._exit(0)


class _Replies:
    """The pipe to the parent, which takes over standard output."""

    def __init__(self) -> None:
        self._stream, self._next_report = os.fdopen(os.dup(1), "wb"), 0.0
        # Whatever a library prints must not reach the parent as a reply.
        os.dup2(2, 1)

    def send(self, is_result: bool, message: object) -> None:
        try:
            pickle.dump((is_result, message), self._stream)
            self._stream.flush()
        except OSError:
            os._exit(0)

    def report(self, share: float) -> None:
        """Send the share of the task that is done, but not so often as to busy the parent."""
        if time.monotonic() >= self._next_report:
            self._next_report = time.monotonic() + _SECONDS_BETWEEN_REPORTS
            self.send(False, share)


def serve(requests: BinaryIO) -> None:
    """Call the functions that arrive on `requests`, a copy of standard input, until it ends."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    # Spare the search for garbage among the GIS libraries' objects as they load.
    gc.set_threshold(100_000)
    replies = _Replies()
    # On Windows, a library that looks at standard input as it loads hangs while a thread is
    # blocked reading that. So the libraries come first, and any later one finds a null device.
    with open(os.devnull, "rb") as null:
        os.dup2(null.fileno(), 0)
    for name in _MODULES + _OCCASIONAL_MODULES * (sys.platform == "win32"):
        import_module(name)
    functions: Queue[Any] = Queue()
    Thread(target=_listen, args=[requests, functions], daemon=True).start()
    while True:
        replies.send(True, functions.get()(replies.report))
