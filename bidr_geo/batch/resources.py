"""How much of the machine a run may use."""

import os
from contextlib import suppress
from pathlib import Path

from bidr_geo.errors import OptionError

ONE_THREAD = {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1", "MKL_NUM_THREADS": "1"}
_BYTES_A_WORKER = 600 * 1024**2


def cores(jobs: int | None) -> int:
    if jobs is None:
        return (
            len(os.sched_getaffinity(0))
            if hasattr(os, "sched_getaffinity")
            else os.cpu_count() or 1
        )
    if jobs < 1:
        raise OptionError("`jobs` needs at least 1. Leave it out to use every core.")
    return jobs


def workers_that_fit() -> int | None:
    """In three quarters of the memory; None where the system does not say how much there is."""
    limits = []
    with suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    with suppress(ValueError, OSError):
        limits.append(int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return max(1, min(limits) * 3 // 4 // _BYTES_A_WORKER) if limits else None
