"""A worker process: pickled tasks on standard input, progress and results on standard output."""

import os
import pickle
import signal
import sys
from queue import Queue
from threading import Thread
from typing import Any


def _listen(tasks: Queue[Any]) -> None:
    try:
        while True:
            tasks.put(pickle.load(sys.stdin.buffer))
    finally:
        # The parent has finished or died; an orphan must not go on writing to its folder.
        os._exit(0)


def serve() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # Whatever a library prints must not reach the parent as a reply.
    from bidr_geo.batch.tasks import do_task

    tasks: Queue[Any] = Queue()
    Thread(target=_listen, args=[tasks], daemon=True).start()

    def reply(message: object) -> None:
        try:
            pickle.dump(message, replies)
            replies.flush()
        except OSError:
            os._exit(0)

    while True:
        task, threads = tasks.get()
        reply(do_task(task, threads, reply))
