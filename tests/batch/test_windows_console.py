"""Ctrl-C on Windows, which reaches every process of a console."""

import json
import subprocess
import sys

import pytest

from tests.support import making

pytestmark = pytest.mark.skipif(sys.platform != "win32", reason="uses a Windows console")

START = """
import ctypes, json, signal, subprocess, sys, threading, time

signal.signal(signal.SIGINT, lambda *_: None)
ctypes.windll.kernel32.SetConsoleCtrlHandler(None, False)

def press():
    ctypes.windll.kernel32.GenerateConsoleCtrlEvent(signal.CTRL_C_EVENT, 0)
"""
WHILE_A_WORKER_STARTS = """
from bidr_geo.batch.workers.subprocesses import Workers

workers, answers = Workers(), []
call = threading.Thread(target=lambda: answers.append(workers.call(callable, print)))
call.start()
while call.is_alive():
    press()
    time.sleep(0.02)
workers.close()
print(json.dumps(answers))
"""
DURING_THE_COMMAND = """
import psutil

pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
run = subprocess.Popen([sys.executable, "-m", "bidr_geo", *sys.argv[1:]], text=True, **pipes)
while run.poll() is None and not psutil.Process(run.pid).children():
    time.sleep(0.01)
press()
said = run.communicate(timeout=60)[1]
print(json.dumps([run.returncode, said]))
"""


def in_own_console(code, *arguments):
    command = [sys.executable, "-c", START + code, *arguments]
    how = {"creationflags": subprocess.CREATE_NO_WINDOW, "input": b"", "timeout": 120}
    done = subprocess.run(command, capture_output=True, **how)
    assert (done.returncode, done.stderr) == (0, b"")
    return json.loads(done.stdout)


def test_a_worker_does_not_hear_it_even_as_it_starts():
    assert in_own_console(WHILE_A_WORKER_STARTS) == [True]


def test_the_command_stops_with_one_line(folder, out):
    for take in (901, 902):
        making.image(folder, take=take)
    status, said = in_own_console(DURING_THE_COMMAND, "convert", folder, "-o", out, "-j", "2")
    lines = [line for line in said.splitlines() if "%" not in line]
    assert status == 130 and [line.partition(":")[0] for line in lines] == ["interrupted"]
