"""The errors and warnings that users see.

A message names an argument as the library does, in backquotes: `dst_crs`. The command shows the
flag in its place.
"""

import unicodedata
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from os import PathLike
from pathlib import Path
from threading import RLock

from bidr_geo.unpacked_paths import original_path


def printable(text: str) -> str:
    """Spell out control characters, so that text from a file stays one line of plain text."""
    if text.isprintable():
        return text
    return "".join(c if _is_visible(c) else c.encode("unicode_escape").decode() for c in text)


def _is_visible(character: str) -> bool:
    # Python counts no-break spaces, and the joiners that some scripts need, as unprintable.
    is_space = unicodedata.category(character) == "Zs"
    return character.isprintable() or is_space or character in "\u200c\u200d"


def listed(names: Iterable[str], most: int = 10) -> str:
    """Names for a message, such as "a, b and 3 more"."""
    names = list(names)
    return ", ".join(names[:most]) + f" and {len(names) - most} more" * (len(names) > most)


class BidrGeoError(Exception):
    """Base of every error that bidr-geo raises on purpose. Its message is one line."""

    def __str__(self) -> str:
        return printable(super().__str__())


class FileError(BidrGeoError):
    """An error about one file: its `path`, the `cause`, and the `remedy`."""

    def __init__(self, path: str | PathLike[str], cause: str, remedy: str) -> None:
        path = original_path(path) if isinstance(path, Path) else path
        super().__init__(path, cause, remedy)
        self.path, self.cause, self.remedy = path, cause, remedy

    def __str__(self) -> str:
        return printable(f"{self.path}: {self.cause}. {self.remedy}.")


class InputError(FileError):
    """An input cannot be used. Carries `path`, `cause` and `remedy`."""


class OutputError(FileError):
    """An output cannot be written. Carries `path`, `cause` and `remedy`."""


class InUseError(OutputError):
    """A file cannot be replaced or removed. On Windows, none can be while a program has it open."""


class OptionError(BidrGeoError, ValueError):
    """An argument is wrong, or two of them conflict."""


class BidrGeoWarning(UserWarning):
    """The work went on, but the result needs a second look."""


DOWNLOAD_AGAIN = "Download the file again"

# Hold this around whatever uses `warnings.catch_warnings`, as parts of rasterio, shapely and fiona
# do. It swaps the filters of all threads, so two at once can leave every warning ignored for good.
WARNING_FILTERS = RLock()

_listener: ContextVar[Callable[[str], None] | None] = ContextVar("listener", default=None)


class LabelMismatch(str):
    """A warning that usable data differ from their label. `validate` counts it as a failure."""


def warn(message: str, *, mismatch: bool = False) -> None:
    """Issue a `BidrGeoWarning`. `mismatch` marks one that `validate` counts as a failure."""
    listener = _listener.get()
    if listener is None:
        with WARNING_FILTERS:
            warnings.warn(printable(message), BidrGeoWarning, stacklevel=3)
    else:
        listener(LabelMismatch(printable(message)) if mismatch else printable(message))


@contextmanager
def warnings_to(listener: Callable[[str], None]) -> Iterator[None]:
    """Redirect this thread's warnings; `warnings.catch_warnings` would affect every thread."""
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


def os_cause(error: OSError) -> str:
    """The system's reason for an error, to stand inside one of our sentences."""
    return (error.strerror or str(error)).lower()
