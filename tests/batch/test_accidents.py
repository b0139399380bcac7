"""Real processes, really stopped."""

import logging
import os
import shutil
import signal
import sqlite3
import subprocess
import sys
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import closing, contextmanager, suppress
from multiprocessing import get_context

import psutil
import pytest
from distributed import LocalCluster

import bidr_geo
from bidr_geo.batch.workers.executors import dask_executor
from tests.support import making
from tests.support.reading import COMMAND, Layer, outputs, run, snapshot

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="uses POSIX signals")
PRODUCTS = 7
LOOPBACK = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}


@pytest.fixture(scope="module")
def heap(tmp_path_factory):
    """Enough work to be caught in the middle of, and what it should come to."""
    folder = tmp_path_factory.mktemp("heap")
    for take in range(901, 900 + PRODUCTS):
        making.image(folder / "in", on=making.grid(ppd=64, rows=500, cols=200), take=take)
    making.bursts(folder / "in", making.records(400))
    return folder / "in", {p.name: held(p) for p in converted_here(folder / "in", folder / "out")}


def converted_here(inputs, out):
    """The outputs of a run in this process, which is quicker than starting workers."""
    with ThreadPoolExecutor(1) as executor:
        return outputs(inputs, out, executor=executor)


def held(path):
    """An image's bytes, or every row of a table's layers."""
    if path.suffix == ".tif":
        return path.read_bytes()
    with closing(sqlite3.connect(path)) as database:
        names = database.execute("SELECT table_name FROM gpkg_geometry_columns").fetchall()
        return {name: database.execute(f"SELECT * FROM {name}").fetchall() for (name,) in names}


def layers(out):
    return [p for p in out.glob("[BS]*") if p.suffix in (".tif", ".gpkg")]


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.002)
    return found


