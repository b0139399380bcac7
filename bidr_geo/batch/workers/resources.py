"""How much of the machine a run may use."""

import os
import sys
from contextlib import suppress
from pathlib import Path

from bidr_geo.errors import OptionError

ONE_THREAD = {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1", "MKL_NUM_THREADS": "1"}
_BYTES_A_WORKER = 600 * 1024**2


def cores(jobs: int | None) -> int:
    """The number of cores that the argument `jobs` stands for."""
    if jobs is None:
        return (
            len(os.sched_getaffinity(0))
            if hasattr(os, "sched_getaffinity")
            else os.cpu_count() or 1
        )
    if jobs < 1:
        raise OptionError("`jobs` needs at least 1. Leave it out to use every core.")
    return jobs


def memory_bytes() -> int | None:
    """The memory that this process may use; None where the system does not say."""
    limits = []
    with suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    with suppress(ValueError, OSError):
        limits.append(int(Path("/sys/fs/cgroup/memory.max").read_text()))
    if sys.platform == "win32":
        import ctypes

        # MEMORYSTATUSEX: its own size and the load, then the physical memory and six more figures.
        status = (ctypes.c_uint64 * 8)(64)
        if ctypes.windll.kernel32.GlobalMemoryStatusEx(status):
            limits.append(status[1])
    else:
        import resource

        limits.append(resource.getrlimit(resource.RLIMIT_AS)[0])
    return min((limit for limit in limits if 0 < limit < sys.maxsize), default=None)


def workers_that_fit() -> int | None:
    """How many workers fit in three quarters of the memory; None if its size is unknown."""
    memory = memory_bytes()
    return memory and max(1, memory * 3 // 4 // _BYTES_A_WORKER)
