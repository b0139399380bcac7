"""Sharing steps, and the work that they defer, among threads."""

import threading
from functools import partial

import numpy as np
import pytest

from bidr_geo.raster.tiles.threads import TileThreads

MEGABYTE = 1 << 20


@pytest.mark.parametrize("count", [1, 2, 5])
def test_every_step_and_all_that_it_defers_is_done_once(count):
    threads, done = TileThreads(count), []

    def step(number):
        done.append(("step", number))
        threads.defer(partial(done.append, ("deferred", number)), MEGABYTE)

    threads.run([partial(step, number) for number in range(300)])

    assert sorted(done) == [(kind, n) for kind in ("deferred", "step") for n in range(300)]


def test_only_a_few_megabytes_of_deferred_work_wait():
    threads, done, waiting = TileThreads(2), [], []
    release = threading.Event()

    def defer_much():
        for number in range(50):
            threads.defer(partial(done.append, number), MEGABYTE)
            waiting.append(number + 1 - len(done))
        release.set()

    # The first step keeps one thread from taking any.
    threads.run([partial(release.wait, 60), defer_much])

    assert 1 < max(waiting) < 10
    assert sorted(done) == list(range(50))


@pytest.mark.parametrize("fails_on_caller", [True, False])
@pytest.mark.parametrize("fault", [OSError, KeyboardInterrupt])
def test_a_failure_on_any_thread_stops_the_rest_and_is_raised(fault, fails_on_caller):
    threads, caller, started = TileThreads(2), threading.current_thread(), []
    before, failed = set(threading.enumerate()), threading.Event()

    def step():
        started.append(True)
        if (threading.current_thread() is caller) == fails_on_caller:
            failed.set()
            raise fault
        failed.wait(60)

    with pytest.raises(fault):
        threads.run([step] * 200_000)

    assert len(started) < 200_000
    assert set(threading.enumerate()) <= before


def test_a_failure_of_deferred_work_is_raised():
    threads = TileThreads(2)

    with pytest.raises(ZeroDivisionError):
        threads.run([partial(threads.defer, lambda: 1 / 0, 1)])


def test_progress_is_reported_on_the_callers_thread_and_ends_at_one():
    heard = []

    TileThreads(3).run(
        [lambda: None] * 50, lambda share: heard.append((share, threading.current_thread()))
    )

    shares, threads = zip(*heard, strict=True)
    assert list(shares) == sorted(shares)
    assert shares[-1] == 1
    assert set(threads) == {threading.current_thread()}


def test_the_callers_numpy_settings_are_left_as_they_were():
    before = np.getbufsize(), np.geterr()

    TileThreads(1).run([lambda: np.float32(3e38) * np.float32(9)])

    assert (np.getbufsize(), np.geterr()) == before
