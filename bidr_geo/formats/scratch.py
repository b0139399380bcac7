"""Scratch space on the output's disk, which the system reclaims however the process ends."""

import mmap
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryFile
from threading import Lock
from typing import IO

from bidr_geo.atomic import writing


class ScratchFile:
    """A nameless file that is only appended to, by any thread.

    It is made on first use beside `output`, and its errors are reported as that file's.
    """

    def __init__(self, output: Path) -> None:
        self._output = output
        self._file: IO[bytes] | None = None
        self._lock = Lock()

    def append(self, content: bytes | memoryview) -> int:
        """Add `content` at the end, and return its offset."""
        with self._lock, writing(self._output):
            if self._file is None:
                self._output.parent.mkdir(parents=True, exist_ok=True)
                self._file = TemporaryFile(dir=self._output.parent, prefix=".")  # noqa: SIM115
            offset = self._file.seek(0, 2)
            self._file.write(content)
            self._file.flush()
            return offset

    def _opened(self) -> IO[bytes]:
        if self._file is None:
            raise ValueError("the scratch file is empty")
        return self._file

    def read(self, offset: int, count: int) -> bytes:
        with self._lock:
            self._opened().seek(offset)
            return self._opened().read(count)

    def mapped(self) -> mmap.mmap:
        """All that has been appended, mapped into memory."""
        return mmap.mmap(self._opened().fileno(), 0, access=mmap.ACCESS_READ)

    def close(self) -> None:
        if self._file is not None:
            # After a full disk, closing tries the failed write again.
            with suppress(OSError):
                self._file.close()
