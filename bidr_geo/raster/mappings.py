"""Files mapped into memory, and let go before the pages that were touched add up."""

from collections.abc import Callable, Hashable, Mapping
from mmap import mmap
from threading import Lock

# Neighbouring tiles read the same lines, and mapping those costs more than copying from them.
_BYTES = 48 << 20
# Each holds a file descriptor.
_FILES = 16


class Mappings:
    """Threads may share it. A mapping that is let go lasts while one of them still reads it."""

    def __init__(self) -> None:
        self._maps: dict[Hashable, mmap] = {}
        self._touched: dict[tuple[Hashable, int], int] = {}
        self._lock = Lock()

    def get(self, owner: Hashable, make: Callable[[], mmap], parts: Mapping[int, int]) -> mmap:
        """`parts` are the sizes, by offset, of what is about to be read."""
        wanted = {(owner, offset): size for offset, size in parts.items()}
        with self._lock:
            self._touched |= wanted
            if sum(self._touched.values()) > _BYTES or len(self._maps) >= _FILES:
                self._maps, self._touched = {}, wanted
            content = self._maps[owner] if owner in self._maps else make()
            if sum(wanted.values()) <= _BYTES:
                self._maps[owner] = content
            return content

    def close(self) -> None:
        self._maps, self._touched = {}, {}
