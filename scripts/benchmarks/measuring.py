"""Timing whole processes, and judging the results against their targets."""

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


def ours(*arguments: object) -> Command:
    return [sys.executable, "-m", "bidr_geo", *arguments]


@dataclass(frozen=True)
class Cost:
    seconds: float
    megabytes: float


def run(command: Command) -> Cost:
    launch = [sys.executable, "-S", "-c", _LAUNCHER, *map(str, command)]
    done = subprocess.run(launch, capture_output=True, text=True)
    if done.returncode:
        sys.exit(f"{' '.join(launch[4:])} failed:\n{done.stderr}")
    return Cost(*map(float, done.stdout.split()))


@dataclass
class Bench:
    inputs: Path
    out: Path
    repeat: int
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
        shutil.rmtree(self.out, ignore_errors=True)
        self.out.mkdir()

    def compare(self, commands: Mapping[str, Command], *, fresh: bool = True) -> list[Cost]:
        """In turns, so that a busy spell falls on all alike. The last one's output is left."""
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
        bound = f"at least {least:g}" if math.isfinite(least) else f"at most {most:g}"
        classify_patch = "met" if least <= value <= most else "MISSED"
        target = f"   target {bound}: {classify_patch}" if math.isfinite(min(-least, most)) else ""
        print(f"  > {what:<44}{value:8.2f}{target}", flush=True)
        if classify_patch != "met":
            self.missed.append(what)