@contextmanager
def start(inputs, out, *flags):
    """The command as a process, which is waited for, or killed if the test fails."""
    command = [*COMMAND, "convert", inputs, "-o", out, "-q", *flags]
    process = subprocess.Popen(
        command,
        stderr=subprocess.PIPE,
        text=True,
        # A shell has its background jobs ignore Ctrl-C, and they would pass that on.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    with process:
        try:
            yield process
        except BaseException:
            process.kill()
            raise


def check_whole(out, expected):
    assert all(held(path) == expected[path.name] for path in layers(out))


def check_a_rerun_finishes(inputs, out, expected):
    earlier = {path: path.read_bytes() for path in layers(out)}
    converted_here(inputs, out)
    assert {path.name for path in layers(out)} == set(expected)
    check_whole(out, expected)
    assert all(path.read_bytes() == before for path, before in earlier.items())
    assert [path.name for path in out.rglob(".*")] == [".bidr-geo"]
    assert len(Layer(out / "coverage.gpkg", "coverage")) == PRODUCTS - 1


def has_ended(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() == psutil.STATUS_ZOMBIE
    return True


@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM", "SIGKILL"])
def test_a_stopped_run_leaves_only_whole_outputs(heap, out, name):
    inputs, expected = heap
    with start(inputs, out, "-j", "2") as process:
        wait_for(lambda: layers(out))
        workers = psutil.Process(process.pid).children()
        process.send_signal(getattr(signal, name))
        errors = process.stderr.read()
    assert process.returncode == (-signal.SIGKILL if name == "SIGKILL" else 130)
    assert "Traceback" not in errors
    assert len(workers) == 2
    wait_for(lambda: all(map(has_ended, workers)))
    assert 0 < len(layers(out)) < PRODUCTS
    check_whole(out, expected)
    check_a_rerun_finishes(inputs, out, expected)


def holds_rows(partial):
    with suppress(FileNotFoundError):
        return partial.stat().st_size > 1_000_000
    return False


def test_a_kill_in_the_middle_of_writing_keeps_the_earlier_file(folder, out):
    (path,) = outputs(making.bursts(folder, making.records(1500)), out)
    before = path.read_bytes()
    with start(folder, out, "--overwrite", "--fields", "all") as process:
        wait_for(lambda: any(map(holds_rows, out.glob(".SBDR*"))))
        process.kill()
    assert path.read_bytes() == before
    assert list(out.glob(".SBDR*"))
    assert run("convert", folder, "-o", out).exit_code == 0
    assert not list(out.glob(".SBDR*"))


def test_a_worker_that_dies_fails_only_its_job(heap, out):
    inputs, expected = heap
    with start(inputs, out, "-j", "2") as process:
        wait_for(lambda: layers(out))
        psutil.Process(process.pid).children()[0].kill()
        errors = process.stderr.read()
    assert process.returncode == 1
    assert len(errors.splitlines()) == 1 and "worker died" in errors and str(inputs) in errors
    assert len(layers(out)) >= PRODUCTS - 1
    check_a_rerun_finishes(inputs, out, expected)


def test_two_runs_into_one_folder(heap, out):
    inputs, expected = heap
    with start(inputs, out, "-j", "1") as first, start(inputs, out, "-j", "1") as second:
        assert (first.stderr.read(), second.stderr.read()) == ("", "")
    assert (first.returncode, second.returncode) == (0, 0)
    assert len(layers(out)) == PRODUCTS
    check_a_rerun_finishes(inputs, out, expected)


def check_refusals(errors):
    assert errors and all("cannot be written" in line for line in errors.splitlines())


@pytest.mark.parametrize("limit", [40_000, 300_000])
def test_files_that_cannot_grow(heap, out, limit):
    import resource

    inputs, expected = heap
    outputs(next(inputs.glob("*D905*")), out)
    done = subprocess.run(
        [*COMMAND, "convert", inputs, "-o", out, "-q", "-j", "1"],
        capture_output=True,
        text=True,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (limit, limit)),
    )
    assert done.returncode == 1
    check_refusals(done.stderr)
    assert len(layers(out)) == 1
    check_a_rerun_finishes(inputs, out, expected)


def test_a_disk_that_fills_up(heap, out):
    inputs, expected = heap
    out.mkdir()
    mount = ["mount", "-t", "tmpfs", "-o", "size=3m", "tmpfs", out]
    if not shutil.which("mount") or subprocess.run(mount, capture_output=True).returncode:
        pytest.skip("cannot mount a small disk here")
    try:
        result = run("convert", inputs, "-o", out, "-q", "-j", 1)
        assert result.exit_code == 1
        check_refusals(result.stderr)
        assert 0 < len(layers(out)) < PRODUCTS
        check_whole(out, expected)
        subprocess.run(["mount", "-o", "remount,size=100m", out], check=True)
        check_a_rerun_finishes(inputs, out, expected)
    finally:
        subprocess.run(["umount", "--lazy", out], check=True)


@pytest.mark.parametrize(
    "make",
    [lambda: ThreadPoolExecutor(3), lambda: ProcessPoolExecutor(1, get_context("spawn"))],
    ids=["threads", "spawned processes"],
)
def test_any_executor_does_the_same_work(heap, out, make):
    inputs, expected = heap
    before = snapshot(inputs)
    with make() as executor:
        assert bidr_geo.convert(inputs, out, executor=executor).ok
    assert len(layers(out)) == PRODUCTS
    check_whole(out, expected)
    assert snapshot(inputs) == before


def test_dask_waits_for_workers_and_finishes_though_one_of_two_is_killed(heap, out, tmp_path):
    inputs, expected = heap
    with LocalCluster(n_workers=0, threads_per_worker=1, processes=False, **LOOPBACK) as cluster:
        address = cluster.scheduler_address
        command = [sys.executable, "-m", "distributed.cli.dask_worker", address, "--no-nanny"]
        command += ["--host", "127.0.0.1", "--no-dashboard", "--nthreads", "1"]
        command += ["--dashboard-address", "127.0.0.1:0"]
        with start(inputs, out, "--scheduler", address) as process:
            assert "has no workers, so this run is waiting" in process.stderr.readline()
            with subprocess.Popen(command, stderr=subprocess.DEVNULL, cwd=tmp_path) as doomed:
                try:
                    wait_for(lambda: layers(out))
                    cluster.scale(1)
                    wait_for(lambda: len(cluster.scheduler.workers) == 2)
                finally:
                    doomed.kill()
            done_by_then = len(layers(out))
            assert process.stderr.read() == ""
    assert (process.returncode, len(layers(out))) == (0, PRODUCTS)
    assert done_by_then < PRODUCTS
    check_a_rerun_finishes(inputs, out, expected)


def test_a_result_lost_with_its_worker_is_made_again_without_a_word(monkeypatch):
    said = []
    monkeypatch.setattr(logging.getLogger("distributed.client"), "callHandlers", said.append)
    with LocalCluster(n_workers=1, processes=False, **LOOPBACK) as cluster:
        # The scheduler's answer when a worker dies between finishing and handing over.
        gather, lost = cluster.scheduler.handlers["gather"], []

        async def losing_the_first(keys, **more):
            if lost:
                return await gather(keys=keys, **more)
            lost.extend(keys)
            return {"status": "error", "keys": keys}

        cluster.scheduler.handlers["gather"] = losing_the_first
        with dask_executor(cluster.scheduler_address) as executor:
            assert executor.submit(abs, -2).result(timeout=60) == 2
    assert len(lost) == 1
    assert [record.msg for record in said if record.levelno >= logging.WARNING] == []


@pytest.mark.parametrize("ending", ["pdf", "png", "svg"])
def test_a_full_disk_under_a_figure_is_one_error(folder, out, ending):
    import resource

    source = making.image(folder)
    bidr_geo.plot(source, out / "first.png")  # So that matplotlib has written its cache.
    done = subprocess.run(
        [*COMMAND, "plot", source, "-o", out / f"a.{ending}", "-q"],
        capture_output=True,
        text=True,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (4000, 4000)),
    )
    assert done.returncode == 1 and len(done.stderr.splitlines()) == 1
    assert "cannot be written" in done.stderr and os.listdir(out) == ["first.png"]


_INTERRUPT_AN_IMPORT = """
import runpy, signal, sys, time
module, how = sys.argv.pop(1), sys.argv.pop(1)
signal.signal(signal.SIGINT, signal.default_int_handler)

class Finder:
    def __del__(self):
        signal.raise_signal(signal.SIGINT)

    @staticmethod
    def find_spec(name, *rest):
        if name == module and how == "in a finalizer":
            Finder()
            for _ in range(3000):
                time.sleep(0.01)
        elif name == module:
            try:
                signal.raise_signal(signal.SIGINT)
            except KeyboardInterrupt:
                if how == "plainly":
                    raise
                raise ImportError("as an extension module reports it") from None

sys.meta_path.insert(0, Finder)
runpy.run_module("bidr_geo", run_name="__main__")
"""


@pytest.mark.parametrize("how", ["plainly", "as another error", "in a finalizer"])
@pytest.mark.parametrize("module", ["click", "bidr_geo.cli.plot", "numpy"])
def test_ctrl_c_during_start_up_is_one_line(folder, module, how):
    command = [sys.executable, "-c", _INTERRUPT_AN_IMPORT, module, how, "validate"]
    done = subprocess.run([*command, making.image(folder)], capture_output=True, text=True)
    assert done.returncode == 130 and done.stderr.startswith("interrupted: ")
    assert len(done.stderr.splitlines()) == 1
