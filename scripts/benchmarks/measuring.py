"""Timing whole processes, and judging the results against their targets."""

import json
import math
import shutil
import subprocess
import sys
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from statistics import median

Command = Sequence[object]

# A child starts with its parent's peak memory, so a small process does the starting.
_LAUNCHER = """
import resource, subprocess, sys, time
start = time.perf_counter()
status = subprocess.call(sys.argv[1:], stdout=subprocess.DEVNULL)
peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss
print(time.perf_counter() - start, peak * (1 if sys.platform == "darwin" else 1024) / 1e6)
sys.exit(status)
"""
_POOL = """
import json, subprocess, sys
from concurrent.futures import ThreadPoolExecutor
with ThreadPoolExecutor(int(sys.argv[1])) as pool:
    sys.exit(any(list(pool.map(subprocess.call, json.loads(sys.argv[2])))))
"""


def several(commands: Sequence[Command], at_once: int) -> Command:
    """One command that runs all of `commands`, so many at a time."""
    listed = json.dumps([list(map(str, command)) for command in commands])
    return [sys.executable, "-S", "-c", _POOL, at_once, listed]


def ours(*arguments: object) -> Command:
    """The command `bidr-geo` with these arguments."""
    return [sys.executable, "-m", "bidr_geo", *arguments]


@dataclass(frozen=True)
class Cost:
    """A command's elapsed time, and the peak memory of its largest process."""

    seconds: float
    megabytes: float


def run(command: Command) -> Cost:
    """Run a command once, and stop the benchmark if it fails."""
    launch = [sys.executable, "-S", "-c", _LAUNCHER, *map(str, command)]
    done = subprocess.run(launch, capture_output=True, text=True)
    if done.returncode:
        sys.exit(f"{' '.join(launch[4:])} failed:\n{done.stderr}")
    return Cost(*map(float, done.stdout.split()))


@dataclass
class Bench:
    """What a case works with: folders for inputs and outputs, and the targets it has missed."""

    inputs: Path
    out: Path
    repeat: int
    # Whether to leave out the variants that take long and have no target.
    is_quick: bool = False
    missed: list[str] = field(default_factory=list)

    def made(self, name: str, make: Callable[[Path], object]) -> Path:
        """A folder of inputs, made once."""
        folder = self.inputs / name
        if not (folder / ".made").exists():
            folder.mkdir(parents=True, exist_ok=True)
            make(folder)
            (folder / ".made").touch()
        return folder

    def clear(self) -> None:
        """Empty the output folder."""
        shutil.rmtree(self.out, ignore_errors=True)
        self.out.mkdir()

    def compare(self, commands: Mapping[str, Command], *, fresh: bool = True) -> list[Cost]:
        """Time the commands in turns, so that a busy spell falls on all alike.

        Each starts with an empty output folder if `fresh`. The last one's output is left there.
        """
        runs: dict[str, list[Cost]] = {name: [] for name in commands}
        for _ in range(self.repeat):
            for name, command in commands.items():
                if fresh:
                    self.clear()
                runs[name].append(run(command))
        costs = []
        for name, each in runs.items():
            cost = Cost(median(c.seconds for c in each), max(c.megabytes for c in each))
            print(f"  {name:<46}{cost.seconds:8.2f} s {cost.megabytes:7.0f} MB", flush=True)
            costs.append(cost)
        return costs

    def figure(
        self, what: str, value: float, *, least: float = -math.inf, most: float = math.inf
    ) -> None:
        """Print a figure, and whether it meets its target if it has one."""
        bound = f"at least {least:g}" if math.isfinite(least) else f"at most {most:g}"
        verdict = "met" if least <= value <= most else "MISSED"
        target = f"   target {bound}: {verdict}" if math.isfinite(min(-least, most)) else ""
        print(f"  > {what:<44}{value:8.2f}{target}", flush=True)
        if verdict != "met":
            self.missed.append(what)
