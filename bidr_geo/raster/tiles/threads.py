"""Sharing the work on tiles among threads."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from threading import Lock

import numpy as np

from bidr_geo.results import Advance

Step = Callable[[], None]

_DEFERRED_BYTES = 6 << 20


@contextmanager
def tile_arithmetic() -> Iterator[None]:
    """Set numpy up, in this thread, for the work on tiles."""
    # Damaged pixels can be as large as a float allows; their sums may overflow to infinity.
    with np.errstate(over="ignore", invalid="ignore"):
        # With a buffer shorter than a tile's rows, numpy does not copy what it broadcasts.
        np.setbufsize(256)
        yield


def _keep_freed_memory() -> None:
    """Have glibc reuse our tile-sized arrays instead of asking the system for each anew.

    It keeps freed blocks up to the largest it has seen, to 32 MiB. That saves a fifth of the time.
    """
    np.empty(30 << 20, np.uint8)


class TileThreads:
    """Runs steps on `count` threads, of which the caller's is one.

    Computing a tile takes many short calls, and threads that both do it wait on each other for
    Python's global lock. Compressing it is one long call without that lock. So steps `defer` the
    compressing, and half of the threads take it before they start another step.
    """

    def __init__(self, count: int) -> None:
        self._count, self._lock = count, Lock()
        self._steps: deque[Step] = deque()
        self._deferred: deque[tuple[Step, int]] = deque()
        self._deferred_bytes, self._is_stopped = 0, False

    def defer(self, work: Step, size: int) -> None:
        """Leave `work`, which holds `size` bytes, to any thread; do it now if much is waiting."""
        with self._lock:
            if self._count > 1 and self._deferred_bytes + size <= _DEFERRED_BYTES:
                self._deferred.append((work, size))
                self._deferred_bytes += size
                return
        work()

    def _next(self, prefers_deferred: bool) -> Step | None:
        with self._lock:
            if self._is_stopped:
                return None
            if self._deferred and (prefers_deferred or not self._steps):
                work, size = self._deferred.popleft()
                self._deferred_bytes -= size
                return work
            return self._steps.popleft() if self._steps else None

    def _work(self, prefers_deferred: bool, after_each: Step = lambda: None) -> None:
        try:
            while step := self._next(prefers_deferred):
                with tile_arithmetic():
                    step()
                after_each()
        except BaseException:
            self._is_stopped = True
            raise

    def run(self, steps: Sequence[Step], advance: Advance = lambda share: None) -> None:
        """Start the steps in order, and stop at the first that fails.

        `advance` is called on the caller's thread. No thread outlasts this call.
        """
        _keep_freed_memory()
        self._steps.extend(steps)
        with ThreadPoolExecutor(self._count) as pool:
            try:
                others = [pool.submit(self._work, n % 2 == 1) for n in range(1, self._count)]
                self._work(False, lambda: advance(1 - len(self._steps) / len(steps)))
                for other in others:
                    other.result()
            finally:
                self._is_stopped = True
        advance(1)
