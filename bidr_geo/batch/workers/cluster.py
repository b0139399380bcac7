"""A Dask cluster as an executor."""

import logging
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future
from contextlib import contextmanager, suppress
from typing import Any

from bidr_geo.errors import BidrGeoError, OptionError, warn


class DaskExecutor(Executor):
    """Sends work to a Dask scheduler, and can say when nothing is there to do it."""

    def __init__(self, client: Any, address: str) -> None:
        self._client, self._address = client, address
        self._executor: Executor = client.get_executor(pure=False)
        self._has_warned = False

    def submit(self, fn: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        return self._executor.submit(fn, *args, **kwargs)

    def warn_if_no_workers(self) -> None:
        """Warn once for each time that the cluster is left without a worker."""
        # If the scheduler itself has gone, the tasks will fail and say so.
        with suppress(OSError, AttributeError):
            is_empty = not self._client.nthreads()
            if is_empty and not self._has_warned:
                warn(
                    f"{self._address}: the scheduler has no workers, so this run is waiting for "
                    f"one. Start one with: dask worker {self._address}"
                )
            self._has_warned = is_empty


def _needs_attention(record: logging.LogRecord) -> bool:
    """Filter out "Couldn't gather": Dask makes a result that died with its worker again."""
    return not str(record.msg).startswith("Couldn't gather")


@contextmanager
def dask_executor(address: str) -> Iterator[Executor]:
    """Connect to the Dask scheduler at `address` for the length of the block."""
    try:
        from distributed import Client
    except ImportError:
        raise OptionError(
            "`scheduler` needs Dask. Install bidr-geo with its cluster extra: pip install "
            "'.[cluster]'."
        ) from None
    try:
        client = Client(address, timeout=10, set_as_default=False)  # type: ignore[no-untyped-call]
    except (OSError, ValueError) as error:
        raise BidrGeoError(
            f"{address}: no Dask scheduler answers there ({error}). Check the address, and that "
            "it is running."
        ) from error
    log = logging.getLogger("distributed.client")
    log.addFilter(_needs_attention)
    try:
        with client:
            yield DaskExecutor(client, address)
    finally:
        log.removeFilter(_needs_attention)
