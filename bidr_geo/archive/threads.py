"""Doing several requests at once, while the calling thread reports on them."""

import queue
import threading
import time
from collections.abc import Callable, Generator, Sequence
from contextvars import copy_context
from typing import TypeVar

from bidr_geo.archive.connection import CONNECTIONS, Client
from bidr_geo.errors import FileError

Item = TypeVar("Item")
Result = TypeVar("Result")

_TICK_SECONDS = 0.1
_STOPPING_SECONDS = 2


def in_threads(
    client: Client,
    work: Callable[[Item], Result],
    items: Sequence[Item],
    tick: Callable[[], None] = lambda: None,
) -> Generator[tuple[Item, Result | FileError], None, None]:
    """Yield each item with its result, or with its failure, as it is done.

    `tick` is called now and then while nothing is. Leaving early closes `client`. The threads are
    daemons, unlike an executor's, so that Ctrl-C need not wait for a server that has stalled.
    """
    waiting: queue.SimpleQueue[Item] = queue.SimpleQueue()
    done: queue.SimpleQueue[tuple[Item, Result | BaseException]] = queue.SimpleQueue()
    for item in items:
        waiting.put(item)

    def serve() -> None:
        while not client.is_closed:
            try:
                item = waiting.get_nowait()
            except queue.Empty:
                return
            try:
                done.put((item, work(item)))
            except BaseException as error:
                done.put((item, error))

    threads = [
        threading.Thread(target=copy_context().run, args=(serve,), daemon=True)
        for _ in range(min(CONNECTIONS, len(items)))
    ]
    for thread in threads:
        thread.start()
    try:
        for _ in items:
            item, outcome = _next_done(done, tick)
            if isinstance(outcome, BaseException) and not isinstance(outcome, FileError):
                raise outcome
            yield item, outcome
    except BaseException:
        client.close()
        deadline = time.monotonic() + _STOPPING_SECONDS
        for thread in threads:
            thread.join(max(deadline - time.monotonic(), 0))
        raise


def _next_done(done: "queue.SimpleQueue[Result]", tick: Callable[[], None]) -> Result:
    while True:
        try:
            return done.get(timeout=_TICK_SECONDS)
        except queue.Empty:
            tick()
